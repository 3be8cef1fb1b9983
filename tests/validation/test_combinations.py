"""Every combination satisfies the identities or is refused by name."""

import itertools
from pathlib import Path

import numpy as np
import pytest

import vasim
from tests import combinations
from tests.combinations import BEHAVIOURS, CONTRACTS, HEDGES, MARKETS, MODELS, refusal, study, supported
from tests.helpers import assert_mean, assumptions_of
from vasim.pricing.engines import engine_for
from vasim.simulation.fitted.support import is_fitted
from vasim.study.resolving import resolve


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    combinations.write_markets(folder := tmp_path_factory.mktemp("markets"))
    return folder


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("contract", CONTRACTS)
def test_identities_or_refusal(simulate, folder, contract, market):
    behaviours, assumable, hedges = supported(contract, market, folder)
    for behaviour, hedge in itertools.product(BEHAVIOURS, HEDGES):
        if behaviour not in assumable or hedge not in hedges:
            message = refusal(contract, market, folder, [behaviour], [hedge])
            assert any(name in message for name in (contract, market, behaviour, hedge)), message
    if not behaviours:
        return
    whole = study(contract, market, folder, behaviours, hedges, assumable)
    if any(map(is_fitted, resolve(whole))):  # That is slower, so each hedge assumes one behaviour, and none runs long.
        # The fit of a threshold takes far more paths than these, and `tests/fitted` has it.
        smooth = [name for name in assumable if name != "moneyness"]
        in_turn = [f"{hedge} {name}" for hedge, name in zip(hedges, itertools.cycle(smooth))]
        own = {name: whole.hedges[name] for name in ["none", *in_turn]}
        own["greeks"] = {"type": "greeks", "assumes": assumable[-1], "swaps": [3]}
        whole = whole.override({"hedges": own, "pricing.fitting_paths": 4096, "simulation.steps_per_year": 12})
        whole = whole.override({"policyholder.age": 112} if contract == "glwb" else {})
    cube, prices = simulate(whole), vasim.price(whole)
    parts = cube.claims - cube.fees - cube.surrender_charges - cube.hedge_gains + cube.trading_costs
    assert np.allclose(cube.loss, parts, rtol=0, atol=1e-9)
    if "optimal" in behaviours:
        assert (prices.value <= prices.value.sel(behaviour="optimal") + 0.02 + 4 * prices.value_se).all()
    if market not in ("academy", "history"):  # Their paths are not risk-neutral.
        assert_mean(cube.hedge_gains, 0, bias=1e-9)
        assert_mean(cube.loss, prices.value.values[:, None] - 100, bias=0.05 + 4 * prices.value_se.values[:, None])


@pytest.mark.parametrize("market", MODELS)
@pytest.mark.parametrize("contract", CONTRACTS)
def test_monte_carlo_agrees_with_the_grid_and_the_years_add_up(folder, contract, market):
    """Where no grid values the contract, the test above holds Monte Carlo to a run on other paths and steps."""
    behaviours, _, _ = supported(contract, market, folder)
    if not behaviours:
        pytest.skip("it is not supported, as the test above holds")
    everyone = study(contract, market, folder, behaviours, [])
    prices, flows = vasim.price(everyone), vasim.cashflows(everyone)
    tolerances = {
        name: max(getattr(engine_for(problem), "tolerance", lambda _: 0)(problem) for _, problem in problems)
        for name in everyone.behaviours
        for problems in [assumptions_of(everyone).problems(name)]
    }
    tolerance = 100 * prices.behaviour.copy(data=list(tolerances.values()))
    gap = flows.present_value.sum("year") - (prices.value - 100)
    assert (abs(gap) <= 4 * np.hypot(flows.liability_se, prices.value_se) + tolerance).all(), gap.values

    without_foresight = [name for name in behaviours if name not in ("optimal", "utility")]
    simulated = study(contract, market, folder, without_foresight, []).override({"pricing.engine": "monte_carlo"})
    found = vasim.price(simulated)
    noise = 4 * np.hypot(found.value_se, prices.value_se)
    assert (abs(found.value - prices.value) <= noise + tolerance).all(), (found.value - prices.value).values
    for part in ("claims", "fees", "surrender_charges"):
        assert (abs(found[part] - prices[part]) <= 2 * noise + 10 * tolerance).all(), part
    # A difference of 1% either way is not quite the derivative.
    assert (abs(found.delta - prices.delta) <= 4 * np.hypot(found.delta_se, prices.delta_se) + 0.003).all()


def test_the_manual_has_this_table(folder):
    assert combinations.table(folder) in (Path(__file__).parents[2] / "docs/products.md").read_text()
