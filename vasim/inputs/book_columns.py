"""Which of a file's columns is which of a book's."""

import datetime
import difflib
from collections.abc import Collection, Mapping
from typing import NamedTuple, TypeAlias

from vasim.core.errors import StudyError
from vasim.inputs.choosing import listing
from vasim.inputs.tables import Sheet, Table, column_name

AMOUNTS = ("premium", "account", "benefit_base", "death_benefit", "balance")
NUMBERS = ("age", "term", "fee", "duration", "count", *AMOUNTS)
DATES = {"issue_date": "duration", "birth_date": "age", "maturity_date": "term"}
"""Each with the number that it gives."""
COLUMNS = ("policy", "product", "sex", *NUMBERS, *DATES)
ANNUITY_NUMBERS = ("withdrawal_rate", "chargeable_premiums", "joint_age")
ANNUITY_COLUMNS = (*ANNUITY_NUMBERS, "joint_sex", "joint_birth_date")
"""Only a book of annuities has these, and a benefit base for each rider."""
RIDERS_BASE = "benefit_base."
_OTHER_NAMES = {"policy_id": "policy", "policy_number": "policy", "id": "policy"}
_FUND = "account."
Headers: TypeAlias = Mapping[str, str | Mapping[str, str]]
"""The file's header for each of our columns. The account may have one for each fund, and the base for each rider."""


class BookLayout(NamedTuple):
    """What the user has said of the file."""

    headers: Headers | None
    valuation_date: datetime.date | None
    day_first: bool | None
    group_by: str | None
    empty: Collection[str]
    """Marks, such as NA, that stand for an empty cell."""
    of_annuities: bool = False

    @property
    def columns(self) -> tuple[str, ...]:
        return (*COLUMNS, *ANNUITY_COLUMNS) if self.of_annuities else COLUMNS


class Found(NamedTuple):
    table: Table
    places: dict[str, list[int]]
    """For each of our columns that the file has. Only the account can be in several."""
    warnings: list[str]
    funds: list[str]
    """What those are called, if the account is by fund."""


def find_columns(sheet: Sheet, layout: BookLayout) -> Found:
    found = _by_our_names(sheet, layout) if layout.headers is None else _as_mapped(sheet, layout.headers, layout)
    if layout.group_by is not None:
        found.places["group"] = found.places.get(column_name(layout.group_by)) or [found.table.column(layout.group_by)]
    return found


def _as_mapped(sheet: Sheet, headers: Headers, layout: BookLayout) -> Found:
    theirs: dict[str, list[str]] = {}
    for ours, given in headers.items():
        if isinstance(given, str) or ours == "account":
            theirs[ours] = [given] if isinstance(given, str) else list(given.values())
        else:
            theirs |= {RIDERS_BASE + column_name(rider): [header] for rider, header in given.items()}
    table = sheet.under_header([column_name(header) for each in theirs.values() for header in each])
    places: dict[str, list[int]] = {ours: [] for ours in theirs}
    faults = []
    for ours, each in theirs.items():
        if ours not in COLUMNS and not layout.of_annuities:
            faults.append(f"columns.{ours}: is supported only in a book of annuities")
        for header in each:
            try:
                places[ours].append(table.column(header))
            except StudyError as error:
                faults.append(f"columns.{ours}: the file {error}")
    if faults:
        raise StudyError("\n".join(faults))
    used = {at for each in places.values() for at in each}
    forgotten = [
        name for at, name in enumerate(table.names) if name in layout.columns and name not in places and at not in used
    ]
    warning = f"[book.columns] leaves out {listing(forgotten)}, which is passed over though vasim knows such a column"
    by_fund = headers.get("account", "")
    return Found(table, places, [warning] if forgotten else [], [] if isinstance(by_fund, str) else list(by_fund))


def _by_our_names(sheet: Sheet, layout: BookLayout) -> Found:
    has_valuation_date = layout.valuation_date is not None
    try:
        table = sheet.under_header([*layout.columns, *_OTHER_NAMES])
    except StudyError:
        raise StudyError(
            "has no header row with a column such as 'policy', 'premium' or 'account'; "
            'name its own headers in [book.columns], as in account = "AV"'
        ) from None
    known = [*layout.columns, *(name for name in table.names if name.startswith(RIDERS_BASE) and layout.of_annuities)]
    places = {name: [table.column(name)] for name in known if name in table.names}
    for name, ours in _OTHER_NAMES.items():
        if name in table.names:
            places.setdefault(ours, [table.column(name)])
    funds = [name for name in table.names if name.startswith(_FUND)]
    if "account" in places and not layout.of_annuities:
        funds = []
    if funds:
        places["account"] = [table.column(name) for name in funds]
    # A "balance" is too often the account to be taken for a rider's, unless the user says so or it has its own.
    if not (layout.of_annuities and "account" in places):
        places.pop("balance", None)
    for date, number in DATES.items():
        if number in places and not has_valuation_date:
            places.pop(date, None)
    used = {at for each in places.values() for at in each}
    unused = [name for at, name in enumerate(table.names) if name and at not in used]
    unused = [name for name in unused if name != column_name(layout.group_by or "")]
    missing = [name for name in ("product", *NUMBERS) if name not in places and name != "balance"]
    if has_valuation_date:
        missing += [date for date in DATES if date not in places]
    if layout.of_annuities:
        missing += [name for name in ANNUITY_COLUMNS if name not in places]
    for name in unused:
        _check_is_not_misspelt(name, missing)
    warnings = [f"these columns have no effect: {', '.join(unused)}"] if unused else []
    return Found(table, places, warnings, [name.removeprefix(_FUND) for name in funds])


def _check_is_not_misspelt(name: str, missing: list[str]) -> None:
    longer = [known for known in missing if known in name.split("_") or name.startswith(known + "_")]
    if near := difflib.get_close_matches(name, missing, n=1, cutoff=0.8) or longer:
        raise StudyError(
            f"the column {name!r} would be ignored; did you mean {near[0]!r}? "
            "Rename or remove it, or say which columns to use in [book.columns]"
        )
