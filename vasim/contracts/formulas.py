"""The claim, the fee and an annuity's charges, each written once. Grids call them on arrays, kernels on numbers."""

from typing import TypeAlias

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.jit import formula

Amounts: TypeAlias = Floats | float


@formula
def claim(benefit: Amounts, account: Amounts) -> Floats:
    """What the insurer adds to the account so that `benefit` is paid: max(benefit - account, 0).

    It serves for a death, a maturity and a withdrawal alike.
    """
    return np.maximum(benefit - account, 0.0)


@formula
def annual_fee(account: Amounts, base: Amounts, rate: Amounts, amount: float) -> Floats:
    """The rider fee a year: rate x max(account, base) + amount.

    Parameters
    ----------
    base
        The benefit base if the fee is on the greater of the two, and otherwise 0.
    rate
        0 for an account above the fee's barrier.
    """
    return rate * np.maximum(account, base) + amount


@formula
def fee_collected(due: Amounts, account: Amounts) -> Floats:
    """An account pays a fee only while it lasts: min(due, account)."""
    return np.minimum(due, account)


@formula
def charge_on_premiums(premiums: Amounts, rates: Floats, amounts: Floats) -> Floats:
    """The sum over layers of their rate x the part of the `premiums` that lies in them.

    The oldest premiums are withdrawn first, so those that are left fill the newest layers. `rates` and `amounts` have
    the layers along their first axis, the newest first.
    """
    charge = np.multiply(0.0, premiums)
    older = premiums
    for layer in range(len(rates)):
        in_this_layer = np.minimum(older, amounts[layer])
        charge = charge + rates[layer] * in_this_layer
        older = older - in_this_layer
    return charge


@formula
def charge_kept(due: Amounts, chargeable_share: float, account: Amounts) -> Floats:
    """What the insurer keeps on a surrender: min(the share that is not free x the charge that is due, account).

    Only a charge on premiums can be more than a fallen account holds.
    """
    return np.minimum(chargeable_share * due, account)
