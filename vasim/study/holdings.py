"""A book that has been read: its policies, and the few standard contracts that they are multiples of."""

from typing import NamedTuple

from vasim.study.points import Point


class Policy(NamedTuple):
    """One row. It is `size` times a policy of its `unit` that is in `state`, `copies` times over."""

    name: str
    line: int
    group: int
    unit: int
    size: float
    copies: float
    duration: float
    state: tuple[float, float, float, float]
    """The fields of `State`, after all that was due at that duration; at issue, before."""


class Holdings(NamedTuple):
    units: list[Point]
    """Studies of one contract and one life. Policies with the same unit share its surfaces."""
    policies: list[Policy]
    groups: list[str]
    defaults: dict[str, int]
    """For each column, how many policies needed it and had nothing in it."""

    def premium_of(self, policy: Policy) -> float:
        return policy.copies * policy.size * self.units[policy.unit].study.contract.premium

    @property
    def premium(self) -> float:
        return sum(map(self.premium_of, self.policies))


def todays_step(duration: float, steps_per_year: int, period: int, steps: int) -> int:
    """The step nearest to `duration`, unless that would skip the end of a `period`, or the last of the `steps`."""
    exact = duration * steps_per_year
    step = round(exact)
    return min(step - (step - exact > 1e-6 and step % period == 0), steps - 1)
