"""A yield curve as a study states it."""

from collections.abc import Mapping
from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BeforeValidator, Field, PlainValidator, SerializeAsAny, TypeAdapter, model_validator

from vasim.core.errors import StudyError, naming
from vasim.core.notices import warn_of
from vasim.core.spec import Flag, Number, Spec, decimal, refuse
from vasim.inputs.cells import DecimalMark
from vasim.inputs.curves import CurveLayout, CurveRates, Kind, read_curve
from vasim.inputs.dates import Day
from vasim.inputs.files import Choice, InputFile
from vasim.inputs.tables import Source
from vasim.markets import discounting
from vasim.markets.discounting import DiscountCurve

Rate = Annotated[Number, decimal(-0.2, 0.5)]
_KINDS: tuple[Kind, ...] = ("zero", "forward", "par")
_FILE_KEYS = ("date", "column", "values", "percent", "sheet", "day_first", "decimal")
_USUAL_COUPONS = 2


def _without_a_gap(rates: Any) -> Any:
    if isinstance(rates, list | tuple):
        for number, rate in enumerate(rates, 1):
            if rate is None or rate == "" or rate != rate:  # Only NaN differs from itself.
                raise ValueError(f"has a gap: entry {number} has no value; fill it in, or leave out its term too")
    return rates


_Rates: TypeAlias = Annotated[tuple[Rate, ...] | None, BeforeValidator(_without_a_gap)]
_Terms: TypeAlias = Annotated[tuple[Annotated[Number, Field(gt=0, le=200)], ...], Field(min_length=1, max_length=3000)]


class Curve(Spec):
    """Today's yield curve: `terms` in years with `zero`, `forward` or `par` rates; or a `file`, and its `date`.

    Zero and forward rates are continuously compounded, and each forward rate holds up to its term. Par yields are of
    bonds with `coupons_per_year` coupons, by default 2. Discount factors are log-linear between the terms, and the
    last forward rate holds beyond them.

    The file may be the US Treasury's par yields, the Federal Reserve's fitted curve, EIOPA's workbook with the
    currency as `column`, or a table of your own. That may need `values`, which is "zero", "forward" or "par", and
    `percent`.

    >>> Curve(terms=[1, 2], zero=[0.02, 0.03]).discounting().forwards
    (0.02, 0.04)
    """

    terms: Annotated[_Terms | None, BeforeValidator(_without_a_gap)] = None
    zero: _Rates = None
    forward: _Rates = None
    par: _Rates = None
    coupons_per_year: Literal[1, 2, 4, 12] | None = None
    file: InputFile | None = None
    date: Day | None = None
    column: str | None = None
    values: Kind | None = None
    percent: Flag | None = None
    sheet: Choice | None = None
    day_first: Flag | None = None
    decimal: DecimalMark | None = None

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        given = [key for key in (*_KINDS, "file") if getattr(self, key) is not None]
        if len(given) != 1:
            refuse(given[-1] if given else "", "a curve needs just one of zero, forward, par and file")
        if self.file is None:
            self._check_lists(given[0])
        elif self.terms is not None:
            refuse("terms", "cannot go with a file, which has its own")
        rates = self.rates()
        if self.coupons_per_year and rates.kind != "par":
            refuse("coupons_per_year", f"applies only to par yields, and these are {rates.kind} rates")
        if self.file:
            warn_of(self.file.path, rates.warnings)
        self.discounting()
        return self

    def _check_lists(self, kind: str) -> None:
        for key in _FILE_KEYS:
            if getattr(self, key) is not None:
                refuse(key, "applies only to a curve from a file")
        if self.terms is None:
            refuse("terms", f"is required: the years of each of the {kind} rates")
        if (count := len(getattr(self, kind))) != len(self.terms):
            refuse(kind, f"has {count} rates for {len(self.terms)} terms, which leaves a gap; give one for each")
        for earlier, later in pairwise(self.terms):
            if later <= earlier:
                refuse("terms", f"must rise, but {later:g} follows {earlier:g}")

    def rates(self) -> CurveRates:
        """As they were given, in decimals."""
        if self.file is not None:
            layout = CurveLayout(self.date, self.column, self.values, self.percent, self.day_first)
            return read_curve(Source(self.file, self.sheet, self.decimal), layout)
        assert self.terms is not None
        kind = next(kind for kind in _KINDS if getattr(self, kind) is not None)
        return CurveRates(self.terms, getattr(self, kind), kind)

    def discounting(self) -> DiscountCurve:
        return _discounting(self)


@lru_cache(maxsize=256)
def _discounting(curve: Curve) -> DiscountCurve:
    terms, rates, kind, *_ = curve.rates()
    if kind == "par":
        return discounting.from_par_yields(terms, rates, curve.coupons_per_year or _USUAL_COUPONS)
    if kind == "zero":
        return discounting.from_zero_rates(terms, rates)
    return discounting.from_forward_rates(terms, rates)


_NUMBER: TypeAdapter[float] = TypeAdapter(Rate)


def number_or_curve(rate: Any) -> float | Curve:
    if isinstance(rate, Curve | Mapping):
        return Curve.model_validate(rate)
    if isinstance(rate, list | tuple):
        raise ValueError("must be one number, or a curve such as { terms = [1, 10], zero = [0.03, 0.04] }")
    return _NUMBER.validate_python(rate)


RateOrCurve = Annotated[SerializeAsAny[float | Curve], PlainValidator(number_or_curve)]


def discounting_of(rate: float | Curve) -> DiscountCurve:
    return rate.discounting() if isinstance(rate, Curve) else discounting.flat(rate)


def constant(rate: float | Curve) -> float:
    """For what takes one rate. A caller with a curve first asks the market for itself `over` some time."""
    if isinstance(rate, Curve):
        with naming("rate"):
            raise StudyError("this needs one number, not a curve")
    return rate
