"""Dotted keys: reading them, setting them, and sweeping them."""

import json
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from vasim.core.errors import StudyError
from vasim.core.spec import Opened, Spec, plain, refuse, suggestion
from vasim.study.describing import label

_SETTING = re.compile(r"""((?:[^="']|"(?:[^"\\]|\\.)*"|'[^']*')*)=(.*)""", re.DOTALL)
"""It is cut at the first equals sign outside quotes."""
_VALUE_PART = re.compile(r"""'[^']*'|"(?P<quoted>[^"]*)"|(?P<bare>[^][{},='"]+)(?P<key>=)?""")
_TEXT = re.compile(r"[^\W\d][\w-]*|.*\.[A-Za-z]\w*")
"""One word, or the path of a file."""


def split(key: str) -> list[str]:
    """The parts of a dotted key, by TOML's rules of quoting."""
    try:
        table: Any = tomllib.loads(f"{key} = 0")
    except tomllib.TOMLDecodeError:
        table = {}
    parts = []
    while isinstance(table, dict) and len(table) == 1:
        ((part, table),) = table.items()
        parts.append(part)
    if isinstance(table, dict):
        raise StudyError(f"{key!r} is not a dotted key such as market.volatility")
    return parts


def parse_setting(setting: str) -> tuple[str, Any]:
    """Read `dotted.key=VALUE`, whatever a shell has done to its quotes.

    A bare word or path is text, in a list or a table too, because shells take quotes away. The command prompt of
    Windows leaves single quotes around the whole.
    """
    if found := _SETTING.fullmatch(re.sub(r"^'([^']*=[^']*)'$", r"\1", setting)):
        key, text = (part.strip() for part in found.groups())
        for value in (text, _VALUE_PART.sub(_as_toml, text)):
            with suppress(tomllib.TOMLDecodeError):
                return key, tomllib.loads(f"value = {value}")["value"]
    raise StudyError(
        f"--set {setting}: write dotted.key=VALUE with a TOML value, such as market.rate=0.03; "
        "put double quotes around it all if it has spaces"
    )


def _as_toml(part: re.Match[str]) -> str:
    """Backslashes are then those of a path, and no escapes."""
    if part["quoted"] is not None:
        return json.dumps(part["quoted"], ensure_ascii=False)
    word = (part["bare"] or "").strip()
    is_text = not part["key"] and word not in ("true", "false", "inf", "nan") and _TEXT.fullmatch(word)
    return json.dumps(word, ensure_ascii=False) if is_text else part[0]


def assign(table: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of a study's `table` with dotted keys set. A key that is set is no longer swept."""
    result = dict(table)
    for key, value in values.items():
        path = split(key)
        if isinstance(sweep := result.get("sweep"), Mapping):
            result["sweep"] = {swept: row for swept, row in flatten(sweep).items() if split(swept) != path}
        if path[0] == "sweep" and len(path) > 2:
            path = ["sweep", ".".join(path[1:])]
        result = _assign(result, path, value, key)
    for named in ("behaviours", "hedges"):
        _refuse_a_mistaken_name(named, table.get(named), result.get(named))
    return result


def _refuse_a_mistaken_name(named: str, before: Any, after: Any) -> None:
    """Setting a key of an entry that is not there begins a new one. Without a type, another was meant."""
    if not (before and isinstance(before, Mapping) and isinstance(after, Mapping)):
        return
    for name, entry in after.items():
        if name not in before and isinstance(entry, Opened) and "type" not in entry:
            raise StudyError(
                f"{named}.{name}: is not in the study, and a new one needs a type; {suggestion(name, before)}"
            )


def _assign(table: Any, path: list[str], value: Any, key: str) -> Any:
    if not path:
        return value
    if table is not None and not isinstance(table, Mapping | Spec):
        raise StudyError(f"{key}: cannot set {path[0]!r} in {label(table)}, which is not a table; set it whole")
    copy = Opened(table or {})
    copy[path[0]] = _assign(copy.get(path[0]), path[1:], value, key)
    return copy


def has(table: Any, key: str) -> bool:
    """Whether a table read from a file states the dotted `key`."""
    for part in split(key):
        if not isinstance(table, Mapping) or part not in table:
            return False
        table = table[part]
    return True


def flatten(sweep: Mapping[str, Any]) -> dict[str, Any]:
    """Undo the nesting that TOML gives to dotted keys written without quotes."""
    flat = {}
    for key, row in sweep.items():
        if isinstance(row, Mapping) and row:
            flat.update({f"{key}.{inner}": values for inner, values in flatten(row).items()})
        else:
            flat[key] = row
    return flat


def read_sweep(sweep: Any) -> Any:
    """Check that a sweep gives each of its keys a list of distinct values."""
    if not isinstance(sweep, Mapping):
        return sweep
    rows: dict[str, tuple[Any, ...]] = {}
    for key, row in flatten(sweep).items():
        row = plain(row)
        path = split(key)
        if path[0] in ("sweep", "name"):
            refuse(key, "cannot be swept")
        if not isinstance(row, list | tuple | range) or not row:
            refuse(key, "must be a list of one or more values")
        rows[key] = values = tuple(map(plain, row))
        if len({value if isinstance(value, int | float) else label(value) for value in values}) < len(values):
            refuse(key, "lists a value twice")
        for earlier in list(rows)[:-1]:
            if split(earlier)[: len(path)] == path:
                refuse(key, f"would undo the sweep of {earlier}; list it first, or only once")
    return rows
