"""The results of solving a case forward."""

from __future__ import annotations

from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from . import _core, _plot
from ._convert import Array, Table, frozen, integer
from ._errors import InputError, optional
from ._field import Field, Layout
from ._output import Output, as_meshio, as_table

if TYPE_CHECKING:
    import meshio
    import xarray
    from matplotlib.figure import Figure


class Simulation(Output):
    """What `Case.simulate` or a `ParametricModel` has solved for."""

    def __init__(self, native: _core.Simulation, keep: object = None) -> None:
        super().__init__(native, keep)
        self._native = native
        self._layout = Layout(native.layout())

    @cached_property
    def readings(self) -> Table:
        """The rows of the case's table with the model's `value`. A case takes them as its readings."""
        table = self._native.table()
        if table is None:
            raise InputError("the case has no table of readings; give `simulate` one as `at`")
        return as_table(table)

    @cached_property
    def parameter(self) -> Array:
        """The parameter that was simulated, as a `Problem` takes it."""
        return frozen(self._native.parameter())

    @cached_property
    def fields(self) -> dict[str, Field]:
        """Each field that was simulated, by its name."""
        return self._layout.fields({"value": self.parameter})

    @cached_property
    def _snapshots(self) -> list[Array]:
        return [frozen(own) for own in self._native.snapshots()]

    def snapshots(self, experiment: int = 0) -> Array:
        """All states of an experiment one below the other, with a column for each of the `times`."""
        return self._snapshots[integer("experiment", experiment, 0, len(self._snapshots) - 1)]

    def states(self, experiment: int = 0) -> dict[str, Field]:
        """Each state of an experiment by its name. With time, its values have a column for each."""
        values = self.snapshots(experiment)
        return self._layout.states(values if len(self.times) > 1 else values[:, 0])

    @property
    def times(self) -> Array:
        """Even times from 0 to the end. A steady case has only 0."""
        step = self.summary.get("snapshots", self.summary).get("step") or 0.0
        return np.arange(self.snapshots().shape[1], dtype=np.float64) * float(step)

    def plot(self) -> Figure:
        """Draws each field, and each state of the first experiment at the end, with matplotlib."""
        parts = [*self.fields.values(), *self.states().values()]
        return _plot.figure([partial(part.plot, None) for part in parts])

    def to_xarray(self, experiment: int = 0) -> xarray.Dataset:
        """Each state along `t` and a dimension of its own nodes, such as `u_node`."""
        data = {}
        axes: dict[str, tuple[str, Array]] = {}
        for name, state in self.states(experiment).items():
            data[name] = ((f"{name}_node", "t")[: state.values.ndim], state.values)
            axes |= {
                f"{name}_{axis}": (f"{name}_node", own)
                for axis, own in zip(self._layout.axes, state.nodes.T)
            }
        if len(self.times) > 1:
            axes["t"] = ("t", self.times)
        dataset: xarray.Dataset = optional("xarray").Dataset(data, axes)
        return dataset

    def to_meshio(self) -> meshio.Mesh:
        """The content of `states.vtu`: the fields, and the states at the end."""
        return as_meshio(self._native.vtu())
