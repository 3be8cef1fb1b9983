"""An annuity's riders, put in the rows that its projection works with."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from vasim.contracts.annuity.base import BenefitBase
from vasim.contracts.annuity.fees import AnnuityFee
from vasim.contracts.annuity.riders import (
    AnnuityRider,
    IncomeRider,
    LifetimeWithdrawalRider,
    MaturityRider,
    WithdrawalRider,
    WithdrawingRider,
)
from vasim.core.arrays import Floats
from vasim.core.calendar import SAME_DATE
from vasim.core.errors import StudyError
from vasim.core.spec import suggestion

BASE_FEE = 0
"""The row of the base fee. The riders' fees follow it."""
_MONTHLY = 12
_DAILY = 366


class BaseRow(NamedTuple):
    name: str
    """Of the rider that states it."""
    rules: BenefitBase


class FeeRow(NamedTuple):
    name: str
    """Of its rider; empty for the base fee."""
    terms: AnnuityFee
    base: int
    """The row of that rider's base."""

    @property
    def key(self) -> str:
        return f"riders.{self.name}.fee" if self.name else "base_fee"


class Premium(NamedTuple):
    time: float
    amount: float


@dataclass(frozen=True)
class AnnuityRules:
    bases: tuple[BaseRow, ...]
    """There is always one, though without a rider it guarantees nothing."""
    fees: tuple[FeeRow, ...]
    priced_fee: int | None
    """The row of the fee that a price shows and a fair fee replaces. None without a rider."""
    death_riders: tuple[str, ...]
    living: AnnuityRider | None
    living_base: int
    term: float
    """As stated, so for a rider that renews the length of each term. Infinite without one."""
    charges_premiums: bool
    """Whether the surrender charge is on them, and not on the account."""
    free_withdrawal: float
    withdrawals_per_year: int
    further_premiums: tuple[Premium, ...]
    steps_per_year: int = _MONTHLY
    """The rules are by step, so prices take the steps that a run does."""

    @property
    def death_bases(self) -> tuple[int, ...]:
        return self.bases_of(self.death_riders)

    def bases_of(self, riders: Collection[str]) -> tuple[int, ...]:
        """Their rows, rising, and each once."""
        return tuple(sorted({fee.base for fee in self.fees if fee.name in riders}))

    def further_premiums_by(self, times: Floats) -> Floats:
        """Their sum up to and including each of these times."""
        paid = np.cumsum([0.0, *(premium.amount for premium in self.further_premiums)])
        dates = [premium.time for premium in self.further_premiums]
        return np.asarray(paid[np.searchsorted(dates, times + SAME_DATE)])

    # What the living benefit is. Each is None where it is not that.

    @property
    def withdrawals(self) -> WithdrawingRider | None:
        return self.living if isinstance(self.living, WithdrawingRider) else None

    @property
    def income(self) -> IncomeRider | None:
        return self.living if isinstance(self.living, IncomeRider) else None

    @property
    def maturity(self) -> MaturityRider | None:
        return self.living if isinstance(self.living, MaturityRider) else None

    @property
    def has_a_balance(self) -> bool:
        return isinstance(self.living, WithdrawalRider)

    @property
    def renews(self) -> bool:
        return self.maturity is not None and self.maturity.renews

    @property
    def has_a_window(self) -> bool:
        """Whether an income may be taken before the term."""
        return self.income is not None and self.income.exercise_from is not None

    @property
    def depends_on_age(self) -> bool:
        """Other than through deaths."""
        has_age_limit = any(
            min(base.last_age_to_roll_up, base.last_age_to_step_up) < math.inf for _, base in self.bases
        )
        return has_age_limit or isinstance(self.living, IncomeRider | LifetimeWithdrawalRider)

    @property
    def moneyness_bases(self) -> tuple[int, ...]:
        """Holders judge the account against the greatest of these: the living benefit's, or else those on death."""
        if self.living is None and self.death_bases:
            return self.death_bases
        return (self.living_base,)

    # The priced fee.

    def pricing_the_fee_of(self, rider: str) -> "AnnuityRules":
        names = [fee.name for fee in self.fees]
        if not rider or rider not in names:
            remedy = suggestion(rider, filter(None, names)) if len(names) > 1 else "it has none"
            raise StudyError(f"there is no rider {rider!r} in contract.riders; {remedy}")
        return replace(self, priced_fee=names.index(rider))

    def with_priced_rate(self, rate: float) -> "AnnuityRules":
        if self.priced_fee is None:
            raise StudyError("a fair fee is that of a rider, and this annuity has none")
        fees = list(self.fees)
        priced = fees[self.priced_fee]
        fees[self.priced_fee] = priced._replace(terms=priced.terms.model_copy(update={"rate": rate}))
        return replace(self, fees=tuple(fees))

    # Dates.

    def spans(self) -> dict[str, float]:
        """By its key in the contract, each length of time in years that must be a whole number of steps."""
        found = {f"{fee.key}.per_year": 1 / fee.terms.per_year for fee in self.fees if fee.terms.per_year}
        for name, rules in self.bases:
            if rules.step_up_every:
                found[f"riders.{name}.base.step_up_every"] = rules.step_up_every
        for premium in self.further_premiums:
            found[f"further_premiums (at {premium.time:.10g} years)"] = premium.time
        if self.withdrawals:
            found["withdrawals_per_year"] = 1 / self.withdrawals_per_year
        if self.term < math.inf:
            found["term"] = self.term
        return found


def usual_steps_per_year(spans: list[float]) -> int:
    """Months, or the fewest parts of them that make every span whole. One that no day can is left to be refused."""
    fractions = [Fraction(span).limit_denominator(_DAILY) for span in spans]
    exact = [fraction for fraction, span in zip(fractions, spans, strict=True) if math.isclose(fraction, span)]
    return math.lcm(_MONTHLY, *(fraction.denominator for fraction in exact))
