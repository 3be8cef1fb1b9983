"""Whatever the contract, money is conserved on every path, and a trace ties up with the run."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vasim
from tests.helpers import GOMPERTZ

PREMIUM = 1000
MARKET = {
    "model": "economy",
    "rate": 0.02,
    "short_rate": {"model": "hull_white", "reversion": 0.1, "volatility": 0.015},
    "indices": {"wild": {"model": "gbm", "volatility": 0.7}, "tame": {"model": "gbm", "volatility": 0.1}},
    "correlation": [[1, 0.2], [0.2, 1]],
}
FUNDS = {
    "a": {"indices": {"wild": 1.0}, "fee": 0.02, "tracking_error": 0.05},
    "b": {"indices": {"wild": 0.5, "tame": 0.5}, "volatility_target": {"level": 0.2, "per_year": 2}},
}


def table(required=None, **optional):
    return st.fixed_dictionaries(required or {}, optional=optional)


def some(*values):
    return st.sampled_from(values)


TIMINGS = some({}, {"timing": "arrears", "per_year": 1}, {"timing": "arrears", "per_year": 2})
FEES = st.builds(dict.__or__, table({"rate": some(0.01, 0.19), "basis": some("account", "base")}), TIMINGS)
GROWTH = {
    "rollup": some("simple", "compound"),
    "rollup_years": some(1, 3),
    "rollup_until_age": some(92),
    "rollup_until_withdrawal": st.booleans(),
    "step_up_until_age": some(92),
    "step_up_after_withdrawal": st.booleans(),
    "cap": some(1, 1.3),
}
RATES = {"rollup_rate": some(0, 0.1), "step_up_every": some(0, 0.5, 2)}
BASES = table(RATES, withdrawals=some("proportional", "dollar_for_dollar"), **GROWTH)
LIVING = st.one_of(
    table({"type": some("maturity")}, renews=st.booleans(), base=BASES, fee=FEES),
    table({"type": some("income"), "annuity_rate": some(0.3), "exercise_from": some(2)}, base=BASES, fee=FEES),
    table(
        {"type": some("withdrawal", "lifetime_withdrawal"), "withdrawal_rate": some(0.1, 0.45)},
        base=table(RATES, **GROWTH),
        fee=FEES,
    ),
)


@st.composite
def studies(draw):
    death = table({"type": some("death")}, base=BASES, fee=FEES)
    riders = draw(
        table({"first": death}, living=LIVING, second=table({"type": some("death"), "follows": some("first")}))
    )
    kind = riders.get("living", {}).get("type", "")
    contract = draw(
        table(
            {
                "rebalances_per_year": some(0, 1),
                "withdrawals_per_year": some(1, 2),
                "surrender_charge": some([0.08, 0.04]),
            },
            surrender_charge_basis=some("premiums"),
            free_withdrawal=some(0.1),
            base_fee=st.builds(dict.__or__, table({"rate": some(0.02)}), TIMINGS),
            further_premiums=some({"amount": 200, "time": 0.5, "until": 2.5}),
        )
    )
    contract |= {"type": "annuity", "premium": PREMIUM, "riders": riders, "allocation": {"a": 0.7, "b": 0.3}}
    behaviour = draw(
        table(
            {"type": some("lapse"), "rate": some(0, 0.2)},
            dynamic=some({"type": "vm21"}),
            excess_rate=some(0.3),
            mass_lapse=some({"share": 0.3, "time": 0}, {"share": 0.3, "time": 1.5}),
            mortality_multiplier=some(1.3),
        )
    )
    if "withdrawal" in kind:
        behaviour |= draw(table(start_age=some(92), utilisation=some(0.6), full_when_empty=st.booleans()))
    if kind == "income":
        behaviour["annuitisation"] = 0.4
    return vasim.Study(
        contract=contract | ({} if kind == "lifetime_withdrawal" else {"term": 4}),
        policyholder={"age": draw(some(90, 90.3)), "mortality": GOMPERTZ},
        funds=FUNDS,
        market=MARKET,
        behaviours={"own": behaviour},
        simulation={"paths": 8, "steps_per_year": 2, "seed": draw(st.integers(0, 99)), "horizon": 6},
    )


@settings(max_examples=60, deadline=None)
@given(studies(), st.integers(0, 7))
def test_premiums_and_growth_equal_all_that_leaves_and_the_account_left(study, path):
    trace = vasim.trace(study, path=path)

    def column(*prefixes):
        return sum((trace[name].values for name in trace if name.startswith(prefixes)), np.zeros(trace.step.size))

    def only(name):
        return trace[name].values if name in trace else np.zeros(trace.step.size)

    fees = {f"fee.{name}": rider.fee for name, rider in study.contract.riders.items()} | {
        "base_fee": study.contract.base_fee
    }
    continuous = sum(only(name) for name, fee in fees.items() if fee and fee.timing == "continuous")
    in_arrears = sum(only(name) for name, fee in fees.items() if fee and fee.timing == "arrears")
    before_deaths = only("account_at_start") + only("growth") - only("fund_fees") - continuous
    paying = only("in_force_at_start") - only("deaths") / 2
    alive = only("in_force_at_start") - only("deaths")
    # A renewal's claim is paid into the account; on the last date it is paid out instead.
    top_up = only("maturity_claim") * getattr(study.contract.riders.get("living"), "renews", False)
    top_up[-1] = 0
    before_premium = only("account") - only("further_premium")

    money_in = PREMIUM + sum(paying * only("growth") + only("in_force") * only("further_premium"))
    money_in += sum(alive * (only("withdrawal_claim") + top_up))
    on_exit = only("deaths") / 2 * (only("account_at_start") + before_deaths)
    on_exit += (only("lapses") + only("annuitisations")) * before_premium
    to_fees = paying * (only("fund_fees") + continuous) + alive * in_arrears
    money_out = sum(alive * only("withdrawal") + to_fees + on_exit) + (only("in_force") * only("account"))[-1]
    assert money_out == pytest.approx(money_in, abs=1e-9 * PREMIUM)

    assert sum(only("fees") + only("base_fees")) == pytest.approx(sum(to_fees - paying * only("fund_fees")))
    assert column("account.") == pytest.approx(only("account"))
    assert min(only("account").min(), column("base.", "balance").min(), only("withdrawal").min()) >= 0
    cube = vasim.run(study).isel(path=path).squeeze()
    assert trace.present_value.sum().item() == pytest.approx(cube.loss.item(), abs=1e-9 * PREMIUM)
    assert only("in_force")[-1] == pytest.approx(cube.in_force_at_horizon.item())
