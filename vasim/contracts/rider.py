"""What every guarantee has: a base, a fee, what each event does to the base, and what it pays."""

from typing import ClassVar

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.spec import Spec


class Rider(Spec):
    """A guarantee on the account. To write one, subclass this, give it a `type`, and override what applies.

    Every method takes and returns NumPy arrays, with an entry for each path or each node of a grid, and must not
    change its arguments. `time` is in years from issue. A benefit is the least that the holder gets, account
    included: the insurer's claim is what it exceeds the account by, and of several riders the greatest is paid.

    On each of its `dates_per_year` dates the rider's `fee` is taken and then its base is updated, before the holder
    withdraws or lapses and before maturity.
    """

    public_methods: ClassVar[tuple[str, ...]] = (
        "initial_base",
        "fee",
        "update_base",
        "after_withdrawal",
        "death_benefit",
        "maturity_benefit",
    )

    dates_per_year: ClassVar[int] = 1

    type: str

    def initial_base(self, premium: float) -> float:
        """The benefit base at issue; by default the premium."""
        return premium

    def fee(self, base: Floats, account: Floats, time: float) -> Floats:
        """The amount due on one of the rider's dates, for the period that ends on it; by default nothing."""
        return np.zeros(())

    def update_base(self, base: Floats, account: Floats, time: float) -> Floats:
        """The base after one of the rider's dates, as by a roll-up or a step-up; by default unchanged."""
        return base

    def after_withdrawal(self, base: Floats, account: Floats, amount: Floats) -> Floats:
        """The base once `amount` is withdrawn from `account`; by default it falls in proportion."""
        share_taken = np.minimum(amount / np.maximum(account, 1e-300), 1.0)
        return base * (1 - share_taken)

    def death_benefit(self, base: Floats, account: Floats, time: float) -> Floats:
        """The least that is paid on a death at `time`; by default nothing is guaranteed."""
        return np.zeros(())

    def maturity_benefit(self, base: Floats, account: Floats, time: float) -> Floats:
        """The least that is paid at maturity, which is at `time`; by default nothing is guaranteed."""
        return np.zeros(())


def overrides(rider: Rider, method: str) -> bool:
    """Whether a rider has a rule of its own in place of the default `method`."""
    return getattr(type(rider), method) is not getattr(Rider, method)
