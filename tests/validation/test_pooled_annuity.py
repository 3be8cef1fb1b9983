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
    "6.8 PS3": (  # The share that makes half of the first payment, as the text defines it; 0.43 is printed.
        {"contract__fixed_margin": 0.3, "strategies__mine__pool": 0.48},
        [[99.70, 99.01, 98.26], [98.07, 95.75, 89.95], [82.59, 75.79, 66.71], [122.52, 133.33, 156.68]],
    ),
    "6.8 PS8": (PS8, [[99.07, 98.17, 97.27], [96.87, 94.10, 88.79], [76.67, 68.15, 58.58], [128.78, 141.87, 163.68]]),
    "6.8 PS6": (
        {"strategies__mine__pool": 1},
        [[98.72, 97.46, 96.17], [95.47, 91.29, 83.52], [64.79, 51.94, 37.77], [143.61, 163.84, 197.17]],
    ),
    "6.8 PS7": (
        {"strategies__mine__pool": 0.45, "contract__members": 200},
        [[99.27, 98.63, 98.07], [97.79, 95.84, 92.28], [83.88, 78.03, 71.50], [119.70, 128.83, 143.48]],
    ),
    "6.8 PS9": (
        {"strategies__mine__pool": 0.19, "contract__risky_share": 0.25},
        [[99.12, 98.29, 97.50], [98.83, 97.68, 94.95], [94.71, 92.04, 87.69], [104.54, 106.60, 115.19]],
    ),
    "6.6 open 0.5": (
        OPEN | MEAN_LOG_RETURN | {"strategies__mine__pool": 0.5},
        [[103.07, 106.18, 108.92], [101.12, 102.38, 103.14], [83.85, 79.11, 75.60], [128.63, 146.24, 162.77]],
    ),
    "6.6 open 0.6": (
        OPEN | MEAN_LOG_RETURN | {"strategies__mine__pool": 0.6},
        [[103.69, 107.65, 110.97], [101.46, 102.96, 104.03], [80.67, 74.96, 70.76], [134.28, 156.36, 174.81]],
    ),
    "6.6 open 0.7": (
        OPEN | MEAN_LOG_RETURN | {"strategies__mine__pool": 0.7},
        [[104.30, 108.72, 113.13], [101.67, 103.43, 105.16], [77.74, 71.09, 66.61], [139.79, 164.94, 188.01]],
    ),
    "6.6 open 1": (
        OPEN | MEAN_LOG_RETURN | {"strategies__mine__pool": 1},
        [[106.09, 112.12, 117.83], [102.36, 104.88, 107.34], [68.57, 59.40, 54.07], [155.96, 189.81, 221.55]],
    ),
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
