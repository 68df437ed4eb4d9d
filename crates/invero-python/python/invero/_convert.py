"""Checks what users give, and brings it to the few types that the compiled module takes."""

from __future__ import annotations

import math
import numbers
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import InputError

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Table: TypeAlias = NDArray[np.void]
PathLike: TypeAlias = str | os.PathLike[str]

_Item = TypeVar("_Item", bound=np.generic)


def refuse(name: str, problem: str) -> InputError:
    return InputError(f"{name} {problem}", name)


def is_sparse(value: object) -> bool:
    return hasattr(value, "tocsr")


def _real(name: str, value: object) -> NDArray[Any]:
    """An array of real numbers of any precision, with NaN where a masked array has its mask."""
    if is_sparse(value):
        raise refuse(name, "must be a full array, but is sparse")
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and value is not None:
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise refuse(name, f"must be an array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        kind = "complex" if array.dtype.kind == "c" else f"of the type {array.dtype}"
        raise refuse(name, f"must hold real numbers, but is {'None' if value is None else kind}")
    if isinstance(value, np.ma.MaskedArray) and np.any(value.mask):
        return np.where(value.mask, np.nan, array)
    return array


def floats(name: str, value: object) -> Array:
    return np.require(_real(name, value), np.float64, "A")


def finite(name: str, array: Array) -> Array:
    if not np.isfinite(array).all():
        place = tuple(int(k) for k in np.argwhere(~np.isfinite(array))[0])
        raise refuse(name, f"must be finite, but has {array[place]} at {list(place)}")
    return array


def vector(name: str, value: object, size: int | None = None) -> Array:
    """Finite numbers along one axis."""
    array = np.atleast_1d(floats(name, value))
    if array.ndim != 1 or size not in (None, len(array)):
        wanted = "one axis" if size is None else f"the shape ({size},)"
        raise refuse(name, f"must have {wanted}, but has the shape {array.shape}")
    return finite(name, array)


def spread(name: str, value: object, size: int) -> Array:
    """The same, where one number stands for all."""
    array = floats(name, value)
    return vector(name, np.full(size, array) if array.ndim == 0 else array, size)


def matrix(name: str, value: object) -> Array:
    """Numbers along two axes. A vector becomes a column."""
    return _two_axes(name, floats(name, value))


def _two_axes(name: str, array: NDArray[_Item]) -> NDArray[_Item]:
    if array.ndim not in (1, 2):
        cure = "; flatten each state into a column" if array.ndim > 2 else ""
        raise refuse(name, f"must have one or two axes, but has the shape {array.shape}{cure}")
    return array[:, None] if array.ndim == 1 else array


def snapshots(name: str, value: object) -> NDArray[Any]:
    """The same, but an array of doubles or of singles stays as and where it is."""
    array = _real(name, value)
    precision = np.float32 if array.dtype == np.float32 else np.float64
    return _two_axes(name, np.require(array, precision, "A"))


def applied(action: Callable[[Array], Array], name: str, value: ArrayLike, size: int) -> Array:
    """The action on a block, for a block or for a vector."""
    block = finite(name, matrix(name, value))
    if len(block) != size:
        raise refuse(name, f"must have {size} rows, but has the shape {np.shape(value)}")
    if block.shape[1] == 0:
        raise refuse(name, "has no columns")
    result = action(block)
    return result[:, 0] if np.ndim(value) == 1 else result


def indices(name: str, value: object, count: int) -> Indices:
    """Whole numbers from 0 to below `count`."""
    array = _real(name, value)
    if array.dtype.kind == "b":
        raise refuse(name, "must hold indices, and not truth values")
    is_wrong = ~((array >= 0) & (array < count) & (array == np.floor(array)))
    if is_wrong.any():
        raise refuse(name, f"must hold indices from 0 to {count - 1}, but has {array[is_wrong][0]}")
    return array.astype(np.int64)


def integer(name: str, value: object, least: int = 0, most: int = 2**53) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise refuse(name, f"must be a whole number, but is {value!r}")
    if not least <= int(value) <= most:
        limit = f"at least {least}" if int(value) < least else f"at most {most}"
        raise refuse(name, f"must be {limit}, but is {value}")
    return int(value)


def random_seed(value: object) -> int:
    return integer("seed", value, 0, 2**64 - 1)


def number(name: str, value: object) -> float:
    array = floats(name, value)
    if array.ndim != 0 or not math.isfinite(array):
        raise refuse(name, f"must be one finite number, but is {value!r}")
    return float(array)


def positive(name: str, value: object) -> float:
    result = number(name, value)
    if result <= 0:
        raise refuse(name, f"must be positive, but is {result}")
    return result


def choice(name: str, word: object, words: Sequence[str]) -> str:
    if not isinstance(word, str) or word not in words:
        raise refuse(name, f"must be one of {', '.join(map(repr, words))}, but is {word!r}")
    return word


def absolute(path: PathLike) -> Path:
    """The path as it is meant now, whatever becomes of the working directory."""
    if not isinstance(path, (str, os.PathLike)):
        raise InputError(f"a path is needed, but this is a {type(path).__name__}")
    return Path(os.path.expanduser(path)).absolute()


def frozen(array: NDArray[_Item]) -> NDArray[_Item]:
    """For an array that a result keeps, and that a caller might otherwise change by mistake."""
    array.flags.writeable = False
    return array


def structured(columns: Iterable[tuple[str, ArrayLike]]) -> Table:
    """Named columns as one array with named fields."""
    arrays = [(name, np.asarray(cells)) for name, cells in columns]
    table = np.empty(len(arrays[0][1]) if arrays else 0, [(n, own.dtype) for n, own in arrays])
    for name, array in arrays:
        table[name] = array
    return frozen(table)
