"""What the functions share that look at one contract closely."""

import numpy as np
from numpy.typing import ArrayLike

from vasim.contracts.state import State
from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.spec import suggestion
from vasim.pricing.assumptions import Assumptions
from vasim.pricing.fair_fee import with_known_fee
from vasim.pricing.problem import Problem
from vasim.simulation.case import Case
from vasim.study.model import Study
from vasim.study.resolving import resolve

_MOST_MONEY = 1e18


def single_case(study: Study) -> Case:
    """The one case of a study that must have no book and no sweep, with its fee solved for."""
    if study.book:
        raise StudyError("book: this is for a single contract; leave [book] out of the study")
    if study.sweep:
        raise StudyError(f"sweep: this is for one study; fix {', '.join(study.sweep)} with --set or Study.override")
    (case,) = resolve(study)
    return case.with_assumptions(with_known_fee(case.assumptions))


def with_fee_solved(study: Study) -> Study:
    """Such a study with its fair fee as a number, so that many calls need not each solve for it."""
    fee = single_case(study).assumptions.product.fee
    return study.model_copy(update={"contract": study.contract.with_known_fee(fee)})


def unmixed_problem(assumptions: Assumptions, behaviour: str) -> Problem:
    if behaviour not in assumptions.behaviours:
        raise StudyError(f"{behaviour!r} is not in [behaviours]; {suggestion(behaviour, assumptions.behaviours)}")
    (_, problem), *others = assumptions.problems(behaviour)
    if others:
        raise StudyError(
            f"behaviours.{behaviour}: a mix, or a distribution of start ages, has no single policy; "
            "ask for its parts one by one"
        )
    return problem


def checked_times(times: ArrayLike | None, term: float) -> Floats:
    """By default every month."""
    dates = np.arange(term * 12 - 1e-6) / 12 if times is None else np.array(times, dtype=float, ndmin=1)
    if dates.ndim > 1 or not (dates.size and dates[0] >= 0 and (np.diff(dates, append=term) > 1e-8).all()):
        raise StudyError(f"times must rise from 0 or later to before the term, {term:g}")
    return dates


def checked_state(problem: Problem, **given: ArrayLike | None) -> State:
    """A new policy's state with the `given` parts changed, if the product lets them change."""
    product = problem.product
    can_change = {"account"}
    if product.dated_withdrawals:
        can_change.add("benefit_base")
    if product.dated_withdrawals and product.death:
        can_change.add("death_benefit")
    state = product.initial_state()
    for name, value in given.items():
        if value is None:
            continue
        if name not in can_change:
            raise StudyError(f"{name} is not part of the state of this {product.name}")
        amounts = np.asarray(value, dtype=float)
        if not (amounts.size and ((amounts >= 0) & (amounts <= _MOST_MONEY)).all()):
            raise StudyError(f"{name} must be from 0 to {_MOST_MONEY:g}")
        state = state._replace(**{name: amounts})  # type: ignore[arg-type]
    return state
