"""What a study settles of an annuity besides its contract: its lives, its steps and its horizon."""

import math
from dataclasses import replace

from vasim.behaviour.mix import components
from vasim.contracts.annuity.rules import usual_steps_per_year
from vasim.contracts.product import Product
from vasim.core.errors import StudyError, blaming
from vasim.core.spec import whole
from vasim.mortality.lives import exact_lives
from vasim.mortality.survival import Survival
from vasim.study.model import Study


def resolve_annuity(study: Study, product: Product, where: str) -> tuple[Product, Survival, int]:
    """The product with its horizon and steps, its lives, and those steps a year. Dates between them are refused."""
    assert product.annuity is not None
    horizon = (study.simulation and study.simulation.horizon) or math.inf
    spans = _spans(study)
    steps_per_year, source = _steps_per_year(study, list(spans.values()))
    faults = [
        f"{key}: gives dates that miss the steps, which are {steps_per_year} a year; change it or {source}{where}"
        for key, years in spans.items()
        if whole(years * steps_per_year) is None
    ]
    if faults:
        raise StudyError("\n".join(faults))

    lives = Survival()
    if study.policyholder and not study.book:
        # An income is for life, however soon it is bought.
        years = math.inf if product.annuity.income else min(product.term, horizon)
        with blaming("policyholder", where):
            lives = exact_lives(study.policyholder, years)
    annuity = replace(product.annuity, steps_per_year=steps_per_year)
    return replace(product, annuity=annuity, horizon=horizon), lives, steps_per_year


def _spans(study: Study) -> dict[str, float]:
    """By its key in the study, each length of time that must be a whole number of steps."""
    parts = {name: [part for _, part in components(study.behaviours, name)] for name in study.behaviours}
    takes_an_excess = any(getattr(part, "excess_rate", None) for own in parts.values() for part in own)
    spans: dict[str, float] = {}
    for table, contract in study.contracts().items():
        annuity = contract.product().annuity
        assert annuity is not None
        spans |= {f"{table}.{key}": years for key, years in annuity.spans().items()}
        if contract.rebalances_per_year:
            spans[f"{table}.rebalances_per_year"] = 1 / contract.rebalances_per_year
        if takes_an_excess:
            spans[f"{table}.withdrawals_per_year"] = 1 / annuity.withdrawals_per_year
    if study.simulation and study.simulation.horizon:
        spans["simulation.horizon"] = study.simulation.horizon
    for name, fund in (study.funds or {}).items():
        if fund.volatility_target:
            spans[f"funds.{name}.volatility_target.per_year"] = 1 / fund.volatility_target.per_year
    for name, own in parts.items():
        for part in own:
            if (per_year := getattr(part, "decisions_per_year", None) or math.inf) < math.inf:
                spans[f"behaviours.{name}.decisions_per_year"] = 1 / per_year
    return spans


def _steps_per_year(study: Study, spans: list[float]) -> tuple[int, str]:
    """And the key that sets them."""
    if study.simulation:
        return study.simulation.steps_per_year, "simulation.steps_per_year"
    stated = study.pricing.steps_per_year or (study.pricing.market or study.market).dates_per_year
    return stated or usual_steps_per_year(spans), "pricing.steps_per_year"
