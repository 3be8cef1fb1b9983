"""An annuity holder's choices by regression (Longstaff and Schwartz 2001), where no grid can find the best ones.

Going back in time on training paths, the gain from acting on a date is regressed on the state, and the holder acts
where the fitted gain is positive. Any such rule is one that a holder could follow. So its value on fresh paths is a
lower bound on the worst case, however good or bad the fit.

For each of a few dates of a first withdrawal, all the paths are projected with withdrawals beginning then, and the
rule for leaving is fitted. The choice of that date is then one more problem of stopping, on the same paths.
"""

import math
from typing import NamedTuple

import numpy as np

from vasim.core import least_squares
from vasim.core.arrays import Bools, Floats
from vasim.core.calendar import SAME_DATE
from vasim.core.sampling import Batch
from vasim.markets.funds import Funds
from vasim.markets.paths import MarketPaths
from vasim.pricing.monte_carlo import steps
from vasim.pricing.monte_carlo.basis import Basis, features
from vasim.pricing.problem import Problem
from vasim.projection.annuity.choices import Act, AnnuityChoices, Situation, on_date
from vasim.projection.annuity.policy import AnnuityProjection
from vasim.projection.calendar import Calendar, make_calendar

_TRAINING_BATCH = 2**41
"""Far from the batches of any price or run, so that the paths that value the rule are fresh."""
_FEWEST_PATHS = 8192
_MOST_PATHS = 65536
_PATH_STEPS = 6_000_000
_FEW_ALIVE = 0.01
"""Of holders. Once fewer are alive, what they choose no longer matters."""
_MOST_DATES_A_YEAR = 24
_DATES_IN_FULL = 120
"""After so many dates to surrender on, only every third is used."""
_YEARLY_STARTS = 15
"""After so many years a first withdrawal is tried only every fifth."""


class _Rule(NamedTuple):
    """The holder acts where basis(state) @ coefficients > 0."""

    basis: Basis
    coefficients: Floats


class RegressionChoices(AnnuityChoices):
    def __init__(self, regimes: int) -> None:
        self._regimes = regimes
        self.rules: dict[tuple[Act, float], dict[float, _Rule]] = {}
        """For each act and date, by the time of the first withdrawal; that is infinite before there is one."""

    def considers(self, act: Act, time: float) -> bool:
        return on_date(act, time) in self.rules

    def chooses(self, act: Act, situation: Situation) -> Bools | None:
        rules = self.rules.get(on_date(act, situation.date.time))
        if not rules:
            return None
        state = features(situation, self._regimes)
        began = situation.first_withdrawal.round(9)
        chosen = np.zeros(began.size, dtype=bool)
        is_open = situation.policies.in_force > 0
        if act == "surrender":  # An empty account has nothing to surrender.
            is_open &= situation.policies.account > 0
        for time, rule in rules.items():
            paths = np.flatnonzero(is_open & (began == time))
            if paths.size:
                chosen[paths] = least_squares.fitted(rule.coefficients, rule.basis(state, paths)) > 0
        return chosen


class _Occasion(NamedTuple):
    """A choice that was not taken on the training paths. Arrays have shape (path,)."""

    act: Act
    time: float
    state: dict[str, Floats]
    unit: Floats
    """alive x in force x discount x (account + guarantee). A gain is regressed as a share of this."""
    liability_if_leaving: Floats
    """From issue on."""
    is_open: Bools


class _Training(AnnuityChoices):
    """A holder who begins withdrawals at a set time and never leaves, but notes each occasion to choose."""

    def __init__(self, fit: "_Fit", first_withdrawal: float) -> None:
        self._fit = fit
        self._first_withdrawal = first_withdrawal
        self._projection: AnnuityProjection | None = None
        self.occasions: list[_Occasion] = []

    def project(self) -> Floats:
        """The liability on each path."""
        fit = self._fit
        calendar = fit.calendar._replace(terms=fit.problem.terms(self))
        self._projection = AnnuityProjection(calendar, fit.problem.product.premium, fit.problem.market, fit.batch, 1.0)
        self._projection.advance(fit.paths)
        return self._projection.cash.liability

    def considers(self, act: Act, time: float) -> bool:
        # What comes before the first withdrawal is fitted on the paths of the holder who has none.
        is_own = self._first_withdrawal == math.inf or time > self._first_withdrawal - SAME_DATE
        return is_own and on_date(act, time) in self._fit.dates

    def chooses(self, act: Act, situation: Situation) -> Bools | None:
        if act == "start" and self._first_withdrawal < math.inf:
            return np.ones(situation.first_withdrawal.size, dtype=bool)
        if self._projection:  # It has none yet when it is asked on the day of issue.
            self.occasions.append(self._occasion(act, situation, self._projection))
        return None

    def _occasion(self, act: Act, situation: Situation, projection: AnnuityProjection) -> _Occasion:
        fit = self._fit
        time = situation.date.time
        policies = situation.policies
        discount = fit.paths.discount[round(time * fit.calendar.steps_per_year)]
        weight = policies.in_force * fit.problem.survival.on(time) * discount
        unit = weight * (policies.account + projection.state.benefit_base)
        return _Occasion(
            act=act,
            time=time,
            state={name: values.astype(np.float32) for name, values in features(situation, fit.regimes).items()},
            unit=unit,
            liability_if_leaving=projection.cash.liability + weight * situation.cost_of_leaving,
            is_open=(unit > 0) & ((policies.account > 0) | (act != "surrender")),
        )


class _Fit:
    def __init__(self, problem: Problem, funds: Funds) -> None:
        per_year = steps.steps_per_year([problem.terms()], problem.market, 0, problem.method.steps_per_year)
        self.problem = problem
        self.calendar = make_calendar(problem.terms(), 0.0, per_year)
        self.regimes = problem.market.initial_law().size
        self.starts = _times_to_start(self.calendar)
        self.dates = _dates_to_leave(self.calendar) | {on_date("start", time) for time in self.starts}
        count = int(np.clip(2 ** round(math.log2(_PATH_STEPS / self.calendar.steps)), _FEWEST_PATHS, _MOST_PATHS))
        self.batch = Batch(problem.method.seed or 0, _TRAINING_BATCH, count, "antithetic", self.calendar.steps)
        self.paths: MarketPaths = funds.whole_paths(
            problem.market, self.batch, per_year, self.calendar.steps, with_states=True
        )
        self.choices = RegressionChoices(self.regimes)

    def solve(self) -> RegressionChoices:
        if_starting = {round(time, 9): self._backwards(time, {}) for time in self.starts}
        liability = self._backwards(math.inf, if_starting)
        if self.problem.decisions.surrender_at_any_moment:
            product = self.problem.product
            leaving_today = -product.kept_on_surrender(self.problem.charge.on(0.0), product.premium)
            if leaving_today > liability.mean():
                self.choices.rules[on_date("surrender", 0.0)] = {math.inf: _Rule(Basis.constant(), np.ones(1))}
        return self.choices

    def _backwards(self, first_withdrawal: float, if_starting: dict[float, Floats]) -> Floats:
        """Fit the rules of a holder with this first withdrawal, and give the liability on each path under them."""
        training = _Training(self, first_withdrawal)
        liability = training.project()
        while training.occasions:
            occasion = training.occasions.pop()
            key = on_date(occasion.act, occasion.time)
            if_acting = if_starting[key[1]] if occasion.act == "start" else occasion.liability_if_leaving
            paths = np.flatnonzero(occasion.is_open)
            basis = Basis.covering(occasion.state, paths)
            if basis is None:
                continue
            regressors = basis(occasion.state, paths)
            gain = (if_acting - liability)[paths] / occasion.unit[paths]
            coefficients = least_squares.fit(regressors, gain)
            acting = paths[least_squares.fitted(coefficients, regressors) > 0]
            if acting.size:
                liability[acting] = if_acting[acting]
                self.choices.rules.setdefault(key, {})[round(first_withdrawal, 9)] = _Rule(basis, coefficients)
        return liability


def fit_choices(problem: Problem, funds: Funds) -> RegressionChoices:
    """The rules of an annuity's holder who acts against the insurer, fitted on risk-neutral paths of their own."""
    return _Fit(problem, funds).solve()


def _matters(calendar: Calendar) -> Bools:
    return np.asarray(calendar.terms.survival.alive(calendar.times[1:]) >= _FEW_ALIVE)


def _times_to_start(calendar: Calendar) -> list[float]:
    """The first date that is allowed, the first in each band of ages, and anniversaries, which bring the credits."""
    assert calendar.timetable is not None
    schedule, occasions = calendar.timetable
    allowed = np.flatnonzero(occasions.may_start & _matters(calendar))
    times = calendar.times[1:][allowed]
    begins_a_band = np.diff(schedule.benefits.offered_rate[allowed], prepend=0.0) != 0
    years = times.round()
    is_anniversary = np.abs(times - years) < SAME_DATE
    is_tried = (years <= times[:1].sum() + _YEARLY_STARTS) | (years % 5 == 0)
    return times[begins_a_band | (is_anniversary & is_tried)].tolist()


def _dates_to_leave(calendar: Calendar) -> set[tuple[Act, float]]:
    """Leaving some out saves time, and the bound still holds."""
    assert calendar.timetable is not None
    occasions = calendar.timetable.occasions
    ends = calendar.times[1:]
    matters = _matters(calendar)
    to_surrender = ends[occasions.may_surrender & matters]
    per_year = calendar.terms.decisions.per_year or calendar.steps_per_year
    to_surrender = to_surrender[:: math.ceil(per_year / _MOST_DATES_A_YEAR)]
    if per_year >= 12:  # Those that are kept of monthly dates are the last before a quarter's fee.
        to_surrender = np.append(to_surrender[:_DATES_IN_FULL], to_surrender[_DATES_IN_FULL + 1 :: 3])
    dates = {on_date("surrender", time) for time in to_surrender.tolist()}
    return dates | {on_date("annuitise", time) for time in ends[occasions.may_annuitise & matters].tolist()}
