"""The liability side of a run: one model point under every behaviour, and what each hedge sees of it."""

from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats, aligned
from vasim.core.lookup import RUN
from vasim.core.sampling import Batch
from vasim.hedging.base import Strategy
from vasim.markets.base import Market
from vasim.markets.paths import STEPS_AT_ONCE, MarketPaths
from vasim.projection.calendar import Calendar
from vasim.projection.cash_flows import CashFlows
from vasim.projection.model_points import ModelPoint
from vasim.projection.policy import PolicyView, Projection
from vasim.projection.starting import start_projection
from vasim.simulation.plan import HedgePlan, Plan, Shares


class Scratch:
    """Memory that is used again for each part of the paths, and each policy, so that it stays in the cache."""

    def __init__(self, paths: int) -> None:
        self._paths = paths
        self._blocks: dict[Hashable, Floats] = {}
        self.cells = aligned(RUN).view(np.uint64)
        """Memory for `look_up_run`."""

    def block(self, key: Hashable, count: int, steps: int) -> Floats:
        """Shape (count, steps, path)."""
        if (key, count) not in self._blocks:
            self._blocks[key, count] = aligned(count * STEPS_AT_ONCE * self._paths)
        return self._blocks[key, count][: count * steps * self._paths].reshape(count, steps, self._paths)


class ExposuresInForce(NamedTuple):
    """Of all the policies in force, as a product that need not be multiplied out."""

    of_one: Floats
    """Shape (exposure, step, path)."""
    number: Floats
    """Shape (step or 1, path)."""
    memory: Floats
    """For the product."""

    def total(self) -> Floats:
        if len(self.number) == 1 and (self.number == 1).all():
            return self.of_one
        return np.multiply(self.of_one, self.number, out=self.memory)


class Liabilities:
    """A projection for each kind of holder in a plan, all on the same paths."""

    def __init__(
        self, plan: Plan, calendars: list[Calendar], point: ModelPoint, market: Market, batch: Batch, scratch: Scratch
    ) -> None:
        self._plan = plan
        self._scratch = scratch
        self.projections = [start_projection(calendar, point, market, batch, point.weight) for calendar in calendars]
        self.steps = calendars[0].steps
        self._hedges = {column: hedge for column, hedge in enumerate(plan.hedges) if hedge}
        # Without a mix one kind of holder is finished with before the next begins, and all can share their memory.
        self._has_mixes = any(len(shares) > 1 for shares in plan.behaviours)
        self._rows_by_holder = sorted(range(len(plan.behaviours)), key=lambda row: plan.behaviours[row][0][1])
        # Where no base moves, every holder has the same account, and so each policy the same exposures.
        self._share_exposures = calendars[0].terms.product.has_fixed_guarantees
        self._views: dict[int, PolicyView] = {}
        self._measured: dict[int, Floats] = {}

    def advance(self, paths: MarketPaths) -> Iterator[tuple[int, int, ExposuresInForce]]:
        """Take the steps of `paths`. Gives each behaviour's row, each hedge's column, and the exposures there.

        Those last only until the next are asked for.
        """
        self._views.clear()
        self._measured.clear()
        if self._hedges:
            for row in self._rows_by_holder:
                for column, hedge in self._hedges.items():
                    yield row, column, self._exposures_of_cell(self._plan.behaviours[row], hedge, paths)
        else:
            for projection in self.projections:
                projection.advance(paths)
        if paths.stop == self.steps:
            for projection in self.projections:
                projection.mature(paths)

    def cash(self) -> CashFlows:
        """So far, with shape (behaviour, path)."""
        by_holder = np.array([projection.cash for projection in self.projections])
        return CashFlows(*self.by_behaviour(by_holder).transpose(1, 0, 2))

    def in_force(self, time: float) -> Floats:
        """The share that has neither left nor died, now that it is `time`; shape (behaviour, path)."""
        alive = [each.in_force * each.calendar.terms.survival.on(time) for each in self.projections]
        return self.by_behaviour(np.array(alive))

    def by_behaviour(self, by_holder: Floats) -> Floats:
        """Mix what is given for each kind of holder along the first axis."""
        return np.array([sum(share * by_holder[holder] for share, holder in mix) for mix in self._plan.behaviours])

    def _view(self, holder: int, paths: MarketPaths) -> PolicyView:
        """The holder's projection takes the steps when it is first asked for."""
        if holder not in self._views:
            projection = self.projections[holder]
            assert isinstance(projection, Projection)
            seen = self._scratch.block(("view", holder if self._has_mixes else 0), 2, len(paths.growth))
            has_accounts = self._share_exposures and not self._has_mixes and bool(self._views)
            self._views[holder] = projection.advance(paths, seen, has_accounts)
        return self._views[holder]

    def _exposures_of_cell(self, real: Shares, hedge: HedgePlan, paths: MarketPaths) -> ExposuresInForce:
        if len(hedge.assumes) == 1:  # The hedger applies one rule to the policies that are really in force.
            return self._exposures(real, hedge.strategies * len(real), paths)
        # The hedger runs the assumed mix along the path and scales its exposures to the money really invested,
        # which is exact when the mix is the truth.
        exposures = self._exposures(hedge.assumes, hedge.strategies, paths)
        expected = self._invested(hedge.assumes, paths)
        scale = np.divide(self._invested(real, paths), expected, out=np.ones_like(expected), where=expected > 0)
        return exposures._replace(number=scale * exposures.number)

    def _exposures(self, mix: Shares, strategies: list[Strategy], paths: MarketPaths) -> ExposuresInForce:
        """The sum over the mix of share x number in force x the exposures of one policy."""
        total = self._scratch.block("total", strategies[0].exposures, len(paths.growth))
        for number, ((share, holder), strategy) in enumerate(zip(mix, strategies, strict=True)):
            view = self._view(holder, paths)
            of_one = self._measure(strategy, view)
            weight = view.in_force if share == 1 else share * view.in_force
            if len(mix) == 1:
                return ExposuresInForce(of_one, weight.reshape(-1, weight.shape[-1]), total)
            if number == 0:
                np.multiply(of_one, weight, out=total)
            else:
                total += of_one * weight
        return ExposuresInForce(total, np.ones((1, total.shape[-1])), total)

    def _measure(self, strategy: Strategy, view: PolicyView) -> Floats:
        key = id(strategy)
        if not (self._share_exposures and key in self._measured):
            # Blocks go by their order of use, not by the strategy, so that a book's many strategies share a few.
            slot = list(self._measured).index(key) if key in self._measured else len(self._measured)
            self._measured[key] = self._scratch.block(("measured", slot), strategy.exposures, len(view.accounts))
            strategy.measure(view, self._measured[key])
        return self._measured[key]

    def _invested(self, mix: Shares, paths: MarketPaths) -> Floats:
        views = [(share, self._view(holder, paths)) for share, holder in mix]
        return np.sum([share * view.accounts * view.in_force for share, view in views], axis=0)
