"""MacKay (2014), chapter 6. Rows are the mean, the median and the 5th and 95th percentiles, at ages 75, 85 and 95."""

import numpy as np
import pytest

import vasim
from tests.pool.test_pool import OPEN, pool

MEAN_LOG_RETURN = {"market__drift": 0.04078 + 0.18703**2 / 2}
PS2 = {"contract__fixed_margin": 0.3, "strategies__mine__pool": 0.6}
PS8 = {"contract__fixed_margin": 0.3, "strategies__mine__pool": 0.65, "contract__members": 200}
COLUMNS = {
    "6.8 PS1": ({}, [[99.41, 98.89, 98.13], [98.12, 96.18, 91.13], [85.45, 79.97, 72.61], [117.86, 126.81, 145.62]]),
    "6.8 PS2": (PS2, [[99.08, 98.23, 97.34], [97.09, 94.29, 86.74], [77.93, 69.44, 58.46], [126.96, 140.46, 169.53]]),
    "6.8 PS8": (PS8, [[99.07, 98.17, 97.27], [96.87, 94.10, 88.79], [76.67, 68.15, 58.58], [128.78, 141.87, 163.68]]),
    "6.6 open": (
        OPEN | MEAN_LOG_RETURN,
        [[102.44, 104.90, 107.20], [100.96, 101.86, 102.69], [87.34, 83.56, 80.71], [122.54, 136.52, 148.63]],
    ),
}


def table(simulate, changes):
    return vasim.summary(simulate(pool(**changes, simulation__paths=50_000))).squeeze("strategy")


@pytest.mark.parametrize(("changes", "printed"), COLUMNS.values(), ids=COLUMNS)
def test_payments_by_age(simulate, changes, printed):
    """The tolerances are for a share of 0.39 in the pool, and any gap is in proportion to that share."""
    found = table(simulate, changes).sel(age=[75, 85, 95])[["mean", "percentile_50", "percentile_5", "percentile_95"]]
    gaps = np.abs(100 * found.to_dataarray().values - printed) * 0.39 / changes.get("strategies__mine__pool", 0.39)
    assert gaps.ravel()[:-1].max() < 1.5
    assert gaps[-1, -1] < 4


@pytest.mark.parametrize(("changes", "printed"), [(PS2, [0, 0, 0.0532, 0.3562]), (PS8, [0, 0, 0.0504, 0.4381])])
def test_table_6_9(simulate, changes, printed):
    assert table(simulate, changes).below_half.sel(age=[80, 90, 100, 120]).values == pytest.approx(printed, abs=0.01)
