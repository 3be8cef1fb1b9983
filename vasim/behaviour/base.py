"""What the pricer and the simulator ask of a behaviour."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, Self, TypeAlias

import numpy as np
from pydantic import BeforeValidator, Field, TypeAdapter, field_validator

from vasim.behaviour.preferences import Preferences
from vasim.contracts.base import Contract, State, WithdrawalContract
from vasim.contracts.surrender_charge import Schedule
from vasim.core.arrays import Floats
from vasim.core.errors import StudyError
from vasim.core.spec import Frequency, Number, Spec, decimal, falls_on, one_or_more, whole
from vasim.markets.base import Market

_FREQUENCY: TypeAdapter[int] = TypeAdapter(Frequency)

LapseProbability: TypeAlias = Callable[[float, State], Floats]
"""The share of holders in each state who surrender on a date."""


class Context(NamedTuple):
    """What a behaviour may depend on, besides the policy's state."""

    contract: Contract
    term: float
    charge: Schedule
    real_market: Market
    steps_per_year: int | None
    """Of the study's simulation, if it has one."""


class Surrender(NamedTuple):
    """Holders who all surrender once the account is in some region."""

    threshold: Callable[[Floats], Floats] | None
    """The account, by time, from which the holder leaves. None: wherever that costs the insurer more."""


def _contract_amount(time: float) -> float:
    return 1.0


class Conduct(NamedTuple):
    """A behaviour as it applies to one contract."""

    per_year: int | None = None
    """How often holders decide; None for at any moment."""
    surrender: Surrender | None = None
    lapse: LapseProbability | None = None
    action: Callable[[float], float] | None = _contract_amount
    """What those who stay withdraw, by date. None: they choose."""
    preferences: Preferences | None = None
    """What they maximise by that choice. None: the insurer's loss."""
    mass_dates: tuple[float, ...] = ()
    """Further dates on which `lapse` applies."""
    lapse_today: float = 0.0
    """The share who surrender before anything else happens: at issue, or in a book on the valuation date."""

    def decides_on(self, time: float) -> bool:
        return time > 0 and falls_on(time, self.per_year)

    def lapses_on(self, time: float) -> bool:
        return self.lapse is not None and (
            self.decides_on(time) or any(math.isclose(time, date) for date in self.mass_dates)
        )

    @property
    def anytime(self) -> Surrender | None:
        return self.surrender if self.per_year is None else None


class MassLapse(Spec):
    """A `share` of the holders surrenders at once, at `time`: 0 for today, and by default the first date after."""

    share: Annotated[Number, decimal(0, 1)]
    time: Annotated[Number, Field(ge=0)] | None = None


class Behaviour(Spec):
    """A model of the policyholder. Any can have a `mass_lapse`, or a list of them."""

    type: str
    mass_lapse: Annotated[tuple[MassLapse, ...], BeforeValidator(one_or_more)] = ()

    @abstractmethod
    def _conduct(self, context: Context) -> Conduct: ...

    def scales(self, context: Context) -> bool:
        """Whether a policy is treated alike whatever its size and its past, as a book needs."""
        return True

    def with_mass_lapses(self, *lapses: MassLapse) -> Self:
        return self.model_copy(update={"mass_lapse": (*self.mass_lapse, *(lapse for lapse in lapses if lapse.share))})

    def deferred(self, years: float, first: float, term: float) -> Self:
        """With each mass lapse `years` later, or gone if that is not within the term. One undated is at `first`."""
        kept = []
        for mass in self.mass_lapse:
            date = years + (mass.time or first)
            if mass.time == 0:  # Today is today, however old the policy.
                kept.append(mass)
            elif date < term - 1e-9:
                kept.append(mass.model_copy(update={"time": date}))
        return self.model_copy(update={"mass_lapse": tuple(kept)})

    def conduct(self, context: Context) -> Conduct:
        """How this holder treats the contract. Raises `StudyError` if the two do not go together."""
        conduct, contract = self._add_mass_lapses(self._conduct(context), context), context.contract
        if (lapse := conduct.lapse) is None or not contract.has_withdrawals:
            return conduct

        def while_it_pays(time: float, state: State) -> Floats:
            return lapse(time, state) * contract.share_free_to_lapse(state)

        return conduct._replace(lapse=while_it_pays)

    def _add_mass_lapses(self, usual: Conduct, context: Context) -> Conduct:
        staying_today = math.prod(1 - mass.share for mass in self.mass_lapse if mass.time == 0)
        usual = usual._replace(lapse_today=1 - staying_today)
        later = [mass for mass in self.mass_lapse if mass.time != 0]
        if not later:
            return usual
        contract = context.contract
        per_year = contract.periods_per_year if isinstance(contract, WithdrawalContract) else context.steps_per_year
        staying: dict[float, float] = {}
        for mass in later:
            date = mass.time or 1 / (per_year or 12)
            if date >= context.term or (per_year and whole(date * per_year) is None):
                raise StudyError(
                    f"mass_lapse.time must be before maturity, on one of the {per_year or 12} dates a year"
                )
            date = round(date * per_year) / per_year if per_year else date
            staying[date] = staying.get(date, 1.0) * (1 - mass.share)

        def lapse(time: float, state: State) -> Floats:
            share = usual.lapse(time, state) if usual.lapse and usual.lapses_on(time) else np.zeros(())
            left = math.prod(left for date, left in staying.items() if math.isclose(date, time))
            return share if left == 1 else 1 - (1 - share) * left

        return usual._replace(lapse=lapse, mass_dates=tuple(staying))


class Deciding(Behaviour):
    """A holder who may surrender on `decisions_per_year` evenly spaced dates a year; at any moment if `inf`.

    On a withdrawal guarantee decisions fall on the withdrawal dates.
    """

    decisions_per_year: int | float | None = None

    @field_validator("decisions_per_year", mode="before")
    @classmethod
    def _whole_or_inf(cls, count: Any) -> Any:
        return count if count is None or count == math.inf else _FREQUENCY.validate_python(count)

    def frequency(self, contract: Contract, default: int | None) -> int | None:
        """Decisions a year, or None for any moment."""
        if isinstance(contract, WithdrawalContract):
            if self.decisions_per_year not in (None, contract.periods_per_year):
                raise StudyError(f"decisions_per_year is not supported on a {contract.type}: it has withdrawal dates")
            return contract.periods_per_year
        if self.decisions_per_year is None:
            return default
        return None if self.decisions_per_year == math.inf else int(self.decisions_per_year)
