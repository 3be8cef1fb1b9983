"""The rows of one sheet of a workbook, as Excel shows them.

calamine reads an .xlsx quickly, but gives an error and an uncalculated formula as an empty cell, and knows no number
formats. So those cells are first rewritten in the sheet's XML as text that says what they are.
"""

import datetime
import io
import posixpath
import re
import zipfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from vasim.core.errors import StudyError
from vasim.core.progress import working
from vasim.inputs import limits
from vasim.inputs.cells import UNCALCULATED, Cells, Rows, joined, of_numbers, of_text, trimmed
from vasim.inputs.choosing import choose
from vasim.inputs.files import ZIP, unzipping

OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_PERCENT = "\ue000"
"""A character of private use, put before a number that is shown in percent."""
_BUILT_IN_PERCENT_FORMATS = {"9": "0%", "10": "0.00%"}
_PIECE_CELLS = 2**18


def read_xlsx(content: bytes, sheet: str | int | None) -> Rows:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with unzipping(content) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise StudyError("is a zip of several files, or a workbook that is not .xlsx; save the table as .xlsx")
            name, prepared = _with_one_sheet(archive, sheet)
        found = CalamineWorkbook.from_filelike(prepared).get_sheet_by_name(name)
    except (CalamineError, ElementTree.ParseError) as error:
        raise StudyError(f"cannot be read as an Excel workbook: {error}") from None
    if not found.height:
        raise StudyError("is empty")
    return _rows(found.iter_rows(), found.total_height + 1)


def read_xls(content: bytes, sheet: str | int | None) -> Rows:
    """Excel's format before 2007."""
    import xlrd

    def shown(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        if cell.ctype == xlrd.XL_CELL_NUMBER and book.xf_list[cell.xf_index].format_key in percent_formats:
            return f"{_PERCENT}{cell.value!r}"
        # xlwt, whose files name no author, calculates nothing and stores the empty text for a formula.
        if cell.ctype == xlrd.XL_CELL_TEXT and not cell.value and not book.user_name:
            return UNCALCULATED
        return cell.value

    try:
        book = xlrd.open_workbook(file_contents=content, formatting_info=True, logfile=io.StringIO())
    except Exception as error:  # It raises whatever its parser does.
        raise StudyError(f"has a password, or cannot be read as an Excel workbook ({error})") from None
    percent_formats = {key for key, style in book.format_map.items() if _is_percent(style.format_str or "")}
    filled = [each.name for each in book.sheets() if any(any(each.row_values(row)) for row in range(each.nrows))]
    found = book.sheet_by_name(_chosen(book.sheet_names(), sheet) if sheet else _only(filled))
    return _rows(([shown(cell) for cell in row] for row in found.get_rows()), found.nrows)


def sheet_names(content: bytes) -> list[str]:
    """Of an .xlsx; none for any other file."""
    if not content.startswith(ZIP):
        return []
    with unzipping(content) as archive, suppress(KeyError, ElementTree.ParseError):
        workbook = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        return [each.get("name", "") for each in workbook.iterfind("{*}sheets/{*}sheet")]
    return []


def _chosen(names: Sequence[str], sheet: str | int) -> str:
    return names[choose("sheet", names, sheet, whole_name=True)]


def _only(filled: Sequence[str]) -> str:
    """Of several sheets with data none may be passed over, since it could be the rest of the table."""
    if not filled:
        raise StudyError("is empty")
    return filled[choose("sheet", filled, None)]


def _is_percent(number_format: str) -> bool:
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format)


def _with_one_sheet(archive: zipfile.ZipFile, sheet: str | int | None) -> tuple[str, io.BytesIO]:
    """The name of the wanted sheet, and a workbook in which it alone is left, ready for calamine."""
    workbook = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")).lstrip("/") for link in links}
    members = {}
    for each in workbook.iterfind("{*}sheets/{*}sheet"):
        link = next((value for key, value in each.items() if key.endswith("}id")), None)
        members[each.get("name", "")] = targets[link]
    wanted = [_chosen(list(members), sheet)] if sheet else list(members)
    sheets = {name: _without_empty_end(archive.read(members[name])) for name in wanted}
    name = _only([name for name, xml in sheets.items() if xml])
    _check_extent(sheets[name])
    # A library that writes formulas asks for this, and may store 0 for each until then.
    is_uncalculated = any(each.get("fullCalcOnLoad") in ("1", "true") for each in workbook.iterfind("{*}calcPr"))
    xml = _with_telling_text(sheets[name], _percent_styles(archive), is_uncalculated)
    with zipfile.ZipFile(prepared := io.BytesIO(), "w") as copy:
        copy.writestr(members[name], xml)
        for member in set(archive.namelist()) - set(members.values()):
            copy.writestr(member, archive.read(member))
    prepared.seek(0)
    return name, prepared


def _prefix(xml: bytes) -> bytes:
    """Of the sheet's tags: "x:" from some libraries, and usually nothing."""
    found = re.search(rb"<(\w+:)?sheetData", xml)
    return (found and found[1]) or b""


def _without_empty_end(xml: bytes) -> bytes:
    """Up to the last row with a value or formula, since formatting can run on for a million. Nothing if none has."""
    prefix = _prefix(xml)
    last = max(xml.rfind(b"</" + prefix + b"v>"), 0)
    for tag in (b"is>", b"f>"):
        last = max(last, xml.rfind(b"</" + prefix + tag, last))
    if not last:
        return b""
    end_of_row = xml.index(b"</" + prefix + b"row>", last)
    return xml[:end_of_row] + b"</%srow></%ssheetData></%sworksheet>" % (prefix, prefix, prefix)


def _check_extent(xml: bytes) -> None:
    """calamine holds the whole rectangle around the values, so one in a far corner could exhaust the memory."""
    last_row = re.match(rb"[^>]*\br=[\"'](\d+)", xml[xml.rfind(b"<" + _prefix(xml) + b"row") :])
    rows = int(last_row[1]) if last_row else 1
    # The first column too far is named by this many letters, and begins with about this one.
    columns = limits.CELLS.most // rows
    letters = 2 if columns < 26**2 + 26 else 3
    initial = min(ord("A") + columns // 26 ** (letters - 1), ord("Z"))
    too_far = rb" r=[\"'](?:[%c-Z][A-Z]{%d}|[A-Z]{%d,})\d+[^>]*[^/>]><[^/]" % (initial, letters - 1, letters + 1)
    if columns < 2**14 and re.search(too_far, xml):
        limits.CELLS.check(np.inf)


def _percent_styles(archive: zipfile.ZipFile) -> list[int]:
    if "xl/styles.xml" not in archive.namelist():
        return []
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    formats = dict(_BUILT_IN_PERCENT_FORMATS)
    for each in styles.iterfind("{*}numFmts/{*}numFmt"):
        formats[each.get("numFmtId", "")] = each.get("formatCode", "")
    used = [formats.get(each.get("numFmtId", ""), "") for each in styles.iterfind("{*}cellXfs/{*}xf")]
    return [number for number, number_format in enumerate(used) if _is_percent(number_format)]


def _with_telling_text(xml: bytes, percent_styles: list[int], is_uncalculated: bool) -> bytes:
    """A cell is <c r="A1" s="style" t="type"><f>formula</f><v>value</v></c>, of which every part may be missing."""
    prefix = _prefix(xml)

    def pattern(text: str) -> re.Pattern[bytes]:
        return re.compile(text.encode().replace(b"@", prefix))

    def as_text(attributes: bytes, text: bytes) -> bytes:
        place = re.search(rb" r=[\"']\w+[\"']", attributes)
        cell = b'<@c%s t="str"><@v>%s</@v></@c>'.replace(b"@", prefix)
        return cell % (place[0] if place else b"", text)

    xml = xml.replace(b' t="e"', b' t="str"').replace(b" t='e'", b" t='str'")
    formula = r"<@f\b[^>]*?(?:/>|>[^<]*</@f>)\s*"
    if re.search(b"<" + prefix + rb"f\b", xml):
        placeholder = "0?" if is_uncalculated else ""
        # A formula of type "str" with an empty value has been calculated, and gave the empty text.
        not_text = "" if is_uncalculated else "(?![^>]* t=.str)"
        no_value = pattern(rf"<@c\b{not_text}([^>]*)>\s*{formula}(?:<@v\s*/>|<@v>{placeholder}</@v>)?\s*</@c>")
        xml = no_value.sub(lambda cell: as_text(cell[1], UNCALCULATED.encode()), xml)
    if percent_styles:
        styled = rf"(?=[^>]* s=[\"'](?:{'|'.join(map(str, percent_styles))})[\"'])(?![^>]* t=.[^n])"
        in_percent = pattern(rf"<@c\b{styled}([^>]*)>\s*(?:{formula})?<@v>([-+.\deE]+)</@v>\s*</@c>")
        xml = in_percent.sub(lambda cell: as_text(cell[1], _PERCENT.encode() + cell[2]), xml)
    return xml


def _rows(rows: Iterable[Sequence[Any]], count: int) -> Rows:
    parts = []
    widths = []
    values: list[Any] = []
    with working("row", count) as activity:
        for row in rows:
            values += row
            widths.append(len(row))
            if len(values) > _PIECE_CELLS:
                parts.append(_cells(values))
                values = []
            activity.done += 1
    parts.append(_cells(values))
    return Rows(joined(parts), np.array(widths), np.arange(1, len(widths) + 1))


def _cells(values: list[Any]) -> Cells:
    stored = np.array([value if type(value) in (float, int) else np.nan for value in values], dtype=float)
    others = np.flatnonzero(np.isnan(stored))
    texts = [_text(values[at]) for at in others.tolist()]
    shown_in_percent = np.zeros(stored.size, dtype=bool)
    for at, text in zip(others.tolist(), texts, strict=True):
        if text.startswith(_PERCENT) and re.fullmatch(r"[-+]?\d*\.?\d+([eE][-+]?\d+)?", text[1:]):
            stored[at] = float(text[1:])
            shown_in_percent[at] = True
    numbers = of_numbers(stored)
    is_text = np.isnan(stored)
    words = trimmed(of_text(texts).text.filter(is_text[others]))
    return Cells(pc.replace_with_mask(numbers.text, pa.array(is_text), words), numbers.stored, shown_in_percent)


def _text(value: Any) -> str:
    return value.isoformat()[:10] if isinstance(value, datetime.date) else str(value)
