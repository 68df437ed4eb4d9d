"""Tables, arrays, meshes and surveys in place of the files of a case."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _convert as convert
from . import _core
from ._convert import is_sparse, refuse
from ._mesh import Mesh

# The columns of a survey that are read, besides its electrodes.
_MEASURED = ("r", "rhoa", "u", "i", "k", "err", "valid")


def is_frame(value: object) -> bool:
    """Whether it is a table of pandas, Polars, Arrow or xarray, or an array with named fields."""
    has_fields = isinstance(value, np.ndarray) and value.dtype.names is not None
    return has_fields or any(hasattr(type(value), own) for own in ("columns", "data_vars"))


def is_meshio(value: object) -> bool:
    return hasattr(type(value), "cells_dict")


def _columns(table: Any) -> list[tuple[object, object]]:
    if hasattr(table, "data_vars"):
        table = table.to_dataframe()
    if isinstance(table, np.ndarray):
        return [(name, table[name]) for name in table.dtype.names or ()]
    if hasattr(table, "column_names"):
        return list(zip(table.column_names, table.columns))
    if hasattr(table, "reset_index"):
        # An index with a name was a column before, and is meant as one.
        named = [own for own in table.index.names if own is not None and own not in table.columns]
        return list((table.reset_index(named) if named else table).items())
    return [(name, table[name]) for name in getattr(table, "columns", table)]


def _cells(name: str, column: object) -> list[str]:
    """The column as a CSV file would have it, so that both are read by the same rules."""
    array = np.asarray(column)
    if array.ndim != 1:
        raise refuse(name, f"must have one axis, but has the shape {array.shape}")
    if array.dtype.kind == "O":
        cells = ["" if _is_missing(cell) else str(cell) for cell in array]
        return [cell.strip() for cell in cells]
    text = (
        np.char.decode(array, "utf-8", "replace") if array.dtype.kind == "S" else array.astype(str)
    )
    is_missing = np.ma.getmaskarray(np.ma.asanyarray(column)) | (array != array)  # noqa: PLR0124
    return [cell.strip() for cell in np.where(is_missing, "", text).tolist()]


def _is_missing(cell: object) -> bool:
    is_nan = isinstance(cell, (float, np.floating)) and np.isnan(cell)
    return cell is None or is_nan or type(cell).__name__ in ("NAType", "NaTType")


def _sparse(name: str, matrix: Any) -> _core.Data:
    rows = matrix.tocsr()
    if rows.ndim != 2:
        rows = rows.reshape(-1, 1).tocsr()
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    offsets = rows.indptr.astype(np.int64, copy=False)
    columns = rows.indices.astype(np.int64, copy=False)
    return _core.Data.sparse(rows.shape[1], offsets, columns, convert.floats(name, rows.data))


def as_data(name: str, value: object) -> _core.Data:
    """A copy of `value`, which errors call `name`."""
    if isinstance(value, (str, os.PathLike)):
        return _core.Data.file(convert.absolute(value))
    if isinstance(value, Survey):
        return value._native
    if isinstance(value, Mesh) or is_meshio(value):
        mesh = value if isinstance(value, Mesh) else Mesh.from_meshio(value)
        return _core.Data.mesh(mesh._native)
    if is_sparse(value):
        return _sparse(name, value)
    # A frame whose columns are only numbered is a plain array.
    columns = _columns(value) if is_frame(value) or isinstance(value, Mapping) else []
    if any(isinstance(own, str) for own, _ in columns):
        cells = [(str(own), _cells(f"{name}[{own!r}]", column)) for own, column in columns]
        return _core.Data.table(cells)
    return _core.Data.array(convert.matrix(name, value))


class Survey:
    """A resistivity survey, in place of a file in the unified data format."""

    def __init__(self, electrodes: ArrayLike, readings: object) -> None:
        """Takes a row of x and elevation for each electrode, and a table of readings.

        That has the columns of the format: `a`, `b`, `m` and `n`, which count the electrodes from 1
        and are 0 for a remote one; `r`, `rhoa`, or `u` and `i`; and any of `err`, `k` and `valid`.
        """
        positions = convert.finite("electrodes", convert.matrix("electrodes", electrodes))
        if positions.shape[1] not in (2, 3):
            raise refuse("electrodes", f"must have 2 or 3 columns, but has {positions.shape[1]}")
        if not (is_frame(readings) or isinstance(readings, Mapping)):
            raise refuse("readings", "must be a table with named columns")
        given = {str(name).strip().lower(): column for name, column in _columns(readings)}
        columns: dict[str, list[float]] = {}
        for name in ("a", "b", "m", "n"):
            if name not in given:
                raise refuse("readings", f"has no column {name!r}")
            columns[name] = convert.indices(
                f"readings[{name!r}]", given[name], len(positions) + 1
            ).tolist()
        # A header may go on with a unit, as in `i/mA`.
        for name, column in given.items():
            if name.replace("(", "/").replace("[", "/").partition("/")[0].strip() in _MEASURED:
                columns[name.replace(" ", "")] = convert.floats(
                    f"readings[{name!r}]", column
                ).tolist()
        if len({len(column) for column in columns.values()}) > 1:
            raise refuse("readings", "has columns of different lengths")

        lines = [str(len(positions)), "# x z" if positions.shape[1] == 2 else "# x y z"]
        lines += [" ".join(map(repr, row)) for row in positions.tolist()]
        lines += [str(len(columns["a"])), "# " + " ".join(columns)]
        lines += [" ".join(map(repr, row)) for row in zip(*columns.values())]
        self._native = _core.Data.survey("\n".join(lines))
