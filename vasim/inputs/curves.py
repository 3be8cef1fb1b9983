"""A yield curve from a file: the US Treasury's, the Federal Reserve's, EIOPA's, or a table of one's own."""

import datetime
import re
from functools import lru_cache
from itertools import pairwise
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.errors import StudyError, naming
from vasim.inputs import files
from vasim.inputs.cells import Cells
from vasim.inputs.choosing import choose, listing
from vasim.inputs.dated_tables import dated_table
from vasim.inputs.dates import DateColumn, read_dates, why_no_date
from vasim.inputs.excel import sheet_names
from vasim.inputs.scenario_grids import is_long_header
from vasim.inputs.tables import Sheet, Source, Table, read_sheet
from vasim.inputs.terms import years_in_column, years_of

Kind: TypeAlias = Literal["zero", "forward", "par"]
_EIOPAS_BASIC_SHEET = "RFR_spot_no_VA"
_EIOPAS_CODE = re.compile(r"([A-Z]{2,3})_(\d\d?)_(\d\d?)_(\d{4})_", re.IGNORECASE)
_TREASURYS_HEADER = re.compile(r"[\d.,]+[ _](mo|month|yr)", re.IGNORECASE)
_FEDS_HEADER = re.compile(r"sveny(\d\d)")
_TERM_HEADER = re.compile(r"(term|maturity|tenor|year|month)s?(_.*)?")
_KIND_BY_WORD: dict[str, Kind] = {"zero": "zero", "spot": "zero", "forward": "forward", "par": "par", "swap": "par"}
_NOT_A_CURVE = (
    "is not one yield curve, with a row for each 'term' or for each 'date'. Scenarios of rates go only with "
    'model = "scenarios"'
)
_HIGHEST_DECIMAL = 0.25
"""A curve that stays below this could be in decimals, and one that does not is most likely in percent."""


class CurveLayout(NamedTuple):
    """What the user has said of the file."""

    date: datetime.date | None = None
    column: str | None = None
    values: Kind | None = None
    percent: bool | None = None
    day_first: bool | None = None


class CurveRates(NamedTuple):
    terms: tuple[float, ...]
    """Rising, in years."""
    rates: tuple[float, ...]
    """Decimals. Zero and forward rates are continuously compounded."""
    kind: Kind
    read_as: str = ""
    warnings: tuple[str, ...] = ()
    were_annual: bool = False
    """Whether the file had them annually compounded."""


def is_eiopas(source: Source) -> bool:
    return _EIOPAS_BASIC_SHEET in sheet_names(files.unpacked(source.file.content))


@lru_cache(maxsize=32)
def read_curve(source: Source, layout: CurveLayout) -> CurveRates:
    with naming(source.file.path):
        if source.sheet is None and is_eiopas(source):
            source = source._replace(sheet=_EIOPAS_BASIC_SHEET)
        sheet = read_sheet(source)
        top = sheet.top()
        if any(map(is_long_header, top)):
            raise StudyError(_NOT_A_CURVE)
        rows_of_codes = [at for at, cells in enumerate(top) if any(map(_EIOPAS_CODE.match, cells))]
        if rows_of_codes:
            found = _eiopas(sheet, rows_of_codes[0], layout, f", sheet {source.sheet!r}" if source.sheet else "")
        elif (row := _header_of_terms(top)) is not None:
            found = _with_a_row_for_each_term(sheet.table(row, top[row]), layout)
        else:
            found = _with_a_row_for_each_date(sheet, layout)
        return _checked(found._replace(warnings=(*sheet.warnings, *found.warnings)))


def _checked(curve: CurveRates) -> CurveRates:
    """In the order of the terms."""
    terms, rates = zip(*sorted(zip(curve.terms, curve.rates, strict=True)), strict=True)
    if (twice := np.flatnonzero(np.diff(terms) < 1e-9)).size:
        raise StudyError(f"has two rates for the term of {terms[twice[0]]:g} years; it must hold one curve")
    if terms[-1] > 200:
        raise StudyError(f"its longest term is {terms[-1]:g} years; if terms are months, say so in their header")
    if not -0.2 <= min(rates) <= max(rates) <= 0.5:
        raise StudyError(f"its rates would run from {min(rates):.0%} to {max(rates):.0%} a year; check percent")
    return curve._replace(terms=terms, rates=rates)


def _in_decimals(cells: Cells, percent: bool | None, is_usually_percent: bool) -> Floats:
    """A cell with a percent sign says what it is."""
    numbers = cells.numbers()
    is_bare = ~cells.are_percentages()
    if percent is None and is_bare.any():
        could_be_decimals = np.abs(numbers[is_bare]).max() < _HIGHEST_DECIMAL
        if could_be_decimals == is_usually_percent:
            looks = "decimals, though such a file is in percent" if could_be_decimals else "percent"
            raise StudyError(f"its rates look like {looks}; set percent = true or false to say which they are")
        percent = is_usually_percent
    return np.where(is_bare, numbers / 100, numbers) if percent else numbers


def _gap(line: int, term: str, cells: Cells, at: int) -> StudyError:
    return StudyError(f"line {line}: the curve has a gap at the term {term}: the rate {cells.why_no_number(at)}")


def _refuse_other_kind(layout: CurveLayout, kind: Kind) -> None:
    if layout.values not in (None, kind):
        raise StudyError(f"is read as {kind} rates, which is what such a file gives; leave values out")


def _eiopas(sheet: Sheet, code_row: int, layout: CurveLayout, where: str) -> CurveRates:
    """A column for each currency, under its name and a code with the date; annually compounded spot rates."""
    _refuse_other_kind(layout, "zero")
    codes = {at: found for at, text in enumerate(sheet.row(code_row).texts()) if (found := _EIOPAS_CODE.match(text))}
    names = sheet.block(np.array([code_row - 1]), list(codes)).texts()
    by_code = [at for at, code in codes.items() if code[1].casefold() == (layout.column or "").casefold()]
    column = by_code[0] if by_code else list(codes)[choose("column", names, layout.column)]
    day, month, year = map(int, codes[column].groups()[1:])
    date = f"{year}-{month:02}-{day:02}"
    if layout.date and str(layout.date) != date:
        raise StudyError(f"holds the curves of {date}, not of {layout.date}")

    # Rows of parameters, which have words for labels, lie above the years.
    rows = np.arange(code_row + 1, sheet.height)
    years = sheet.block(rows, [min(codes) - 1]).numbers()
    rows = rows[np.isfinite(years)]
    years = years[np.isfinite(years)]
    if not years.size or (missing := np.setdiff1d(np.arange(1, years.max()), years)).size:
        raise StudyError(f"the curve has a gap: there is no row for the term {missing[0] if years.size else 1:g}")
    cells = sheet.block(rows, [column])
    if (empty := np.flatnonzero(np.isnan(cells.numbers()))).size:
        raise _gap(sheet.lines[rows[empty[0]]], f"{years[empty[0]]:g}", cells, empty[0])
    annual = _in_decimals(cells, layout.percent, is_usually_percent=False)
    read_as = f"EIOPA's annually compounded spot rates for {names[list(codes).index(column)]} on {date}{where}"
    continuous = np.log1p(np.maximum(annual, -0.9))  # One that is absurd is refused later, so must stay a number.
    return CurveRates(tuple(years.tolist()), tuple(continuous.tolist()), "zero", read_as, were_annual=True)


def _names_terms(header: str) -> bool:
    return bool(_TERM_HEADER.fullmatch(re.sub(r"\W+", "_", header.lower())))


def _header_of_terms(top: list[list[str]]) -> int | None:
    """The row that heads a column of terms."""
    for row, (cells, below) in enumerate(pairwise(top)):
        for header, first in zip(cells, below, strict=False):
            if _names_terms(header) and 0 <= years_of(first) < 1000:
                return row
    return None


def _with_a_row_for_each_term(table: Table, layout: CurveLayout) -> CurveRates:
    if layout.date:
        raise StudyError("holds one curve, with no dates to choose from; leave date out")
    term = next(at for at, name in enumerate(table.names) if _names_terms(name))
    others = [at for at, name in enumerate(table.names) if name and at != term and table.holds_numbers(at)]
    others = [at for at in others if not table.counts_rows(at)] or others
    if not others:
        raise StudyError("has terms but no column of rates")
    column = others[choose("column", [table.headers[at] for at in others], layout.column)]
    named = {_KIND_BY_WORD[word] for word in re.findall(r"[a-z]+", table.names[column]) if word in _KIND_BY_WORD}
    kind = layout.values or (named.pop() if len(named) == 1 else None)
    if kind is None:
        raise StudyError(
            f'it is not known what {table.headers[column]!r} holds; set values = "zero", "forward" or "par"'
        )
    terms = years_in_column(table, term)
    cells = table.cells(column)
    if (empty := np.flatnonzero(np.isnan(cells.numbers()))).size:
        raise _gap(table.lines[empty[0]], table.cells(term).texts()[empty[0]], cells, empty[0])
    percent = layout.percent
    if percent is None and re.search("%|percent", table.names[column]):
        percent = True
    rates = _in_decimals(cells, percent, is_usually_percent=False)
    return CurveRates(tuple(terms.tolist()), tuple(rates.tolist()), kind, f"{kind} rates in {table.headers[column]!r}")


def _with_a_row_for_each_date(sheet: Sheet, layout: CurveLayout) -> CurveRates:
    try:
        table, date_column, *_ = dated_table(sheet, None)
    except StudyError:
        raise StudyError(_NOT_A_CURVE) from None
    if layout.column:
        raise StudyError("has a column for each term, so there is none to choose; leave column out")
    terms, kind, publisher = _columns_of_terms(table, layout)
    row, neighbours, date = _row_of_date(table, date_column, layout)

    columns = list(terms)
    cells = sheet.block(table.rows[[row]], columns)
    is_blank = cells.lack_a_value()
    if is_blank.all():
        raise StudyError(
            f"line {table.lines[row]}: has no rates on {date}, which may be a holiday; choose another date"
        )
    # A term that was not issued at the time is blank on the day before or after as well. Any other blank is a gap.
    blank_nearby = sheet.block(table.rows[neighbours], columns).lack_a_value().reshape(-1, len(columns))
    was_not_issued = is_blank & blank_nearby.any(axis=0)
    if (gaps := np.flatnonzero(np.isnan(cells.numbers()) & ~was_not_issued)).size:
        raise _gap(table.lines[row], table.headers[columns[gaps[0]]], cells, gaps[0])
    warnings: tuple[str, ...] = ()
    if is_blank.any():
        passed_over = listing([table.headers[columns[at]] for at in np.flatnonzero(is_blank)])
        warnings = (f"the curve of {date} has a gap, and is made without the terms {passed_over}",)
    given = np.flatnonzero(~is_blank)
    rates = _in_decimals(cells.take(given), layout.percent, is_usually_percent=bool(publisher))
    read_as = f"{publisher} {kind} rates of {date}, on line {table.lines[row]}".strip()
    return CurveRates(tuple(terms[columns[at]] for at in given), tuple(rates.tolist()), kind, read_as, warnings)


def _columns_of_terms(table: Table, layout: CurveLayout) -> tuple[dict[int, float], Kind, str]:
    """The term of each column that is used, what kind of rate they hold, and whose file it is if that is known."""
    feds = {at: float(found[1]) for at, name in enumerate(table.names) if (found := _FEDS_HEADER.fullmatch(name))}
    if feds:
        _refuse_other_kind(layout, "zero")
        return feds, "zero", "the Federal Reserve's"
    terms = {at: years_of(header) for at, header in enumerate(table.headers) if years_of(header) > 0}
    if not terms:
        raise StudyError("has dates but no columns headed by terms, such as 3M, 1 Yr or 10")
    if layout.values in (None, "par") and all(_TREASURYS_HEADER.fullmatch(table.headers[at]) for at in terms):
        return terms, "par", "the US Treasury's"
    if layout.values is None:
        raise StudyError('it is not known what its rates are; set values = "zero", "forward" or "par"')
    return terms, layout.values, ""


def _row_of_date(table: Table, column: int, layout: CurveLayout) -> tuple[int, list[int], str]:
    """The row of the date that is wanted, the rows of the dates next to it, and that date."""
    cells = table.cells(column)
    named = DateColumn(table.headers[column], cells, datetime.date.today().year)
    day_first = layout.day_first
    if (
        day_first is None
        and any(map(_TREASURYS_HEADER.fullmatch, table.headers))
        and cells.matching(r"^\d\d/\d\d/").all()
    ):
        # The Treasury writes the month first, which a few days at the start of one cannot show.
        day_first = bool(cells.matching(r"^(1[3-9]|[23]\d)/").any())
    (dates,) = read_dates([named], table.lines.tolist(), day_first)
    if (unread := np.flatnonzero(np.isnat(dates))).size:
        raise StudyError(f"line {table.lines[unread[0]]}: {why_no_date(cells, unread[0])}")
    span = f"from {dates.min()} to {dates.max()}"
    if layout.date is None and dates.size > 1:
        raise StudyError(f"holds curves {span}; choose one with date = {dates.max()}")
    wanted = dates[0] if layout.date is None else np.datetime64(layout.date)
    rows = np.flatnonzero(dates == wanted)
    if rows.size > 1:
        raise StudyError(f"has {wanted} on both line {table.lines[rows[0]]} and line {table.lines[rows[1]]}")
    if not rows.size:
        is_within = dates.min() < wanted < dates.max()
        hint = f"the last before it is {dates[dates < wanted].max()}" if is_within else f"its dates run {span}"
        raise StudyError(f"has no curve on {wanted}; {hint}")
    order = np.argsort(dates).tolist()
    place = order.index(rows[0])
    return int(rows[0]), [order[at] for at in (place - 1, place + 1) if 0 <= at < len(order)], str(wanted)
