"""What moves in a pricing model besides its indices, and the model as it stands on a later date."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from vasim.core.arrays import Floats
from vasim.core.spec import FrozenDict, Spec
from vasim.markets.base import Market
from vasim.markets.curves import Curve, discounting_of
from vasim.markets.discounting import DiscountCurve
from vasim.markets.economy import Economy
from vasim.markets.heston import Heston
from vasim.markets.path_bonds import PathBonds
from vasim.markets.paths import MarketPaths
from vasim.markets.quadratic_exponential import HestonLaw

_TERM_OF_THE_RATE = 10.0
"""The hedger reads the level of rates off the bond of this term."""
_TERMS_OF_A_LATER_CURVE = np.concatenate([np.arange(1, 8) / 4, np.arange(2, 30, 0.5), np.arange(30.0, 131)])
_YEARS_OF_RATE_MOVES = 4
_SPREAD_OF_LOG_VARIANCE = 0.7


def index_models(model: Market) -> list[Market]:
    """Each of a pricing model's indices as a market of its own, at a rate of 0."""
    if isinstance(model, Economy):
        return [index.alone(0.0) for index in model.indices.values()]
    return [model.at_rate(0.0)]


def _expected_variance(law: HestonLaw, variance: Floats | float, years: Floats | float) -> Floats:
    """E[v after so many years] = long variance + (v - long variance) x exp(-reversion x years)."""
    return law.long_variance + (variance - law.long_variance) * np.exp(-law.reversion * years)


class Factors:
    """In order: the short rate less today's forward rate, if it moves; each Heston index's variance; and a 1 or a 0
    for each regime but the first.
    """

    def __init__(self, model: Market, steps_per_year: int) -> None:
        self.model = model
        self.steps_per_year = steps_per_year
        short_rate = model.short_rate if isinstance(model, Economy) else None
        self.short_rate = short_rate if short_rate and short_rate.volatility else None
        self.laws: dict[int, HestonLaw] = {
            number: index.law for number, index in enumerate(index_models(model)) if isinstance(index, Heston)
        }
        """By the number of the index."""
        first_variance = 1 if self.short_rate else 0
        self.variance_rows = {number: first_variance + at for at, number in enumerate(self.laws)}
        self.first_regime = first_variance + len(self.laws)
        """The factors before this row move smoothly."""
        self.regimes = model.initial_law().size
        self.count = self.first_regime + self.regimes - 1

    @property
    def _curve(self) -> DiscountCurve:
        return discounting_of(getattr(self.model, "rate"))  # noqa: B009

    def on(self, paths: MarketPaths, bonds: PathBonds, held: Sequence[str] = ()) -> Floats:
        """As the hedger sees them on paths from today of any market; shape (factor, date, path).

        The rate is the one at which the model has the market's ten-year bond. A variance that the market does not
        show is taken to be what the model expects. `held` names the market's indices that the funds follow.
        """
        steps, size = paths.growth.shape
        times = np.arange(steps + 1) / self.steps_per_year
        values = np.empty((self.count, steps + 1, size))
        if self.short_rate:
            forward = self._curve.forward_at(times)[:, None]
            usual = self.short_rate.bond(self._curve, times[:, None], _TERM_OF_THE_RATE, forward)
            for date in range(steps + 1):
                (price,) = bonds.due_in(date, np.array([_TERM_OF_THE_RATE]))
                values[0, date] = np.log(usual[date] / price) / self.short_rate.duration(_TERM_OF_THE_RATE)
        for number, law in self.laws.items():
            shown = self._variance_of(number, paths, held)
            expected = _expected_variance(law, law.variance, times)
            values[self.variance_rows[number]] = expected[:, None] if shown is None else shown
        for regime in range(1, self.regimes):
            values[self.first_regime + regime - 1] = paths.regime == regime
        return values

    def _variance_of(self, index: int, paths: MarketPaths, held: Sequence[str]) -> Floats | None:
        """That of the same name. A model's only index stands for all that are held, and takes theirs if just one."""
        names = self.model.index_names
        candidates = [held, names] if len(names) <= 1 else [names[index : index + 1]]
        for indices in candidates:
            shown = [paths.states[key] for name in indices if (key := f"variance.{name}") in paths.states]
            if len(shown) == 1:
                return shown[0]
        return paths.states.get("variance")

    def surprises(self, step: int, before: Floats, after: Floats) -> Floats:
        """Of the smooth factors over a step: each less what the model expected of it. Shape (factor, path)."""
        years = 1 / self.steps_per_year
        expected = np.empty((self.first_regime, before.shape[1]))
        if self.short_rate:
            times = np.array([step, step + 1]) * years
            mean_before, mean_after = self.short_rate.convexity(times)
            expected[0] = mean_after + (before[0] - mean_before) * math.exp(-self.short_rate.reversion * years)
        for number, law in self.laws.items():
            row = self.variance_rows[number]
            expected[row] = _expected_variance(law, before[row], years)
        return np.asarray(after[: self.first_regime] - expected)

    def regime(self, values: Floats) -> np.ndarray | None:
        """Counted from 0, for `values` whose first axis runs over the factors."""
        if self.regimes == 1:
            return None
        return np.einsum("r,r...->...", np.arange(1, self.regimes), values[self.first_regime :]).astype(np.int64)

    def short_rates(self, first: int, values: Floats) -> dict[str, Floats]:
        """The `states` of the model's own paths, from `values` with shape (factor, date from `first` on, path)."""
        if not (isinstance(self.model, Economy) and self.model.short_rate):
            return {}
        times = (first + np.arange(values.shape[1])) / self.steps_per_year
        beyond_forward = values[0] if self.short_rate else np.zeros(values.shape[1:])
        return {"short_rate": beyond_forward + self._curve.forward_at(times)[:, None]}

    def model_on(self, step: int, values: Floats) -> Market:
        """The model as it stands after so many steps, where its factors have these `values`. Its clock starts there."""
        changes: dict[str, Any] = {}
        if self.short_rate or self.model.curve():
            changes["rate"] = self._curve_on(step / self.steps_per_year, float(values[0]) if self.short_rate else 0.0)

        def started(index: Spec, number: int) -> dict[str, Any]:
            if number in self.laws:
                return {"variance": float(values[self.variance_rows[number]])}
            regime = self.regime(values)
            return {} if regime is None else {"initial_regime": int(regime) + 1}

        if not isinstance(self.model, Economy):
            return self.model.model_copy(update=changes | started(self.model, 0))
        indices = enumerate(self.model.indices.items())
        changes["indices"] = FrozenDict(
            {name: each.model_copy(update=started(each, at)) for at, (name, each) in indices}
        )
        return self.model.model_copy(update=changes)

    def _curve_on(self, time: float, beyond_forward: float) -> Curve:
        """The model's bonds on that date, exactly so at the terms that are kept."""
        curve = self._curve
        still_ahead = np.array(curve.terms) - time
        terms = np.union1d(_TERMS_OF_A_LATER_CURVE, np.round(still_ahead[still_ahead > 1e-6], 9))
        interest = curve.interest(time + terms) - curve.interest(time)
        if self.short_rate:
            duration = self.short_rate.duration(terms)
            interest = interest + duration * beyond_forward + duration**2 * self.short_rate.rate_variance(time) / 2
        forwards = np.diff(interest, prepend=0.0) / np.diff(terms, prepend=0.0)
        return Curve.model_construct(terms=tuple(terms.tolist()), forward=tuple(forwards.tolist()))

    def scattered(self, count: int) -> list[Market]:
        """So many copies of the model whose factors start far apart, so that their paths cover more states."""
        generator = np.random.default_rng(count)
        normals = ndtri((np.arange(count) + 0.5) / count)
        values = np.zeros((self.count, count))
        if self.short_rate:
            values[0] = normals * math.sqrt(self.short_rate.rate_variance(_YEARS_OF_RATE_MOVES))
        for number, law in self.laws.items():
            usual = (law.variance + law.long_variance) / 2
            values[self.variance_rows[number]] = usual * np.exp(
                _SPREAD_OF_LOG_VARIANCE * generator.permutation(normals)
            )
        for regime in range(1, self.regimes):
            values[self.first_regime + regime - 1] = np.arange(count) % self.regimes == regime
        return [self.model_on(0, each) if self.count else self.model for each in values.T]
