"""Quantities along paths, taken as each date arrives and before anything that is due on it.

An annuity's events belong to the step before, so its quantities are those after them.
"""

import numpy as np

from vasim.core.arrays import Floats, Ints
from vasim.markets.paths import MarketPaths
from vasim.simulation.case import Case
from vasim.simulation.hedges import Hedges, Losses
from vasim.simulation.liabilities import Liabilities
from vasim.simulation.plan import Plan


class Recorder:
    """Follows a batch, whose parts must end on every date that is recorded. Arrays end in (time, path)."""

    def __init__(self, case: Case, plan: Plan, liabilities: Liabilities, hedges: Hedges) -> None:
        assert case.record is not None
        self._case = case
        self._plan = plan
        self._liabilities = liabilities
        self._hedges = hedges
        self._steps_to_a_date = case.simulation.steps_per_year // case.record.per_year
        self._index = np.ones(liabilities.projections[0].in_force.size)
        self._dates: list[dict[str, Floats]] = []

    def before(self, paths: MarketPaths) -> None:
        if paths.first == 0:
            self._take(0, paths.discount[0], paths.regime_on(0))

    def after(self, paths: MarketPaths) -> None:
        if paths.first == 0:  # Nothing is carried into time 0, so what is shown there is the opening trade.
            for cell, ledger in self._hedges.ledgers.items():
                self._dates[0]["position"][cell] = ledger.opening
        self._index = self._index * paths.growth.prod(axis=0)
        if paths.stop % self._steps_to_a_date == 0 or paths.stop == self._liabilities.steps:
            self._take(paths.stop, paths.discount[-1], paths.regime_on(-1))

    def _take(self, step: int, discount: Floats, regime: Ints | None) -> None:
        assumptions = self._case.assumptions
        projections = self._liabilities.projections
        by_behaviour = self._liabilities.by_behaviour
        time = step / self._case.simulation.steps_per_year
        not_lapsed = np.array([projection.in_force for projection in projections])
        in_force = by_behaviour(not_lapsed)

        def average(amounts: list[Floats]) -> Floats:
            """Over the policies in force, or over all once none is."""
            by_holder = np.array([np.broadcast_to(each, self._index.shape) for each in amounts])
            over_all = by_behaviour(by_holder)
            return np.divide(by_behaviour(not_lapsed * by_holder), in_force, out=over_all, where=in_force > 0)

        liability = by_behaviour(not_lapsed * self._liability_of_each_holder(step, regime))
        so_far = self._hedges.losses(self._liabilities.cash())
        position = np.zeros(so_far.hedge_gains.shape)
        for cell, ledger in self._hedges.ledgers.items():
            position[cell] = ledger.held[0]
        self._dates.append(
            {
                "index": self._index,
                "account": average([each.state.account for each in projections]),
                "benefit_base": average([assumptions.product.moneyness_base(each.state, time) for each in projections]),
                "in_force": self._liabilities.in_force(time),
                "liability": liability,
                "position": position,
                **so_far._asdict(),
                "running_loss": so_far.loss + (discount * liability)[:, None],
            }
        )

    def _liability_of_each_holder(self, step: int, regime: Ints | None) -> Floats:
        """Shape (holder, path). It is 0 at maturity, and where no quantity needs it."""
        found = np.zeros((len(self._plan.holders), self._index.size))
        if step < self._liabilities.steps:
            date = step // self._steps_to_a_date
            for number, holder in enumerate(self._plan.holders):
                if holder.liability is not None:
                    found[number] = holder.liability(date, self._liabilities.projections[number].state, regime)
        return found

    def finish(self, last: MarketPaths) -> dict[str, Floats]:
        """Every quantity, with the parts of the loss as they stood at each date."""
        found = {name: np.stack([date[name] for date in self._dates], axis=-2) for name in self._dates[0]}
        if self._case.simulation.value_at == "end":
            for name in ("running_loss", *Losses._fields):
                found[name] /= last.discount[-1]
        return found
