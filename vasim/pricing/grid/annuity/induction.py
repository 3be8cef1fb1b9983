"""Backward induction over an annuity's steps.

A scheme carries values across each step. Its events are undone by the projection's own kernel, with the nodes for
paths, so the value is the projection's mean, without sampling error.
"""

import math
from dataclasses import replace

import numpy as np

from vasim.contracts.annuity.rules import BASE_FEE
from vasim.contracts.formulas import charge_kept, charge_on_premiums, claim
from vasim.contracts.riders.death import DeathBenefit
from vasim.contracts.riders.lifetime_withdrawal import LifetimeWithdrawalBenefit
from vasim.contracts.riders.living import LivingBenefit
from vasim.contracts.riders.maturity import MaturityBenefit
from vasim.contracts.surrender_charge import ChargeSchedule
from vasim.core.arrays import Bools, Floats, Ints
from vasim.core.calendar import SAME_DATE, dates_within
from vasim.core.errors import GridTooLargeError
from vasim.markets.paths import MarketDate
from vasim.pricing.grid.accounts import share_below
from vasim.pricing.grid.annuity.columns import FIRST_BASE, Columns, is_scaled, make_columns
from vasim.pricing.grid.guarantees import SMALLEST_SCALE, GuaranteeGrid
from vasim.pricing.grid.scheme import Expectation, Scheme
from vasim.pricing.grid.stencil import Stencil, account_weights
from vasim.pricing.monte_carlo.steps import steps_per_year
from vasim.pricing.problem import Problem
from vasim.projection.annuity import kernel
from vasim.projection.annuity.choices import Act, AnnuityChoices, Situation, on_date
from vasim.projection.annuity.events import ON_THE_ACCOUNT
from vasim.projection.annuity.income import income_for_a_unit_of_base
from vasim.projection.annuity.policy import cash_flows, new_policies, no_payments
from vasim.projection.annuity.schedule import continuous_rates_on_the_account
from vasim.projection.calendar import Calendar, make_calendar

_MOST_NODE_STEPS = 4e8
_TIE = 1e-9
"""Of the premium. A holder who is indifferent stays, but begins to withdraw."""
_NO_DISCOUNT = np.ones(2)


def calendar_of(problem: Problem) -> Calendar:
    """In the steps that Monte Carlo would take."""
    terms = problem.terms()
    return make_calendar(
        terms, 0.0, steps_per_year([terms], problem.market, paths=0, least=problem.method.steps_per_year)
    )


class GridChoices(AnnuityChoices):
    """The holder does what was best at the nearest node."""

    def __init__(self, accounts: Floats, scaled_to: float | None, times: Floats, entered: Ints) -> None:
        """`scaled_to` is the base of a scaled grid. `entered` is the column for a first withdrawal at each time."""
        self._midpoints = (accounts[1:] + accounts[:-1]) / 2
        self._scaled_to = scaled_to
        self._times = times
        self._entered = np.append(entered, 0)
        self.tables: dict[tuple[Act, float], Bools] = {}
        """Shape (regime, node, column)."""

    def considers(self, act: Act, time: float) -> bool:
        return on_date(act, time) in self.tables

    def chooses(self, act: Act, situation: Situation) -> Bools | None:
        table = self.tables.get(on_date(act, situation.date.time))
        if table is None:
            return None
        account = situation.policies.account
        if self._scaled_to:
            account = account / np.maximum(situation.policies.bases[0] / self._scaled_to, SMALLEST_SCALE)
        column = self._entered[np.searchsorted(self._times, situation.first_withdrawal - SAME_DATE)]
        regime = situation.date.regime if situation.date.regime is not None and len(table) > 1 else 0
        return np.asarray(table[regime, self._midpoints.searchsorted(account), column])


class Induction:
    """Holds the `liability` with shape (regime, node, column), for each policy sold whose holder has not left."""

    def __init__(self, problem: Problem, scheme: type[Scheme], level: int, keeps_choices: bool = False) -> None:
        annuity = problem.product.annuity
        assert annuity is not None
        self._problem = problem
        self._annuity = annuity
        self._calendar = calendar = calendar_of(problem)
        assert calendar.timetable is not None
        self._schedule, self._occasions = calendar.timetable
        if "columns" not in problem.cache:  # They do not depend on the fees.
            problem.cache["columns"] = make_columns(problem, calendar.timetable)
        self._columns: Columns = problem.cache["columns"]
        self._is_scaled = is_scaled(problem)
        self._at_any_moment = problem.decisions.surrender_at_any_moment is not None

        between = self._between_events()
        self.accounts = scheme.accounts(between, level)
        shape = (problem.market.initial_law().size, self.accounts.size, self._columns.size)
        if math.prod(shape) * calendar.steps > _MOST_NODE_STEPS:
            raise GridTooLargeError
        one = np.zeros(1)
        columns = GuaranteeGrid(problem.product.premium, False, np.zeros(self._columns.size), one, one)
        self._scheme = scheme(between, Expectation(problem.market, on_death=None), self.accounts, columns, level)
        self._gross_up = self._share_out_the_continuous_fees()

        self.liability = np.zeros(shape)
        self._nodes = np.broadcast_to(self.accounts[:, None], shape).ravel()
        self._policies = new_policies(calendar.terms, self._nodes.size)
        self._payments = no_payments(len(annuity.fees), self._nodes.size)
        self._scratch = np.empty((kernel.ROWS_OF_MEMORY, self._nodes.size))
        self._no_growth = np.ones((1, self._nodes.size))
        self._at_empty_account = np.broadcast_to(np.arange(self._nodes.size).reshape(shape)[:, :1], shape).ravel()
        self._keeps_choices = keeps_choices
        scaled_to = problem.product.premium if self._is_scaled else None
        self.choices = GridChoices(self.accounts, scaled_to, calendar.times[1:], self._columns.entered)

    def _between_events(self) -> Problem:
        """What the scheme sees: an account that continuous fees drain, and that may be surrendered at any moment.

        Its riders pay nothing. They tell the scheme where its nodes are needed.
        """
        problem = self._problem
        product = problem.product
        bases = self._columns.amounts[:, :, FIRST_BASE:]
        living: LivingBenefit = MaturityBenefit(guarantee=float(bases[-1, -1, self._annuity.living_base, 0]))
        can_run_dry = any(fee.terms.rate and fee.terms.basis == "base" for fee in self._annuity.fees)
        if self._annuity.withdrawals or self._annuity.further_premiums or can_run_dry:
            living = LifetimeWithdrawalBenefit(
                premium=product.premium, withdrawal_rate=0, bonus_rate=0, ratchet_every=0
            )
        rates = continuous_rates_on_the_account(self._annuity)
        bare = replace(
            product,
            annuity=None,
            fee=product.fee.model_copy(update={"rate": float(rates.sum())}),
            living=living,
            death=DeathBenefit(guarantee=float(bases.max())),
        )
        # The income from those fees is the kernel's to book, unless holders can leave before it would.
        weight = 0.0
        if self._at_any_moment and rates.any():
            on_base_fee = problem.weights.base_fees * rates[BASE_FEE]
            weight = float(on_base_fee + problem.weights.fees * rates[BASE_FEE + 1 :].sum()) / float(rates.sum())
        charge = ChargeSchedule(lambda times: product.chargeable_share * problem.charge.at(times), problem.charge.jumps)
        return problem._replace(product=bare, charge=charge, weights=problem.weights._replace(fees=weight))

    def _share_out_the_continuous_fees(self) -> float:
        """The scheme has taken those on the account already. Gives the factor that undoes it for the kernel."""
        if not self._at_any_moment:
            return math.exp(continuous_rates_on_the_account(self._annuity).sum() / self._calendar.steps_per_year)
        fees = self._schedule.fees
        on_bases = np.where(fees.rows == ON_THE_ACCOUNT, 0.0, fees.continuous)
        self._schedule = self._schedule._replace(fees=fees._replace(continuous=on_bases))
        return 1.0

    def solve(self) -> Floats:
        """The liability of a new policy at each of the `accounts`."""
        for step in reversed(range(self._calendar.steps)):
            self._undo_end_of(step)
            self._carry_across(step)
            if self._schedule.lives.half_of_deaths[step]:
                self._undo(step, kernel.DEATHS_AT_START, kernel.GROWTH)
        at_issue = np.asarray(self._problem.market.initial_law() @ self.liability[:, :, 0])
        if self._at_any_moment:
            leaves = at_issue < self._cost_of_surrender(0.0)[:, 0] + self._tie
            self._keep("surrender", 0.0, leaves[None, :, None])
        return at_issue

    @property
    def _tie(self) -> float:
        return _TIE * self._problem.product.premium

    def _undo_end_of(self, step: int) -> None:
        """All the events in one go, unless the holder or the market has a say between them."""
        occasions = self._occasions
        decisions = [
            (kernel.FURTHER_PREMIUM, occasions.may_surrender[step], self._undo_surrender),
            (kernel.MATURITY, occasions.may_annuitise[step] or occasions.pays_income[step], self._undo_income),
            (kernel.WITHDRAWAL, occasions.may_start[step], self._undo_start),
        ]
        stop = kernel.END_OF_STEP
        for event, is_open, undo_decision in decisions:
            if is_open:
                self._undo(step, event, stop)
                undo_decision(step)
                stop = event
        self._undo(step, kernel.CONTINUOUS_FEES, stop)

    def _undo(self, step: int, start: int, stop: int) -> None:
        """liability before = the events' cost + the share who stay x the liability in the state that they lead to."""
        if start == kernel.FURTHER_PREMIUM and not self._schedule.credits.premium[step]:
            return
        policies = self._policies
        self._columns.put(step, start, policies)
        policies.account[:] = self._nodes * (self._gross_up if start == kernel.CONTINUOUS_FEES else 1.0)
        policies.in_force[:] = 1.0
        for amounts in self._payments:
            amounts[:] = 0.0
        kernel.advance(
            policies, self._payments, self._schedule, step, self._no_growth, _NO_DISCOUNT, start, stop, self._scratch
        )

        cash = cash_flows(self._payments)
        weights = self._problem.weights
        income = weights.fees * cash.fees + weights.surrender_charges * cash.surrender_charges
        cost = cash.claims - income - weights.base_fees * cash.base_fees
        scale = np.ones(())
        if self._is_scaled:
            scale = np.maximum(policies.bases[0] / self._problem.product.premium, SMALLEST_SCALE)
        after = scale * self._liability_at(policies.account / scale)
        self.liability = (cost + policies.in_force * after).reshape(self.liability.shape)

    def _liability_at(self, accounts: Floats) -> Floats:
        """With one for each node, in that node's regime and column."""
        if (np.abs(accounts - self._nodes) <= 1e-13 * self._nodes).all():
            return self.liability.ravel()
        lowest, weights = account_weights(self.accounts, accounts, True)
        first = self._at_empty_account + lowest * self._columns.size
        return Stencil(first[None], np.ones((1, first.size)), weights, self._columns.size)(self.liability.ravel())

    def _cost_of_surrender(self, time: float) -> Floats:
        """Shape (node, 1)."""
        problem = self._problem
        if problem.product.charges_premiums:
            kept = charge_kept(self._charge_on_premiums(time), problem.product.chargeable_share, self.accounts[:, None])
        else:
            kept = problem.product.kept_on_surrender(problem.charge.on(time), self.accounts[:, None])
        return -problem.survival.on(time) * problem.weights.surrender_charges * kept

    def _charge_on_premiums(self, time: float) -> float:
        """At the end of a step. On a grid nobody takes an excess, so it falls on all that were paid before."""
        charge = kernel.charge_at(self._schedule.exits, round(time * self._calendar.steps_per_year) - 1)
        paid = self._problem.product.premium + self._annuity.further_premiums_by(np.array(time - 2 * SAME_DATE))
        return float(charge_on_premiums(paid, charge.layer_rates, charge.layer_amounts))

    def _undo_surrender(self, step: int) -> None:
        time = float(self._calendar.times[step + 1])
        leaving = self._cost_of_surrender(time)
        surrender = self._problem.decisions.surrender
        assert surrender is not None
        if surrender.threshold is None:
            self._choose("surrender", time, leaving)
            return
        self._columns.put(step, kernel.FURTHER_PREMIUM, self._policies)  # There is one column.
        guarantee = self._policies.bases[self._schedule.exits.guarantees, 0].max()
        product = self._problem.product
        threshold = surrender.threshold(time, product.initial_state()._replace(benefit_base=guarantee))
        if product.charges_premiums:
            threshold = threshold + product.chargeable_share * self._charge_on_premiums(time)
        self.liability = leaving + share_below(self.accounts, float(threshold))[:, None] * (self.liability - leaving)

    def _undo_income(self, step: int) -> None:
        time = float(self._calendar.times[step + 1])
        date = MarketDate(time, regime=np.arange(len(self.liability)))
        by_regime = income_for_a_unit_of_base(self._calendar.terms, self._problem.market, date)
        self._columns.put(step, kernel.MATURITY, self._policies)
        base = self._policies.bases[self._annuity.living_base, 0]
        owed = self._schedule.lives.alive[step] * claim(base * by_regime[:, None, None], self.accounts[:, None])
        if self._occasions.pays_income[step]:
            self.liability = self.liability + owed
        else:
            self._choose("annuitise", time, owed)

    def _undo_start(self, step: int) -> None:
        waiting = self.liability[:, :, 0]
        starting = self.liability[:, :, self._columns.entered[step]]
        starts = np.broadcast_to((starting > waiting - self._tie)[:, :, None], self.liability.shape)
        self._keep("start", float(self._calendar.times[step + 1]), starts)
        waiting[:] = np.maximum(waiting, starting)

    def _choose(self, act: Act, time: float, leaving: Floats) -> None:
        # Where holders may leave at any moment, the scheme has already raised the liability to that of leaving.
        margin = -self._tie if self._at_any_moment and act == "surrender" else self._tie
        is_alive = self._problem.survival.on(time) > 0
        self._keep(act, time, (leaving > self.liability + margin) & (self.accounts[:, None] > 0) & is_alive)
        self.liability = np.maximum(self.liability, leaving)

    def _keep(self, act: Act, time: float, table: Bools) -> None:
        if self._keeps_choices and table.any():
            self.choices.tables[on_date(act, time)] = table

    def _carry_across(self, step: int) -> None:
        """A chain of regimes moves on its own dates, before anything else that is due."""
        start, end = self._calendar.times[step : step + 2].tolist()
        if self._at_any_moment:  # Holders can leave just before a fee, or just before the term.
            self.liability = np.maximum(self.liability, self._cost_of_surrender(end))
        values = self.liability.reshape(len(self.liability), -1)
        chain = self._problem.market.chain()
        if chain:
            moves = dates_within(end + 2 * SAME_DATE * max(end, 1), chain.per_year)
            for time in moves[moves > start + SAME_DATE][::-1].tolist():
                if time < end - SAME_DATE:
                    values = self._scheme.carry(values, end, time, (time, end), sharp=False)
                    end = time
                values = chain.probabilities @ values
        values = self._scheme.carry(values, end, start, (start, end), sharp=step == 0)
        self.liability = values.reshape(self.liability.shape)
