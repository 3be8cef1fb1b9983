"""Geometric Brownian motion whose parameters follow a Markov chain (Azimzadeh, Forsyth and Vetzal 2015, 2.4)."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    SerializeAsAny,
    TypeAdapter,
    field_validator,
    model_validator,
)
from scipy.linalg import expm

from vasim.core.arrays import Floats, Ints
from vasim.core.jit import kernel
from vasim.core.random import exponentiate
from vasim.core.sampling import Batch, Stream
from vasim.core.spec import Frequency, Number, one_or_more, refuse
from vasim.markets.base import Chain, Diffusion, Drift, Market, Volatility
from vasim.markets.curves import Curve, Rate, constant
from vasim.markets.paths import STEPS_AT_ONCE, Advance, MarketDate, MarketPaths, driven_paths, with_interest

_Intensities = tuple[tuple[Annotated[Number, Field(ge=-500, le=500)], ...], ...]
_Probabilities = tuple[tuple[Annotated[Number, Field(ge=0, le=1)], ...], ...]
_Jumps = tuple[tuple[Annotated[Number, Field(ge=0.05, le=5)], ...], ...]

# The columns of a table by regime.
_MEAN = 0
_VARIANCE = 1
_RATE = 2

_RATES: TypeAdapter[tuple[float, ...]] = TypeAdapter(tuple[Rate, ...])


def _by_regime_or_a_curve(rate: Any) -> tuple[float, ...] | Curve:
    if isinstance(rate, Curve | Mapping):
        return Curve.model_validate(rate)
    return _RATES.validate_python(one_or_more(rate))


class RegimeSwitching(Market):
    """An index and a rate that switch among regimes. Matrices run from row to column.

    `transition_rates` are risk-neutral and a year; `real_transition_rates` default to them. On a switch the
    index is multiplied by the entry of `jumps`. `drift` is the expected growth in each regime, jumps included.
    Alternatively `transition_probabilities` give a chain that moves only `transitions_per_year` times a year.
    `initial_regime` counts from 1, or is "stationary". A `Curve` as the `rate` holds in every regime.

    >>> RegimeSwitching(
    ...     rate=0.05, volatility=[0.1, 0.2], transition_rates=[[0, 1], [3, 0]], initial_regime="stationary"
    ... ).initial_law()
    array([0.75, 0.25])
    """

    model: Literal["regime_switching"] = "regime_switching"
    rate: Annotated[SerializeAsAny[tuple[float, ...] | Curve], PlainValidator(_by_regime_or_a_curve)]
    volatility: Annotated[tuple[Volatility, ...], Field(min_length=1, max_length=12)]
    drift: Annotated[tuple[Drift, ...] | None, BeforeValidator(one_or_more)] = None
    transition_rates: _Intensities | None = None
    real_transition_rates: _Intensities | None = None
    jumps: _Jumps | None = None
    transition_probabilities: _Probabilities | None = None
    transitions_per_year: Frequency = 12
    initial_regime: int | Literal["stationary"]

    @field_validator("initial_regime", mode="before")
    @classmethod
    def _number_or_stationary(cls, regime: Any) -> Any:
        if regime != "stationary" and not (type(regime) is int and regime >= 1):
            raise ValueError(f'must be a regime counted from 1, or "stationary", not {regime!r}')
        return regime

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        count = len(self.volatility)
        for key in ("rate", "drift"):
            if isinstance(values := getattr(self, key), tuple) and len(values) not in (1, count):
                refuse(key, f"must be one number, or one for each of the {count} regimes in volatility")
        for key in ("transition_rates", "real_transition_rates", "jumps", "transition_probabilities"):
            if (rows := getattr(self, key)) is not None and [len(row) for row in rows] != [count] * count:
                refuse(key, f"must be {count} rows of {count}, one for each regime in volatility")
        if isinstance(self.initial_regime, int) and self.initial_regime > count:
            refuse("initial_regime", f"is {self.initial_regime}, but there are only {count} regimes")
        return self

    @model_validator(mode="after")
    def _transitions_make_sense(self) -> Self:
        if (self.transition_rates is None) == (self.transition_probabilities is None):
            refuse("transition_rates", "give either these or transition_probabilities")
        if self.transition_probabilities is not None:
            if not np.allclose(np.sum(self.transition_probabilities, axis=1), 1, rtol=0, atol=1e-9):
                refuse("transition_probabilities", "each row must add up to 1, the chance of staying included")
            if self.jumps is not None or self.real_transition_rates is not None:
                refuse("transition_probabilities", "cannot go with jumps or real_transition_rates; give rates")
        for key in ("transition_rates", "real_transition_rates"):
            if (rows := getattr(self, key)) is not None:
                between = _off_diagonal(rows)
                stays = np.diag(rows)
                if between.min() < 0 or not (np.isclose(stays, -between.sum(axis=1)) | (stays == 0)).all():
                    refuse(key, "must be at least 0, with 0 or minus the rest of its row on the diagonal")
        if self.jumps is not None and (np.diag(self.jumps) != 1).any():
            refuse("jumps", "are factors on the index, so the diagonal must be 1")
        if self.real_transition_rates is not None and self.drift is None:
            refuse("drift", "is required with real_transition_rates; without it paths are risk-neutral")
        for market in (self, self.risk_neutral()):
            market.initial_law()
        return self

    def risk_neutral(self) -> Self:
        return self.model_copy(update={"drift": None, "real_transition_rates": None})

    def for_pricing(self) -> Self:
        return self.risk_neutral()

    def at_rate(self, rate: float) -> Self:
        return self.model_copy(update={"rate": (rate,)})

    def diffusion(self) -> Diffusion:
        count = len(self.volatility)
        rate = np.resize(self.rate if isinstance(self.rate, tuple) else constant(self.rate), count)
        growth = rate if self.drift is None else np.resize(self.drift, count)
        rates = self._transition_rates()
        return Diffusion(np.array(self.volatility), rate, growth, rates, np.array(self.jumps or np.ones_like(rates)))

    def _transition_rates(self) -> Floats:
        count = len(self.volatility)
        return _off_diagonal(self.real_transition_rates or self.transition_rates or np.zeros((count, count)))

    def chain(self) -> Chain | None:
        if self.transition_probabilities is None:
            return None
        return Chain(self.transitions_per_year, np.array(self.transition_probabilities))

    def _moves(self) -> Floats:
        """How often each regime is left for each other: a year, or a date of the chain."""
        chain = self.chain()
        return self._transition_rates() if chain is None else _off_diagonal(chain.probabilities)

    def initial_law(self) -> Floats:
        count = len(self.volatility)
        if isinstance(self.initial_regime, int):
            return np.array(np.eye(count)[self.initial_regime - 1])
        moves = self._moves()
        balance = np.vstack([moves.T - np.diag(moves.sum(axis=1)), np.ones(count)])
        law, _, rank, _ = np.linalg.lstsq(balance, np.eye(count + 1)[-1])
        if rank < count:
            refuse("initial_regime", "this chain has no single stationary law; name a regime")
        return np.array(np.maximum(law, 0))

    def bonds(self, date: MarketDate, years: int) -> Floats:
        """By regime, a year's discount is exp(the risk-neutral generator - the rates), or its like for a chain."""
        if isinstance(self.rate, Curve):
            return super().bonds(date, years)
        law = self.risk_neutral().diffusion()
        if chain := self.chain():
            period = np.exp(-law.rate / chain.per_year)[:, None] * chain.probabilities
            year = np.linalg.matrix_power(period, chain.per_year)
        else:
            year = expm(law.transition_rates - np.diag(law.transition_rates.sum(axis=1) + law.rate))
        by_regime = [np.ones(law.rate.size)]
        for _ in range(years):
            by_regime.append(year @ by_regime[-1])
        return np.array(by_regime)[:, [0] if date.regime is None else date.regime]

    def paths(self, batch: Batch, steps_per_year: int, steps: int) -> Iterator[MarketPaths]:
        if curve := self.curve():
            at_no_interest = self.at_rate(0.0).paths(batch, steps_per_year, steps)
            return with_interest(at_no_interest, curve, steps_per_year, index_earns_it=self.drift is None)
        return driven_paths(self.advance(batch, Stream.REGIMES, steps_per_year, steps), batch, steps)

    def advance(self, batch: Batch, stream: int, steps_per_year: int, steps: int) -> Advance:
        """Exact in continuous time: given the times of the switches, each step's log return is normal."""
        law = self.diffusion()
        regimes, ends = self._visits(batch, stream, steps_per_year, steps)
        per_step = np.stack([law.trend, law.volatility**2, law.rate], axis=1) / steps_per_year
        visit = np.zeros(batch.size, dtype=np.int64)
        interest = np.zeros((STEPS_AT_ONCE + 1, batch.size))
        regime = np.empty((STEPS_AT_ONCE + 1, batch.size), dtype=np.int64)

        def advance(first: int, shocks: Floats, rate_shocks: Floats | None = None) -> MarketPaths:
            dates = len(shocks) + 1
            interest[0] = interest[-1]
            _integrate(per_step, np.log(law.jumps), regimes, ends, first, visit, shocks, interest, regime)
            exponentiate(shocks, 0.0, 1.0)
            if np.ptp(law.rate):
                exponentiate(discount := interest[:dates].copy(), 0.0, -1.0)
            else:
                discount = np.exp(-per_step[0, _RATE] * (first + np.arange(dates)))
            return MarketPaths(first, shocks, discount, regime[:dates])

        return advance

    def _visits(self, batch: Batch, stream: int, steps_per_year: int, steps: int) -> tuple[Ints, Floats]:
        """The regimes that each path visits and the times, in steps, at which it leaves them: (path, visit)."""
        streams = batch.streams(stream)
        uniforms = np.empty((2, batch.size))
        moves = self._moves()
        chain = self.chain()
        leaving = moves.sum(axis=1)
        with np.errstate(divide="ignore"):
            hazard = leaving if chain is None else -np.log1p(-np.minimum(leaving, 1))
            mean_stay = 1 / hazard
        odds = np.cumsum(moves, axis=1)
        streams.uniforms(uniforms)
        regime = np.searchsorted(np.cumsum(self.initial_law())[:-1], uniforms[0])
        regimes = []
        ends = []
        end = np.zeros(batch.size)
        per_year = 1 if chain is None else chain.per_year
        while end.min() * steps_per_year / per_year <= steps:
            streams.uniforms(uniforms)
            stay = -np.log(uniforms[0]) * mean_stay[regime]
            if chain is not None:  # An exponential stay, rounded up, is a geometric one.
                stay = np.floor(stay + 1)
            end = end + stay
            regimes.append(regime)
            ends.append(end)
            regime = (odds[regime] < (uniforms[1] * leaving[regime])[:, None]).sum(axis=1)
        return np.stack(regimes, axis=1), np.stack(ends, axis=1) * steps_per_year / per_year


def _off_diagonal(rows: Any) -> Floats:
    matrix = np.array(rows, dtype=float)
    np.fill_diagonal(matrix, 0)
    return matrix


@kernel
def _integrate(
    per_step: Floats,
    log_jumps: Floats,
    regimes: Ints,
    ends: Floats,
    first: int,
    visits: Ints,
    returns: Floats,
    interest: Floats,
    regime: Ints,
) -> None:
    """Turn the normals in `returns` into log returns, and fill in the interest and the regime at each date.

    A step's log return is normal. Its mean and its variance are those of each regime, weighted by the time spent
    there, and the mean also takes the log of the jump at each switch.

    Parameters
    ----------
    per_step
        Shape (regime, 3): the `_MEAN`, `_VARIANCE` and `_RATE` of a whole step.
    log_jumps
        Shape (from, to).
    regimes, ends
        Shape (path, visit), from `RegimeSwitching._visits`.
    first
        The number of the first step.
    visits
        Shape (path,): the visit that each path is on, which is moved on.
    returns
        Shape (step, path).
    interest, regime
        Shape (step + 1, path). The first row of `interest`, the integral of the rate so far, is given.
    """
    leaves = np.empty(visits.size)
    deviation = np.sqrt(per_step[:, _VARIANCE])
    for path in range(visits.size):
        regime[0, path] = regimes[path, visits[path]]
        leaves[path] = ends[path, visits[path]]
    for row in range(returns.shape[0]):
        stop = first + row + 1.0
        normals = returns[row]
        before = regime[row]
        after = regime[row + 1]
        for path in range(visits.size):
            current = np.uint64(before[path])
            end = leaves[path]
            mean = per_step[current, _MEAN]
            spread = deviation[current]
            rate = per_step[current, _RATE]
            if end <= stop:  # It switches within this step.
                now = stop - 1
                mean = 0.0
                variance = 0.0
                rate = 0.0
                while True:
                    stay = min(end, stop) - now
                    mean += stay * per_step[current, _MEAN]
                    variance += stay * per_step[current, _VARIANCE]
                    rate += stay * per_step[current, _RATE]
                    if end > stop:
                        break
                    visits[path] = visit = visits[path] + 1
                    mean += log_jumps[current, regimes[path, visit]]
                    now = end
                    current = np.uint64(regimes[path, visit])
                    end = ends[path, visit]
                spread = np.sqrt(variance)
                leaves[path] = end
            normals[path] = mean + spread * normals[path]
            interest[row + 1, path] = interest[row, path] + rate
            after[path] = current
