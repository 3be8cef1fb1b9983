"""What lets a command go on after an interruption, beyond the blocks that its cube may hold.

Its tasks come in the same order whenever it is run with the same study, so their results are kept by their numbers,
in a temporary folder that only this user can open. The folder goes when the command ends.
"""

import hashlib
import itertools
import os
import pickle
import stat
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

from vasim.core.errors import ClusterError, CubeError
from vasim.core.progress import DISPLAY
from vasim.core.version import versions
from vasim.pricing.engine import RunTasks
from vasim.results.folder import Folder
from vasim.results.lock import locked
from vasim.results.schema import Layout
from vasim.results.store import PROGRESS
from vasim.simulation.jobs import Shelf

_SECONDS_KEPT = 7 * 86_400
_NOTHING = object()


class _Journal:
    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self._uses: Counter[str] = Counter()

    def next_name(self, stage: str) -> str:
        self._uses[stage] += 1
        return f"{stage}-{self._uses[stage]}"

    def results(self, name: str, functions: Iterable[Callable[[], Any]], run: RunTasks) -> Iterator[Any]:
        waiting = iter(functions)
        for kept in itertools.count():
            if (result := self.read(f"{name}-{kept}")) is _NOTHING:
                break
            next(waiting)
            yield result
        for number, result in enumerate(run(list(waiting) if isinstance(functions, Sequence) else waiting), kept):
            self.write(f"{name}-{number}", result)
            yield result

    def read(self, key: str) -> Any:
        try:
            return pickle.loads(self.folder.read(key) or b"")
        except Exception:  # It is not there, or a crash has torn it.
            return _NOTHING

    def write(self, key: str, value: Any) -> None:
        with suppress(OSError):  # A full disk is no reason to stop.
            self.folder.write(key, cloudpickle.dumps(value))


class _Shelf(NamedTuple):
    journal: _Journal
    name: str

    def get(self, block: int) -> Any:
        found = self.journal.read(f"{self.name}-{block}")
        return None if found is _NOTHING else found

    def put(self, block: int, value: Any) -> None:
        self.journal.write(f"{self.name}-{block}", value)

    def remove(self, block: int) -> None:
        with suppress(OSError):
            self.journal.folder.remove(f"{self.name}-{block}")


_CURRENT: ContextVar[_Journal | None] = ContextVar("journal", default=None)


def journalled(run: RunTasks, stage: str) -> RunTasks:
    """`run`, keeping its results if a command is resumable. A stage that a second try may skip needs its own name."""
    journal = _CURRENT.get()
    if journal is None:
        return run
    own_stage = journal.next_name(stage)
    return lambda functions: journal.results(journal.next_name(own_stage), functions, run)


def shelves(study: str, layout: Layout) -> Callable[[int], Shelf | None]:
    """The shelf of each point of a cube's sweep, if the command is resumable.

    One command can sum different things for one `study`: a reserve has losses only if its cube is kept. So a shelf is
    named for all that the cube holds.
    """
    journal = _CURRENT.get()
    if journal is None:
        return lambda _: None
    cube = hashlib.sha256(repr((study, tuple(layout.variables), layout.block)).encode()).hexdigest()[:16]
    return lambda point: _Shelf(journal, f"sums-{cube}-{point}")


def place_for_a_cube() -> Path | None:
    """Of a resumable command that does not keep it."""
    journal = _CURRENT.get()
    return Path(journal.folder.url, f"{journal.next_name('cube')}.zarr") if journal else None


@contextmanager
def resumable(request: str) -> Iterator[None]:
    """`request` must say all that the results depend on. Where no journal can be kept, the work goes on without."""
    with ExitStack() as stack:
        journal = None
        with suppress(OSError, CubeError):
            name = hashlib.sha256((request + versions()).encode()).hexdigest()[:32]
            folder = Folder.at(_private_folder() / name)
            stack.enter_context(locked(folder))
            journal = _Journal(folder)
        if journal and set(journal.folder.names()) - {PROGRESS}:
            DISPLAY.say("Going on from where this command was interrupted.")
        token = _CURRENT.set(journal)
        is_interrupted = False
        try:
            yield
        except (KeyboardInterrupt, ClusterError):
            is_interrupted = True
            raise
        finally:
            _CURRENT.reset(token)
            if journal and not is_interrupted:
                with suppress(OSError):
                    journal.folder.remove()


def _private_folder() -> Path:
    """Results are pickled, so nobody else may be able to put any there. On Windows each user has a folder anyway."""
    user = os.getuid() if hasattr(os, "getuid") else None
    folder = Path(tempfile.gettempdir(), f"vasim-resume-{user or 0}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    is_shared = user is not None and (status.st_uid != user or status.st_mode & 0o077)
    if is_shared or not stat.S_ISDIR(status.st_mode):
        raise PermissionError(folder)
    for earlier in folder.iterdir():
        with suppress(OSError):
            if time.time() - (earlier / PROGRESS).stat().st_mtime > _SECONDS_KEPT:
                Folder.at(earlier).remove()
    return folder
