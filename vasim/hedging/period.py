"""What is lost and gained from one roll to the next, outcome by outcome (Alonso-Garcia et al. 2017, 3.2).

Amounts are present values at the start of the period. What happens inside it, such as a continuous fee, a lapse
or a death, is approximated from its two ends. An optimal or threshold surrender inside it is left out.
"""

from typing import NamedTuple

import numpy as np

from vasim.contracts.base import State, WithdrawalContract
from vasim.core.arrays import Floats
from vasim.core.spec import falls_on
from vasim.hedging.options import Terms, option_values
from vasim.markets.outcomes import Outcomes
from vasim.pricing import regions
from vasim.pricing.dates import calendar
from vasim.pricing.induction import Solution
from vasim.pricing.policy import WithdrawalPolicy
from vasim.pricing.problem import SAME_DATE, Problem
from vasim.pricing.stencil import resample


class Lapses(NamedTuple):
    """The share of policies in force, and the charges from the others, each with shape (account, outcome)."""

    at_the_end: Floats
    on_average: Floats
    charges: Floats


class Period(NamedTuple):
    """One period of a solved problem, from one regime."""

    problem: Problem
    solution: Solution
    start: float
    years: float
    regime: int
    law: Outcomes

    def change_in_liability(self, layers: State, accounts: Floats) -> Floats:
        """The insurer's loss with shape (layer, account, outcome), for `accounts` as multiples of each one's scale."""
        problem, law, end = self.problem, self.law, self.start + self.years
        scale, rows, weights = self.solution.layers.place(layers)

        def in_layers(values: Floats) -> Floats:
            return np.einsum("cl,rcln->rln", weights, values[:, rows])

        later, grown = in_layers(self.solution.before(end)), self._grown(accounts)
        loss = np.empty((scale.size, *grown.shape))
        for regime in np.unique(law.regime):
            ends_there = law.regime == regime
            loss[..., ends_there] = resample(later[regime], self.solution.accounts, grown[:, ends_there])
        now = resample(in_layers(self.solution.after(self.start))[self.regime], self.solution.accounts, accounts)
        alive, yearly = problem.survival.alive(np.array([self.start, end])), problem.survival.yearly
        dying, lapses = (alive[0] - alive[1]) * problem.contract.has_death_benefit, self.lapses(layers, accounts)
        first, last = accounts[:, None], alive[0] if yearly else alive[1]
        on_the_way = -(alive[0] * self._fee(first) + last * law.discount * self._fee(grown)) / 2

        def claim(gone: float, account: Floats) -> Floats:
            benefit = problem.contract.death_benefit_at(layers, np.array(self.start + gone * self.years)) / scale
            return np.asarray(dying * law.discount**gone * np.maximum(benefit[:, None, None] - account, 0.0))

        loss *= law.discount
        if dying and yearly:
            loss += claim(1, grown)
        elif dying:
            # Simpson's rule, with the account halfway a bridge's deviation above or below the middle.
            middle, spread = np.sqrt(first * grown), np.exp(self._deviation() / 2)
            halfway = claim(0.5, middle * spread) + claim(0.5, middle / spread)
            on_the_way = on_the_way + (claim(0, first) + 2 * halfway + claim(1, grown)) / 6
        loss = lapses.at_the_end * loss + lapses.on_average * on_the_way - lapses.charges
        return scale[:, None, None] * (loss - now[..., None])

    def lapses(self, layers: State, accounts: Floats) -> Lapses:
        """Those inside the period, as if the account grew evenly. With withdrawals they fall on its ends."""
        problem, start, grown = self.problem, self.start, self._grown(accounts)
        staying, on_average, charges = np.ones(grown.shape), np.ones(grown.shape), np.zeros(grown.shape)
        for time in (date.time for date in calendar(problem) if date.lapses):
            if problem.conduct.lapse and SAME_DATE < time - start < self.years - SAME_DATE:
                gone = (time - start) / self.years
                account = accounts[:, None] ** (1 - gone) * grown**gone
                leaving = staying * problem.conduct.lapse(time, layers._replace(account=account))
                charges += (
                    leaving * account * (problem.charge.on(time) * problem.survival.on(time) * self.law.discount**gone)
                )
                staying, on_average = staying - leaving, on_average - (1 - gone) * leaving
        return Lapses(staying, on_average, charges)

    def next_fee(self, layers: State, accounts: Floats) -> Floats:
        """Minus the fee for the period after this one, on what the holder then leaves in the account."""
        problem, law, end = self.problem, self.law, self.start + self.years
        contract, solution = problem.contract, self.solution
        account = solution.layers.scale(layers)[:, None, None] * self._grown(accounts)
        if end > problem.term - 1e-9:
            return np.zeros_like(account)
        state = State(account.ravel(), *(np.repeat(part, account[0].size) for part in layers[1:]))
        regime, staying = np.broadcast_to(law.regime, account.shape).ravel(), np.ones(account.size)
        if isinstance(contract, WithdrawalContract):
            if falls_on(end, contract.periods_per_year):
                action, lapse = WithdrawalPolicy(problem, solution.layers, solution.choices).decide(end, state, regime)
                state = contract.withdraw(state, action, contract.ratchets_at(end))[0]
                staying -= 0.0 if lapse is None else lapse
        elif problem.conduct.lapse and problem.conduct.lapses_on(end):
            staying -= problem.conduct.lapse(end, state)
        else:
            leaves = regions.contain(solution.regions[np.abs(solution.times - end).argmin()], state.account)
            staying -= leaves[regime, np.arange(regime.size)]
        due = self.years * contract.fee.annual(state.account, state.benefit_base, state.account <= contract.fee.barrier)
        fee = staying * np.minimum(due, state.account) * problem.survival.on(end)
        return -law.discount * self.lapses(layers, accounts).at_the_end * fee.reshape(account.shape)

    def _fee(self, account: Floats) -> Floats:
        """The rider fee that falls inside the period, if the account stayed as it is."""
        contract, years = self.problem.contract, self.years
        if contract.fee.timing == "discrete":
            periods = contract.fee_periods
            dates = np.ceil((self.start + years) * periods - 1e-9) - np.floor(self.start * periods + 1e-9) - 1
            years = dates / periods
        annual = contract.fee.annual(account, contract.premium, account < contract.fee.barrier)
        return np.minimum(years * annual, account)

    def _grown(self, accounts: Floats) -> Floats:
        """Shape (account, outcome). Regular premiums come in half at each end."""
        contract = self.problem.contract
        half = contract.inflow * self.years / 2
        invested = accounts + half
        drag = self._fee(invested) / np.maximum(invested, 1e-300) + contract.fee.management * self.years
        return np.outer(invested * np.exp(-drag), self.law.growth) + half

    def _deviation(self) -> float:
        logs, probability = np.log(self.law.growth), self.law.probability
        return float(np.sqrt((logs - logs @ probability) ** 2 @ probability))


def instrument_gains(terms: Terms, problem: Problem, regime: int, law: Outcomes) -> tuple[Floats, Floats]:
    """For the index and then each option: the gains with shape (instrument, outcome), and the premiums."""
    years = 1 / terms.rolls_per_year
    expire = bool(np.isclose(years, terms.tenor))
    prices, later = np.zeros(len(terms.strikes)), terms.payoffs(law.growth)
    options = option_values(terms, problem, (0.0,) if expire else (0.0, years)) if terms.strikes else []
    for index, (grid, values) in enumerate(options):
        prices[index] = resample(values[0, regime, 0], grid, np.ones(1))[0]
        if not expire:
            later[index] = resample(values[1, :, 0], grid, law.growth)[law.regime, np.arange(law.growth.size)]
    gains = law.discount * np.vstack([law.growth, later]) - np.append(1.0, prices)[:, None]
    return gains, np.append(0.0, prices)
