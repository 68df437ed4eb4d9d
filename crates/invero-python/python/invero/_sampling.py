"""What chains record, and how far they go."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from . import _core
from ._chains import Chains, in_words
from ._convert import indices
from ._errors import not_converged, warn
from ._field import Layout

# By default chains record all constants, and up to this many other entries, evenly spread.
_MOST_RECORDED = 100

# Chains that run until they have mixed are first tested after this many draws, and end by that many.
FIRST_TEST = 100
_MOST_DRAWS = 50_000


def recorded(layout: Layout, size: int, record: Sequence[int] | None) -> dict[int, str]:
    """The entries of the parameter that chains record, with their names."""
    first = size - len(layout.constants)
    names = {
        entry: f"ln {name}" if is_log else name
        for entry, (name, is_log) in enumerate(layout.constants, first)
    }
    if record is None:
        evenly = np.linspace(0, first - 1, min(first, _MOST_RECORDED)).round().astype(int)
        record = [*evenly.tolist(), *names]
    entries = indices("record", record, size).ravel().tolist()
    return {entry: names.get(entry, f"m[{entry}]") for entry in entries}


def advanced(
    problem: _core.Problem, plan: _core.Plan, names: list[str], *, until_mixed: bool
) -> Chains:
    """Chains that have made the steps of `plan`, and perhaps more."""
    last = _MOST_DRAWS * plan["thin"] if until_mixed else plan["steps"]
    while True:
        native = problem.sample(plan)
        chains = Chains(native, ["misfit", *names], plan["thin"])
        if chains.mixed:
            break
        if plan["steps"] >= last:
            raise not_converged(f"the chains have not mixed: {in_words(chains)}", chains)
        plan = {**plan, "earlier": native, "steps": min(plan["steps"] * 3 // 2, last)}
    if chains.diverging.any():
        count = chains.diverging.sum()
        warn(
            [
                f"{count} trajectories diverged, so the chains may miss a narrow part of the posterior"
            ]
        )
    return chains
