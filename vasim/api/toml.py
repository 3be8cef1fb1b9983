"""Fitted tables as TOML to paste into a study."""

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

from vasim.core.spec import Spec
from vasim.inputs.files import File


def as_toml(comments: Iterable[str], tables: Mapping[str, Any], digits: int = 6) -> str:
    """Each of the `tables` under its dotted name, with the keys that were stated and numbers to so many `digits`."""
    lines = [f"# {' '.join(comment.split())}" for comment in comments]
    for number, (name, table) in enumerate(tables.items()):
        lines += ["", f"[{name}]"] if number else [f"[{name}]"]
        lines += _settings(table, digits)
    return "\n".join(lines) + "\n"


def stated(table: Spec) -> dict[str, Any]:
    """The model first."""
    keys = [key for key, _ in table if key == "model" or key in table.model_fields_set]
    return {key: getattr(table, key) for key in keys if getattr(table, key) is not None}


def _settings(table: Spec | Mapping[str, Any], digits: int) -> list[str]:
    entries = stated(table) if isinstance(table, Spec) else table
    return [f"{_key(key)} = {_value(value, digits)}" for key, value in entries.items()]


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else json.dumps(key, ensure_ascii=False)


def _value(value: Any, digits: int) -> str:
    if isinstance(value, Spec | Mapping):
        return "{ " + ", ".join(_settings(value, digits)) + " }"
    if isinstance(value, tuple | list):
        return "[" + ", ".join(_value(each, digits) for each in value) + "]"
    if isinstance(value, float):
        return json.dumps(float(f"{value:.{digits}g}"))
    if isinstance(value, File):
        return json.dumps(value.path.as_posix(), ensure_ascii=False)
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | int) else str(value)
