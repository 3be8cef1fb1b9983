"""Cells in bulk, and the numbers in them however they are written."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vasim.core.arrays import Bools, Floats, Ints

DecimalMark: TypeAlias = Literal[".", ","]
UNCALCULATED = "(a formula without a stored value)"
"""Stands in the cell of a workbook that no spreadsheet has calculated."""
NO_VALUE = {"na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "-", "--", "\u2013", "\u2014", ".", "..", "nd"}
"""What is written, in any letter case, where there is no value. Only the reader of a column knows if that will do."""
_SPACE = " \t\n\ufeff\u200b"
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_PLAIN = {
    ".": r"^-?\d{0,30}\.?\d{1,30}([eE][+-]?\d\d?)?$",
    ",": r"^-?\d{0,30},?\d{1,30}([eE][+-]?\d\d?)?$",
    None: r"^-?\d{1,30}$",
}
"""Numbers that need no thought, by decimal mark. They are converted all at once."""
_MOST_VOTERS = 20_000


class Cells(NamedTuple):
    """Cells in one run. Arrays have shape (cell,)."""

    text: pa.LargeStringArray
    """Trimmed. An empty cell is the empty text, and a date is written 2024-12-31."""
    stored: Floats | None = None
    """The numbers that a workbook or Parquet file holds as such, and NaN elsewhere."""
    shown_in_percent: Bools | None = None
    """Which of those a workbook shows times 100, with a percent sign."""
    decimal: DecimalMark | None = None
    """None where the file does not settle it."""

    def take(self, at: Ints) -> "Cells":
        stored = None if self.stored is None else self.stored[at]
        shown_in_percent = None if self.shown_in_percent is None else self.shown_in_percent[at]
        return Cells(self.text.take(at), stored, shown_in_percent, self.decimal)

    def texts(self) -> list[str]:
        return self.text.to_pylist()

    def matching(self, pattern: str) -> Bools:
        return pc.match_substring_regex(self.text, pattern, ignore_case=True).to_numpy(zero_copy_only=False)

    def are(self, text: str) -> Bools:
        return pc.equal(self.text, pa.scalar(text, pa.large_string())).to_numpy(zero_copy_only=False)

    def are_empty(self) -> Bools:
        return pc.binary_length(self.text).to_numpy() == 0

    def lack_a_value(self) -> Bools:
        """Empty, or a mark such as NA."""
        marks = pa.array(["", *NO_VALUE], pa.large_string())
        return pc.is_in(pc.ascii_lower(self.text), marks).to_numpy(zero_copy_only=False)

    def are_percentages(self) -> Bools:
        """Which of `numbers` are decimals already, though the user sees them in percent."""
        signed = self.matching(r"%\)?$")
        return signed if self.shown_in_percent is None else signed | self.shown_in_percent

    def numbers(self) -> Floats:
        """NaN where a cell is not a finite number. Thousands separators, currency and percent signs are understood."""
        values = np.full(len(self.text), np.nan) if self.stored is None else self.stored.copy()
        is_unread = np.isnan(values) & ~self.are_empty()
        if not is_unread.any():
            return values
        is_plain = is_unread & self.matching(_PLAIN[self.decimal])
        plain = self.text if is_plain.all() else self.text.filter(is_plain)
        if self.decimal == ",":
            plain = pc.replace_substring(plain, ",", ".")
        values[is_plain] = plain.cast(pa.float64()).to_numpy()
        others = self.text.filter(is_unread & ~is_plain).dictionary_encode()
        distinct = np.array([_number(text, self.decimal) for text in others.dictionary.to_pylist()])
        values[is_unread & ~is_plain] = distinct[others.indices.to_numpy()]
        return values

    def look_like_numbers(self) -> Bools:
        """Under either decimal mark."""
        by_point, by_comma = (self._replace(decimal=mark).numbers() for mark in (".", ","))
        return np.isfinite(by_point) | np.isfinite(by_comma)

    def why_no_number(self, at: int) -> str:
        text = self.text[at].as_py()
        if not text:
            return "is empty"
        if text == UNCALCULATED:
            return "is a formula without a stored value; open the workbook in a spreadsheet and save it"
        if len(_readings(text, self.decimal)) > 1:
            return f'{text!r} could have a decimal point or a decimal comma; set decimal = "." or ","'
        return f"{text!r} is not a number"


class Rows(NamedTuple):
    """What a file holds, before any of it is understood."""

    cells: Cells
    """Row after row."""
    widths: Ints
    """Shape (row,)."""
    lines: Ints
    """Where the user finds each row, counted from 1."""
    delimiter: str = ""
    warnings: tuple[str, ...] = ()


def trimmed(text: pa.LargeStringArray) -> pa.LargeStringArray:
    """Without space around it, and with special spaces, digits and accents in their usual form."""
    is_special = pc.invert(pc.string_is_ascii(text))
    if pc.any(is_special).as_py():
        usual = [unicodedata.normalize("NFKC", cell) for cell in text.filter(is_special).to_pylist()]
        text = pc.replace_with_mask(text, is_special, pa.array(usual, pa.large_string()))
    return pc.utf8_trim(text, _SPACE)


def of_text(texts: Sequence[str], decimal: DecimalMark | None = None) -> Cells:
    return Cells(pa.array(texts, pa.large_string()), decimal=decimal)


def of_numbers(values: Floats) -> Cells:
    """Stored numbers, with NaN for an empty cell. A whole one is written in full, since it may be a name."""
    is_whole = (values == np.floor(values)) & (np.abs(values) < 2**53)
    text = pa.array(values, mask=np.isnan(values) | is_whole).cast(pa.large_string())
    in_full = pa.array(values[is_whole].astype(np.int64)).cast(pa.large_string())
    text = pc.replace_with_mask(text, pa.array(is_whole), in_full).fill_null("")
    return Cells(text, np.where(np.isfinite(values), values, np.nan))


def joined(parts: Sequence[Cells]) -> Cells:
    """One run of all the cells of `parts`."""
    text = pa.concat_arrays([part.text for part in parts])
    if all(part.stored is None for part in parts):
        return Cells(text)
    stored = [np.full(len(part.text), np.nan) if part.stored is None else part.stored for part in parts]
    if all(part.shown_in_percent is None for part in parts):
        return Cells(text, np.concatenate(stored))
    shown = [
        np.zeros(len(part.text), bool) if part.shown_in_percent is None else part.shown_in_percent for part in parts
    ]
    return Cells(text, np.concatenate(stored), np.concatenate(shown))


def decimal_mark(cells: Cells, delimiter: str) -> DecimalMark | None:
    """The mark shown by most of the numbers that can be read only one way."""
    has_a_mark = np.zeros(len(cells.text), dtype=bool)
    for mark in ".,":
        has_a_mark |= pc.match_substring(cells.text, mark).to_numpy(zero_copy_only=False)
    if cells.stored is not None:
        has_a_mark &= np.isnan(cells.stored)
    voters = np.flatnonzero(has_a_mark)
    voters = voters[:: max(voters.size // _MOST_VOTERS, 1)]
    votes: Counter[DecimalMark] = Counter()
    texts = cells.text.take(voters)
    # Most numbers are plain. One with three decimals could be thousands, and needs more thought.
    is_plain = np.zeros(voters.size, dtype=bool)
    for mark in get_args(DecimalMark):
        has_this = Cells(texts).matching(rf"^-?\d+[{mark}](\d\d?|\d{{4,30}})$")
        votes[mark] = int(has_this.sum())
        is_plain |= has_this
    for text in texts.filter(~is_plain).to_pylist():
        by_point = _readings(text, ".")
        by_comma = _readings(text, ",")
        if by_point and not by_comma:
            votes["."] += 1
        elif by_comma and not by_point:
            votes[","] += 1
    if votes.total():
        return votes.most_common(1)[0][0]
    return "." if delimiter == "," else None


def _number(text: str, decimal: DecimalMark | None) -> float:
    readings = _readings(text, decimal)
    return readings.pop() if len(readings) == 1 else math.nan


def _readings(text: str, decimal: DecimalMark | None) -> set[float]:
    """What `text` may be as a number: two things if the decimal mark is not known and matters."""
    text = text.replace("\u2212", "-").replace("\u2019", "'")
    if text.startswith("(") and text.endswith(")"):  # An accountant's minus sign.
        text = "-" + text[1:-1]
    divisor = 100 if text.endswith("%") else 1
    text = re.sub(r"\s*[$€£¥]\s*", "", text).removesuffix("%").strip()
    readings = set()
    for mark in decimal or ".,":
        if _NUMBER[mark].fullmatch(text):
            digits = re.sub(rf"[^\d+\-eE{mark}]", "", text).replace(",", ".")
            readings.add(float(digits) / divisor)
    return set(filter(math.isfinite, readings))
