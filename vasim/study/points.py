"""The points of a sweep, each a study of its own, and the problems that they pose."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from vasim.behaviour.base import Behaviour
from vasim.core.errors import PricingError, StudyError
from vasim.pricing.fair_fee import fair_fee
from vasim.pricing.pose import pose
from vasim.pricing.problem import Problem
from vasim.study.model import Study, combinations, describe, method, pricing_market


class Point(NamedTuple):
    """A study without a sweep, and the swept values that made it, for messages."""

    study: Study
    where: str

    def behaviour(self, name: str) -> Behaviour:
        behaviour, simulation = self.study.behaviours[name], self.study.simulation
        return behaviour.on_steps(simulation.steps_per_year) if simulation else behaviour

    def problem(self, behaviour: str) -> Problem:
        """The pricing problem under a named behaviour. The fee must be a number."""
        study = self.study
        return pose(study.contract, pricing_market(study), self.behaviour(behaviour), method(study))

    def fair_fee(self, behaviour: str) -> float:
        study = self.study
        with self.blame(f"behaviours.{behaviour}"):
            return fair_fee(study.contract, pricing_market(study), self.behaviour(behaviour), method(study))

    def with_known_fee(self) -> "Point":
        """This point with a fee of "fair" solved for."""
        study = self.study
        if study.contract.fee.rate != "fair":
            return self
        rate = self.fair_fee(study.contract.fee.fair_under or next(iter(study.behaviours)))
        return self._replace(study=study.model_copy(update={"contract": study.contract.with_fee(rate=rate)}))

    @contextmanager
    def blame(self, key: str) -> Iterator[None]:
        """Name `key` and this point in any error raised within."""
        try:
            yield
        except (PricingError, StudyError) as error:
            raise type(error)(f"{key}: {error}{self.where}") from None


def points(study: Study) -> list[Point]:
    """Every point of the study's sweep, in the order of the cube; the study itself if it has none."""
    return [
        Point(study.override(values), f" (at {describe(values)})" if values else "") for values in combinations(study)
    ]
