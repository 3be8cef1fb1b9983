"""Rows of text, with cells divided by commas, semicolons, tabs, bars or spaces."""

import csv
import itertools
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vasim.core.errors import StudyError
from vasim.core.progress import counting
from vasim.inputs import limits
from vasim.inputs.cells import Cells, Rows, joined, of_text, trimmed
from vasim.inputs.files import decode

_DELIMITERS = "\t;|,"
"""A comma inside a number may be on every line too, so any other delimiter that is comes first."""
_SAMPLE_LINES = 200
_PIECE_BYTES = 2**22
_PIECE_ROWS = 2000
_END = "\x1a"
"""What old programs end a file with."""


def read_delimited(content: bytes) -> Rows:
    text, warnings = decode(content)
    text = text.rstrip(_END)
    if hint := re.match(r'"?sep=(.)"?[^\S\n]*(?=\n|$)', text):
        delimiter = hint[1]
        text = text[hint.end() :]
    else:
        delimiter = _delimiter(text)
    if delimiter != " ":
        limits.CELLS.check(text.count(delimiter) + text.count("\n"))
    rows = _split(text, delimiter) or _parse(text, delimiter)
    return rows._replace(delimiter=delimiter, warnings=warnings)


def _delimiter(text: str) -> str:
    """Judged by the last lines, since titles stand first."""
    last_lines = text.rstrip().rsplit("\n", 2 * _SAMPLE_LINES)[-2 * _SAMPLE_LINES :]
    filled = [line for line in last_lines if line.strip()][-_SAMPLE_LINES:]
    # What is within quotes says nothing of the delimiter.
    sample = [re.sub(r'"[^"]*"', '""', line[:10_000]).strip(" ") for line in filled]

    def is_in_most(mark: str) -> bool:
        return sum(mark in line for line in sample) > len(sample) / 2

    for mark in _DELIMITERS:
        if is_in_most(mark):
            return mark
    # One column of names, or of amounts such as "1 000", has spaces too.
    ends_in_a_number = of_text(sample).matching(r"[\d\"+]\s+(\S+\s+)*[-+.\d][\d.e+%-]*$")
    is_one_amount = of_text(sample).look_like_numbers()
    return " " if np.sum(ends_in_a_number & ~is_one_amount) > len(sample) / 2 else ","


def _pieces(text: str) -> list[slice]:
    """Runs of whole lines, without the line feed between them."""
    pieces = []
    start = 0
    while (stop := text.find("\n", start + _PIECE_BYTES)) >= 0:
        pieces.append(slice(start, stop))
        start = stop + 1
    return [*pieces, slice(start, None)]


def _split(text: str, delimiter: str) -> Rows | None:
    """Cut at every delimiter, which is quick. None if that would cut a cell in quotes."""
    parts = []
    widths = []
    count = 0
    for piece in counting(_pieces(text), "part"):
        lines = pc.split_pattern(pa.array([text[piece]], pa.large_string()), "\n").flatten()
        if delimiter == " ":
            rows = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(lines))
        else:
            rows = pc.split_pattern(lines, delimiter)
        cells = trimmed(rows.flatten())
        if '"' in text[piece]:
            if not pc.all(pc.match_substring_regex(cells, r'^("[^"]*"|[^"]*)$')).as_py():
                return None
            cells = trimmed(pc.utf8_trim(cells, '"'))
        count += len(cells)
        limits.CELLS.check(count)
        parts.append(Cells(cells))
        widths.append(rows.value_lengths().to_numpy())
    all_widths = np.concatenate(widths).astype(np.int64)
    return Rows(joined(parts), all_widths, np.arange(1, all_widths.size + 1))


def _parse(text: str, delimiter: str) -> Rows:
    """By the rules of CSV, in which quotes may hold delimiters and line breaks."""
    parts = []
    widths = []
    lines = []
    count = 0
    records = _records(text, delimiter)
    while piece := list(itertools.islice(records, _PIECE_ROWS)):
        cells = [cell for _, record in piece for cell in record]
        count += len(cells)
        limits.CELLS.check(count)
        parts.append(Cells(trimmed(of_text(cells).text)))
        widths += [len(record) for _, record in piece]
        lines += [line for line, _ in piece]
    return Rows(joined(parts), np.array(widths), np.array(lines))


def _records(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each with the line that it starts on."""
    lines = (line + "\n" for piece in counting(_pieces(text), "part") for line in text[piece].split("\n"))
    reader = csv.reader(itertools.chain(lines, [_END]), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for record in reader:
            if record == [_END]:
                return
            if record and record[-1].endswith(_END) and "\n" in record[-1]:
                break
            yield line, record
            line = reader.line_num + 1
    except csv.Error:  # A cell is longer than any that is meant.
        pass
    raise StudyError(f"line {line}: a quote is opened and never closed")
