"""From a year's cash flows to a scenario's reserve (section 4.B), and from two CTEs to the reported one (9.C).

The general account starts at 0, takes in fees and hedge gains, and pays claims and expenses. It earns the rate at
which deficiencies are discounted, so its present value is just the sum of the present values of what has flowed.
"""

import numpy as np

from vasim.core.arrays import Floats
from vasim.projection.outgo import ACCOUNTS, NET_OUTGO

RESERVE_LEVEL = 0.7
CAPITAL_LEVEL = 0.98


def deficiencies(outgo: Floats) -> Floats:
    """The present value of the accumulated deficiency at each year's end, without any hedge.

        deficiency = -(general account + accounts) = the net outgo so far - the accounts that are held

    `outgo` has shape (..., year, each of `OUTGO`, path), and the result (..., year, path).
    """
    return np.cumsum(outgo[..., NET_OUTGO, :], axis=-2) - outgo[..., ACCOUNTS, :]


def scenario_reserves(deficiency: Floats, starting_assets: float, cash_surrender_value: float) -> Floats:
    """max(starting assets + the greatest present value of a deficiency, cash surrender value).

    `deficiency` has shape (..., year, path), and the result (..., path).
    """
    return np.maximum(starting_assets + deficiency.max(axis=-2), cash_surrender_value)


def weight_of_adjusted(best_efforts: Floats, adjusted: Floats, error_factor: Floats | float) -> Floats:
    """What the CTE without hedging counts for in the reported one. A hedge that raises the CTE counts in full."""
    return np.where(adjusted > best_efforts, error_factor, 0.0)


def reported(best_efforts: Floats, adjusted: Floats, error_factor: Floats | float) -> Floats:
    """best efforts + E x max(adjusted - best efforts, 0), written so that E = 1 gives the larger to the last bit."""
    larger = np.maximum(best_efforts, adjusted)
    return larger - (1 - error_factor) * (larger - best_efforts)
