"""The finite-difference engine, which carries values across time under a diffusion in each regime."""

import math
from itertools import pairwise

import numpy as np

from vasim.contracts.base import WithdrawalContract
from vasim.contracts.gmwb import GMWB
from vasim.core.arrays import Floats
from vasim.markets.base import Diffusion, Diffusive
from vasim.pricing import grid, regions
from vasim.pricing.layers import Layers
from vasim.pricing.pde_kernel import FIRST_STAGE, Equation, Stages, Switches, march, operator
from vasim.pricing.problem import Problem, System

_COARSEST_SPACING = 0.04
_COARSEST_STEPS = 24
_ALL_BUT_CERTAIN = 0.01
"""A standard deviation of the log return over the whole term that is too small to round a kink off."""


class PDEEngine:
    """Solves equation 4.1 of MacKay (2014), or the system 2.11 of Azimzadeh et al. (2015), to second order."""

    @staticmethod
    def accounts(problem: Problem, level: int) -> Floats:
        """Accounts from 0 to where values are linear, densest around the premium and the guarantee.

        The anchors are nodes, which keeps the scheme second order at kinks. Each `level` halves the spacing.
        """
        assert isinstance(problem.market, Diffusive)
        law, anchors, years = problem.market.diffusion(), grid.anchors(problem), grid.horizon(problem)
        contract = problem.contract
        jumping = (law.transition_rates * np.log(law.jumps) ** 2).sum(axis=1)
        deviation = math.sqrt((law.volatility**2 + jumping).max() * years)
        if isinstance(contract, GMWB) and deviation < _ALL_BUT_CERTAIN:
            return _on_the_withdrawals(contract, level, top=math.exp(1 + np.abs(law.rate).max() * years))
        reach = 0.5 + 5 * deviation + deviation**2 / 2 + np.abs(law.rate).max() * years
        # The grid is smooth in ln(account + offset), so that an empty account is a node like any other.
        offset = 0.2 * contract.size if grid.can_empty(problem) else anchors[0] * math.exp(-min(reach, 12))
        top = grid.extremes(problem)[1] * math.exp(min(reach + min(grid.fee_drag(problem), 8), 30))
        ends = np.array([0.0, *anchors, top])
        premium, guarantee = np.log(offset + np.array([contract.premium, contract.initial_state().benefit_base]))
        centre, width = (premium + guarantee) / 2, max(0.5 * deviation, abs(premium - guarantee) / 2, 0.02)
        if isinstance(contract, WithdrawalContract):
            centre, width = centre - 0.3, 0.5

        knots = np.arcsinh((np.log(ends + offset) - centre) / width)
        pieces = [
            np.linspace(low, high, math.ceil((high - low) / _COARSEST_SPACING) * 2**level + 1)[1:]
            for low, high in pairwise(knots)
        ]
        accounts: Floats = np.exp(centre + width * np.sinh(np.concatenate([knots[:1], *pieces]))) - offset
        accounts[np.cumsum([0, *(piece.size for piece in pieces)])] = ends
        return accounts

    @staticmethod
    def least_sound(problem: Problem) -> float:
        """Values are sound at every account."""
        return 0.0

    def __init__(self, problem: Problem, system: System, accounts: Floats, layers: Layers, level: int) -> None:
        assert isinstance(system.market, Diffusive)
        law, contract = system.market.diffusion(), problem.contract
        fee = grid.continuous_fee(contract, accounts)
        growth = law.growth_between_switches - contract.fee.management
        drift = growth[:, None] * accounts - fee + contract.inflow
        discount = law.rate if system.time_preference is None else system.time_preference
        rows = [
            operator(accounts, *each, system.degree) for each in zip(law.volatility**2, drift, discount, strict=True)
        ]
        income = np.repeat(fee * (system.time_preference is None), layers.size)
        self._equation = Equation(accounts, law.volatility**2, drift, np.array(rows), income)
        self._switches = _switches(law, accounts)
        self._problem, self._system, self._level, self._term = problem, system, level, problem.term
        self._fastest_switch = float(law.transition_rates.sum(axis=1).max())
        self._leaves = np.zeros(drift.shape, dtype=bool)

    def carry(self, values: Floats, end: float, start: float, span: tuple[float, float], sharp: bool) -> Floats:
        """As the COS engine's, but the edge of surrender is always sharp."""
        problem = self._problem
        times = self._times(end, start, span)
        lengths = times[:-1] - times[1:]
        # The last stage lies just after `start`, so that a jump in the charge there belongs to the date.
        at = times[:-1, None] - lengths[:, None] * (FIRST_STAGE, 1.0)
        at[-1, 1] += 1e-11
        alive, surrender = problem.survival.alive(at), problem.conduct.anytime
        charge = alive if surrender is None else alive * problem.charge.at(at)
        threshold = surrender.threshold(at) if surrender and surrender.threshold else np.full(at.shape, np.inf)
        dying = problem.survival.rate_of_dying(end)
        on_death = self._system.on_death(at.ravel()) if dying and self._system.on_death else np.empty((0, 0, 0))
        stages = Stages(lengths, alive, on_death, charge, threshold, bool(surrender and not surrender.threshold))
        values = values.copy()
        march(self._equation, self._switches, stages, dying, values, self._leaves)
        return values

    def _times(self, end: float, start: float, span: tuple[float, float]) -> Floats:
        """Steps are even in the root of the time to the span's end, the pace at which a kink left there spreads."""
        length = span[1] - span[0]
        # Switches are explicit, so the longest step must be short beside the time between them.
        coarsest = max(_COARSEST_STEPS * (length / self._term) ** 0.75, 3 * length * self._fastest_switch)
        first, last = math.sqrt((span[1] - end) / length), math.sqrt((span[1] - start) / length)
        count = max(math.ceil(math.ceil(coarsest) * 2**self._level * (last - first) - 1e-9), 1)
        times: Floats = span[1] - length * (first + (last - first) / count * np.arange(count + 1)) ** 2
        times[0], times[-1] = end, start
        return times

    def optimal_region(self, regime: int, margin: Floats) -> regions.Region:
        """Where the holder left at the end of the last carry; `margin` is the gain from staying."""
        return regions.where_touching(self._equation.accounts, margin, self._leaves[regime])


def _on_the_withdrawals(contract: GMWB, level: int, top: float) -> Floats:
    """Accounts with a node on each multiple of the contract amount, and a few more up to `top` premiums.

    In a market that stands still an account that is a whole number of withdrawals runs out exactly, so the value
    has a kink there. Between nodes it would converge only at first order.
    """
    per_withdrawal = math.ceil(100 / contract.withdrawals) * 2**level
    spacing = contract.contract_amount / per_withdrawal
    even = spacing * np.arange(math.ceil(1.25 * contract.premium / spacing) + 1)
    even[contract.withdrawals * per_withdrawal] = contract.premium
    beyond = np.geomspace(even[-1], top * contract.premium, 40 * 2**level + 1)[1:]
    return np.concatenate([even, beyond])


def _switches(law: Diffusion, accounts: Floats) -> Switches:
    landed = law.jumps[..., None] * accounts
    nodes = np.clip(np.searchsorted(accounts, landed) - 1, 0, accounts.size - 2)
    weights = (landed - accounts[nodes]) / (accounts[nodes + 1] - accounts[nodes])
    # Beyond the grid values are proportional to the account; extrapolating the last cell would be unstable.
    beyond = landed > accounts[-1]
    weights[beyond] = 1.0
    stretch = np.where(beyond, landed / accounts[-1], 1.0)
    return Switches(law.transition_rates, law.jumps, nodes, np.stack([1 - weights, weights * stretch], axis=-1))
