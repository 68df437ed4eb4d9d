"""Fields on meshes, and the parts of a parameter or a state."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _convert as convert
from . import _core, _plot
from ._convert import Array, frozen, refuse
from ._errors import optional
from ._mesh import Mesh, corners

if TYPE_CHECKING:
    import meshio
    import xarray
    from matplotlib.axes import Axes


class Field:
    """Values at the nodes of a mesh. NumPy takes it for the array of its `values`."""

    name: str
    values: Array
    """A value for each node. With several samples or times, it has a column for each."""
    columns: dict[str, Array]
    """All that is known at the nodes, by name, such as `map`, `prior_std` and `posterior_std`."""

    def __init__(
        self,
        name: str,
        space: _core.Space,
        columns: dict[str, Array],
        window: Array | None,
        axes: str,
    ) -> None:
        self.name = name
        self.columns = columns
        self.values = next(iter(columns.values()))
        self._space = space
        self._window = window
        self._axes = axes

    @property
    def std(self) -> Array | None:
        """The standard deviation of the Laplace approximation, if this is an estimate with one."""
        return self.columns.get("posterior_std")

    @cached_property
    def nodes(self) -> Array:
        """A row of coordinates for each node."""
        return frozen(self._space.nodes())

    @cached_property
    def mesh(self) -> Mesh:
        """The mesh. Its points are the nodes only if the field has degree 1, and is not periodic."""
        return Mesh._of(self._space.mesh())

    def _column(self, column: str | int | None) -> Array:
        if isinstance(column, str):
            return self.columns[convert.choice("column", column, list(self.columns))]
        values = self.values.reshape(len(self.values), -1)
        count = values.shape[1]
        return values[
            :, -1 if column is None else convert.integer("column", column, -count, count - 1)
        ]

    def at(self, points: ArrayLike, column: str | int | None = None) -> Array:
        """The values at a row of coordinates for each point. They are NaN outside the mesh.

        `column` is a name from `columns`, or the number of a sample or a time; by default the last.
        """
        dimension = self.nodes.shape[1]
        positions = convert.finite("points", convert.matrix("points", points))
        if np.ndim(points) == 1 and dimension > 1:
            positions = positions.T
        if positions.shape[1] != dimension:
            raise refuse("points", f"must have {dimension} columns, but has {positions.shape[1]}")
        return self._space.evaluate(convert.vector("the field", self._column(column)), positions)

    def plot(self, column: str | int | None = None, ax: Axes | None = None, **style: Any) -> Axes:
        """Draws a `column` with matplotlib: a curve, a map, or in 3-D a level cut through the middle.

        `style` goes to `plot`, `tripcolor`, `scatter` or `pcolormesh`.
        """
        values = self._column(column)
        title = f"{self.name}: {column}" if isinstance(column, str) else self.name
        band = self.std if column in (None, "map") else None
        return _plot.field(self._space, values, band, self._window, self._axes, title, ax, style)

    def to_xarray(self) -> xarray.Dataset:
        """The `columns` along the dimension `node`, with a coordinate for each axis."""
        axes = {axis: ("node", values) for axis, values in zip(self._axes, self.nodes.T)}
        data = {name: (("node", "column")[: own.ndim], own) for name, own in self.columns.items()}
        dataset: xarray.Dataset = optional("xarray").Dataset(data, axes, {"field": self.name})
        return dataset

    def to_meshio(self) -> meshio.Mesh:
        """The `columns` on straight cells through all nodes."""
        tiles = self._space.tiles()
        points = np.pad(tiles["points"], [(0, 0), (0, 3 - tiles["points"].shape[1])])
        cells = [(tiles["cell_type"], tiles["cells"].reshape(-1, corners(tiles["cell_type"])))]
        if self._space.degree() == 0:
            data = {name: [own.copy()] for name, own in self.columns.items()}
            return optional("meshio").Mesh(points, cells, cell_data=data)
        nodal = {name: own[tiles["nodes"]] for name, own in self.columns.items()}
        return optional("meshio").Mesh(points, cells, point_data=nodal)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype) if copy else np.asarray(self.values, dtype)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return f"<Field {self.name!r} at {len(self)} nodes, with {list(self.columns)}>"


class Layout:
    """What the entries of a parameter and of a state stand for."""

    def __init__(self, native: _core._Layout) -> None:
        self._fields, self._states, self.constants, self._window, axes = native
        self.axes = "".join(axes) or "xyz"

    def _parts(self, parts: list[_core._Part], columns: Mapping[str, Array]) -> dict[str, Field]:
        fields = {}
        for name, first, space in parts:
            own = {key: values[first : first + space.size()] for key, values in columns.items()}
            fields[name] = Field(name, space, own, self._window, self.axes)
        return fields

    def fields(self, columns: Mapping[str, Array]) -> dict[str, Field]:
        return self._parts(self._fields, columns)

    def states(self, values: Array) -> dict[str, Field]:
        return self._parts(self._states, {"value": values})

    def values_of_constants(self, parameter: Array) -> dict[str, float]:
        """Their values, also where the parameter has their logarithms."""
        entries = parameter[len(parameter) - len(self.constants) :]
        pairs = zip(self.constants, entries)
        return {name: float(np.exp(entry) if is_log else entry) for (name, is_log), entry in pairs}
