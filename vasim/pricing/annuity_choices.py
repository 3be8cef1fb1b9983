"""What an annuity's optimal holder does along paths: as a grid finds it, or else as a regression does."""

from vasim.core.errors import NotConvergedError
from vasim.markets.funds import Funds
from vasim.pricing.engines import engine_for
from vasim.pricing.grid.annuity.engine import AnnuityGridEngine
from vasim.pricing.monte_carlo.regression import fit_choices
from vasim.pricing.portfolio import fall_back_on_simulation
from vasim.pricing.problem import Problem
from vasim.projection.annuity.choices import AnnuityChoices


def annuity_choices(problem: Problem, funds: Funds) -> AnnuityChoices | None:
    """From the engine that values the problem. None for a holder who does not look ahead."""
    if not problem.decisions.looks_ahead:
        return None
    engine = engine_for(problem)
    if isinstance(engine, AnnuityGridEngine):
        try:
            return engine.choices(problem)
        except NotConvergedError as error:
            fall_back_on_simulation(problem, error)
    return fit_choices(problem, funds)
