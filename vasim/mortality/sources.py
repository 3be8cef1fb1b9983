"""What mortality and its improvement have in common: both may be a table, of the SOA or in a file."""

from typing import Annotated, Literal

from pydantic import BeforeValidator

from vasim.core.errors import StudyError
from vasim.core.spec import Integer, Spec, refuse
from vasim.inputs.cells import DecimalMark
from vasim.inputs.files import Choice, InputFile
from vasim.inputs.life_tables import read_rates
from vasim.inputs.rates import Rates
from vasim.inputs.soa import Purpose, soa_file
from vasim.inputs.tables import Source


def _not_a_name(table: object) -> object:
    if isinstance(table, str):
        raise ValueError(f"must be a whole number, the table's identity at mort.soa.org such as 2581, not {table!r}")
    return table


class RateTable(Spec):
    """Rates from the SOA table `soa`, or from a `file`; `per` is what a plain table's rates are quoted per.

    `table` chooses among several tables in either, by words of its name or by its number.
    """

    soa: Annotated[Integer, BeforeValidator(_not_a_name)] | None = None
    file: InputFile | None = None
    column: str | None = None
    per: Literal[1, 100, 1000, 100_000] = 1
    decimal: DecimalMark | None = None
    sheet: Choice | None = None
    table: Choice | None = None

    def _one_source(self, *others: str) -> None:
        given = [key for key in ("soa", "file", *others) if getattr(self, key) is not None]
        if len(given) != 1:
            refuse("", f"give exactly one of {', '.join(('soa', 'file', *others))}")
        for key, absent in (("column", None), ("per", 1), ("decimal", None), ("sheet", None)):
            if getattr(self, key) != absent and self.file is None:
                refuse(key, "applies only to a file" + ("; use table" if key == "column" and self.soa else ""))
        if self.table is not None and not self.is_a_table:
            refuse("table", "applies only to a file or an SOA table")

    @property
    def is_a_table(self) -> bool:
        return self.soa is not None or self.file is not None

    @property
    def origin(self) -> str:
        return str(self.file.path) if self.file else f"SOA table {self.soa}"

    def _rates(self, purpose: Purpose) -> Rates:
        source = Source(self.file or soa_file(self.soa or 0), self.sheet, self.decimal)
        rates = read_rates(source, purpose, self.table, self.column)
        if rates.has_own_unit and self.per > 1:
            raise StudyError("has percent signs or survivors, which are understood; leave per out")
        return rates


def check_ages(ages: set[int]) -> None:
    if not ages:
        raise StudyError("holds no rates")
    if missing := set(range(min(ages), max(ages))) - ages:
        raise StudyError(f"has no rate for age {min(missing)}")
