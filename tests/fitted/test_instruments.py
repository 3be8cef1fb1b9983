"""Each instrument's prices, sensitivities and costs."""

import numpy as np
import pytest

import vasim
from tests.fitted.studies import ECONOMY, HESTON
from tests.helpers import GBM, VG, assert_mean
from vasim.core.sampling import Batch
from vasim.hedging.instruments.base import Terms, every, trade
from vasim.hedging.instruments.futures import futures, index_levels
from vasim.hedging.instruments.options import OptionModel, option
from vasim.hedging.instruments.put_prices import put_prices
from vasim.hedging.instruments.swaps import Buckets, swap
from vasim.hedging.options import OptionTerms
from vasim.markets.factors import Factors
from vasim.markets.path_bonds import PathBonds


@pytest.fixture(scope="module")
def economy():
    market = vasim.Economy(**ECONOMY)
    batch = Batch(1, 0, 60_000, "antithetic")
    paths = market.whole_paths(batch, 12, 24)
    return market, paths, PathBonds(market, paths, 12, batch)


def test_futures_by_hand():
    levels = np.array([[1.0], [1.1], [1.0], [1.2], [1.5]])
    discount = np.array([[1.0], [0.9], [0.8], [0.7], [0.6]])
    terms = Terms(
        may_trade=np.array([1, 1, 0, 1], bool), must_trade=every(4, 4), band=1.5, cost=0.01, rolls=every(2, 4)
    )
    held, gains, costs = trade(futures(levels, discount), np.array([[10.0], [11], [20], [5]]), terms, discount)
    assert held.ravel().tolist() == [10, 10, 10, 5]
    assert gains.ravel() == pytest.approx([10 * (0.99 - 1), 10 * (0.8 - 0.99), 10 * (0.84 - 0.8), 5 * (0.9 - 0.84)])
    assert costs.ravel() == pytest.approx([0.1, 0, 0.1 * 0.8, 0.05 * 0.84 + 0.05 * 0.9])


@pytest.mark.parametrize("market", [GBM, VG, vasim.Heston(rate=0, **HESTON)], ids=lambda market: market.model)
def test_puts_are_the_european_ones(market):
    index = market.at_rate(0.0)
    forwards = np.array([0.001, 0.5, 0.93, 1.0, 1.3, 500])
    found = put_prices(index, 2.0, (0.0, 1.5)).quote(
        1, forwards, np.full(6, HESTON["variance"] * (market.model == "heston"))
    )
    expected = vasim.european(index, 100 / forwards[1:-1], 0.5, kind="put")
    np.testing.assert_allclose(found.price, [0.999, *expected.price * forwards[1:-1] / 100, 0], atol=5e-5)
    np.testing.assert_allclose(found.delta[1:-1], expected.delta * forwards[1:-1], atol=2e-3)


def test_the_factors_surprises_have_no_mean_and_a_later_model_has_the_paths_bonds(economy):
    market, paths, bonds = economy
    factors = Factors(market, 12)
    values = factors.on(paths, bonds)
    surprises = factors.surprises(20, values[:, 20], values[:, 21])
    assert_mean(surprises, 0)
    assert_mean(surprises * (values[:, 20] - values[:, 20].mean(axis=1, keepdims=True)), 0)
    later = factors.model_on(20, values[:, 20, 7])
    years = np.array([0.5, 5, 40])
    np.testing.assert_allclose(later.curve().discount(years), bonds.due_in(20, years)[:, 7], rtol=1e-10)
    assert later.indices["equity"].variance == paths.states["variance.equity"][20, 7]


def test_a_swap_is_fair_and_moves_by_its_rhos(economy):
    market, paths, bonds = economy
    instrument, rhos = swap(10, Buckets((3, 10), 12, 12, market.short_rate.reversion), bonds, paths.discount)
    assert_mean(instrument.gain.sum(axis=0), 0)
    factors = Factors(market, 12)
    values = factors.on(paths, bonds)
    for step in (0, 11, 12, 17):
        explained = (
            paths.discount[step]
            * rhos[:, step].sum(axis=0)
            * factors.surprises(step, values[:, step], values[:, step + 1])[0]
        )
        assert np.std(instrument.gain[step] - explained) < 0.04 * instrument.gain[step].std()


@pytest.mark.parametrize("number", [0, 1], ids=["put", "call"])
def test_an_option_under_heston_and_hull_white_costs_its_mean_payoff(economy, number):
    market, paths, bonds = economy
    model = OptionModel.of(OptionTerms((1.0,), (1.1,), 1, 2.0), Factors(market, 12), index=0)
    levels = index_levels(paths.indices[0])
    held = option(
        model._replace(steps_to_a_roll=12), number, levels, paths.states["variance.equity"], bonds, paths.discount
    )
    payoff = model.terms.payoffs(levels[-1])[number] * paths.discount[-1]
    hedge = np.sum(
        held.delta[:12]
        * paths.discount[:12]
        * (paths.indices[0][:12] * paths.discount[1:13] / paths.discount[:12] - 1),
        axis=0,
    )
    assert_mean(payoff - hedge, held.price[0, 0])
    assert_mean(held.instrument.gain[:12].sum(axis=0) - hedge, 0)
