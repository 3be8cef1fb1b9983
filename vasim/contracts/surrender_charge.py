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


class Layers(NamedTuple):
    """The premiums that have been paid, by their rate of charge and with the newest first. Shape (time, layer)."""

    rates: Floats
    amounts: Floats
    """The first premium's layer has no end, so it takes all that the later ones do not."""


def layers_of_premiums(
    charge: StatedCharge,
    of_the_first: ChargeSchedule,
    further: Sequence[tuple[float, float]],
    times: Floats,
    at_days_end: bool = False,
) -> Layers:
    """Of the first premium and the `further` ones, each with a time and an amount, that were paid before the `times`.

    A day's premium comes after its lapses, so it counts only `at_days_end`. With rates by year there is a layer for
    each year, and one more without a charge. Any other charge has one layer.
    """
    if not isinstance(charge, tuple):
        return Layers(np.array(of_the_first.at(times), dtype=float)[:, None], np.full((times.size, 1), np.inf))
    amounts = np.zeros((times.size, len(charge) + 1))
    for paid_at, amount in [(0.0, np.inf), *further]:
        counts_from = paid_at - SAME_DATE if at_days_end else paid_at + SAME_DATE
        (later,) = np.nonzero(times > counts_from)
        year = np.ceil(times[later] - paid_at - SAME_DATE).astype(int)
        amounts[later, np.clip(year - 1, 0, len(charge))] += amount
    return Layers(np.tile([*charge, 0.0], (times.size, 1)), amounts)


def _by_policy_year(rates: Floats, term: float) -> ChargeSchedule:
    """Policy year k runs to anniversary k inclusive; the last rate holds for good."""

    def at(time: Floats) -> Floats:
        year = np.ceil(time - 1e-12).astype(int)
        charged: Floats = rates[np.clip(year - 1, 0, rates.size - 1)]
        return charged

    anniversaries = np.flatnonzero(np.diff(rates)) + 1.0
    return ChargeSchedule(at, tuple(anniversaries[anniversaries < term]))
