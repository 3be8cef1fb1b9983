"""What the holder of a withdrawal guarantee does, as an xarray object."""

import numpy as np
import xarray as xr

from vasim.api.single import checked_state, single_case, unmixed_problem
from vasim.api.surfaces import by_regime
from vasim.core.calendar import dates_within
from vasim.core.errors import StudyError
from vasim.core.public import Numbers, public
from vasim.core.spec import with_article
from vasim.pricing.engine import Need
from vasim.pricing.engines import engine_for
from vasim.pricing.grid.solution import GridSolution
from vasim.study.loader import StudyOrFile, loaded_guarantee
from vasim.study.swept import as_json


@public(StudyError, "Pricing")
def policy(
    study: StudyOrFile,
    behaviour: str,
    *,
    account: Numbers | None = None,
    benefit_base: Numbers | None = None,
    death_benefit: float | None = None,
) -> xr.Dataset:
    """What the holder of a withdrawal guarantee does on each date, by account and benefit base.

    Parameters
    ----------
    study
        A study without a sweep, or the path of its file.
    behaviour
        The name of one that is not a mix.
    account, benefit_base
        The amounts to tabulate at; by default a range that covers the usual ones.
    death_benefit
        By default the premium. It is never taken above the benefit base.

    Returns
    -------
    A dataset with dimensions (time, benefit_base, account), and `regime` after time if the market has several.

    `action` is in contract amounts: 0 is nothing and 1 the contract amount; full surrender is 2 on a GLWB, else inf.
    `withdrawal` is that in money, before any charge, and `lapse` the share of holders who surrender instead.
    """
    study = loaded_guarantee(study)
    assumptions = single_case(study).assumptions
    problem = unmixed_problem(assumptions, behaviour)
    product = problem.product
    decisions = problem.decisions
    rider = product.dated_withdrawals
    if rider is None:
        raise StudyError(f"{with_article(product.name)} has no withdrawal dates; see surface for its holder's policy")
    if account is None:
        account = product.premium * np.linspace(0, 3, 121)
    if benefit_base is None and rider.scales_with_base:
        benefit_base = product.premium * np.linspace(0, 3, 61)[1:]
    elif benefit_base is None:
        benefit_base = product.premium * np.linspace(0, 1, round(problem.term * rider.per_year) + 1)
    accounts = np.array(account, float, ndmin=1)
    bases = np.array(benefit_base, float, ndmin=1)
    given = checked_state(problem, account=accounts, benefit_base=bases[:, None], death_benefit=death_benefit)
    given = given._replace(death_benefit=np.minimum(given.death_benefit, given.benefit_base))
    state = given.map(lambda amount: np.broadcast_to(amount, (bases.size, accounts.size)).ravel())

    choices = None
    if decisions.looks_ahead:
        with assumptions.blame(f"behaviours.{behaviour}"):
            solution = engine_for(problem, Need.ACCOUNT_GRID).value_function(problem, np.zeros(1), economise=True)
        assert isinstance(solution, GridSolution)
        solution.guarantees.check_covers(state)
        choices = solution.choices()

    dates = dates_within(problem.term, rider.per_year)
    regimes = problem.market.initial_law().size
    found = {name: np.zeros((dates.size, regimes, state.account.size)) for name in ("action", "withdrawal", "lapse")}
    for date, regime in np.ndindex(dates.size, regimes):
        time = float(dates[date])
        if choices is not None:
            action = choices.withdrawal(time, state, regime)
        else:
            assert decisions.action is not None
            action = np.array(decisions.action(time))
        found["withdrawal"][date, regime] = rider.withdraw(state, action).payment.amount
        found["lapse"][date, regime] = decisions.lapse_share(time, state)
        if not rider.scales_with_base:  # No more than the base is really withdrawn.
            most = state.benefit_base / rider.contract_amount
            action = np.where((action > most + 1e-9) & (action < np.inf), most, action)
        found["action"][date, regime] = action

    dimensions = ("time", "regime", "benefit_base", "account")
    shape = (dates.size, regimes, bases.size, accounts.size)
    variables = {name: (dimensions, values.reshape(shape)) for name, values in found.items()}
    attributes = {"study": as_json(study), "surrender_action": rider.surrender_action}
    return by_regime(xr.Dataset(variables, {"time": dates, "benefit_base": bases, "account": accounts}, attributes))
