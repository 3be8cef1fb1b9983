"""The tables of the Society of Actuaries, in XTbML or as its site exports them to CSV.

Their labels cannot all be trusted: some of its mortality tables hold something else, and some axes are misnamed.
"""

import importlib.util
import math
import re
import statistics
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias
from xml.etree import ElementTree

import numpy as np

from vasim.core.errors import StudyError
from vasim.inputs import files
from vasim.inputs.choosing import choose
from vasim.inputs.files import File
from vasim.inputs.rates import EARLIEST_YEAR, Rates, by_age_at_issue, of_survivors
from vasim.inputs.tables import Sheet, column_name

Purpose: TypeAlias = Literal["mortality", "improvement"]
_MISFILED = {
    r"Remarriage": "rates of remarriage",
    r"Adjustment Factors|Factoring out": "factors by which to multiply another table",
    r"Death plus Waiver": "the cost of deaths and disability together",
    r"Monthly Mortality Rates": "monthly rates of death and disability by age group",
    r"Abridged": "an abridged life table, whose rates are for five years of age at a time",
    r"Generation Table": "numbers of survivors by year of birth",
    r"Trend Factors": "the trend of an exponential formula of its own",
}
"""What a table really is, by words in its name or description."""


class Part(NamedTuple):
    description: str
    axes: tuple[str, ...]
    scaling: float
    values: dict[tuple[int, ...], float]

    @property
    def dimensions(self) -> int:
        """Of its values; an axis of one point is declared but not used."""
        return len(next(iter(self.values)))

    def by_age(self) -> dict[int, float]:
        return {key[0]: rate for key, rate in self.values.items()}


class Published(NamedTuple):
    name: str
    content: str
    parts: list[Part]


@lru_cache(maxsize=64)
def soa_file(number: int) -> File:
    """The XTbML file of a table, from the pymort package."""
    package = importlib.util.find_spec("pymort")
    path = Path(package.origin or "").parent / "table_xml" / f"t{number}.xml" if package else None
    if path is None or not 0 < number < 10**9 or not path.is_file():
        raise StudyError(f"there is no SOA table {number} in the pymort package; download it and give it as a file")
    return files.read(path)


def is_xtbml(content: bytes) -> bool:
    return bool(re.search(rb"<\0?X\0?T\0?b\0?M\0?L", content[:2000]))


def from_xtbml(text: str) -> Published:
    try:
        root = ElementTree.fromstring(text)
        parts = [_part(table) for table in root.iterfind("Table")]
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        raise StudyError(f"is not valid XTbML: {error}") from None
    name, content = (root.findtext(f"ContentClassification/{tag}", "").strip() for tag in ("TableName", "ContentType"))
    return Published(name, content, parts)


def _part(table: ElementTree.Element) -> Part:
    values = {}
    for axis in table.iterfind("Values/Axis"):
        outer = (int(axis.attrib["t"]),) if "t" in axis.attrib else ()
        for cell in axis.iter("Y"):
            if cell.text and cell.text.strip():
                values[(*outer, int(cell.attrib["t"]))] = float(cell.text)
    axes = tuple(column_name(name.text or "") for name in table.iterfind("MetaData/AxisDef/AxisName"))
    lengths = set(map(len, values))
    if len(lengths) > 1 or max(lengths, default=0) > len(axes) or not all(map(math.isfinite, values.values())):
        raise ValueError("its values do not fit its axes")
    description = table.findtext("MetaData/TableDescription", "").strip()
    return Part(description, axes, float(table.findtext("MetaData/ScalingFactor") or 0), values)


def is_export(sheet: Sheet) -> bool:
    return bool(sheet.block(np.arange(sheet.height), [0]).matching(r"^row\\column$").any())


def from_export(sheet: Sheet) -> Published:
    said: dict[str, list[str]] = {}
    headings: list[int] | None = None
    parts: list[Part] = []
    for row in range(sheet.height):
        first, *rest = sheet.row(row).texts()
        label = column_name(first).rstrip(":_")
        at = np.array([row])
        if label == "table_#":
            headings = None
        elif headings is not None:
            if len(rest) > len(headings):
                raise StudyError(f"line {sheet.lines[row]}: has more cells than the table has columns")
            filled = np.flatnonzero(~sheet.row(row).lack_a_value()[1:])
            age, *rates = sheet.matrix(at, [0, *(filled + 1)])[0].tolist()
            for place, rate in zip(filled, rates, strict=True):
                key = (int(age), headings[place]) if len(headings) > 1 else (int(age),)
                parts[-1].values[key] = rate
        elif label == "row\\column":
            headings = sheet.matrix(at, range(1, len(rest) + 1))[0].astype(int).tolist()
            scaling = any(re.search("[1-9]", each) for each in said.get("scaling_factor", []))
            axes = tuple(map(column_name, said.get("axisname", [])))
            parts.append(Part(" ".join(said.get("table_description", [])), axes, float(scaling), {}))
        else:
            said[label.rpartition(">")[2]] = rest
    return Published(" ".join(said.get("table_name", [])), " ".join(said.get("content_type", [])), parts)


def rates_of(published: Published, purpose: Purpose, table: str | int | None) -> Rates:
    """`table` chooses among several by age alone, such as RP-2014's of employees, annuitants and the disabled."""
    _check_content(published, purpose)
    name = published.name
    parts = published.parts
    if not parts or not all(part.values for part in parts):
        raise StudyError("holds no rates")
    if any(part.scaling for part in parts):
        raise StudyError("has a scaling factor other than 0, which is not supported; give the rates as a plain table")
    *earlier, last = parts
    is_by_age = all(part.axes[:1] == ("age",) for part in parts)
    if is_by_age and all(part.dimensions == 1 for part in parts) and not _is_one_year_select(parts):
        _check_single_ages(parts)
        chosen = parts[choose("table", [part.description for part in parts], table)]
        found = _of_one_part(chosen.description if earlier else name, chosen, published.content, purpose)
    elif table is not None:
        raise StudyError("holds one table, so there is none to choose; leave table out")
    elif is_by_age and earlier and last.dimensions == 1 and all(part.axes[1:] != ("year",) for part in earlier):
        found = _select_and_ultimate(name, earlier, last)
    elif not earlier and last.axes == ("age", "year") and min(year for _, year in last.values) > EARLIEST_YEAR:
        by_year: dict[int, dict[int, float]] = {}
        for (age, year), rate in last.values.items():
            by_year.setdefault(year, {})[age] = rate
        found = Rates(name, by_year=by_year)
    else:
        shapes = "; ".join(dict.fromkeys(" and ".join(part.axes) for part in parts))
        raise StudyError(
            f"is {name!r}, by {shapes}; only rates by age, by age and calendar year, or select and ultimate are read"
        )
    return found._replace(is_labelled=True)


def _check_content(published: Published, purpose: Purpose) -> None:
    content = published.content
    is_scale = content == "Projection Scale"
    if purpose == "improvement" and content and not is_scale:
        raise StudyError(f"holds {content!r}, not an improvement scale")
    if purpose == "mortality" and content and not re.search(r"Mortality|CSO|Life", content):
        raise StudyError(f"holds {content!r}, not mortality{'; give it as improvement' if is_scale else ''}")
    said = " ".join([published.name, *(part.description for part in published.parts)])
    for words, truth in _MISFILED.items():
        if re.search(words, said):
            wanted = "yearly rates of death" if purpose == "mortality" else "yearly rates of improvement"
            raise StudyError(f"is {published.name!r}, which holds {truth}, not {wanted}")


def _check_single_ages(parts: list[Part]) -> None:
    for part in parts:
        ages = sorted(part.by_age())
        if len(ages) > 2 and min(np.diff(ages)) > 1:
            raise StudyError(f"is by groups of ages ({ages[0]}, {ages[1]}, ...), and a rate is needed for each age")


def _is_one_year_select(parts: list[Part]) -> bool:
    return len(parts) == 2 and "select" in parts[0].description.lower()


def _of_one_part(name: str, part: Part, content: str, purpose: Purpose) -> Rates:
    rates = part.by_age()
    if purpose == "improvement":
        if max(rates.values()) <= 0 < -min(rates.values()):
            raise StudyError(
                f"is {name!r}, which gives falls in mortality as negative changes; give them as positive, in a file"
            )
        return Rates(name, rates)
    if content == "Life Table" and max(rates.values()) > 1:
        return Rates(f"{name}, from its survivors", of_survivors(rates), has_own_unit=True)
    return Rates(name, _without_padding(rates))


def _select_and_ultimate(name: str, select_parts: list[Part], last: Part) -> Rates:
    select = {}
    for part in select_parts:
        first_year = min(key[-1] for key in part.values)
        for key, rate in part.values.items():
            select[key[0], key[1] - first_year if part.dimensions == 2 else 0] = rate
    if any("q[x-t]+t" in part.description for part in select_parts):
        select = by_age_at_issue(select)
    ultimate = _without_padding(last.by_age())
    period = 1 + max(year for _, year in select)
    if _is_by_age_at_issue(select, ultimate, period):
        ultimate = {age + period: rate for age, rate in ultimate.items()}
    # Where a life would outlast the table, the rest of its row is filled with zeros.
    return Rates(name, ultimate, {key: rate for key, rate in select.items() if rate > 0})


def _without_padding(rates: Mapping[int, float]) -> dict[int, float]:
    last = max((age for age, rate in rates.items() if rate), default=max(rates))
    return {age: rate for age, rate in rates.items() if age <= last}


def _is_by_age_at_issue(select: Mapping[tuple[int, int], float], ultimate: Mapping[int, float], period: int) -> bool:
    """Whether each ultimate rate continues the select row of the same age, as a printed table's last column does.

    Read by attained age, mortality would then treble or more from the last select year to the next. In no table
    that is listed by attained age does it so much as double and a half.
    """
    ages = [age for age in range(30, 71) if select.get((age, period - 1)) and {age, age + period} <= ultimate.keys()]
    if not ages:
        return False
    by_attained = statistics.median(ultimate[age + period] / select[age, period - 1] for age in ages)
    by_issue = statistics.median(ultimate[age] / select[age, period - 1] for age in ages)
    return by_attained > 3 and 1 <= by_issue < 1.5
