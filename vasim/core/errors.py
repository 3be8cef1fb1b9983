"""The errors that vasim raises on purpose."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class VasimError(Exception):
    """Base of every error that comes with a cause and a remedy for the user."""


class StudyError(VasimError, ValueError):
    """A study cannot be read, is not valid, or asks for something unsupported."""


class PricingError(VasimError):
    """A figure does not exist, or could not be computed to the requested accuracy."""


class NotConvergedError(PricingError):
    """A figure exists, but no grid that fits in memory reaches it. Simulation may.

    The message is the cause, and after a semicolon or a full stop any remedy.
    """


class RowError(Exception):
    """A row of a book is bad. The arguments are the column at fault and what is wrong. It never reaches the user."""


class GridTooLargeError(Exception):
    """A grid would not fit in memory. It ends refinement, and never reaches the user."""


class CubeError(VasimError):
    """A cube cannot be read or written, or writing it would destroy something."""


class ClusterError(VasimError):
    """A dask cluster cannot be used."""


@contextmanager
def naming(where: object) -> Iterator[None]:
    """Put a file or a line before each line of any `StudyError` raised within."""
    try:
        yield
    except StudyError as error:
        shown = str(where) if str(where).isprintable() else repr(str(where))
        raise StudyError("\n".join(f"{shown}: {line}" for line in str(error).splitlines())) from None


@contextmanager
def blaming(key: str, where: str = "") -> Iterator[None]:
    """Name the study's `key`, and `where` in its sweep, in any error raised within."""
    try:
        yield
    except (PricingError, StudyError) as error:
        raise type(error)("\n".join(f"{key}: {line}{where}" for line in str(error).splitlines())) from None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into an error for the user."""
    try:
        yield
    except OSError as error:
        raise CubeError(f"{path}: cannot be written: {error.strerror or error}") from None
