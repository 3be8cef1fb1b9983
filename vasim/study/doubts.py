"""Values that are allowed, but more likely a slip: an age for a number of years, or a percentage for a decimal."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from vasim.behaviour.base import Behaviour
from vasim.behaviour.lapse import Lapse
from vasim.behaviour.mix import Mix
from vasim.behaviour.static import Withdrawing
from vasim.contracts.annuity.rules import AnnuityRules
from vasim.contracts.base import Contract
from vasim.core.spec import Spec
from vasim.hedging.base import ModelHedge
from vasim.markets.economy import Economy
from vasim.mortality.improvement import Improvement
from vasim.pricing.assumptions import Assumptions
from vasim.study.describing import tables_within
from vasim.study.model import Study

_HIGH_FEE = 0.2
"""The fair fee of a short guarantee can be 10%."""
_HIGH_RATE = 0.25
_HIGH_IN_A_MARKET = dict.fromkeys(("rate", "zero", "forward", "par", "risk_premium"), _HIGH_RATE) | {
    "drift": 2 * _HIGH_RATE,
    "volatility": 1.0,
}
_HIGH_COST = 0.01
"""Futures trade for a few hundredths of a percent."""
_YOUNGEST_START = 30
_FEW_ALIVE = 0.05
_LONGEST_DEFERRAL = 50
"""Beyond this it is an age, whoever holds the policy."""


def doubts(study: Study, assumptions: Assumptions) -> Iterator[str]:
    """A warning for each."""
    annuities = study.annuities()
    in_a_mix = {name for mix in study.behaviours.values() if isinstance(mix, Mix) for name in mix.weights}
    for key, contract in study.contracts().items():
        yield from _of_contract(key, contract)
    for key, market in {"market": study.market, "pricing.market": study.pricing.market}.items():
        yield from _of_market(key, market)
    for name, behaviour in study.behaviours.items():
        for part in [each.behaviour for each in behaviour.parts] if isinstance(behaviour, Mix) else [behaviour]:
            yield from _of_behaviour(f"behaviours.{name}", part, None if study.book else assumptions)
            is_one_of_several = isinstance(behaviour, Mix) or name in in_a_mix
            yield from _of_withdrawals(f"behaviours.{name}", part, annuities, is_one_of_several)
    for name, hedge in study.hedges.items():
        if isinstance(hedge, ModelHedge) and hedge.cost >= _HIGH_COST:
            yield _as_a_percentage(f"hedges.{name}.cost", hedge.cost)
    for key, table in tables_within(study):
        if isinstance(table, Improvement) and _begins_at_issue_unawares(table, is_for_a_book=key.startswith("book")):
            yield (
                f"{key}: has no years, so mortality improves only from the day of issue; give the years from the "
                "table's own year to issue, or 0"
            )


def _as_a_percentage(key: str, value: float) -> str:
    return f"{key}: {value:g} is {value:.0%}; rates are decimals, so for {value:g}% write {value / 100:g}"


def _of_market(key: str, market: Spec | None) -> Iterator[str]:
    """It serves for a curve and for an economy's index too."""
    for name, high in _HIGH_IN_A_MARKET.items():
        value = getattr(market, name, None)
        if isinstance(value, Spec):
            yield from _of_market(f"{key}.{name}", value)
        elif (highest := np.max(value or 0)) >= high:
            yield _as_a_percentage(f"{key}.{name}", float(highest))
    for name, index in getattr(market, "indices", {}).items():
        yield from _of_market(f"{key}.indices.{name}", index)
    if isinstance(market, Economy) and market.short_rate is None:
        for name in (name for name, index in market.indices.items() if index.rate_correlation):
            yield f"{key}.indices.{name}.rate_correlation: has no effect, since the economy has no short_rate"


def _of_contract(key: str, contract: Contract) -> Iterator[str]:
    for name, rate in contract.fee_rates().items():
        if rate != "fair" and float(rate) >= _HIGH_FEE:
            yield _as_a_percentage(f"{key}.{name}", float(rate))
    charges = contract.surrender_charge
    if charges == 1 or (isinstance(charges, tuple) and 1 in charges):
        yield _as_a_percentage(f"{key}.surrender_charge", 1.0)


def _of_behaviour(key: str, behaviour: Behaviour, assumptions: Assumptions | None) -> Iterator[str]:
    """`assumptions` is None for a book, whose terms and lives differ by row."""
    term = assumptions.term if assumptions else math.inf
    if isinstance(behaviour, Withdrawing) and (deferral := behaviour.deferral):
        alive = assumptions.survival.on(deferral) if assumptions else 1.0
        if deferral >= min(term, _LONGEST_DEFERRAL) or alive < _FEW_ALIVE:
            yield (
                f"{key}.deferral: is {deferral:g} years from issue, so few holders or none ever withdraw; "
                "it is not an age"
            )
    if isinstance(behaviour, Withdrawing) and assumptions and (age := assumptions.survival.younger_age) is not None:
        ages = [part.start_age for _, part in behaviour.by_start_age() if isinstance(part.start_age, float)]
        if ages and min(ages) < _YOUNGEST_START < age:
            yield f"{key}.start_age: is {min(ages):g}; it is an age, and years from issue are a deferral"
        if ages and min(ages) - age > term:
            yield f"{key}.start_age: is reached only after the contract's end, so nobody ever withdraws"
    if isinstance(behaviour, Lapse):
        if 1 in (behaviour.rate or ()):
            yield _as_a_percentage(f"{key}.rate", 1.0)
        if behaviour.shock == 1:
            yield _as_a_percentage(f"{key}.shock", 1.0)
        if behaviour.multiplier > 20:
            yield f"{key}.multiplier: is {behaviour.multiplier:g} times the rate; for a percentage, divide it by 100"
        if (behaviour.shock_year or 0) - 1 >= min(term, 100):
            yield f"{key}.shock_year: is {behaviour.shock_year}, after the contract's end; it is a policy year"


def _of_withdrawals(
    key: str, behaviour: Behaviour, annuities: Sequence[AnnuityRules], is_one_of_several: bool
) -> Iterator[str]:
    """An experience study gives means over holders, but these keys apply to every holder."""
    if not isinstance(behaviour, Withdrawing):
        return
    has_a_rider = any(annuity.withdrawals for annuity in annuities)
    if has_a_rider and 0 < behaviour.utilisation < 1 and behaviour.full_when_empty is None:
        yield (
            f"{key}.utilisation: also lowers what the insurer pays once the account is empty, which most contracts "
            "pay in full; set full_when_empty to true or false, for a shock in the behaviour that it shocks"
        )
    stops_a_roll_up = any(base.rollup_until_withdrawal for annuity in annuities for _, base in annuity.bases)
    if behaviour.excess_rate and stops_a_roll_up and not is_one_of_several:
        yield (
            f"{key}.excess_rate: is taken by every such holder from the first withdrawal date, which ends the roll-up "
            "for them all; if only some holders take it, use a mix"
        )


def _begins_at_issue_unawares(improvement: Improvement, is_for_a_book: bool) -> bool:
    """A published scale runs from its table's year. A book can count from there to each policy's issue date."""
    counts_by_the_calendar = is_for_a_book and improvement.base_year is not None
    return improvement.is_a_table and "years" not in improvement.model_fields_set and not counts_by_the_calendar
