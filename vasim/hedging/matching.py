"""Hedges that match delta with the index and further exposures with options."""

from typing import Annotated

import numpy as np
from pydantic import Field

from vasim.core.arrays import Floats
from vasim.core.spec import Number
from vasim.hedging.base import HedgersModel, Quotes, Strategy, Tabulated
from vasim.hedging.options import OptionHedge, OptionTerms, option_values
from vasim.markets.base import Market
from vasim.pricing.problem import Problem
from vasim.pricing.value_function import Exposure


class MatchingHedge(OptionHedge):
    """Options have `tenor` years to run when bought, and are sold at the next roll if they have not expired.

    An option's exposure vanishes far from its strike, where an exact match would need a position without bound.
    So positions minimise |unmatched exposure|^2 + (`damping` e)^2 |positions|^2, where e is the exposure of a
    new option struck at the forward. They then never exceed |exposure| / (2 `damping` e).
    """

    tenor: Annotated[Number, Field(gt=0, le=30)] | None = None
    damping: Annotated[Number, Field(ge=0.001, le=1)]

    def terms(self, problem: Problem) -> OptionTerms:
        terms = super().terms(problem)
        return terms._replace(tenor=self.tenor or terms.tenor)

    def check(self, problem: Problem, real_world: Market) -> None:
        super().check(problem, real_world)
        self.terms(problem).check()

    def strategy(self, model: HedgersModel) -> Strategy:
        measure = self.matched(model.problem)
        one_put = self.terms(model.problem)._replace(puts=(1.0,), calls=())
        ((growth, put),) = option_values(one_put, model.problem, ages=(0.0,))
        # At an empty index a put is worth its discounted strike, which is the index whose forward is the strike.
        at_the_forward = np.searchsorted(growth, put[..., 0].mean())
        typical = [np.abs(exposure[..., at_the_forward]).max() for exposure in measure(put, growth)]

        def table(number: int) -> Exposure:
            grid = model.grid
            return grid.ratios(model.times, lambda values: measure(values, grid.accounts)[number], per_account=False)

        tables = [model.grid.delta(model.times), *map(table, range(len(typical)))]
        return _Matching(tables, damping=self.damping * max([*typical, 1e-6]))


class _Matching(Tabulated):
    """The first exposure is delta, and the others are for the options to match."""

    def __init__(self, tables: list[Exposure], damping: float) -> None:
        super().__init__(tables)
        self._damping = damping

    def positions(self, exposures: Floats, quotes: Quotes | None, since_roll: Floats | None) -> Floats:
        """With A the options' exposures and b the liability's: notionals = A' (A A' + damping^2)^-1 b.

        In the sums i and j run over exposures, o over options, t over steps and p over paths.
        """
        if quotes is None:
            return exposures
        delta = exposures[0]
        wanted = exposures[1:]
        offered = quotes.exposures
        if len(wanted) == 1:
            weights = wanted / ((offered[0] ** 2).sum(axis=0) + self._damping**2)
        else:
            gram = np.einsum("iotp,jotp->tpij", offered, offered) + self._damping**2 * np.eye(len(wanted))
            solved = np.linalg.solve(gram, np.moveaxis(wanted, 0, -1)[..., None])
            weights = np.moveaxis(solved[..., 0], -1, 0)
        notionals = np.einsum("iotp,itp->otp", offered, weights)
        in_the_index = delta - np.einsum("otp,otp->tp", notionals, quotes.delta)
        return np.concatenate([[in_the_index], notionals])
