from .api.pricing import price, surface
from .api.running import run
from .behaviour.moneyness import Moneyness
from .behaviour.optimal import Optimal
from .behaviour.static import Static
from .contracts.fee import Fee
from .contracts.gmmb import GMMB
from .contracts.surrender_charge import CubicCharge, ExponentialCharge, MinimalCharge
from .core.errors import ClusterError, CubeError, PricingError, StudyError, VasimError
from .hedging.delta import Delta
from .hedging.unhedged import Unhedged
from .markets.gbm import GBM
from .results.store import open_results
from .results.summary import summary
from .study.examples import example, list_examples
from .study.loader import load_study
from .study.model import Pricing, Simulation, Study

__version__: str

__all__ = [
    "GBM",
    "GMMB",
    "ClusterError",
    "CubeError",
    "CubicCharge",
    "Delta",
    "ExponentialCharge",
    "Fee",
    "MinimalCharge",
    "Moneyness",
    "Optimal",
    "Pricing",
    "PricingError",
    "Simulation",
    "Static",
    "Study",
    "StudyError",
    "Unhedged",
    "VasimError",
    "example",
    "list_examples",
    "load_study",
    "open_results",
    "price",
    "run",
    "summary",
    "surface",
]
