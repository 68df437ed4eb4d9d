"""A case, and what can be done with it."""

from __future__ import annotations

import copy
import os
import shutil
import tempfile
import weakref
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from . import _core
from ._convert import PathLike, absolute, refuse
from ._data import as_data
from ._errors import InputError, not_converged, warn
from ._flow import Flow
from ._keys import with_key
from ._learnt import Reduction
from ._linear import SystemReduction
from ._parametric import ParametricReduction
from ._problem import Problem, TaylorTest
from ._progress import Display, Progress, thread_count
from ._result import Result
from ._simulation import Simulation


def templates() -> dict[str, str]:
    """The name of each ready-made case, and what it is. All have synthetic data."""
    return dict(_core.templates())


@dataclass(frozen=True)
class Check:
    """A case whose keys and files are sound."""

    derivatives: TaylorTest | None
    """The test of the gradient and the Hessian at the start. A reduction has none."""
    warnings: list[str]
    """What is doubtful all the same."""


class _Scratch:
    """A temporary folder. Only the process that has made it removes it, and not a forked child."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="invero-"))
        weakref.finalize(self, self._remove, self.path, os.getpid())

    @staticmethod
    def _remove(path: Path, owner: int) -> None:
        if os.getpid() == owner:
            shutil.rmtree(path, ignore_errors=True)


class Case:
    """The keys of a case file, with any data in memory.

    Its keys and files are checked by what is done with it. Each such method takes `threads`, and
    `progress`: True or False for a line on the screen, or a function that is given each `Event`.
    """

    path: Path | None = None
    """The file that it was read from, if any."""
    _native: _core.Case
    _scratch: _Scratch | None = None

    def __init__(self, keys: Mapping[str, Any]) -> None:
        """Takes the tables of a case file as a dict. Data may stand wherever the name of a file would.

        That is a `Mesh` or one of meshio; a data frame, a dict of columns, or an array with named
        fields; a `Survey`; a full or a sparse matrix. They are copied. A key that is None is left out.
        """
        if not isinstance(keys, Mapping):
            raise InputError("Case takes a dict; Case.read takes a path, and Case.parse a text")
        self._native = _core.Case.parse("")
        for key, value in keys.items():
            if value is not None:
                self.set(key, value)

    @classmethod
    def _of(cls, native: _core.Case) -> Case:
        case = cls.__new__(cls)
        case._native = native
        return case

    @classmethod
    def read(cls, path: PathLike) -> Case:
        """Reads a case file. The paths in it are relative to its folder."""
        case = cls._of(_core.Case.read(absolute(path)))
        case.path = absolute(path)
        return case

    @classmethod
    def parse(cls, text: str) -> Case:
        """Takes the text of a case file. The paths in it are relative to the working directory."""
        return cls._of(_core.Case.parse(text))

    @classmethod
    def template(cls, name: str, folder: PathLike | None = None) -> Case:
        """One of the `templates()`. With a `folder`, its files stay there, as after `invero new`."""
        scratch = None
        if folder is None:
            scratch = _Scratch()
            folder = scratch.path / (name.lower() if name.lower() in templates() else "case")
        _core.write_template(name, absolute(folder))
        case = cls.read(Path(folder, "case.toml"))
        case._scratch = scratch
        return case

    def copy(self) -> Case:
        """A case that can be changed apart from this one."""
        return copy.copy(self)

    def __repr__(self) -> str:
        return "<Case>" if self.path is None else f"<Case of {self.path}>"

    def __deepcopy__(self, memo: object) -> Case:
        return self.copy()

    def set(self, key: str, value: object) -> Case:
        """Replaces a dotted key, such as "mesh.refine", and returns this case.

        The value is a number, a string, a list, a dict for a whole table, or data for a file.
        """
        if not isinstance(key, str):
            raise refuse("key", f"must be a string, but is {key!r}")
        self._native = with_key(self._native, key, value)
        return self

    def attach(self, name: str, data: object) -> Case:
        """Has data, or another path, stand for the file that the case calls `name`. Returns this case."""
        if not self._native.mentions(name):
            raise InputError(f"the case names no file {name!r}; `set` gives data to a key")
        self._native = self._native.attach(name, as_data(name, data))
        return self

    def run(
        self,
        out: PathLike | None = None,
        *,
        resume: bool = False,
        threads: int | None = None,
        progress: Progress = None,
    ) -> Result:
        """Estimates the fields and the unknowns, with their uncertainty.

        With a folder `out`, it keeps checkpoints and writes its results there, and `resume` goes on
        from an unfinished run. If it falls short, the `NotConvergedError` has the last iterate.
        """
        if resume and out is None:
            raise refuse("resume", "needs the folder `out` of the run that is to go on")
        folder = None if out is None else absolute(out)
        with Display(progress) as display:
            native, shortfall = self._native.run(
                (thread_count(threads), display), folder, bool(resume)
            )
        result = Result(native, self._scratch)
        warn(result.warnings)
        if shortfall is not None:
            raise not_converged(
                shortfall.replace("--resume", "a run with `out` and `resume`"), result
            )
        return result

    def simulate(
        self, at: object = None, *, threads: int | None = None, progress: Progress = None
    ) -> Simulation:
        """Solves forward, with the values of `[truth]`, or else the priors' means and the guesses.

        `at` is a table of the places to read, in place of that of the observations.
        """
        native = self._native if at is None else self._native.observe_at(as_data("at", at))
        with Display(progress) as display:
            simulation = Simulation(
                native.simulate((thread_count(threads), display)), self._scratch
            )
        warn(simulation.warnings)
        return simulation

    def track(
        self, at: object = None, *, threads: int | None = None, progress: Progress = None
    ) -> Flow:
        """Solves a conservation law on a mesh that moves to follow its shocks.

        `at` is as for `simulate`. If it falls short, the `NotConvergedError` has the last iterate.
        """
        case = self._native if at is None else self._native.observe_at(as_data("at", at))
        with Display(progress) as display:
            native, shortfall = case.track((thread_count(threads), display))
        flow = Flow(native, self._scratch)
        warn(flow.warnings)
        if shortfall is not None:
            raise not_converged(shortfall, flow)
        return flow

    def check(self, *, threads: int | None = None, progress: Progress = None) -> Check:
        """Checks every key and file, and tests the derivatives. A failed test is a `NotConvergedError`."""
        with Display(progress) as display:
            derivatives, warnings = self._native.check((thread_count(threads), display))
        check = Check(None if derivatives is None else TaylorTest(**derivatives), warnings)
        warn(warnings)
        if check.derivatives is not None and not check.derivatives.passed:
            message = "the Taylor remainders do not fall at orders 2 and 3; is a formula not smooth at the start?"
            raise not_converged(message, check)
        return check

    def reduce(
        self, *, threads: int | None = None, progress: Progress = None
    ) -> Reduction | SystemReduction | ParametricReduction:
        """Reduces the case's `[snapshots]`, its linear `[system]`, or itself over its `[ranges]`."""
        reduction: Reduction | SystemReduction | ParametricReduction
        with Display(progress) as display:
            settings = (thread_count(threads), display)
            if self._native.has_system():
                reduction = SystemReduction(self._native.reduce_system(settings), self._scratch)
            elif self._native.has_ranges():
                reduction = ParametricReduction(
                    self._native.reduce_parametric(settings), self._scratch
                )
            else:
                reduction = Reduction(self._native.reduce(settings), self._scratch)
        warn(reduction.warnings)
        return reduction

    def build(self, *, threads: int | None = None, progress: Progress = None) -> Problem:
        """The cost with its derivatives, for an optimizer or a sampler of your choice.

        Whatever a run would choose is as it first guesses it: a sigma, the scales of `[evidence]`,
        and automatic steps and cells. `Result.problem` has them as they were chosen.
        """
        with Display(progress) as display:
            native, warnings = self._native.build((thread_count(threads), display))
        warn(warnings)
        return Problem._of(native)
