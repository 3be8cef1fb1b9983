"""One model point, projected along a batch of paths.

The kernel takes the steps. Between its calls this asks the riders and the holder what happens on their dates.
"""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from vasim.contracts.product import tax_base_after
from vasim.contracts.riders.living import PathDependentBenefit
from vasim.contracts.state import Payment, State
from vasim.core.arrays import Floats, Ints, aligned
from vasim.core.errors import StudyError
from vasim.core.sampling import Batch
from vasim.core.spec import falls_on, with_article
from vasim.markets.base import Diffusive, Market
from vasim.markets.levy import LevyMarket
from vasim.markets.maximum import MaximumWithinStep
from vasim.markets.paths import MarketPaths
from vasim.projection import kernel
from vasim.projection.calendar import Calendar
from vasim.projection.cash_flows import CashFlows
from vasim.projection.exits import has_exits
from vasim.projection.funds import FundHoldings
from vasim.projection.model_points import ModelPoint
from vasim.projection.terms import PolicyTerms

_NOT_SEEN = np.empty((0, 0))


class PolicyView(NamedTuple):
    """What a hedger sees of a policy over some steps, between which no base moves."""

    first: int
    """The first step, counted from the policy's issue."""
    accounts: Floats
    """Shape (step, path)."""
    in_force: Floats
    """Shape (step, path), or (path,) where nobody can leave between those steps."""
    state: State
    """For its bases; the accounts are above."""
    regime: Ints | None
    """Shape (step + 1, path)."""
    notes: dict[Hashable, Any]
    """The hedger's own on this policy. They are wiped whenever its bases move."""


class Projection:
    """A model point's `state` and number `in_force` on each path, and its `cash` flows so far.

    Call `advance` on each part of the paths in turn, cut as the calendar says, and `mature` on the last.
    """

    def __init__(self, calendar: Calendar, point: ModelPoint, market: Market, batch: Batch, weight: float) -> None:
        """`weight` standard policies are in force today. `market` and `batch` say where the paths come from."""
        self.calendar = calendar
        self._terms = calendar.terms
        self._product = calendar.terms.product

        today = point.state(self._product)
        self.policies = kernel.Policies(*aligned(len(kernel.Policies._fields), batch.size))
        self.cash = CashFlows(*aligned(len(CashFlows._fields), batch.size))
        self.state = today.map(lambda amount: np.full(batch.size, amount))._replace(
            account=self.policies.account,
            benefit_base=self.policies.benefit_base,
            death_benefit=self.policies.death_benefit,
        )
        self._move_to(today)
        # The calendar's lives count from issue, and the holder is known to be alive today.
        self.in_force = self.policies.in_force
        self.in_force[:] = weight / calendar.lives.alive[0]
        self.cash.fees[:] = weight * self._product.commission

        self._notes: dict[Hashable, Any] = {}
        self._settled_step: int | None = None
        self._left_on_step: int | None = None
        self._has_exits = has_exits(calendar.exits)
        self._holdings = None
        if self._terms.funds:
            self._holdings = FundHoldings(self._terms.funds, calendar.times[:-1], calendar.lengths, batch.size)
        self._maximum = None
        if self._product.path_dependent and self._product.path_dependent.watches_the_maximum:
            self._maximum = MaximumWithinStep(market, batch)
        if self._terms.decisions.lapse_today:
            self._lapse_today(point.duration - point.moved_by)

    @property
    def account(self) -> Floats:
        return self.state.account

    def advance(self, paths: MarketPaths, seen: Floats | None = None, has_accounts: bool = False) -> PolicyView:
        """Take the steps of `paths`, of which only the first may be one of the calendar's `rider_steps`.

        `seen`, of shape (2, at least so many steps, path), is memory for the view's accounts and numbers in force.
        Without it the view has none. It `has_accounts` already if another holder with the same ones has just used it.
        """
        step = paths.first
        if self._holdings:
            paths = paths._replace(growth=self._holdings.growth(paths))
        self._settle_riders(paths)
        accounts = in_force = _NOT_SEEN
        if seen is not None:
            accounts = seen[0, : len(paths.growth)]
            in_force = seen[1, : len(paths.growth)] if self._has_exits else _NOT_SEEN

        state_seen = self.state
        if self._product.path_dependent:
            state_seen = self._take_path_dependent_step(self._product.path_dependent, paths)
            accounts = state_seen.account[None]
        elif self._product.has_other_death_benefits:
            self._take_step_with_own_deaths(paths, accounts, in_force)
        else:
            self._run_kernel(paths, _NOT_SEEN if has_accounts else accounts, in_force)
        return PolicyView(
            first=self.calendar.steps_passed + step,
            accounts=accounts,
            in_force=in_force if in_force.size else self.in_force,
            state=state_seen,
            regime=paths.regime,
            notes=self._notes,
        )

    def live_policies(self) -> Floats:
        """Those that have not lapsed, less any that are spent. Shape (path,)."""
        if not self._product.dated_withdrawals:
            return self.in_force
        # A holder who withdraws everything stays in the projection, with nothing.
        has_something = np.maximum(self.state.account, self.state.benefit_base) > 1e-9 * self._product.premium
        return np.where(has_something, self.in_force, 0.0)

    def settle_date(self, paths: MarketPaths) -> None:
        """Do all that is due on the first date of `paths`, short of the fee for the step that follows.

        `advance` does this too, unless it has been done.
        """
        self._settle_riders(paths)
        self._run_kernel(paths.part(paths.first, paths.first), _NOT_SEEN, _NOT_SEEN)
        self._left_on_step = paths.first

    def resume(self, step: int, other_bases: tuple[Floats, ...]) -> None:
        """Begin anew with one policy that has not lapsed, on a date that is settled. The caller sets the amounts."""
        self.state = self.state._replace(other_bases=other_bases)
        self._settled_step = self._left_on_step = step
        self.in_force[:] = 1.0
        for flow in self.cash:
            flow[:] = 0.0

    def mature(self, last: MarketPaths) -> None:
        """Pay the claim at maturity, which is at the end of the `last` paths."""
        terms = self._terms
        weight = self.in_force * terms.survival.on(terms.term) * last.discount[-1]
        self._take_riders_fees(terms.term, weight)
        charge_rate = 0.0
        if withdrawals := self._product.dated_withdrawals:
            charge_rate = terms.charge.on(terms.term)
            self.cash.withdrawals[:] += weight * withdrawals.usual_withdrawal(self.state.benefit_base)
        self.cash.claims[:] += weight * self._product.maturity_claim(self.state, terms.term, charge_rate)

    def _run_kernel(self, paths: MarketPaths, accounts_seen: Floats, in_force_seen: Floats) -> None:
        calendar = self.calendar
        has_regions_by_regime = calendar.exits.regions.shape[1] > 1
        kernel.advance(
            self.policies,
            self.cash,
            calendar.lives,
            calendar.fees,
            calendar.exits,
            paths.first,
            paths.growth,
            paths.discount,
            paths.regime if has_regions_by_regime else None,
            self._left_on_step == paths.first,
            accounts_seen,
            in_force_seen,
        )

    # What happens on a date.

    def _settle_riders(self, paths: MarketPaths) -> None:
        """In order: the user's riders take their fees and move their bases; holders leave; the others withdraw."""
        step = paths.first
        if step not in self.calendar.rider_steps or step == self._settled_step or self._product.has_fixed_guarantees:
            return
        self._settled_step = step
        time = float(self.calendar.times[step])
        alive_and_discounted = self.calendar.lives.alive[step] * paths.discount[0]
        is_after_today = step > 0
        if is_after_today:
            self._take_riders_fees(time, self.in_force * alive_and_discounted)
        share_leaving = self._share_leaving(time, step)
        if share_leaving is not None:
            self._surrender(share_leaving, time, alive_and_discounted)
        if is_after_today and self._product.dated_withdrawals and falls_on(time, self._product.periods_per_year):
            self._withdraw(time, paths.regime_on(0), alive_and_discounted)
        self._notes.clear()

    def _take_riders_fees(self, time: float, weight: Floats) -> None:
        if self._product.dated_riders:
            after, collected = self._product.on_rider_dates(self.state, time)
            self.cash.fees[:] += weight * collected
            self._move_to(after)

    def _share_leaving(self, time: float, step: int) -> Floats | None:
        """Of those in force, by path; None where it is nobody on any path."""
        decisions = self._terms.decisions
        mass_lapse = float(self.calendar.mass_lapses[step])
        decides = step > 0 and decisions.decides_on(time)
        lapses = mass_lapse > 0 or (decisions.lapses is not None and decides)
        surrenders = decisions.surrender is not None and (decides or decisions.per_year is None)
        if not (lapses or surrenders):
            return None
        # Holders weigh what they would be paid, which under a path-dependent rider need not be the account.
        state = self.state
        if self._product.path_dependent:
            state = state._replace(account=self._product.surrender(state).amount)
        share = decisions.lapse_share(time, state, mass_lapse) if lapses else np.zeros(())
        if not surrenders:
            return share
        assert decisions.surrender is not None
        if decisions.surrender.threshold is not None:
            return np.where(state.account >= decisions.surrender.threshold(time, state), 1.0, share)
        assert self._terms.choices is not None
        return np.where(self._terms.choices.surrenders(time, self.state), 1.0, share)

    def _surrender(self, share: Floats, time: float, alive_and_discounted: Floats) -> None:
        """A `share` of those in force ends the policy. On a withdrawal date they take that date's withdrawal too."""
        leaving = self.in_force * share
        payment = self._product.surrender(self.state)
        weight = leaving * alive_and_discounted
        self._book(payment, weight, time)
        if self._product.dated_withdrawals:
            self.cash.withdrawals[:] += weight * (payment.amount - payment.chargeable)
        self.in_force -= leaving

    def _withdraw(self, time: float, regime: Ints | None, alive_and_discounted: Floats) -> None:
        decisions = self._terms.decisions
        rider = self._product.dated_withdrawals
        assert rider is not None
        if decisions.action is not None:
            action = np.array(decisions.action(time))
        else:
            assert self._terms.choices is not None
            action = self._terms.choices.withdrawal(time, self.state, 0 if regime is None else regime)
        after, payment = self._product.withdraw(self.state, action, rider.ratchets_at(time))
        if decisions.preferences is not None:  # Nobody else minds the tax.
            after = after._replace(tax_base=tax_base_after(self.state, payment.amount))
        weight = self.in_force * alive_and_discounted
        self._book(payment, weight, time)
        withdrawn = payment.amount
        if decisions.action is None:  # Of a full surrender only the regular part is a withdrawal.
            withdrawn = np.where(action >= rider.surrender_action, payment.amount - payment.chargeable, withdrawn)
        self.cash.withdrawals[:] += weight * withdrawn
        self._move_to(after)

    def _book(self, payment: Payment, weight: Floats, time: float) -> None:
        """claims += weight x claim; surrender charges += weight x the charge's rate x what is chargeable."""
        self.cash.claims[:] += weight * payment.claim
        if charge_rate := self._terms.charge.on(time):
            self.cash.surrender_charges[:] += weight * (charge_rate * payment.chargeable)

    def _lapse_today(self, duration: float) -> None:
        """A mass lapse at time 0. No withdrawal is due, so the charge falls on the whole account."""
        leaving = self.in_force * self._terms.decisions.lapse_today * self._product.share_free_to_lapse(self.state)
        charge = self._terms.charge.on(duration) * self.state.account
        self.cash.surrender_charges[:] += leaving * self.calendar.lives.alive[0] * charge
        self.in_force -= leaving

    def _move_to(self, state: State) -> None:
        """The kernel's three amounts keep their memory."""
        policies = self.policies
        policies.account[:] = state.account
        policies.benefit_base[:] = state.benefit_base
        policies.death_benefit[:] = state.death_benefit
        paths = policies.account.shape
        self.state = self.state._replace(
            tax_base=state.tax_base if state.tax_base.ndim else self.state.tax_base,
            history=state.history,
            other_bases=tuple(np.broadcast_to(np.array(base, dtype=float), paths) for base in state.other_bases),
        )

    # Riders that are called at every step.

    def _take_path_dependent_step(self, rider: PathDependentBenefit, paths: MarketPaths) -> State:
        """Withdraw, let the kernel take the step, and tell the rider. Gives the state at the step's start."""
        step = paths.first
        time = float(self.calendar.times[step])
        years = float(self.calendar.lengths[step])
        start = self.state.map(np.copy)
        if self._product.has_withdrawals:
            withdrawn = rider.withdraw_over(start, self._withdrawal_rate(time, years), years)
            assert withdrawn is not None
            after, paid = withdrawn
            weight = self.in_force * self.calendar.lives.alive_on_average[step] * paths.discount[0]
            self.cash.claims[:] += weight * paid.claim
            self.cash.surrender_charges[:] += weight * paid.charges
            self.cash.withdrawals[:] += weight * paid.amount
            self._move_to(after._replace(other_bases=self._product.other_bases_after(start, paid.amount)))
        if self._product.has_other_death_benefits:
            self._take_step_with_own_deaths(paths, _NOT_SEEN, _NOT_SEEN)
        else:
            self._run_kernel(paths, _NOT_SEEN, _NOT_SEEN)
        highest = None
        if self._maximum is not None:
            # The withdrawal leaves at the step's start, but the mark is reached from where the account then stood.
            highest = self._maximum.draw(start.account, self.state.account, years, paths.regime_on(0))
        self._move_to(rider.after_step(start, self.state, time, years, highest))
        return start

    def _withdrawal_rate(self, time: float, years: float) -> Floats:
        """As a multiple of the benefit base, for the step that starts at `time`."""
        decisions = self._terms.decisions
        if decisions.looks_ahead or decisions.action is None:
            assert self._terms.choices is not None
            return self._terms.choices.withdrawal(time, self.state, 0)
        usual_rate = self._product.living.usual_withdrawal(np.ones(()))
        assert usual_rate is not None
        return decisions.action(time + years) * usual_rate

    def _take_step_with_own_deaths(self, paths: MarketPaths, accounts_seen: Floats, in_force_seen: Floats) -> None:
        """A user's death benefit can be any function, so the kernel pays no deaths and the product is asked."""
        step = paths.first
        if not accounts_seen.size:
            accounts_seen = np.empty(paths.growth.shape)
        self._run_kernel(paths, accounts_seen, in_force_seen)
        states = {kernel.START: self.state._replace(account=accounts_seen[0]), kernel.END: self.state}
        for end, state in states.items():
            if deaths := self.calendar.deaths[step, end]:
                owed = self._product.death_claim(state, float(self.calendar.times[step + end]))
                self.cash.claims[:] += self.in_force * owed * (deaths * paths.discount[end])


def check_market_has_paths(terms: PolicyTerms, market: Market) -> None:
    """Refuse a product that needs more of a path than the market can give."""
    product = terms.product
    if product.annuity and product.annuity.income:
        market.check_has_bonds()
    if not (product.path_dependent and product.path_dependent.watches_the_maximum):
        return
    if not isinstance(market, Diffusive | LevyMarket):
        raise StudyError(
            f"a {product.name} is not supported in {with_article(market.model)} market, which says nothing of the "
            "index between its dates"
        )
    if terms.funds and not terms.funds.is_the_index_less_a_fee:
        raise StudyError(
            f"a {product.name} is not supported on funds with a tracking error, a volatility target or different fees"
        )
