"""A book of policies in force, as a study names it."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, SerializeAsAny

from vasim.contracts.base import Contract
from vasim.contracts.glwb import GLWB
from vasim.contracts.gmmb import GMDB, GMMB
from vasim.contracts.gmwb import GMWB
from vasim.core.spec import Flag, FrozenDict, Spec, one_of, one_or_more, refuse_all, suggestion
from vasim.inputs.book_columns import COLUMNS, Headers
from vasim.inputs.books import BookLayout, BookTable, read_book
from vasim.inputs.cells import DecimalMark
from vasim.inputs.dates import Day
from vasim.inputs.files import Choice, InputFile
from vasim.inputs.tables import Source
from vasim.mortality.model import Mortality

BOOK_CONTRACTS = (GMMB, GMDB, GMWB, GLWB)


def _headers(columns: Any) -> Headers:
    if not isinstance(columns, Mapping) or not columns:
        raise ValueError('must be a table of the file\'s headers, such as { account = "AV" }')
    faults = {}
    for ours, theirs in columns.items():
        is_by_fund = ours == "account" and isinstance(theirs, Mapping) and bool(theirs)
        headers = list(theirs.values()) if is_by_fund else [theirs]
        if ours not in COLUMNS:
            is_swapped = isinstance(theirs, str) and theirs in COLUMNS
            remedy = f'write ours first: {theirs} = "{ours}"' if is_swapped else suggestion(ours, COLUMNS)
            faults[str(ours)] = f"is not a column of a book; {remedy}"
        elif not all(isinstance(header, str) and header.strip() for header in headers):
            faults[ours] = f"must be a header of the file in quotes, not {theirs!r}"
        elif len(set(headers)) < len(headers):
            faults[ours] = "names a header twice"
    refuse_all(faults)
    return FrozenDict({ours: each if isinstance(each, str) else FrozenDict(each) for ours, each in columns.items()})


class Book(Spec):
    """A CSV, Excel or Parquet `file` with a policy on each row; its columns override the study's tables.

    `columns` gives the file's header for each of ours, and then the file's other columns are passed over. Columns
    of dates need the `valuation_date`. `empty` lists marks, such as "NA", that stand for an empty cell.
    The `product` column names one of `products`, or a type of contract. The `sex` column names one of
    `mortality`. Results are also given for each value of the column `group_by`.
    """

    file: InputFile
    group_by: str | None = None
    decimal: DecimalMark | None = None
    products: Annotated[
        Mapping[str, Annotated[SerializeAsAny[Contract], one_of("type", *BOOK_CONTRACTS)]], AfterValidator(FrozenDict)
    ] = Field(default_factory=FrozenDict)
    mortality: Annotated[Mapping[str, Mortality], AfterValidator(FrozenDict)] = Field(default_factory=FrozenDict)
    sheet: Choice | None = None
    columns: Annotated[Headers, PlainValidator(_headers)] | None = None
    valuation_date: Day | None = None
    day_first: Flag | None = None
    empty: Annotated[tuple[str, ...] | None, BeforeValidator(one_or_more)] = None

    def read(self) -> BookTable:
        layout = BookLayout(self.columns, self.valuation_date, self.day_first, self.group_by, self.empty or ())
        return read_book(Source(self.file, self.sheet, self.decimal), layout)
