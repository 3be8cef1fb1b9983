"""Hedges that match delta with the index and further exposures with options."""

from typing import Annotated

import numpy as np
from pydantic import Field

from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.spec import Number
from vasim.hedging.base import Basis, Quotes, Strategy
from vasim.hedging.delta import Tabulated, slopes
from vasim.hedging.options import OptionHedge, Terms, option_values
from vasim.hedging.ratios import Ratios
from vasim.markets.base import Market
from vasim.pricing.problem import Problem


class MatchingHedge(OptionHedge):
    """Options have `tenor` years to run when bought, and are sold at the next roll if they have not expired.

    An option's exposure vanishes far from its strike, where an exact match would need a position without bound.
    So positions minimise |unmatched exposure|^2 + (`damping` e)^2 |positions|^2, where e is the exposure of a
    new option struck at the forward. They then never exceed |exposure| / (2 `damping` e).
    """

    tenor: Annotated[Number, Field(gt=0, le=30)] | None = None
    damping: Annotated[Number, Field(ge=0.001, le=1)]

    def terms(self, problem: Problem) -> Terms:
        terms = super().terms(problem)
        return terms._replace(tenor=self.tenor or terms.tenor)

    def check(self, problem: Problem, belief: Market) -> None:
        super().check(problem, belief)
        terms = self.terms(problem)
        if terms.tenor * terms.rolls_per_year < 1 - 1e-9:
            raise StudyError(f"tenor must be at least the {1 / terms.rolls_per_year:g} years to the next roll")

    def strategy(self, basis: Basis) -> Strategy:
        measure, accounts = self.matched(basis.problem), basis.solution.accounts
        terms = self.terms(basis.problem)._replace(puts=(1.0,), calls=())
        ((growth, put),) = option_values(terms, basis.problem, (0.0,))
        at_the_forward = np.searchsorted(growth, put[..., 0].mean())
        typical = [np.abs(part[..., at_the_forward]).max() for part in measure(put, growth)]

        def ratios(index: int) -> Ratios:
            return Ratios.of(basis, lambda liability: measure(liability, accounts)[index], per_account=False)

        return _Matching([slopes(basis), *map(ratios, range(len(typical)))], self.damping * max([*typical, 1e-6]))


class _Matching(Tabulated):
    def __init__(self, ratios: list[Ratios], damping: float) -> None:
        super().__init__(ratios)
        self._damping = damping

    def positions(self, exposures: Floats, quotes: Quotes | None, since_roll: Floats | None) -> Floats:
        if quotes is None:
            return exposures
        wanted, offered = exposures[1:], quotes.exposures
        if len(wanted) == 1:
            weights = wanted / ((offered[0] ** 2).sum(axis=0) + self._damping**2)
        else:
            gram = np.einsum("iotp,jotp->tpij", offered, offered) + self._damping**2 * np.eye(len(wanted))
            weights = np.moveaxis(np.linalg.solve(gram, np.moveaxis(wanted, 0, -1)[..., None])[..., 0], -1, 0)
        notionals = np.einsum("iotp,itp->otp", offered, weights)
        return np.concatenate([[exposures[0] - np.einsum("otp,otp->tp", notionals, quotes.delta)], notionals])
