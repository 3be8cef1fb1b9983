"""Deciding what may be written where, so that nothing already stored is lost."""

import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from vasim.core.errors import CubeError
from vasim.results import store


class Destination(NamedTuple):
    """A path that has been checked, and what is to be done with the cube there, if any."""

    path: Path
    resume: bool = False
    replace: bool = False


def choose(out: str | os.PathLike[str], study: str, overwrite: bool) -> Destination:
    """Check, before any work, that the cube of `study` may be written at `out`."""
    if "://" in str(out):
        raise CubeError(f"{out}: object stores are not supported; give a folder")
    path = Path(out).expanduser().resolve()
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return Destination(path)
    found = store.attributes(path)
    if found is None:
        raise CubeError(f"{out}: exists and is not a vasim cube, so it is never replaced; choose another path")
    if overwrite:
        if foreign := store.foreign_entries(path):
            raise CubeError(f"{out}: holds {', '.join(foreign)}, not part of the cube; move that out first")
        return Destination(path, replace=True)
    changes = list(_differences(json.loads(found["study"]), json.loads(study)))
    if (writer := json.loads(found["versions"])["vasim"]) != version("vasim"):
        changes.append(f"vasim was {writer} and is now {version('vasim')}")
    if changes:
        raise CubeError(
            f"{out}: holds the cube of another study ({'; '.join(changes[:4])}). "
            "Choose another path, or replace it with --overwrite"
        )
    return Destination(path, resume=True)


def _differences(old: Any, new: Any, key: str = "") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        if old.keys() == new.keys() and list(old) != list(new):
            yield f"{key} is in another order"
        for name in {**old, **new}:
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}" if key else name)
    elif old != new:
        was, now = ("not set" if value is None else json.dumps(value) for value in (old, new))
        yield f"{key} was {was} and is now {now}"


@contextmanager
def writing(destination: Destination, create: Callable[[Path], None]) -> Iterator[Path]:
    """The cube to write blocks into. One that is to be replaced stays until its successor is whole."""
    path = destination.path
    try:
        if destination.resume:
            yield path
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(
            prefix=f".{path.name}.", dir=path.parent, ignore_cleanup_errors=True
        ) as folder:
            new, old = Path(folder, "new"), Path(folder, "old")
            create(new)
            if destination.replace:
                yield new
                _swap(path, new, old)
                return
            new.replace(path)
        try:
            yield path
        finally:
            if not store.blocks_done(path).any():
                shutil.rmtree(path)
    except OSError as error:
        raise CubeError(f"{path}: cannot be written: {error.strerror or error}") from None


def _swap(path: Path, new: Path, old: Path) -> None:
    try:
        path.rename(old)
        new.rename(path)
    finally:
        if not path.exists():
            old.rename(path)
