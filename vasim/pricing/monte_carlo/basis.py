"""The functions of an annuity's state on which a holder's gain is regressed."""

from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.projection.annuity.choices import Situation
from vasim.projection.annuity.events import NO_BALANCE

MONEYNESS = "account"
_QUANTILES = (0, 0.03, 0.12, 0.3, 0.5, 0.7, 0.88, 0.97, 1)
_SAMPLE = 1024
_PATHS_TO_A_FUNCTION = 20
_CONSTANT = 1e-6
"""A feature that varies by less than this says nothing."""
_MOST_DEVIATIONS = 4.0


def features(situation: Situation, regimes: int) -> dict[str, Floats]:
    """By name, with shape (path,). Amounts are shares of the account plus the greatest base, so all are bounded."""
    policies = situation.policies
    date = situation.date
    size = np.maximum(policies.account + policies.bases.max(axis=0), 1e-300)
    found = {MONEYNESS: policies.account / size, "size": np.log(size), **date.states}
    if len(policies.bases) > 1:
        found |= {f"base {row}": base / size for row, base in enumerate(policies.bases)}
    if policies.balance[0] < np.sqrt(NO_BALANCE):
        found["balance"] = policies.balance / size
    if date.regime is not None:
        found |= {f"regime {number}": np.where(date.regime == number, 1.0, 0.0) for number in range(1, regimes)}
    return found


class Basis(NamedTuple):
    """A linear spline in the account's share x; and for each other feature z, standardised, z and z x and z x^2.

    A spline is local, so a few paths far out of the money cannot bend the fit where the choice is close.
    """

    knots: Floats
    means: dict[str, float]
    deviations: dict[str, float]

    @classmethod
    def constant(cls) -> "Basis":
        return cls(np.zeros(1), {}, {})

    @classmethod
    def covering(cls, state: dict[str, Floats], paths: int) -> "Basis | None":
        """For the training paths' features. None if they are too few to fit anything."""
        if paths < _PATHS_TO_A_FUNCTION * (len(_QUANTILES) + 3 * len(state)):
            return None
        sample = {name: values[:_SAMPLE].astype(float) for name, values in state.items()}
        knots = np.unique(np.quantile(sample.pop(MONEYNESS), _QUANTILES).round(4))
        varying = {name: values for name, values in sample.items() if values.std() > _CONSTANT}
        means = {name: float(values.mean()) for name, values in varying.items()}
        return cls(knots, means, {name: float(values.std()) for name, values in varying.items()})

    def __call__(self, state: dict[str, Floats], paths: int) -> Floats:
        """Shape (function, path). A state that the paths' market does not have is taken to be at its mean."""
        found = np.empty((self.knots.size + 3 * len(self.means), paths))
        rows = iter(found)
        next(rows)[:] = 1.0
        share = (state[MONEYNESS] - self.knots.mean()) / (np.ptp(self.knots) or 1.0)
        for low, high in zip(self.knots[:-1], self.knots[1:], strict=True):
            np.clip((state[MONEYNESS] - low) / (high - low), 0.0, 1.0, out=next(rows))
        for name, mean in self.means.items():
            standardised = next(rows)
            deviations = (state.get(name, mean) - mean) / self.deviations[name]
            standardised[:] = np.clip(deviations, -_MOST_DEVIATIONS, _MOST_DEVIATIONS)
            times_share = np.multiply(standardised, share, out=next(rows))
            np.multiply(times_share, share, out=next(rows))
        return found
