"""The lives of an annuity: exact ages, and perhaps two of them."""

import numpy as np

from vasim.core.arrays import Floats
from vasim.core.errors import blaming
from vasim.mortality.model import Life, Mortality, Policyholder, survival
from vasim.mortality.survival import Survival, survivors_of


def exact_lives(holder: Policyholder, years: float) -> Survival:
    """Survival over `years` with deaths uniform within each year of age. With a `joint` life, of the last survivor."""
    own = _exact(holder, years)
    if holder.joint is None:
        return own
    with blaming("joint"):
        return own._replace(joint=_exact(holder.joint, years))


def _exact(life: Life, years: float) -> Survival:
    found = survival(life, years)
    if not life.age % 1:
        return found
    (shares,) = deaths_before_birthday(life.mortality, np.array([life.age]), None, len(found.survivors) - 1)
    return found._replace(deaths_before_birthday=tuple(shares.tolist()))


def deaths_before_birthday(mortality: Mortality, ages: Floats, issue_years: Floats | None, years: int) -> Floats:
    """Their share in each policy year, with shape (life, year).

    Between birthdays a policy year has parts of two years of age, whose rates of dying differ. At age x + s, with d(x)
    the deaths in a year of age, policy year k has (1 - s) d(x + k) before its birthday and s d(x + k + 1) after it.
    """
    past_birthday = ages[:, None] % 1
    deaths = -np.diff(survivors_of(mortality.rates_of_lives(np.floor(ages), issue_years, years + 1)))
    before = (1 - past_birthday) * deaths[:, :-1]
    in_all = before + past_birthday * deaths[:, 1:]
    # Beyond the table, where this is NaN, and where nobody dies, deaths are even over the policy year.
    return np.asarray(np.divide(before, in_all, out=np.repeat(1 - past_birthday, years, axis=1), where=in_all > 0))
