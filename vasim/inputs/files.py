"""The files that a study names. Their content travels with the study, so workers need not see them."""

import codecs
import gzip
import hashlib
import io
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import PlainSerializer, PlainValidator

from vasim.core.errors import StudyError, naming
from vasim.inputs import limits

ZIP = b"PK\x03\x04"
PARQUET = b"PAR1"
_LARGEST_PARQUET_HELD = 2**24
_GZIP = b"\x1f\x8b"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FOLDER: ContextVar[Path | None] = ContextVar("folder", default=None)


@dataclass(frozen=True)
class File:
    """A file as it was when read. Two are equal if their content is."""

    path: Path = field(compare=False)
    content: bytes = field(compare=False, repr=False)
    digest: str = field(repr=False)
    left_on_disk: tuple[int, int] | None = field(default=None, compare=False, repr=False)
    """A large book is not held, and has no content. This is then its size and its time of change."""

    def opened(self) -> io.BufferedIOBase:
        if self.left_on_disk is None:
            return io.BytesIO(self.content)
        try:
            if _stamp(self.path) == self.left_on_disk:
                return self.path.open("rb")
        except OSError as error:
            raise StudyError(f"cannot be read: {error.strerror}") from None
        raise StudyError("has changed since the study was loaded; load it again")

    def whole(self) -> bytes:
        if self.left_on_disk is None:
            return self.content
        with self.opened() as opened:
            return _read_within(opened, limits.FILE)


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


class Decoded(NamedTuple):
    text: str
    warnings: tuple[str, ...] = ()


def decode(content: bytes) -> Decoded:
    """Unicode as its byte-order mark says, else UTF-8, else Windows-1252. Every line ends in a line feed."""
    marked = [encoding for mark, encoding in _MARKS if content.startswith(mark)]
    for encoding in marked[:1] or ["utf-8-sig", "cp1252"]:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" in text:
            continue
        text = text.replace("\r\n", "\n").replace("\r", "\n")
        if encoding == "cp1252":
            return Decoded(text, ("is not Unicode, so it was read as Windows-1252",))
        return Decoded(text)
    raise StudyError("is not text in a known encoding; save it as UTF-8")


def read(path: Path, limit: limits.Limit = limits.FILE) -> File:
    try:
        if path.is_dir() and path.suffix == ".zarr":
            content = _archive(path, limit)
        else:
            limit.check(path.stat().st_size)
            with path.open("rb") as opened:
                content = _read_within(opened, limit)
    except StudyError:
        raise
    except (OSError, ValueError) as error:
        message = f"cannot be read: {getattr(error, 'strerror', error)}"
        if not str(path).isprintable():
            message += r"; in double quotes \n or \t is one character, so use single quotes or forward slashes"
        raise StudyError(message) from None
    return File(path, content, hashlib.sha256(content).hexdigest())


def read_or_leave(path: Path) -> File:
    """A large Parquet file, which can be read in pieces, stays on disk."""
    with suppress(OSError, ValueError):  # `read` says what is wrong.
        stamp = _stamp(path)
        if path.is_file() and stamp[0] > _LARGEST_PARQUET_HELD:
            with path.open("rb") as opened:
                if opened.read(len(PARQUET)) == PARQUET:
                    opened.seek(0)
                    return File(path, b"", hashlib.file_digest(opened, "sha256").hexdigest(), stamp)
    return read(path)


def _read_within(opened: io.BufferedIOBase, limit: limits.Limit) -> bytes:
    """A pipe or a compressed stream does not say how long it is."""
    buffer = io.BytesIO()
    while piece := opened.read(2**24):
        buffer.write(piece)
        limit.check(buffer.tell())
    return buffer.getvalue()


def is_litter(name: str) -> bool:
    """Whether it is a file that Windows or macOS leaves in any folder that it has shown."""
    return name.lower() in ("desktop.ini", "thumbs.db", ".ds_store") or name.startswith("._")


def _archive(folder: Path, limit: limits.Limit) -> bytes:
    """A zarr store as one zip file, the same whenever its content is."""
    paths = sorted(path for path in folder.rglob("*") if path.is_file() and not is_litter(path.name))
    limit.check(sum(path.stat().st_size for path in paths))
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for path in paths:
            archive.writestr(zipfile.ZipInfo(path.relative_to(folder).as_posix()), path.read_bytes())
    return buffer.getvalue()


@contextmanager
def unzipping(content: bytes) -> Iterator[zipfile.ZipFile]:
    """Open a zip file that is not too large."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            limits.UNPACKED.check(sum(member.file_size for member in archive.infolist()))
            yield archive
    except StudyError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, RuntimeError, ValueError) as error:
        raise StudyError(f"is a damaged workbook or zip file: {error}") from None


def unpacked(content: bytes, limit: limits.Limit = limits.FILE) -> bytes:
    """The one file inside a .gz or .zip, as downloads come; anything else as it is."""
    limit.check(len(content))
    if content.startswith(_GZIP):
        try:
            return _read_within(gzip.GzipFile(fileobj=io.BytesIO(content)), limit)
        except (OSError, EOFError, zlib.error) as error:
            raise StudyError(f"is a damaged gzip file: {error}") from None
    if content.startswith(ZIP):
        with unzipping(content) as archive:
            members = [each for each in archive.infolist() if not each.is_dir() and "__MACOSX" not in each.filename]
            if len(members) == 1:
                limit.check(members[0].file_size)
                return archive.read(members[0])
    return content


@contextmanager
def relative_to(folder: Path) -> Iterator[None]:
    """Take the paths that a study names as relative to `folder`."""
    token = _FOLDER.set(folder)
    try:
        yield
    finally:
        _FOLDER.reset(token)


def _named_file(name: Any, reader: Callable[[Path], File] = read) -> File:
    if isinstance(name, File):
        return name
    if not isinstance(name, str | os.PathLike):
        raise ValueError(f"must be a path in quotes, not {name!r}")
    path = _absolute(os.fspath(name))
    # A study that was written on Windows runs anywhere.
    if not os.path.exists(path) and os.path.exists(with_slashes := _absolute(os.fspath(name).replace("\\", "/"))):  # noqa: PTH110
        path = with_slashes
    with naming(path):
        return reader(path)


def _absolute(name: str) -> Path:
    return Path(os.path.abspath((_FOLDER.get() or Path()) / os.path.expanduser(name)))  # noqa: PTH100, PTH111


def _name_or_number(choice: Any) -> str | int:
    if not isinstance(choice, str) and not (type(choice) is int and choice >= 1):
        raise ValueError(f"must be a name in quotes, or a number from 1, not {choice!r}")
    return choice


_BY_ITS_PATH = PlainSerializer(lambda file: str(file.path))
InputFile = Annotated[File, PlainValidator(lambda name: _named_file(name)), _BY_ITS_PATH]
BookFile = Annotated[File, PlainValidator(lambda name: _named_file(name, read_or_leave)), _BY_ITS_PATH]
Choice = Annotated[str | int, PlainValidator(_name_or_number)]
"""One of a file's sheets or tables."""
