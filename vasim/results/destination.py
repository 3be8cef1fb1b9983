"""Deciding what may be written where, so that nothing already stored is lost."""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from vasim.core.errors import CubeError
from vasim.core.version import build
from vasim.results import store
from vasim.results.folder import Folder
from vasim.results.lock import LOCK, locked
from vasim.results.store import PROGRESS, Header


class Destination(NamedTuple):
    folder: Folder
    """Where blocks go: beside the cube that is to be replaced, which stays until its successor is whole."""
    resumed: Header | None
    """What is already there of this study."""
    token: str = ""


def choose(out: Folder, study: dict[str, Any], overwrite: bool) -> Destination:
    """Check that the cube of `study` may be written at `out`, changing nothing."""
    found = _cube_or_nothing(out)
    if found is None:
        return Destination(out, None)
    changes = _changes(found, study)
    if not overwrite:
        if changes:
            raise CubeError(
                f"{out.url}: holds the cube of another study ({'; '.join(changes[:6])}). "
                "Choose another path, or replace it with --overwrite"
            )
        return Destination(out, found)
    if not changes and (store.survey(out, found, thorough=False) == store.MISSING).any():
        return Destination(out, found)
    if foreign := [name for name in out.names() if name not in found.names and not name.startswith(".")]:
        raise CubeError(f"{out.url}: holds {', '.join(foreign)}, not part of the cube; move that out first")
    beside = out.beside(".replacement")
    earlier = _cube_or_nothing(beside)
    return Destination(beside, earlier if earlier and not _changes(earlier, study) else None)


def _cube_or_nothing(folder: Folder) -> Header | None:
    found, names = (None, ["file"]) if folder.is_file() else (store.header(folder), folder.names())
    only_ours = names == [PROGRESS] and set(folder.sizes()) <= {LOCK, f"{PROGRESS}/zarr.json"}
    if found is None and names and not only_ours:
        raise CubeError(f"{folder.url}: exists and is not a vasim cube, so it is never replaced; choose another path")
    return found


def _changes(found: Header, study: dict[str, Any]) -> list[str]:
    """What stops `study` from continuing the cube. More paths do not."""
    old = found.study
    old["simulation"]["paths"] = max(found.paths, study["simulation"]["paths"])
    changes = list(_differences(old, study))
    return changes if found.build == build() else [*changes, f"vasim was {found.build} and is now {build()}"]


def _differences(old: Any, new: Any, key: str = "") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        if "sha256" in old and "sha256" in new and old != new:
            yield f"{key}, {new.get('name') or new.get('function')}, has changed"
            return
        if old.keys() == new.keys() and list(old) != list(new):
            yield f"{key} is in another order"
        for name in {**old, **new}:
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}" if key else name)
    elif old != new:
        was, now = ("not set" if value is None else json.dumps(value) for value in (old, new))
        yield f"{key} was {was} and is now {now}"


@contextmanager
def claim(out: Folder, study: dict[str, Any], overwrite: bool) -> Iterator[Destination]:
    """Lock `out` for a run. A run that fails before its first block leaves nothing behind."""
    with out.explaining("written"):
        choose(out, study, overwrite)
        existed = out.is_local and Path(out.url).exists()
        try:
            with locked(out) as token:
                folder, resumed, _ = choose(out, study, overwrite)
                if folder != out and resumed is None:
                    folder.remove()
                try:
                    yield Destination(folder, resumed, token)
                except BaseException:
                    with suppress(Exception):
                        if resumed is None and not folder.sizes(store.RECEIPTS):
                            for name in folder.names():
                                folder.remove(name)
                    raise
                if folder != out:
                    store.replace(out, folder)
        finally:
            for empty in (
                Path(out.url, PROGRESS),
                *(() if existed else [Path(out.url)]),
                Path(out.url + ".replacement"),
            ):
                with suppress(OSError):
                    empty.rmdir()
