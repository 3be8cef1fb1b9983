"""Warnings for the user. Each goes to the logger "vasim", once in a call however often it arises."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from vasim.core.progress import DISPLAY

_SAID: ContextVar[dict[str, None] | None] = ContextVar("said", default=None)


def warn(*messages: str) -> None:
    said = _SAID.get()
    for message in messages:
        if said is None or message not in said:
            DISPLAY.clear()
            logging.getLogger("vasim").warning("%s", message)
        if said is not None:
            said[message] = None


@contextmanager
def each_once() -> Iterator[dict[str, None]]:
    """Repeat no warning within. Gives those said so far, in order, as the keys of a dictionary."""
    said = _SAID.get()
    if said is None:
        said = {}
    token = _SAID.set(said)
    try:
        yield said
    finally:
        _SAID.reset(token)


def warn_of(file: object, messages: Iterable[str]) -> None:
    warn(*(f"{file}: {message}" for message in messages))
