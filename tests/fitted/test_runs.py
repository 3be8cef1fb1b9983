"""Such runs are stored, resumed, replayed, reported and refused like any other."""

import json
import re

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import vasim
from tests.annuity_book.studies import synthetic, with_rows
from tests.annuity_book.test_commands import printed
from tests.fitted.studies import ECONOMY, hedges, in_an_economy, put
from tests.helpers import WILD, gmmb
from vasim.simulation import clusters

SHORT = {"contract__term": 2, "hedges": hedges(delta={"cost": 0.001})}


def test_a_cube_is_stored_grows_and_replays(tmp_path):
    study = put(**SHORT, record={"per_year": 2, "paths": 30}, simulation__value_at="end", simulation__paths=11)
    small = vasim.run(study, tmp_path / "cube.zarr").load()
    xr.testing.assert_equal(small, vasim.run(study))
    cube = vasim.run(study.override({"simulation.paths": 2100}), tmp_path / "cube.zarr").load()
    assert cube.isel({name: slice(11) for name in cube.dims if name.endswith("path")}).equals(small)
    assert cube.sizes["period"] == 4
    assert all(each.notnull().all() for each in cube.values())
    np.testing.assert_allclose(cube.running_loss[:, :, -1], cube.loss[..., :30])
    so_far = cube.loss_by_period.sum("cause").cumsum("period")[..., :30]
    np.testing.assert_allclose(cube.running_loss[:, :, 1:], so_far, atol=1e-9)
    replayed = cube.vasim.replay(2050, behaviour="hold", hedge="delta")
    assert replayed.running_loss[-1] == pytest.approx(cube.loss[0, 1, 2050].item(), abs=1e-12)
    assert -60 < replayed.position[0] < -20


def test_the_summary_the_report_and_the_plot(tmp_path):
    cube = vasim.run(put(**SHORT, simulation__paths=300, sweep={"contract.term": [1, 2]}), tmp_path / "cube.zarr")
    assert not cube.loss_by_period.sel({"contract.term": 1, "period": 2}).any()
    records = json.loads(printed("summary", tmp_path / "cube.zarr", "--json"))
    expected = cube.vasim.effectiveness().variance_reduction.values.ravel()
    assert [record["effectiveness"] for record in records] == pytest.approx(expected)
    page = vasim.report(cube, tmp_path / "report.html", valuation=False).read_text("utf-8")
    assert all(title in page for title in ("Error of the regression", "each cause of the loss", "Causes of the loss"))
    cell = cube.sel({"contract.term": 2, "hedge": "delta"})
    assert [line.get_label() for line in vasim.plot.causes(cell).patches] == ["gamma", "costs", "remainder"]
    heights = sum(np.array(bars.datavalues) for bars in vasim.plot.causes(cell, path=3).containers)
    assert heights.sum() == pytest.approx((cell.loss - cell.loss_by_cause.sel(cause="opening"))[0, 3].values.item())
    pyplot.close("all")
    with pytest.raises(vasim.CubeError, match="no check of a regression"):
        vasim.run(gmmb(simulation__paths=10)).vasim.fit_errors()


def test_a_stress_of_behaviour_keeps_the_hedge():
    study = put(**SHORT, behaviours__hold=vasim.Lapse(rate=0.2), stress__shocks={"none": {"no_lapses": True}})
    found = vasim.stress(study).sel(hedge="delta")
    assert found.mean_change.item() == pytest.approx(
        found.value_change.item(), abs=4 * found.mean_change_se.item() + 0.02
    )
    assert "by regression" in str(vasim.check(study))


@pytest.mark.slow
def test_a_cluster_gives_the_same_bits():
    single = in_an_economy(
        hedges=hedges(all={"type": "greeks", "swaps": [4], "puts": [1.0]}, least={"type": "minimum_variance"}),
        simulation__paths=2100,
        contract__term=2,
    )
    book = synthetic(8, hedges=hedges("lapsing", delta={}), simulation__horizon=2, pricing__fitting_paths=512)
    with clusters.connect(None, workers=2) as client:
        for study in (single, book):
            assert vasim.run(study, client=client).equals(vasim.run(study))


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        (
            {"hedges.h.indices": ["equities"]},
            "indices: 'equities' is not an index that the funds follow; did you mean 'equity'",
        ),
        ({"hedges.h.indices": ["bonds", "bonds"]}, "names an index twice"),
        ({"hedges.h.swaps": [10, 5]}, "must be whole years that rise"),
        ({"hedges.h.swaps": [5], "hedges.h.swap_rolls_per_year": 5}, "multiple of hedges.h.swap_rolls_per_year"),
        ({"hedges.h.futures_rolls_per_year": 5}, "multiple of hedges.h.futures_rolls_per_year"),
        ({"hedges.h.puts": [1], "hedges.h.tenor": 0.5}, "tenor must be at least"),
        ({"hedges.h": {"type": "regime", "assumes": "hold"}}, "a regime hedge is not supported"),
        (
            {"hedges.h": {"type": "risk_minimising", "assumes": "hold", "target": "fee"}},
            'target = "fee" is not supported',
        ),
        (
            {
                "hedges.h": vasim.MinimumVariance(assumes="hold"),
                "pricing.market": {"model": "gbm", "rate": 0, "volatility": 0.2},
            },
            "same indices",
        ),
        ({"behaviours.hold": {"type": "optimal"}}, "a holder who looks ahead, is not supported"),
        (
            {
                "contract.riders": {"gmwb": {"type": "withdrawal", "withdrawal_rate": 0.1}},
                "behaviours.hold.excess_rate": 0.05,
            },
            "takes an excess under",
        ),
        ({"funds.growth.volatility_target": {"level": 0.1}}, "volatility_target is not supported"),
        ({"simulation.steps_per_year": 1000}, "4,000 steps are not supported"),
        (
            {"market.indices.bonds": {key: value for key, value in WILD if key != "rate" and key != "drift"}},
            "regime_switching index is not",
        ),
        ({"sweep": {"pricing": [{}, {"nested_paths": 100}]}}, "cannot change whether there are pricing.nested_paths"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(changes, fault):
    with pytest.raises(vasim.StudyError, match=re.escape(fault)):
        vasim.check(in_an_economy(hedges=hedges(h={"type": "greeks"})).override(changes))


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"hedges.h": vasim.MinimumVariance(assumes="lapsing")}, "hedge is not supported on a book"),
        ({"pricing.nested_paths": 100}, "nested_paths is not supported on a book"),
        ({"behaviours.lapsing.excess_rate": 0.1}, "an excess withdrawal or annuitisation is not supported on a book"),
        ({"hedges.h.rebalances_per_year": 5}, "multiple of hedges.h.rebalances_per_year"),
    ],
)
def test_and_of_a_book(changes, fault):
    with pytest.raises(vasim.StudyError, match=re.escape(fault)):
        vasim.check(synthetic(4, hedges=hedges("lapsing", h={})).override(changes))


def test_and_of_the_papers_contracts(tmp_path):
    with pytest.raises(vasim.StudyError, match="supported only on a book of annuities"):
        with_rows(tmp_path, gmmb(hedges=hedges(h={"type": "greeks"})), {"count": [1]})
    geometric = {"type": "geometric_gmmb", "premium": 100, "term": 3, "fee": {"rate": 0.02}}
    one_index = ECONOMY | {"indices": {"equity": ECONOMY["indices"]["equity"]}, "correlation": None}
    with pytest.raises(vasim.StudyError, match="geometric_gmmb is not supported"):
        vasim.check(gmmb(contract=geometric, market=one_index, hedges=hedges(h={})))
