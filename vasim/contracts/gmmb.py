"""The guaranteed minimum maturity and death benefits."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field

from vasim.contracts.base import Contract, ScaledRow, SingleFeeContract, Term
from vasim.contracts.product import Product
from vasim.contracts.riders.death import DeathBenefit, rolled_up
from vasim.contracts.riders.living import LivingBenefit
from vasim.contracts.riders.maturity import MaturityBenefit, NoLivingBenefit
from vasim.core.errors import RowError
from vasim.core.spec import Money, Number, decimal


class _Accumulation(SingleFeeContract):
    """The account grows to maturity, and the holder may surrender it at any time before.

    The guarantee starts at `guarantee`, by default the premium, takes in each `regular_premium` (an amount a
    year, paid continuously) and grows at `rollup_rate` (MacKay 2014, 5.2.2). The death benefit starts at
    `death_guarantee`, by default the same, and if "level" does not roll up. With
    `death_benefit_paid = "year_end"` a death counts only from the next anniversary.
    """

    book_columns: ClassVar[frozenset[str]] = frozenset({"term"})

    term: Term
    guarantee: Money | None = None
    rollup_rate: Annotated[Number, decimal(-0.2, 0.2)] = 0.0
    regular_premium: Annotated[Number, Field(ge=0, le=1e15)] = 0.0
    death_benefit: Literal["none", "level", "rollup"]
    death_guarantee: Money | None = None
    death_benefit_paid: Literal["at_death", "year_end"] = "at_death"

    @abstractmethod
    def _living_benefit(self) -> LivingBenefit: ...

    def product(self) -> Product:
        return self._account_with(
            self._living_benefit(),
            self.term,
            death=self._death_rider(),
            regular_premium=self.regular_premium,
            settles_deaths_yearly=self.death_benefit_paid == "year_end",
        )

    @property
    def _final_guarantee(self) -> float:
        return float(rolled_up(self.guarantee or self.premium, self.regular_premium, self.rollup_rate, self.term))

    @property
    def _first_death_benefit(self) -> float:
        return self.death_guarantee or self.guarantee or self.premium

    @property
    def _death_rollup_rate(self) -> float:
        return self.rollup_rate if self.death_benefit == "rollup" else 0.0

    def _death_rider(self) -> DeathBenefit | None:
        if self.death_benefit == "none":
            return None
        return DeathBenefit(
            guarantee=self._first_death_benefit,
            rollup_rate=self._death_rollup_rate,
            regular_premium=self.regular_premium,
        )

    def fit_row(self, row: Mapping[str, float], premium: float) -> ScaledRow:
        """Rows share a product by taking their size from the guarantee, unless some amount goes by the premium."""
        base = row.get("benefit_base")
        death_benefit = row.get("death_benefit")
        duration = row.get("duration", 0.0)
        if base == 0 and "death_benefit" not in self.sizing_columns():
            raise RowError("benefit_base", "must be above 0")
        if death_benefit == 0 and self.death_benefit != "none":
            raise RowError("death_benefit", "is 0; for a policy without one name a product without one")

        contract = self
        size = premium / self.premium
        states_its_premium = "premium" in row or (not duration and "account" in row)
        goes_by_premium = self.regular_premium or self.fee.unknown or self.fee.amount or self.fee.barrier < math.inf
        if states_its_premium and goes_by_premium:
            if base and not _rounds_to(base, size * self._final_guarantee):
                contract = self._guaranteeing(base / size)
        elif death_benefit and "death_benefit" in self.sizing_columns():
            size = death_benefit / self._death_benefit_at(duration)
        elif base:
            size = base / self._final_guarantee
        if death_benefit and not _rounds_to(death_benefit, size * contract._death_benefit_at(duration)):
            contract = contract._paying_on_death(death_benefit / size, duration)

        product = contract.product()
        new = product.initial_state()
        return ScaledRow(product, size, float(new.benefit_base), float(new.death_benefit), contract is not self)

    def _death_benefit_at(self, time: float) -> float:
        return float(rolled_up(self._first_death_benefit, self.regular_premium, self._death_rollup_rate, time))

    def _guaranteeing(self, amount: float) -> Self:
        """With `amount` guaranteed at maturity. A stated death guarantee moves in proportion."""
        guarantee = self._start_of(amount, self.rollup_rate, self.term)
        if guarantee <= 0:
            raise RowError("benefit_base", "is less than the regular premiums alone guarantee")
        death_guarantee = self.death_guarantee and self.death_guarantee * guarantee / (self.guarantee or self.premium)
        return self.model_copy(update={"guarantee": guarantee, "death_guarantee": death_guarantee})

    def _paying_on_death(self, amount: float, time: float) -> Self:
        death_guarantee = self._start_of(amount, self._death_rollup_rate, time)
        if death_guarantee <= 0:
            raise RowError("death_benefit", "is less than the regular premiums alone guarantee")
        return self.model_copy(update={"death_guarantee": death_guarantee})

    def _start_of(self, amount: float, rate: float, time: float) -> float:
        """The guarantee at issue that rolls up to `amount` by `time`; to six figures, so that like rows share it."""
        from_regular_premiums = float(rolled_up(0.0, self.regular_premium, rate, time))
        return float(f"{(amount - from_regular_premiums) * math.exp(-rate * time):.6g}")


def _rounds_to(stated: float, exact: float) -> bool:
    """To a whole unit of currency, where that is a small part of the amount."""
    return math.isclose(stated, exact, rel_tol=1e-6, abs_tol=min(0.5, 1e-4 * exact))


class GMMB(_Accumulation):
    """Pays the greater of the account and the guarantee at maturity (MacKay 2014, 4.2.2).

    It is a maturity rider, and with `death_benefit` a death rider too.

    >>> import vasim
    >>> study = vasim.Study(
    ...     contract=vasim.GMMB(premium=100, term=10, fee={"rate": "fair"}),
    ...     market=vasim.GBM(rate=0.03, volatility=0.165),
    ...     behaviours={"hold": vasim.Static()},
    ... )
    >>> print(f"The fair fee is {vasim.price(study).fee.item():.2%} a year.")
    The fair fee is 1.06% a year.
    """

    type: Literal["gmmb"] = "gmmb"
    death_benefit: Literal["none", "level", "rollup"] = "none"

    def _living_benefit(self) -> LivingBenefit:
        return MaturityBenefit(guarantee=self._final_guarantee)


class GMDB(_Accumulation):
    """Pays the greater of the account and the guarantee on death, and just the account at maturity.

    The source is MacKay (2014), 3.3.2. It is a death rider alone, and has the keys of `GMMB`.
    """

    type: Literal["gmdb"] = "gmdb"
    death_benefit: Literal["level", "rollup"] = "rollup"

    def _living_benefit(self) -> LivingBenefit:
        return NoLivingBenefit(nominal_base=self._final_guarantee)

    @classmethod
    def patterned_on(cls, other: Contract) -> Self:
        """It has a death benefit even if `other` has none."""
        contract = super().patterned_on(other)
        if not other.product().has_death_benefit:
            return contract.model_copy(update={"death_benefit": "rollup"})
        return contract

    def sizing_columns(self) -> set[str]:
        return super().sizing_columns() | {"death_benefit"}
