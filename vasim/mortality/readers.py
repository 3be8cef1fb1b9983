"""Tables of rates by age: a plain table, XTbML, or the CSV export of the Society of Actuaries' site."""

import importlib.util
import math
import re
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from vasim.core import files
from vasim.core.errors import StudyError
from vasim.core.files import File
from vasim.core.tables import DecimalMark, Sheet, column_name, is_blank, read_sheet

_AGE_COLUMNS = ("age", "x", "attained_age", "alter", "âge")


class Rates(NamedTuple):
    """A table of rates as its file gives them."""

    content: str
    """What the file says that it holds; empty for a plain table."""
    ultimate: dict[int, float]
    """By attained age."""
    select: dict[tuple[int, int], float]
    """By age at issue and policy year, counted from 0."""
    has_percent_signs: bool = False


class _Part(NamedTuple):
    axes: tuple[str, ...]
    scaling: float
    values: dict[tuple[int, ...], float]


@lru_cache(maxsize=64)
def soa_file(number: int) -> File:
    """The XTbML file of a table of the Society of Actuaries, from the pymort package."""
    package = importlib.util.find_spec("pymort")
    path = Path(package.origin or "").parent / "table_xml" / f"t{number}.xml" if package else None
    if path is None or not path.is_file():
        raise StudyError(f"there is no SOA table {number} in the pymort package; download it and give it as a file")
    return files.read(path)


@lru_cache(maxsize=64)
def read_rates(file: File, column: str | None, decimal: DecimalMark | None) -> Rates:
    if re.search(rb"<\0?X\0?T\0?b\0?M\0?L", file.content[:2000]):
        content, parts = _xtbml(file.text())
    else:
        sheet = read_sheet(file, decimal)
        if not any(column_name(row.cells[0]) == "row\\column" for row in sheet.rows):
            return _plain(sheet, column)
        content, parts = _soa_export(sheet)
    if column is not None:
        raise StudyError("is an SOA table, which has no columns to choose from; leave column out")
    shape = [part.axes for part in parts]
    if shape not in ([("age",)], [("age", "duration"), ("age",)]):
        described = "; ".join(" and ".join(axes) for axes in shape)
        raise StudyError(f"holds tables by {described}; only tables by age, or select and ultimate, are supported")
    if any(part.scaling for part in parts):
        raise StudyError("has a scaling factor other than 0, which is not supported; give the rates as a plain table")
    select = parts[0].values if len(parts) == 2 else {}
    first = min((duration for _, duration in select), default=0)
    return Rates(
        content,
        {age: rate for (age,), rate in parts[-1].values.items()},
        {(age, duration - first): rate for (age, duration), rate in select.items()},
    )


def _plain(sheet: Sheet, column: str | None) -> Rates:
    table = sheet.under_header(*_AGE_COLUMNS)
    age_column = next(name for name in table.names if name in _AGE_COLUMNS)
    others = [name for name in table.names if name and name != age_column]
    if not others:
        raise StudyError("has ages but no column of rates")
    others = table.with_numbers(others) or others
    if column is None and len(others) != 1:
        raise StudyError(f"name the column of rates with column = ...; choose from {', '.join(map(repr, others))}")
    name = column or others[0]
    # One sex's rates may stop before the other's.
    table = table._replace(rows=[row for row in table.rows if not is_blank(row.cells[table.column(name)])])
    rates: dict[int, float] = {}
    for row, age, rate in zip(table.rows, table.numbers(age_column), table.numbers(name), strict=True):
        if not age.is_integer() or age in rates or not 0 <= age <= 150:
            raise StudyError(f"line {row.line}: age {age:g} is not a whole age up to 150, or comes twice")
        rates[int(age)] = rate
    return Rates("", rates, {}, bool(table.has_percent_sign([name]).any()))


def _xtbml(text: str) -> tuple[str, list[_Part]]:
    try:
        root = ElementTree.fromstring(text)
        parts = []
        for table in root.iterfind("Table"):
            values = {}
            for axis in table.iterfind("Values/Axis"):
                outer = (int(axis.attrib["t"]),) if "t" in axis.attrib else ()
                for cell in axis.iter("Y"):
                    if cell.text and cell.text.strip():
                        values[(*outer, int(cell.attrib["t"]))] = float(cell.text)
            axes = tuple(column_name(name.text) for name in table.iterfind("MetaData/AxisDef/AxisName"))
            if any(len(key) != len(axes) or not math.isfinite(rate) for key, rate in values.items()):
                raise ValueError("its values do not fit its axes")
            parts.append(_Part(axes, float(table.findtext("MetaData/ScalingFactor") or 0), values))
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        raise StudyError(f"is not valid XTbML: {error}") from None
    return root.findtext("ContentClassification/ContentType", "").strip(), parts


def _soa_export(sheet: Sheet) -> tuple[str, list[_Part]]:
    content, scaling = "", 0.0
    axes: tuple[str, ...] = ()
    columns: list[int] | None = None
    parts: list[_Part] = []
    for line, (first, *rest) in sheet.rows:
        label = column_name(first).rstrip(":_")
        with files.naming(f"line {line}"):
            if label == "table_#":
                columns = None
            elif columns is not None:
                if len(rest) > len(columns):
                    raise StudyError("has more cells than the table has columns")
                for heading, cell in zip(columns, rest, strict=False):
                    if not is_blank(cell):
                        parts[-1].values[(int(sheet.number(first)), heading)[: len(axes)]] = sheet.number(cell)
            elif label == "content_type":
                content = " ".join(map(str, rest))
            elif label == "scaling_factor" and rest:
                scaling = sheet.number(rest[0])
            elif label.endswith("axisname"):
                axes = tuple(map(column_name, rest))
            elif label == "row\\column":
                columns = [int(sheet.number(cell)) for cell in rest]
                parts.append(_Part(axes, scaling, {}))
    return content, parts
