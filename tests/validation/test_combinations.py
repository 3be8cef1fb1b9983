"""Every combination satisfies the identities or is refused by name."""

import itertools
from pathlib import Path

import numpy as np
import pytest

import vasim
from tests import combinations
from tests.combinations import BEHAVIOURS, CONTRACTS, HEDGES, MARKETS, refusal, study, supported
from tests.helpers import assert_mean


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    combinations.write_markets(folder := tmp_path_factory.mktemp("markets"))
    return folder


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("contract", CONTRACTS)
def test_identities_or_refusal(simulate, folder, contract, market):
    behaviours, hedges = supported(contract, market, folder)
    for behaviour, hedge in itertools.product(BEHAVIOURS, HEDGES):
        if behaviour not in behaviours or hedge not in hedges:
            message = refusal(contract, market, folder, [behaviour], [hedge])
            assert any(name in message for name in (contract, market, behaviour, hedge)), message
    if not behaviours:
        return
    whole = study(contract, market, folder, behaviours, hedges)
    cube, values = simulate(whole), vasim.price(whole).value
    parts = cube.claims - cube.fees - cube.surrender_charges - cube.hedge_gains + cube.trading_costs
    assert np.allclose(cube.loss, parts, rtol=0, atol=1e-9)
    assert (values <= values.sel(behaviour="optimal") + 0.02).all()
    if market != "history":  # Its paths are not risk-neutral.
        assert_mean(cube.hedge_gains, 0, bias=1e-9)
        assert_mean(cube.loss, values.values[:, None] - 100, bias=0.05)


def test_the_manual_has_this_table(folder):
    assert combinations.table(folder) in (Path(__file__).parents[2] / "docs/products.md").read_text()
