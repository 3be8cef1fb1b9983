"""A folder on a disk or in an object store."""

import os
import re
import shutil
import stat
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import fsspec
from fsspec.implementations.local import LocalFileSystem

from vasim.core.errors import CubeError
from vasim.inputs.files import is_litter
from vasim.results import store_faults
from vasim.results.store_faults import patiently

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_REQUESTS_AT_ONCE = 32


def local_path(where: str | os.PathLike[str]) -> Path | None:
    """None for a URL of anything but this machine's own disks."""
    text = re.sub(r"^(file|local)://(/(?=[A-Za-z]:/))?", "", os.fspath(where))
    return None if "://" in text else Path(text).expanduser()


class Folder(NamedTuple):
    """Keys are relative paths. Every write is whole or absent.

    A path is only ever itself. fsspec's `rm`, `cat`, `copy` and `glob` would read `[`, `*` and `?` in it as a
    pattern, so only its functions of one file are used.
    """

    url: str
    options: Mapping[str, Any]

    @classmethod
    def at(cls, where: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> "Folder":
        if path := local_path(where):
            return cls(str(path.resolve()), {})
        folder = cls(os.fspath(where).rstrip("/"), dict(options or {}))
        try:
            folder._connect()
        except (ImportError, ValueError) as error:
            raise CubeError(f"{where}: {error}") from None
        return folder

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def storage_options(self) -> dict[str, Any]:
        """For fsspec. Listings are never cached, because other processes write here."""
        return {} if self.is_local else {"use_listings_cache": False, **self.options}

    def _connect(self, key: str = "") -> tuple[Any, str]:
        if self.is_local:  # As a URL, a name with "::" in it would be a chain of file systems.
            system = LocalFileSystem()
            root = Path(self.url).as_posix()
        else:
            system, root = fsspec.url_to_fs(self.url, **self.storage_options)
        return system, f"{root}/{key}".rstrip("/")

    def beside(self, suffix: str) -> "Folder":
        return self._replace(url=self.url + suffix)

    def within(self, name: str) -> "Folder":
        return self.beside(f"/{name}")

    def is_file(self) -> bool:
        system, path = self._connect()
        return bool(system.isfile(path))

    def names(self) -> list[str]:
        """What the folder holds at its top."""
        system, path = self._connect()
        try:
            entries = patiently(partial(system.ls, path, detail=False))
        except (FileNotFoundError, NotADirectoryError):
            return []
        names = (entry.rstrip("/").rsplit("/", 1)[-1] for entry in entries)
        return sorted(name for name in names if not is_litter(name))

    def holds_anything(self, key: str) -> bool:
        """Below `key`. It is as quick for a million files as for one."""
        if self.is_local:
            with suppress(FileNotFoundError, NotADirectoryError), os.scandir(Path(self.url, key)) as entries:
                return any(not (is_litter(entry.name) or entry.name.startswith(".")) for entry in entries)
            return False
        return self._info(key) is not None

    def size(self, key: str) -> int | None:
        found = self._info(key)
        return found["size"] if found and found["type"] == "file" else None

    def _info(self, key: str) -> dict[str, Any] | None:
        system, path = self._connect(key)
        try:
            return dict(patiently(partial(system.info, path)))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def sizes(self, key: str = "") -> dict[str, int]:
        """Every file below `key`."""
        system, path = self._connect(key)
        start = len(self._connect()[1]) + 1
        found = patiently(partial(system.find, path, detail=True))
        return {name[start:]: entry["size"] for name, entry in found.items() if not is_litter(name.rpartition("/")[2])}

    def read(self, key: str) -> bytes | None:
        system, path = self._connect(key)
        try:
            return bytes(patiently(partial(system.cat_file, path)))
        except (FileNotFoundError, NotADirectoryError) as error:
            if store_faults.has_no_bucket(error):
                raise
            return None

    def read_many(self, keys: list[str]) -> list[bytes]:
        """What has gone in the meantime reads as empty."""
        return [content or b"" for content in self.for_each(self.read, keys)]

    def for_each(self, action: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
        """An object store answers each request slowly, but many at once."""
        if self.is_local:
            return [action(item) for item in items]
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            return list(pool.map(action, items))

    def write(self, key: str, content: bytes, exclusive: bool = False) -> None:
        """If `exclusive`, raise FileExistsError rather than replace anything."""
        if not self.is_local:
            self._put(key, content, exclusive)
            return
        target = Path(self.url, key)
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target if exclusive else target.with_name(f".{uuid.uuid4().hex}.partial")
        with draft.open("xb") as file:
            try:
                file.write(content)
                file.close()
                _rename(draft, target)
            except BaseException:
                draft.unlink(missing_ok=True)
                raise

    def _put(self, key: str, content: bytes, exclusive: bool) -> None:
        system, path = self._connect(key)
        # Some stores pass over the condition on a write, and some refuse it, so the question is asked first too.
        if exclusive and self.read(key) is not None:
            raise FileExistsError(path)
        try:
            patiently(partial(system.pipe_file, path, content, mode="create" if exclusive else "overwrite"))
        except Exception as error:
            if exclusive and store_faults.is_already_there(error):
                raise FileExistsError(path) from None
            if not (exclusive and store_faults.is_not_implemented(error)):
                raise
            self.write(key, content)

    def remove(self, key: str = "", prefix: str = "") -> None:
        """Delete a file, or a folder with all that is in it. In an object store, only what begins with any `prefix`."""
        target = Path(self.url, key)
        if not self.is_local:
            start = f"{key}/{prefix}" if prefix else ""
            with self.explaining("written"):
                self.for_each(self._remove_file, [name for name in self.sizes(key) if name.startswith(start)])
        elif target.is_dir() and not target.is_symlink():
            try:
                shutil.rmtree(target)
            except PermissionError:  # Windows marks a folder that has a desktop.ini as read-only, and that file too.
                for each in (target, *target.rglob("*")):
                    each.chmod(each.stat().st_mode | stat.S_IWRITE)
                shutil.rmtree(target)
        else:
            target.unlink(missing_ok=True)

    def _remove_file(self, key: str) -> None:
        system, path = self._connect(key)
        with suppress(FileNotFoundError):
            patiently(partial(system.rm_file, path))

    def rename(self, key: str, to: "Folder") -> None:
        """Move a file or a folder to another folder on the same disk."""
        target = Path(to.url, key)
        target.parent.mkdir(parents=True, exist_ok=True)
        _rename(Path(self.url, key), target)

    @contextmanager
    def explaining(self, verb: str) -> Iterator[None]:
        """Turn a failure of the disk or the service into an error for the user."""
        try:
            yield
        except Exception as error:
            if (cause := store_faults.in_words(error)) is None:
                raise
            raise CubeError(f"{self.url}: cannot be {verb}: {cause}") from None


def _rename(source: Path, target: Path) -> None:
    """Windows refuses while another program, such as a virus scanner, has the file open."""
    for wait in (0.05, 0.2, 1.0) if os.name == "nt" else ():
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(wait)
    source.replace(target)
