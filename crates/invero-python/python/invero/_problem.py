"""The cost of an inverse problem, and the methods that work on it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from . import _convert as convert
from . import _core
from ._chains import Chains
from ._convert import Array, frozen, refuse
from ._errors import InputError, SolveError, not_converged, warn
from ._field import Field, Layout
from ._gaussian import Gaussian, Laplace
from ._minimum import Minimum
from ._model import Model, Point
from ._progress import Display, Progress
from ._sampling import FIRST_TEST, advanced, recorded

Method: TypeAlias = Literal["newton-cg", "l-bfgs", "levenberg-marquardt"]
Sampler: TypeAlias = Literal["nuts", "dili", "pcn", "mala", "independence", "random-walk"]


@dataclass(frozen=True)
class TaylorTest:
    """The orders at which the remainders of the cost's expansion fall. Printing it gives a table."""

    passed: bool
    gradient_order: float
    """It should be 2."""
    hessian_order: float
    """It should be 3. It does not count for a model with no second derivative."""
    asymmetry: float
    """The relative difference of aᵀH b and bᵀH a, which also shows a wrong adjoint."""
    text: str = field(repr=False)

    def __str__(self) -> str:
        return self.text


class Problem:
    """The cost ½ ‖F(m) − d‖²_Γ⁻¹ + ½ ‖m − mean‖²_R, which is the negative log-posterior.

    `Case.build` gives that of a case. Its parameter m has the nodes of each field, and then the
    unknowns, with the natural logarithm of one that has `log = true`. The last solve is kept, so
    the cost and its derivatives at one parameter share it.
    """

    _native: _core.Problem
    _model: Model | None = None

    def __init__(
        self,
        model: Model,
        data: ArrayLike,
        *,
        prior: Gaussian,
        sigma: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
    ) -> None:
        """Takes a `model` of your own, and one number of `data` for each of its readings.

        The noise has either a `sigma`, for all readings or for each, or a `covariance`. The
        bounds `lower` and `upper` are likewise for all entries or for each, and may be infinite.
        """
        if not isinstance(model, Model):
            raise refuse("model", "must be a Model, such as Model(forward, jacobian)")
        if not isinstance(prior, Gaussian):
            raise refuse("prior", "must be a Gaussian")
        if (sigma is None) == (covariance is None):
            raise InputError("give one of `sigma` and `covariance`")
        readings = convert.vector("data", data)
        count = len(readings)
        if count == 0:
            raise refuse("data", "is empty")
        self._model = model
        self._native = _core.Problem(
            lambda parameter: Point(model, parameter, count).solved(),
            model.hessian is not None,
            readings,
            convert.matrix("covariance", covariance)
            if sigma is None
            else convert.spread("sigma", sigma, count),
            prior._native,
            _bounds(lower, upper, len(prior.mean)),
        )

    @classmethod
    def _of(cls, native: _core.Problem) -> Problem:
        problem = cls.__new__(cls)
        problem._native = native
        return problem

    @cached_property
    def _start(self) -> Array:
        return self._native.start()

    @property
    def start(self) -> Array:
        """The mean of the prior, and the guesses."""
        return self._start.copy()

    @property
    def size(self) -> int:
        """The number of entries of the parameter."""
        return len(self._start)

    @cached_property
    def data(self) -> Array:
        """The measured readings d."""
        return frozen(self._native.data())

    @cached_property
    def prior(self) -> Gaussian:
        """The prior of the whole parameter. A case has one only if each unknown has a `sigma`."""
        native = self._native.prior()
        if native is None:
            raise InputError(
                "there is no Gaussian prior on the whole parameter; give each unknown a `sigma`"
            )
        return Gaussian._of(native)

    @cached_property
    def bounds(self) -> Array | None:
        """A row with the lower and the upper bound of each entry, as SciPy takes them, if any."""
        bounds = self._native.bounds()
        return None if bounds is None else frozen(np.column_stack(bounds))

    def _at(self, parameter: ArrayLike) -> Array:
        return convert.vector("parameter", parameter, self.size)

    def fields(self, parameter: ArrayLike) -> dict[str, Field]:
        """Each field of a case in this parameter, by its name."""
        return Layout(self._native.layout()).fields({"value": self._at(parameter).copy()})

    def unknowns(self, parameter: ArrayLike) -> dict[str, float]:
        """The value of each unknown constant of a case in this parameter, by its name."""
        return Layout(self._native.layout()).values_of_constants(self._at(parameter))

    def cost(self, parameter: ArrayLike) -> float:
        """The misfit plus the term of the prior."""
        return sum(self._native.costs(self._at(parameter)))

    def misfit(self, parameter: ArrayLike) -> float:
        """The term of the data alone, which is the negative log-likelihood up to a constant."""
        return self._native.costs(self._at(parameter))[0]

    def log_posterior(self, parameter: ArrayLike) -> float:
        """The negative cost, for a sampler. It is −∞ beyond the bounds, and where a solve fails."""
        at = self._at(parameter)
        if self.bounds is not None and ((at < self.bounds[:, 0]) | (at > self.bounds[:, 1])).any():
            return -np.inf
        try:
            return -self.cost(at)
        except SolveError:
            return -np.inf

    def gradient(self, parameter: ArrayLike) -> Array:
        """The derivative of the cost in each entry, by one adjoint solve."""
        return self._native.gradient(self._at(parameter))

    def hessian(
        self, parameter: ArrayLike, directions: ArrayLike, *, gauss_newton: bool = False
    ) -> Array:
        """The Hessian of the cost times a vector, or times each column of a block."""
        at = self._at(parameter)
        action = partial(self._native.hessian, at, is_gauss_newton=bool(gauss_newton))
        return convert.applied(action, "directions", directions, self.size)

    def precondition(self, gradients: ArrayLike) -> Array:
        """The covariance of the prior times gradients, which makes directions of them."""
        return convert.applied(self._native.precondition, "gradients", gradients, self.size)

    def forward(self, parameter: ArrayLike) -> Array:
        """The model's readings F(m)."""
        return self._native.forward(self._at(parameter))

    def residuals(self, parameter: ArrayLike) -> Array:
        """The data less the model's readings, scaled so that noise alone is standard normal."""
        return self._native.residuals(self._at(parameter))

    def tangent(self, parameter: ArrayLike, directions: ArrayLike) -> Array:
        """The Jacobian of F times a vector, or times each column of a block."""
        action = partial(self._native.tangent, self._at(parameter))
        return convert.applied(action, "directions", directions, self.size)

    def adjoint(self, parameter: ArrayLike, weights: ArrayLike) -> Array:
        """The same for its transpose, with a row of `weights` for each reading."""
        action = partial(self._native.pullback, self._at(parameter))
        return convert.applied(action, "weights", weights, len(self.data))

    def jacobian(self, parameter: ArrayLike) -> Array:
        """The whole Jacobian of F, with a row for each reading."""
        at = self._at(parameter)
        if self.size < len(self.data):
            return self._native.tangent(at, np.eye(self.size))
        return self._native.transposed_jacobian(at).T

    def check_derivatives(self, parameter: ArrayLike | None = None, *, seed: int = 1) -> TaylorTest:
        """The Taylor test at a parameter, by default the start, along draws from the prior."""
        at = self.start if parameter is None else self._at(parameter)
        is_exact = self._model is None or self._model.hessian is not None
        return TaylorTest(**self._native.check_derivatives(at, is_exact, convert.random_seed(seed)))

    def _search(
        self,
        start: ArrayLike | None,
        method: str,
        tolerance: float | None,
        max_iterations: int | None,
        display: Display,
    ) -> _core.Search:
        if tolerance is not None and convert.number("tolerance", tolerance) >= 1:
            raise refuse("tolerance", f"must be below 1, but is {tolerance}")
        return {
            "method": convert.choice("method", method, get_args(Method)),
            "start": self.start if start is None else convert.vector("start", start, self.size),
            "tolerance": None if tolerance is None else convert.positive("tolerance", tolerance),
            "max_iterations": None
            if max_iterations is None
            else convert.integer("max_iterations", max_iterations),
            "observer": display,
        }

    def _converged(self, found: _core.Found) -> Minimum:
        minimum = Minimum(found)
        if not minimum.converged:
            cure = (
                ""
                if self._model is None
                else "; `check_derivatives` tells if the Jacobian is wrong"
            )
            raise not_converged(f"not converged, since {minimum.termination}{cure}", minimum)
        return minimum

    def minimize(
        self,
        start: ArrayLike | None = None,
        *,
        method: Method = "newton-cg",
        tolerance: float | None = None,
        max_iterations: int | None = None,
        progress: Progress = None,
    ) -> Minimum:
        """Finds the MAP point, or raises a `NotConvergedError` with the last iterate.

        L-BFGS needs only gradients, and takes no bounds. Levenberg-Marquardt forms the whole
        Hessian, and is for a few parameters. `tolerance` is the relative fall of the gradient, or
        for that last method the fraction of the cost that is left to gain.
        """
        with Display(progress) as display:
            search = self._search(start, method, tolerance, max_iterations, display)
            return self._converged(self._native.minimize(search))

    def laplace(
        self,
        start: ArrayLike | None = None,
        *,
        rank: int | None = None,
        method: Method = "newton-cg",
        tolerance: float | None = None,
        max_iterations: int | None = None,
        seed: int = 1,
        progress: Progress = None,
    ) -> Laplace:
        """Minimizes as `minimize` does, and gives the Laplace approximation at the MAP point.

        It has `rank` eigenpairs, or by default those above 0.01. A few further solves test its
        error bars, and a warning says if they are too narrow.
        """
        with Display(progress) as display:
            search = self._search(start, method, tolerance, max_iterations, display)
            laplace, doubts = self._laplace(search, rank, seed)
        warn(doubts)
        return laplace

    def _laplace(
        self, search: _core.Search, rank: int | None, seed: int
    ) -> tuple[Laplace, list[str]]:
        rank = None if rank is None else min(convert.integer("rank", rank, 1), self.size)
        found, approximated = self._native.laplace(search, rank, convert.random_seed(seed))
        minimum = self._converged(found)
        assert approximated is not None
        laplace = Laplace(approximated["gaussian"])
        laplace.variance = frozen(approximated["variance"])
        laplace.minimum = minimum
        laplace.error_factor = approximated["factor"]

        doubts = []
        if approximated["is_truncated"] and len(laplace.eigenvalues) < len(self.data):
            doubts.append(
                f"the last of the {len(laplace.eigenvalues)} eigenvalues is still "
                f"{laplace.eigenvalues[-1]:.3g}, so the error bars are too wide; raise `rank`"
            )
        if approximated["failures"]:
            doubts.append(
                "the model has no solution at some draws from the Laplace approximation; use `sample`"
            )
        elif not approximated["holds"]:
            doubts.append(
                "the posterior is not Gaussian, and the error bars seem too narrow by a factor of "
                f"{laplace.error_factor:.2f}; use `sample`"
            )
        return laplace, doubts

    def sample(
        self,
        steps: int | None = None,
        *,
        sampler: Sampler | None = None,
        around: Laplace | Literal["prior"] | None = None,
        chains: int = 4,
        warm_up: int | None = None,
        thin: int = 1,
        record: Sequence[int] | None = None,
        seed: int = 1,
        progress: Progress = None,
    ) -> Chains:
        """Samples the exact posterior, for `steps` steps after warm-up or until the chains have mixed.

        Proposals follow the Gaussian `around`, by default `laplace()`. It decides how quickly the
        chains mix, and not what they converge to. The default sampler is "nuts", or for a model
        with no Jacobian "pcn" around the prior. The entries `record` are kept at every `thin`-th
        step, by default up to 100 of them. Chains that have not mixed raise a `NotConvergedError`.
        """
        has_jacobian = self._model is None or self._model.jacobian is not None
        sampler = sampler or ("nuts" if has_jacobian else "pcn")
        if not (around is None or isinstance(around, Laplace)):
            convert.choice("around", around, ["prior"])
        thin = convert.integer("thin", thin, 1)
        entries = recorded(Layout(self._native.layout()), self.size, record)
        with Display(progress) as display:
            plan: _core.Plan = {
                "sampler": convert.choice("sampler", sampler, get_args(Sampler)),
                "around": None,
                "chains": convert.integer("chains", chains, 1, 1024),
                "warm_up": None if warm_up is None else convert.integer("warm_up", warm_up),
                "thin": thin,
                "seed": convert.random_seed(seed),
                "tracked": np.array(list(entries), np.int64),
                "earlier": None,
                "steps": FIRST_TEST * thin
                if steps is None
                else convert.integer("steps", steps, 4 * thin),
                "observer": display,
            }
            if around is None and has_jacobian:
                around, _ = self._laplace(
                    self._search(None, "newton-cg", None, None, display), None, seed
                )
            if isinstance(around, Laplace):
                plan["around"] = around._native
            return advanced(self._native, plan, list(entries.values()), until_mixed=steps is None)

    def __repr__(self) -> str:
        return f"<Problem with {self.size} parameters and {len(self.data)} readings>"


def _bounds(lower: ArrayLike, upper: ArrayLike, size: int) -> tuple[Array, Array] | None:
    def side(name: str, value: ArrayLike) -> Array:
        array = convert.floats(name, value)
        if array.shape not in ((), (size,)):
            raise refuse(name, f"must be one number or {size}, but has the shape {array.shape}")
        return np.full(size, array)

    low, high = side("lower", lower), side("upper", upper)
    return None if (low == -np.inf).all() and (high == np.inf).all() else (low, high)
