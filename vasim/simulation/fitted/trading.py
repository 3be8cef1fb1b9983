"""From exposures to positions, and what those gain, cost and offset.

Options are traded first, then swaps for the rho that is left, and last futures for the delta that is left.
"""

from typing import NamedTuple, Protocol

import numpy as np

from vasim.core.arrays import Bools, Floats
from vasim.hedging.greeks import GreeksHedge
from vasim.hedging.instruments.base import Instrument, Terms, Trades, every, trade
from vasim.hedging.instruments.options import Option, option
from vasim.hedging.matching import MatchingHedge
from vasim.simulation.fitted.desk import CAUSES, LIABILITY_CAUSES, Desk, Mandate
from vasim.simulation.fitted.exposures import Exposures
from vasim.simulation.fitted.world import World


class Rule(Protocol):
    """Positions that were found on the hedger's own real-world paths, in place of matching Greeks."""

    def __call__(self, exposures: Exposures, trader: "Trader") -> tuple[Floats, Floats]:
        """The money in each of the hedge's indices, and the units of each option; shape (instrument, step, path)."""


class Outcome(NamedTuple):
    """Of one hedge of one portfolio. All but the position are discounted to today."""

    gains: Floats
    costs: Floats
    position: Floats
    """Money in all indices as each date arrives, and at time 0 the opening trade. These have shape (date, path)."""
    causes: Floats
    """Shape (each of `CAUSES`, period, path): the whole loss."""


def unhedged(exposures: Exposures) -> Outcome:
    causes = np.zeros((len(CAUSES), *exposures.causes.shape[1:]))
    causes[CAUSES.index("opening"), 0] = exposures.opening
    causes[[CAUSES.index(name) for name in LIABILITY_CAUSES]] = exposures.causes
    steps, size = exposures.change.shape
    gains, costs, position = np.zeros((3, steps + 1, size))
    return Outcome(gains, costs, position, causes)


class Trader:
    """One hedge's instruments on a batch of paths. It can hedge any number of portfolios there."""

    def __init__(self, mandate: Mandate, desk: Desk, world: World, rule: Rule | None = None) -> None:
        self.mandate = mandate
        self.world = world
        self._desk = desk
        self._rule = rule
        hedge = mandate.hedge
        per_year = desk.steps_per_year
        self.levels = [world.levels[index] for index in mandate.indices]
        self.futures = [world.futures[index] for index in mandate.indices]
        self._swaps = world.swaps[mandate.buckets] if mandate.buckets else []
        self.options: list[Option] = []
        if model := mandate.options:
            prices = (self.levels[0], self._states_of_options(), world.bonds, world.discount)
            self.options = [option(model, number, *prices) for number in range(len(model.terms.strikes))]
        rolled = [each.instrument for each in self.options] + [each.instrument for each in self._swaps]
        self._terms = Terms(
            may_trade=every(per_year // (hedge.rebalances_per_year or per_year), desk.steps),
            must_trade=np.any([each.is_new for each in (*self.futures, *rolled)], axis=0),
            band=hedge.band,
            cost=hedge.cost,
        )
        self._futures_rolls = None
        if hedge.futures_rolls_per_year:
            self._futures_rolls = every(per_year // hedge.futures_rolls_per_year, desk.steps)

    def _states_of_options(self) -> Floats:
        """The variance or the regime, with shape (date, path)."""
        assert self.mandate.options is not None
        if (row := self.mandate.options.variance_row) is not None:
            return self.world.factors[row]
        regime = self._desk.hedger.factors.regime(self.world.factors)
        return np.zeros(self.world.discount.shape) if regime is None else regime

    def hedge(self, exposures: Exposures, premium: float) -> Outcome:
        """`premium` sets the size of the band."""
        mandate = self.mandate
        world = self.world
        discount = world.discount[:-1]
        outcome = unhedged(exposures)

        def book(
            instrument: Instrument, wanted: Floats, cost: float | None = None, rolls: Bools | None = None
        ) -> Trades:
            terms = self._terms._replace(band=self._terms.band * premium, rolls=rolls)
            trades = trade(instrument, wanted, terms if cost is None else terms._replace(cost=cost), world.discount)
            outcome.gains[1:] += np.cumsum(trades.gains, axis=0)
            outcome.costs[1:] += np.cumsum(trades.costs, axis=0)
            offset("costs", -trades.costs)
            return trades

        def offset(cause: str, gains: Floats) -> None:
            outcome.causes[CAUSES.index(cause)] -= self._desk.by_period(gains)

        if self._rule:
            delta, in_options = self._rule(exposures, self)
        else:
            delta, in_options = exposures.delta[mandate.indices], self._matching_options(exposures)
        in_bonds_to_expiry = np.zeros(discount.shape)
        for each, wanted in zip(self.options, in_options, strict=True):
            held, gains, _ = book(each.instrument, wanted, getattr(mandate.hedge, "option_cost", None))
            if not self._rule:
                delta[0] -= held * each.delta
            in_bonds_to_expiry += held * (each.price - each.delta)
            parts = {cause: held * discount * part for cause, part in self._parts_of(each).items()}
            for cause, part in (parts | {"gamma": gains - sum(parts.values())}).items():
                offset(cause, part)

        rho = self._rho_left(exposures, in_bonds_to_expiry)
        # A swap has no rho beyond its own bucket, so the longest is settled first.
        for bucket, each_swap in reversed(list(enumerate(self._swaps))):
            held, gains, _ = book(
                each_swap.instrument, rho[bucket] / each_swap.rhos[bucket], getattr(mandate.hedge, "swap_cost", None)
            )
            rho -= held * each_swap.rhos
            offset("rates", gains)

        for instrument, money, levels in zip(self.futures, delta, self.levels, strict=True):
            held, gains, _ = book(instrument, money / levels[:-1], rolls=self._futures_rolls)
            offset("delta", gains)
            outcome.position[0] += held[0]
            outcome.position[1:] += held * levels[1:]
        return outcome

    def _matching_options(self, exposures: Exposures) -> Floats:
        """As in `hedging/matching.py`: units = their exposures x the liability's / (the sum of squares + damping^2)."""
        model = self.mandate.options
        hedge = self.mandate.hedge
        if model is None:
            return np.empty(0)
        assert isinstance(hedge, MatchingHedge)
        rows = list(self._desk.hedger.factors.variance_rows.values())
        new = model.put(
            0, np.ones(1), self._states_of_options()[0, :1] if model.variance_row is not None else np.zeros(1)
        )
        if isinstance(hedge, GreeksHedge) and model.variance_row is not None:
            wanted, usual = exposures.vega[rows.index(model.variance_row)], new.vega
            offered = np.array([each.vega for each in self.options])
        else:
            wanted, usual = exposures.gamma[self.mandate.indices[0]], new.gamma
            offered = np.array([each.gamma for each in self.options])
        return np.asarray(offered * wanted / (np.sum(offered**2, axis=0) + (hedge.damping * max(usual[0], 1e-6)) ** 2))

    def _parts_of(self, held: Option) -> dict[str, Floats]:
        """What its Greeks of the first order explain of an option's gain. The rest is its gamma, net of time decay."""
        assert self.mandate.options is not None
        world = self.world
        parts = {
            "delta": held.delta * world.beyond_interest(world.index_growth[self.mandate.indices[0]]),
            "rates": (held.price - held.delta) * held.bond_return,
        }
        if (row := self.mandate.options.variance_row) is not None:
            parts["volatility"] = held.vega * world.surprises[row]
        return parts

    def _rho_left(self, exposures: Exposures, in_bonds_to_expiry: Floats) -> Floats:
        """Shape (bucket, step, path): the liability's, less the options'."""
        buckets = self.mandate.buckets
        if buckets is None:
            return np.empty(0)
        earlier = self._desk.buckets[: self._desk.buckets.index(buckets)]
        first = sum(len(each.terms) for each in earlier)
        rho = exposures.rho[first : first + len(buckets.terms)].copy()
        if model := self.mandate.options:
            for step, money in enumerate(in_bonds_to_expiry):
                years_left = model.terms.tenor - step % model.steps_to_a_roll / model.steps_per_year
                rho[:, step] += buckets.interest(step, np.array([years_left])) * money
        return rho
