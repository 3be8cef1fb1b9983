"""From the tables of a study to a problem that can be solved."""

from vasim.behaviour.base import Behaviour, Surrendering
from vasim.behaviour.optimal import Optimal
from vasim.contracts.base import Contract
from vasim.contracts.surrender_charge import MinimalCharge, Schedule, schedule
from vasim.markets.base import Market
from vasim.pricing.minimal_charge import minimal_charge
from vasim.pricing.problem import Method, Problem


def charge_schedule(contract: Contract, market: Market, method: Method) -> Schedule:
    """The contract's surrender charge over time."""
    charge = contract.surrender_charge
    if isinstance(charge, MinimalCharge):
        return minimal_charge(contract.with_fee(barrier=charge.barrier or contract.fee.barrier), market, method)
    return schedule(charge, contract.term)


def pose(contract: Contract, market: Market, behaviour: Behaviour, method: Method) -> Problem:
    """The problem of pricing `contract`, whose fee is a number, under `behaviour`."""
    if not isinstance(behaviour, Surrendering) or (isinstance(behaviour, Optimal) and _lapse_never_pays(contract)):
        return Problem(contract, market, None, method)
    charge = charge_schedule(contract, market, method)
    return Problem(contract, market, behaviour.surrender(contract, charge), method)


def _lapse_never_pays(contract: Contract) -> bool:
    """Whether the charge is the minimal one for this fee, or for one that is charged more often.

    The optimal holder is then at best indifferent, and a grid would settle that tie by its own error.
    """
    charge = contract.surrender_charge
    return isinstance(charge, MinimalCharge) and (charge.barrier is None or charge.barrier >= contract.fee.barrier)
