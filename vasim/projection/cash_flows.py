"""What a projection gives."""

from typing import NamedTuple

from vasim.core.arrays import Floats


class CashFlows(NamedTuple):
    """The sums so far, discounted to today, of what the policies in force have paid and been paid. Shape (path,)."""

    claims: Floats
    """What the insurer pays beyond the account: on death, at maturity, and for withdrawals."""
    fees: Floats
    """Rider fees. The management fee is not the insurer's."""
    surrender_charges: Floats
    withdrawals: Floats
    """What holders withdraw, before any charge, whoever pays it. It is no part of the liability."""
    base_fees: Floats
    """An annuity's. They are the insurer's, but no part of the liability either."""

    @property
    def liability(self) -> Floats:
        """claims - fees - surrender_charges."""
        return self.claims - self.fees - self.surrender_charges
