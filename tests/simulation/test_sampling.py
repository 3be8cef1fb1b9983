import numpy as np
import pytest

import vasim
from tests.helpers import HEDGES, VG, WILD, gmmb, value
from vasim.core.sampling import Batch


@pytest.mark.parametrize("sampling", ["antithetic", "sobol"])
@pytest.mark.slow
def test_standard_errors_match_the_spread_over_seeds_and_beat_plain_paths(simulate, sampling):
    study = gmmb(hedges=HEDGES, contract__term=2, simulation__paths=8192)
    plain = vasim.summary(simulate(study))
    table = vasim.summary(
        simulate(study.override({"simulation.sampling": sampling, "sweep.simulation.seed": range(40)}))
    )
    for name in ("mean", "cte_95"):
        spread, stated = table[name].std("simulation.seed"), np.sqrt((table[f"{name}_se"] ** 2).mean("simulation.seed"))
        assert (spread / stated).values == pytest.approx(1, abs=0.35)
    assert (abs(table["mean"].mean("simulation.seed") - (value(study) - 100)) < 4 * table.mean_se[0] / 40**0.5).all()
    assert table.mean_se[0, 0, 0] < 0.7 * plain.mean_se[0, 0]


@pytest.mark.parametrize(("market", "sampling"), [(VG, "antithetic"), (WILD, "antithetic"), (WILD, "sobol")])
def test_other_markets_keep_their_law(simulate, market, sampling):
    study = gmmb(market=market, simulation__sampling=sampling, simulation__paths=32_768)
    table = vasim.summary(simulate(study))
    assert table["mean"].item() == pytest.approx(value(study) - 100, abs=4 * table.mean_se.item())


def test_sobol_points_are_refused_under_jumps():
    with pytest.raises(vasim.StudyError, match="'sobol' is not supported in a vg market"):
        gmmb(market=VG, simulation__sampling="sobol", simulation__paths=10_000)


@pytest.mark.parametrize("sampling", ["random", "antithetic", "sobol"])
def test_gbm_has_the_same_bits_however_many_steps_are_drawn_at_once(sampling, monkeypatch):
    def returns():
        parts = vasim.GBM(rate=0.03, volatility=0.2).paths(Batch(1, 0, 512, sampling, horizon=117), 12, 117)
        return np.concatenate([part.growth.copy() for part in parts])

    at_once = returns()
    monkeypatch.setattr(vasim.GBM, "_draws_only_normals", False)
    np.testing.assert_array_equal(returns(), at_once)
