"""A study's values as JSON and as text."""

import hashlib
import json
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from vasim.core.spec import Spec
from vasim.inputs.files import File


def jsonable(value: Any) -> Any:
    """`value` in the types of strict JSON, which has no infinity."""
    if isinstance(value, int | str):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, Spec | Mapping):
        entries = vars(value) if isinstance(value, Spec) else value
        return {key: jsonable(item) for key, item in entries.items() if item is not None}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, File):
        return {"name": value.path.name, "sha256": value.digest}
    if callable(value):
        return {"function": getattr(value, "__name__", ""), "sha256": _fingerprint(value)}
    return str(value)


def _fingerprint(rule: Callable[..., Any]) -> str:
    """A digest of what a lapse rule returns on a fixed grid, so that a changed rule counts as a changed study."""
    base = np.repeat(10.0 ** np.arange(9), 200)
    account = base * np.tile(np.geomspace(0.05, 8, 200), 9)
    digest = hashlib.sha256()
    for time in np.arange(1, 241) / 4:
        try:
            digest.update(np.asarray(rule(time, account.copy(), base.copy()), dtype=np.float32).tobytes())
        except Exception:  # A rule need not cope with times or sizes that its contract does not have.
            digest.update(b"?")
    return digest.hexdigest()


def label(value: Any) -> str:
    """A value of a study as text."""
    value = jsonable(value)
    return value if isinstance(value, str) else json.dumps(value)


def describe(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {label(value)}" for key, value in values.items())


def assumptions(study: Mapping[str, Any]) -> list[tuple[str, str]]:
    """A study, as `jsonable` gives it, in rows of a heading and its settings; a named entry has a row of its own."""

    def settings(table: Any) -> str:
        if not isinstance(table, Mapping):
            return label(table)
        if "sha256" in table:
            return f"{table.get('name') or table.get('function')} (SHA-256 {table['sha256'][:12]})"
        stated = {key: value for key, value in table.items() if value not in ([], {})}
        shown = (
            f"{key} = {{ {settings(value)} }}" if isinstance(value, Mapping) else f"{key} = {settings(value)}"
            for key, value in stated.items()
        )
        return ", ".join(shown)

    rows = []
    for key, table in study.items():
        if key in ("behaviours", "hedges", "strategies"):
            rows += [(f"{key}.{name}", settings(entry)) for name, entry in table.items()]
        elif key not in ("name", "stress") and table:
            rows.append((key, settings(table)))
    return rows


def tables_within(table: Any, key: str = "") -> Iterator[tuple[str, Spec]]:
    """Every table within `table`, with its dotted key."""
    if isinstance(table, Spec):
        yield key, table
    if isinstance(table, Spec | Mapping):
        for name, inner in dict(table).items():
            if name != "sweep":
                yield from tables_within(inner, f"{key}.{name}".lstrip("."))
    elif isinstance(table, tuple):
        for number, inner in enumerate(table, 1):
            yield from tables_within(inner, f"{key}[{number}]")
