"""The functions of an annuity's state on which a holder's gain is regressed."""

from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats, Ints
from vasim.core.jit import kernel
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
    names: tuple[str, ...]
    means: Floats
    deviations: Floats

    @classmethod
    def constant(cls) -> "Basis":
        return cls(np.zeros(1), (), np.empty(0), np.empty(0))

    @classmethod
    def covering(cls, state: dict[str, Floats], paths: Ints) -> "Basis | None":
        """For the features on some training `paths`. None if they are too few to fit anything."""
        if paths.size < _PATHS_TO_A_FUNCTION * (len(_QUANTILES) + 3 * len(state)):
            return None
        sample = {name: values[paths[:_SAMPLE]].astype(float) for name, values in state.items()}
        knots = np.unique(np.quantile(sample.pop(MONEYNESS), _QUANTILES).round(4))
        deviations = {name: deviation for name, values in sample.items() if (deviation := values.std()) > _CONSTANT}
        means = [sample[name].mean() for name in deviations]
        return cls(knots, tuple(deviations), np.array(means), np.array(list(deviations.values())))

    def __call__(self, state: dict[str, Floats], paths: Ints) -> Floats:
        """On some `paths`; shape (function, path). A state that their market does not have is taken at its mean."""
        others = np.empty((len(self.names), paths.size))
        for row, (name, mean) in enumerate(zip(self.names, self.means, strict=True)):
            others[row] = state[name][paths] if name in state else mean
        return _evaluate(state[MONEYNESS][paths].astype(float), self.knots, others, self.means, self.deviations)


@kernel
def _evaluate(share: Floats, knots: Floats, others: Floats, means: Floats, deviations: Floats) -> Floats:
    """A row of ones, a ramp from each knot to the next, and three rows for each of the `others`.

    `share` has shape (path,), and `others` (feature, path).
    """
    found = np.empty((knots.size + 3 * len(others), share.size))
    found[0] = 1.0
    for row in range(1, knots.size):
        per_width = 1 / (knots[row] - knots[row - 1])
        for path in range(share.size):
            found[row, path] = min(max((share[path] - knots[row - 1]) * per_width, 0.0), 1.0)
    within_the_knots = np.minimum(np.maximum(share, knots[0]), knots[-1])
    centred = (within_the_knots - knots.mean()) / max(knots[-1] - knots[0], _CONSTANT)
    for feature in range(len(others)):
        row = knots.size + 3 * feature
        per_deviation = 1 / deviations[feature]
        for path in range(share.size):
            standardised = (others[feature, path] - means[feature]) * per_deviation
            found[row, path] = min(max(standardised, -_MOST_DEVIATIONS), _MOST_DEVIATIONS)
        for power in range(1, 3):
            for path in range(share.size):
                found[row + power, path] = found[row + power - 1, path] * centred[path]
    return found
