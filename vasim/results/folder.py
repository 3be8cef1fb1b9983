"""A folder on a disk or in an object store."""

import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import fsspec
from fsspec.implementations.local import LocalFileSystem

from vasim.core.errors import CubeError

_Result = TypeVar("_Result")
_REQUESTS_AT_ONCE = 32


class Folder(NamedTuple):
    """Keys are relative paths. Every write is whole or absent.

    A path is only ever itself. fsspec's `rm`, `cat`, `copy` and `glob` would read `[`, `*` and `?` in it as a
    pattern, so only its functions of one file are used.
    """

    url: str
    options: Mapping[str, Any]

    @classmethod
    def at(cls, where: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> "Folder":
        text = os.fspath(where).removeprefix("file://")
        if "://" not in text:
            return cls(str(Path(text).expanduser().resolve()), {})
        folder = cls(text.rstrip("/"), dict(options or {}))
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

    def is_file(self) -> bool:
        system, path = self._connect()
        return bool(system.isfile(path))

    def names(self) -> list[str]:
        """What the folder holds at its top."""
        system, path = self._connect()
        try:
            return sorted(entry.rstrip("/").rsplit("/", 1)[-1] for entry in system.ls(path, detail=False))
        except (FileNotFoundError, NotADirectoryError):
            return []

    def sizes(self, key: str = "") -> dict[str, int]:
        """Every file below `key`."""
        system, path = self._connect(key)
        start = len(self._connect()[1]) + 1
        return {name[start:]: entry["size"] for name, entry in system.find(path, detail=True).items()}

    def read(self, key: str) -> bytes | None:
        system, path = self._connect(key)
        try:
            return bytes(system.cat_file(path))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def read_many(self, keys: list[str]) -> list[bytes]:
        """What has gone in the meantime reads as empty."""
        return [content or b"" for content in self._for_each(self.read, keys)]

    def _for_each(self, action: Callable[[str], _Result], keys: list[str]) -> list[_Result]:
        """An object store answers each request slowly, but many at once."""
        if self.is_local:
            return [action(key) for key in keys]
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            return list(pool.map(action, keys))

    def write(self, key: str, content: bytes, exclusive: bool = False) -> None:
        """If `exclusive`, raise FileExistsError rather than replace anything."""
        if not self.is_local:
            system, path = self._connect(key)
            system.pipe_file(path, content, mode="create" if exclusive else "overwrite")
            return
        target = Path(self.url, key)
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target if exclusive else target.with_name(f".{uuid.uuid4().hex}.partial")
        with draft.open("xb") as file:
            try:
                file.write(content)
                file.close()
                draft.replace(target)
            except BaseException:
                draft.unlink(missing_ok=True)
                raise

    def remove(self, key: str = "") -> None:
        """Delete a file, or a folder with all that is in it."""
        target = Path(self.url, key)
        if not self.is_local:
            self._for_each(self._remove_file, list(self.sizes(key)))
        elif target.is_dir() and not target.is_symlink():
            shutil.rmtree(target)
        else:
            target.unlink(missing_ok=True)

    def _remove_file(self, key: str) -> None:
        system, path = self._connect(key)
        with suppress(FileNotFoundError):
            system.rm_file(path)

    def move(self, key: str, to: "Folder") -> None:
        system, path = self._connect(key)
        if self.is_local:
            Path(path).replace(Path(to.url, key))
            return
        for name in self.sizes(key):
            system.cp_file(self._connect(name)[1], to._connect(name)[1])
        self.remove(key)

    @contextmanager
    def explaining(self, verb: str) -> Iterator[None]:
        """Turn a failure of the disk or the service into an error for the user."""
        try:
            yield
        except Exception as error:
            if not (isinstance(error, OSError) or type(error).__module__.startswith(("botocore", "aiohttp"))):
                raise
            raise CubeError(f"{self.url}: cannot be {verb}: {getattr(error, 'strerror', None) or error}") from None
