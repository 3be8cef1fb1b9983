"""Tables of quoted volatilities: of options on an index, and of swaptions."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from vasim.core.arrays import Floats, Ints
from vasim.core.errors import StudyError, naming
from vasim.inputs.cells import Cells
from vasim.inputs.choosing import choose
from vasim.inputs.tables import Sheet, Source, Table, read_sheet
from vasim.inputs.terms import unit_in, years_in_column, years_of

Convention: TypeAlias = Literal["normal", "lognormal"]
_EXPIRY = ("expiry", "expiration", "term", "maturity", "years", "months", "time", "t")
_STRIKE = ("strike", "moneyness", "k")
_TENOR = ("tenor", "swap", "length")
_VOLATILITY = ("volatility", "vol", "iv", "impliedvolatility", "impliedvol")
_LONGEST = 100


class OptionQuotes(NamedTuple):
    """Each array has shape (quote,)."""

    terms: Floats
    strikes: Floats
    """As multiples of the index today."""
    volatilities: Floats
    notes: tuple[str, ...]


class SwaptionQuotes(NamedTuple):
    """Each array has shape (quote,)."""

    expiries: Floats
    tenors: Floats
    strikes: Floats | None
    """Without them, all are at the money."""
    volatilities: Floats
    convention: Convention
    notes: tuple[str, ...]


class _Quotes(NamedTuple):
    """A table in either layout, with an entry for each volatility."""

    expiries: Floats
    others: Cells
    """The strikes or the tenors."""
    other_header: str
    volatilities: Cells
    words: str
    """What the file says of its volatilities, in lower case."""
    lines: Ints
    table: Table | None
    """In the long layout."""
    notes: tuple[str, ...]


def read_option_quotes(source: Source, column: str | None, spot: float | None) -> OptionQuotes:
    with naming(source.file.path):
        found = _read(source, column, _EXPIRY + _TENOR, _STRIKE)
        strikes = _numbers(found.others, found.lines, "strike")
        if spot is None and found.table and "spot" in found.table.names:
            strikes = strikes / _numbers(found.table.cells(found.table.column("spot")), found.table.lines, "spot")
        elif spot is not None:
            strikes = np.where(found.others.are_percentages(), strikes, strikes / spot)
        if not 0.05 <= strikes.min() <= strikes.max() <= 10:
            raise StudyError(
                f"its strikes would be from {strikes.min():g} to {strikes.max():g} times the index; give the level of "
                "the index as spot (--spot), or 100 if they are in percent"
            )
        volatilities, unit = _in_decimals(found, {"decimals": 1, "percent": 100}, highest=2.0)
    return OptionQuotes(found.expiries, strikes, volatilities, (f"volatilities are read as {unit}", *found.notes))


def read_swaption_quotes(source: Source, column: str | None, convention: Convention | None) -> SwaptionQuotes:
    with naming(source.file.path):
        found = _read(source, column, (*_EXPIRY, "option"), _TENOR)
        tenors = np.array([years_of(text, unit_in(found.other_header)) for text in found.others.texts()])
        if (bad := np.flatnonzero(~((tenors > 0) & (tenors <= _LONGEST)))).size:
            raise StudyError(f"line {found.lines[bad[0]]}: {found.others.texts()[bad[0]]!r} is not a tenor such as 10Y")
        convention = convention or _convention_of(found)
        if convention == "normal":
            volatilities, unit = _in_decimals(found, {"decimals": 1, "percent": 100, "basis points": 10_000}, 0.03)
        else:
            volatilities, unit = _in_decimals(found, {"decimals": 1, "percent": 100}, highest=2.0)
        strikes = None
        if found.table and (column_of_strikes := _first_with(found.table.headers, ("strike",))) is not None:
            strikes = found.table.matrix([column_of_strikes])[:, 0]
            if np.abs(strikes).max() > 0.25:
                raise StudyError("its strikes must be rates, as decimals or with a percent sign")
    notes = (f"volatilities are read as {convention}, in {unit}", *found.notes)
    return SwaptionQuotes(found.expiries, tenors, strikes, volatilities, convention, notes)


def _convention_of(found: _Quotes) -> Convention:
    words = set(re.findall("[a-z]+", found.words))
    if words & {"black", "lognormal", "log"}:
        return "lognormal"
    if words & {"normal", "bachelier", "bp", "bps"} or np.nanmax(found.volatilities.numbers(), initial=0) < 0.03:
        return "normal"
    raise StudyError('it does not say what kind its volatilities are; set quotes = "normal" or "lognormal" (--quotes)')


def _in_decimals(found: _Quotes, units: dict[str, int], highest: float) -> tuple[Floats, str]:
    """The first of the `units` in which the median is a volatility that a market can have."""
    numbers = _numbers(found.volatilities, found.lines, "volatility")
    is_bare = ~found.volatilities.are_percentages()
    for unit, size in units.items():
        volatilities = np.where(is_bare, numbers / size, numbers)
        median = np.median(volatilities)
        if median < highest:
            if (odd := np.flatnonzero((volatilities > 20 * median) | (volatilities < median / 20))).size:
                text = found.volatilities.texts()[odd[0]]
                raise StudyError(
                    f"line {found.lines[odd[0]]}: the volatility {text!r} is not in {unit} like the others"
                )
            return volatilities, unit if is_bare.any() else "percent"
    raise StudyError(f"its volatilities are too high to be in {' or '.join(units)}")


def _numbers(cells: Cells, lines: Ints, what: str) -> Floats:
    numbers = cells.numbers()
    if (bad := np.flatnonzero(~(numbers > 0))).size:
        fault = cells.why_no_number(bad[0]) if np.isnan(numbers[bad[0]]) else "must be above 0"
        raise StudyError(f"line {lines[bad[0]]}: the {what} {fault}")
    return numbers


def _has_word(header: str, words: Sequence[str]) -> bool:
    return not set(re.findall("[a-z]+", header.lower())).isdisjoint(words)


def _first_with(headers: Sequence[str], words: Sequence[str], other_than: int | None = None) -> int | None:
    """The column whose header has the earliest of the `words`."""
    found = (
        at for word in words for at, header in enumerate(headers) if at != other_than and _has_word(header, [word])
    )
    return next(found, None)


def _read(source: Source, column: str | None, expiry_words: Sequence[str], other_words: Sequence[str]) -> _Quotes:
    sheet = read_sheet(source)
    top = sheet.top()
    for row, headers in enumerate(top):
        title = " ".join(cell for cells in top[:row] for cell in cells)
        other = _first_with(headers, other_words)
        expiry = _first_with(headers, expiry_words, other_than=other)
        if other is not None and expiry is not None and len(headers) > 2:
            found = _long(sheet.table(row, headers), expiry, other, column, title)
        elif 2 <= len(_quoted_columns(headers)) < len(headers):
            found = _grid(sheet, row, other if expiry is None else expiry, other_words, title)
        else:
            continue
        if found.expiries.max() > _LONGEST:
            raise StudyError(f"its longest expiry would be {found.expiries.max():g} years; label them as 30D, 6M or 5Y")
        return found._replace(notes=(*sheet.warnings, *found.notes))
    raise StudyError(
        f"needs the columns expiry, {other_words[0]} and volatility; or a row for each expiry and a column for each "
        f"{other_words[0]}"
    )


def _long(table: Table, expiry: int, other: int, column: str | None, title: str) -> _Quotes:
    if not table.rows.size:
        raise StudyError("has a header but no quotes")
    candidates = [at for at, header in enumerate(table.headers) if _has_word(header, _VOLATILITY)]
    if column is not None:
        candidates = [table.column(column)]
    if not candidates:
        raise StudyError("has no column named 'volatility'; name the one that holds them as column (--column)")
    at = candidates[choose("column", [table.headers[each] for each in candidates], None)]
    words = f"{title} {table.headers[at]}".lower()
    expiries = years_in_column(table, expiry)
    return _Quotes(expiries, table.cells(other), table.headers[other], table.cells(at), words, table.lines, table, ())


def _quoted_columns(headers: Sequence[str]) -> list[int]:
    """Those headed by a strike or a length of time."""
    return [at for at, header in enumerate(headers) if years_of(header.removesuffix("%").strip()) > 0]


def _grid(sheet: Sheet, header: int, corner: int | None, other_words: Sequence[str], title: str) -> _Quotes:
    """Rows are expiries, unless the corner names the other first. A cell without a quote is passed over."""
    headers = sheet.row(header).texts()
    table = sheet.table(header, headers)
    if not table.rows.size:
        raise StudyError("has a header but no quotes")
    columns = np.array(_quoted_columns(headers))
    not_quoted = [at for at in range(len(headers)) if at not in columns]
    corner = not_quoted[0] if corner is None else corner
    cells = sheet.block(table.rows, columns)
    quoted = np.flatnonzero(~cells.lack_a_value())
    if not quoted.size:
        raise StudyError("has a header but no quotes")
    rows, places = np.divmod(quoted, columns.size)
    of_rows = table.cells(corner).take(rows)
    of_columns = sheet.row(header).take(columns[places])
    row_word = re.split(r"[/\\]", headers[corner])[0]
    only_columns_are_times = of_columns.matching("[a-z]").all() and not of_rows.matching("[a-z]").any()
    if _has_word(row_word, other_words) or (other_words is _STRIKE and only_columns_are_times):
        expiries, others, unit = of_columns, of_rows, 1.0
    else:
        expiries, others, unit = of_rows, of_columns, unit_in(row_word)
    years = np.array([years_of(text, unit) for text in expiries.texts()])
    lines = table.lines[rows]
    if (bad := np.flatnonzero(~(years > 0))).size:
        raise StudyError(f"line {lines[bad[0]]}: {expiries.texts()[bad[0]]!r} is not an expiry such as 0.5, 6M or 10Y")
    notes = [f"each {'row' if expiries is of_rows else 'column'} is read as an expiry"]
    notes += [f"the column {headers[at]!r} is passed over" for at in not_quoted if at != corner]
    if blank := len(cells.text) - quoted.size:
        notes.append(f"{blank} cells without a quote are passed over")
    return _Quotes(
        years, others, "", cells.take(quoted), f"{title} {headers[corner]}".lower(), lines, None, tuple(notes)
    )
