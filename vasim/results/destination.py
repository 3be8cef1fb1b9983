"""Deciding what may be written where, so that nothing already stored is lost.

A cube that is to be replaced stays until its successor is whole. On a disk the successor is built beside it and then
renamed. An object store can only copy, so there only its metadata waits beside, while its chunks go straight into the
cube under the other `Naming`.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from vasim.core.errors import CubeError
from vasim.core.version import build
from vasim.results import store
from vasim.results.folder import Folder
from vasim.results.lock import LOCK, locked
from vasim.results.schema import VARIABLES
from vasim.results.store import PROGRESS, USUAL_NAMING, Header, Naming
from vasim.results.survey import survey
from vasim.simulation import runner
from vasim.simulation.clusters import Cluster

_BESIDE = ".replacement"


class Destination(NamedTuple):
    metadata: Folder
    chunks: Folder
    """And their receipts."""
    naming: Naming
    resumed: Header | None
    """What is already there of this study."""


def check(out: Folder, study: dict[str, Any], overwrite: bool) -> Header | None:
    """Make sure that the cube of `study` may be written at `out`, changing nothing. Gives any cube that is there."""
    found = _cube_or_nothing(out)
    changes = _changes(found, study) if found else []
    if changes and not overwrite:
        raise CubeError(
            f"{out.url}: holds the cube of another study ({'; '.join(changes[:6])}). "
            "Choose another path, or replace it with --overwrite"
        )
    if found and changes:
        _check_holds_only_the_cube(out, found)
    return found


def _check_holds_only_the_cube(out: Folder, found: Header) -> None:
    # In an object store, a replacement that was interrupted may have left variables of its own.
    ours = {*found.names, *(() if out.is_local else VARIABLES)}
    if foreign := [name for name in out.names() if name not in ours and not name.startswith(".")]:
        raise CubeError(f"{out.url}: holds {', '.join(foreign)}, not part of the cube; move that out first")


def _choose(out: Folder, study: dict[str, Any], overwrite: bool, cluster: Cluster) -> Destination:
    found = check(out, study, overwrite)
    if found is None:
        return Destination(out, out, USUAL_NAMING, None)
    if not overwrite or (not _changes(found, study) and survey(out, found, thorough=False, cluster=cluster).missing):
        return Destination(out, out, found.naming, found)
    _check_holds_only_the_cube(out, found)
    beside = out.beside(_BESIDE)
    chunks, naming = (beside, USUAL_NAMING) if out.is_local else (out, found.naming.other())
    earlier = _cube_or_nothing(beside)
    goes_on = earlier is not None and earlier.naming == naming and not _changes(earlier, study)
    return Destination(beside, chunks, naming, earlier if goes_on else None)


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
def claim(out: Folder, study: dict[str, Any], overwrite: bool) -> Iterator[str]:
    """Lock `out` for a run, and give the lock's token."""
    with out.explaining("written"):
        check(out, study, overwrite)
        existed = out.is_local and Path(out.url).exists()
        try:
            with locked(out) as token:
                yield token
        finally:
            for empty in (Path(out.url, PROGRESS), *(() if existed else [Path(out.url)]), Path(out.url + _BESIDE)):
                with suppress(OSError):
                    empty.rmdir()


@contextmanager
def writing(out: Folder, study: dict[str, Any], overwrite: bool, cluster: Cluster) -> Iterator[Destination]:
    """Where a run that has claimed `out` writes. One that fails before its first block leaves nothing behind."""
    target = _choose(out, study, overwrite, cluster)
    replaces = target.metadata != out
    if replaces and target.resumed is None:
        target.metadata.remove()
        if not out.is_local:
            _remove_chunks(out, target.naming, cluster)
    try:
        yield target
    except BaseException:
        with suppress(Exception):
            if target.resumed is None and not target.chunks.holds_anything(target.naming.receipts):
                for name in target.metadata.names():
                    target.metadata.remove(name)
        raise
    if replaces:
        (_replace_on_disk if out.is_local else _replace_in_a_store)(out, target, cluster)


def _replace_on_disk(out: Folder, new: Destination, cluster: Cluster) -> None:
    """The folder is at no moment anything but a cube, though for a while an unfinished one."""
    # Deleting takes as long as there are files, so the old ones are first only moved aside.
    aside = new.metadata.within(".old")
    aside.remove()
    records = [key for naming in (USUAL_NAMING, USUAL_NAMING.other()) for key in (naming.receipts, naming.run)]
    arrays = [name for name in out.names() if name not in ("zarr.json", PROGRESS) and not name.startswith(".")]
    old = [key for key in (*records, *arrays) if Path(out.url, key).exists()]
    for key in old:
        out.rename(key, aside)
    out.write("zarr.json", new.metadata.read("zarr.json") or b"")
    for key in [*(set(new.metadata.names()) - {"zarr.json", PROGRESS, ".old"}), new.naming.run, new.naming.receipts]:
        new.metadata.rename(key, out)
    list(runner.run_each([partial(aside.remove, key) for key in old], cluster))
    new.metadata.remove()


def _replace_in_a_store(out: Folder, new: Destination, cluster: Cluster) -> None:
    """The old labels go first, so that at no moment could they be read with the new numbers."""
    old = store.header(out)
    found = store.header(new.metadata)
    assert old is not None
    assert found is not None
    for name in old.members.keys() - VARIABLES.keys() - {PROGRESS}:
        out.remove(name)
    for key in ["zarr.json", *new.metadata.sizes().keys() - {"zarr.json"}]:
        out.write(key, new.metadata.read(key) or b"")
    _remove_chunks(out, old.naming, cluster)
    for name in set(out.names()) & (VARIABLES.keys() - found.members.keys()):
        out.remove(name)
    new.metadata.remove()


def _remove_chunks(out: Folder, naming: Naming, cluster: Cluster) -> None:
    """All that a cube has under one `naming`."""
    out.remove(naming.run)
    out.remove(naming.receipts)
    variables = [name for name in out.names() if name in VARIABLES]
    list(runner.run_each([partial(out.remove, name, f"c{naming.separator}") for name in variables], cluster))
