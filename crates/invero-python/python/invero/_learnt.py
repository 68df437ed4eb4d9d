"""Models that are learnt from snapshots."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from . import _convert as convert
from . import _core, _plot
from ._basis import Basis
from ._convert import Array, PathLike, frozen, refuse
from ._data import as_data
from ._errors import InputError, optional, warn
from ._output import Output

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Term: TypeAlias = Literal["constant", "linear", "quadratic", "cubic", "input", "state-input"]
Differences: TypeAlias = Literal["forward-1", "backward-1", "central-2", "central-4", "central-6"]
Integrator: TypeAlias = Literal["automatic", "explicit", "stiff"]

# Each term by its degrees in the state and in the inputs.
_TERMS = dict(zip([(0, 0), (1, 0), (2, 0), (3, 0), (0, 1), (1, 1)], get_args(Term)))

# A relative error above this earns a warning.
_POOR = 0.1


class Prediction:
    """The course of a `ReducedModel`."""

    times: Array
    """From 0, a step apart."""
    coordinates: Array
    """Those in the basis, with a column for each time."""

    def __init__(
        self, model: ReducedModel, coordinates: Array, write: Callable[[PathLike], None]
    ) -> None:
        self.coordinates = frozen(coordinates)
        self.times = frozen(np.arange(coordinates.shape[1], dtype=np.float64) * model.step)
        self._basis = model.basis
        self._write = write

    @cached_property
    def states(self) -> Array:
        """The full states, with a column for each time."""
        return self._basis.expand(self.coordinates)

    def write(self, folder: PathLike) -> None:
        """Writes the files that the command would."""
        self._write(folder)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the coordinates against time with matplotlib."""
        return _plot.curves(self.times, self.coordinates, "coordinates", ax)

    def to_xarray(self) -> xarray.DataArray:
        """The `states`, along the dimensions `row` and `t`."""
        array: xarray.DataArray = optional("xarray").DataArray(
            self.states, {"t": self.times}, ("row", "t")
        )
        return array

    def __repr__(self) -> str:
        return f"<Prediction of {self._basis.rank} modes, up to t = {self.times[-1]:g}>"


class ReducedModel:
    """A polynomial model of the coordinates q in a basis, such as q̇ = c + A q + H (q ⊗ q) + B u."""

    basis: Basis
    training_errors: list[float]
    """The relative error with which it replays each trajectory. A saved model has none."""

    def __init__(self, native: _core.ReducedModel, training_errors: Sequence[float] = ()) -> None:
        self._native = native
        self.basis = Basis(native.basis())
        self.training_errors = list(training_errors)

    @property
    def step(self) -> float:
        """The time between its outputs."""
        return self._native.step()

    @property
    def discrete(self) -> bool:
        """Whether the polynomial gives the next state, and not the rate."""
        return self._native.is_discrete()

    @cached_property
    def operators(self) -> dict[str, Array]:
        """The matrix of each term, by its name. One that parameter k multiplies is called "term[k]".

        A quadratic term has a column for each qᵢ qⱼ with j ≤ i, as in opinf, and a cubic one likewise.
        """
        (states, parameters, _), monomials, coefficients = self._native.polynomial()
        first_input = 2 * states + parameters
        columns: dict[str, list[int]] = {}
        for column, variables in enumerate(monomials):
            degrees = (sum(k < states for k in variables), sum(k >= first_input for k in variables))
            factors = (f"[{k - 2 * states}]" for k in variables if 2 * states <= k < first_input)
            columns.setdefault(_TERMS.get(degrees, "other") + "".join(factors), []).append(column)
        return {name: frozen(coefficients[:, own]) for name, own in columns.items()}

    def predict(
        self,
        end: float | None = None,
        *,
        initial: ArrayLike | PathLike | None = None,
        inputs: Any = None,
        parameters: ArrayLike | None = None,
        integrator: Integrator = "automatic",
    ) -> Prediction:
        """Runs from the full state `initial` up to the time `end`.

        `inputs` has a row for each input, and a column for each step from time 0. Whatever is not
        given is as in the first trajectory that the model was learnt from.
        """
        native = self._native.predict(
            {
                "end": None if end is None else convert.number("end", end),
                "initial": None if initial is None else as_data("initial", initial),
                "inputs": None if inputs is None else as_data("inputs", inputs),
                "parameters": None
                if parameters is None
                else convert.vector("parameters", parameters).tolist(),
                "integrator": convert.choice("integrator", integrator, get_args(Integrator)),
            }
        )
        warn(native.warnings())
        return Prediction(
            self, native.coordinates(), lambda folder: native.write(convert.absolute(folder))
        )

    def save(self, path: PathLike) -> None:
        """Writes a `model.npz`, which `load_model` and `invero predict` read."""
        self._native.save(convert.absolute(path))

    def __repr__(self) -> str:
        return f"<ReducedModel of {self.basis.rank} modes, with the terms {list(self.operators)}>"


class Reduction(Output):
    """What `Case.reduce` gives for a case with `[snapshots]`."""

    basis: Basis

    def __init__(self, native: _core.Reduction, keep: object = None) -> None:
        super().__init__(native, keep)
        self._native = native
        self.basis = Basis(native.basis())

    @cached_property
    def model(self) -> ReducedModel:
        """That of the case's `[model]`."""
        found = self._native.model()
        if found is None:
            raise InputError("the case has no table `model`, and so gives only a basis")
        return ReducedModel(*found)

    @cached_property
    def prediction(self) -> Prediction:
        """That of the case's `[predict]`."""
        coordinates = self._native.prediction()
        if coordinates is None:
            raise InputError("the case has no table `predict`; use `model.predict`")
        return Prediction(self.model, coordinates, super().write)

    def plot(self) -> Figure:
        """Draws the singular values, and any prediction, with matplotlib."""
        has_prediction = self._native.prediction() is not None
        return _plot.figure([self.basis.plot, *([self.prediction.plot] if has_prediction else [])])


def _terms(name: str, terms: Sequence[str]) -> list[str]:
    listed = [terms] if isinstance(terms, str) else terms
    return [convert.choice(name, term, get_args(Term)) for term in listed]


def _each(name: str, value: Any, count: int | None) -> list[Any]:
    """An item for each trajectory, where a `count` of None stands for one that is not in a list."""
    if count is None or value is None:
        return [value] * (count or 1)
    if not hasattr(value, "__len__") or len(value) != count:
        raise refuse(name, f"needs an item for each of the {count} trajectories")
    return list(value)


def _course(basis: Basis, states: Any, inputs: Any, parameters: Any, rates: Any) -> _core._Course:
    coordinates = basis.compress(convert.snapshots("snapshots", states))
    if inputs is not None:
        inputs = convert.finite("inputs", np.atleast_2d(convert.floats("inputs", inputs)))
        if inputs.shape[1:] != coordinates.shape[1:]:
            raise refuse(
                "inputs",
                f"must have {coordinates.shape[1]} columns, but has the shape {inputs.shape}",
            )
    if rates is not None:
        # A rate is a change of state, from which no mean is taken off.
        offset = basis.compress(np.zeros((len(basis.mean), 1)))
        rates = basis.compress(convert.snapshots("rates", rates)) - offset
    values = [] if parameters is None else convert.vector("parameters", parameters).tolist()
    return coordinates, inputs, values, rates


def operator_inference(
    snapshots: ArrayLike | Sequence[ArrayLike],
    basis: Basis,
    *,
    step: float,
    terms: Sequence[Term],
    inputs: ArrayLike | Sequence[ArrayLike] | None = None,
    rates: ArrayLike | Sequence[ArrayLike] | None = None,
    parameters: ArrayLike | None = None,
    affine: Sequence[Sequence[Term]] = (),
    derivatives: Differences = "central-4",
    discrete: bool = False,
    regularization: float | Mapping[Term, float] | Literal["auto"] = 0.0,
) -> ReducedModel:
    """Learns a model with these `terms` from full states that are `step` apart, as columns.

    Several trajectories are a list of arrays, and then `inputs`, `rates` and `parameters` have an
    item for each. `affine` lists for each parameter the terms that it multiplies. Without `rates`,
    they come from the finite differences `derivatives`. `regularization` weights the sum of the
    squared coefficients, of all terms or of each; "auto" finds the stable model that replays best.

    The snapshots are read where they lie, as by `pod`.
    """
    if not isinstance(basis, Basis):
        raise refuse("basis", "must be a Basis, such as `pod` gives")
    if discrete and rates is not None:
        raise refuse("rates", "do not go with a model in discrete time")
    weights: list[tuple[str, float]] | None = None
    if isinstance(regularization, str):
        convert.choice("regularization", regularization, ["auto"])
    else:
        table = (
            regularization
            if isinstance(regularization, Mapping)
            else dict.fromkeys(get_args(Term), regularization)
        )
        values = [convert.number("regularization", own) for own in table.values()]
        weights = list(zip(_terms("regularization", list(table)), values))
    form: _core.Form = {
        "terms": _terms("terms", terms),
        "affine": [_terms("affine", own) for own in affine],
        "is_discrete": bool(discrete),
        "derivatives": convert.choice("derivatives", derivatives, get_args(Differences)),
        "weights": weights,
        "step": convert.positive("step", step),
    }

    all_terms = {*form["terms"], *(term for own in form["affine"] for term in own)}
    if inputs is not None and not all_terms & {"input", "state-input"}:
        raise refuse("inputs", 'would be ignored; add the term "input"')
    if parameters is not None and not form["affine"]:
        raise refuse(
            "parameters", "would be ignored; list the terms that each multiplies in `affine`"
        )

    count = None
    if isinstance(snapshots, (list, tuple)) and snapshots and np.ndim(snapshots[0]) == 2:
        count = len(snapshots)
    given = {"snapshots": snapshots, "inputs": inputs, "parameters": parameters, "rates": rates}
    courses = [
        _course(basis, *own)
        for own in zip(*(_each(name, own, count) for name, own in given.items()))
    ]
    model = ReducedModel(*_core.ReducedModel.learn(basis._native, courses, form))

    worst = max(model.training_errors)
    if worst > _POOR:
        outcome = f"by {100 * worst:.0f}%" if np.isfinite(worst) else "altogether, and blows up"
        cure = (
            "other terms or more modes"
            if weights is None
            else 'other terms, more modes, or regularization="auto"'
        )
        warn([f"the model misses its own snapshots {outcome}; try {cure}"])
    return model
