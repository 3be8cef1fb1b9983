"""Each rider on a fixed path, against a table worked out here by plain arithmetic. All is to the cent."""

from math import exp

import pytest

import vasim
from tests.annuity.studies import YEARLY, annuity, fixed_path, table

RATES = [0.01, 0.02, 0.04, 0.08, 0.5, 1]
ALIVE = [1, 0.99, 0.99 * 0.98, 0.99 * 0.98 * 0.96, 0.99 * 0.98 * 0.96 * 0.92, 0.99 * 0.98 * 0.96 * 0.92 * 0.5, 0]


@pytest.fixture
def check(tmp_path):
    def check(contract, returns, columns, behaviour=None, per_year=1, keys=None, **totals):
        """`columns` are the trace's from step 1 on, and `totals` the present values of a run."""
        study = vasim.Study(
            contract={"type": "annuity", "premium": 100_000, **contract},
            policyholder={"age": 60, "mortality": table(tmp_path, RATES)},
            behaviours={"own": behaviour or {"type": "static"}},
            **fixed_path(tmp_path, returns, per_year),
        ).override(keys or {})
        trace = vasim.trace(study)
        for name, expected in columns.items():
            assert trace[name].values[1:].tolist() == pytest.approx(expected, abs=0.005, rel=0), name
        cube = vasim.run(study).isel(path=0).squeeze()
        for name, expected in totals.items():
            assert cube[name].item() == pytest.approx(expected, abs=0.005, rel=0), name
        assert trace.present_value.sum().item() == pytest.approx(cube.loss.item(), abs=1e-6)
        return trace

    return check


def value(amounts, weights=ALIVE[1:], per_year=1):
    """Of amounts at the end of each step."""
    return sum(amount * weights[n] * exp(-0.03 * (n + 1) / per_year) for n, amount in enumerate(amounts))


def test_a_death_rider_with_a_roll_up_and_a_step_up(check):
    rider = {"type": "death", "fee": {"rate": 0.01, **YEARLY}, "base": {"rollup_rate": 0.05, "step_up_every": 1}}
    # Year 1: 120,000 less the fee of 1,200. The base rolls up to 105,000, and then steps up to 118,800.
    # Year 2: 83,160 less 831.60, with a base of 124,740. Year 3: 90,561.24 less 905.6124.
    at_start = [0, 0, 124_740 - 82_328.40]
    at_end = [0, 118_800 - 83_160, 124_740 - 90_561.24]
    half_of_deaths = [(ALIVE[n] - ALIVE[n + 1]) / 2 for n in range(3)]
    check(
        {"term": 3, "riders": {"db": rider}},
        [0.2, -0.3, 0.1],
        {
            "account": [118_800, 82_328.40, 89_655.6276],
            "base.db": [118_800, 124_740, 130_977],
            "roll_up.db": [5000, 5940, 6237],
            "step_up.db": [13_800, 0, 0],
            "death_claim_at_start": at_start,
            "death_claim_at_end": at_end,
        },
        claims=value(at_end, half_of_deaths) + value(at_start, half_of_deaths) * exp(0.03),
        fees=value([1200, 831.60, 905.6124]),
    )


def test_a_maturity_rider_with_a_simple_roll_up_a_cap_lapses_and_a_free_withdrawal(check):
    base = {"rollup_rate": 0.06, "rollup": "simple", "cap": 1.15}
    rider = {"type": "maturity", "fee": {"rate": 0.02, "basis": "base", **YEARLY}, "base": base}
    # The fee comes before the roll-up, so it is on 100,000, 106,000 and 112,000.
    accounts = [88_000, 88_000 * 1.1 - 2120, (88_000 * 1.1 - 2120) * 0.8 - 2240]
    # Guarantee / account is 1.2045 and then 1.1829, so VM-21's multiplier is 1 - 1.25 x what exceeds 1.1.
    lapse = [0.1 * (1 - 1.25 * (106_000 / accounts[0] - 1.1)), 0.2 * (1 - 1.25 * (112_000 / accounts[1] - 1.1))]
    stay = [1, 1 - lapse[0], (1 - lapse[0]) * (1 - lapse[1])]
    check(
        {"term": 3, "surrender_charge": [0.07, 0.05, 0.03], "free_withdrawal": 0.1, "riders": {"mb": rider}},
        [-0.1, 0.1, -0.2],
        {"account": accounts, "base.mb": [106_000, 112_000, 115_000], "maturity_claim": [0, 0, 115_000 - accounts[2]]},
        {"type": "lapse", "rate": [0.1, 0.2], "dynamic": {"type": "vm21"}},
        claims=value([0, 0, stay[2] * (115_000 - accounts[2])]),
        fees=value([2000, stay[1] * 2120, stay[2] * 2240]),
        surrender_charges=value([lapse[0] * 0.07 * 0.9 * accounts[0], stay[1] * lapse[1] * 0.05 * 0.9 * accounts[1]]),
    )


def test_a_rider_that_renews_with_a_death_rider_that_follows_it_and_a_horizon(check):
    riders = {"ab": {"type": "maturity", "renews": True}, "db": {"type": "death", "follows": "ab"}}
    # 72,000 is topped up to 100,000 after year 2. After year 4 the base is reset to 132,000. At the horizon it matures.
    check(
        {"term": 2, "riders": riders},
        [-0.1, -0.2, 0.2, 0.1, -0.25],
        {
            "account": [90_000, 100_000, 120_000, 132_000, 99_000],
            "base.ab": [100_000, 100_000, 100_000, 132_000, 132_000],
            "maturity_claim": [0, 28_000, 0, 0, 33_000],
            "death_claim_at_end": [10_000, 28_000, 0, 0, 33_000],
        },
        keys={"simulation.horizon": 5},
        in_force_at_horizon=ALIVE[5],
    )


@pytest.mark.parametrize("stated", [{"annuity_rate": 0.45}, {"annuity_interest": 0.05}])
def test_an_income_rider_with_a_window(check, stated):
    def annuity_due(year, interest):
        return sum(ALIVE[later] / ALIVE[year] * exp(-interest * (later - year)) for later in range(year, 7))

    def income(year):
        rate = stated.get("annuity_rate") or 1 / annuity_due(year, 0.05)
        return 100_000 * 1.04**year * rate * annuity_due(year, 0.03)

    rider = {"type": "income", **stated, "exercise_from": 2, "base": {"rollup_rate": 0.04}}
    claims = [0, income(2) - 72_000, income(3) - 79_200]
    trace = check(
        {"term": 3, "riders": {"ib": rider}},
        [-0.1, -0.2, 0.1],
        {"maturity_claim": claims},
        {"type": "static", "annuitisation": 0.3},
        claims=value([0, 0.3 * claims[1], 0.7 * claims[2]]),
    )
    assert trace.annuitisations.values == pytest.approx([0, 0, 0.3 * ALIVE[2], 0])


def test_a_withdrawal_rider_whose_account_runs_out_and_two_death_riders(check):
    riders = {
        "wb": {"type": "withdrawal", "withdrawal_rate": 0.3, "fee": {"rate": 0.03, "basis": "base", **YEARLY}},
        "pro": {"type": "death"},
        "dollar": {"type": "death", "base": {"withdrawals": "dollar_for_dollar"}},
    }
    # Year 1: 50,000 pays fees of 500 and 3,000, and then 30,000. Year 2: 16,500 falls to 2,062.50, which the
    # fees of 20.625 and 3,000 share. So the insurer pays that withdrawal and the next, and then the 10,000 left.
    share = 2062.5 / 3020.625
    check(
        {"term": 3, "base_fee": {"rate": 0.01, **YEARLY}, "riders": riders},
        [-0.5, -0.875, 0.5],
        {
            "base_fee": [500, 20.625 * share, 0],
            "fee.wb": [3000, 3000 * share, 0],
            "account": [16_500, 0, 0],
            "withdrawal_claim": [0, 30_000, 30_000],
            "balance": [70_000, 40_000, 10_000],
            "base.wb": [100_000] * 3,
            "base.pro": [100_000 * 16_500 / 46_500, 0, 0],
            "base.dollar": [70_000, 40_000, 10_000],
            "death_claim_at_start": [0, 53_500, 40_000],
            "maturity_claim": [0, 0, 10_000],
        },
        base_fees=value([500, 20.625 * share]),
    )


def test_a_lifetime_rider_with_bands_and_a_roll_up_until_the_first_withdrawal(check):
    rider = {
        "type": "lifetime_withdrawal",
        "withdrawal_rate": {"ages": [60, 62, 63], "rates": [0.1, 0.2, 0.3]},
        "base": {"rollup_rate": 0.1, "rollup_until_withdrawal": True, "step_up_every": 1, "step_up_until_age": 63},
    }
    # The credit at 62 comes before that day's first withdrawal, of 20% of 121,000. At 63 the base steps up, and the
    # rate stays; at 64 it no longer does. At 65 the account has less than a year's withdrawals, so fewer lapse.
    left = (151_600 - 30_320) * 1.5 - 30_320
    trace = check(
        {"riders": {"lb": rider}},
        [0, 0, 1, 0.5, -0.7, 0],
        {
            "base.lb": [110_000, 121_000, 151_600, 151_600, 151_600, 151_600],
            "withdrawal": [0, 24_200, 30_320, 30_320, 30_320, 30_320],
            "account": [100_000, 75_800, 121_280, left, left * 0.3 - 30_320, 0],
        },
        {"type": "lapse", "rate": 0.1, "start_age": 62},
    )
    lapse = 0.1 * (left * 0.3 - 30_320) / 30_320
    assert trace.lapses[5].item() == pytest.approx(0.9**4 * ALIVE[5] * lapse)


def test_a_roll_up_ends_with_the_anniversary_at_its_age(check):
    rider = {"type": "maturity", "base": {"rollup_rate": 0.1, "rollup_until_age": 62}}
    columns = {"base.mb": [110_000, 121_000, 121_000], "maturity_claim": [0, 0, 21_000]}
    check({"term": 3, "riders": {"mb": rider}}, [0, 0, 0], columns, claims=value([0, 0, 21_000]))


@pytest.mark.parametrize(("in_full", "claims"), [(False, [0, 6000, 8000]), (True, [0, 7500, 10_000])])
def test_an_empty_account_can_pay_the_whole_amount_whatever_the_utilisation(check, in_full, claims):
    # In year 2 the account's 2,000 lasts a quarter of the year. In full, the insurer pays 10,000 a year for the rest.
    check(
        {"riders": {"lb": {"type": "lifetime_withdrawal", "withdrawal_rate": 0.1}}},
        [-0.9, 0, 0],
        {"withdrawal_claim": claims, "withdrawal": [8000, 2000 + claims[1], claims[2]], "account": [2000, 0, 0]},
        {"type": "static", "utilisation": 0.8, "full_when_empty": in_full},
        keys={"simulation.horizon": 3},
        claims=value(claims),
    )


def test_an_excess_withdrawal_and_a_further_premium(check):
    contract = {
        "term": 2,
        "surrender_charge": 0.05,
        "free_withdrawal": 0.04,
        "further_premiums": {"amount": 20_000, "time": 1},
        "riders": {"wb": {"type": "withdrawal", "withdrawal_rate": 0.1}},
    }
    # Year 1: the holder takes half of 10,000, and 20% of 80,000. Of that 21,000, 11,000 is an excess on 70,000.
    kept = 1 - 11_000 / 70_000
    base = 100_000 * kept + 20_000
    wanted = 0.05 * base + 0.2 * 79_000
    excess = wanted - 0.1 * base
    kept_again = 1 - excess / (79_000 - 0.1 * base)
    check(
        contract,
        [-0.2, 0],
        {
            "withdrawal": [21_000, wanted],
            "withdrawal_charge": [0.05 * (11_000 - 3200), 0.05 * (excess - 3160)],
            "account": [79_000, 79_000 - wanted],
            "base.wb": [base, base * kept_again],
            "balance": [90_000 * kept + 20_000, (90_000 * kept + 20_000 - 0.1 * base) * kept_again],
        },
        {"type": "static", "utilisation": 0.5, "excess_rate": 0.2},
    )


@pytest.mark.parametrize("rebalances", [0, 2])
def test_two_funds_with_fees_and_continuous_fees_in_half_years(check, rebalances):
    contract = {
        "term": 1,
        "base_fee": {"rate": 0.01},
        "riders": {"mb": {"type": "maturity", "fee": {"rate": 0.02}}},
    }
    keys = {
        "funds": {"a": {"indices": {"x": 1.0}, "fee": 0.04}, "b": {"indices": {"x": 0.5, "y": 0.5}}},
        "contract.allocation": {"a": 0.6, "b": 0.4},
        "contract.rebalances_per_year": rebalances,
    }
    a, b = 60_000 * 0.8 * exp(-0.02), 40_000 * 0.95
    taken = 1 - exp(-0.015)
    first = a + b
    if rebalances:
        a, b = 0.6 * first, 0.4 * first
    second = (1 - taken) * (a * 1.1 * exp(-0.02) + b * 1.0)
    returns = {"x": [-0.2, 0.1], "y": [0.1, -0.1]}
    fees = [2 / 3 * taken * first, 2 / 3 * taken * second]
    columns = {
        "fee.mb": fees,
        "base_fee": [fee / 2 for fee in fees],
        "account": [first * (1 - taken), second * (1 - taken)],
    }
    # Half of a step's deaths were paid at its start, and pay no fee.
    check(contract, returns, columns, per_year=2, keys=keys, fees=value(fees, [0.9975, 0.9925], per_year=2))


def test_an_income_for_life_has_no_balance_even_after_an_excess_has_emptied_the_account(tmp_path):
    riders = {"glwb": {"type": "lifetime_withdrawal", "withdrawal_rate": 0.5}}
    study = annuity(
        riders, **fixed_path(tmp_path, [-0.499, 0, 0, -0.5, 0, 0, 0, 0]), behaviours__hold__excess_rate=0.01
    )
    study = study.override({"contract.further_premiums": {"amount": 10, "time": 2}, "simulation.horizon": 8})
    withdrawals = vasim.trace(study).withdrawal.values
    # The first year's excess takes what is left, and the base with it. Half of the new premium, less 2% for the next
    # excess, is then paid for life.
    assert withdrawals[1] == pytest.approx(50.1)
    assert withdrawals[4:] == pytest.approx([4.9] * 5)
