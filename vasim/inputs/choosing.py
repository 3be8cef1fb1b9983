"""Picking one of a file's sheets or tables by what the user calls it."""

import re
from collections.abc import Sequence

from vasim.core.errors import StudyError

_MOST_LISTED = 12


def choose(key: str, names: Sequence[str], wanted: str | int | None, whole_name: bool = False) -> int:
    """Where `wanted` is among `names`: it is a name, or words that only one name has, or a number from 1.

    It may be None if there is only one. `key` is what the user sets to choose.
    """
    listed = listing(names)
    if wanted is None:
        if len(names) == 1:
            return 0
        raise StudyError(f"holds {len(names)} {key}s; name one with {key} = ...: {listed}")
    found = [at for at, name in enumerate(names) if name.strip().casefold() == str(wanted).strip().casefold()]
    if not found and isinstance(wanted, int) and 1 <= wanted <= len(names):
        return wanted - 1
    if not found and isinstance(wanted, str) and not whole_name:
        found = [at for at, name in enumerate(names) if words(wanted) and words(wanted) <= words(name)]
    if len(found) != 1:
        problem = f"has several {key}s like" if found else f"has no {key}"
        raise StudyError(f"{problem} {wanted!r}; choose from {listed}, or by number")
    return found[0]


def words(name: str) -> set[str]:
    """In lower case and in the singular, so that "Females" is "female"."""
    return {word.removesuffix("s") or word for word in re.findall(r"[^\W_]+", name.casefold())}


def listing(names: Sequence[str]) -> str:
    shown = ", ".join(map(repr, names[:_MOST_LISTED]))
    more = len(names) - _MOST_LISTED
    return f"{shown} and {more:,} more" if more > 0 else shown
