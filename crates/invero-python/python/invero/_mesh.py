"""Meshes from arrays, from files and from meshio."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _convert as convert
from . import _core
from ._convert import Array, Indices, PathLike, frozen, refuse
from ._errors import InputError, optional, warn

if TYPE_CHECKING:
    import meshio

# Each type of cell with its dimension, its number of corners, and the type of its sides.
_SHAPES = {
    "vertex": (0, 1, ""),
    "line": (1, 2, "vertex"),
    "triangle": (2, 3, "line"),
    "quad": (2, 4, "line"),
    "tetra": (3, 4, "triangle"),
    "hexahedron": (3, 8, "quad"),
}
_CELL_TYPES = list(_SHAPES)[1:]


def corners(cell_type: str) -> int:
    return _SHAPES[cell_type][1]


def _rows(name: str, value: ArrayLike, cell_type: str, points: int) -> Indices:
    rows = convert.indices(name, value, points)
    rows = rows[:, None] if cell_type == "vertex" and rows.ndim == 1 else rows
    if rows.ndim != 2 or rows.shape[1] != corners(cell_type):
        raise refuse(
            name, f"must have {corners(cell_type)} columns, but has the shape {rows.shape}"
        )
    return rows.ravel()


def _cell_type(points: Array, cells: ArrayLike) -> str:
    is_solid = points.shape[1] == 3 and len(points) > 0 and np.ptp(points[:, 2]) > 0
    types = {2: "line", 3: "triangle", 4: "tetra" if is_solid else "quad", 8: "hexahedron"}
    shape = convert.floats("cells", cells).shape
    if len(shape) != 2 or shape[1] not in types:
        raise refuse("cells", f"must have 2, 3, 4 or 8 columns, but has the shape {shape}")
    return types[shape[1]]


class Mesh:
    """A mesh of one type of cell, with named boundaries and regions."""

    _native: _core.Mesh

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        *,
        boundaries: Mapping[str, ArrayLike] | None = None,
        regions: Mapping[str, ArrayLike] | None = None,
        cell_type: str | None = None,
    ) -> None:
        """Takes a row of coordinates for each point, and a row of points for each cell.

        Points are counted from 0, and a cell lists them in the order of VTK and meshio. A boundary
        has a row of points for each of its facets. A region has the numbers of its cells, or a
        truth value for each cell. Four points are a tetrahedron unless the mesh is flat or
        `cell_type` is "quad".
        """
        positions = convert.finite("points", convert.matrix("points", points))
        if not 1 <= positions.shape[1] <= 3:
            raise refuse("points", f"must have 1 to 3 columns, but has the shape {positions.shape}")
        cell_type = convert.choice(
            "cell_type", cell_type or _cell_type(positions, cells), _CELL_TYPES
        )
        vertices = _rows("cells", cells, cell_type, len(positions))
        count = len(vertices) // corners(cell_type)

        facets = [
            (name, _rows(f"boundaries[{name!r}]", rows, _SHAPES[cell_type][2], len(positions)))
            for name, rows in (boundaries or {}).items()
        ]
        members = []
        for name, given in (regions or {}).items():
            chosen = np.asarray(given)
            if chosen.dtype.kind == "b" and chosen.shape == (count,):
                chosen = np.flatnonzero(chosen)
            members.append((name, convert.indices(f"regions[{name!r}]", chosen, count).ravel()))
        self._native = _core.Mesh(cell_type, positions, vertices, facets, members)

    @classmethod
    def _of(cls, native: _core.Mesh) -> Mesh:
        mesh = cls.__new__(cls)
        mesh._native = native
        return mesh

    @classmethod
    def read(cls, path: PathLike) -> Mesh:
        """Reads a file of Gmsh, or a VTU file."""
        native, warnings = _core.Mesh.read(convert.absolute(path))
        warn(warnings)
        return cls._of(native)

    @classmethod
    def box(cls, cells: Sequence[int], lower: ArrayLike = 0.0, upper: ArrayLike = 1.0) -> Mesh:
        """Simplices that fill a box, with this many `cells` along each of one to three axes.

        Its sides are called as in a case: left and right, front and back, bottom and top.
        """
        counts = [convert.integer("cells", count, 1, 2**24) for count in np.atleast_1d(cells)]
        if not 1 <= len(counts) <= 3:
            raise refuse("cells", f"must have 1 to 3 counts, but has {len(counts)}")
        cell_type = ["line", "triangle", "tetra"][len(counts) - 1]
        low = convert.spread("lower", lower, len(counts)).tolist()
        high = convert.spread("upper", upper, len(counts)).tolist()
        return cls._of(_core.Mesh.new_box(cell_type, counts, low, high))

    @classmethod
    def from_meshio(cls, mesh: meshio.Mesh) -> Mesh:
        """Takes the cells of the highest dimension. Named sets become regions and boundaries.

        Curved cells are straightened, and points that no cell has are left out.
        """
        types = [block.type.rstrip("0123456789") for block in mesh.cells]
        if not types or not set(types) <= set(_SHAPES):
            raise InputError(f"a mesh of {sorted(set(types))} must be read from its file")
        dimension = max(_SHAPES[own][0] for own in types)
        highest = sorted({own for own in types if _SHAPES[own][0] == dimension})
        if len(highest) > 1:
            raise InputError(f"a mesh of both {' and '.join(highest)} must be read from its file")
        cell_type = highest[0]

        def gathered(wanted: str, arrays: Sequence[Any]) -> Any:
            chosen = [array for own, array in zip(types, arrays) if own == wanted]
            return np.concatenate(chosen) if chosen else np.empty(0, np.int64)

        vertices = [block.data[:, : corners(own)] for own, block in zip(types, mesh.cells)]
        cells = gathered(cell_type, vertices)
        used = np.unique(cells)
        renumbered = np.full(len(mesh.points), -1)
        renumbered[used] = np.arange(len(used))

        side = _SHAPES[cell_type][2]
        regions, boundaries = {}, {}
        for name, flags in _named_sets(mesh, types).items():
            if gathered(cell_type, flags).any():
                regions[name] = gathered(cell_type, flags)
            if gathered(side, flags).any():
                boundaries[name] = renumbered[gathered(side, vertices)[gathered(side, flags)]]
        return cls(
            mesh.points[used],
            renumbered[cells],
            boundaries=boundaries,
            regions=regions,
            cell_type=cell_type,
        )

    def to_meshio(self) -> meshio.Mesh:
        """The points and the cells, with a named set for each region and each boundary."""
        blocks = [(self.cell_type, self.cells)]
        blocks += [(_SHAPES[self.cell_type][2], rows) for rows in self.boundaries.values()]
        sets = {
            name: [np.empty(0, np.int64)] * len(blocks)
            for name in {**self.regions, **self.boundaries}
        }
        for name, cells in self.regions.items():
            sets[name][0] = cells
        for block, (name, rows) in enumerate(self.boundaries.items(), 1):
            sets[name][block] = np.arange(len(rows))
        points = np.pad(self.points, [(0, 0), (0, 3 - self.points.shape[1])])
        return optional("meshio").Mesh(points, blocks, cell_sets=sets)

    @property
    def cell_type(self) -> str:
        """One of "line", "triangle", "quad", "tetra" and "hexahedron"."""
        return self._native.cell_type()

    @cached_property
    def points(self) -> Array:
        """A row of coordinates for each point."""
        return frozen(self._native.points())

    @cached_property
    def cells(self) -> Indices:
        """A row of points for each cell."""
        return frozen(self._native.cells().reshape(-1, corners(self.cell_type)))

    @property
    def boundaries(self) -> dict[str, Indices]:
        """For each boundary, a row of points for each facet."""
        width = corners(_SHAPES[self.cell_type][2])
        return {name: rows.reshape(-1, width) for name, rows in self._native.boundaries()}

    @property
    def regions(self) -> dict[str, Indices]:
        """The cells of each region."""
        return dict(self._native.regions())

    def __repr__(self) -> str:
        return (
            f"<Mesh of {len(self.points)} points and {len(self.cells)} {self.cell_type} cells, "
            f"boundaries {list(self.boundaries)}, regions {list(self.regions)}>"
        )


def _named_sets(mesh: meshio.Mesh, types: list[str]) -> dict[str, list[Any]]:
    """For each name, a truth value for each cell of each block."""
    sets = {}
    # Gmsh's format 2 gives only these numbers.
    tags = mesh.cell_data.get("gmsh:physical")
    for name, (tag, dimension) in mesh.field_data.items() if tags else ():
        sets[name] = [
            (own == tag) & (_SHAPES[kind][0] == dimension) for own, kind in zip(tags, types)
        ]
    for name, members in mesh.cell_sets.items():
        if not name.startswith("gmsh:"):
            pairs = zip(mesh.cells, members)
            sets[name] = [np.isin(np.arange(len(b.data)), [] if m is None else m) for b, m in pairs]
    return sets
