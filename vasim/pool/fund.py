"""The pool along paths of the market and of its members' deaths, given that the retiree lives."""

from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Floats
from vasim.mortality.model import Policyholder
from vasim.pool.annuity import VPLA, annuity_factors, chances_of_surviving


class History(NamedTuple):
    """Arrays of shape (year, path), before that year's payments. Money is per unit that the retiree pays in."""

    adjustment: Floats
    """The factor on last year's payments."""
    payment: Floats
    """The retiree's."""
    members: Floats
    fund: Floats
    payments: Floats
    paid_in: Floats
    """By entrants, and by the sponsor for a protected survivor."""
    reserve: Floats
    """The value of the payments promised, which the fund must equal."""


def _tables_of_groups(pool: VPLA, holder: Policyholder) -> tuple[Floats, Floats]:
    """The chance of surviving the year, and the annuity factor at its start; each with shape (group, the pool's year).

    A group is of one age. The retiree's comes first, then the `others`, and then each later year's entrants.
    """
    own = chances_of_surviving(holder)
    founders = [own, *(chances_of_surviving(holder.model_copy(update={"age": group.age})) for group in pool.others)]
    years_of_joining = range(1, own.size) if pool.entrants else ()
    starts_and_tables = [(0, table) for table in founders] + [(year, own) for year in years_of_joining]
    chance, factor = np.zeros((2, len(starts_and_tables), 2 * own.size + max(map(len, founders))))
    for group, (start, table) in enumerate(starts_and_tables):
        chance[group, start : start + table.size] = table
        factor[group, start : start + table.size + 1] = annuity_factors(table, pool.assumed_rate)
    return chance, factor


def simulate_pool(
    pool: VPLA, holder: Policyholder, returns: Floats, expected: float, deaths: np.random.Generator
) -> History:
    """Each year all payments are multiplied by fund / (the value of what is promised to those still alive).

    Parameters
    ----------
    returns
        The fund's gross returns, shape (year, path).
    expected
        Their mean.
    deaths
        Draws the members' deaths.
    """
    years = chances_of_surviving(holder).size
    paths = returns.shape[1]
    chance, factor = _tables_of_groups(pool, holder)
    founding_groups = 1 + len(pool.others)
    # The members of each group, and what each of them is paid; shape (group, path).
    count = np.zeros((len(chance), paths), dtype=np.int64)
    payment = np.zeros((len(chance), paths))
    count[:founding_groups] = np.array([pool.members, *(group.members for group in pool.others)])[:, None]
    # Older members have what they would, had they joined like the retiree and met the expected return (6.14).
    seniority = np.array([0, *(group.age - holder.age for group in pool.others)])
    payment[:founding_groups] = ((expected / (1 + pool.assumed_rate)) ** seniority / factor[0, 0])[:, None]

    history = History(*np.zeros((len(History._fields), years, paths)))
    fund = factor[:, 0] @ (count * payment)
    adjustment = np.ones(paths)
    for year in range(years):
        due = count * payment
        history.adjustment[year] = adjustment
        history.payment[year] = payment[0]
        history.members[year] = count.sum(axis=0)
        history.fund[year] = fund
        history.payments[year] = due.sum(axis=0)
        history.reserve[year] = factor[:, year] @ due
        if year == years - 1:
            break
        fund = (fund - history.payments[year]) * returns[year]
        alone = history.members[year] == 1
        count[0] -= 1  # The retiree is given to live, so is left out of the draw.
        living = count.any(axis=1)
        count[living] = deaths.binomial(count[living], chance[living, year, None])
        count[0] += 1
        promised = factor[:, year + 1] @ (count * payment)
        adjustment = fund / promised
        if pool.protect_last:
            adjustment = np.where(alone, returns[year] / (1 + pool.assumed_rate), adjustment)
            history.paid_in[year + 1] = np.where(alone, adjustment * promised - fund, 0.0)
        payment *= adjustment
        if pool.entrants:
            count[founding_groups + year] = pool.entrants
            payment[founding_groups + year] = 1 / factor[0, 0]
            history.paid_in[year + 1] += pool.entrants
        fund = fund + history.paid_in[year + 1]
    return history
