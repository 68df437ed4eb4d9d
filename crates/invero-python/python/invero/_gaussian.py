"""Priors, and Laplace approximations."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from . import _convert as convert
from . import _core, _plot
from ._convert import Array, frozen, refuse
from ._errors import InputError
from ._mesh import Mesh
from ._minimum import Minimum

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Gaussian:
    """A normal distribution, known by the actions of its covariance and its precision."""

    _native: _core.Gaussian

    def __init__(
        self, mean: ArrayLike, *, std: ArrayLike | None = None, covariance: ArrayLike | None = None
    ) -> None:
        """Takes either the `std` of independent entries, one for all or for each, or a `covariance`."""
        if (std is None) == (covariance is None):
            raise InputError("give one of `std` and `covariance`")
        given = (
            convert.floats("std", std)
            if covariance is None
            else convert.matrix("covariance", covariance)
        )
        size = max(np.size(convert.floats("mean", mean)), len(np.atleast_1d(given)))
        if size == 0:
            raise refuse("mean", "is empty")
        centre = convert.spread("mean", mean, size)
        if covariance is None:
            self._native = _core.Gaussian.independent(centre, convert.spread("std", given, size))
        else:
            self._native = _core.Gaussian.dense(centre, given)

    @staticmethod
    def _of(native: _core.Gaussian) -> Gaussian:
        gaussian = Gaussian.__new__(Gaussian)
        gaussian._native = native
        return gaussian

    @staticmethod
    def matern(
        mesh: Mesh,
        *,
        variance: float,
        correlation_length: float,
        mean: ArrayLike = 0.0,
        degree: int = 1,
    ) -> Gaussian:
        """The smooth prior of a case, with an entry for each point, or for each cell at `degree` 0.

        Its correlation falls to about 0.14 at `correlation_length`.
        """
        if not isinstance(mesh, Mesh):
            raise refuse("mesh", "must be a Mesh")
        space = _core.Space(mesh._native, convert.integer("degree", degree, 0, 1))
        native = _core.Gaussian.matern(
            space,
            convert.spread("mean", mean, space.size()),
            convert.positive("variance", variance),
            convert.positive("correlation_length", correlation_length),
        )
        return Gaussian._of(native)

    @cached_property
    def mean(self) -> Array:
        """The mean."""
        return frozen(self._native.mean())

    @cached_property
    def variance(self) -> Array:
        """The variance of each entry."""
        return frozen(self._native.variance())

    @property
    def std(self) -> Array:
        """The standard deviation of each entry."""
        return np.sqrt(self.variance)

    def covariance(self, vectors: ArrayLike) -> Array:
        """The covariance times a vector, or times each column of a block."""
        return convert.applied(self._native.covariance, "vectors", vectors, len(self.mean))

    def precision(self, vectors: ArrayLike) -> Array:
        """The same for the inverse of the covariance."""
        return convert.applied(self._native.precision, "vectors", vectors, len(self.mean))

    def sample(self, count: int = 10, *, first: int = 0, seed: int = 1) -> Array:
        """A column for each of `count` samples. A sample depends only on its number and the seed."""
        return self._native.samples(
            convert.integer("first", first),
            convert.integer("count", count, 1),
            convert.random_seed(seed),
        )

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {len(self.mean)} entries>"


class Laplace(Gaussian):
    """The Gaussian at the MAP point, with the covariance C = R⁻¹ − Σ λ/(1 + λ) v vᵀ.

    R is the precision of the prior, and H v = λ R v for the Hessian H of the misfit. It can be the
    prior of a problem with further data.
    """

    minimum: Minimum | None = None
    """The minimization that found the mean, if this comes from `Problem.laplace`."""
    error_factor: float | None = None
    """Then also the factor by which a few solves estimate its error bars to be too narrow."""

    def __init__(self, native: _core.Gaussian) -> None:
        self._native = native

    @cached_property
    def eigenvalues(self) -> Array:
        """The λ, largest first. Where one is above 1, the data outweigh the prior."""
        return frozen(self._native.eigenvalues())

    @cached_property
    def eigenvectors(self) -> Array:
        """A column for each v, with vᵀR v = 1."""
        return frozen(self._native.eigenvectors())

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the eigenvalues with matplotlib."""
        return _plot.decay(self.eigenvalues, "eigenvalues", ax)
