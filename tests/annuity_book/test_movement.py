"""The movement between two dates, against closed forms and against the prices at both ends."""

import numpy as np
import pytest

import vasim
from tests.annuity.studies import annuity
from tests.annuity_book.studies import HULL_WHITE, close, rows_of, synthetic, with_rows
from tests.helpers import change, gmmb
from tests.pricing.test_greeks import black_scholes
from vasim import StudyError

RETURNS = {"equity": -0.1, "bonds": 0.01}


def dated(folder, study, rows, date):
    return with_rows(folder, study, rows, f"{date}.csv", valuation_date=date)


def test_each_cause_is_the_change_in_the_closed_form(tmp_path):
    riders = {"gmmb": {"type": "maturity", "fee": {"rate": 0.0155}}}
    curve = {"terms": [1, 30], "forward": [0.01, 0.03]}
    study = annuity(riders, term=10, policyholder=None, market__rate=curve, pricing__paths=20_000)
    kept = np.exp(-0.0155 / 2)

    def row(policy, duration, account, count=1):
        return {"policy": policy, "duration": duration, "account": account, "benefit_base": 100, "count": count}

    before = [row("stays", 2, 100, 10), row("leaves", 2, 100), row("matures", 9.75, 500)]
    after = [row("new", 0, 100, 2), row("stays", 2.5, 80, 7)]
    later = change(study, {"market": {"model": "gbm", "rate": 0.02, "volatility": 0.25}})
    found = vasim.movement(
        dated(tmp_path, study, before, "2025-06-30"), dated(tmp_path, later, after, "2025-12-30"), {"index": -0.15}
    )

    def put(account, rate, volatility, years=7.5):
        return black_scholes(account, rate, volatility, years=years)["liability"]

    rolled_rate = (0.5 * 0.01 + 7 * 0.03) / 7.5
    expected = {
        "opening": 11 * put(100, (0.01 + 7 * 0.03) / 8, 0.2, 8) + put(500, 0.01, 0.2, 0.25),
        "time": 11 * put(100 * np.exp(0.005) * kept, rolled_rate, 0.2),
        "index index": 11 * put(85 * kept, rolled_rate, 0.2),
        "rates": 11 * put(85 * kept, 0.02, 0.2),
        "volatility index": 11 * put(85 * kept, 0.02, 0.25),
        "decrements": 7 * put(85 * kept, 0.02, 0.25),
        "new_business": 7 * put(85 * kept, 0.02, 0.25) + 2 * put(100, 0.02, 0.25, 10),
        "other": 7 * put(80, 0.02, 0.25) + 2 * put(100, 0.02, 0.25, 10),
    }
    levels = list(expected.values())
    assert list(found.step) == [*expected, "closing"]
    assert (abs(found.amount[0] - [levels[0], *np.diff(levels), levels[-1]]) < 4 * found.se[0]).all()
    assert found.se.max() < 0.5


def test_nothing_is_left_when_the_closing_book_is_the_opening_one_rolled_on(tmp_path):
    """Over the half year a fee, a step-up and the first withdrawal fall due."""
    riders = {"glwb": {"type": "lifetime_withdrawal", "withdrawal_rate": 0.05, "base": {"step_up_every": 1}}}
    riders["glwb"]["fee"] = {"rate": 0.01, "basis": "base", "timing": "arrears", "per_year": 1}
    study = annuity(riders, pricing__paths=1000)
    before = {"policy": "a", "duration": 0.75, "account": 100, "benefit_base": 100, "withdrawal_rate": 0}
    stepped_up = 100 * 1.1 - 1
    after = before | {
        "duration": 1.25,
        "account": 0.95 * stepped_up * 1.1,
        "benefit_base": stepped_up,
        "withdrawal_rate": 0.05,
    }
    found = vasim.movement(
        dated(tmp_path, study, [before], "2025-01-01"), dated(tmp_path, study, [after], "2025-07-01"), {"index": 0.21}
    )
    close(found.amount.sel(step=["rates", "volatility index", "decrements", "new_business", "other"]), 0, 100, 1e-12)
    assert abs(found.amount.sel(step="index index")) > 0.1


def test_it_begins_and_ends_at_the_prices_and_a_days_move_is_the_deltas(tmp_path):
    rows, study = rows_of(tmp_path, synthetic(12, market__short_rate=HULL_WHITE, behaviours__hold={"type": "static"}))
    opening = dated(tmp_path, study, rows[:10], "2025-03-03")
    changed = change(study, {"market__indices__bonds__volatility": 0.07, "market__correlation": [[1, 0], [0, 1]]})
    closing = dated(tmp_path, changed, rows[1:], "2025-03-04")
    found = vasim.movement(opening, closing, RETURNS)
    for step, own in {"opening": opening, "closing": closing}.items():
        prices = vasim.price(own)
        np.testing.assert_allclose(found.amount.sel(step=step), prices.value - prices.account, rtol=1e-9)
        np.testing.assert_allclose(found.se.sel(step=step), prices.value_se, rtol=0.1)
    np.testing.assert_allclose(found.amount[:, :-1].sum("step"), found.amount[:, -1])
    assert not found.amount.sel(step="volatility equity").any()
    assert found.amount.sel(step=["volatility bonds", "other_market", "decrements", "new_business"]).all()
    grid = vasim.market_stress(change(opening, {"stress__market": {"equity": -0.1, "indices": "equity"}}))
    at_once = grid.change.sel(market="none", equity=-0.1).item()
    assert found.amount.sel(behaviour="lapsing", step="index equity") == pytest.approx(at_once, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "returns", "fault"),
    [
        ({}, {"equity": 0.1}, "give each index's between the dates, as in --return bonds="),
        ({}, RETURNS | {"equities": 0.1}, "did you mean 'equity'"),
        ({}, RETURNS | {"bonds": -4}, "must be a decimal above -1"),
        ({"book__valuation_date": "2024-12-31"}, RETURNS, "must be after the opening one"),
        ({"book__valuation_date": None}, RETURNS, "the closing study: book.valuation_date: is required"),
        ({"pricing__paths": 600}, RETURNS, "pricing.paths must be the same"),
        ({"pricing__market": gmmb().market}, RETURNS, "the same model and the same indices"),
        ({"book": None, "contract__allocation": {"growth": 1}}, RETURNS, r"only for a \[book\] of annuities"),
    ],
)
def test_what_cannot_be_compared_is_refused(changes, returns, fault):
    opening, closing = (synthetic(4, book__valuation_date=date) for date in ("2025-01-01", "2025-02-01"))
    with pytest.raises(StudyError, match=fault):
        vasim.movement(opening, change(closing, changes), returns)


def test_policies_need_names_to_be_matched(tmp_path):
    rows, study = rows_of(tmp_path, synthetic(4))
    opening = dated(tmp_path, study, rows, "2025-01-01")
    for table, fault in [
        (rows.drop(columns="policy"), "every row needs a name"),
        (rows.assign(policy=list("abcd")), "no policy has the same name"),
    ]:
        with pytest.raises(StudyError, match=fault):
            vasim.movement(opening, dated(tmp_path, study, table, "2025-02-01"), RETURNS)
