"""A contract as a study states it. Each type is a named combination of riders, which `product` puts together."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, NamedTuple, Self, cast

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, SerializeAsAny, model_validator

from vasim.contracts.fee import Fee
from vasim.contracts.product import Allocation, Product
from vasim.contracts.rider import Rider
from vasim.contracts.riders.living import LivingBenefit
from vasim.contracts.surrender_charge import MinimalCharge, SurrenderCharge
from vasim.core.spec import FrozenDict, Integer, Money, Number, Opened, Shares, Spec, refuse, with_article

Term = Annotated[Number, Field(ge=0.001, le=100)]


class ScaledRow(NamedTuple):
    """A row of a book as `size` policies of a product, each with these bases."""

    product: Product
    size: float
    benefit_base: float
    death_benefit: float
    has_own_guarantees: bool = False
    """Whether the product had to be given other guarantees than the contract states."""


def _rider(rider: Any) -> Any:
    if isinstance(rider, Opened) and rider.kind:  # One of its keys is being changed.
        return rider.kind.model_validate(rider)
    if not isinstance(rider, Rider):
        raise ValueError("must be a vasim.Rider, which only Python can give; a file or a cube cannot hold its code")
    return rider


_Riders = Annotated[Mapping[str, Annotated[SerializeAsAny[Rider], BeforeValidator(_rider)]], AfterValidator(FrozenDict)]


class Contract(Spec):
    """The `premium` is invested in the index, and a `term` is in years from issue.

    `surrender_charge` is the share of the account that the insurer keeps on a surrender: one number, a list by policy
    year, or a table that gives a formula.

    `allocation` spreads the premium over funds or indices. They drift, unless they are set back to it
    `rebalances_per_year` times a year. Money leaves and enters them in proportion.
    """

    book_columns: ClassVar[frozenset[str]] = frozenset()
    """Which of "term" and "balance" a row of a book can give this type."""

    type: str
    premium: Money
    surrender_charge: SurrenderCharge = 0.0
    allocation: Shares | None = None
    rebalances_per_year: Annotated[Integer, Field(ge=0, le=365)] | None = None

    @abstractmethod
    def product(self) -> Product:
        """The account and the riders that this contract stands for."""

    @property
    def _allocation(self) -> Allocation:
        return Allocation(tuple((self.allocation or {}).items()), self.rebalances_per_year or 0)

    @property
    @abstractmethod
    def fee_key(self) -> str | None:
        """The dotted key of the table of the fee that a price shows, and that may be "fair"."""

    @abstractmethod
    def with_known_fee(self, fee: Fee) -> Self:
        """With that fee as its product has it, once it is solved for."""

    @abstractmethod
    def fee_rates(self) -> dict[str, float | str]:
        """Each of its fees' rates, by its key."""

    def fit_row(self, row: Mapping[str, float], premium: float) -> ScaledRow:
        """Express a row of a book, whose policy was sold for `premium`, as a multiple of a standard policy.

        Rows that come to the same product share its grids. Raises `RowError` for amounts that no policy can have.
        """
        raise NotImplementedError

    @classmethod
    def patterned_on(cls, other: "Contract") -> Self:
        """A contract of this type with the keys of `other` that it has too. It is not checked, and may lack some."""
        stated = {key: value for key, value in other if key in cls.model_fields and key in other.model_fields_set}
        return cast(Self, cls.model_construct(**{key: value for key, value in stated.items() if key != "type"}))

    def fault_in_a_book(self) -> str | None:
        """Why a book's rows cannot say what state such a policy is in, if they cannot."""
        if type(self).fit_row is Contract.fit_row:
            return f"is not supported with {with_article(self.type)}"
        return None

    def sizing_columns(self) -> set[str]:
        """The columns of a book that can say how large a policy is."""
        return {"premium", "benefit_base"}


class SingleFeeContract(Contract):
    """One `fee` pays for all the guarantees. From Python, `riders` adds guarantees of your own, by name."""

    allows_fee_on_base: ClassVar[bool] = False

    fee: Fee
    riders: _Riders | None = None

    @model_validator(mode="after")
    def _fee_and_charge_are_supported(self) -> Self:
        if self.fee.basis == "greater" and not self.allows_fee_on_base:
            refuse("fee.basis", f'"greater" is not supported on a {self.type}, only on a glwb')
        if isinstance(self.surrender_charge, MinimalCharge) and not self.product().has_fixed_guarantees:
            fault = f"a minimal charge is not supported on a {self.type} whose guarantees can move; state the charge"
            refuse("surrender_charge", fault)
        return self

    @model_validator(mode="after")
    def _riders_give_amounts(self) -> Self:
        for name, rider in (self.riders or {}).items():
            if fault := _fault_of(rider, self.premium):
                refuse(f"riders.{name}", fault)
        return self

    def _account_with(self, living: LivingBenefit, term: float, **features: Any) -> Product:
        """The `features` are further fields of `Product`."""
        features["other_riders"] = tuple((self.riders or {}).values())
        features["allocation"] = self._allocation
        return Product(self.type, self.premium, term, self.fee, self.surrender_charge, living, **features)

    @property
    def fee_key(self) -> str:
        return "fee"

    def with_known_fee(self, fee: Fee) -> Self:
        return self.model_copy(update={"fee": fee})

    def fee_rates(self) -> dict[str, float | str]:
        return {"fee.rate": self.fee.rate}

    def fault_in_a_book(self) -> str | None:
        fault = super().fault_in_a_book()
        if self.riders and not fault:
            return "is not supported with riders of one's own, whose bases it has no columns for"
        return fault


def _fault_of(rider: Rider, premium: float) -> str | None:
    """Try each of a user's methods on a few accounts, so that a slip shows before any work."""
    if type(rider.dates_per_year) is not int or not 1 <= rider.dates_per_year <= 365:
        return "dates_per_year must be a whole number from 1 to 365"
    accounts = premium * np.array([0.0, 0.5, 1.0, 2.0])
    accounts.setflags(write=False)
    method = "initial_base"
    try:
        bases = np.broadcast_to(float(rider.initial_base(premium)), accounts.shape)
        results = {method: bases}
        for method in ("fee", "update_base", "death_benefit", "maturity_benefit", "after_withdrawal"):
            last = accounts / 10 if method == "after_withdrawal" else 1.0
            with np.errstate(all="ignore"):
                amounts = getattr(rider, method)(bases, accounts, last)
            results[method] = np.broadcast_to(np.asarray(amounts, dtype=float), accounts.shape)
    except Exception as error:
        return f"{method} must take arrays, leave them as they are and return one like them, but raised {error!r}"
    for method, amounts in results.items():
        if not (np.isfinite(amounts) & (amounts >= 0)).all():
            return f"{method} must give amounts of 0 or more, but gave {amounts.tolist()} for {accounts.tolist()}"
    return None
