"""What a cube shows, in sentences. A difference within two standard errors of zero is never called one."""

import math
from collections.abc import Iterator

import xarray as xr

from vasim.reporting.evidence import Evidence
from vasim.results.records import holds_nothing, money_format, premium_in

_STANDARD_ERRORS = 2
_NEGLIGIBLE = 1e-4
"""Of the premium. A grid has no standard error, but may be so far off."""


def findings(evidence: Evidence) -> list[tuple[str, str]]:
    """A heading and a paragraph for each subject on which there is something to say."""
    subjects = {
        "The liability": _liability,
        "The loss": _loss,
        "The hedges": _hedges,
        "The assumptions": _assumptions,
        "The reserve": _reserve,
        "How sure this is": _certainty,
    }
    paragraphs = {heading: " ".join(sentences(evidence)) for heading, sentences in subjects.items()}
    return [(heading, text) for heading, text in paragraphs.items() if text]


def _money(evidence: Evidence, amount: xr.DataArray | float) -> str:
    return money_format(evidence.cube, 2)(float(amount))


def _has_errors(evidence: Evidence, error: xr.DataArray) -> bool:
    return evidence.measure != "historical" and math.isfinite(float(error))


def _with_error(evidence: Evidence, amount: xr.DataArray | float, error: xr.DataArray) -> str:
    shown = _money(evidence, amount)
    if not _has_errors(evidence, error) or not float(error):
        return shown
    return f"{shown} (s.e. {money_format(evidence.cube, 3)(float(error))})"


def _is_noise(evidence: Evidence, change: xr.DataArray, error: xr.DataArray) -> bool:
    if abs(float(change)) <= _NEGLIGIBLE * premium_in(evidence.cube):
        return True
    return evidence.measure != "historical" and abs(float(change)) <= _STANDARD_ERRORS * float(error)


def _under(evidence: Evidence, hedge: str) -> str:
    return "without a hedge" if holds_nothing(evidence.cube, hedge) else f"with the hedge “{hedge}”"


def _fees(evidence: Evidence) -> Iterator[str]:
    if evidence.rider_fees:
        each = (f"{rate:.4%} of the {basis} a year for “{name}”" for name, (rate, basis) in evidence.rider_fees.items())
        yield f"The insurer charges {' and '.join(each)}."
    elif "book" not in evidence.study and "fee" in evidence.cube.coords:
        amount = float(evidence.cube.coords.get("fee_amount", 0))
        besides = f", and {_money(evidence, amount)} besides" if amount else ""
        yield f"The rider fee is {float(evidence.cube['fee']):.4%} a year{besides}."
    if "base_fees" in evidence.losses and evidence.losses["base_fees"].any():
        reserve = "; the reserve counts them" if evidence.reserves is not None else ""
        yield f"The base fees, for mortality and expenses, are no part of the liability or the loss{reserve}."


def _liability(evidence: Evidence) -> Iterator[str]:
    yield from _funding(evidence)
    yield from _fees(evidence)
    if horizon := evidence.study["simulation"].get("horizon"):
        yield f"The study stops after {horizon:g} years, so every figure leaves out later claims and fees."


def _funding(evidence: Evidence) -> Iterator[str]:
    if evidence.greeks is None:
        yield "The liability was not valued for this report."
        return
    liability = evidence.greeks.sel(greek="liability")
    claims = evidence.greeks.sel(greek="claims")
    yield (
        f"Valued today, risk-neutral, the claims are worth {_money(evidence, claims['estimate'])} and the fees and "
        f"surrender charges {_money(evidence, claims['estimate'] - liability['estimate'])}."
    )
    shown = _with_error(evidence, liability["estimate"], liability["se"])
    if _is_noise(evidence, liability["estimate"], liability["se"]):
        yield f"The liability is {shown}, so the fees just fund the guarantees."
    elif liability["estimate"] > 0:
        yield f"The liability is {shown}, so the fees do not fund the guarantees."
    else:
        yield f"The liability is {shown}, so the fees more than fund the guarantees."


def _loss(evidence: Evidence) -> Iterator[str]:
    """Without a hedge, and with the best."""
    losses = evidence.losses.sel(behaviour=evidence.base)
    unhedged = [name for name in losses["hedge"].values.tolist() if holds_nothing(evidence.cube, name)]
    for hedge in dict.fromkeys([*unhedged[:1], evidence.best_hedge]):
        own = losses.sel(hedge=hedge)
        under = _under(evidence, hedge)
        yield (
            f"{under[0].upper()}{under[1:]}, the mean loss is {_with_error(evidence, own['mean'], own['mean_se'])}, "
            f"and the worst 5% of paths lose {_with_error(evidence, own['cte_95'], own['cte_95_se'])} on average."
        )


def _hedges(evidence: Evidence) -> Iterator[str]:
    hedging = evidence.hedging.sel(behaviour=evidence.base)
    gives_up_a_premium = False
    for hedge in hedging["hedge"].values.tolist():
        if holds_nothing(evidence.cube, hedge):
            continue
        own = hedging.sel(hedge=hedge)
        removed = float(own["variance_reduction"])
        variance = f"removes {removed:.1%} of the variance" if removed >= 0 else f"adds {-removed:.1%} to the variance"
        lowered = own["cte_reduction"]
        tail = f"{'lowers' if lowered > 0 else 'raises'} CTE 95 by {_money(evidence, abs(lowered))}"
        if _is_noise(evidence, lowered, own["cte_reduction_se"]):
            tail = "has no clear effect on CTE 95"
        yield f"“{hedge}” {variance} and {tail}."
        trading = f", with {_money(evidence, own['trading_costs'])} of trading costs" if own["trading_costs"] else ""
        if _is_noise(evidence, own["cost"], own["cost_se"]):
            yield f"It has no clear effect on the mean loss{trading}."
        else:
            size = _with_error(evidence, abs(own["cost"]), own["cost_se"])
            yield f"On average it {'costs' if own['cost'] > 0 else 'gains'} {size}{trading}."
            gives_up_a_premium |= bool(own["cost"] > 2 * own["trading_costs"]) and evidence.measure != "risk-neutral"
    if gives_up_a_premium:
        yield (
            "What a hedge costs beyond its trading is what its positions lose on average. That is usually the premium "
            "for the market risk that the insurer no longer bears."
        )


def _assumptions(evidence: Evidence) -> Iterator[str]:
    if evidence.changes is None:
        return
    hedge = evidence.best_hedge
    changes = evidence.changes.sel(hedge=hedge)
    worst = changes.isel(shock=int(changes["cte_change"].values.argmax()))
    if worst["cte_change"] <= 0 or _is_noise(evidence, worst["cte_change"], worst["cte_change_se"]):
        yield f"No other behaviour in the study clearly raises CTE 95 {_under(evidence, hedge)}."
        return
    yield (
        f"Of the other behaviours in the study, “{worst['shock'].item()}” hurts most. It raises CTE 95 by "
        f"{_with_error(evidence, worst['cte_change'], worst['cte_change_se'])} {_under(evidence, hedge)}."
    )


def _reserve(evidence: Evidence) -> Iterator[str]:
    if evidence.reserves is None:
        return
    reserves = evidence.reserves.sel(behaviour=evidence.base)
    yield f"The cash surrender value is {_money(evidence, reserves['cash_surrender_value'][0])}."
    by_hedge = []
    for hedge in reserves["hedge"].values.tolist():
        own = reserves.sel(hedge=hedge)
        shown = _with_error(evidence, own["stochastic_reserve"], own["stochastic_reserve_se"])
        by_hedge.append(f"{shown} {_under(evidence, hedge)}")
    yield f"The stochastic reserve is {'; '.join(by_hedge)}."
    if len(by_hedge) > 1 and (reserves["error_factor"] == 1).all():
        yield "The error factor is 1, so a hedge earns no credit."
    yield "This is a model's figure, not a filing."


def _certainty(evidence: Evidence) -> Iterator[str]:
    paths = evidence.cube.sizes["path"]
    largest = evidence.losses["cte_95_se"].max()
    if evidence.measure == "historical":
        yield f"The {paths:,} paths overlap in time, so standard errors do not apply."
    elif not _has_errors(evidence, largest):
        yield f"{paths:,} paths are too few to say how accurate a tail is; run more."
    else:
        margin = _money(evidence, _STANDARD_ERRORS * largest)
        yield f"On {paths:,} paths, two standard errors of any CTE 95 are at most {margin}."
    if evidence.fit is not None and evidence.fit.any():
        by_figure = evidence.fit.max([name for name in evidence.fit.dims if name != "checked_figure"])
        worst = by_figure.isel(checked_figure=int(by_figure.values.argmax()))
        yield (
            "Hedge ratios come from a regression. Its least accurate checked figure, "
            f"{worst['checked_figure'].item()}, is {float(worst):.1%} from nested simulation."
        )
    yield "Standard errors measure sampling alone. A wrong model of markets or policyholders can matter far more."
