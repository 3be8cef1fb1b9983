"""A block of policies of one product, under one kind of holder, and the kernels run on it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Bools, Floats, Ints, aligned
from vasim.projection.annuity import kernel
from vasim.projection.annuity.book import agenda as agendas
from vasim.projection.annuity.book import backward, forward
from vasim.projection.annuity.book.adjoint_events import Slopes
from vasim.projection.annuity.book.agenda import Agenda, Particulars, bit
from vasim.projection.annuity.book.backward import Factors, Sensitivities
from vasim.projection.annuity.book.holders import NEVER
from vasim.projection.annuity.book.reports import Reports
from vasim.projection.annuity.book.strips import Strips
from vasim.projection.annuity.book.workspace import (
    ACCOUNT,
    BALANCE,
    BASES,
    IN_FORCE,
    PREMIUMS,
    WITHDRAWAL_RATE,
    Moves,
    Strip,
    Workspace,
)
from vasim.projection.annuity.events import Policies
from vasim.projection.annuity.policy import no_payments

_ROWS_OF_MEMORY = 7
_NOT_BY_DATE = np.empty((0, 0, 0))
_YEARS_OF_BONDS = 20
"""They are priced for a multiple of so many, so that blocks can share them."""


class Block(NamedTuple):
    agenda: Agenda
    particulars: Particulars
    amount_weights: Floats
    count_weights: Floats
    is_cut_short: Bools
    """By the horizon. These three have shape (policy,)."""

    def reports(self, sums: Floats, slots: Ints, steps_to_a_report: int = NEVER) -> Reports:
        """A policy counts on its last date if that is the horizon, or the end of a period that is reported."""
        ends_on_a_report = (self.particulars.last - self.particulars.today) % steps_to_a_report == 0
        is_counted = self.is_cut_short if steps_to_a_report == NEVER else ends_on_a_report
        weights = (self.amount_weights, self.count_weights)
        return Reports(sums, steps_to_a_report, slots, *weights, is_counted, np.empty((0, 0)), _NOT_BY_DATE)

    def project(self, strips: Strips, fund_moves: Floats, reports: Reports) -> None:
        """Add to the `reports`, with each fund's value multiplied today by its one of the `fund_moves`."""
        work = self._workspace(strips.width, tape=0)
        moves = self._on_every_path(fund_moves, strips.size)
        for strip in self._strips(strips):
            forward.project_policies(self.agenda, self.particulars, strip, moves, reports, work)

    def differentiate(self, strips: Strips, factors: Factors, reports: Reports, greeks: Floats) -> None:
        """As `backward.differentiate_policies`."""
        work = self._workspace(strips.width, self._rows_of_tape())
        unmoved = self._on_every_path(np.ones(len(work.units)), strips.size)
        found = _sensitivities(work, factors)
        for strip in self._strips(strips):
            backward.differentiate_policies(
                self.agenda, self.particulars, strip, unmoved, reports, work, factors, found, greeks
            )

    def differentiate_by_date(
        self, strips: Strips, factors: Factors, fund_moves: Floats, reports: Reports, by_date: Floats
    ) -> None:
        """Add to `Sensitivities.by_date`. `fund_moves` have shape (fund, path), and the `reports` are of every step."""
        work = self._workspace(strips.width, self._rows_of_tape())
        moves = Moves(fund_moves, np.zeros_like(self.particulars.today))
        found = _sensitivities(work, factors)._replace(by_date=by_date)
        no_greeks = np.empty((1, 0, 0))
        for strip in self._strips(strips):
            backward.differentiate_policies(
                self.agenda,
                self.particulars,
                strip,
                moves,
                reports,
                work,
                factors._replace(fund_moves=moves),
                found,
                no_greeks,
            )

    def last_states(self, levels: Floats) -> Floats:
        """Along one path, whose `levels` have shape (date, row); as `Reports.last_states`."""
        work = self._workspace(width=1, tape=0)
        count = self.amount_weights.size
        reports = self.reports(np.zeros((1, 1, 0, 1)), np.zeros(count, dtype=np.int64))
        reports = reports._replace(last_states=np.empty((count, len(work.state) + len(work.units))))
        strip = Strip(0, levels[:, :, None].copy(), np.ones((1, 1, 1)), np.zeros(len(levels), dtype=np.int64))
        moves = self._on_every_path(np.ones(len(work.units)), 1)
        forward.project_policies(self.agenda, self.particulars, strip, moves, reports, work)
        return reports.last_states

    def _on_every_path(self, fund_moves: Floats, paths: int) -> Moves:
        return Moves(np.repeat(fund_moves[:, None], paths, axis=1), np.zeros_like(self.particulars.today))

    def _strips(self, strips: Strips) -> Iterator[Strip]:
        agenda = self.agenda
        today = self.particulars.today
        last = self.particulars.last
        if agenda.events_at_maturity != bit(agendas.INCOME):
            return strips.each(np.empty(0, dtype=np.int64), years=0)
        window = np.flatnonzero(agenda.usual_events & bit(agendas.INCOME))
        is_ahead = (window > today[:, None]) & (window <= last[:, None])
        steps = np.union1d(last - today, (window - today[:, None])[is_ahead])
        years = (self.particulars.alive.shape[1] - steps[0]) / agenda.steps_per_year
        return strips.each(steps, _YEARS_OF_BONDS * int(np.ceil(years / _YEARS_OF_BONDS)))

    def _workspace(self, width: int, tape: int) -> Workspace:
        schedule = self.agenda.schedule
        funds = self.particulars.fund_shares.shape[1]
        state = aligned(BASES + schedule.rules.reductions.size, width)
        policies = Policies(
            account=state[ACCOUNT],
            bases=state[BASES:],
            balance=state[BALANCE],
            withdrawal_rate=state[WITHDRAWAL_RATE],
            premiums=state[PREMIUMS],
            in_force=state[IN_FORCE],
        )
        return Workspace(
            state=state,
            policies=policies,
            payments=no_payments(schedule.fees.rows.size, width),
            units=aligned(funds, width),
            held=np.zeros(funds + 1, dtype=np.int64),
            weight=aligned(width),
            memory=aligned(_ROWS_OF_MEMORY, width),
            tape=aligned(tape, width),
        )

    def _rows_of_tape(self) -> int:
        """The most that a policy can need: its usual events, and on every date any that it may have of its own."""
        rows = BASES + self.agenda.schedule.rules.reductions.size
        own_events = bit(kernel.GROWTH) | bit(kernel.LAPSES) | bit(kernel.MATURITY) | bit(agendas.FIRST_WITHDRAWAL)
        events = self.agenda.usual_events[self.particulars.today.min() : self.particulars.last.max() + 1] | own_events
        return sum(
            len(range(*forward.rows_changed(event, rows))) * int(np.count_nonzero(events & bit(event)))
            for event in agendas.ORDER.tolist()
        )


def _sensitivities(work: Workspace, factors: Factors) -> Sensitivities:
    vegas = factors.index_shares.shape[1] if factors.vega_funds.size else 0
    counts = [4, len(work.policies.bases), len(work.units) + factors.vega_funds.size, vegas, factors.piece_ends.size]
    all_rows = aligned(sum(counts), work.weight.size)
    singles, bases, in_units, to_volatilities, to_interest = np.split(all_rows, np.cumsum(counts)[:-1])
    account, balance, in_force, next_exposure = singles
    slopes = Slopes(account, bases, balance, in_force)
    return Sensitivities(slopes, next_exposure, in_units, to_volatilities, to_interest, all_rows, _NOT_BY_DATE)
