"""The guarantee at maturity on the account's geometric average (MacKay 2014, 2.4)."""

from typing import Literal

import numpy as np

from vasim.contracts.riders.living import PathDependentBenefit
from vasim.contracts.state import Payment, State
from vasim.core.arrays import Floats


class GeometricAverageBenefit(PathDependentBenefit):
    """The holder is paid the average in place of the account, so a claim can be negative.

    The state's history is the log of the average so far.
    """

    type: Literal["geometric_average"] = "geometric_average"
    guarantee: float

    def initial_base(self, premium: float) -> float:
        return self.guarantee

    def at_issue(self, state: State) -> State:
        return state._replace(history=_log(state.account))

    def payout(self, average: Floats) -> Floats:
        """At maturity: max(average, guarantee)."""
        return np.maximum(average, self.guarantee)

    def maturity_claim(self, state: State, time: float, charge_rate: float) -> Floats:
        return self.payout(np.exp(state.history)) - state.account

    def surrender(self, state: State) -> Payment:
        average = np.exp(state.history)
        return Payment(amount=average, claim=average - state.account, chargeable=average)

    @staticmethod
    def log_average(log_average: Floats, time: float, log_account: Floats, years: float) -> Floats:
        """The log of the average up to `time`, after `years` more at `log_account`: their mean, weighted by time."""
        return log_average + (log_account - log_average) * (years / (time + years))

    def after_step(self, start: State, end: State, time: float, years: float, highest: Floats | None) -> State:
        log_account_in_step = (_log(start.account) + _log(end.account)) / 2
        return end._replace(history=self.log_average(start.history, time, log_account_in_step, years))


def _log(account: Floats) -> Floats:
    """A fixed fee can empty the account."""
    return np.log(np.maximum(account, 1e-300))
