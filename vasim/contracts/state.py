"""What a policy is at one moment, and what leaves it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats


class State(NamedTuple):
    """All that matters of a policy's past. The arrays broadcast together: over paths, or over the nodes of a grid."""

    account: Floats
    benefit_base: Floats
    """The base of the living benefit."""
    death_benefit: Floats
    """The base of the death benefit; 0 without one."""
    tax_base: Floats
    """The part of the premium not yet withdrawn, for a holder who is taxed on earnings first."""
    history: Floats = np.zeros(())
    """What a path-dependent rider keeps of the past: the total withdrawn, or the log of the average account."""
    other_bases: tuple[Floats, ...] = ()
    """One for each of the user's own riders."""

    def map(self, change: Callable[[Floats], Floats]) -> "State":
        """With `change` applied to each of the four amounts that a grid can have an axis for."""
        return self._replace(
            account=change(self.account),
            benefit_base=change(self.benefit_base),
            death_benefit=change(self.death_benefit),
            tax_base=change(self.tax_base),
        )


class Payment(NamedTuple):
    """Money that leaves a policy by a withdrawal or a surrender."""

    amount: Floats
    """Before any surrender charge."""
    claim: Floats
    """What the insurer adds to the account. It is negative where less is paid, as under an average."""
    chargeable: Floats
    """The part on which the surrender charge falls."""

    def cost(self, charge_rate: float) -> Floats:
        """To the insurer: claim - charge_rate x chargeable."""
        return self.claim - charge_rate * self.chargeable
