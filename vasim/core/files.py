"""The files that a study names. Their content travels with the study, so workers need not see them."""

import codecs
import hashlib
import io
import logging
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainSerializer, PlainValidator

from vasim.core.errors import CubeError, StudyError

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

    def text(self) -> str:
        """Unicode as its byte-order mark says, else UTF-8, else Windows-1252."""
        marked = [encoding for mark, encoding in _MARKS if self.content.startswith(mark)]
        for encoding in marked[:1] or ["utf-8-sig", "cp1252"]:
            try:
                text = self.content.decode(encoding)
            except UnicodeDecodeError:
                continue
            if "\0" not in text:
                if encoding == "cp1252":
                    logging.getLogger("vasim").warning("%s is not Unicode, so it was read as Windows-1252", self.path)
                return text.replace("\r\n", "\n").replace("\r", "\n")
        raise StudyError("is not text in a known encoding; save it as UTF-8")


def read(path: Path) -> File:
    try:
        content = _archive(path) if path.is_dir() and path.suffix == ".zarr" else path.read_bytes()
    except (OSError, ValueError) as error:
        raise StudyError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    return File(path, content, hashlib.sha256(content).hexdigest())


def _archive(folder: Path) -> bytes:
    """A zarr store as one zip file, the same whenever its content is."""
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for path in sorted(filter(Path.is_file, folder.rglob("*"))):
            archive.writestr(zipfile.ZipInfo(path.relative_to(folder).as_posix()), path.read_bytes())
    return buffer.getvalue()


@contextmanager
def relative_to(folder: Path) -> Iterator[None]:
    """Take the paths that a study names as relative to `folder`."""
    token = _FOLDER.set(folder)
    try:
        yield
    finally:
        _FOLDER.reset(token)


@contextmanager
def naming(path: object) -> Iterator[None]:
    """Put `path` before each line of any `StudyError` raised within."""
    try:
        yield
    except StudyError as error:
        raise StudyError("\n".join(f"{path}: {line}" for line in str(error).splitlines())) from None


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into an error for the user."""
    try:
        yield
    except OSError as error:
        raise CubeError(f"{path}: cannot be written: {error.strerror or error}") from None


def locate(name: Any) -> Path:
    if not isinstance(name, str | os.PathLike):
        raise ValueError(f"must be a path in quotes, not {name!r}")
    return Path(os.path.abspath((_FOLDER.get() or Path()) / os.path.expanduser(name)))  # noqa: PTH100, PTH111


def _named_file(name: Any) -> File:
    if isinstance(name, File):
        return name
    with naming(path := locate(name)):
        return read(path)


InputFile = Annotated[File, PlainValidator(_named_file), PlainSerializer(lambda file: str(file.path))]
