"""The engines, and the choice among them. Every refusal of a problem is one of their answers."""

from vasim.core.errors import StudyError
from vasim.core.spec import with_article
from vasim.pricing.analytic.engine import BlackScholesEngine, GeometricAverageEngine
from vasim.pricing.engine import Engine, Need
from vasim.pricing.exact import ExactEngine
from vasim.pricing.grid.annuity.engine import AnnuityCOSEngine, AnnuityPDEEngine
from vasim.pricing.grid.engine import COSEngine, PDEEngine
from vasim.pricing.grid.two_state.engine import TwoStateEngine
from vasim.pricing.monte_carlo.engine import MonteCarloEngine
from vasim.pricing.problem import Problem

MONTE_CARLO = MonteCarloEngine()
ENGINES: tuple[Engine, ...] = (
    BlackScholesEngine(),
    GeometricAverageEngine(),
    PDEEngine(),
    COSEngine(),
    TwoStateEngine(),
    AnnuityPDEEngine(),
    AnnuityCOSEngine(),
    MONTE_CARLO,
)
"""In the order in which "auto" asks them: the most exact and the quickest first."""


def engine_for(problem: Problem, need: Need = Need.VALUE) -> Engine:
    """The first engine that the method allows and that accepts. Raises `StudyError` with their reasons if none does."""
    if not problem.market.has_prices:
        raise StudyError(
            f"needs a model in [pricing.market], since {with_article(problem.market.model)} market has no prices"
        )
    wanted = problem.method.engine
    for engine in ENGINES:
        if wanted in ("auto", engine.name) and engine.refusal(problem, need) is None:
            return engine
    raise StudyError(_explanation(problem, need))


def exact_engine_for(problem: Problem, need: Need) -> ExactEngine:
    """Likewise, for a need that no sampling can meet."""
    engine = engine_for(problem, need)
    assert isinstance(engine, ExactEngine)
    return engine


def _explanation(problem: Problem, need: Need) -> str:
    wanted = problem.method.engine
    name = problem.product.name
    model = problem.market.model
    # Of engines that share a name, the one meant for this kind of product has the reason that matters.
    reasons = {
        engine.name: engine.refusal(problem, need)
        for engine in ENGINES
        if wanted in ("auto", engine.name) and engine.is_meant_for(problem.product)
    }
    if wanted == "auto":
        said = "; ".join(f"{name} {reason}" for name, reason in reasons.items())
        return f"this {name} is not supported in {with_article(model)} market where it takes {need.value}: {said}"
    remedy = ""
    if any(engine.refusal(problem, need) is None for engine in ENGINES):
        remedy = '; leave pricing.engine at "auto"'
    reason = reasons.get(wanted, "has no grid for it")
    return (
        f'the engine "{wanted}" is not supported in {with_article(model)} market for this {name}: it {reason}{remedy}'
    )
