"""The lives of an annuity: exact ages, and perhaps two of them."""

import numpy as np

from vasim.core.errors import blaming
from vasim.mortality.model import Life, Policyholder, survival
from vasim.mortality.survival import Survival


def exact_lives(holder: Policyholder, years: float) -> Survival:
    """Survival over `years` with deaths uniform within each year of age. With a `joint` life, of the last survivor."""
    own = _exact(holder, years)
    if holder.joint is None:
        return own
    with blaming("joint"):
        return own._replace(joint=_exact(holder.joint, years))


def _exact(life: Life, years: float) -> Survival:
    """Between birthdays a policy year has parts of two years of age, whose rates of dying differ.

    At age x + s, with d(x) the deaths in a year of age, policy year k has (1 - s) d(x + k) before its birthday and
    s d(x + k + 1) after it.
    """
    found = survival(life, years)
    past_birthday = life.age % 1
    if not past_birthday:
        return found
    rates = life.mortality.rates(int(life.age))
    deaths = -np.diff(np.cumprod([1.0, *(1 - rates)]))
    count = len(found.survivors) - 1
    beyond_the_table = 0.0 if rates[-1] == 1 else deaths[-1]
    deaths = np.append(deaths, np.full(count + 1, beyond_the_table))
    before = (1 - past_birthday) * deaths[:count]
    in_all = before + past_birthday * deaths[1 : count + 1]
    shares = np.divide(before, in_all, out=np.full(count, 1 - past_birthday), where=in_all > 0)
    return found._replace(deaths_before_birthday=tuple(shares.tolist()))
