"""Reads back what has been written."""

from __future__ import annotations

import csv
import json
import re
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _core
from ._chains import Chains
from ._convert import Array, PathLike, Table, absolute, frozen, structured
from ._errors import InputError, optional, warn
from ._learnt import ReducedModel
from ._linear import StateSpace
from ._output import framed
from ._parametric import ParametricModel
from ._posterior import Posterior
from ._result import Estimate, estimates, result_dataset, thinning

if TYPE_CHECKING:
    import meshio
    import xarray

_FORMAT_VERSION = 1

# The apostrophe that keeps a spreadsheet from running a name as a formula.
_GUARD = re.compile(r"""(^|[;\t|\n])'(?=[\s"]*[=+\-@]|[\t\r])""")

# In the tables of a run, these columns and all after the first of them hold numbers.
_FIRST_NUMBERS = ("x", "y", "r", "line")


def load_model(path: PathLike) -> ReducedModel | StateSpace | ParametricModel:
    """Reads a `model.npz` or a `system.npz`, or that of a folder of results."""
    file = absolute(path)
    if file.is_dir():
        file /= "system.npz" if (file / "system.npz").exists() else "model.npz"
    kind = _core.model_kind(file)
    if kind == "system":
        return StateSpace(_core.StateSpace.read(file))
    if kind == "parametric":
        return ParametricModel(_core.ParametricModel.read(file))
    return ReducedModel(_core.ReducedModel.read(file))


def load_result(folder: PathLike) -> SavedResult:
    """Reads the folder that `invero run` or `Result.write` has written."""
    result = SavedResult(absolute(folder))
    warn(result.warnings)
    if not result.converged:
        warn([f"the run in {result.folder} has not converged"])
    return result


class SavedResult:
    """The files of a run. What it shares with a `Result` has the same meaning.

    The summary and the tables are read at once, and the other files when they are first needed.
    """

    folder: Path
    summary: dict[str, Any]
    warnings: list[str]
    converged: bool
    unknowns: dict[str, Estimate]
    table: Table
    fit: Table

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.summary = self._json("summary.json")
        version = self.summary.get("format_version")
        if version != _FORMAT_VERSION:
            raise InputError(
                f"{folder} has the format {version}, but this release reads {_FORMAT_VERSION}"
            )
        if "converged" not in self.summary or not (folder / "fit.csv").exists():
            raise InputError(
                f"{folder} is not of a run; `load_model` reads the model of a reduction"
            )
        self.warnings = self.summary.get("warnings", [])
        self.converged = bool(self.summary["converged"])
        self.unknowns = estimates(self.summary)
        self.fit = self._table("fit.csv", "residual")
        # The summary of a regularized run has no sizes, but such a run has a field.
        size = self.summary.get("parameter_unknowns", 1)
        has_field = size > len(self.unknowns)
        self.table = (
            self._table("parameter.csv", "map", "estimate") if has_field else structured([])
        )
        if len(self.fit) != self.summary.get("readings", len(self.fit)):
            raise self._altered("fit.csv", "it has another number of rows")
        # A periodic field has more rows than unknowns.
        if len(self.table) + len(self.unknowns) < size:
            raise self._altered("parameter.csv", "it has too few rows")

    def _altered(self, name: str, problem: object) -> InputError:
        path = self.folder / name
        return InputError(f"{path} is not as the run wrote it: {problem}", path=path)

    def _text(self, name: str) -> str:
        try:
            return (self.folder / name).read_bytes().decode("utf-8-sig")
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"cannot read {self.folder / name}: {error}", path=self.folder / name
            ) from None

    def _json(self, name: str) -> dict[str, Any]:
        text = self._text(name)
        try:
            return dict(json.loads(text))
        except (TypeError, ValueError) as error:
            raise self._altered(name, error) from None

    def _table(self, name: str, *one_of: str) -> Table:
        """Reads a table strictly, since the rules for a user's table would take "#1" for a comment."""
        lines = self._text(name).splitlines(keepends=True)
        header, *rows = [row for row in csv.reader(lines) if row] or [[]]
        places = [k for k, own in enumerate(header) if own in _FIRST_NUMBERS]
        if not places or not set(one_of) & set(header):
            raise self._altered(name, "it has another header")
        if not rows or any(len(row) != len(header) for row in rows):
            raise self._altered(name, "its rows do not match its header")
        columns = list(zip(*rows))
        labels = [[_GUARD.sub(r"\1", cell) for cell in column] for column in columns[: places[0]]]
        try:
            numbers = [np.array(column, np.float64) for column in columns[places[0] :]]
            return structured(zip(header, [*labels, *numbers]))
        except ValueError as error:
            raise self._altered(name, error) from None

    def _column(self, *names: str) -> Array | None:
        found = [name for name in names if name in (self.table.dtype.names or ())]
        return frozen(np.array(self.table[found[0]], np.float64)) if found else None

    @cached_property
    def map(self) -> Array:
        """The estimate in each row of `table`, or with no field the values of the unknowns."""
        field = self._column("map", "estimate")
        return np.array([own.value for own in self.unknowns.values()]) if field is None else field

    @cached_property
    def std(self) -> Array | None:
        """The standard deviation of each entry of `map`, if there is one."""
        if len(self.table):
            return self._column("posterior_std")
        return np.array([own.std for own in self.unknowns.values()])

    @cached_property
    def nodes(self) -> Array:
        """The coordinates in each row of `table`."""
        axes = [own for own in map(self._column, "rxyz") if own is not None]
        return np.column_stack(axes) if axes else np.empty((0, 0))

    @cached_property
    def report(self) -> str:
        """The text of `report.html`."""
        return self._text("report.html")

    @cached_property
    def posterior(self) -> Posterior:
        """That of `posterior.npz`. Its `fields` can be drawn."""
        return Posterior.read(self.folder / "posterior.npz")

    @cached_property
    def chains(self) -> Chains:
        """Those of `chains.npz`."""
        names = list(self._json("chains.json")["posterior"])
        return Chains(_core.Chains.read(self.folder / "chains.npz"), names, thinning(self.summary))

    def to_xarray(self) -> xarray.Dataset:
        """As for a `Result`."""
        return result_dataset(self.table, self.fit, self.unknowns)

    def to_meshio(self) -> meshio.Mesh:
        """The content of `fields.vtu`."""
        return optional("meshio").read(self.folder / "fields.vtu")

    def to_arviz(self) -> Any:
        """The `chains` as ArviZ has them."""
        return self.chains.to_arviz()

    def __repr__(self) -> str:
        return f"<SavedResult in {self.folder}>"

    def _repr_html_(self) -> str:
        return framed(self.report)
