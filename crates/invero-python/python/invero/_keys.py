"""Python's values as the TOML of a case's keys."""

from __future__ import annotations

import json
import numbers
import os
from collections.abc import Mapping

import numpy as np

from . import _convert as convert
from . import _core
from ._data import Survey, as_data, is_frame, is_meshio
from ._mesh import Mesh

# The keys that name a file. Under any other, an array is a list of numbers.
_FILE_KEYS = ("file", "covariance", "velocity_file", "candidates", "inner_product")
_FILE_KEYS_OF = {
    "snapshots": ("inputs", "rates"),
    "predict": ("initial", "inputs"),
    "system": ("a", "b", "c", "d", "e", "response"),
}


def _names_file(key: str) -> bool:
    table, last = key.partition(".")[0], key.rpartition(".")[2].partition("[")[0]
    return last in _FILE_KEYS or last.lower() in _FILE_KEYS_OF.get(table, ())


def _is_plain(value: object) -> bool:
    return isinstance(value, (str, os.PathLike, numbers.Number, np.generic))


def _is_data(key: str, value: object) -> bool:
    if isinstance(value, (Mesh, Survey)) or is_meshio(value):
        return True
    if convert.is_sparse(value) or is_frame(value):
        return True
    if not _names_file(key) or _is_plain(value):
        return False
    if isinstance(value, Mapping):
        return not any(_is_plain(column) for column in value.values())
    if isinstance(value, (list, tuple)):
        # A list of arrays or of names has one for each trajectory. Nested lists are one array.
        return all(isinstance(item, (list, tuple, numbers.Number)) for item in value)
    return True


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _as_toml(key: str, value: object, attached: dict[str, _core.Data]) -> str:
    """The text of the value of `key`. Data in it go to `attached`, under names that the text has."""
    if key == "mesh" and (isinstance(value, Mesh) or is_meshio(value)):
        value = {"file": value}
    if value is not None and _is_data(key, value):
        attached[f"<{key}>"] = as_data(key, value)
        value = f"<{key}>"
    elif isinstance(value, os.PathLike):
        value = str(convert.absolute(value))
    elif hasattr(value, "__array__"):
        value = np.ma.asanyarray(value).tolist()

    if isinstance(value, str):
        return _quoted(value)
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, numbers.Integral):
        return str(convert.integer(key, value, -(2**63), 2**63 - 1))
    if isinstance(value, numbers.Real):
        return repr(float(value))
    if isinstance(value, Mapping):
        entries = (
            f"{_quoted(str(name))} = {_as_toml(f'{key}.{name}', own, attached)}"
            for name, own in value.items()
            if own is not None
        )
        return "{" + ", ".join(entries) + "}"
    if isinstance(value, (list, tuple, range)):
        items = (_as_toml(f"{key}[{k}]", own, attached) for k, own in enumerate(value))
        return "[" + ", ".join(items) + "]"
    cure = "; type a function as a formula, in a string" if callable(value) else ""
    raise convert.refuse(
        key, f"cannot be {'None' if value is None else 'a ' + type(value).__name__}{cure}"
    )


def with_key(case: _core.Case, key: str, value: object) -> _core.Case:
    """The case with this value for `key`, and with any data in the value attached."""
    attached: dict[str, _core.Data] = {}
    case = case.set(key, _as_toml(key, value, attached))
    for name, data in attached.items():
        case = case.attach(name, data)
    return case
