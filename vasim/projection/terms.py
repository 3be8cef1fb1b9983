"""All that a projection needs to know of a policy besides its amounts."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from vasim.behaviour.decisions import Choices, Decisions
from vasim.contracts.product import Product
from vasim.contracts.surrender_charge import ChargeSchedule
from vasim.mortality.survival import Survival
from vasim.projection.annuity.choices import AnnuityChoices
from vasim.projection.funds import FundMix


class PolicyTerms(NamedTuple):
    """A product with a known fee and charge, the life that it is sold to, and one kind of holder."""

    product: Product
    survival: Survival
    charge: ChargeSchedule
    decisions: Decisions
    choices: Choices | None
    """Needed only if the holder looks ahead."""
    cache: dict[Hashable, Any]
    """What policies with these terms can share, whatever their durations."""
    funds: FundMix | None = None
    """Without it the account follows the market's index."""
    annuity_choices: AnnuityChoices | None = None
    """An annuity has these in place of `choices`."""
    table_survival: Survival | None = None
    """By the mortality table, where these holders' differs."""

    @property
    def reads_market_states(self) -> bool:
        """Such as the short rate, which a projection otherwise has no use for."""
        annuity = self.product.annuity
        return annuity is not None and (annuity.income is not None or self.decisions.looks_ahead)

    @property
    def term(self) -> float:
        return self.product.years(self.survival.lifetime)

    def dates_per_year(self) -> dict[str, int]:
        """How often each thing happens that must fall on a step, by the key of the contract that says so."""
        product = self.product
        found = {}
        if product.dated_withdrawals:
            found["withdrawals_per_year"] = product.periods_per_year
        if product.fee.is_discrete:
            found["fee.per_year"] = product.fee_periods
        if self.funds and self.funds.rebalances_per_year:
            found["rebalances_per_year"] = self.funds.rebalances_per_year
        if self.funds and self.funds.targets_per_year:
            found["allocation's volatility_target.per_year"] = self.funds.targets_per_year
        if product.annuity:
            found["steps"] = product.annuity.steps_per_year
        for rider in product.dated_riders:
            found[f"riders' dates_per_year ({rider.type})"] = rider.dates_per_year
        return found


def table_unit(product: Product, term: float) -> float:
    """The account in the middle of a look-up table: the premium, or a power of 2 times it if far more is guaranteed.

    It stays near enough to what is paid in for the table to hold the usual accounts too.
    """
    new = product.initial_state()
    most_guaranteed = max(float(new.benefit_base), float(product.death_benefit_at(new, term)))
    paid_in = product.premium + product.regular_premium * term
    doublings = int(np.floor(np.log2(min(most_guaranteed, 8 * paid_in) / product.premium)))
    return product.premium * 2.0 ** max(doublings - 1, 0)
