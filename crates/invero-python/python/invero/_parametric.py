"""The reduced model of a case over ranges of its constants."""

from __future__ import annotations

from collections.abc import Mapping

from . import _core
from ._convert import number
from ._errors import warn
from ._output import Output
from ._simulation import Simulation


class ParametricModel:
    """A fast stand-in for a case with `[ranges]`."""

    def __init__(self, native: _core.ParametricModel, keep: object = None) -> None:
        self._native = native
        self._keep = keep

    @property
    def names(self) -> list[str]:
        """The constants that it takes."""
        return self._native.names()

    def predict(self, values: Mapping[str, float] | None = None, /, **more: float) -> Simulation:
        """Solves where the named constants have these values, and the others those of the case.

        The summary has the `error_estimate`. A value outside its trained range is refused.
        """
        given = [(name, number(name, value)) for name, value in {**(values or {}), **more}.items()]
        simulation = Simulation(self._native.predict(given), self)
        warn(simulation.warnings)
        return simulation

    def __repr__(self) -> str:
        return f"<ParametricModel of {self.names}>"


class ParametricReduction(Output):
    """What `Case.reduce` gives for a case with `[ranges]`."""

    model: ParametricModel

    def __init__(self, native: _core.ParametricReduction, keep: object = None) -> None:
        super().__init__(native, keep)
        self.model = ParametricModel(native.model(), keep)
