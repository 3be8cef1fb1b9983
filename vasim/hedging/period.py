"""What is lost and gained from one roll to the next, outcome by outcome (Alonso-Garcia et al. 2017, 3.2).

Amounts are present values at the start of the period. What happens inside it, such as a continuous fee, a lapse
or a death, is approximated from its two ends. An optimal or threshold surrender inside it is left out.
"""

from typing import NamedTuple

import numpy as np

from vasim.contracts.formulas import claim, fee_collected
from vasim.contracts.state import State
from vasim.core.arrays import Floats, Ints
from vasim.core.calendar import SAME_DATE
from vasim.core.spec import falls_on
from vasim.hedging.options import OptionTerms, bond_to_expiry, option_values
from vasim.markets.outcomes import Outcomes
from vasim.pricing.grid import regions
from vasim.pricing.grid.dates import calendar
from vasim.pricing.grid.solution import GridSolution
from vasim.pricing.grid.stencil import resample
from vasim.pricing.problem import Problem


class Lapses(NamedTuple):
    """The share of policies in force, and the charges from the others, each with shape (account, outcome)."""

    at_the_end: Floats
    on_average: Floats
    charges: Floats


class Period(NamedTuple):
    """One period of a solved problem, from one regime.

    Methods take `bases`, a state with shape (guarantee,) whose account is not used, and `accounts` with shape
    (account,), as multiples of each guarantee's scale.
    """

    problem: Problem
    solution: GridSolution
    start: float
    years: float
    regime: int
    law: Outcomes

    @property
    def end(self) -> float:
        return self.start + self.years

    def change_in_liability(self, bases: State, accounts: Floats) -> Floats:
        """The insurer's loss, shape (guarantee, account, outcome).

        loss = in force at the end x discounted liability then + in force on average x (claims - fees)
               - surrender charges - liability now
        """
        problem = self.problem
        law = self.law
        grid = self.solution.accounts
        place = self.solution.guarantees.place(bases)

        def at_bases(values: Floats) -> Floats:
            """From shape (regime, node of the guarantees, account) to (regime, guarantee, account)."""
            return np.einsum("cg,rcgn->rgn", place.weights, values[:, place.rows])

        now = resample(at_bases(self.solution.after(self.start))[self.regime], grid, accounts)
        grown = self._grown(accounts)
        later = at_bases(self.solution.before(self.end))
        at_the_end = np.empty((place.scale.size, *grown.shape))
        for regime in np.unique(law.regime):
            ends_there = law.regime == regime
            at_the_end[..., ends_there] = resample(later[regime], grid, grown[:, ends_there])
        at_the_end *= law.discount

        alive_at_start, alive_at_end = problem.survival.alive(np.array([self.start, self.end]))
        deaths = alive_at_start - alive_at_end if problem.product.has_death_benefit else 0.0
        paying_at_end = alive_at_start if problem.survival.yearly else alive_at_end
        first = accounts[:, None]
        on_the_way = -(alive_at_start * self._fee(first) + paying_at_end * law.discount * self._fee(grown)) / 2

        def death_claims(share_gone: float, account: Floats) -> Floats:
            """If all the period's deaths came when that share of it had gone."""
            scale = place.scale[:, None, None]
            state = bases.map(lambda amount: amount[:, None, None])._replace(account=scale * account)
            state = state._replace(other_bases=tuple(np.reshape(base, (-1, 1, 1)) for base in bases.other_bases))
            benefit = problem.product.death_benefit_at(state, self.start + share_gone * self.years)
            return np.asarray(deaths * law.discount**share_gone * claim(benefit / scale, account))

        if deaths and problem.survival.yearly:
            at_the_end += death_claims(1, grown)
        elif deaths:
            # Simpson's rule, with the account halfway a bridge's deviation above or below the middle.
            middle = np.sqrt(first * grown)
            spread = np.exp(self._deviation() / 2)
            halfway = (death_claims(0.5, middle * spread) + death_claims(0.5, middle / spread)) / 2
            on_the_way = on_the_way + (death_claims(0, first) + 4 * halfway + death_claims(1, grown)) / 6

        lapses = self.lapses(bases, accounts)
        loss = lapses.at_the_end * at_the_end + lapses.on_average * on_the_way - lapses.charges - now[..., None]
        return place.scale[:, None, None] * loss

    def lapses(self, bases: State, accounts: Floats) -> Lapses:
        """Those inside the period, as if the account grew evenly. With withdrawals they fall on its ends."""
        problem = self.problem
        grown = self._grown(accounts)
        staying = np.ones(grown.shape)
        on_average = np.ones(grown.shape)
        charges = np.zeros(grown.shape)
        for time in (date.time for date in calendar(problem) if date.lapses):
            if not self.start + SAME_DATE < time < self.end - SAME_DATE:
                continue
            share_gone = (time - self.start) / self.years
            account = accounts[:, None] ** (1 - share_gone) * grown**share_gone
            leaving = staying * problem.decisions.lapse_share(time, bases._replace(account=account))
            alive_and_discounted = problem.survival.on(time) * self.law.discount**share_gone
            charges += leaving * account * (problem.charge.on(time) * alive_and_discounted)
            staying = staying - leaving
            on_average = on_average - (1 - share_gone) * leaving
        return Lapses(staying, on_average, charges)

    def next_fee(self, bases: State, accounts: Floats) -> Floats:
        """Minus the fee for the period after this one, on what the holder then leaves in the account.

        Shape (guarantee, account, outcome).
        """
        problem = self.problem
        fee = problem.product.fee
        account = self.solution.guarantees.scale(bases)[:, None, None] * self._grown(accounts)
        if self.end > problem.term - SAME_DATE:
            return np.zeros_like(account)
        arrived = bases.map(lambda amount: np.repeat(amount, account[0].size))._replace(account=account.ravel())
        regime = np.broadcast_to(self.law.regime, account.shape).ravel()
        state, staying = self._after_decisions(arrived, regime)
        due = self.years * fee.annual(state.account, state.benefit_base, state.account <= fee.barrier)
        collected = staying * fee_collected(due, state.account) * problem.survival.on(self.end)
        return -self.law.discount * self.lapses(bases, accounts).at_the_end * collected.reshape(account.shape)

    def _after_decisions(self, state: State, regime: Ints) -> tuple[State, Floats]:
        """The state of those who stay at the period's end, and their share."""
        decisions = self.problem.decisions
        product = self.problem.product
        time = self.end
        if rider := product.dated_withdrawals:
            if not falls_on(time, rider.per_year):
                return state, np.ones(())
            if decisions.action is None:
                action = self.solution.choices().withdrawal(time, state, regime)
            else:
                action = np.array(decisions.action(time))
            after, _ = product.withdraw(state, action, rider.ratchets_at(time))
            return after, 1 - decisions.lapse_share(time, state)
        if decisions.lapses_on(time):
            return state, 1 - decisions.lapse_share(time, state)
        nearest_time = np.abs(self.solution.times - time).argmin()
        leaves = regions.contain(self.solution.regions[nearest_time], state.account)
        return state, np.where(leaves[regime, np.arange(regime.size)], 0.0, 1.0)

    def _fee(self, account: Floats) -> Floats:
        """The rider fee that falls inside the period, if the account stayed as it is."""
        product = self.problem.product
        years = self.years
        if product.fee.is_discrete:
            periods = product.fee_periods
            dates_inside = np.ceil(self.end * periods - SAME_DATE) - np.floor(self.start * periods + SAME_DATE) - 1
            years = dates_inside / periods
        fee = product.fee
        # An account that is exactly at the barrier spends half of the period on each side of it.
        below, up_to = account < fee.barrier, account <= fee.barrier
        annual = (fee.annual(account, product.premium, below) + fee.annual(account, product.premium, up_to)) / 2
        return fee_collected(years * annual, account)

    def _grown(self, accounts: Floats) -> Floats:
        """The account at the period's end, shape (account, outcome). Regular premiums come in half at each end."""
        product = self.problem.product
        half_of_premiums = product.regular_premium * self.years / 2
        invested = accounts + half_of_premiums
        drag = self._fee(invested) / np.maximum(invested, 1e-300) + product.fee.management * self.years
        return np.outer(invested * np.exp(-drag), self.law.growth) + half_of_premiums

    def _deviation(self) -> float:
        """Of the log return over the period."""
        logs = np.log(self.law.growth)
        probability = self.law.probability
        return float(np.sqrt((logs - logs @ probability) ** 2 @ probability))


def instrument_gains(terms: OptionTerms, period: Period) -> tuple[Floats, Floats]:
    """For the index and then each option: the gains with shape (instrument, outcome), and the premiums.

    gain = discount x the value at the next roll - the price now, for a unit of the index. The index needs no
    premium, since it is financed.
    """
    problem = period.problem
    law = period.law
    years = period.years
    expire = bool(np.isclose(years, terms.tenor))
    prices = np.zeros(len(terms.strikes))
    later = terms.payoffs(law.growth)
    if terms.strikes:
        ages = (0.0,) if expire else (0.0, years)
        now, then = bond_to_expiry(problem.market, np.array([period.start, period.end]), period.start + terms.tenor)
        for option, (grid, values) in enumerate(option_values(terms, problem, ages)):
            prices[option] = now * resample(values[0, period.regime, 0], grid, np.ones(1) / now)[0]
            if not expire:
                by_regime = then * resample(values[1, :, 0], grid, law.growth / then)
                later[option] = by_regime[law.regime, np.arange(law.growth.size)]
    gains = law.discount * np.vstack([law.growth, later]) - np.append(1.0, prices)[:, None]
    return gains, np.append(0.0, prices)
