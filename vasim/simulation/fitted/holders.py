"""A single contract's kinds of holder, and their exposures on a batch of paths."""

from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.pricing.regression.greeks import GreeksFunction
from vasim.projection.stepping import Stepper, Timeline
from vasim.simulation.case import Case
from vasim.simulation.fitted.desk import Desk
from vasim.simulation.fitted.exposures import Exposures, History, measure, mixed
from vasim.simulation.fitted.trading import Rule
from vasim.simulation.fitted.world import World
from vasim.simulation.plan import Shares


class Holder(NamedTuple):
    timeline: Timeline
    greeks: GreeksFunction | None
    """If some hedge assumes this kind."""


class FittedPlan(NamedTuple):
    case: Case
    desk: Desk
    holders: list[Holder]
    behaviours: dict[str, Shares]
    rules: list[Rule | None]
    """For each hedge."""

    @property
    def dates_kept(self) -> list[int]:
        """Those that are recorded, and the last."""
        desk = self.desk
        return [*(range(0, desk.steps, desk.steps_to_a_period) if self.case.record else ()), desk.steps]

    def only(self, hedge: int) -> "FittedPlan":
        """With the hedge of that number alone."""
        own = slice(hedge, hedge + 1)
        desk = self.desk._replace(mandates=self.desk.mandates[own], assumes=self.desk.assumes[own])
        return self._replace(desk=desk, rules=self.rules[own])


class Liabilities:
    """Every kind of holder on one batch. What the hedges assume is kept, and of the others only the last."""

    def __init__(self, plan: FittedPlan, world: World) -> None:
        self._plan = plan
        self._world = world
        self._projected: dict[int, tuple[History, Floats]] = {}
        self._as_assumed: dict[int, Exposures] = {}

    def projected(self, holder: int) -> tuple[History, Floats]:
        """With the `CashFlows` so far, shape (flow, date that is kept, path)."""
        if holder not in self._projected:
            holders = self._plan.holders
            self._projected = {number: each for number, each in self._projected.items() if holders[number].greeks}
            self._projected[holder] = self._project(holders[holder].timeline)
        return self._projected[holder]

    def _project(self, timeline: Timeline) -> tuple[History, Floats]:
        world = self._world
        funds = timeline.fund_paths(world.paths)
        paths = world.paths._replace(growth=funds.growth, indices=(), funds=())
        stepper = Stepper(timeline, world.market, world.batch)
        stepper.begin(paths)
        amounts = np.empty((timeline.steps + 1, *stepper.amounts.shape))
        number = np.empty(world.discount.shape)
        paid = np.empty(number.shape)
        dates = self._plan.dates_kept
        cash = []
        for date in range(timeline.steps + 1):
            if date:
                stepper.advance(paths.part(date - 1, date))
            amounts[date] = stepper.amounts
            number[date] = stepper.in_force * timeline.alive[date]
            so_far = stepper.cash
            paid[date] = so_far.liability
            if date in dates:
                cash.append(np.array(so_far))
        return History(amounts, funds.shares_before, number, paid), np.stack(cash, axis=1)

    def _measured(self, holder: int, assumed: int) -> Exposures:
        greeks = self._plan.holders[assumed].greeks
        assert greeks is not None
        if holder == assumed and assumed in self._as_assumed:
            return self._as_assumed[assumed]
        found = measure(self.projected(holder)[0], greeks, self._world, self._plan.desk)
        if holder == assumed:
            return self._as_assumed.setdefault(assumed, found)
        return found.against(self._measured(assumed, assumed), self._plan.desk)

    def pairs(self, real: str, assumed: str) -> list[tuple[float, int, int]]:
        """Shares of a real kind of holder that are taken for an assumed one.

        Where a mix is the truth, each kind is known for what it is. Otherwise each is taken for the assumed mix.
        """
        real_mix, assumed_mix = (self._plan.behaviours[name] for name in (real, assumed))
        if sorted(real_mix) == sorted(assumed_mix):
            return [(share, holder, holder) for share, holder in real_mix]
        return [(share * chance, holder, taken_for) for share, holder in real_mix for chance, taken_for in assumed_mix]

    def exposures(self, real: str, assumed: str) -> Exposures:
        return mixed(
            (share, self._measured(holder, taken_for)) for share, holder, taken_for in self.pairs(real, assumed)
        )
