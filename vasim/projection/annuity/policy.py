"""One annuity, projected along a batch of paths.

The kernel takes the steps. On its `Occasions` this stops it between two events, to value an income or ask the holder.
"""

from bisect import bisect_left
from itertools import pairwise

import numpy as np

from vasim.contracts.annuity.rules import BASE_FEE
from vasim.contracts.formulas import claim
from vasim.contracts.state import State
from vasim.core.arrays import Bools, Floats, aligned
from vasim.core.sampling import Batch
from vasim.markets.base import Market
from vasim.markets.paths import STEPS_AT_ONCE, MarketDate, MarketPaths
from vasim.projection.annuity import events, kernel
from vasim.projection.annuity.choices import Act, AnnuityChoices, Situation
from vasim.projection.annuity.events import Charge, Payments, Policies
from vasim.projection.annuity.income import income_for_a_unit_of_base
from vasim.projection.annuity.schedule import Occasions
from vasim.projection.calendar import Calendar
from vasim.projection.cash_flows import CashFlows
from vasim.projection.funds import FundHoldings
from vasim.projection.terms import PolicyTerms


def new_policies(terms: PolicyTerms, paths: int) -> Policies:
    """One in force on each path."""
    annuity = terms.product.annuity
    assert annuity is not None
    account, balance, withdrawal_rate, premiums, in_force = aligned(5, paths)
    bases = aligned(len(annuity.bases), paths)
    account[:] = terms.product.premium
    bases[:] = terms.product.premium
    balance[:] = terms.product.premium if annuity.has_a_balance else events.NO_BALANCE
    premiums[:] = terms.product.premium
    in_force[:] = 1.0
    return Policies(account, bases, balance, withdrawal_rate, premiums, in_force)


def no_payments(fees: int, paths: int) -> Payments:
    claims, surrender_charges, withdrawals = aligned(3, paths)
    return Payments(claims, aligned(fees, paths), surrender_charges, withdrawals)


def cash_flows(payments: Payments) -> CashFlows:
    return CashFlows(
        claims=payments.claims,
        fees=payments.fees[BASE_FEE + 1 :].sum(axis=0),
        surrender_charges=payments.surrender_charges,
        withdrawals=payments.withdrawals,
        base_fees=payments.fees[BASE_FEE],
    )


def _those_considered(occasions: Occasions, choices: AnnuityChoices, ends: Floats) -> Occasions:
    """The kernel need not be stopped where the holder would do nothing on any path."""

    def kept(act: Act, is_open: Bools) -> Bools:
        considered = np.zeros_like(is_open)
        considered[is_open] = [choices.considers(act, time) for time in ends[is_open].tolist()]
        return considered

    return occasions._replace(
        may_start=kept("start", occasions.may_start),
        may_annuitise=kept("annuitise", occasions.may_annuitise),
        may_surrender=kept("surrender", occasions.may_surrender),
    )


class AnnuityProjection:
    """A new annuity's `policies` on each path, and its `payments` so far. It is used as a `Projection` is."""

    def __init__(self, calendar: Calendar, account: float, market: Market, batch: Batch, weight: float) -> None:
        """`weight` policies are in force today, each with this `account`."""
        terms = calendar.terms
        assert calendar.timetable is not None
        assert terms.product.annuity is not None
        self.calendar = calendar
        self._terms = terms
        self._schedule, self._occasions = calendar.timetable
        if terms.annuity_choices:
            self._occasions = _those_considered(self._occasions, terms.annuity_choices, calendar.times[1:])
        self._market = market
        self._batch = batch
        self._steps_to_stop_in = self._occasions.steps

        self.policies = new_policies(terms, batch.size)
        self.policies.account[:] = account
        self.in_force = self.policies.in_force
        self.in_force[:] = weight
        self.payments = no_payments(len(terms.product.annuity.fees), batch.size)
        self.holdings = None
        if terms.funds:
            self.holdings = FundHoldings(terms.funds, calendar.times[:-1], calendar.lengths, batch.size)
        self._first_withdrawal = np.full(batch.size, np.inf)
        self._scratch = aligned(kernel.ROWS_OF_MEMORY, batch.size)
        self._leave_today()

    @property
    def cash(self) -> CashFlows:
        return cash_flows(self.payments)

    @property
    def account(self) -> Floats:
        return self.policies.account

    @property
    def state(self) -> State:
        """Its `benefit_base` is the guarantee against which holders judge the account."""
        guarantee = self.policies.bases[self._schedule.exits.guarantees].max(axis=0)
        return self._terms.product.initial_state()._replace(account=self.policies.account, benefit_base=guarantee)

    def live_policies(self) -> Floats:
        """Those that have not lapsed, less any that are spent. Shape (path,)."""
        is_live = np.empty(self.in_force.size)
        events.mark_live(self.policies, self._schedule.rules.base, self._schedule.lives.death_bases, is_live)
        return is_live * self.in_force

    def advance(self, paths: MarketPaths) -> None:
        """Take the steps of `paths`, with all that is due at the end of each."""
        for first in range(paths.first, paths.stop, STEPS_AT_ONCE):  # So that the account's growth stays in the cache.
            self._advance(self.with_the_accounts_growth(paths.part(first, min(first + STEPS_AT_ONCE, paths.stop))))

    def _advance(self, paths: MarketPaths) -> None:
        stops = self._steps_to_stop_in
        first = paths.first
        for step in stops[bisect_left(stops, first) : bisect_left(stops, paths.stop)]:
            if step > first:
                self._run_kernel(paths.part(first, step), kernel.DEATHS_AT_START, kernel.END_OF_STEP)
            self.take_events(paths.part(step, step + 1), kernel.DEATHS_AT_START, kernel.END_OF_STEP)
            first = step + 1
        if first < paths.stop:
            self._run_kernel(paths.part(first, paths.stop), kernel.DEATHS_AT_START, kernel.END_OF_STEP)

    def with_the_accounts_growth(self, paths: MarketPaths) -> MarketPaths:
        """In place of the index's. This moves the holdings of funds on."""
        return paths._replace(growth=self.holdings.growth(paths)) if self.holdings else paths

    def settle_date(self, paths: MarketPaths) -> None:
        """What is due on the first date of `paths` was done with the step before."""

    def resume(self, withdrawal_rate: float) -> None:
        """Begin anew with one policy that has not lapsed. The caller sets the amounts."""
        self.policies.withdrawal_rate[:] = withdrawal_rate
        self.in_force[:] = 1.0
        for flow in self.payments:
            flow[:] = 0.0

    def mature(self, last: MarketPaths) -> None:
        """The claim at maturity was paid with the last step."""

    def take_events(self, one_step: MarketPaths, start: int, stop: int) -> None:
        """Those from `start` up to `stop` of a single step, whose growth is the account's."""
        step = one_step.first
        occasions = self._occasions
        date = one_step.at_end(self.calendar.steps_per_year, self._batch)
        discount = one_step.discount[-1]
        alive_and_discounted = discount * self._schedule.lives.alive[step]
        stops_before = {
            kernel.WITHDRAWAL: occasions.may_start[step],
            kernel.MATURITY: occasions.may_annuitise[step] or occasions.pays_income[step],
            kernel.FURTHER_PREMIUM: self._schedule.credits.premium[step],
        }
        between = [event for event, stops in stops_before.items() if stops and start < event < stop]
        for first, following in pairwise([start, *between, stop]):
            if first == kernel.WITHDRAWAL and stops_before[first]:
                self._start_withdrawals(step, date)
            if first == kernel.MATURITY and stops_before[first]:
                self._take_income(step, date, alive_and_discounted)
            self._run_kernel(one_step, first, following)
            ends_with_lapses = first <= kernel.LAPSES < following
            if ends_with_lapses and occasions.lapses_by_rule[step]:
                share = self._terms.decisions.lapse_share(date.time, self.state, float(occasions.mass_lapse[step]))
                self._surrender(self._held_back(share, step), self.charge_at(step), alive_and_discounted)
            if ends_with_lapses and occasions.may_surrender[step]:
                self._let_surrender(date, self.charge_at(step), alive_and_discounted)

    def _run_kernel(self, paths: MarketPaths, start: int, stop: int) -> None:
        kernel.advance(
            self.policies,
            self.payments,
            self._schedule,
            paths.first,
            paths.growth,
            paths.discount,
            start,
            stop,
            self._scratch,
        )

    def _ask(self, act: Act, date: MarketDate, cost_of_leaving: Floats) -> Bools | None:
        assert self._terms.annuity_choices is not None
        situation = Situation(date, self.policies, self._first_withdrawal, cost_of_leaving)
        return self._terms.annuity_choices.chooses(act, situation)

    def _start_withdrawals(self, step: int, date: MarketDate) -> None:
        is_waiting = self.policies.withdrawal_rate == 0
        chosen = self._ask("start", date, np.zeros(())) if is_waiting.any() else None
        if chosen is not None:
            self.policies.withdrawal_rate[chosen & is_waiting] = self._schedule.benefits.offered_rate[step]
            self._first_withdrawal[chosen & is_waiting] = date.time

    def _take_income(self, step: int, date: MarketDate, alive_and_discounted: Floats) -> None:
        """claims += in force x alive x discount x the share who exercise x max(the income's value - account, 0)."""
        base = self.policies.bases[self._schedule.rules.base]
        income = base * income_for_a_unit_of_base(self._terms, self._market, date)
        decisions = self._terms.decisions
        weight = self.in_force * alive_and_discounted
        if self._occasions.pays_income[step]:
            events.pay_claim(self.policies.account, income, self.payments.claims, weight, 1.0)
        elif not decisions.looks_ahead:
            events.annuitise(
                self.policies, income, self.payments.claims, weight, 1.0, decisions.elections.annuitisation
            )
        else:
            owed = claim(income, self.policies.account)
            chosen = self._ask("annuitise", date, owed)
            if chosen is not None:
                self.payments.claims[chosen] += (weight * owed)[chosen]
                self.in_force[chosen] = 0.0

    def _leave_today(self) -> None:
        decisions = self._terms.decisions
        rate = self._terms.charge.on(0.0)
        charge = self.charge_at(0)._replace(rate=rate, layer_rates=np.array([rate]), layer_amounts=np.array([np.inf]))
        if decisions.lapse_today:
            self._surrender(self._held_back(np.array(decisions.lapse_today), step=0), charge, np.ones(()))
        if decisions.surrender_at_any_moment:
            self._let_surrender(MarketDate(0.0), charge, np.ones(()))

    def _held_back(self, share: Floats, step: int) -> Floats:
        share = np.full(self.in_force.shape, share)
        if offered_rate := float(self._schedule.benefits.offered_rate[step]):
            events.hold_back_lapses(share, self.policies, self.policies.bases[self._schedule.rules.base], offered_rate)
        return share

    def _let_surrender(self, date: MarketDate, charge: Charge, alive_and_discounted: Floats) -> None:
        surrender = self._terms.decisions.surrender
        assert surrender is not None
        if surrender.threshold is None:
            leaves = self._ask("surrender", date, -self.kept_on_surrender(charge))
        elif charge.is_on_premiums:  # A threshold has any charge on the account within it, but not this.
            leaves = self.account - self.kept_on_surrender(charge) >= surrender.threshold(date.time, self.state)
        else:
            leaves = self.account >= surrender.threshold(date.time, self.state)
        if leaves is not None:
            self._surrender(np.where(leaves, 1.0, 0.0), charge, alive_and_discounted)

    def charge_at(self, step: int) -> Charge:
        return kernel.charge_at(self._schedule.exits, step)

    def kept_on_surrender(self, charge: Charge) -> Floats:
        """From one policy that left now."""
        kept = np.empty(self.in_force.size)
        events.kept_on_surrender(self.policies, charge, kept)
        return kept

    def _surrender(self, share: Floats, charge: Charge, alive_and_discounted: Floats) -> None:
        weight = self.in_force * alive_and_discounted
        events.surrender(self.policies, self.payments.surrender_charges, share, charge, weight, 1.0, self._scratch[0])
