"""The points of a sweep, each a study of its own, and the problems that they pose."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from vasim.behaviour.mix import components
from vasim.core.errors import PricingError, StudyError
from vasim.core.notices import warn
from vasim.hedging.base import ModelHedge
from vasim.markets.base import Market
from vasim.pricing.fair_fee import fair_fee
from vasim.pricing.problem import Method, Problem
from vasim.pricing.setting import Setting
from vasim.study.doubts import doubts
from vasim.study.keys import describe
from vasim.study.model import Study
from vasim.study.swept import combinations


class Point(NamedTuple):
    """A study without a sweep, and the swept values that made it, for messages."""

    study: Study
    where: str

    @property
    def setting(self) -> Setting:
        study = self.study
        method = Method(**{key: getattr(study.pricing, key) for key in Method.model_fields})
        steps_per_year = study.simulation.steps_per_year if study.simulation else None
        market = (study.pricing.market or study.market).risk_neutral()
        return Setting(study.contract, study.policyholder, market, study.market, method, steps_per_year)

    @property
    def belief(self) -> Market:
        """The real world in the hedger's model, which borrows the market's drift if it states none."""
        own, real = self.study.pricing.market, self.study.market
        if own is None:
            return real
        drift = getattr(real, "drift", None)
        if getattr(own, "drift", None) is None and isinstance(drift, tuple) and len(set(drift)) == 1:
            drift = drift[0]
        if getattr(own, "drift", None) is None and isinstance(drift, float):
            return type(own).model_validate({**dict(own), "drift": drift})
        return own

    def problems(self, behaviour: str) -> list[tuple[float, Problem]]:
        """The pricing problem of each part of a named behaviour, with its share. Solving needs a known fee."""
        setting = self.setting
        with self.blame(f"behaviours.{behaviour}"):
            return [(share, setting.pose(part)) for share, part in components(self.study.behaviours, behaviour)]

    def check(self) -> None:
        """Refuse, before any work, the combinations that are not supported."""
        study, setting = self.study, self.setting
        with self.blame("pricing.engine"):
            setting.method.engine_for(setting.market)
        if study.book and not study.policyholder and setting.term == math.inf:
            return  # Only the book's rows have lives, and each is checked as a study of its own.
        with self.blame("policyholder"):
            _ = setting.survival
        for name in study.behaviours:
            self.problems(name)
        for name, hedge in study.hedges.items():
            for _, problem in self.problems(hedge.assumes) if isinstance(hedge, ModelHedge) else ():
                assert isinstance(hedge, ModelHedge)
                with self.blame(f"hedges.{name}"):
                    hedge.check(problem, self.belief)

    def fair_fee(self, behaviour: str) -> float:
        with self.blame(f"behaviours.{behaviour}"):
            return fair_fee(self.setting, components(self.study.behaviours, behaviour))

    @property
    def fair_under(self) -> str | None:
        """The behaviour under which the fee is still to be solved for."""
        fee = self.study.contract.fee
        return fee.unknown and (fee.fair_under or next(iter(self.study.behaviours)))

    def with_fee(self, fee: float) -> "Point":
        """This point with `fee` for the part of its fee that is "fair"."""
        contract = self.study.contract
        known = contract.with_fee(**{contract.fee.unknown: fee}) if contract.fee.unknown else contract
        return self._replace(study=self.study.model_copy(update={"contract": known}))

    def solve_fee(self) -> float:
        """The part of the fee that is "fair", or 0 if none is."""
        return self.fair_fee(self.fair_under) if self.fair_under else 0.0

    def with_known_fee(self) -> "Point":
        return self.with_fee(self.solve_fee())

    @contextmanager
    def blame(self, key: str) -> Iterator[None]:
        """Name `key` and this point in any error raised within."""
        try:
            yield
        except (PricingError, StudyError) as error:
            raise type(error)("\n".join(f"{key}: {line}{self.where}" for line in str(error).splitlines())) from None


def points(study: Study) -> list[Point]:
    """Every point of the study's sweep, checked, in the order of the cube; the study itself if it has none."""
    found = [
        Point(study.override(values), f" (at {describe(values)})" if values else "") for values in combinations(study)
    ]
    for point in found:
        point.check()
        warn(*doubts(point.study, point.setting))
    return found
