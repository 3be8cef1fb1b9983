"""Expected cash flows by year."""

import numpy as np
import pandas as pd
import pytest

import vasim
from tests.helpers import BEHAVIOURS, GBM, GOMPERTZ, change, glwb, gmmb, gmwb
from tests.pricing.references import european_put

FEW = {"pricing.paths": 4096}
YEARS = np.arange(1, 11)


def flows_of(study, **options):
    return vasim.cashflows(study.override(FEW), **options).squeeze("behaviour")


def test_a_certain_gmwb_can_be_worked_by_hand():
    flows = flows_of(gmwb(market=vasim.GBM(rate=0.01, volatility=0), contract__fee__rate=0.06))
    account = 100.0
    for year in YEARS:
        fees = account * 0.06 * np.expm1(-0.05) / -0.05
        account *= np.exp(-0.05)
        claim = max(10 - account, 0)
        account = max(account - 10, 0)
        found = flows.sel(year=year)
        assert found.withdrawals == pytest.approx(10)
        assert found.claims == pytest.approx(claim, abs=1e-6)
        assert found.fees == pytest.approx(fees, rel=1e-5, abs=1e-6)
        if year < 10:
            assert found.account == pytest.approx(account, abs=1e-6)
    assert flows.claims.sum() > 20


@pytest.mark.parametrize(("real_world", "growth"), [(False, 0.03), (True, 0.08)])
def test_a_gmmb_is_not_discounted_and_grows_as_its_measure_says(real_world, growth):
    flows = flows_of(gmmb(market__drift=0.08), real_world=real_world)
    net = growth - 0.0155
    assert flows.attrs["measure"] == ("real-world" if real_world else "risk-neutral")
    assert flows.year.values.tolist() == YEARS.tolist()
    assert flows.account.values == pytest.approx(100 * np.exp(net * YEARS), rel=0.015)
    assert flows.fees.values == pytest.approx(1.55 * np.diff(np.exp(net * np.arange(11))) / net, rel=0.015)
    put = european_put(100, 10, growth, 0.0155, 0.165).NPV() * np.exp(10 * growth)
    assert flows.claims.values == pytest.approx([0] * 9 + [put], abs=0.4)
    assert flows.in_force.values == pytest.approx(1)
    assert not flows.withdrawals.any()
    assert not flows.base_fees.any()


def test_those_in_force_have_neither_died_nor_lapsed():
    lapsing = {"lapsing": vasim.Lapse(rate=0.1)}
    study = gmmb(contract__death_benefit="level", policyholder={"age": 70, "mortality": GOMPERTZ}, behaviours=lapsing)
    alive = np.exp(-2e-5 * np.exp(0.1008 * 70) * np.expm1(0.1008 * YEARS) / 0.1008)
    assert flows_of(study).in_force.values[:-1] == pytest.approx((alive * 0.9**YEARS)[:-1], rel=1e-5)


@pytest.mark.parametrize("study", [gmmb(contract__term=4.3), gmwb(), glwb(policyholder__age=92)])
def test_the_present_values_add_up_to_the_simulated_liability(study):
    lapsing = vasim.Lapse(rate=0.05, dynamic=vasim.VM21())
    study = study.override(FEW | {"pricing.engine": "monte_carlo", "behaviours.lapsing": lapsing})
    flows, prices = vasim.cashflows(study), vasim.price(study)
    assert flows.present_value.sum("year").values == pytest.approx(prices.value.values - 100, abs=1e-9)
    assert flows.liability_se.values == pytest.approx(prices.value_se.values)


def test_a_holder_who_looks_ahead_follows_the_grid():
    study = gmmb(behaviours=BEHAVIOURS, contract__term=3, contract__fee__rate=0.05, contract__surrender_charge=0.01)
    flows = vasim.cashflows(study.override(FEW))
    gap = flows.present_value.sum("year") - (vasim.price(study).value - 100)
    assert (abs(gap) <= 4 * flows.liability_se).all()
    assert flows.in_force.sel(behaviour="optimal", year=2) < 0.8


def test_a_book_is_the_sum_of_its_rows_in_years_from_today(tmp_path):
    rows = pd.DataFrame({"premium": [100, 300], "duration": [8.5, 6.04], "account": [90, 330], "count": [2, 1]})

    def flows(table):
        table.to_csv(tmp_path / "book.csv", index=False)
        return flows_of(gmmb(market__volatility=0, book={"file": tmp_path / "book.csv"}))

    whole = flows(rows)
    assert whole.in_force.values == pytest.approx([3, 1, 1, 0])
    assert whole.account.sel(year=2) == pytest.approx(330 * np.exp(2 * 0.0145), rel=1e-6)
    assert whole.claims.values == pytest.approx([0, 2 * (100 - 90 * np.exp(1.5 * 0.0145)), 0, 0])
    apart = sum(flows(rows[row : row + 1]).reindex(year=whole.year, fill_value=0).fees for row in range(2))
    assert whole.fees.values == pytest.approx(apart.values)


def test_a_sweep_of_the_term_has_nothing_after_each_end():
    flows = flows_of(gmmb(sweep={"contract.term": [2, 4]}))
    assert (flows.claims > 0).values.tolist() == [[False, True, False, False], [False, False, False, True]]


def test_the_real_world_can_be_a_file(tmp_path):
    np.savetxt(tmp_path / "paths.csv", [[0.99] * 24, [1.02] * 24], delimiter=",")
    market = {"model": "scenarios", "file": tmp_path / "paths.csv", "rate": 0.0, "values": "factors"}
    market["scenarios_in"] = "rows"
    keys = {"market": market, "pricing__market": GBM, "simulation__paths": None, "contract__fee__rate": 0}
    flows = vasim.cashflows(change(gmmb(contract__term=2), keys), real_world=True).squeeze()
    assert flows.account.values == pytest.approx(50 * (0.99 ** np.array([12, 24]) + 1.02 ** np.array([12, 24])))
    assert flows.present_value.values == pytest.approx([0, 50 * (1 - 0.99**24)])


def test_the_plot_has_claims_above_fees_below_and_ends_at_the_liability():
    flows = flows_of(gmwb())
    ax = vasim.plot.cashflows(flows)
    bars = {bars.get_label(): [bar.get_height() for bar in bars] for bars in ax.containers}
    assert bars == {"claims": pytest.approx(flows.claims.values), "fees": pytest.approx(-flows.fees.values)}
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(flows.present_value.sum().item())
