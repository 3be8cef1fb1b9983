"""Pydantic's findings in the words of a study file."""

import re

from pydantic import ValidationError
from pydantic_core import ErrorDetails

_WORDING = {
    "missing": "is required",
    "float_type": "must be a number, not {input!r}",
    "int_type": "must be a whole number, not {input!r}",
    "string_type": "must be text in quotes, not {input!r}",
    "bool_type": "must be true or false, not {input!r}",
    "model_type": "must be a table, not {input!r}",
    "dict_type": "must be a table, not {input!r}",
    "tuple_type": "must be a list, not {input!r}",
    "finite_number": "must be a finite number, not {input!r}",
    "greater_than": "must be above {gt:g}, not {input!r}",
    "greater_than_equal": "must be at least {ge:g}, not {input!r}",
    "less_than": "must be below {lt:g}, not {input!r}",
    "less_than_equal": "must be at most {le:g}, not {input!r}",
    "literal_error": "must be {expected}, not {input!r}",
    "too_short": "needs at least one entry",
    "value_error": "{error}",
}


def explain(error: ValidationError, table: str = "") -> str:
    """One line for each fault: the dotted key, within `table` if that is not the study, then what is wrong with it."""
    return "\n".join(f"{f'{table}.{key}'.strip('.') or 'study'}: {fault}" for key, fault in faults_of(error))


def faults_of(error: ValidationError) -> list[tuple[str, str]]:
    return [_key_and_fault(details) for details in error.errors() if not _follows_from_another(details)]


def _follows_from_another(details: ErrorDetails) -> bool:
    """Pydantic drops a list's bad entries, and then finds it too short."""
    return details["type"] == "too_short" and len(details["input"]) >= details["ctx"]["min_length"]


def _key_and_fault(details: ErrorDetails) -> tuple[str, str]:
    context = details.get("ctx", {})
    parts = [f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in details["loc"]]
    if context.get("key"):
        parts.append(f".{context['key']}")
    wording = _WORDING.get(details["type"])
    fault = wording.format(input=details["input"], **context) if wording else details["msg"]
    if details["type"] == "float_type":
        fault += percent_as_a_decimal(details["input"])
    return "".join(parts).lstrip("."), fault


def percent_as_a_decimal(value: object) -> str:
    """The remedy for text such as "1.35%", to follow a fault; nothing for anything else."""
    found = re.fullmatch(r"\s*(-?\d+(?:\.\d*)?)\s*%\s*", value) if isinstance(value, str) else None
    return f"; write {float(found[1]) / 100:.10g}" if found else ""
