"""The indices of an economy. Each is a single-index model without its rate, driven by shocks that it is given."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, SerializeAsAny, create_model, model_validator
from scipy.special import ndtr

from vasim.core.arrays import Floats
from vasim.core.random import exponentiate
from vasim.core.sampling import Batch
from vasim.core.spec import Number, Spec, decimal, one_of, one_or_more, refuse
from vasim.markets.base import Market
from vasim.markets.cgmy import CGMY
from vasim.markets.curves import Curve
from vasim.markets.gbm import GBM
from vasim.markets.heston import Heston
from vasim.markets.inversion import QuantileTable
from vasim.markets.levy import LevyMarket, log_quantiles
from vasim.markets.paths import Advance, MarketPaths
from vasim.markets.quadratic_exponential import HestonSteps
from vasim.markets.regime_switching import RegimeSwitching
from vasim.markets.variance_gamma import VarianceGamma

_Premium = Annotated[Number, decimal(-0.4, 0.4)]


class Index(Spec):
    """It grows at the short rate, plus its `risk_premium` in the real world.

    `rate_correlation` is that of its shock with the short rate's. Its other keys are those of its `model` alone.
    """

    kind: ClassVar[type[Market]]

    model: str
    risk_premium: _Premium = 0.0
    rate_correlation: Annotated[Number, decimal(-1, 1)] = 0.0

    @model_validator(mode="before")
    @classmethod
    def _has_no_rate_of_its_own(cls, table: Any) -> Any:
        if isinstance(table, Mapping) and "rate" in table:
            refuse("rate", "belongs to the economy, not to an index")
        if isinstance(table, Mapping) and "drift" in table:
            refuse("drift", "is not a key of an index, which grows at the short rate; give its risk_premium over that")
        return table

    @model_validator(mode="after")
    def _is_a_model(self) -> Self:
        self.alone(0.0)
        return self

    def risk_neutral(self) -> Self:
        return self.model_copy(update={"risk_premium": 0.0})

    def alone(self, rate: float | Curve, usual_rate: float = 0.0) -> Market:
        """As a single-index market. A premium makes its drift a constant: `usual_rate` plus that."""
        own = {key: value for key, value in self if key in self.kind.model_fields}
        drift = None if self == self.risk_neutral() else np.add(self.risk_premium, usual_rate).tolist()
        return self.kind.model_validate({**own, "rate": rate, "drift": drift})

    @property
    def fewest_steps_per_year(self) -> int:
        return 1

    @abstractmethod
    def advance(self, batch: Batch, stream: int, steps_per_year: int, steps: int) -> Advance:
        """What turns its shocks into its returns beyond interest. `stream` is for any further numbers that it draws."""


class _GBMIndex(Index):
    kind = GBM

    def advance(self, batch: Batch, stream: int, steps_per_year: int, steps: int) -> Advance:
        """return = exp((premium - volatility^2 / 2) step + volatility sqrt(step) shock)."""
        market = self.alone(0.0)
        assert isinstance(market, GBM)
        mean = (self.risk_premium - market.volatility**2 / 2) / steps_per_year
        deviation = market.volatility / math.sqrt(steps_per_year)

        def advance(first: int, shocks: Floats, rate_shocks: Floats | None = None) -> MarketPaths:
            exponentiate(shocks, mean, deviation)
            return MarketPaths(first, shocks, np.ones(len(shocks) + 1))

        return advance


class _HestonIndex(Index):
    kind = Heston

    @property
    def _heston(self) -> Heston:
        market = self.alone(0.0)
        assert isinstance(market, Heston)
        return market

    @model_validator(mode="after")
    def _correlations_can_hold(self) -> Self:
        if self._heston.correlation**2 + self.rate_correlation**2 > 1 + 1e-12:
            refuse(
                "rate_correlation",
                "is not positive semi-definite together with correlation: the variance is independent of the short "
                "rate, so the squares of the two must add up to at most 1",
            )
        return self

    @property
    def fewest_steps_per_year(self) -> int:
        return self._heston.fewest_steps_per_year

    def advance(self, batch: Batch, stream: int, steps_per_year: int, steps: int) -> Advance:
        return HestonSteps(self._heston.law, self.risk_premium, batch, stream, steps_per_year, self.rate_correlation)


class _JumpIndex(Index):
    def advance(self, batch: Batch, stream: int, steps_per_year: int, steps: int) -> Advance:
        """A Gaussian copula: the step's return is the quantile of its own law at N(shock)."""
        table, shift = _law_of_a_step(self.alone(0.0), 1 / steps_per_year)

        def advance(first: int, shocks: Floats, rate_shocks: Floats | None = None) -> MarketPaths:
            table.invert(ndtr(np.clip(shocks, -8, 8), out=shocks))
            exponentiate(shocks, shift, 1.0)
            return MarketPaths(first, shocks, np.ones(len(shocks) + 1))

        return advance


@lru_cache(maxsize=16)
def _law_of_a_step(market: Market, step: float) -> tuple[QuantileTable, float]:
    assert isinstance(market, LevyMarket)
    table = QuantileTable(log_quantiles(market, step))
    return table, market.shift_to_growth(step, table)


class _VarianceGammaIndex(_JumpIndex):
    kind = VarianceGamma


class _CGMYIndex(_JumpIndex):
    kind = CGMY


class _RegimeIndex(Index):
    """The shock is that of its diffusion. Its switches are independent of everything else."""

    kind = RegimeSwitching

    risk_premium: Annotated[tuple[_Premium, ...], BeforeValidator(one_or_more)] = (0.0,)  # type: ignore[assignment]

    def risk_neutral(self) -> Self:
        return self.model_copy(update={"risk_premium": (0.0,), "real_transition_rates": None})

    def advance(self, batch: Batch, stream: int, steps_per_year: int, steps: int) -> Advance:
        market = self.alone(0.0)
        assert isinstance(market, RegimeSwitching)
        return market.advance(batch, stream, steps_per_year, steps)


def _with_its_models_keys(name: str, base: type[Index]) -> type[Index]:
    """So that each key, its default and its bounds are written once, in the single-index model."""
    fields: dict[str, Any] = {key: (field.annotation, field) for key, field in base.kind.model_fields.items()}
    del fields["rate"], fields["drift"]
    return create_model(name, __base__=base, __module__=__name__, **fields)


GBMIndex = _with_its_models_keys("GBMIndex", _GBMIndex)
HestonIndex = _with_its_models_keys("HestonIndex", _HestonIndex)
RegimeIndex = _with_its_models_keys("RegimeIndex", _RegimeIndex)
VarianceGammaIndex = _with_its_models_keys("VarianceGammaIndex", _VarianceGammaIndex)
CGMYIndex = _with_its_models_keys("CGMYIndex", _CGMYIndex)


def _not_a_market(index: Any) -> Any:
    if not isinstance(index, Mapping | Index):
        raise ValueError('must be a table, such as { model = "gbm", volatility = 0.2 }')
    return index


AnyIndex = Annotated[
    SerializeAsAny[Index],
    one_of("model", GBMIndex, HestonIndex, RegimeIndex, VarianceGammaIndex, CGMYIndex),
    BeforeValidator(_not_a_market),
]
