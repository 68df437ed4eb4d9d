"""The exceptions and the warning."""

from __future__ import annotations

import importlib
import inspect
import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any


class Error(Exception):
    """Any failure of Invero. Its message is for people, and may change."""

    key: str | None
    """The key of the case that is at fault, such as `model.sources[1].at`, or the argument."""
    path: Path | None
    """The case file, or the table with the row at fault."""
    line: int | None
    """The line in that, counted from 1. Of a table in memory it is the row, also from 1."""

    def __init__(
        self,
        message: str,
        key: str | None = None,
        path: str | os.PathLike[str] | None = None,
        line: int | None = None,
    ) -> None:
        super().__init__(message)
        self.key = key
        self.path = None if path is None else Path(path)
        self.line = line


class InputError(Error, ValueError):
    """A case, a file or an argument is at fault. The command would exit with 2."""


class SolveError(Error, RuntimeError):
    """A solve failed. The command would exit with 3.

    A model of your own raises this at a parameter where it has no solution.
    """


class NotConvergedError(SolveError):
    """A minimization fell short, or chains did not mix."""

    result: Any = None
    """What the call would have returned, at the last iterate. It is not to be trusted."""

    def __reduce__(self) -> tuple[Any, ...]:
        # A result cannot go to another process, but the news of the failure must.
        return type(self), (str(self), self.key, self.path, self.line)


class InternalError(Error, RuntimeError):
    """A fault of Invero itself."""


class InveroWarning(UserWarning):
    """What to know before trusting a result."""


def not_converged(message: str, result: object) -> NotConvergedError:
    error = NotConvergedError(message)
    error.result = result
    return error


def warn(messages: Iterable[str]) -> None:
    """Warns of each, at the line that has called into the package."""
    package = os.path.dirname(__file__)
    frame = inspect.currentframe()
    level = 1
    while frame is not None and os.path.dirname(frame.f_code.co_filename) == package:
        frame = frame.f_back
        level += 1
    for message in messages:
        warnings.warn(message, InveroWarning, stacklevel=level)


def optional(module: str) -> Any:
    """A module that the package does not depend on."""
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != package:
            raise
        message = f"this needs {package}, which is not installed: pip install {package}"
        raise ModuleNotFoundError(message, name=package) from None
