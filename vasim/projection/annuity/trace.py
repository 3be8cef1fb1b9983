"""One annuity on one path, with a column for each event of each step."""

import math
from collections.abc import Iterable
from copy import deepcopy

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.sampling import Batch
from vasim.markets.base import Market
from vasim.markets.paths import MarketPaths
from vasim.projection.annuity import kernel
from vasim.projection.annuity.events import Payments, Policies
from vasim.projection.annuity.policy import AnnuityProjection, cash_flows
from vasim.projection.calendar import Calendar

_BOOKED = ("claims", "fees", "surrender_charges", "base_fees")
_BEGIN_AT_THE_PREMIUM = ("account", "balance", "chargeable_premiums")


class Tracer:
    """Projects the policy twice, an event at a time.

    Once it is as in a run, which gives the weights and the present values. And once it has every weight and discount
    factor at 1, so that what is booked is what one policy pays.
    """

    def __init__(self, calendar: Calendar, market: Market, batch: Batch, path: int, fund_names: list[str]) -> None:
        """`path` is the number within the `batch`. `fund_names` are those of the market's paths."""
        assert calendar.timetable is not None
        assert calendar.terms.product.annuity is not None
        self._calendar = calendar
        self._annuity = calendar.terms.product.annuity
        self._schedule, self._occasions = calendar.timetable
        self._path = path
        funds = calendar.terms.funds
        self._funds = {fund_names[position]: position for position in funds.positions} if funds else {}

        ones = np.ones(calendar.steps)
        lives = self._schedule.lives
        certain = lives._replace(
            half_of_deaths=ones if self._annuity.death_bases else 0 * ones, paying=ones, alive=ones
        )
        timetable = calendar.timetable._replace(schedule=self._schedule._replace(lives=certain))
        premium = calendar.terms.product.premium
        self._weighted = AnnuityProjection(calendar, premium, market, batch, weight=1.0)
        self._single = AnnuityProjection(calendar._replace(timetable=timetable), premium, market, batch, weight=1.0)
        self._row: dict[str, float] = {}

    def columns(self, parts: Iterable[MarketPaths]) -> dict[str, Floats]:
        """Each with shape (step + 1,). The first row is the day of issue."""
        steps = [self._step(one_step) for part in parts for one_step in part.cut((), longest=1)]
        return {name: np.array([row[name] for row in (self._issue(steps[0]), *steps)]) for name in steps[0]}

    def _issue(self, first_step: dict[str, float]) -> dict[str, float]:
        """Nothing happens then, except to holders who leave at once."""
        terms = self._calendar.terms
        premium = terms.product.premium
        row = dict.fromkeys(first_step, 0.0)
        row |= {name: premium for name in row if name.startswith("base.") or name in _BEGIN_AT_THE_PREMIUM}
        if terms.funds:
            row |= {
                f"account.{name}": share * premium for name, share in zip(self._funds, terms.funds.shares, strict=True)
            }
        if "age" in row:
            row["age"] = terms.survival.younger_age or 0.0
        row["in_force"] = first_step["in_force_at_start"]
        row["in_force_at_start"] = row["discount"] = 1.0
        row["lapses"] = 1 - row["in_force"]
        row["surrender_charge"] = float(terms.product.kept_on_surrender(terms.charge.on(0.0), premium))
        row["surrender_charges"] = row["lapses"] * row["surrender_charge"]
        row["present_value"] = 0.0 - row["surrender_charges"]
        return row

    def _step(self, one_step: MarketPaths) -> dict[str, float]:
        step = one_step.first
        survival = self._calendar.terms.survival
        time = float(self._calendar.times[step + 1])
        self._row = {"time": time}
        if survival.younger_age is not None:
            self._row["age"] = survival.younger_age + time
        returns = {f"return.{name}": one_step.funds[position] for name, position in self._funds.items()}
        for name, growth in (returns or {"return": one_step.growth}).items():
            self._row[name] = growth[0, self._path] - 1
        discount = np.broadcast_to(one_step.discount.reshape(2, -1), (2, one_step.growth.shape[1]))[:, self._path]
        before_fees = self._return_before_fees(one_step)

        paths = self._weighted.with_the_accounts_growth(one_step)
        self._single.with_the_accounts_growth(one_step)
        not_left = {}
        booked = dict.fromkeys(_BOOKED, 0.0)
        liability_before = self._weighted.cash.liability[self._path]
        for event in range(kernel.END_OF_STEP):
            not_left[event] = float(self._weighted.in_force[self._path])
            before = {name: getattr(self._weighted.cash, name)[self._path] for name in _BOOKED}
            self._weighted.take_events(paths, event, event + 1)
            for name in _BOOKED:
                discounted = getattr(self._weighted.cash, name)[self._path] - before[name]
                booked[name] += discounted / discount[0 if event == kernel.DEATHS_AT_START else 1]
            self._describe(event, step, before_fees, *self._for_one_policy(paths, event))
        self._show_state()

        alive_before = survival.on(float(self._calendar.times[step]))
        alive = survival.on(time)
        self._row["in_force_at_start"] = not_left[kernel.DEATHS_AT_START] * alive_before
        self._row["deaths"] = not_left[kernel.DEATHS_AT_START] * (alive_before - alive)
        if self._annuity.has_a_window:
            self._row["annuitisations"] = (not_left[kernel.MATURITY] - not_left[kernel.LAPSES]) * alive
        self._row["lapses"] = (not_left[kernel.LAPSES] - not_left[kernel.FURTHER_PREMIUM]) * alive
        self._row["in_force"] = not_left[kernel.FURTHER_PREMIUM] * alive
        self._row |= booked
        self._row["discount"] = discount[1]
        self._row["present_value"] = self._weighted.cash.liability[self._path] - liability_before
        return self._row

    def _return_before_fees(self, one_step: MarketPaths) -> float:
        """The account's, were there no funds' fees."""
        holdings = self._single.holdings
        if holdings is None:
            return float(one_step.growth[0, self._path] - 1)
        shares = holdings.shares_for(one_step.first)[:, self._path]
        return float(shares @ [self._row[f"return.{name}"] for name in self._funds])

    def _for_one_policy(self, paths: MarketPaths, event: int) -> tuple[Policies, Policies, Payments]:
        """The policy before and after the `event`, and what it pays in it, on the one path."""
        single = self._single
        single.in_force[:] = 1.0
        for amounts in single.payments:
            amounts[:] = 0.0
        before = Policies(*(deepcopy(amounts[..., self._path]) for amounts in single.policies))
        single.take_events(paths._replace(discount=np.ones_like(paths.discount)), event, event + 1)
        after = Policies(*(amounts[..., self._path] for amounts in single.policies))
        return before, after, Payments(*(amounts[..., self._path] for amounts in single.payments))

    def _describe(
        self, event: int, step: int, gross_return: float, before: Policies, after: Policies, paid: Payments
    ) -> None:
        """Add the columns of an event. Those for which the contract has no use are left out."""
        annuity = self._annuity
        row = self._row
        claim = float(cash_flows(paid).claims)
        match event:
            case kernel.DEATHS_AT_START:
                row["account_at_start"] = float(before.account)
                if annuity.death_bases:
                    row["death_claim_at_start"] = claim
            case kernel.GROWTH:
                row["growth"] = float(before.account) * gross_return
                if self._funds:
                    row["fund_fees"] = float(before.account + row["growth"] - after.account)
            case kernel.CONTINUOUS_FEES | kernel.FEES_IN_ARREARS:
                timing = "continuous" if event == kernel.CONTINUOUS_FEES else "arrears"
                for fee, amount in zip(annuity.fees, paid.fees.tolist(), strict=True):
                    if fee.terms.rate and fee.terms.timing == timing:
                        row[f"fee.{fee.name}" if fee.name else "base_fee"] = amount
            case kernel.DEATHS_AT_END if annuity.death_bases:
                row["death_claim_at_end"] = claim
            case kernel.ROLL_UP | kernel.STEP_UP | kernel.LATE_STEP_UP:
                for (name, rules), rise in zip(annuity.bases, (after.bases - before.bases).tolist(), strict=True):
                    if event == kernel.ROLL_UP and rules.rollup_rate:
                        row[f"roll_up.{name}"] = rise
                    own_step_up = kernel.LATE_STEP_UP if rules.step_up_after_withdrawal else kernel.STEP_UP
                    if event == own_step_up and rules.step_up_every:
                        row[f"step_up.{name}"] = rise
            case kernel.WITHDRAWAL:
                if annuity.withdrawals or self._schedule.rules.excess_share:
                    row["withdrawal"] = float(paid.withdrawals)
                    row["withdrawal_claim"] = claim
                if self._schedule.rules.excess_share:
                    row["withdrawal_charge"] = float(paid.surrender_charges)
            case kernel.MATURITY if annuity.living and annuity.term < math.inf:
                share_exercising = 1 - float(after.in_force)
                row["maturity_claim"] = claim / (share_exercising or 1.0)
            case kernel.LAPSES:
                kept = self._single.kept_on_surrender(self._single.charge_at(step))
                row["surrender_charge"] = float(kept[self._path])
            case kernel.FURTHER_PREMIUM if annuity.further_premiums:
                row["further_premium"] = float(after.account - before.account)

    def _show_state(self) -> None:
        """At the step's end. The funds are shown before any rebalancing."""
        policies = self._single.policies
        account = float(policies.account[self._path])
        self._row["account"] = account
        if self._single.holdings:
            shares = self._single.holdings.shares()[:, self._path].tolist()
            self._row |= {f"account.{name}": share * account for name, share in zip(self._funds, shares, strict=True)}
        for (name, _), base in zip(self._annuity.bases, policies.bases[:, self._path].tolist(), strict=True):
            if name:
                self._row[f"base.{name}"] = base
        if self._annuity.has_a_balance:
            self._row["balance"] = float(policies.balance[self._path])
        if self._annuity.charges_premiums:
            self._row["chargeable_premiums"] = float(policies.premiums[self._path])
