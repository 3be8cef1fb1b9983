"""A book of policies in force, as a study names it."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    SerializeAsAny,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from vasim.contracts.annuity.contract import Annuity
from vasim.contracts.base import Contract
from vasim.contracts.glwb import GLWB
from vasim.contracts.gmmb import GMDB, GMMB
from vasim.contracts.gmwb import GMWB
from vasim.core.messages import faults_of
from vasim.core.spec import (
    Flag,
    FrozenDict,
    Integer,
    Spec,
    one_of,
    one_or_more,
    refuse,
    refuse_all,
    suggestion,
    with_article,
)
from vasim.inputs.book_columns import ANNUITY_COLUMNS, COLUMNS, BookLayout, Headers
from vasim.inputs.books import BookTable, read_book
from vasim.inputs.cells import DecimalMark
from vasim.inputs.dates import Day
from vasim.inputs.files import BookFile, Choice
from vasim.inputs.tables import Source, read_sheet
from vasim.mortality.model import Mortality

_COLUMNS = (*COLUMNS, *ANNUITY_COLUMNS)
BOOK_CONTRACTS = (GMMB, GMDB, GMWB, GLWB)


def _headers(columns: Any) -> Headers:
    if not isinstance(columns, Mapping) or not columns:
        raise ValueError('must be a table of the file\'s headers, such as { account = "AV" }')
    faults = {}
    for ours, theirs in columns.items():
        is_in_parts = ours in ("account", "benefit_base") and isinstance(theirs, Mapping) and bool(theirs)
        headers = list(theirs.values()) if is_in_parts else [theirs]
        if ours not in _COLUMNS:
            is_swapped = isinstance(theirs, str) and theirs in _COLUMNS
            remedy = f'write ours first: {theirs} = "{ours}"' if is_swapped else suggestion(ours, _COLUMNS)
            faults[str(ours)] = f"is not a column of a book; {remedy}"
        elif not all(isinstance(header, str) and header.strip() for header in headers):
            faults[ours] = f"must be a header of the file in quotes, not {theirs!r}"
        elif len(set(headers)) < len(headers):
            faults[ours] = "names a header twice"
    refuse_all(faults)
    return FrozenDict({ours: each if isinstance(each, str) else FrozenDict(each) for ours, each in columns.items()})


_WHOLE_CONTRACT: TypeAdapter[Contract] = TypeAdapter(Annotated[Contract, one_of("type", *BOOK_CONTRACTS, Annuity)])


def _product(product: Any) -> Contract | Mapping[str, Any]:
    """An annuity is kept as the keys that it states, so that it follows any later change to [contract]."""
    if isinstance(product, Annuity):
        return FrozenDict({key: value for key, value in product if key in product.model_fields_set})
    if isinstance(product, Mapping) and product.get("type", "annuity") == "annuity":
        return FrozenDict(product)
    return _WHOLE_CONTRACT.validate_python(product)


def _merged(own: Any, changes: Any) -> Any:
    """A table takes from one of the same type whatever it does not state. An allocation is stated whole."""
    if not (isinstance(own, Spec | Mapping) and isinstance(changes, Mapping)):
        return changes
    keys = {key: value for key, value in dict(own).items() if isinstance(own, Mapping) or key in own.model_fields_set}
    kind = getattr(own, "type", None)
    if kind and changes.get("type", kind) != kind:
        return changes
    merged = {key: value if key == "allocation" else _merged(keys.get(key), value) for key, value in changes.items()}
    return keys | merged | ({"type": kind} if kind else {})


def _annuity(own: Annuity, changes: Mapping[str, Any]) -> Annuity:
    keys = _merged(own, changes)
    riders = keys.get("riders")
    kinds = (
        [dict(rider).get("type") for rider in riders.values() if isinstance(rider, Spec | Mapping)]
        if isinstance(riders, Mapping)
        else []
    )
    if "lifetime_withdrawal" in kinds and "term" not in changes:
        keys.pop("term", None)
    return Annuity.model_validate(keys)


class Synthetic(Spec):
    """So many made-up `policies` of the study's own products and funds. The same `seed` gives the same ones."""

    policies: Annotated[Integer, Field(ge=1, le=10**9)]
    seed: Annotated[Integer, Field(ge=0)] = 0


class Book(Spec):
    """A CSV, Excel or Parquet `file` with a policy on each row; its columns override the study's tables.

    `columns` gives the file's header for each of ours, and then the file's other columns are passed over. Columns
    of dates need the `valuation_date`. `empty` lists marks, such as "NA", that stand for an empty cell.
    The `product` column names one of `products`, or a type of contract. The `sex` column names one of
    `mortality`. Results are also given for each value of the column `group_by`.

    Where the study's contract is an annuity, each product takes from it whatever it does not state, and
    `synthetic = { policies = ..., seed = ... }` may stand in for the file.
    """

    file: BookFile | None = None
    group_by: str | None = None
    decimal: DecimalMark | None = None
    products: Annotated[
        Mapping[str, Annotated[SerializeAsAny[Any], PlainValidator(_product)]], AfterValidator(FrozenDict)
    ] = Field(default_factory=FrozenDict)
    mortality: Annotated[Mapping[str, Mortality], AfterValidator(FrozenDict)] = Field(default_factory=FrozenDict)
    sheet: Choice | None = None
    columns: Annotated[Headers, PlainValidator(_headers)] | None = None
    valuation_date: Day | None = None
    day_first: Flag | None = None
    empty: Annotated[tuple[str, ...] | None, BeforeValidator(one_or_more)] = None
    synthetic: Synthetic | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.file is None and self.synthetic is None:
            refuse("file", "is required")
        if self.synthetic:
            of_a_file = ("file", "decimal", "sheet", "columns", "day_first", "empty")
            refuse_all({key: "cannot go with synthetic" for key in of_a_file if getattr(self, key) is not None})
        return self

    def contracts(self, own: Contract) -> dict[str, Contract]:
        """Each of the `products` in full, beside the study's `own` contract. In a validator, a fault is refused."""
        found: dict[str, Contract] = {}
        faults = {}
        for name, product in self.products.items():
            key = f"book.products.{name}"
            if isinstance(product, Contract) and isinstance(own, Annuity):
                faults[key] = f"is {with_article(product.type)}, which is not supported in a book of annuities"
            elif isinstance(product, Contract):
                found[name] = product
            elif not isinstance(own, Annuity):
                kinds = ", ".join(repr(kind.model_fields["type"].default) for kind in BOOK_CONTRACTS)
                faults[f"{key}.type"] = f"is required, and must be one of {kinds} unless [contract] is an annuity"
            else:
                try:
                    found[name] = _annuity(own, product)
                except ValidationError as error:
                    faults |= {f"{key}.{inner}".rstrip("."): fault for inner, fault in faults_of(error)}
        refuse_all(faults)
        return found

    @property
    def origin(self) -> str:
        return str(self.file.path) if self.file else "the synthetic book"

    def layout(self, of_annuities: bool) -> BookLayout:
        empty = self.empty or ()
        return BookLayout(self.columns, self.valuation_date, self.day_first, self.group_by, empty, of_annuities)

    def source(self) -> Source:
        assert self.file is not None
        return Source(self.file, self.sheet, self.decimal)

    def read(self) -> BookTable:
        """A book of the papers' contracts, whole."""
        return read_book(read_sheet(self.source()), self.layout(of_annuities=False))
