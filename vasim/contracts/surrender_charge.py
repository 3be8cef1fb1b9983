"""The share of the account, or of the premiums, that the insurer keeps when a policy is surrendered."""

from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple, TypeAlias

import numpy as np
from pydantic import PlainValidator, SerializeAsAny, TypeAdapter

from vasim.core.arrays import Floats
from vasim.core.calendar import SAME_DATE
from vasim.core.spec import Level, Number, Spec, decimal, one_of

_Share = Annotated[Number, decimal(0, 1)]


class ExponentialCharge(Spec):
    """A charge of 1 - exp(-rate (term - t)) (MacKay 2014, 4.3.2)."""

    type: Literal["exponential"] = "exponential"
    rate: Annotated[Number, decimal(0, 0.4)]


class CubicCharge(Spec):
    """A charge of initial (1 - t / term)^3 (MacKay 2014, 4.3.2)."""

    type: Literal["cubic"] = "cubic"
    initial: _Share


class MinimalCharge(Spec):
    """The least charge at which surrender never pays (MacKay 2014, 4.4.2).

    It is set for a fee that stops at `barrier`, by default the contract's own, and so depends on the fee rate
    and the pricing market.
    """

    type: Literal["minimal"] = "minimal"
    barrier: Level | None = None


StatedCharge: TypeAlias = float | tuple[float, ...] | ExponentialCharge | CubicCharge

_LEVEL: TypeAdapter[Any] = TypeAdapter(_Share)
_BY_YEAR: TypeAdapter[Any] = TypeAdapter(tuple[_Share, ...])
_FORMULA: TypeAdapter[Any] = TypeAdapter(
    Annotated[
        ExponentialCharge | CubicCharge | MinimalCharge,
        one_of("type", ExponentialCharge, CubicCharge, MinimalCharge),
    ]
)


def _read(charge: Any) -> Any:
    if isinstance(charge, str):
        raise ValueError('must be a number, a list by policy year, or a table such as { type = "minimal" }')
    if isinstance(charge, Mapping | Spec):
        return _FORMULA.validate_python(charge)
    if isinstance(charge, list | tuple):
        return _BY_YEAR.validate_python(charge)
    return _LEVEL.validate_python(charge)


SurrenderCharge = Annotated[StatedCharge | MinimalCharge, PlainValidator(_read), SerializeAsAny()]


class ChargeSchedule(NamedTuple):
    """A surrender charge as a function of time."""

    at: Callable[[Floats], Floats]
    """The share of what is chargeable that the insurer keeps, at each of an array of times."""
    jumps: tuple[float, ...] = ()
    """The dates before maturity just after which the charge jumps."""

    def on(self, date: float) -> float:
        return float(self.at(np.array(date)))


def schedule(charge: StatedCharge, term: float) -> ChargeSchedule:
    """The schedule of a charge that the contract states outright."""
    match charge:
        case ExponentialCharge(rate=rate):
            return ChargeSchedule(lambda time: -np.expm1(-rate * (term - time)))
        case CubicCharge(initial=initial):
            return ChargeSchedule(lambda time: initial * (1 - time / term) ** 3)
        case tuple():
            return _by_policy_year(np.array([*charge, 0.0]), term)
        case _:
            return ChargeSchedule(lambda time: np.full(np.shape(time), charge))


def with_a_clock_for_each(
    by_year: ChargeSchedule, first: float, further: Sequence[tuple[float, float]]
) -> ChargeSchedule:
    """The mean rate on the `first` premium and the `further` ones, each of which has a time and an amount.

    rate(t) = the sum of amount x by_year(t - its time) / the sum of the amounts, over those paid before t
    """

    def at(time: Floats) -> Floats:
        charged = first * by_year.at(time)
        paid = np.full(np.shape(time), first)
        for paid_at, amount in further:
            own = np.where(time > paid_at + SAME_DATE, amount, 0.0)
            charged = charged + own * by_year.at(np.round(time - paid_at, 9))
            paid = paid + own
        return np.asarray(charged / paid)

    return by_year._replace(at=at)


def _by_policy_year(rates: Floats, term: float) -> ChargeSchedule:
    """Policy year k runs to anniversary k inclusive; the last rate holds for good."""

    def at(time: Floats) -> Floats:
        year = np.ceil(time - 1e-12).astype(int)
        charged: Floats = rates[np.clip(year - 1, 0, rates.size - 1)]
        return charged

    anniversaries = np.flatnonzero(np.diff(rates)) + 1.0
    return ChargeSchedule(at, tuple(anniversaries[anniversaries < term]))
