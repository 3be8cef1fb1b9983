from . import plot
from .api.calibration import Calibration, calibrate
from .api.cash_flows import cashflows
from .api.checking import Check, check
from .api.design import design
from .api.greeks import greeks
from .api.market_fits import MarketFit
from .api.market_stress import market_stress
from .api.movement import movement
from .api.period import hedge_period
from .api.pricing import price
from .api.reserving import reserve, reserve_stress
from .api.reverse_stress import reverse_stress
from .api.running import run
from .api.scenarios import martingale_test, scenarios
from .api.sizing import Estimate, estimate
from .api.stressing import stress
from .api.surfaces import surface, surrender_boundary
from .api.synthetic import synthetic_book
from .api.tracing import trace
from .api.withdrawals import policy
from .behaviour.base import MassLapse
from .behaviour.dynamic import VM21, Logistic, MoneynessTable
from .behaviour.lapse import Lapse
from .behaviour.mix import Mix
from .behaviour.moneyness import Moneyness
from .behaviour.optimal import Optimal
from .behaviour.shocks import Shock, Stress
from .behaviour.static import Static
from .behaviour.utility import Utility
from .contracts.account import Account
from .contracts.annuity.contract import Annuity
from .contracts.fee import Fee
from .contracts.geometric_gmmb import GeometricGMMB
from .contracts.glwb import GLWB
from .contracts.gmmb import GMDB, GMMB
from .contracts.gmwb import GMWB
from .contracts.high_water_gmwb import HighWaterGMWB
from .contracts.rider import Rider
from .contracts.surrender_charge import CubicCharge, ExponentialCharge, MinimalCharge
from .core.errors import ClusterError, CubeError, PricingError, StudyError, VasimError
from .display.export import export
from .hedging.delta import Delta
from .hedging.delta_gamma import DeltaGamma
from .hedging.greeks import GreeksHedge
from .hedging.minimum_variance import MinimumVariance
from .hedging.regime import RegimeHedge
from .hedging.risk_minimising import RiskMinimising
from .hedging.unhedged import Unhedged
from .markets.academy import Academy
from .markets.cgmy import CGMY
from .markets.curves import Curve
from .markets.economy import Economy
from .markets.funds import Fund
from .markets.gbm import GBM
from .markets.heston import Heston
from .markets.history import History
from .markets.hull_white import HullWhite
from .markets.levy import LevyMarket
from .markets.regime_switching import RegimeSwitching
from .markets.scenarios import Scenarios
from .markets.variance_gamma import VarianceGamma
from .mortality.improvement import Improvement
from .mortality.model import Gompertz, Mortality, Policyholder
from .pool.annuity import VPLA, FixedAllocation, OptimalAllocation
from .pricing.analytic.european import density, european
from .reporting.page import report
from .reserving.basis import Reserve
from .results.opening import Status, open_results, status
from .results.summary import summary
from .simulation.settings import Record, Simulation
from .study.book import Book
from .study.examples import example, list_examples
from .study.loader import load_study
from .study.model import Pricing, Study
from .study.pool import PoolStudy

__version__: str

__all__ = [
    "CGMY",
    "GBM",
    "GLWB",
    "GMDB",
    "GMMB",
    "GMWB",
    "VM21",
    "VPLA",
    "Academy",
    "Account",
    "Annuity",
    "Book",
    "Calibration",
    "Check",
    "ClusterError",
    "CubeError",
    "CubicCharge",
    "Curve",
    "Delta",
    "DeltaGamma",
    "Economy",
    "Estimate",
    "ExponentialCharge",
    "Fee",
    "FixedAllocation",
    "Fund",
    "GeometricGMMB",
    "Gompertz",
    "GreeksHedge",
    "Heston",
    "HighWaterGMWB",
    "History",
    "HullWhite",
    "Improvement",
    "Lapse",
    "LevyMarket",
    "Logistic",
    "MarketFit",
    "MassLapse",
    "MinimalCharge",
    "MinimumVariance",
    "Mix",
    "Moneyness",
    "MoneynessTable",
    "Mortality",
    "Optimal",
    "OptimalAllocation",
    "Policyholder",
    "PoolStudy",
    "Pricing",
    "PricingError",
    "Record",
    "RegimeHedge",
    "RegimeSwitching",
    "Reserve",
    "Rider",
    "RiskMinimising",
    "Scenarios",
    "Shock",
    "Simulation",
    "Static",
    "Status",
    "Stress",
    "Study",
    "StudyError",
    "Unhedged",
    "Utility",
    "VarianceGamma",
    "VasimError",
    "calibrate",
    "cashflows",
    "check",
    "density",
    "design",
    "estimate",
    "european",
    "example",
    "export",
    "greeks",
    "hedge_period",
    "list_examples",
    "load_study",
    "market_stress",
    "martingale_test",
    "movement",
    "open_results",
    "plot",
    "policy",
    "price",
    "report",
    "reserve",
    "reserve_stress",
    "reverse_stress",
    "run",
    "scenarios",
    "status",
    "stress",
    "summary",
    "surface",
    "surrender_boundary",
    "synthetic_book",
    "trace",
]
