"""Which of a file's columns is which of a book's."""

import difflib
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

from vasim.core.errors import StudyError
from vasim.inputs.choosing import listing
from vasim.inputs.tables import Sheet, Table, column_name

AMOUNTS = ("premium", "account", "benefit_base", "death_benefit", "balance")
NUMBERS = ("age", "term", "fee", "duration", "count", *AMOUNTS)
DATES = {"issue_date": "duration", "birth_date": "age", "maturity_date": "term"}
"""Each with the number that it gives."""
COLUMNS = ("policy", "product", "sex", *NUMBERS, *DATES)
_OTHER_NAMES = {"policy_id": "policy", "policy_number": "policy", "id": "policy"}
_FUND = "account."
Headers: TypeAlias = Mapping[str, str | Mapping[str, str]]
"""The file's header for each of our columns. For the account it may be one for each fund."""


class Found(NamedTuple):
    table: Table
    places: dict[str, list[int]]
    """For each of our columns that the file has. Only the account can be in several."""
    warnings: list[str]


def find_columns(sheet: Sheet, headers: Headers | None, has_valuation_date: bool, group_by: str | None) -> Found:
    found = _by_our_names(sheet, has_valuation_date, group_by) if headers is None else _as_mapped(sheet, headers)
    if group_by is not None:
        found.places["group"] = found.places.get(column_name(group_by)) or [found.table.column(group_by)]
    return found


def _as_mapped(sheet: Sheet, headers: Headers) -> Found:
    theirs = {ours: [each] if isinstance(each, str) else list(each.values()) for ours, each in headers.items()}
    table = sheet.under_header([column_name(header) for each in theirs.values() for header in each])
    places: dict[str, list[int]] = {ours: [] for ours in theirs}
    faults = []
    for ours, each in theirs.items():
        for header in each:
            try:
                places[ours].append(table.column(header))
            except StudyError as error:
                faults.append(f"columns.{ours}: the file {error}")
    if faults:
        raise StudyError("\n".join(faults))
    used = {at for each in places.values() for at in each}
    forgotten = [
        name for at, name in enumerate(table.names) if name in COLUMNS and name not in places and at not in used
    ]
    warning = f"[book.columns] leaves out {listing(forgotten)}, which is passed over though vasim knows such a column"
    return Found(table, places, [warning] if forgotten else [])


def _by_our_names(sheet: Sheet, has_valuation_date: bool, group_by: str | None) -> Found:
    try:
        table = sheet.under_header([*COLUMNS, *_OTHER_NAMES])
    except StudyError:
        raise StudyError(
            "has no header row with a column such as 'policy', 'premium' or 'account'; "
            'name its own headers in [book.columns], as in account = "AV"'
        ) from None
    places = {name: [table.column(name)] for name in COLUMNS if name in table.names}
    for name, ours in _OTHER_NAMES.items():
        if name in table.names:
            places.setdefault(ours, [table.column(name)])
    if funds := [at for at, name in enumerate(table.names) if name.startswith(_FUND)]:
        places.setdefault("account", funds)
    # A "balance" is too often the account to be taken for a rider's unless the user says so.
    places.pop("balance", None)
    for date, number in DATES.items():
        if number in places and not has_valuation_date:
            places.pop(date, None)
    used = {at for each in places.values() for at in each}
    unused = [name for at, name in enumerate(table.names) if name and at not in used]
    unused = [name for name in unused if name != column_name(group_by or "")]
    missing = [name for name in ("product", *NUMBERS) if name not in places and name != "balance"]
    if has_valuation_date:
        missing += [date for date in DATES if date not in places]
    for name in unused:
        _check_is_not_misspelt(name, missing)
    return Found(table, places, [f"these columns have no effect: {', '.join(unused)}"] if unused else [])


def _check_is_not_misspelt(name: str, missing: list[str]) -> None:
    longer = [known for known in missing if known in name.split("_") or name.startswith(known + "_")]
    if near := difflib.get_close_matches(name, missing, n=1, cutoff=0.8) or longer:
        raise StudyError(
            f"the column {name!r} would be ignored; did you mean {near[0]!r}? "
            "Rename or remove it, or say which columns to use in [book.columns]"
        )
