"""Threads, and the display of progress."""

from __future__ import annotations

import shutil
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

from . import _core
from ._convert import integer, refuse
from ._errors import warn

# Quicker work shows nothing, and the line changes no more often than the second of these.
_DELAY = 0.5
_INTERVAL = 0.1

_MOST_THREADS = 1024


@dataclass(frozen=True)
class Event:
    """What a computation tells a `progress` function."""

    kind: Literal["phase", "iteration", "chains", "note"]
    text: str
    """A line for people."""
    step: int | None
    """The number of the iteration, or of the chains' step."""
    cost: float | None
    """The cost after an iteration."""


Progress: TypeAlias = bool | Callable[[Event], object] | None


def set_threads(count: int | None) -> None:
    """Sets the number of threads of later calls. With `None` there is one for each core."""
    _core.set_threads(thread_count(count) or 0)


def thread_count(count: int | None) -> int | None:
    return None if count is None else integer("threads", count, 1, _MOST_THREADS)


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


class Display:
    """The observer of one call. It keeps one line up to date, or calls the user's function."""

    def __init__(self, progress: Progress) -> None:
        if not (progress is None or isinstance(progress, bool) or callable(progress)):
            raise refuse("progress", "must be True, False, None or a function")
        self._function = progress if callable(progress) else None
        self._is_shown = progress is True or (progress is None and _is_watched())
        self._start = time.monotonic()
        self._next = 0.0 if progress is True else _DELAY
        self._width = 0

    def __enter__(self) -> Display:  # noqa: PYI034
        return self

    def __exit__(self, *_: object) -> None:
        self._clear()

    def __call__(
        self, kind: _core._EventKind, text: str, step: int | None, cost: float | None
    ) -> None:
        elapsed = time.monotonic() - self._start
        if kind == "warning":
            self._clear()
            warn([text])
        elif self._function is not None:
            self._function(Event(kind, text, step, cost))
        elif self._is_shown and (elapsed >= self._next or kind == "phase" and elapsed >= _DELAY):
            self._next = elapsed + _INTERVAL
            self._show(f"{elapsed:.0f} s  {text}"[: shutil.get_terminal_size().columns - 1])

    def _show(self, line: str, end: str = "") -> None:
        print(f"\r{line:<{self._width}}", end=end, file=sys.stderr, flush=True)
        self._width = len(line)

    def _clear(self) -> None:
        if self._width:
            self._show("", end="\r")
