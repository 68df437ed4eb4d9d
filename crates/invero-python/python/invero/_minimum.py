"""The end of a minimization."""

from __future__ import annotations

from . import _core
from ._convert import Array, Table, frozen, structured


class Minimum:
    """What `Problem.minimize` has found."""

    parameter: Array
    """The last iterate. If it has converged, that is the MAP point."""
    cost: float
    converged: bool
    termination: str
    """Why it ended, in words."""
    history: Table
    """For the start and each `iteration`: the `hessian_actions` so far, `cost` and `gradient_norm`."""

    def __init__(self, found: _core.Found) -> None:
        iterations, actions, costs, norms = found["history"].T
        self.parameter = frozen(found["parameter"])
        self.cost = float(costs[-1])
        self.converged = found["converged"]
        self.termination = found["termination"]
        self.history = structured(
            [
                ("iteration", iterations.astype(int)),
                ("hessian_actions", actions.astype(int)),
                ("cost", costs),
                ("gradient_norm", norms),
            ]
        )

    def __repr__(self) -> str:
        iterations = self.history["iteration"][-1]
        return f"<Minimum: cost {self.cost:.6g} after {iterations} iterations, since {self.termination}>"
