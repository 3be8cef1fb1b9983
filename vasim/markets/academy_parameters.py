"""The published parameters of the American Academy of Actuaries' scenario generator. All are for steps of a month.

Table numbers are those of the Academy's report on its pre-packaged scenarios (March 2005). The Treasury model is that
of its later Interest Rate Generator, version 7.1 of May 2022, as two public ports of that workbook record it.
"""

from typing import NamedTuple

import numpy as np

TERMS = (0.25, 0.5, 1.0, 2.0, 3.0, 5.0, 7.0, 10.0, 20.0, 30.0)
YIELDS_OF_DECEMBER_2004 = (0.0222, 0.0250, 0.0267, 0.0301, 0.0321, 0.0360, 0.0393, 0.0423, 0.0488, 0.0500)
"""Table 3."""


class Equity(NamedTuple):
    """Table 6, with the report's symbols. Volatilities are a year's."""

    target: float
    """tau"""
    reversion: float
    """phi"""
    shock_size: float
    """sigma_v"""
    intercept: float
    """A"""
    slope: float
    """B"""
    curvature: float
    """C"""
    start: float
    """sigma(0)"""
    floor: float
    """sigma-"""
    soft_cap: float
    """sigma+"""
    cap: float
    """sigma*"""


EQUITIES = {
    "us": Equity(0.12515, 0.35229, 0.32645, 0.055, 0.56, -0.9, 0.1476, 0.0305, 0.3, 0.7988),
    "intl": Equity(0.14506, 0.41676, 0.32634, 0.055, 0.466, -0.9, 0.1688, 0.0354, 0.3, 0.4519),
    "small": Equity(0.16341, 0.3632, 0.35789, 0.055, 0.67, -0.95, 0.2049, 0.0403, 0.4, 0.9463),
    "aggr": Equity(0.20201, 0.35277, 0.34302, 0.055, 0.715, -1.0, 0.2496, 0.0492, 0.55, 1.1387),
}


class BondFund(NamedTuple):
    """Table 4."""

    term: float
    """m"""
    spread: float
    """kappa"""
    duration: float
    """beta_1"""
    volatility: float
    """sigma"""


BOND_FUNDS = {
    "money": BondFund(0.25, -0.00445, -0.07148, 0.00370),
    "itgvt": BondFund(7.0, -0.00153, 3.65043, 0.05239),
    "ltcorp": BondFund(10.0, 0.00704, 5.81293, 0.08282),
}

BLENDS = {"fixed": {"itgvt": 0.65, "ltcorp": 0.35}, "balanced": {"us": 0.6, "fixed": 0.4}}
"""Table 2."""

_BELOW_THE_DIAGONAL = [
    [-0.249],
    [0.318, -0.046],
    [-0.082, 0.630, -0.157],
    [0.625, -0.123, 0.259, -0.063],
    [-0.169, 0.829, -0.050, 0.515, -0.276],
    [0.309, -0.136, 0.236, -0.098, 0.377, -0.142],
    [-0.183, 0.665, -0.074, 0.558, -0.180, 0.649, -0.284],
    [0.023, -0.120, -0.066, -0.105, 0.034, -0.106, 0.026, 0.034],
    [0.075, 0.192, 0.034, 0.130, 0.028, 0.067, 0.006, -0.091, 0.047],
    [0.080, 0.393, 0.044, 0.234, 0.054, 0.267, 0.045, -0.002, -0.028, 0.697],
]
CORRELATION = np.eye(len(_BELOW_THE_DIAGONAL) + 1)
"""Table 9: each equity's volatility and then its return, in the order above, and then the bond funds."""
for _row, _values in enumerate(_BELOW_THE_DIAGONAL, 1):
    CORRELATION[_row, :_row] = CORRELATION[:_row, _row] = _values


class Treasury(NamedTuple):
    """The long rate is the 20-year yield, and the slope is that less the 1-year yield. Symbols are the workbook's."""

    long_target: float = 0.0325
    """tau_1. The NAIC resets it each January; this is the one of 2022."""
    long_reversion: float = 0.00509
    """beta_1"""
    pull_of_slope: float = 0.25164
    """psi"""
    long_floor: float = 0.0115
    long_cap: float = 0.18
    """These two hold before the month's shock."""
    slope_target: float = 0.01
    """tau_2"""
    slope_reversion: float = 0.02685
    """beta_2"""
    pull_of_long_rate: float = 0.0002
    """phi"""
    slope_volatility: float = 0.04148
    """sigma_2"""
    slope_correlation: float = -0.19197
    """rho_12"""
    volatility_target: float = 0.0287
    """tau_3, which is also where the volatility starts."""
    volatility_reversion: float = 0.04001
    """beta_3"""
    volatility_shock_size: float = 0.11489
    """sigma_3"""
    floor: float = 0.0001
    """Of every yield."""
    decay: float = 0.4
    """Of the Nelson-Siegel curve through the two rates."""


TREASURY = Treasury()
