"""The standard policies of a book of annuities: one for each product, fee and formula of charges that a row has."""

import math
from collections.abc import Mapping
from dataclasses import replace

from vasim.behaviour.static import AGE_NEVER_REACHED, Withdrawing
from vasim.contracts.annuity.rules import AnnuityRules
from vasim.contracts.base import Contract
from vasim.contracts.fee import HIGHEST_RATE
from vasim.contracts.product import Product
from vasim.contracts.surrender_charge import CubicCharge, ExponentialCharge
from vasim.core.errors import RowError, StudyError
from vasim.core.spec import suggestion
from vasim.inputs.tables import column_name
from vasim.mortality.survival import Survival
from vasim.pricing.annuity_book.book import Standard, make_standard, refusal
from vasim.pricing.assumptions import Assumptions

_ANY_LIFE = Survival(survivors=(1.0,) * int(AGE_NEVER_REACHED) + (0.0,), age=AGE_NEVER_REACHED)
"""Stands in while a behaviour is fitted to a product. It is old enough for every band, and outlasts every term."""


def rules_of(product: Product) -> AnnuityRules:
    assert product.annuity is not None
    return product.annuity


class Products:
    """Numbers each standard policy when a row first needs it. A row's faults are raised as `RowError`."""

    def __init__(self, assumptions: Assumptions, products: Mapping[str, Contract], has_lives: bool) -> None:
        """The `assumptions` are the study's own."""
        if reason := refusal(assumptions):
            raise StudyError(reason)
        self._assumptions = assumptions._replace(survival=_ANY_LIFE if has_lives else Survival())
        self._own = replace(assumptions.product, horizon=math.inf)
        per_year = rules_of(self._own).steps_per_year
        self.named = {}
        for name, contract in products.items():
            product = contract.product()
            self.named[name] = replace(product, annuity=replace(rules_of(product), steps_per_year=per_year))
        self._by_column_name = {"annuity": self._own} | {column_name(name): own for name, own in self.named.items()}
        self.standards: list[Product] = []
        self._numbers: dict[tuple[str, float | None, float | None], int] = {}
        self._check_behaviours_have_a_use()

    @property
    def all(self) -> list[Product]:
        return [self._own, *self.named.values()]

    def _check_behaviours_have_a_use(self) -> None:
        """A key applies to the products that have a use for it."""
        for holder, name in self._assumptions.unmixed().items():
            assert isinstance(holder, Withdrawing)
            as_applied = [dict(holder.as_it_applies_to(rules_of(product))) for product in self.all]
            if unused := [key for key, value in holder if all(own[key] != value for own in as_applied)]:
                key = f"behaviours.{name}.{unused[0]}"
                raise StudyError(f"{key}: none of the book's products has a use for it{self._assumptions.where}")

    def product(self, name: str) -> Product:
        if not name and self.named and rules_of(self._own).priced_fee is None:
            raise RowError("product", "is required, since [contract] has no rider of its own")
        found = self._by_column_name.get(column_name(name) or "annuity")
        if found is None:
            raise RowError("product", f"there is no product {name!r}; {suggestion(name, self.named or ['annuity'])}")
        return found

    def number(self, name: str, fee: float | None, term: float | None) -> int:
        """`term` is the row's, where its product's charges run down to that."""
        key = (column_name(name), fee, term)
        if key not in self._numbers:
            product = self.product(name)
            if fee is not None and rules_of(product).priced_fee is None:
                if fee:
                    raise RowError("fee", "is given, but this product has no rider")
            elif fee is not None:
                if fee > HIGHEST_RATE:
                    raise RowError("fee", f"must be at most {HIGHEST_RATE:g}, not {fee:g}")
                product = product.with_fee(rate=fee)
            if product.fee.unknown:
                raise RowError("fee", 'is required, since a "fair" rate is not supported in a book of annuities')
            self._numbers[key] = len(self.standards)
            self.standards.append(product if term is None else replace(product, term=term))
        return self._numbers[key]

    def holders(self) -> list[tuple[str, Withdrawing]]:
        """Each kind of holder, with the name of a behaviour that it is a part of."""
        return [(name, each) for each, name in self._assumptions.unmixed().items() if isinstance(each, Withdrawing)]

    def made(self, number: int, dates: int) -> Standard:
        name, _, _ = list(self._numbers)[number]
        return make_standard(self._assumptions._replace(product=self.standards[number]), dates)._replace(product=name)


def charges_run_to_the_term(product: Product) -> bool:
    return isinstance(product.surrender_charge, ExponentialCharge | CubicCharge)
