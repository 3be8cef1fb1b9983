"""Surrenders and lapses as tables for the kernel, for a policy whose account is its whole state."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from vasim.behaviour.decisions import LapseFormula, Lapses
from vasim.core import lookup
from vasim.core.arrays import Bools, Floats
from vasim.projection.kernel import LAPSE_BITS, NO_TABLE, Exits
from vasim.projection.terms import PolicyTerms, table_unit

_NODES = lookup.nodes(LAPSE_BITS)


def no_exits(steps: int) -> Exits:
    return Exits(
        charge_rate=np.zeros(steps),
        regions=np.empty((steps, 1, 0, 2)),
        flat_share=np.zeros(steps),
        tables=np.empty((0, _NODES.size), dtype=np.uint64),
        table_number=np.full(steps, NO_TABLE),
        table_scale=np.ones(steps),
    )


def has_exits(exits: Exits) -> bool:
    return bool(exits.regions.size or exits.tables.size or exits.flat_share.any())


def exits_by_account(terms: PolicyTerms, times: Floats, decides: Bools, mass_lapses: Floats) -> Exits:
    """Who leaves at each of the `times`.

    Parameters
    ----------
    times
        Shape (step,): the start of each step, in years from issue.
    decides
        Shape (step,): whether holders decide then.
    mass_lapses
        Shape (step,): the share who leave at once then.
    """
    decisions = terms.decisions
    exits = no_exits(times.size)
    if decisions.surrender is None and not decisions.has_lapses:
        return exits
    exits = exits._replace(charge_rate=np.array(terms.charge.at(times)), flat_share=mass_lapses)
    if decisions.surrender is not None:
        exits = exits._replace(regions=_surrender_regions(terms, times, decides))
    if decisions.lapses is not None and decides.any():
        exits = _with_lapses(exits, terms, decisions.lapses, times, decides)
    # In single precision, as the tables are, so that a share is the same whichever of the two holds it.
    return exits._replace(flat_share=exits.flat_share.astype(np.float32).astype(float))


def _surrender_regions(terms: PolicyTerms, times: Floats, decides: Bools) -> Floats:
    assert terms.decisions.surrender is not None
    threshold = terms.decisions.surrender.threshold
    if threshold is None:
        assert terms.choices is not None
        regions = terms.choices.surrender_regions(times)
    else:
        regions = np.full((times.size, 1, 1, 2), np.inf)
        regions[:, 0, 0, 0] = threshold(times, terms.product.initial_state())
    regions[~decides] = np.inf  # From infinity to infinity: nobody.
    return regions


def _with_lapses(exits: Exits, terms: PolicyTerms, lapses: Lapses, times: Floats, decides: Bools) -> Exits:
    product = terms.product
    unit = table_unit(product, terms.term)
    dates = times[decides]
    if lapses.table is None:
        # A user's rule may differ on every date.
        tables = [_table_of_rule(terms, lapses, date, unit) for date in dates.tolist()]
        exits.table_number[decides] = np.arange(dates.size)
        exits.table_scale[:] = unit
        return exits._replace(tables=np.array(tables))

    formula = lapses.table.formula
    if formula.dynamic is None:
        return exits._replace(flat_share=lapses.table.flat_shares(times, decides, exits.flat_share))

    # The share depends on account / guarantee, so one table serves every date that has the same annual rate.
    guarantees = np.broadcast_to(product.moneyness_base(product.initial_state(), times), times.shape)
    exits.table_scale[:] = guarantees if np.ptp(guarantees) else unit
    guarantee_in_table = float(guarantees[0] / exits.table_scale[0])
    distinct_rates, numbers = np.unique(lapses.table.annual_rates(dates), return_inverse=True)
    exits.table_number[decides] = numbers
    tables = [_table_of_formula(formula, rate, guarantee_in_table) for rate in distinct_rates.tolist()]
    return exits._replace(tables=np.array(tables))


@lru_cache(maxsize=256)
def _table_of_formula(formula: LapseFormula, annual_rate: float, guarantee: float) -> NDArray[np.uint64]:
    return lookup.pack(formula.share(annual_rate, _NODES, guarantee))


def _table_of_rule(terms: PolicyTerms, lapses: Lapses, time: float, unit: float) -> NDArray[np.uint64]:
    key = ("lapses", time)
    if key not in terms.cache:
        shares = lapses.share(time, terms.product.new_policies(_NODES * unit))
        terms.cache[key] = lookup.pack(np.broadcast_to(shares, _NODES.shape))
    table: NDArray[np.uint64] = terms.cache[key]
    return table
