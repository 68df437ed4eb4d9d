"""Reduced linear systems."""

from __future__ import annotations

from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _convert as convert
from . import _core, _plot
from ._convert import Array, PathLike, frozen
from ._data import as_data
from ._errors import InputError, optional, warn
from ._keys import with_key
from ._output import Output
from ._progress import Display, Progress

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Gramians: TypeAlias = Literal["automatic", "dense", "low-rank"]


class Response:
    """The course of a linear system from rest."""

    times: Array
    inputs: Array
    """A row for each input, and a column for each time."""
    outputs: Array
    """The same for the outputs."""

    def __init__(self, native: _core.Driven) -> None:
        self._native = native
        self.times, self.inputs, self.outputs = map(frozen, native.arrays())

    def write(self, folder: PathLike) -> None:
        """Writes the files that `invero predict` would."""
        self._native.write(convert.absolute(folder))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the outputs against time with matplotlib."""
        return _plot.curves(self.times, self.outputs, "outputs", ax)

    def to_xarray(self) -> xarray.Dataset:
        """The `inputs` and the `outputs`, along `t`."""
        data = {"inputs": (("input", "t"), self.inputs), "outputs": (("output", "t"), self.outputs)}
        dataset: xarray.Dataset = optional("xarray").Dataset(data, {"t": self.times})
        return dataset

    def __repr__(self) -> str:
        return f"<Response of {len(self.outputs)} outputs, up to t = {self.times[-1]:g}>"


class StateSpace:
    """The small system ẋ = A x + B u, y = C x + D u."""

    A: Array
    B: Array
    C: Array
    D: Array

    def __init__(self, native: _core.StateSpace) -> None:
        self._native = native
        self.A, self.B, self.C, self.D = map(frozen, native.matrices())

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.A)

    @property
    def poles(self) -> NDArray[np.complex128]:
        """The eigenvalues of A, from right to left."""
        return np.array([complex(*pole) for pole in self._native.poles()])

    def transfer(self, s: ArrayLike) -> NDArray[np.complex128]:
        """The matrix C (s I − A)⁻¹ B + D at each `s`. At the angular frequency ω, s is `1j * ω`."""
        points = np.asarray(s)
        real, imaginary = (
            convert.vector("s", own.ravel()).tolist() for own in (points.real, points.imag)
        )
        values = [re + 1j * im for re, im in self._native.responses(list(zip(real, imaginary)))]
        return np.array(values, complex).reshape(*points.shape, *self.D.shape)

    def predict(
        self, inputs: Any = None, *, step: float | None = None, end: float | None = None
    ) -> Response:
        """The outputs from rest, which are exact for inputs that are linear between their times.

        `inputs` is a table with a column `t`, or an array with a row for each input, whose columns
        are `step` apart or reach evenly to `end`. By default each input is a unit step.
        """
        native = self._native.predict(
            None if inputs is None else as_data("inputs", inputs),
            None if step is None else convert.number("step", step),
            None if end is None else convert.number("end", end),
        )
        return Response(native)

    def save(self, path: PathLike) -> None:
        """Writes a `system.npz`, which `load_model` and `invero predict` read."""
        self._native.save(convert.absolute(path))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draws the gain from each input to each output with matplotlib."""
        ax = _plot.axes_or_new(ax)
        sizes = np.abs(self.poles)
        frequencies = np.union1d(np.geomspace(sizes.min() / 10, sizes.max() * 10, 300), sizes)
        ax.loglog(
            frequencies, np.abs(self.transfer(1j * frequencies)).reshape(len(frequencies), -1)
        )
        ax.set(title="gain", xlabel="angular frequency")
        return ax

    def __repr__(self) -> str:
        return f"<StateSpace of order {self.order}, with {self.D.shape[1]} inputs and {len(self.D)} outputs>"


class SystemReduction(Output):
    """A reduced linear system. Its summary has the norms, the errors and any bound."""

    model: StateSpace
    hankel_values: Array | None
    """The Hankel singular values of the full system, unless that is known only by frequency data."""

    def __init__(self, native: _core.SystemReduction, keep: object = None) -> None:
        super().__init__(native, keep)
        self._native = native
        self.model = StateSpace(native.model())
        self.hankel_values = native.hankel_values()

    @cached_property
    def prediction(self) -> Response:
        """That of the case's `[predict]`."""
        native = self._native.prediction()
        if native is None:
            raise InputError("the case has no table `predict`; use `model.predict`")
        return Response(native)

    def plot(self) -> Figure:
        """Draws the Hankel singular values and the model's gain with matplotlib."""
        if self.hankel_values is None:
            return _plot.figure([self.model.plot])
        return _plot.figure(
            [partial(_plot.decay, self.hankel_values, "Hankel singular values"), self.model.plot]
        )


def _reduce(matrices: list[Any], progress: Progress, **model: object) -> SystemReduction:
    # A single number, such as a D of 0, is a matrix of one entry.
    system = {
        name: [[own]] if np.isscalar(own) and not isinstance(own, str) else own
        for name, own in zip("ABCDE", matrices)
    }
    case = with_key(with_key(_core.Case.parse(""), "system", system), "model", model)
    with Display(progress) as display:
        reduction = SystemReduction(case.reduce_system((None, display)))
    warn(reduction.warnings)
    return reduction


def balanced_truncation(
    A: Any,
    B: Any,
    C: Any,
    D: Any = None,
    E: Any = None,
    *,
    order: int | None = None,
    tolerance: float | None = None,
    gramians: Gramians = "automatic",
    progress: Progress = None,
) -> SystemReduction:
    """Reduces the stable system E ẋ = A x + B u, y = C x + D u, of full or sparse matrices.

    The model has `order` states, or the fewest whose bound on the H∞ error, relative to the norm of
    the system, is within `tolerance`. A sparse A or E is never made full for low-rank Gramians.
    """
    return _reduce(
        [A, B, C, D, E],
        progress,
        kind="balanced-truncation",
        order=order,
        tolerance=tolerance,
        gramians=gramians,
    )


def irka(
    A: Any,
    B: Any,
    C: Any,
    D: Any = None,
    E: Any = None,
    *,
    order: int | None = None,
    tolerance: float | None = None,
    gramians: Gramians = "automatic",
    seed: int = 0,
    progress: Progress = None,
) -> SystemReduction:
    """The same by IRKA, which finds a stable model with a locally least H₂ error.

    Here `tolerance` is the relative H₂ error.
    """
    return _reduce(
        [A, B, C, D, E],
        progress,
        kind="irka",
        order=order,
        tolerance=tolerance,
        gramians=gramians,
        seed=seed,
    )
