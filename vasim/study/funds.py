"""How a study's contracts, funds and indices fit together."""

from collections.abc import Mapping

from vasim.contracts.base import Contract
from vasim.core.errors import StudyError
from vasim.core.spec import choices, suggestion
from vasim.markets.base import Market
from vasim.markets.funds import Fund, Funds


def faults_in_funds(
    funds: Mapping[str, Fund],
    contracts: Mapping[str, Contract],
    market: Market,
    pricing_market: Market | None,
    is_hedged: bool,
) -> dict[str, str]:
    """By key. `contracts` are the study's own, under "contract", and a book's products."""
    faults = {}
    indices = market.index_names
    # Where in the study each index is first named.
    named: dict[str, str] = {}
    for name, fund in funds.items():
        if fund.indices is None and len(indices) > 1:
            faults[f"funds.{name}.indices"] = f"is required: weights on some of {', '.join(indices)}"
        if fund.volatility_target and is_hedged:
            faults[f"funds.{name}.volatility_target"] = "is not supported with a hedge, whose model has no such fund"
        for index in fund.indices or ():
            named.setdefault(index, f"funds.{name}.indices.{index}")
    own_allocation = contracts["contract"].allocation
    for key, contract in contracts.items():
        for name in set(contract.allocation or ()) - set(funds):
            if name in indices:
                named.setdefault(name, f"{key}.allocation.{name}")
            else:
                known = [*funds, *indices]
                remedy = suggestion(name, known) if known else "add it to [funds]"
                faults[f"{key}.allocation.{name}"] = f"is neither a fund nor an index of the market; {remedy}"
        if contract.rebalances_per_year and not (contract.allocation or own_allocation):
            faults[f"{key}.rebalances_per_year"] = "needs an allocation to go back to"
        if is_hedged and contract.allocation not in (None, own_allocation):
            faults[f"{key}.allocation"] = "differs from that of [contract], which is not supported with a hedge"

    for number, (index, key) in enumerate(named.items()):
        if indices and index not in indices:
            # The Academy's names are not the user's, so one that is spelt alike may be another kind of asset.
            remedy = choices(indices) if market.model == "academy" else suggestion(index, indices)
            faults[key] = f"is not an index of the market; {remedy}"
        elif number and not indices:
            faults[key] = f'would be a second index, but this {market.model} market has one; use model = "economy"'
    if pricing_market and len(pricing_market.index_names) > 1:
        if not named or any(fund.indices is None for fund in funds.values()):
            faults["pricing.market"] = (
                "has several indices, so every fund or allocation must name those that it follows"
            )
        for index in set(named) - set(pricing_market.index_names):
            faults["pricing.market"] = f"has no index {index!r}, which {named[index]} names"
    return faults


def resolve_funds(funds: Mapping[str, Fund], contracts: list[Contract], market: Market) -> Funds:
    """Those that some contract holds; an index in an allocation is a fund without a fee. The study's own is first."""
    allocation = contracts[0].allocation or dict.fromkeys(funds, 1.0)
    if len(allocation) > 1 and contracts[0].allocation is None:
        raise StudyError(f"contract.allocation: is required, with shares of the funds {', '.join(funds)}")
    if not allocation:
        if any(contract.allocation for contract in contracts) or not market.has_a_main_index:
            choices = ", ".join(market.index_names)
            raise StudyError(f"contract.allocation: is required, with shares of [funds] or of the indices {choices}")
        return Funds()
    held = dict.fromkeys([*allocation, *(name for contract in contracts for name in contract.allocation or ())])
    return Funds({name: funds.get(name) or Fund(indices={name: 1.0}) for name in held}, allocation)


def funds_of_a_book(funds: Mapping[str, Fund], contracts: list[Contract], market: Market) -> Funds:
    """Rows of annuities may hold any fund, or without funds any index. The basket is by default an even one."""
    names = [*(funds or (market.index_names if len(market.index_names) > 1 else ()))]
    names += [name for contract in contracts for name in contract.allocation or ()]
    by_name = {name: funds.get(name) or Fund(indices={name: 1.0}) for name in names}
    return Funds(by_name, contracts[0].allocation or {name: 1 / len(by_name) for name in by_name})
