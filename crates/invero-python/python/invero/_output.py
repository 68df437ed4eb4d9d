"""What all results with a report have."""

from __future__ import annotations

import html
import json
import tempfile
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

from . import _core
from ._convert import PathLike, Table, absolute, structured
from ._errors import optional

if TYPE_CHECKING:
    import meshio
    import xarray


class _Native(Protocol):
    def overview(self) -> _core.Overview: ...
    def report(self) -> str: ...
    def write(self, folder: Path) -> None: ...


def framed(report: str) -> str:
    """The page for a notebook. In a frame it can neither run anything nor restyle its host."""
    return (
        f'<iframe sandbox title="Invero\'s report" srcdoc="{html.escape(report)}" '
        'style="width: 100%; height: 720px; border: 0; background: white"></iframe>'
    )


def as_table(native: _core._Table) -> Table:
    labels, numbers = native
    return structured([*labels, *numbers])


def as_dataset(table: Table, dimension: str) -> xarray.Dataset:
    columns = {name: (dimension, table[name].copy()) for name in table.dtype.names or ()}
    dataset: xarray.Dataset = optional("xarray").Dataset(columns)
    return dataset


def as_meshio(vtu: bytes) -> meshio.Mesh:
    read = optional("meshio").read
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fields.vtu")
        path.write_bytes(vtu)
        return read(path)


class Output:
    """A result with a report, which a notebook shows. Printing it gives the command's lines."""

    summary: dict[str, Any]
    """The content of `summary.json`."""
    warnings: list[str]
    """What to know before trusting it. Each has also been given as an `InveroWarning`."""

    def __init__(self, native: _Native, keep: object = None) -> None:
        overview = native.overview()
        self.summary = json.loads(overview["summary"])
        self.warnings = overview["warnings"]
        self._text = overview["text"]
        self._output = native
        # The folder of a template, whose files may be read again.
        self._keep = keep

    @cached_property
    def report(self) -> str:
        """The report: one page of HTML that needs no network."""
        return self._output.report()

    def write(self, folder: PathLike) -> None:
        """Writes the files that the command would, all or none, to a folder that is made if need be."""
        self._output.write(absolute(folder))

    def __str__(self) -> str:
        return self._text

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self._text}>"

    def _repr_html_(self) -> str:
        return framed(self.report)
