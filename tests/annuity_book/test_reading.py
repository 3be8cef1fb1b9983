"""A book of annuities from its file: columns, products, pieces, and what is refused."""

import numpy as np
import pandas as pd
import pytest

import vasim
from tests.annuity.studies import annuity, table
from tests.annuity_book.studies import PRODUCTS, close, liabilities, rows_of, synthetic, with_rows
from tests.helpers import change, gmmb
from vasim import StudyError
from vasim.inputs import files, tables
from vasim.study.annuity_book import reading
from vasim.study.annuity_book import synthetic as generator

ROW = {
    "policy": "a1",
    "product": "gmwb",
    "sex": "M",
    "age": 60,
    "duration": 2,
    "account.growth": 50,
    "account.mixed": 40,
}
ROW |= {"benefit_base": 110, "benefit_base.gmdb": 95, "balance": 80}


def study_without_rows(**changes):
    return change(synthetic(), {"book__synthetic": None, "book__file": __file__} | changes)


def test_another_systems_columns_and_dates_give_the_same_values(tmp_path):
    ours = with_rows(tmp_path, study_without_rows(), [ROW | {"withdrawal_rate": 0.07, "term": 9}])
    theirs = {"No": "a1", "Plan": "GMWB", "G": "male", "Born": "30/06/1963", "From": "30/06/2023", "To": "29/06/2032"}
    theirs |= {"F1": 50, "F2": 40, "WB": 110, "DB": 95, "Left": 80, "Rate": "7%", "balance": 1e6}
    columns = {
        "policy": "No",
        "product": "Plan",
        "sex": "G",
        "birth_date": "Born",
        "issue_date": "From",
        "maturity_date": "To",
    }
    columns |= {"account": {"growth": "F1", "mixed": "F2"}, "benefit_base": {"gmwb": "WB", "gmdb": "DB"}}
    columns |= {"balance": "Left", "withdrawal_rate": "Rate"}
    mapped = with_rows(tmp_path, ours, [theirs], "theirs.csv", columns=columns, valuation_date="2025-06-30")
    close(liabilities(mapped), liabilities(ours), 100, 1e-13)
    by_its_old_name = {"death_benefit" if key == "benefit_base.gmdb" else key: each for key, each in ROW.items()}
    close(*(liabilities(with_rows(tmp_path, ours, [row])) for row in (by_its_old_name, ROW)), 100, 0)


def test_a_product_takes_from_the_contract_what_it_does_not_state_even_after_a_change(tmp_path):
    shared = {"gmdb": {"type": "death", "fee": {"rate": 0.002, "timing": "arrears", "per_year": 4}}}
    products = {
        "dearer": {"riders": {"gmdb": {"fee": {"rate": 0.005}}, "gmmb": {"type": "maturity"}}},
        "for life": vasim.Annuity(
            premium=100, riders={"glwb": {"type": "lifetime_withdrawal", "withdrawal_rate": 0.05}}
        ),
    }
    study = with_rows(tmp_path, annuity(shared, term=5), {"product": list(products)}, products=products)
    cube = vasim.run(
        study.override({"contract.base_fee": {"rate": 0.01}, "simulation.paths": 2}), tmp_path / "cube.zarr"
    )
    dearer, for_life = vasim.study.stored.study_of(cube.attrs).products().values()
    assert (dearer.term, dearer.base_fee.rate, list(dearer.riders)) == (5, 0.01, ["gmdb", "gmmb"])
    assert (dearer.riders["gmdb"].fee.rate, dearer.riders["gmdb"].fee.per_year) == (0.005, 4)
    assert (for_life.term, list(for_life.riders)) == (None, ["gmdb", "glwb"])


def test_a_rows_own_fee_and_term_make_it_that_contract(tmp_path):
    riders = {"gmmb": {"type": "maturity", "fee": {"rate": 0.01}}}
    study = annuity(riders, term=5, contract__surrender_charge={"type": "cubic", "initial": 0.1})
    study = change(study, {"behaviours__hold": vasim.Lapse(rate=0.1), "simulation__paths": 64})
    book = with_rows(tmp_path, study, {"policy": ["a", "b"], "fee": [0.02, None], "term": [3, None]}, group_by="policy")
    own = change(study, {"contract__term": 3, "contract__riders__gmmb__fee__rate": 0.02})
    losses = vasim.run(book).group_loss
    for group, alone in {"a": own, "b": study}.items():
        close(losses.sel(group=group), vasim.run(alone).loss, 100, 1e-12)
    assert vasim.price(book).policy_fee.values.tolist() == [[0.02, 0.01]]


def test_a_behaviours_keys_apply_to_the_products_that_have_a_use_for_them():
    early, late = liabilities(synthetic(behaviours={str(age): vasim.Static(start_age=age) for age in (50, 90)}))
    assert np.flatnonzero(early != late).size > 0
    assert set(np.flatnonzero(early != late) % len(PRODUCTS)) == {list(PRODUCTS).index("gmwb")}
    with pytest.raises(StudyError, match=r"behaviours\.lapsing\.annuitisation: none of the book's products has"):
        vasim.price(synthetic(behaviours__lapsing__annuitisation=0.1))


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"product": "gmxb"}, "column product: there is no product 'gmxb'; did you mean"),
        ({"product": None}, r"column product: is required, since \[contract\] has no rider"),
        ({"sex": "X"}, r"column sex: 'X' is not in \[book.mortality\]"),
        ({"age": 125}, "column age: is 125 at issue"),
        ({"age": None}, "column age: is empty"),
        ({"age": 119, "sex": "F", "duration": 7}, "column duration: is 7, by when the mortality table has nobody"),
        ({"duration": 8}, "column duration: is 8, by when the policy has ended"),
        ({"duration": None}, "column duration: is empty"),
        ({"term": 0}, "column term: must be above 0"),
        ({"account.growth": -1}, "column account: in account.growth, must not be negative"),
        ({"account.growth": None, "account.mixed": None}, "column account: is empty"),
        ({"benefit_base": None}, "column benefit_base: is required for a policy in mid-life"),
        ({"benefit_base.gmdb": "#N/A"}, r"column benefit_base\.gmdb: '#N/A' is not a number"),
        ({"balance": None}, "column balance: is required for a policy in mid-life"),
        ({"withdrawal_rate": 5}, "column withdrawal_rate: is 5; rates are decimals"),
        ({"fee": 0.5}, "column fee: would be 50% a year"),
        ({"joint_sex": "F"}, "column joint_age: is empty, but there is a joint_sex"),
        ({"joint_age": 60}, "column joint_sex: '' is not in"),
        ({"policy": "a1"}, "column policy: 'a1' is also on line 2"),
    ],
)
def test_a_bad_row_is_refused_by_its_line_and_column(tmp_path, changes, fault):
    study = with_rows(tmp_path, study_without_rows(), [ROW, ROW | {"policy": "a2"} | changes])
    with pytest.raises(StudyError, match=rf"^book: \S+book.csv: line 3, {fault}[^\n]*$"):
        vasim.price(study)


@pytest.mark.parametrize(
    ("row", "changes", "fault"),
    [
        ({"account.cash": 1}, {}, "account.cash: the study has no such fund"),
        ({"benefit_base.gmbd": 1}, {}, "no product has such a rider; did you mean"),
        ({"withdrawl_rate": 0.05}, {}, "did you mean 'withdrawal_rate'"),
        ({}, {"book__products__gmwb__riders__gmdb__base": {"cap": 2}}, "column premium: is required in mid-life"),
        ({}, {"book__products__gmwb__riders__gmwb__fee": {"rate": "fair"}}, 'a "fair" rate is not supported in a book'),
        ({}, {"book__products__gmwb__riders__gmwb__rate": 1}, r"book\.products\.gmwb\.riders\.gmwb\.rate: unknown key"),
        (
            {},
            {"book__products__gmwb__withdrawals_per_year": 5},
            r"products\.gmwb\.withdrawals_per_year: gives dates that miss",
        ),
        ({}, {"book__products__old": gmmb().contract}, "is a gmmb, which is not supported in a book of annuities"),
        ({}, {"contract": gmmb().contract}, r"unless \[contract\] is an annuity"),
        ({}, {"behaviours__worst": vasim.Optimal()}, "behaviours.worst: a holder who looks ahead is not supported"),
        ({}, {"behaviours__own": vasim.Lapse(rule=lambda *_: 0.1)}, "behaviours.own: a lapse rule is not supported"),
        ({}, {"book__mortality": {}}, "this product depends on a life"),
        ({}, {"book__synthetic": {"policies": 5}}, "book.file: cannot go with synthetic"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(tmp_path, row, changes, fault):
    with pytest.raises(StudyError, match=fault):
        vasim.price(change(with_rows(tmp_path, study_without_rows(), [ROW | row]), changes))


def test_a_whole_account_needs_an_allocation_and_a_table_must_outlast_the_policy(tmp_path):
    row = {key: each for key, each in ROW.items() if not key.startswith("account")} | {"account": 90}
    study = with_rows(tmp_path, study_without_rows(), [row])
    with pytest.raises(StudyError, match=r"must be given for each fund, as account\.FUND"):
        vasim.price(study)
    by_fund = with_rows(tmp_path, study, [ROW], "funds.csv")
    allocated = {"contract__allocation": {"growth": 5 / 9, "mixed": 4 / 9}}
    close(liabilities(change(study, allocated)), liabilities(change(by_fund, allocated)), 100, 1e-12)
    with pytest.raises(StudyError, match=r"column age: mortality stops with 9\d\.\d% of policyholders still alive"):
        vasim.price(change(by_fund, {"book__mortality__male": table(tmp_path, [0.01] * 5)}))


@pytest.fixture
def _in_small_pieces(monkeypatch):
    monkeypatch.setattr(files, "_LARGEST_PARQUET_HELD", 0)
    monkeypatch.setattr(tables, "_PIECE_CELLS", 100)
    monkeypatch.setattr(reading, "_MOST_ROWS_KEPT", 10)
    monkeypatch.setattr(reading, "_LIVES_AT_ONCE", 5)


@pytest.mark.usefixtures("_in_small_pieces")
def test_a_large_parquet_book_is_read_in_pieces_to_the_same_figures(tmp_path):
    made_up = synthetic(book__group_by="product")
    rows, study = rows_of(tmp_path, made_up)
    assert study.book.file.content == b""
    assert vasim.price(study).drop_attrs().equals(vasim.price(made_up).drop_attrs())
    cube = vasim.run(study, tmp_path / "cube.zarr")
    assert cube.group_loss.equals(vasim.run(made_up).group_loss)
    assert vasim.study.stored.study_of(cube.attrs).book == study.book
    assert f"{rows.premium.sum():,.2f}" in str(vasim.check(study))

    def refused(table, fault):
        with pytest.raises(StudyError, match=fault):
            vasim.price(with_rows(tmp_path, study, table, "faulty.parquet"))

    refused(rows.assign(policy=[*range(39), 0]), "line 41, column policy: '0' is also on line 2")
    refused(rows.assign(sex=rows.sex.where(rows.index != 30, "X")), "line 32, column sex")
    total = rows.iloc[:1].assign(policy=99, **rows.filter(like="account").sum())
    refused(pd.concat([rows, total], ignore_index=True), "line 42: its account is the sum of all the other rows")
    rows[:5].to_parquet(study.book.file.path)
    with pytest.raises(StudyError, match="has changed since the study was loaded"):
        vasim.price(study)


def test_a_synthetic_book_depends_on_its_seed_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(generator, "_ROWS_TO_A_PIECE", 16)
    large, small, other = (
        rows_of(tmp_path, synthetic(count, book__synthetic__seed=seed))[0]
        for count, seed in ((50, 1), (21, 1), (21, 2))
    )
    pd.testing.assert_frame_equal(large[:21], small)
    assert not small.equals(other)
    assert not large.drop(columns="policy").duplicated().any()
    assert set(large["product"]) == set(PRODUCTS)
    as_text = vasim.synthetic_book(synthetic(), tmp_path / "book.csv", policies=21, seed=1)
    from_file = synthetic().override({"book.synthetic": None, "book.file": as_text})
    close(liabilities(from_file), liabilities(synthetic(21, book__synthetic__seed=1)), 1e5, 1e-13)
    with pytest.raises(vasim.CubeError, match="is there already"):
        vasim.synthetic_book(synthetic(), as_text)


@pytest.mark.parametrize("close", [None, True])
def test_a_table_that_stops_short_is_closed_with_a_warning_unless_that_is_accepted(close):
    found = vasim.check(synthetic(book__mortality__male={"soa": 2581, "close": close}))
    assert ("close = true" in str(found)) != bool(close)
