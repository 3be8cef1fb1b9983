"""Monte Carlo against closed forms and grids, and what `price` says a value is made of."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import quad

import vasim
from tests.helpers import GBM, GOMPERTZ, VG, change, glwb, gmmb, gmwb, value
from tests.pricing.references import european_put
from vasim.core import sampling
from vasim.core.errors import NotConvergedError
from vasim.pricing.exact import ExactEngine
from vasim.pricing.monte_carlo import means

FEE = 0.0155
PUT = european_put(100, 10, 0.03, FEE, 0.165)
FEES = 100 * -np.expm1(-10 * FEE)
PARTS = ["claims", "fees", "surrender_charges"]


def simulated(study, paths=8192, **changes):
    return change(study, {"pricing__engine": "monte_carlo", "pricing__paths": paths, **changes})


def assert_agree(found, exact, bias=0.002):
    gap = abs(found.value - exact.value)
    assert (gap <= 4 * found.value_se + bias).all(), f"off by {gap.values} with errors of {found.value_se.values}"


@pytest.mark.parametrize("engine", ["auto", "pde", "cos", "monte_carlo"])
def test_every_engine_gives_the_put_and_the_fees(engine):
    found = vasim.price(gmmb(pricing__engine=engine)).squeeze()
    allowed = 4 * found.value_se.item() + 0.002
    assert (found.value_se > 0) == (engine == "monte_carlo")
    assert found.claims == pytest.approx(PUT.NPV(), abs=allowed)
    assert found.fees == pytest.approx(FEES, abs=allowed)
    assert found.surrender_charges == found.base_fees == 0
    assert found.value == pytest.approx(100 + found.claims.item() - found.fees.item(), abs=1e-9)
    assert found.delta == pytest.approx(np.exp(-10 * FEE) + PUT.delta(), abs=0.003)


@pytest.mark.parametrize("engine", ["pde", "cos", "monte_carlo"])
def test_the_parts_under_a_constant_lapse(engine):
    """A tenth of those left lapse on each of nine anniversaries, and pay 5%."""
    lapsing = {"lapsing": vasim.Lapse(rate=0.1, decisions_per_year=1)}
    found = vasim.price(gmmb(behaviours=lapsing, contract__surrender_charge=0.05, pricing__engine=engine)).squeeze()
    years = np.arange(10)
    in_force = 0.9**years
    account = 100 * np.exp(-FEE * years)
    expected = [
        in_force[-1] * PUT.NPV(),
        (in_force * account).sum() * -np.expm1(-FEE),
        (0.1 * in_force[:-1] * 0.05 * account[1:]).sum(),
    ]
    assert [found[part].item() for part in PARTS] == pytest.approx(expected, abs=0.003 + 4 * found.value_se.item())


def test_the_parts_under_an_optimal_holder_are_those_of_a_run(simulate):
    optimal = {"optimal": vasim.Optimal(decisions_per_year=1)}
    study = gmmb(behaviours=optimal, contract__surrender_charge=0.02, contract__fee__rate=0.025)
    found = vasim.price(study)
    cube = simulate(change(study, {"simulation__paths": 40_000, "simulation__sampling": "sobol"}))
    assert found.surrender_charges > 0.5
    for part in PARTS:
        assert cube[part].mean().item() == pytest.approx(found[part].item(), abs=0.08), part


@pytest.mark.parametrize("paths", [1000, pytest.param(16_384, marks=pytest.mark.slow)], ids=["antithetic", "sobol"])
def test_the_standard_error_is_the_spread_over_seeds(paths):
    found = vasim.price(simulated(gmmb(), paths).override({"sweep": {"pricing.seed": list(range(150))}}))
    errors = (found.value - (100 + PUT.NPV() - FEES)) / found.value_se
    assert errors.std() == pytest.approx(1, abs=0.2)
    assert errors.mean() == pytest.approx(0, abs=0.3)
    assert found.delta.std() == pytest.approx(found.delta_se.mean().item(), rel=0.2)


def test_controls_and_pairs_beat_plain_paths(simulate):
    plain = simulate(gmmb(simulation__paths=8192)).loss.std().item() / np.sqrt(8192)
    assert vasim.price(simulated(gmmb())).value_se.item() < plain / 4


@pytest.mark.parametrize("rate", [0.03, 0, -0.01])
def test_without_volatility_it_is_exact(rate):
    found = vasim.price(simulated(gmmb(market=vasim.GBM(rate=rate, volatility=0)), 100))
    assert found.value.item() == pytest.approx(100 * max(np.exp(-10 * FEE), np.exp(-10 * rate)), abs=1e-6)
    assert found.value_se.item() < 1e-6


def test_an_empty_account_is_worth_its_guarantee(tmp_path):
    pd.DataFrame({"premium": [100], "duration": [4], "account": [0]}).to_csv(tmp_path / "book.csv", index=False)
    found = vasim.price(simulated(gmmb(book={"file": tmp_path / "book.csv"}), 100))
    assert found.value.item() == pytest.approx(100 * np.exp(-0.03 * 6))
    assert found.fees == 0


def test_a_death_benefit_is_a_sum_of_puts():
    gmdb = vasim.GMDB(premium=100, term=10, fee=vasim.Fee(rate=FEE))
    study = gmmb(contract=gmdb, policyholder={"age": 70, "mortality": GOMPERTZ})
    assert_agree(vasim.price(simulated(study)), vasim.price(study))

    def density(time):
        force = 2e-5 * np.exp(0.1008 * (70 + time))
        return force * np.exp(-(force - 2e-5 * np.exp(0.1008 * 70)) / 0.1008)

    def put(time):
        return vasim.price(gmmb(contract__term=max(time, 0.001))).claims.item()

    claims = quad(lambda time: density(time) * put(time), 0, 10, epsabs=1e-3)[0]
    assert vasim.price(study).claims.item() == pytest.approx(claims, abs=0.003)


@pytest.mark.parametrize(
    "study",
    [
        gmmb(contract__term=2.37),
        gmmb(contract__term=0.01),
        gmmb(market=VG, behaviours={"lapsing": vasim.Lapse(rate=0.1, dynamic=vasim.VM21())}),
        gmmb(contract__fee__barrier=120, contract__fee__rate=0.04),
        gmmb(behaviours={"early": vasim.Moneyness(threshold=1.3)}, contract__term=3),
        gmwb(market=vasim.GBM(rate=-0.01, volatility=0.1)),
        glwb(policyholder__age=90),
    ],
    ids=["odd term", "expiring", "jumps", "barrier", "threshold", "negative rate", "lifelong"],
)
def test_it_agrees_with_the_grid(study):
    assert_agree(vasim.price(simulated(study)), vasim.price(study), bias=0.01)


@pytest.mark.parametrize("shock", [None, 0, 1.5])
def test_a_book_whose_rows_all_differ(tmp_path, shock):
    rows = {"age": [60, 71.5, 80], "duration": [0, 1.234, 4.9], "term": [3, 5, 5], "account": [100, 80, 130]}
    pd.DataFrame(rows | {"premium": 100, "death_benefit": [100, 111, 140]}).to_csv(tmp_path / "book.csv", index=False)
    lapse = {"type": "lapse", "rate": 0.05} | ({} if shock is None else {"mass_lapse": {"share": 0.4, "time": shock}})
    study = gmmb(
        contract__death_benefit="level",
        contract__surrender_charge=0.04,
        policyholder={"age": 60, "mortality": GOMPERTZ},
        behaviours={"lapsing": lapse},
        book={"file": tmp_path / "book.csv"},
    )
    found, exact = vasim.price(simulated(study)), vasim.price(study)
    assert_agree(found, exact, bias=0.01)
    assert (abs(found.policy_value - exact.policy_value) <= 4 * found.policy_value_se + 0.005).all()
    assert found.value_se <= found.policy_value_se.sum()


@pytest.mark.parametrize("paths", [8192, 12_000], ids=["on the ladder", "from a rough root"])
def test_a_fair_fee_has_a_standard_error(paths):
    found = vasim.price(simulated(gmmb(), paths), fair_fee=True)
    assert 0 < found.fair_fee_se < 2e-4
    assert abs(found.fair_fee - vasim.price(gmmb(), fair_fee=True).fair_fee) < 4 * found.fair_fee_se
    assert value(simulated(gmmb(contract__fee__rate="fair"), paths)) == pytest.approx(100, abs=1e-3)


def test_a_cluster_gives_the_same_bits():
    from distributed import Client

    study = simulated(gmwb(), 40_000)
    options = {"processes": False, "host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with Client(n_workers=2, threads_per_worker=1, **options) as client:
        xr.testing.assert_equal(vasim.price(study, client=client), vasim.price(study))


def test_auto_simulates_what_no_grid_can_value():
    study = glwb(policyholder__age=95, market=GBM, contract__fee__barrier=90, pricing__paths=4096)
    found = vasim.price(study)
    assert found.value_se > 0
    always, never = (vasim.price(change(study, {"contract__fee__barrier": level})) for level in (np.inf, 1e-6))
    assert always.fees > found.fees > never.fees
    out_of_reach = vasim.price(change(study, {"contract__fee__barrier": 1e6}))
    assert_agree(out_of_reach, always, bias=0.01)
    with pytest.raises(vasim.StudyError, match=r'"pde" is not supported.*leave pricing\.engine at "auto"'):
        vasim.price(study.override({"pricing.engine": "pde"}))


def test_auto_simulates_where_a_grid_fails_unless_a_tolerance_was_asked_for(monkeypatch, caplog):
    def fail(*arguments):
        raise NotConvergedError("the grid did not settle")

    exact = vasim.price(gmwb())
    monkeypatch.setattr(ExactEngine, "add_values", fail)
    assert_agree(vasim.price(gmwb(pricing__paths=4096)), exact)
    assert "did not settle; so it is found by Monte Carlo" in caplog.text
    with pytest.raises(NotConvergedError):
        vasim.price(gmwb(pricing__tolerance=1e-5))


def test_what_it_cannot_do_is_refused_by_name():
    with pytest.raises(vasim.StudyError, match=r"behaviours\.best.*cannot look ahead"):
        vasim.price(simulated(gmmb(behaviours={"best": vasim.Optimal()})))
    with pytest.raises(vasim.StudyError, match=r"record\.quantities.*only for today"):
        vasim.run(simulated(gmmb(record={})))


def in_parts(controls, y, size):
    """The sums of two policies, taken so many observations at a time."""
    for first in range(0, y.shape[-1], size):
        regressors = means.Regressors.of(controls[:, first : first + size], cluster=1)
        yield means.over_policies([regressors.sums(own[None, ..., first : first + size], 1, True) for own in y])


def test_a_total_has_the_error_of_least_squares_while_each_observation_has_a_bin():
    generator = np.random.default_rng(1)
    controls = generator.normal(size=(3, 4000))
    y = generator.normal(size=(2, 1, 1, 4000)) + generator.normal(size=4000) + controls[0]
    x = np.vstack([np.ones(4000), controls]).T
    coefficients, (squares,), *_ = np.linalg.lstsq(x, y.sum(axis=0).ravel())
    found = means.over_paths(in_parts(controls, y, 700)).of_total()
    assert found.mean.item() == pytest.approx(coefficients[0], rel=1e-10)
    assert found.standard_error.item() ** 2 == pytest.approx(squares / 3996 * np.linalg.inv(x.T @ x)[0, 0], rel=1e-10)


def test_the_variance_from_bins_is_unbiased(monkeypatch):
    """Few bins, many controls and uneven parts would show a wrong count of the degrees of freedom."""
    monkeypatch.setattr(means, "BINS", 8)
    generator = np.random.default_rng(2)
    controls = generator.normal(size=(9, 30))
    y = generator.normal(size=(2, 20_000, 1, 30))  # Its behaviours are independent trials.
    sums = means.over_paths(in_parts(controls, y, 7))
    assert sums.total_by_bin.shape[-1] == 8
    x = np.vstack([np.ones(30), controls])
    assert np.mean(sums.of_total().standard_error ** 2) == pytest.approx(2 * np.linalg.inv(x @ x.T)[0, 0], rel=0.015)


@pytest.mark.parametrize("function", [vasim.price, vasim.greeks])
def test_bins_and_long_blocks_keep_every_figure(function, monkeypatch):
    behaviours = {"hold": vasim.Static(), "lapsing": vasim.Lapse(rate=0.05)}
    study = simulated(gmmb(contract__term=1, market=VG, behaviours=behaviours), paths=60_000)
    monkeypatch.setattr(sampling, "_MOST_BLOCKS", 2)
    in_bins = function(study)
    monkeypatch.undo()
    monkeypatch.setattr(means, "BINS", 30_000)
    whole = function(study)
    errors = [name for name in whole if name.endswith("se")]
    xr.testing.assert_allclose(in_bins.drop_vars(errors), whole.drop_vars(errors), rtol=1e-9, atol=1e-12)
    xr.testing.assert_allclose(in_bins[errors], whole[errors], rtol=0.06, atol=1e-12)


def test_a_client_has_no_more_blocks_to_add_up_for_more_paths():
    for paths in (10**6, 10**8):
        blocks = sampling.blocks_of_batches(paths, fewest=1)
        assert 200 < len(blocks) <= 256
        assert [batch for block in blocks for batch in block] == list(range(-(-paths // sampling.BATCH)))
