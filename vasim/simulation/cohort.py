"""Policies of one contract and one unmixed behaviour, stepped along a batch of paths."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from vasim.contracts.base import Payment, State, WithdrawalContract
from vasim.core import lookup
from vasim.core.arrays import Floats, aligned
from vasim.core.sampling import Batch
from vasim.core.spec import falls_on
from vasim.hedging.base import View
from vasim.markets.base import Tile
from vasim.pricing.grid import table_unit
from vasim.pricing.induction import Solution
from vasim.pricing.policy import WithdrawalPolicy
from vasim.pricing.problem import Problem
from vasim.simulation.kernels import LAPSE_BITS, Calendar, Exits, Fees, Holders, advance


class Rules(NamedTuple):
    """A problem, and its solved policy, on the steps of a simulation."""

    policy: WithdrawalPolicy
    steps_per_year: int
    calendar: Calendar
    exits: Exits
    fees: Fees

    @property
    def problem(self) -> Problem:
        return self.policy.problem

    def cohort(self, batch: Batch) -> "Cohort":
        return Cohort(self, batch.size)

    @property
    def steps(self) -> int:
        return self.calendar.alive.size

    @property
    def period(self) -> int | None:
        """The steps from one withdrawal date to the next."""
        contract = self.problem.contract
        return self.steps_per_year // contract.periods_per_year if isinstance(contract, WithdrawalContract) else None


def needs_solving(problem: Problem) -> bool:
    """Whether the holder's conduct depends on values."""
    conduct = problem.conduct
    return conduct.action is None or (conduct.surrender is not None and conduct.surrender.threshold is None)


def make_rules(problem: Problem, solution: Solution | None, steps_per_year: int) -> Rules:
    contract, fee = problem.contract, problem.contract.fee
    dates = np.arange(round(problem.term * steps_per_year) + 1) / steps_per_year
    step = float(dates[1])
    policy = WithdrawalPolicy(problem._replace(workspace={}))
    if solution is not None:
        policy = policy._replace(layers=solution.layers, choices=solution.choices)
    below, at, above = (fee.deduction(step, share) for share in (1.0, 0.5, 0.0))
    fees = Fees(
        fee.barrier, below, at, above, fee.rider, float(fee.amount), fee.basis == "greater", contract.inflow * step
    )
    return Rules(policy, steps_per_year, _calendar(problem, dates), _exits(problem, solution, dates[:-1]), fees)


def _calendar(problem: Problem, dates: Floats) -> Calendar:
    contract, survival, times = problem.contract, problem.survival, dates[:-1]
    alive, discrete = survival.alive(dates), contract.fee.timing == "discrete"
    fee_dates = np.array([discrete and falls_on(time, contract.fee_periods) for time in times])
    # Deaths within a step are settled half at each end, unless they wait for the anniversary.
    deaths = -np.diff(alive)[:, None] * ([0.0, 1.0] if survival.yearly else [0.5, 0.5]) * contract.has_death_benefit
    benefit = contract.death_benefit_at(contract.initial_state(), dates) / contract.premium
    exits = not isinstance(contract, WithdrawalContract) and (problem.conduct.surrender or problem.conduct.lapse)
    return Calendar(
        charge=problem.charge.at(times) * alive[:-1] if exits else np.zeros(times.size),
        alive=alive[:-1],
        paying=survival.alive(times + dates[1] / 2),
        discrete=fee_dates / contract.fee_periods,
        continuous=np.full(times.size, 0.0 if discrete else dates[1]),
        deaths=deaths,
        death_benefit=np.broadcast_to(benefit, dates.shape).copy(),
    )


def _exits(problem: Problem, solution: Solution | None, times: Floats) -> Exits:
    contract, conduct, unit = problem.contract, problem.conduct, table_unit(problem)
    regions, lapses = np.empty((times.size, 1, 0, 2)), np.empty((0, 0), dtype=np.uint64)
    decides = np.array([conduct.per_year is None or conduct.decides_on(time) for time in times])
    if conduct.surrender and conduct.surrender.threshold:
        regions = np.full((times.size, 1, 1, 2), np.inf)
        regions[decides, 0, 0, 0] = conduct.surrender.threshold(times[decides])
    elif conduct.surrender and solution is not None:
        regions = solution.regions
    if conduct.lapse and not isinstance(contract, WithdrawalContract):
        accounts = lookup.nodes(LAPSE_BITS) * unit
        state = contract.new_policies(accounts.size)._replace(account=accounts)
        shares = np.zeros((times.size, accounts.size))
        for step, time in enumerate(times.tolist()):
            shares[step] = conduct.lapse(time, state) if conduct.lapses_on(time) else 0.0
        lapses = lookup.pack(shares)
    return Exits(regions, lapses, unit, conduct.per_year is None)


def lapse_today(problem: Problem, state: State, holders: Holders, duration: float) -> None:
    """Let a mass lapse at time 0 happen. No withdrawal is due, so the charge falls on the whole account."""
    if problem.conduct.lapse_today:
        leaving = holders.in_force * problem.conduct.lapse_today * problem.contract.share_free_to_lapse(state)
        charge = problem.charge.on(duration) * state.account
        holders.surrender_charges[:] += leaving * problem.survival.on(duration) * charge
        holders.in_force[:] -= leaving


class Cohort:
    """The state of `count` like policies on each path, and the present value of what they have cost so far."""

    def __init__(
        self, rules: Rules, paths: int, count: float = 1.0, state: State | None = None, start: int = 0
    ) -> None:
        """Policies that are `start` steps old, in `state`, after all that was due on that date."""
        self.rules, self._start = rules, start
        self._problem = rules.problem
        rows = aligned(8, paths)
        rows[:5] = np.array([*(state or self._problem.contract.initial_state()), count])[:, None]
        self.state, self.holders = State(*rows[:4]), Holders(*rows[:3], *rows[4:])
        self.memory: dict[Hashable, Any] = {}
        lapse_today(self._problem, self.state, self.holders, start / rules.steps_per_year)

    def advance(self, tile: Tile, scratch: Floats) -> tuple[View, Floats]:
        """Take the steps of `tile`, which holds a withdrawal date at its start or not at all.

        Returns what the hedger sees, which lies in `scratch`, and how many policies are in force: by step and path,
        or only by path where none can leave between withdrawal dates.
        """
        rules, first, steps = self.rules, tile.first + self._start, len(tile.growth)
        if tile.first and rules.period and first % rules.period == 0:
            self._withdraw(first / rules.steps_per_year, tile)
        accounts, in_force = scratch[0, :steps], scratch[1, : steps * rules.exits.possible]
        regime = tile.regime if rules.exits.regions.shape[1] > 1 else None
        advance(
            self.holders,
            rules.calendar,
            rules.exits,
            rules.fees,
            first,
            self._start or -1,
            tile.growth,
            tile.discount,
            regime,
            accounts,
            in_force,
        )
        if first + steps == rules.steps:
            problem = self._problem
            claim = problem.contract.claim_at_maturity(self.state, problem.charge_at_maturity)
            worth = problem.survival.on(problem.term) * tile.discount[-1]
            self.holders.claims[:] += self.holders.in_force * claim * worth
        view = View(first, accounts, self.state, tile.regime, self.memory)
        return view, in_force if rules.exits.possible else self.holders.in_force

    def _withdraw(self, time: float, tile: Tile) -> None:
        problem, holders = self._problem, self.holders
        contract, charge = problem.contract, problem.charge.on(time)
        assert isinstance(contract, WithdrawalContract)
        regime = tile.regime[0] if tile.regime is not None and problem.market.initial_law().size > 1 else 0
        action, lapse = self.rules.policy.decide(time, self.state, regime)
        worth = problem.survival.on(time) * tile.discount[0]

        def pay(weight: Floats, payment: Payment) -> None:
            holders.claims[:] += weight * worth * payment.claim
            holders.surrender_charges[:] += weight * worth * charge * payment.charged

        if lapse is not None:
            pay(holders.in_force * lapse, contract.surrender(self.state))
            holders.in_force[:] *= 1 - lapse
        after, payment = contract.act(self.state, action, contract.ratchets_at(time))
        pay(holders.in_force, payment)
        for part, value in zip(self.state, after, strict=True):
            part[:] = value
        self.memory.clear()
