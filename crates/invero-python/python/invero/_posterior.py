"""The posterior of a case, and its samples."""

from __future__ import annotations

from functools import cached_property

from . import _convert as convert
from . import _core
from ._convert import Array, PathLike, frozen
from ._field import Field, Layout
from ._gaussian import Laplace


class Samples:
    """Samples of the posterior of a case."""

    values: Array
    """A column for each sample: the nodes of the fields, and then the values of the unknowns."""
    fields: dict[str, Field]
    """Each field by its name, with a column for each sample."""
    unknowns: dict[str, Array]
    """The samples of each unknown constant. They are of its value, and not of its logarithm."""

    def __init__(self, native: _core.Samples, layout: Layout) -> None:
        self._native = native
        self.values = frozen(native.values())
        self.fields = layout.fields({"sample": self.values})
        last_rows = self.values[len(self.values) - len(layout.constants) :]
        self.unknowns = {name: row for (name, _), row in zip(layout.constants, last_rows)}

    def write(self, folder: PathLike) -> None:
        """Writes the files that `invero sample` would."""
        self._native.write(convert.absolute(folder))

    def __repr__(self) -> str:
        return f"<Samples: {self.values.shape[1]} of {[*self.fields, *self.unknowns]}>"


class Posterior:
    """The Laplace approximation of a case, as `posterior.npz` holds it."""

    def __init__(self, native: _core.Posterior) -> None:
        self._native = native
        self._layout = Layout(native.layout())

    @classmethod
    def read(cls, path: PathLike) -> Posterior:
        """Reads a `posterior.npz`. It needs no other file."""
        return cls(_core.Posterior.read(convert.absolute(path)))

    def save(self, path: PathLike) -> None:
        """Writes a `posterior.npz`."""
        self._native.save(convert.absolute(path))

    @cached_property
    def laplace(self) -> Laplace:
        """The Gaussian on the parameter, in which an unknown with `log = true` is its logarithm."""
        return Laplace(self._native.gaussian())

    @cached_property
    def fields(self) -> dict[str, Field]:
        """Each field with its `map` and its `posterior_std`."""
        return self._layout.fields({"map": self.laplace.mean, "posterior_std": self.laplace.std})

    def sample(
        self, count: int = 10, *, first: int | None = None, seed: int | None = None
    ) -> Samples:
        """Draws `count` samples from the number `first` on, which is counted from 0.

        A sample depends only on its number and the seed. By default those are the number after the
        run's last sample, and the run's seed.
        """
        native = self._native.sample(
            convert.integer("count", count, 1),
            None if first is None else convert.integer("first", first),
            None if seed is None else convert.random_seed(seed),
        )
        return Samples(native, self._layout)

    def __repr__(self) -> str:
        return f"<Posterior of {len(self.laplace.mean)} parameters>"
