"""The finite-difference scheme, which carries values across time under a diffusion in each regime."""

import math
from itertools import pairwise

import numpy as np

from vasim.contracts.riders.withdrawal import TermWithdrawalBenefit
from vasim.core.arrays import Floats
from vasim.markets.base import Diffusion, Diffusive, Market
from vasim.pricing.grid import regions
from vasim.pricing.grid.accounts import anchors, can_empty, continuous_fee, extremes, fee_drag, horizon
from vasim.pricing.grid.guarantees import GuaranteeGrid
from vasim.pricing.grid.pde_kernel import FIRST_STAGE, Equation, Stages, Switches, march, operator
from vasim.pricing.grid.scheme import Expectation, Scheme
from vasim.pricing.problem import Problem

_COARSEST_SPACING = 0.04
_COARSEST_STEPS = 24
_ALL_BUT_CERTAIN = 0.01
"""A standard deviation of the log return over the whole term that is too small to round a kink off."""
_JUST_AFTER = 1e-11


class PDEScheme(Scheme):
    """Solves equation 4.1 of MacKay (2014), or the system 2.11 of Azimzadeh et al. (2015), to second order."""

    @staticmethod
    def accounts(problem: Problem, level: int) -> Floats:
        """From 0 to where values are linear, densest around the premium and the guarantee.

        The nodes are even in asinh((ln(account + offset) - centre) / width), piece by piece between the anchors.
        That makes the anchors nodes, which keeps the scheme second order at kinks.
        """
        product = problem.product
        years = horizon(problem)
        law = _law_of(problem.market_over(0.0, years))
        variance_of_jumps = (law.transition_rates * np.log(law.jumps) ** 2).sum(axis=1)
        deviation = math.sqrt((law.volatility**2 + variance_of_jumps).max() * years)
        interest = np.abs(law.rate).max() * years
        if product.term_withdrawals and deviation < _ALL_BUT_CERTAIN:
            return _on_the_withdrawals(product.term_withdrawals, level, top=math.exp(1 + interest))

        # How far the log of the account can go: five deviations, with a margin.
        reach = 0.5 + 5 * deviation + deviation**2 / 2 + interest
        kinks = anchors(product)
        # The offset makes an empty account a node like any other. It is large if money can run out.
        offset = 0.2 * product.size if can_empty(product) else kinks[0] * math.exp(-min(reach, 12))
        _, highest_kink = extremes(problem)
        top = highest_kink * math.exp(min(reach + min(fee_drag(problem), 8), 30))
        ends = np.array([0.0, *kinks, top])

        log_premium, log_guarantee = np.log(offset + np.array([product.premium, product.initial_state().benefit_base]))
        centre = (log_premium + log_guarantee) / 2
        width = max(0.5 * deviation, abs(log_premium - log_guarantee) / 2, 0.02)
        if product.dated_withdrawals:  # They carry the account down, and leave kinks all the way.
            centre -= 0.3
            width = 0.5
        knots = np.arcsinh((np.log(ends + offset) - centre) / width)
        pieces = [
            np.linspace(low, high, math.ceil((high - low) / _COARSEST_SPACING) * 2**level + 1)[1:]
            for low, high in pairwise(knots)
        ]
        accounts: Floats = np.exp(centre + width * np.sinh(np.concatenate([knots[:1], *pieces]))) - offset
        accounts[np.cumsum([0, *(piece.size for piece in pieces)])] = ends  # Exactly, without the rounding.
        return accounts

    def __init__(
        self, problem: Problem, expectation: Expectation, accounts: Floats, guarantees: GuaranteeGrid, level: int
    ) -> None:
        super().__init__(problem, expectation, accounts, guarantees, level)
        self._guarantees = guarantees.size
        self._market = expectation.market.over(0.0, problem.term)
        law = _law_of(self._market)
        self._equation = self._equation_under(law)
        self._switches = _switches(law, accounts)
        self._term = problem.term
        self._fastest_switch = float(law.transition_rates.sum(axis=1).max())
        self._leaves = np.zeros(self._equation.drift.shape, dtype=bool)
        self._new_policy = problem.product.initial_state()

    def _equation_under(self, law: Diffusion) -> Equation:
        product = self._problem.product
        expectation = self._expectation
        accounts = self._accounts
        fee = continuous_fee(product, accounts)
        growth = law.growth_between_switches - product.fee.management
        drift = growth[:, None] * accounts - fee + product.regular_premium
        variance = law.volatility**2
        if expectation.time_preference is None:
            discount = law.rate
            income = self._problem.weights.fees * fee
        else:
            discount = expectation.time_preference
            income = np.zeros_like(fee)
        rows = [
            operator(accounts, variance[regime], drift[regime], discount[regime], expectation.degree)
            for regime in range(len(drift))
        ]
        return Equation(accounts, variance, drift, np.array(rows), np.repeat(income, self._guarantees))

    def _carry(
        self, market: Market, values: Floats, end: float, start: float, span: tuple[float, float], sharp: bool
    ) -> Floats:
        """The edge of surrender is always sharp."""
        if market is not self._market and market != self._market:
            self._market = market
            self._equation = self._equation_under(_law_of(market))
        problem = self._problem
        times = self._times(end, start, span)
        lengths = times[:-1] - times[1:]
        stage_times = times[:-1, None] - lengths[:, None] * (FIRST_STAGE, 1.0)
        stage_times[-1, 1] += _JUST_AFTER  # So that a jump in the charge at `start` belongs to the date.
        alive = problem.survival.alive(stage_times)

        surrender = problem.decisions.surrender_at_any_moment
        charge = alive  # Not read, unless holders surrender.
        threshold = np.full(stage_times.shape, np.inf)
        if surrender:
            charge = alive * problem.weights.surrender_charges * problem.charge.at(stage_times)
        if surrender and surrender.threshold:
            threshold[:] = surrender.threshold(stage_times, self._new_policy)
        is_optimal = surrender is not None and surrender.threshold is None

        dying = problem.survival.rate_of_dying(end)
        on_death = np.empty((0, 0, 0))
        if dying and self._expectation.on_death:
            on_death = self._expectation.on_death(stage_times.ravel())
        values = values.copy()
        stages = Stages(lengths, alive, on_death, charge, threshold, is_optimal)
        switches = self._switches if len(values) > 1 else None
        columns = values.shape[1] // self._equation.accounts.size
        march(self._equation, switches, stages, dying, values, self._leaves, columns if columns > 1 else None)
        return values

    def _times(self, end: float, start: float, span: tuple[float, float]) -> Floats:
        """Steps are even in the root of the time to the span's end, the pace at which a kink left there spreads."""
        span_start, span_end = span
        length = span_end - span_start
        # Switches are explicit, so the longest step must be short beside the time between them.
        coarsest = max(_COARSEST_STEPS * (length / self._term) ** 0.75, 3 * length * self._fastest_switch)
        steps_in_span = math.ceil(coarsest) * 2**self._level
        first_root = math.sqrt((span_end - end) / length)
        last_root = math.sqrt((span_end - start) / length)
        count = max(math.ceil(steps_in_span * (last_root - first_root) - 1e-9), 1)
        roots = first_root + (last_root - first_root) / count * np.arange(count + 1)
        times: Floats = span_end - length * roots**2
        times[0] = end
        times[-1] = start
        return times

    def optimal_region(self, regime: int, gain_from_staying: Floats) -> regions.Region:
        return regions.where_touching(self._equation.accounts, gain_from_staying, self._leaves[regime])


def _law_of(market: Market) -> Diffusion:
    assert isinstance(market, Diffusive)
    return market.diffusion()


def _on_the_withdrawals(rider: TermWithdrawalBenefit, level: int, top: float) -> Floats:
    """Accounts with a node on each multiple of the contract amount, and a few more up to `top` premiums.

    In a market that stands still an account that is a whole number of withdrawals runs out exactly, so the value
    has a kink there. Between nodes it would converge only at first order.
    """
    per_withdrawal = math.ceil(100 / rider.count) * 2**level
    spacing = rider.contract_amount / per_withdrawal
    even = spacing * np.arange(math.ceil(1.25 * rider.premium / spacing) + 1)
    even[rider.count * per_withdrawal] = rider.premium
    beyond = np.geomspace(even[-1], top * rider.premium, 40 * 2**level + 1)[1:]
    return np.concatenate([even, beyond])


def _switches(law: Diffusion, accounts: Floats) -> Switches:
    """Where the jump of each switch takes each account, for linear interpolation."""
    landed = law.jumps[..., None] * accounts
    nodes = np.clip(np.searchsorted(accounts, landed) - 1, 0, accounts.size - 2)
    weights = (landed - accounts[nodes]) / (accounts[nodes + 1] - accounts[nodes])
    # Beyond the grid values are proportional to the account; extrapolating the last cell would be unstable.
    is_beyond = landed > accounts[-1]
    weights[is_beyond] = 1.0
    stretch = np.where(is_beyond, landed / accounts[-1], 1.0)
    return Switches(law.transition_rates, law.jumps, nodes, np.stack([1 - weights, weights * stretch], axis=-1))
