"""POD and DEIM."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from . import _convert as convert
from . import _core, _plot
from ._convert import Array, Indices, frozen, refuse
from ._data import as_data
from ._errors import warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PodMethod: TypeAlias = Literal["automatic", "accurate", "gram", "randomized"]


class Basis:
    """The states `mean + modes @ q`. Rows that a case has masked are NaN in all of those."""

    def __init__(self, native: _core.Basis) -> None:
        self._native = native
        self._mask = native.mask()

    def _whole(self, kept: Array) -> Array:
        if self._mask is None:
            return kept
        rows, places = self._mask
        whole = np.full((rows, *kept.shape[1:]), np.nan)
        whole[places] = kept
        return whole

    @cached_property
    def modes(self) -> Array:
        """A column for each mode."""
        return frozen(self._whole(self._native.modes()))

    @cached_property
    def mean(self) -> Array:
        """The mean snapshot, or zeros if they were not centred."""
        return frozen(self._whole(self._native.mean()))

    @cached_property
    def singular_values(self) -> Array:
        """That of each mode."""
        return frozen(self._native.singular_values())

    @property
    def rank(self) -> int:
        """The number of modes."""
        return len(self.singular_values)

    @property
    def relative_error(self) -> float:
        """The norm of what the modes leave out of the snapshots, relative to that of those."""
        return self._native.relative_error()

    def compress(self, states: ArrayLike) -> Array:
        """The coordinates q of the nearest state to a vector, or to each column of an array."""
        columns = convert.snapshots("states", states)
        if len(columns) != len(self.mean):
            raise refuse(
                "states", f"must have {len(self.mean)} rows, but has the shape {columns.shape}"
            )
        coordinates = self._native.compress(
            columns if self._mask is None else columns[self._mask[1]]
        )
        return coordinates[:, 0] if np.ndim(states) == 1 else coordinates

    def expand(self, coordinates: ArrayLike) -> Array:
        """The state of a vector of coordinates, or of each column of an array."""
        return self._whole(
            convert.applied(self._native.expand, "coordinates", coordinates, self.rank)
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the singular values with matplotlib."""
        return _plot.decay(self.singular_values, "singular values", ax)

    def __repr__(self) -> str:
        return f"<Basis of {self.rank} modes for {len(self.mean)} rows, with the error {self.relative_error:.2e}>"


def pod(
    snapshots: ArrayLike,
    rank: int | None = None,
    *,
    energy: float | None = None,
    error: float | None = None,
    center: bool = False,
    variables: int | Sequence[int] = (),
    inner_product: Any = None,
    method: PodMethod = "automatic",
    seed: int = 0,
) -> Basis:
    """The proper orthogonal decomposition of the columns of `snapshots`.

    It keeps `rank` modes; or the fewest that hold the fraction `energy` of the squared singular
    values; or the fewest that reproduce the snapshots to the relative `error`. The modes are
    orthonormal in `inner_product`, a full or sparse matrix. `variables` are the numbers of rows of
    quantities that are stacked in a snapshot, or the number of such
    quantities if they have one size. Each is then scaled to count alike.

    A tall array of doubles or singles is read where it lies, whatever its order and strides. Other
    threads must not change it meanwhile.
    """
    columns = convert.snapshots("snapshots", snapshots)
    sizes = np.atleast_1d(variables).tolist()
    if np.ndim(variables) == 0:
        count = convert.integer("variables", variables, 1, max(len(columns), 1))
        sizes = count * [len(columns) // count]
    settings: _core.PodSettings = {
        "rank": None if rank is None else convert.integer("rank", rank, 1),
        "energy": None if energy is None else convert.number("energy", energy),
        "error": None if error is None else convert.number("error", error),
        "center": bool(center),
        "variables": [convert.integer("variables", rows, 1) for rows in sizes],
        "inner_product": None if inner_product is None else as_data("inner_product", inner_product),
        "method": convert.choice("method", method, get_args(PodMethod)),
        "seed": convert.random_seed(seed),
    }
    native = _core.Basis.pod(columns, settings)
    warn(filter(None, [native.note()]))
    return Basis(native)


class Deim:
    """The approximation f ≈ U (Pᵀ U)⁺ Pᵀ f of a nonlinear term, from its values at a few points."""

    basis: Basis
    """The modes U."""
    points: Indices
    """The entries of f that are needed."""

    def __init__(self, native: _core.Deim, basis: Basis) -> None:
        self._native = native
        self.basis = basis
        self.points = frozen(native.points())

    def interpolate(self, values: ArrayLike) -> Array:
        """The whole of f from its values at the points, or from each column of such values."""
        return convert.applied(self._native.interpolate, "values", values, len(self.points))

    def project(self, test: ArrayLike) -> Array:
        """The small matrix that takes the values at the points to `test.T @ f`."""
        block = convert.finite("test", convert.matrix("test", test))
        if len(block) != len(self.basis.mean):
            raise refuse("test", f"must have {len(self.basis.mean)} rows, but has {len(block)}")
        return self._native.project(block)

    def __repr__(self) -> str:
        return f"<Deim of {self.basis.rank} modes at {len(self.points)} points>"


def deim(
    snapshots: ArrayLike,
    rank: int | None = None,
    *,
    energy: float | None = None,
    error: float | None = None,
    selection: Literal["pivoted", "greedy"] = "pivoted",
    oversampling: int = 0,
) -> Deim:
    """Discrete empirical interpolation of the term whose values are the columns of `snapshots`.

    The modes are chosen as by `pod`. The points are those of Q-DEIM, with `oversampling` more for a
    fit by least squares, or else those of the original greedy method.
    """
    is_greedy = convert.choice("selection", selection, ["pivoted", "greedy"]) == "greedy"
    extra = convert.integer("oversampling", oversampling)
    if is_greedy and extra:
        raise refuse("oversampling", "does not go with the greedy selection")
    basis = pod(snapshots, rank, energy=energy, error=error)
    if basis.rank == 0:
        raise refuse("snapshots", "are all zero")
    return Deim(_core.Deim(basis._native, is_greedy, extra), basis)
