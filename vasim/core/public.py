"""What every public function does besides its job: check its arguments, warn once, and show that it is working."""

import functools
import inspect
import math
import reprlib
import sys
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext, suppress
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from vasim.core.errors import VasimError
from vasim.core.notices import each_once
from vasim.core.progress import DISPLAY, notebook, working

Numbers: TypeAlias = Annotated[ArrayLike, "numbers"]
"""One number or an array of them."""
_Function = TypeVar("_Function", bound=Callable[..., Any])
_WORDS = {
    "bool": "True or False",
    "int": "a whole number",
    "float": "a number",
    "str": "text",
    "PathLike": "a path",
    "Callable": "a function",
    "Mapping": "a dictionary with names for keys",
    "NoneType": "None",
}


class _Misfit(Exception):
    """A value is not of a type."""


def public(error: type[VasimError], doing: str = "Working") -> Callable[[_Function], _Function]:
    """Make a function raise `error` for an argument that is not of its annotated type.

    NumPy's numbers, and arrays that hold one, become Python's. An annotation in quotes is left to the function.
    A long call shows that it is `doing` this, in a notebook or a terminal, unless it is given `progress=False`.
    """

    def decorate(function: _Function) -> _Function:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            try:
                bound = signature.bind(*arguments, **keywords)
            except TypeError as fault:
                raise TypeError(f"{function.__name__}(): {fault}") from None
            for name, value in bound.arguments.items():
                kind = signature.parameters[name].annotation
                try:
                    bound.arguments[name] = _fitted(value, kind)
                except _Misfit:
                    is_plain = isinstance(value, int | float | str | list | tuple | dict | None)
                    shown = reprlib.repr(value) if is_plain else f"a {type(value).__name__}"
                    raise error(f"{function.__name__}: {name} must be {_described(kind)}, not {shown}") from None
            is_watched = keywords.get("progress") is not False and (notebook() or (sys.stderr and sys.stderr.isatty()))
            with each_once(), working(doing), DISPLAY.showing() if is_watched else nullcontext():
                return function(*bound.args, **bound.kwargs)

        return cast(_Function, call)

    return decorate


def _fitted(value: Any, kind: Any) -> Any:
    origin = typing.get_origin(kind) or kind
    parts = typing.get_args(kind)
    if kind in (Any, inspect.Parameter.empty) or isinstance(kind, str):
        return value
    if origin in (typing.Union, UnionType):
        if value is None and NoneType in parts:
            return None
        for part in parts:
            with suppress(_Misfit):
                return _fitted(value, part)
    elif origin in (bool, int, float):
        return _number(value, origin)
    elif origin is Annotated:
        with suppress(TypeError, ValueError, OverflowError):
            if np.asarray(value).dtype.kind in "biufO" and value is not None:
                return np.asarray(value, dtype=float)
    elif origin is Sequence:
        if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping) and not _is_one(value):
            return [_fitted(each, parts[0]) for each in value]
    elif origin is Mapping:
        if isinstance(value, Mapping) and not hasattr(value, "dims") and all(isinstance(key, str) for key in value):
            return value
    elif origin is Literal or origin is str:  # Which words will do is for the function to say.
        if isinstance(value, str) and "\0" not in value:
            return value
    elif isinstance(value, origin):
        return value
    raise _Misfit


def _is_one(value: Any) -> bool:
    """An array without dimensions calls itself iterable."""
    return hasattr(value, "ndim") and value.ndim == 0


def _number(value: Any, kind: type) -> Any:
    if value is None and kind is bool:
        return False
    with suppress(TypeError, ValueError, OverflowError):
        number = math.nan if isinstance(value, str | bytes) or np.ndim(value) else float(value)
        if number.is_integer() or (kind is float and not math.isnan(number)):
            return kind(number)
    raise _Misfit


def _described(kind: Any) -> str:
    origin = typing.get_origin(kind) or kind
    parts = typing.get_args(kind)
    if origin in (typing.Union, UnionType):
        return " or ".join(dict.fromkeys(map(_described, parts)))
    if origin is Annotated:
        return "a number or a list of numbers"
    if origin is Sequence:
        return f"a list, each entry {_described(parts[0])}"
    if origin is Literal:
        return " or ".join(map(repr, parts))
    return _WORDS.get(origin.__name__, f"a {origin.__name__}")
