"""A forward model that is written in Python."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _convert as convert
from ._convert import Array, refuse
from ._errors import InputError, SolveError


@dataclass(frozen=True)
class Model:
    """The map F from a parameter m to the readings, with its derivatives.

    The functions are called one at a time, on the thread that called Invero, and not always in the
    order of their parameters. Where F has no value, return NaN or raise `SolveError`: a minimizer
    then shortens its step, and a chain rejects its proposal. An `ArithmeticError` or NumPy's
    `LinAlgError` does the same. Any other exception ends the call.
    """

    forward: Callable[[Array], ArrayLike]
    """`forward(m)` gives F(m)."""
    jacobian: Callable[[Array], Any] | None = None
    """`jacobian(m)` gives ∂F/∂m, with a row for each reading: an array, a sparse matrix, or an
    operator with `matvec` and `rmatvec`, which must stay valid after calls at other parameters.
    Only the samplers "pcn" and "random-walk" can do without it."""
    hessian: Callable[[Array, Array, Array], ArrayLike] | None = None
    """`hessian(m, w, v)` gives the second derivative of wᵀF(m), times v. Without it, every
    Hessian is that of Gauss and Newton."""

    def __post_init__(self) -> None:
        for name, function in vars(self).items():
            if not callable(function) and (function is not None or name == "forward"):
                raise refuse(name, "must be a function")


def _called(function: Callable[..., Any], *arguments: Array) -> Any:
    """Gives the function copies, which it may keep or change."""
    try:
        return function(*(own.copy() for own in arguments))
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        raise SolveError(f"the model raised {error!r}") from error


def _checked(name: str, value: object, shape: tuple[int, ...]) -> Array:
    """A copy of what the model has returned, since it may use that array again."""
    array = np.array(convert.floats(name, value))
    if array.shape != shape and not (
        array.size == np.prod(shape) == max(shape) and array.ndim <= 2
    ):
        raise refuse(name, f"must have the shape {shape}, but has {array.shape}")
    if not np.isfinite(array).all():
        raise SolveError(f"{name} is not finite")
    return array.reshape(shape)


class Point:
    """The model at one parameter. The compiled module calls its methods."""

    def __init__(self, model: Model, parameter: Array, readings: int) -> None:
        self._model = model
        self._parameter = parameter
        self._shape = (readings, len(parameter))

    def solved(self) -> tuple[Array, Point]:
        readings = _called(self._model.forward, self._parameter)
        return _checked("forward(m)", readings, self._shape[:1]), self

    @cached_property
    def _jacobian(self) -> Any:
        if self._model.jacobian is None:
            raise InputError(
                'this needs the model\'s `jacobian`; without it, only `sample` works, with "pcn" '
                'or "random-walk" around the prior',
                "jacobian",
            )
        jacobian = _called(self._model.jacobian, self._parameter)
        if not (hasattr(jacobian, "matvec") or convert.is_sparse(jacobian)):
            return _checked("jacobian(m)", jacobian, self._shape)
        shape = tuple(getattr(jacobian, "shape", self._shape))
        if shape != self._shape:
            raise refuse("jacobian(m)", f"must have the shape {self._shape}, but has {shape}")
        return jacobian.tocsr(copy=True) if convert.is_sparse(jacobian) else jacobian

    def _times(self, block: Array, is_transposed: bool) -> Array:
        jacobian = self._jacobian
        name = "the transposed Jacobian's product" if is_transposed else "the Jacobian's product"
        rows = self._shape[is_transposed]
        if not hasattr(jacobian, "matvec"):
            product = (jacobian.T if is_transposed else jacobian) @ block
            return _checked(name, product, (rows, block.shape[1]))
        # Column by column, since an operator's own `matmat` would give `matvec` arrays of two axes.
        action = jacobian.rmatvec if is_transposed else jacobian.matvec
        return _side_by_side(
            [_checked(name, _called(action, own), (rows,)) for own in block.T], rows
        )

    def tangent(self, directions: Array) -> Array:
        return self._times(directions, False)

    def pullback(self, weights: Array) -> Array:
        return self._times(weights, True)

    def transposed_jacobian(self) -> Array:
        readings, size = self._shape
        if isinstance(self._jacobian, np.ndarray):
            return self._jacobian.T
        return self.tangent(np.eye(size)).T if size < readings else self.pullback(np.eye(readings))

    def second(self, weights: Array, directions: Array) -> Array:
        assert self._model.hessian is not None
        size = self._shape[1]
        products = (
            _called(self._model.hessian, self._parameter, weights, own) for own in directions.T
        )
        return _side_by_side([_checked("hessian(m, w, v)", own, (size,)) for own in products], size)


def _side_by_side(columns: list[Array], rows: int) -> Array:
    return np.column_stack(columns) if columns else np.empty((rows, 0))
