import numpy as np
import pandas as pd
import pytest
import xarray as xr

import vasim
from tests.helpers import BEHAVIOURS, GBM, HEDGES, gmmb
from vasim.api import workload
from vasim.core.sampling import BATCH


def swept(folder):
    return gmmb(
        behaviours=BEHAVIOURS,
        hedges=HEDGES,
        contract__fee={"rate": "fair", "fair_under": "hold"},
        simulation__paths=2 * BATCH + 100,
        record={"paths": BATCH + 5},
        sweep={"contract.term": [10], "contract.surrender_charge": [0.01, [0.05, 0.02]]},
    )


def book(folder):
    (folder / "book.csv").write_text("policy,term,region\na,3,north\nb,5,south\n")
    return gmmb(hedges=HEDGES, book={"file": folder / "book.csv", "group_by": "region"})


def backtest(folder):
    prices = {"date": pd.date_range("2001-01-01", periods=60, freq="MS"), "close": 100 + np.sin(np.arange(60))}
    pd.DataFrame(prices).to_csv(folder / "prices.csv", index=False)
    market = {"model": "history", "file": folder / "prices.csv"}
    return gmmb(
        contract__term=2, pricing__market=GBM, market=market | {"rate": 0.03}, simulation={"steps_per_year": 12}
    )


def pool(folder):
    changes = {"strategies": {"mine": {"type": "fixed", "pool": 0.4}}, "simulation.paths": 3000}
    return vasim.load_study(vasim.example("pooled_annuity"), changes)


@pytest.mark.parametrize("make", [swept, book, backtest, pool])
def test_a_cube_in_memory_is_the_one_that_would_be_stored(make, tmp_path, monkeypatch):
    monkeypatch.setattr(workload, "block_size", lambda *_: BATCH)
    study = make(tmp_path)
    kept, stored = vasim.run(study), vasim.run(study, tmp_path / "cube.zarr")
    xr.testing.assert_identical(kept, stored)
    assert list(kept) == list(stored)
    xr.testing.assert_allclose(vasim.summary(kept), vasim.summary(stored), rtol=1e-12)


def test_a_path_replays_from_memory():
    cube = vasim.run(gmmb())
    assert cube.vasim.replay().running_loss[-1].item() == pytest.approx(cube.loss.max().item())


def test_a_cube_too_large_for_memory_is_refused_before_any_work():
    with pytest.raises(vasim.CubeError, match="store it with out="):
        vasim.run(gmmb(simulation__paths=10**10, sweep={"simulation.seed": [1, 2, 3]}, contract__term=1))
