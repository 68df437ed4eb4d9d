"""The results of a run."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _core, _plot
from ._chains import Chains
from ._convert import Array, Table, frozen, structured
from ._errors import InputError
from ._field import Field, Layout
from ._output import Output, as_dataset, as_meshio, as_table
from ._posterior import Posterior
from ._problem import Problem

if TYPE_CHECKING:
    import meshio
    import xarray
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Estimate:
    """An unknown constant, as estimated."""

    value: float
    std: float
    """Its standard error, which is infinite if the data do not determine it."""
    log_std: float | None
    """That of its natural logarithm, if that is what is estimated."""
    unit: str | None


def estimates(summary: Mapping[str, Any]) -> dict[str, Estimate]:
    def deviation(value: float | None) -> float:
        # JSON has no infinity.
        return np.inf if value is None else value

    return {
        name: Estimate(
            own["value"],
            deviation(own.get("std")),
            deviation(own["log_std"]) if "log_std" in own else None,
            own.get("unit"),
        )
        for name, own in (summary.get("unknowns") or {}).items()
    }


def thinning(summary: Mapping[str, Any]) -> int:
    return int(summary["settings"]["mcmc"].get("thin", 1))


class Result(Output):
    """What `Case.run` has found."""

    def __init__(self, native: _core.Inference, keep: object = None) -> None:
        super().__init__(native, keep)
        self._native = native
        self._layout = Layout(native.layout())
        self._columns = {name: frozen(values) for name, values in native.columns()}

    @property
    def converged(self) -> bool:
        """Whether the minimization has converged."""
        return bool(self.summary["converged"])

    @cached_property
    def map(self) -> Array:
        """The estimate of the field at its `nodes`, with several fields one after another.

        In a case with no field, it has the values of the unknowns.
        """
        if self._columns:
            return next(iter(self._columns.values()))
        return frozen(np.array([own.value for own in self.unknowns.values()]))

    @cached_property
    def std(self) -> Array | None:
        """The posterior standard deviation of each entry of `map`. A regularization gives none."""
        if self._columns:
            return self._columns.get("posterior_std")
        return frozen(np.array([own.std for own in self.unknowns.values()]))

    @cached_property
    def nodes(self) -> Array:
        """A row of coordinates for each node of the fields."""
        each = [field.nodes for field in self.fields.values()]
        width = max((own.shape[1] for own in each), default=0)
        padded = [np.pad(own, [(0, 0), (0, width - own.shape[1])]) for own in each]
        return frozen(np.concatenate(padded) if each else np.empty((0, 0)))

    @cached_property
    def table(self) -> Table:
        """A row for each node, with named columns: its position, and those of `parameter.csv`."""
        names = [name for name, field in self.fields.items() for _ in range(len(field))]
        labels = [("field", names)] if len(self.fields) > 1 else []
        return structured([*labels, *zip(self._layout.axes, self.nodes.T), *self._columns.items()])

    @cached_property
    def fields(self) -> dict[str, Field]:
        """Each unknown field by its name, which is `m` unless the case gives others."""
        return self._layout.fields(self._columns)

    @cached_property
    def unknowns(self) -> dict[str, Estimate]:
        """Each unknown constant by its name."""
        return estimates(self.summary)

    @property
    def correlations(self) -> Array:
        """Those of the unknowns, or of their logarithms where those are estimated."""
        return self._native.correlations()

    @cached_property
    def states(self) -> dict[str, Field]:
        """Each state at the estimate: at the last time, and of the first experiment."""
        return self._layout.states(frozen(self._native.state()))

    @cached_property
    def fit(self) -> Table:
        """A row for each reading, with the named columns of `fit.csv`."""
        return as_table(self._native.fit())

    @property
    def parameter(self) -> Array:
        """The whole estimate, as `problem` takes it."""
        return self._native.parameter()

    @property
    def placed_sensors(self) -> Array:
        """A row for each sensor that `[placement]` has chosen, the most useful first."""
        return self._native.placed_sensors()

    @cached_property
    def posterior(self) -> Posterior:
        """The Laplace approximation, which gives further samples."""
        native = self._native.posterior()
        if native is None:
            raise InputError("the case has no prior, and so no posterior")
        return Posterior(native)

    @cached_property
    def problem(self) -> Problem:
        """The problem that was solved, with any sigma, scales and refinement as the run chose them."""
        if self._native.posterior() is None:
            raise InputError("the case has no prior; `Case.build` gives its misfit")
        return Problem._of(self._native.problem())

    @cached_property
    def chains(self) -> Chains:
        """The Markov chains of `[mcmc]`."""
        found = self._native.chains()
        if found is None:
            raise InputError("the run has no chains; add the table `mcmc` to the case")
        return Chains(*found, thinning(self.summary))

    def plot(self) -> Figure:
        """Draws each field with its standard deviation, and the fit, with matplotlib."""
        panels: list[Callable[[Axes], object]] = []
        for field in self.fields.values():
            panels.append(partial(field.plot, next(iter(field.columns))))
            if field.std is not None and field.nodes.shape[1] > 1:
                panels.append(partial(field.plot, "posterior_std"))
        return _plot.figure([*panels, partial(_plot.fit, self.fit)])

    def to_xarray(self) -> xarray.Dataset:
        """The `table` along the dimension `node`, the `fit` along `reading`, and the unknowns."""
        return result_dataset(self.table, self.fit, self.unknowns)

    def to_meshio(self) -> meshio.Mesh:
        """The content of `fields.vtu`."""
        return as_meshio(self._native.vtu())

    def to_arviz(self) -> Any:
        """The `chains` as ArviZ has them."""
        return self.chains.to_arviz()


def result_dataset(table: Table, fit: Table, unknowns: Mapping[str, Estimate]) -> xarray.Dataset:
    nodal = as_dataset(table, "node")
    readings = as_dataset(fit, "reading")
    measured = ("value", "fitted", "residual")
    places = {name: f"reading_{name}" for name in readings if name not in measured}
    whole = nodal.set_coords([name for name in ("field", "r", "x", "y", "z") if name in nodal])
    whole = whole.merge(readings.rename(places).set_coords(list(places.values())))
    if unknowns:
        whole["estimate_of_unknown"] = ("unknown", [own.value for own in unknowns.values()])
        whole["std_of_unknown"] = ("unknown", [own.std for own in unknowns.values()])
        whole = whole.assign_coords(unknown=list(unknowns))
    return whole
