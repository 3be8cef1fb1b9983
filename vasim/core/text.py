"""Reading the text files that users give us."""

import codecs
import logging
from pathlib import Path

from vasim.core.errors import StudyError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """The file's text: Unicode as its byte-order mark says, else UTF-8, else Windows-1252."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise StudyError(f"cannot be read: {error.strerror}") from None
    marked = [encoding for mark, encoding in _MARKS if raw.startswith(mark)]
    for encoding in marked[:1] or ["utf-8-sig", "cp1252"]:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            if encoding == "cp1252":
                logging.getLogger("vasim").warning("%s is not Unicode, so it was read as Windows-1252", path)
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise StudyError("is not text in a known encoding; save it as UTF-8")
