"""The solution of a conservation law, with its shocks tracked."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from . import _core
from ._convert import Array, Table, refuse
from ._errors import InputError
from ._output import Output, as_meshio, as_table

if TYPE_CHECKING:
    import meshio
    from numpy.typing import ArrayLike


class Flow(Output):
    """What `Case.track` has solved for."""

    def __init__(self, native: _core.Flow, keep: object = None) -> None:
        super().__init__(native, keep)
        self._native = native

    @cached_property
    def readings(self) -> Table:
        """The rows of the case's table with the model's `value`."""
        table = self._native.table()
        if table is None:
            raise InputError("the case has no table of readings; give `track` one as `at`")
        return as_table(table)

    def at(self, x: ArrayLike, t: ArrayLike) -> dict[str, Array]:
        """Each quantity at places and times that broadcast together. It is NaN outside the domain."""
        try:
            places, times = np.broadcast_arrays(np.asarray(x, float), np.asarray(t, float))
        except (TypeError, ValueError) as error:
            raise refuse("x", f"and `t` must be numbers that broadcast together: {error}") from None
        found = self._native.at(list(zip(places.ravel().tolist(), times.ravel().tolist())))
        return {name: np.reshape(values, places.shape) for name, values in found}

    def to_meshio(self) -> meshio.Mesh:
        """The content of `states.vtu`: the quantities over x and t."""
        return as_meshio(self._native.vtu())
