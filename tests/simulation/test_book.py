import numpy as np
import pandas as pd
import pytest
import xarray as xr

import vasim
from tests.helpers import BEHAVIOURS, GOMPERTZ, HEDGES, VG, assert_mean, change, glwb, gmmb, gmwb

OLD_AGE = {"age": 65, "mortality": GOMPERTZ}
MIXED = """policy,product,age,sex,term,fee,duration,premium,account,benefit_base,count,region
a,gmmb,60,M,5,1.5%,0,100,100,,2,north
b,gmmb,60,F,5,1.5%,2,200,170,210,1,south
c,gmdb,70,male,5,0.3%,1.5,100,80,,3,north
d,gmwb,65,F,5,2%,2.25,100,55,60,1,south
e,lifelong,90,F,,1%,3,100,70,115,1,south
"""


@pytest.fixture
def book(tmp_path):
    def write(study, text, **keys):
        (tmp_path / "book.csv").write_text(text)
        return study.override({"book": {"file": tmp_path / "book.csv", **keys}})

    return write


@pytest.fixture
def mixed(book):
    lifelong = {"type": "glwb", "premium": 100, "withdrawal_rate": 0.1, "fee": {"rate": 0.01}}
    tables = {"male": GOMPERTZ, "female": GOMPERTZ | {"multiplier": 0.7}}
    study = gmmb(hedges=HEDGES, behaviours__lapsing=vasim.Lapse(rate=0.05), contract__surrender_charge=0.02)
    return lambda text=MIXED: book(study, text, group_by="region", products={"lifelong": lifelong}, mortality=tables)


@pytest.mark.parametrize("study", [gmmb(behaviours=BEHAVIOURS), gmwb(), glwb(policyholder__age=90)])
def test_a_book_of_one_is_the_single_contract(simulate, book, study):
    hedges = {"delta": vasim.Delta(assumes="hold", cost=0.001), "gamma": vasim.DeltaGamma(assumes="hold")}
    study = study.override({"hedges": hedges, "market.drift": 0.07})
    one = book(study, "policy,count\nonly,1\n")
    assert simulate(one).loss.values == pytest.approx(simulate(study).loss.values, abs=1e-8)
    xr.testing.assert_allclose(vasim.price(one)[["value", "delta"]], vasim.price(study)[["value", "delta"]])


def test_a_book_is_the_sum_of_its_policies_and_of_its_groups(simulate, mixed):
    header, *rows = MIXED.splitlines()
    whole = simulate(mixed())
    assert whole.loss.values == pytest.approx(sum(simulate(mixed(f"{header}\n{row}")).loss.values for row in rows))
    assert whole.loss.values == pytest.approx(whole.group_loss.sum("group").values)
    assert vasim.summary(whole, by_group=True).group.values.tolist() == ["north", "south"]


def test_a_book_loses_its_price(simulate, mixed):
    prices = vasim.price(mixed())
    assert prices.value.values == pytest.approx(prices.policy_value.sum("policy").values)
    cube = simulate(change(mixed(), {"simulation__paths": 8000}))
    assert_mean(cube.loss.sel(hedge="delta"), prices.value - prices.account, bias=0.05)


def test_trading_costs_are_netted(simulate, book):
    study = gmmb(hedges={"delta": vasim.Delta(assumes="hold", cost=0.01)})
    cube = simulate(book(study, "policy,duration,account\na,1,40\nb,1,130\n", group_by="policy"))
    apart = cube.group_trading_costs.sum("group")
    assert (cube.trading_costs <= apart + 1e-9).all()
    assert cube.trading_costs.mean() < 0.995 * apart.mean()


@pytest.mark.parametrize(
    ("study", "base"),
    [
        (gmmb(behaviours={"hold": vasim.Optimal()}, contract__surrender_charge=0.03), None),
        (gmwb(behaviours={"hold": vasim.Optimal()}), 60),
        (glwb(policyholder__age=85, market=vasim.GBM(rate=0.04, volatility=0.2)), 120),
    ],
)
def test_a_policy_in_mid_life_has_the_value_of_the_surface(book, study, base):
    prices = vasim.price(book(study, f"duration,premium,account,benefit_base\n3.5,300,240,{3 * (base or 100)}\n"))
    surface = vasim.surface(study, "hold", times=[3.5], benefit_base=base).interp(account=80, method="cubic")
    assert prices.value.item() / 3 == pytest.approx(surface.value.item(), abs=0.01)
    assert prices.delta.item() == pytest.approx(surface.delta.item(), abs=2e-3)


def test_every_bad_row_is_reported_with_its_line_and_column(mixed):
    bad = MIXED.replace("a,gmmb", "a,gmxb").replace("170", "lots").replace("male", "X").replace("2.25", "7")
    with pytest.raises(vasim.StudyError) as refusal:
        vasim.price(mixed(bad.replace("115,1", "115,-1")))
    for line, column in enumerate(["product", "account", "sex", "duration", "count"], 2):
        assert f"book.csv: line {line}, column {column}: " in str(refusal.value)


def test_a_misspelt_column_is_not_passed_over(book):
    with pytest.raises(vasim.StudyError, match="did you mean 'account'"):
        vasim.price(book(gmmb(), "policy,acount\na,50\n"))


def test_files_as_people_save_them(book, tmp_path):
    clean = book(gmmb(), "policy,duration,account,premium,fee\na,2,1250.5,1000,0.015\nb,0,900,900,0.02\n")
    table = pd.read_csv(tmp_path / "book.csv")
    table.to_excel(tmp_path / "book.xlsx", index=False, startrow=2)
    table.to_parquet(tmp_path / "book.parquet")
    german = (
        "Bestand März\r\n\r\nPolicy;DURATION;Account;Premium;Fee\r\na;2;1.250,50;1.000;1,5%\r\n;;;;\r\nb;0;900;900;2 %"
    )
    names = ["book.xlsx", "book.parquet"]
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        names.append(f"{encoding}.csv")
        (tmp_path / names[-1]).write_bytes(german.encode(encoding))
    for name in names:
        found = vasim.price(clean.override({"book.file": tmp_path / name}))
        assert np.array_equal(found.policy_value, vasim.price(clean).policy_value)


def test_a_book_can_be_stressed(mixed):
    stress = vasim.stress(change(mixed(), {"stress__shocks": {"down": {"lapse": 0.5}}})).sel(hedge="delta")
    assert abs(stress.mean_change - stress.value_change).item() < 4 * stress.mean_change_se.item() + 0.05


@pytest.mark.parametrize("study", [gmmb(), gmwb()])
def test_a_mass_lapse_counts_from_today(simulate, book, study):
    behaviours = {"hold": vasim.Static(), "run": vasim.Static(mass_lapse={"share": 0.4, "time": 1})}
    today = book(study.override({"behaviours": behaviours, "hedges": HEDGES}), "duration,premium,account\n4,100,45\n")
    from_issue = study.override({"behaviours.hold.mass_lapse": {"share": 0.4, "time": 5}})
    surface = vasim.surface(
        from_issue, "hold", times=[4], benefit_base=60 if study.contract.product().has_withdrawals else None
    )
    held, run = prices = vasim.price(today).value.values
    assert abs(run - held) > 0.5
    assert run == pytest.approx(surface.value.interp(account=45, method="cubic").item(), abs=0.01)
    assert_mean(simulate(today).loss.sel(hedge="delta"), prices - 45, bias=0.01)


def test_nobody_lapses_a_guarantee_that_is_paying_from_an_empty_account(book):
    study = book(gmwb(behaviours__lapsing=vasim.Lapse(rate=0.2)), "duration,premium,account\n4,100,0\n")
    assert vasim.price(study).value.values == pytest.approx(10 * np.exp(-0.05 * np.arange(1, 7)).sum(), abs=0.01)


def test_a_large_account_does_not_take_the_premium_of_the_template(book):
    with pytest.raises(vasim.StudyError, match="line 2, column premium: is not given"):
        vasim.price(book(gmmb(), "duration,account\n4,80000\n"))


def test_a_mass_lapse_is_on_the_first_step_just_before_an_anniversary_too(simulate, book):
    study = gmmb(behaviours__hold__mass_lapse={"share": 1})
    near, on_the_step = (
        simulate(book(study, f"duration,premium,account\n{years},100,90\n")) for years in (1.98, 23 / 12)
    )
    np.testing.assert_array_equal(near.loss, on_the_step.loss)


@pytest.mark.parametrize(("duration", "same"), [(365 / 365.25, 1), (1095 / 365.25, 3), (364 / 365, 11 / 12)])
def test_price_and_run_agree_on_whether_a_withdrawal_hours_away_is_still_due(simulate, book, caplog, duration, same):
    def held_for(years):
        return book(gmwb(hedges=HEDGES), f"duration,premium,account\n{years},100,60\n")

    loss = simulate(held_for(duration)).loss.sel(hedge="delta")
    assert ("were moved" in caplog.text) == (same < 1)
    np.testing.assert_array_equal(loss, simulate(held_for(same)).loss.sel(hedge="delta"))
    assert_mean(loss, vasim.price(held_for(duration)).value - 60, bias=0.3 if same < 1 else 0.01)


@pytest.mark.parametrize("months", [1, 2, 4])
def test_a_withdrawal_due_today_is_paid_however_the_duration_rounds(book, months):
    study = book(gmwb(contract__withdrawals_per_year=12), f"duration,premium,account\n{months / 12:.6f},100,0\n")
    still_due = np.exp(-0.05 * np.arange(1, 121 - months) / 12).sum() * 100 / 120
    assert vasim.price(study).value.item() == pytest.approx(still_due, abs=1e-3)


@pytest.mark.parametrize(
    "keys",
    [{"fee__barrier": 110}, {"fee__amount": 1}, {"fee__rate": "fair"}, {"regular_premium": 10}, {"rollup_rate": 0.01}],
    ids=str,
)
def test_amounts_that_go_by_the_premium_do_not_follow_a_rows_guarantee(book, keys):
    study = gmmb(**{f"contract__{key}": amount for key, amount in keys.items()})
    alone = study.override({"contract.guarantee": 80})
    base = 3 * alone.contract.product().initial_state().benefit_base
    found = vasim.price(book(study, f"premium,benefit_base\n300,{base}\n")).value.item()
    assert found / 3 == pytest.approx(vasim.price(alone).value.item(), abs=2e-3)


@pytest.mark.parametrize("amount", [0, 1])
def test_an_empty_death_benefit_follows_the_base(book, amount):
    study = gmmb(contract__death_benefit="level", contract__fee__amount=amount, policyholder=OLD_AGE)
    row = book(study.override({"contract.death_guarantee": 120}), "premium,benefit_base\n100,150\n")
    alone = study.override({"contract.guarantee": 150, "contract.death_guarantee": 180})
    assert vasim.price(row).value.item() == pytest.approx(vasim.price(alone).value.item(), abs=3e-3)


def test_a_rounded_amount_is_still_the_contracts_own(book):
    keys = {"contract__death_benefit": "rollup", "contract__rollup_rate": 0.01, "contract__fee__rate": "fair"}
    rows = "duration,premium,account,death_benefit\n3,2500,2300,2576\n3,2500,2300,\n"
    rounded, empty = vasim.price(book(gmmb(policyholder=OLD_AGE, **keys), rows)).policy_value.values.ravel()
    assert rounded == empty


def test_a_policy_close_to_maturity_is_priced_as_accurately_as_a_new_one(book):
    study = gmmb(market=VG, contract__term=30, contract__fee__rate=0)
    found = vasim.price(book(study, "duration,premium,account\n29.75,100,100\n")).value.item()
    assert found == pytest.approx(100 + vasim.european(VG, 100, 0.25, kind="put").price, abs=1e-3)


def by_size(time, account, benefit_base):
    return np.where(account > 5e4, 0.1, 0.02)


MID_LIFE = "duration,premium,account\n2,100,90\n"


@pytest.mark.parametrize(
    ("study", "text", "message"),
    [
        (gmmb(behaviours__hold=vasim.Lapse(rule=by_size)), MID_LIFE, "only through account / benefit_base"),
        (glwb(behaviours__hold=vasim.Utility(power=0.5, offset=5, time_preference=0.03)), MID_LIFE, "no offset"),
        (gmmb(contract__fee__rate="fair", behaviours__hold__mass_lapse={"share": 0.1}), MID_LIFE, 'cannot be "fair"'),
        (glwb(contract__death_benefit="level"), MID_LIFE, "column death_benefit: is required"),
        (gmmb(contract__fee={"rate": 0.02, "barrier": 100, "timing": "discrete"}), "premium,account\n1,2\n", "side"),
        (gmmb(), "policy,fee\na,0.5\n", "column fee: would be 50% a year"),
    ],
)
def test_a_row_that_would_be_mispriced_is_refused(book, study, text, message):
    with pytest.raises(vasim.StudyError, match=message):
        vasim.price(book(study, text))
