"""One thing to be priced."""

import math
from collections.abc import Callable, Hashable
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from vasim.behaviour.base import Conduct
from vasim.contracts.base import Contract, WithdrawalContract
from vasim.contracts.path_dependent import PathDependent
from vasim.contracts.surrender_charge import Schedule
from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.spec import Number, Spec
from vasim.markets.base import Diffusive, Market
from vasim.markets.levy import LevyMarket
from vasim.mortality.survival import Survival

SAME_DATE = 1e-9
"""Times closer than this, in years, differ only by rounding."""


class Method(Spec):
    """How prices are computed. `tolerance` is the error allowed in a value, as a share of the premium."""

    engine: Literal["auto", "pde", "cos"] = "auto"
    tolerance: Annotated[Number, Field(ge=1e-7, le=1e-2)] | None = None

    def engine_for(self, market: Market) -> Literal["pde", "cos"]:
        if self.engine != "cos" and isinstance(market, Diffusive):
            return "pde"
        if self.engine != "pde" and isinstance(market, LevyMarket):
            return "cos"
        remedy = "" if self.engine == "auto" else '; leave it at "auto"'
        raise StudyError(f'the engine "{self.engine}" is not supported in a {market.model} market{remedy}')


class Problem(NamedTuple):
    """A contract with a known fee and charge, in a risk-neutral market, held by one kind of policyholder.

    What is solved for is the insurer's net liability: the value of claims less fees and charges, for each
    policy sold to a holder who has not lapsed, dead or alive. The whole contract is worth that plus the account.
    """

    contract: Contract
    market: Market
    survival: Survival
    charge: Schedule
    conduct: Conduct
    method: Method
    workspace: dict[Hashable, Any]
    """What is kept from one grid or trial fee to the next. Problems that differ in more than the fee need their own."""

    @property
    def term(self) -> float:
        return self.contract.years(self.survival.lifetime)

    @property
    def charge_at_maturity(self) -> float:
        """It matters only to what is still to be withdrawn then."""
        return self.charge.on(self.term) if isinstance(self.contract, WithdrawalContract) else 0.0

    @property
    def utility_dimensions(self) -> int:
        """How many parts of the state, besides the account, a holder with preferences has to mind."""
        wants = self.conduct.preferences
        return (wants.tax_rate > 0) + (not wants.is_homogeneous) + self.contract.has_death_benefit if wants else 0

    @property
    def is_erratic(self) -> bool:
        """Whether a barrier or a threshold falls anywhere in a cell of the COS engine, with no diffusion to blur it."""
        surrender = self.conduct.surrender
        sharp = self.contract.fee.barrier < math.inf or bool(surrender and surrender.threshold)
        return sharp and self.method.engine_for(self.market) == "cos"

    @property
    def tolerance(self) -> float:
        return self.method.tolerance or self.usual_tolerance

    @property
    def usual_tolerance(self) -> float:
        """The wider the more an added digit would cost."""
        conduct = self.conduct
        if conduct.preferences is not None:
            return (2e-4, 1e-3, 2e-3, 2e-3)[self.utility_dimensions]
        if isinstance(self.contract, PathDependent):
            return 5e-4 if self.contract.has_withdrawals else 2e-4
        choosing = isinstance(self.contract, WithdrawalContract) and (conduct.action is None or conduct.lapse)
        rough = conduct.surrender is not None or not self.contract.fee.is_proportional
        hard = choosing or self.contract.scales_with_base or (rough and self.method.engine_for(self.market) == "cos")
        return 1e-4 if hard else 1e-5


class System(NamedTuple):
    """What an engine carries between dates: the insurer's cash, or the holder's utility."""

    market: Market
    on_death: Callable[[Floats], Floats] | None
    """What a death adds, with shape (time, regime, state); the first two may be 1."""
    time_preference: Floats | None = None
    """For utility, the rate that discounts it. The fees then only drain the account."""
    degree: float = 1.0
    """Values grow as this power of a huge account."""


def dates_within(term: float, per_year: int) -> Floats:
    """The multiples of 1 / per_year strictly between 0 and the term."""
    dates = np.arange(1, term * per_year + 1) / per_year
    return dates[dates < term * (1 - 1e-9)]
