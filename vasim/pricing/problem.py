"""One thing to be priced, and what solving it gives."""

from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from vasim.behaviour.base import Surrender
from vasim.contracts.base import Contract
from vasim.core.arrays import Floats
from vasim.core.spec import Number, Spec
from vasim.markets.base import Market


class Method(Spec):
    """How prices are computed. `tolerance` is the error allowed in a value, as a share of the premium."""

    engine: Literal["auto", "pde"] = "auto"
    tolerance: Annotated[Number, Field(ge=1e-7, le=1e-2)] = 1e-5


class Problem(NamedTuple):
    """A contract with a known fee and charge, in a market, held by one kind of policyholder."""

    contract: Contract
    market: Market
    surrender: Surrender | None
    method: Method


class Solution(NamedTuple):
    """The insurer's net liability, claims less fees and charges, and the holder's policy.

    The whole contract is worth the liability plus the account. The liability at a date is that of a policy
    still in force after the decisions due on that date.
    """

    accounts: Floats
    """Shape (node,), rising from 0. The premium is a node."""
    liability: Floats
    """Shape (time, node)."""
    regions: Floats
    """Shape (time, interval, 2): the holder surrenders between these accounts. Unused intervals are empty."""
