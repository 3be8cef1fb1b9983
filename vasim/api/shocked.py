"""A study with its real behaviour shocked, which every kind of stress test starts from."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from vasim.behaviour.base import Behaviour
from vasim.behaviour.lapse import Lapse
from vasim.behaviour.mix import components, written_out
from vasim.behaviour.shocks import Shock, standard_shocks
from vasim.behaviour.static import Withdrawing
from vasim.contracts.annuity.rules import AnnuityRules
from vasim.core.arrays import Bools, Floats
from vasim.core.errors import StudyError, blaming
from vasim.core.notices import warn
from vasim.hedging.base import ModelHedge
from vasim.pricing.annuity_book.book import refusal_of_holder
from vasim.pricing.annuity_book.values import present_values
from vasim.pricing.assumptions import Assumptions
from vasim.pricing.engine import RunTasks
from vasim.pricing.engines import engine_for
from vasim.pricing.fair_fee import with_known_fees
from vasim.pricing.portfolio import value_portfolio
from vasim.simulation.case import Case
from vasim.study.model import Study
from vasim.study.resolving import resolve


class Shocked(NamedTuple):
    """By the name of each shock."""

    behaviours: dict[str, Behaviour]
    in_words: dict[str, str]


def base_behaviour(study: Study) -> str:
    def has_rate(name: str) -> bool:
        return any(isinstance(part, Lapse) for _, part in components(study.behaviours, name))

    return study.stress.behaviour or next(filter(has_rate, study.behaviours), next(iter(study.behaviours)))


def check_sweep(study: Study) -> None:
    if any(key.startswith(("behaviours", "stress")) for key in study.sweep):
        raise StudyError("sweep: a stress test cannot go with a sweep of behaviours or shocks; list them as shocks")


def shocked_behaviour(study: Study, base: str, name: str, shock: Shock, first_age: float | None = None) -> Behaviour:
    check_sweep(study)
    try:
        return shock.apply(study.behaviours, base, first_age)
    except StudyError as error:
        raise StudyError(f"stress: {name} cannot shock {base!r}: {error}") from None


def shocked_behaviours(study: Study, base: str) -> Shocked:
    """The behaviour under each shock. Of the standard ones, those that cannot be applied are left out aloud."""
    points = [case.assumptions for case in resolve(study, to_price=False)]
    annuities = study.annuities()
    has_a_life = bool(study.policyholder or (study.book and study.book.mortality))
    standard = standard_shocks(annuities, points[0].behaviours[base], has_a_life)
    shocked = Shocked({}, {})
    for name, shock in (study.stress.shocks or standard).items():
        try:
            behaviour = shocked_behaviour(study, base, name, shock, _first_age(study, points, annuities, base))
            with blaming(f"stress: {name}"):
                _check_can_be_valued(study, behaviour, points)
        except StudyError as error:
            if study.stress.shocks or str(error).startswith("sweep"):
                raise
            warn(f"{error}, so it is left out")
            continue
        label = f"{name} (shock)" if name in study.behaviours else name
        shocked.behaviours[label] = behaviour
        shocked.in_words[label] = shock.in_words()
    return shocked


def _first_age(study: Study, points: Sequence[Assumptions], annuities: list[AnnuityRules], base: str) -> float | None:
    """The youngest at which the holder can withdraw, if it is the same for every policy and every point.

    In a book of annuities it is the age at which every product allows it, if the behaviour says when they begin.
    """
    if study.has_a_book_of_annuities:
        parts = [part for _, part in points[0].behaviours[base] if isinstance(part, Withdrawing)]
        says_when = all(part.start_age is not None or part.deferral for part in parts)
        youngest = [annuity.withdrawals.youngest_age for annuity in annuities if annuity.withdrawals]
        return max(youngest) if youngest and says_when else None
    ages = set()
    for assumptions in points:
        age = assumptions.survival.younger_age
        annuity = assumptions.product.annuity
        if age is not None and annuity and annuity.withdrawals:
            age = max(age, annuity.withdrawals.youngest_age)
        ages.add(age)
    return ages.pop() if len(ages) == 1 and not study.book else None


def _check_can_be_valued(study: Study, behaviour: Behaviour, points: Sequence[Assumptions]) -> None:
    for assumptions in points:
        for _, part in components({"": behaviour}, ""):
            if not study.has_a_book_of_annuities:
                problem = assumptions.pose(part)
                if assumptions.needs_an_engine(problem):
                    engine_for(problem)
            elif reason := refusal_of_holder(part):
                raise StudyError(reason)


def with_behaviours(study: Study, base: str, shocked: Mapping[str, Behaviour]) -> Study:
    """The study with the shocked behaviours, and of its own only those that the base, fee and hedges need."""
    fee = study.contract.product().fee
    fair_under = fee.fair_under or next(iter(study.behaviours))
    needed = [base, *(hedge.assumes for hedge in study.hedges.values() if isinstance(hedge, ModelHedge))]
    fair = fee.unknown or study.book or any(key.startswith("contract") for key in study.sweep)
    kept = {name: written_out(study.behaviours, name) for name in [*needed, *([fair_under] if fair else [])]}
    changes: dict[str, Any] = {"behaviours": kept | dict(shocked), "stress": {}, "record": None}
    if key := study.contract.fee_key:
        changes[f"contract.{key}.fair_under"] = fair_under if fair else None
    return study.override(changes)


class Values(NamedTuple):
    """Of the whole contract, or the whole book, under some behaviours."""

    value: Floats
    is_lower_bound: Bools
    covariance: Floats
    """Shape (behaviour, behaviour): of the values' errors."""

    def errors_of_changes(self) -> Floats:
        """From the first behaviour to each other: var(a - b) = var(a) + var(b) - 2 cov(a, b)."""
        variances = np.diagonal(self.covariance)
        of_changes = variances[1:] + variances[0] - 2 * self.covariance[0, 1:]
        return np.asarray(np.sqrt(np.maximum(of_changes, 0.0)))


def values_under(case: Case, names: list[str], run: RunTasks) -> Values:
    portfolio = case.portfolio
    points = portfolio.points
    if book := case.annuity_book:
        places = [portfolio.behaviours.index(name) for name in names]
        sums = present_values(book, run)
        value = book.account + sums.of_total().mean[places, 0]
        return Values(value, np.zeros(len(names), dtype=bool), sums.covariance()[np.ix_(places, places)])
    known = with_known_fees(portfolio, run).only(names)
    valuation = value_portfolio(known, in_full=False, run=run)
    paid_in = points.account + known.standards[0].product.commission
    value = (paid_in + valuation.liability) @ points.weight
    return Values(value, valuation.is_lower_bound.sum(axis=1) > 0, valuation.total_covariance)
