"""Markov chains."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _core, _plot
from ._convert import Array, frozen
from ._errors import optional

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_DRAWN = 9
_AXES = ("chain", "draw")


class Chains:
    """What Markov chains have seen since their warm-up."""

    mixed: bool
    """Whether every R-hat is at most 1.05, and every effective size at least 100."""
    mean: Array
    """The mean of each entry of the parameter, over all steps of all chains."""
    std: Array
    """The standard deviation of each."""
    draws: dict[str, Array]
    """The `misfit` and each recorded number, with a row for each chain."""
    r_hat: dict[str, float]
    """The rank-normalized split R-hat of each of those."""
    effective_size: dict[str, float]
    """The effective sample size of the bulk of each."""
    pointwise_r_hat: float
    """The largest R-hat of any entry of the parameter, recorded or not."""
    acceptance: Array
    """For each chain, the fraction of its steps that moved it."""
    failures: int
    """The proposals that were rejected because the model had no solution."""
    diverging: NDArray[np.bool_]
    """For each draw, whether a Hamiltonian trajectory diverged on the way to it."""

    def __init__(self, native: _core.Chains, names: Sequence[str], thin: int) -> None:
        statistics = native.statistics()
        traces = dict(zip(names, statistics["traces"]))
        self.mixed = statistics["mixed"]
        self.mean = frozen(statistics["mean"])
        self.std = frozen(statistics["std"])
        self.pointwise_r_hat = statistics["pointwise_r_hat"]
        self.draws = {name: frozen(own[0]) for name, own in traces.items()}
        self.r_hat = {name: own[1] for name, own in traces.items()}
        self.effective_size = {name: own[2] for name, own in traces.items()}
        self.acceptance = np.array([own[0] for own in statistics["chains"]])
        self.failures = sum(own[1] for own in statistics["chains"])
        self.diverging = np.zeros(statistics["traces"][0][0].shape, bool)
        for flags, (_, _, steps) in zip(self.diverging, statistics["chains"]):
            flags[steps[steps // thin < len(flags)] // thin] = True

    def plot(self) -> Figure:
        """Draws the first few traces with matplotlib."""

        def trace(name: str, ax: Axes) -> None:
            ax.plot(self.draws[name].T, linewidth=0.5)
            ax.set(title=_plot.literal(name), xlabel="draw")

        return _plot.figure([partial(trace, name) for name in list(self.draws)[:_MOST_DRAWN]])

    def _variables(self) -> dict[str, Array]:
        # A name may not be that of an axis.
        return {
            f"{name}_" if name in _AXES else name: own.copy() for name, own in self.draws.items()
        }

    def to_xarray(self) -> xarray.Dataset:
        """The `draws`, along the dimensions `chain` and `draw`."""
        variables = {name: (_AXES, own) for name, own in self._variables().items()}
        dataset: xarray.Dataset = optional("xarray").Dataset(variables)
        return dataset

    def to_arviz(self) -> Any:
        """The groups `posterior` and `sample_stats`: a DataTree, or before ArviZ 1 an InferenceData."""
        arviz = optional("arviz")
        groups = {"posterior": self._variables(), "sample_stats": {"diverging": self.diverging}}
        return (
            arviz.from_dict(**groups)
            if arviz.__version__.startswith("0.")
            else arviz.from_dict(groups)
        )

    def __repr__(self) -> str:
        return f"<Chains: {in_words(self)}>"


def in_words(chains: Chains) -> str:
    count, draws = chains.diverging.shape
    r_hat = max(chains.pointwise_r_hat, *chains.r_hat.values())
    size = min(chains.effective_size.values())
    return f"{count} of {draws} draws, with R-hat up to {r_hat:.3f} and effective sizes from {size:.0f}"
