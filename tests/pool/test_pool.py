import itertools

import numpy as np
import pytest
from scipy import optimize, stats

import vasim
from tests.helpers import assert_mean, change
from vasim.pool import programme
from vasim.pool.annuity import annuity_factors, chances_of_surviving
from vasim.simulation.retirement import choose, pool_history

OTHERS = [{"age": age, "members": count} for age, count in [(70, 19), (75, 16), (80, 13), (85, 9), (90, 4), (95, 1)]]
OPEN = {"contract__members": 20, "contract__others": OTHERS, "contract__entrants": 3}


def pool(**changes):
    base = {"strategies": {"mine": {"type": "fixed", "pool": 0.39}}, "simulation.paths": 3000}
    return change(vasim.load_study(vasim.example("pooled_annuity"), base), changes)


def test_annuity_factors():
    factors = vasim.price(pool(sweep={"contract.assumed_rate": [0.03, 0.024, 0.012]})).annuity_factor
    assert factors.values.ravel() == pytest.approx([13.9301, 14.7006, 16.4780], abs=5e-5)


@pytest.mark.parametrize("changes", [{}, {"contract__protect_last": False}, OPEN])
@pytest.mark.slow
def test_money_is_conserved_on_every_path(changes):
    history, index, cash = pool_history(pool(**changes).resolved(), 0)
    returns = 0.6 * cash + 0.4 * index
    grown = (history.fund - history.payments)[:-1] * returns[:-1] + history.paid_in[1:]
    assert history.fund[1:] == pytest.approx(grown, rel=1e-9, abs=1e-12)
    assert history.fund == pytest.approx(history.reserve, rel=1e-9)
    assert history.fund.min() > 0
    if changes == {"contract__protect_last": False}:
        assert not history.paid_in.any()
        assert history.payments[-1] == pytest.approx(history.fund[-1])


def test_the_others_die_as_the_table_says(simulate):
    study = pool()
    alive = np.cumprod([1, *chances_of_surviving(study.policyholder)[:35]])
    assert_mean(simulate(study).members[:36], 1 + 99 * alive, bias=1e-9)


def test_a_huge_pool_that_earns_the_assumed_rate_pays_level(simulate):
    calm = {"market__rate": np.log(1.03), "contract__risky_share": 0, "contract__members": 10_000_000}
    assert simulate(pool(**calm)).adjustment[:30].values == pytest.approx(1, abs=3e-3)


def test_the_summary_against_numpy(simulate):
    cube = simulate(pool(strategies__mine__pool=1))
    table, relative = vasim.summary(cube).squeeze("strategy"), (cube.consumption / cube.consumption[:, 0])[0].values
    assert table.percentile_5.values == pytest.approx(np.quantile(relative, 0.05, axis=1, method="inverted_cdf"))
    assert table.below_half.values == pytest.approx((np.minimum.accumulate(relative) < 0.5).mean(axis=1))
    assert table.below_half[-1] > 0.2


def test_two_years_of_the_programme_against_brute_force():
    study, chances = pool(contract__members=3, contract__protect_last=False, market__drift=0.08), np.array([0.8, 0.0])
    taste = vasim.OptimalAllocation(risk_aversion=3, discount_factor=0.96)
    plan, _ = programme.solve(study.contract, chances, study.market, taste)
    normals, odds = np.polynomial.hermite_e.hermegauss(30)
    growth, safe = np.exp(0.08 - 0.18703**2 / 2 + 0.18703 * normals), np.exp(study.market.rate)
    left = np.arange(1, 4)[:, None]
    odds = stats.binom.pmf(left - 1, 2, 0.8) * odds / odds.sum()

    def disutility(choice):
        consumed, risky = choice
        adjustment = 0.8 * 3 / left * (0.6 * safe + 0.4 * growth) / 1.03
        later = (1 - consumed) * (safe + risky * (growth - safe)) + 0.1 * adjustment + 0.05
        return (consumed**-2 + 0.96 * 0.8 * (odds * later**-2).sum()) / (1 + 0.96 * 0.8)

    best = optimize.brute(disutility, [(0.3, 0.9), (0, 1)], Ns=101, finish=None)
    consumed, risky, worth = plan.decide(0, *np.array([[1.0], [0.1], [0.05], [3.0]]))[:, 0]
    assert consumed == pytest.approx(best[0], abs=0.005)
    assert risky == pytest.approx(best[1], abs=0.03)
    assert worth == pytest.approx(disutility(best) ** -0.5, rel=2e-3)


def test_liquid_wealth_alone_follows_mertons_rule():
    study = pool(contract__members=1, policyholder__age=95, market__rate=0.04, market__drift=0.08)
    taste = vasim.OptimalAllocation(risk_aversion=3, discount_factor=0.98, weight_by_survival=False)
    plan, _ = programme.solve(study.contract, chances_of_surviving(study.policyholder), study.market, taste)
    normals, odds = np.polynomial.hermite_e.hermegauss(30)
    excess, shares = np.exp(0.08 - 0.18703**2 / 2 + 0.18703 * normals) - np.exp(0.04), np.linspace(0, 1, 1001)
    moments = (np.exp(0.04) + np.outer(shares, excess)) ** -2 @ odds / odds.sum()
    consumed = 1 / np.cumsum((0.98 * moments.min()) ** (np.arange(len(study.ages)) / 3))[::-1]
    found = np.array([plan.decide(year, *np.array([[1.0], [0], [0], [1]]))[:2, 0] for year in range(consumed.size)])
    assert found[:, 0] == pytest.approx(consumed, rel=5e-4)
    assert found[:-1, 1] == pytest.approx(shares[moments.argmin()], abs=2e-3)


def test_a_large_pool_against_the_binomial_law_of_its_survivors():
    """With no market risk, a payment depends only on how many are left."""
    taste = {"type": "optimal", "risk_aversion": 5, "discount_factor": 0.96, "saving": False}
    terms = {"members": 1000, "risky_share": 0, "fixed_margin": 0.1, "assumed_rate": 0.02, "protect_last": False}
    study = pool(policyholder__age=85, strategies={"best": taste}, **{f"contract__{k}": v for k, v in terms.items()})
    chances, left = chances_of_surviving(study.policyholder), np.arange(1, 1001)
    alive, years = np.cumprod([1, *chances[:-1]])[:, None], np.arange(chances.size)[:, None]
    payments = (np.exp(study.market.rate) / 1.02) ** years * alive * 1000 / left / annuity_factors(chances, 0.02)[0]
    weights, shares = 0.96**years * alive * stats.binom.pmf(left - 1, 999, alive), np.linspace(0, 1, 101)
    fixed = 1 / annuity_factors(chances, 0.018)[0]
    pain = [(weights * (share * payments + (1 - share) * fixed) ** -4).sum() for share in shares]
    assert 0.1 < shares[np.argmin(pain)] < 0.9
    assert choose(study.resolved(), "best").pool == pytest.approx(shares[np.argmin(pain)], abs=0.011)


def test_log_utility_is_the_limit_of_its_neighbours():
    taste = {"type": "optimal", "risk_aversion": 1, "discount_factor": 0.96}
    sweep = {"strategies.best.risk_aversion": [1 - 1e-16, 1 + 3e-16, 1.001]}
    found = vasim.price(pool(**OPEN, policyholder__age=95, strategies={"best": taste}, sweep=sweep)).squeeze()
    assert found.pool.values == pytest.approx(found.pool[-1].item(), abs=0.011)
    assert found.first_consumption.values == pytest.approx(found.first_consumption[-1].item(), rel=2e-3)


def test_a_margin_on_a_negative_rate_is_refused():
    with pytest.raises(vasim.StudyError, match=r"fixed_margin.*negative assumed_rate"):
        pool(contract__assumed_rate=-0.01)


@pytest.mark.slow
def test_the_best_share_in_the_pool_against_brute_force_on_simulated_paths(simulate):
    taste = {"type": "optimal", "risk_aversion": 5, "discount_factor": 0.96, "saving": False}
    study = pool(strategies={"best": taste, "all_in": {"type": "fixed", "pool": 1}}, simulation__paths=40_000)
    payments, chosen = simulate(study).income.sel(strategy="all_in").values / 100, choose(study.resolved(), "best")
    chances = chances_of_surviving(study.policyholder)
    weights = np.cumprod([1, *(0.96 * chances[:-1])])

    def worth(share):
        consumption = share * payments + (1 - share) / annuity_factors(chances, 0.024)[0]
        return (weights @ (consumption**-4).mean(axis=1) / weights.sum()) ** -0.25

    best = max(itertools.islice(itertools.count(0, 0.02), 30), key=worth)
    assert chosen.pool == pytest.approx(best, abs=0.03)
    assert chosen.pool == pytest.approx(0.16, abs=0.02)
    assert chosen.start.certainty_equivalent == pytest.approx(worth(best), rel=2e-3)


@pytest.mark.parametrize("call", [vasim.stress, vasim.design, lambda study: vasim.reverse_stress(study, "mean", 1)])
def test_what_is_for_guarantees_is_refused(call):
    with pytest.raises(vasim.StudyError, match="vpla"):
        call(pool())
