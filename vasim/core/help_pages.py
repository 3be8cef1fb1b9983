"""The page about a table of a study, which `help` shows and the manual's reference is made from.

Nothing here runs until a page is asked for.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping
from datetime import date
from types import UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

_PLAIN_KINDS = {bool: "true or false", int: "whole number", float: "number", str: "text", date: "date"}


class Key(NamedTuple):
    name: str
    kinds: list[str | type[BaseModel]]
    """What it may hold: words, or the class of a table."""
    default: str
    """As a study file would state it. It is "required", or empty if the key may simply be left out."""


def keys_of(table: type[BaseModel]) -> list[Key]:
    return [
        Key(name, list(dict.fromkeys(_kinds(field.rebuild_annotation()))), _default(field))
        for name, field in table.model_fields.items()
    ]


def words_on(table: type[BaseModel]) -> tuple[str, str]:
    """What its docstring says, and then those of the classes that it takes keys from; and its own example."""
    text, example = _split(table)
    paragraphs = [text]
    for ancestor in table.__mro__[1:]:
        keys = set(inspect.get_annotations(ancestor)) & set(table.model_fields) - {"type", "model"}
        if keys:
            paragraphs.append(_split(ancestor)[0])
    return "\n\n".join(filter(None, paragraphs)), example


def _split(table: type) -> tuple[str, str]:
    text, prompt, example = inspect.cleandoc(vars(table).get("__doc__") or "").partition(">>>")
    return text.strip(), prompt + example


def _kinds(annotation: Any) -> Iterator[str | type[BaseModel]]:
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if origin is Annotated:
        if any(getattr(getattr(each, "func", None), "__name__", "") == "one_or_more" for each in arguments[1:]):
            yield "one value"
        yield from _kinds(arguments[0])
    elif origin in (Union, UnionType):
        for each in arguments:
            yield from _kinds(each)
    elif origin is Literal:
        yield from map(_as_stated, arguments)
    elif origin in (tuple, list):
        yield "list"
    elif origin is Callable:
        yield "Python function"
    elif origin in (Mapping, dict):
        yield "table by name"
    elif annotation in _PLAIN_KINDS:
        yield _PLAIN_KINDS[annotation]
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    elif getattr(annotation, "__name__", "") in ("File", "Path"):
        yield "path"


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    return (
        _as_stated(field.default)
        if isinstance(field.default, str | int | float | tuple) and field.default != ()
        else ""
    )


def _as_stated(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_as_stated, value))}]"
    if isinstance(value, float):
        return f"{value:g}"
    return f'"{value}"' if isinstance(value, str) else str(value).lower()


def page_of(table: type[BaseModel]) -> str:
    text, example = words_on(table)
    lines = []
    for key in keys_of(table):
        kinds = " or ".join(kind if isinstance(kind, str) else kind.__name__ for kind in key.kinds)
        if kinds != key.default:  # Otherwise it only names the table's type.
            default = key.default if key.default in ("", "required") else f"by default {key.default}"
            lines.append(f"{key.name} : {'; '.join(filter(None, [kinds, default]))}")
    sections = {"Keys": "\n".join(lines), "Examples": example}
    return "\n\n".join([text, *(f"{title}\n{'-' * len(title)}\n{body}" for title, body in sections.items() if body)])


def signature_of(table: type[BaseModel]) -> inspect.Signature:
    """Without the annotations, which hold validators and would fill a screen."""
    parameters = []
    for name, field in table.model_fields.items():
        is_plain = isinstance(field.default, str | int | float | None)
        default = inspect.Parameter.empty if field.is_required() else field.default if is_plain else _Usual()
        parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default))
    return inspect.Signature(parameters)


class _Usual:
    """Stands for a default that is a whole table."""

    def __repr__(self) -> str:
        return "..."
