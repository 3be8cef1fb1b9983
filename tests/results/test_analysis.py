import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import vasim
from tests.helpers import BEHAVIOURS, HEDGES, VG, WILD, glwb, gmmb, gmwb
from tests.results.test_statistics import tail_mean

STUDY = gmmb(behaviours=BEHAVIOURS, hedges=HEDGES, hedges__delta__cost=0.001, contract__surrender_charge=0.01)


def cube_of(values, dims=("cell", "path"), **attributes):
    vasim.summary  # noqa: B018  Using vasim registers the accessor.
    return xr.Dataset({"loss": (dims, values)}, attrs=attributes)


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    return vasim.run(STUDY.override({"sweep.market.rate": [0.02, 0.03]}), tmp_path_factory.mktemp("cube"))


def test_moments_and_tails_match_numpy_and_are_lazy(cube):
    with dask.config.set(scheduler=pytest.fail):
        moments, var, cte = cube.vasim.moments("fees"), cube.vasim.var([0.5, 0.999]), cube.vasim.cte(0.9)
    fees, loss = cube.fees.values, cube.loss.values
    np.testing.assert_allclose(moments.skewness, stats.skew(fees, axis=-1))
    np.testing.assert_allclose(moments.excess_kurtosis, stats.kurtosis(fees, axis=-1))
    np.testing.assert_array_equal(var.estimate, np.quantile(loss, [0.5, 0.999], axis=-1, method="inverted_cdf"))
    np.testing.assert_allclose(cte.estimate, np.apply_along_axis(tail_mean, -1, loss, 0.9))
    assert cte.estimate.dims == ("market.rate", "behaviour", "hedge")


def test_other_dimensions_can_be_pooled_and_a_path_still_counts_once():
    values = np.random.default_rng(1).standard_normal(500)
    pooled = cube_of([values] * 4).vasim.moments(dim=["cell", "path"])
    assert pooled.mean_se == pytest.approx(values.std(ddof=1) / np.sqrt(500))
    across = cube_of(values.reshape(5, 100)).vasim.moments(dim="cell")
    np.testing.assert_allclose(across["mean"], values.reshape(5, 100).mean(axis=0))


@pytest.mark.parametrize("values", [[1.0, 1.0], [0.0, 5.0], [2.0, 2.0, 2.0, 7.0, 7.0]])
def test_ties_and_tiny_samples(values):
    cube = cube_of([values])
    var, cte = cube.vasim.var(0.7).compute(), cube.vasim.cte(0.7).compute()
    assert var.estimate == np.quantile(values, 0.7, method="inverted_cdf")
    assert cte.estimate == pytest.approx(tail_mean(values, 0.7))
    assert var.upper == np.inf
    assert np.isfinite(cube.vasim.moments().to_dataarray()).all()


def test_intervals_cover_the_truth():
    first, noise = np.random.default_rng(3).standard_normal((2, 1000, 4000))
    cube = cube_of([first, 0.9 * first + 0.3 * noise], ("hedge", "trial", "path")).assign_coords(hedge=["a", "b"])
    quantile, shrink = stats.norm.ppf(0.95), 1 - np.sqrt(0.9)
    truth = {"mean": 0, "std": 1, "var": quantile, "cte": stats.norm.pdf(quantile) / 0.05}
    paired = cube.vasim.compare({"hedge": "a"}, {"hedge": "b"}).compute()
    cases = [(paired.sel(measure=name), shrink * value) for name, value in truth.items()]
    cases += [(getattr(cube.sel(hedge="a").vasim, name)().compute(), truth[name]) for name in ("var", "cte")]
    for interval, true in cases:
        assert 0.925 < ((interval.lower <= true) & (true <= interval.upper)).mean() < 0.975


def test_effectiveness_is_against_the_same_cell_unhedged(cube):
    found, variance = cube.vasim.effectiveness().compute(), cube.loss.var("path")
    np.testing.assert_allclose(found.variance_reduction, 1 - variance / variance.sel(hedge="unhedged"), atol=1e-12)
    cte = cube.vasim.cte().estimate
    np.testing.assert_allclose(found.cte_reduction, (cte.sel(hedge="unhedged") - cte).transpose(*cte.dims), atol=1e-10)


def test_attribution_adds_up(cube):
    np.testing.assert_allclose(cube.vasim.attribution().sel(part="fees"), -cube.fees.mean("path"))
    np.testing.assert_allclose(cube.vasim.attribution(0.9333).sum("part"), cube.vasim.cte(0.9333).estimate)
    one = cube.isel({"market.rate": 0, "behaviour": 0, "hedge": 1}).load()
    worst = one.isel(path=np.argsort(one.loss.values)[-30:])
    assert one.vasim.attribution(0.99).sel(part="hedge_gains").values == pytest.approx(-worst.hedge_gains.values.mean())


def test_recording_changes_no_loss_and_follows_the_paths(simulate):
    cube = simulate(STUDY.override({"record": {"per_year": 4, "paths": 2500}}))
    np.testing.assert_array_equal(cube.loss, simulate(STUDY).loss)
    assert dict(cube.position.sizes) == {"behaviour": 3, "hedge": 2, "time": 41, "recorded_path": 2500}
    np.testing.assert_allclose(cube.running_loss.sel(time=10), cube.loss[..., :2500], atol=1e-12)
    np.testing.assert_allclose(cube.account.sel(behaviour="hold"), 100 * cube["index"] * np.exp(-0.0155 * cube.time))
    np.testing.assert_allclose(cube.liability.sel(time=0)[:, 0], vasim.price(STUDY).value - 100, atol=2e-3)
    # Valued at its price, a liability hedged or not is a martingale.
    drift = cube.vasim.moments("running_loss", "recorded_path")
    drift = drift.sel(hedge="unhedged").compute()
    assert (np.abs(drift["mean"] - drift["mean"].sel(time=0)) <= 4 * drift.mean_se + 1e-9).all()


@pytest.mark.parametrize(
    "study",
    [
        gmmb(behaviours=BEHAVIOURS, contract__fee={"rate": "fair", "fair_under": "hold"}, simulation__value_at="end"),
        gmwb(market=VG, behaviours={**BEHAVIOURS, "optimal": {"type": "mix", "weights": {"hold": 0.5, "lapse": 0.5}}}),
        glwb(market=WILD, behaviours=BEHAVIOURS, policyholder={"age": 100, "mortality": {"soa": 987}}),
    ],
)
def test_a_replay_from_the_cube_alone_ends_at_the_stored_loss(tmp_path, study):
    hedges = {"other": vasim.Unhedged(), "gamma": vasim.DeltaGamma(assumes="hold", cost=0.001)}
    vasim.run(study.override({"hedges": hedges, "sweep.contract.surrender_charge": [0, [0.02]]}), tmp_path)
    cell = vasim.open_results(tmp_path).isel({"contract.surrender_charge": 1}).sel(behaviour="optimal")
    for path in ("worst", 2500):
        steps = cell.vasim.replay(path, hedge="gamma")
        stored = cell.sel(hedge="gamma", path=steps.path).load()
        for name, part in (("loss", "running_loss"), ("fees", "fees"), ("trading_costs", "trading_costs")):
            assert steps[part].values[-1] == pytest.approx(stored[name].item(), abs=1e-9)
    assert cell.vasim.replay(hedge="gamma").running_loss[-1] == pytest.approx(cell.loss.sel(hedge="gamma").values.max())


def test_a_replay_carries_its_input_files_and_notices_another_study(tmp_path):
    (tmp_path / "rates.csv").write_text("age,q\n" + "".join(f"{age},0.01\n" for age in range(60, 80)))
    study = gmmb(policyholder={"age": 60, "mortality": {"file": tmp_path / "rates.csv"}})
    cube = vasim.run(study, tmp_path / "cube.zarr")
    (tmp_path / "rates.csv").unlink()
    assert cube.vasim.replay(7).in_force[-1] == pytest.approx(0.99**10)
    with pytest.raises(vasim.CubeError, match="not at the stored loss"):
        cube.vasim.replay(7, study=gmmb())


def test_mistakes_are_explained(cube):
    for call, message in [
        (lambda: cube.vasim.cte(95), "such as 0.95"),
        (lambda: cube.vasim.moments(dim="paths"), "no dimension 'paths'"),
        (lambda: cube.vasim.compare({"hedge": "gamma"}, {"hedge": "delta"}), "no cell"),
        (lambda: cube.vasim.replay(behaviour="hold", hedge="delta"), "select one market.rate"),
    ]:
        with pytest.raises(vasim.CubeError, match=message):
            call()
