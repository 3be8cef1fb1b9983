"""Quantities along paths, taken as each date arrives and before anything that is due on it."""

import numpy as np

from vasim.core.arrays import Floats, Ints
from vasim.markets.base import Tile
from vasim.simulation.batch import BatchRun
from vasim.simulation.plan import Plan


class Recorder:
    """Follows a batch, whose tiles must end on every date that is recorded. Arrays end in (time, path)."""

    def __init__(self, plan: Plan, run: BatchRun) -> None:
        assert plan.recording is not None
        self._plan, self._run, self._every = plan, run, plan.recording.every
        self._index = np.ones(run.losses.claims.shape[-1])
        self._rows: list[dict[str, Floats]] = []

    def before(self, tile: Tile) -> None:
        if tile.first == 0:
            self._take(0, tile.discount[0], None if tile.regime is None else tile.regime[0])

    def after(self, tile: Tile) -> None:
        if tile.first == 0:  # Nothing is carried into time 0, so what is shown there is the opening trade.
            for cell, ledger in self._run.ledgers.items():
                self._rows[0]["position"][cell] = ledger.opening
        self._index = self._index * tile.growth.prod(axis=0)
        if tile.stop % self._every == 0 or tile.stop == self._plan.rules[0].steps:
            self._take(tile.stop, tile.discount[-1], None if tile.regime is None else tile.regime[-1])

    def _take(self, step: int, discount: Floats, regime: Ints | None) -> None:
        plan, run = self._plan, self._run
        assert plan.recording is not None
        problem, marks = plan.rules[0].problem, plan.recording.marks
        alive, ended = problem.survival.on(step / plan.simulation.steps_per_year), step == plan.rules[0].steps
        weights = np.array([cohort.holders.in_force for cohort in run.cohorts])
        liabilities = np.zeros_like(weights)
        if marks and not ended:
            date = step // self._every
            liabilities = np.array(
                [own.liability(date, each, regime) for own, each in zip(marks, run.cohorts, strict=True)]
            )

        def by_behaviour(values: Floats) -> Floats:
            return np.array([sum(share * values[index] for share, index in shares) for shares in plan.behaviours])

        in_force, liability = by_behaviour(weights), by_behaviour(weights * liabilities)
        row = {"index": self._index, "in_force": alive * in_force, "liability": liability}
        # An average over the policies in force, or over all once none is.
        time = np.array(step / plan.simulation.steps_per_year)
        accounts = np.array([cohort.state.account for cohort in run.cohorts])
        bases = np.empty_like(accounts)
        for base, cohort in zip(bases, run.cohorts, strict=True):
            base[:] = problem.contract.moneyness_base(cohort.state, time)
        for name, amounts in (("account", accounts), ("benefit_base", bases)):
            row[name] = np.divide(
                by_behaviour(weights * amounts), in_force, out=by_behaviour(amounts), where=in_force > 0
            )
        row["position"] = np.zeros_like(run.losses.hedge_gains)
        for cell, ledger in run.ledgers.items():
            row["position"][cell] = ledger.held[0]
        so_far = run.so_far()
        row |= so_far._asdict() | {"running_loss": so_far.loss + (discount * liability)[:, None]}
        self._rows.append(row)

    def finish(self, last: Tile) -> dict[str, Floats]:
        """Every quantity, with the parts of the loss as they stood at each date."""
        found = {name: np.stack([row[name] for row in self._rows], axis=-2) for name in self._rows[0]}
        if self._plan.simulation.value_at == "end":
            for name in ("running_loss", *self._run.losses._fields):
                found[name] /= last.discount[-1]
        return found
