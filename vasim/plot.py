"""Plots. Each takes and returns matplotlib axes; select first any dimension that it does not show."""

from vasim.display.cash_flow_plots import cashflows
from vasim.display.cause_plots import causes
from vasim.display.loss_plots import attribution, densities, fan, heat_map, path, tails
from vasim.display.policy_plots import fair_fee, surrender_region, withdrawal_regions
from vasim.display.reserve_plots import deficiencies, scenario_reserves
from vasim.display.stress_plots import reverse_stress, tornado

__all__ = [
    "attribution",
    "cashflows",
    "causes",
    "deficiencies",
    "densities",
    "fair_fee",
    "fan",
    "heat_map",
    "path",
    "reverse_stress",
    "scenario_reserves",
    "surrender_region",
    "tails",
    "tornado",
    "withdrawal_regions",
]
