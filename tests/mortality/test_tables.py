import numpy as np
import pytest
from scipy.integrate import quad

import vasim
from tests.helpers import glwb, gmmb, shared, value
from vasim.core.notices import each_once
from vasim.inputs.soa import soa_file
from vasim.mortality.model import survival

AGES = np.arange(60, 111)
RATES = np.minimum(0.005 * 1.12 ** (AGES - 60), 1).round(6)


def table(tmp_path, rates=RATES, ages=AGES, header="age,q", line="{},{}", encoding="utf-8", **keys):
    text = "\n".join([header, *(line.format(age, rate) for age, rate in zip(ages, rates, strict=True))])
    (tmp_path / "table.csv").write_text(text, encoding=encoding)
    return {"file": str(tmp_path / "table.csv"), **keys}


def rates(mortality, age=65):
    return glwb(policyholder={"age": age, "mortality": mortality}).policyholder.mortality.rates(age)


def test_makeham_integrates_the_force_of_mortality():
    force = quad(lambda age: 0.001 + 2e-5 * np.exp(0.1 * age), 70, 71)[0]
    assert rates({"gompertz": {"a": 0.001, "b": 2e-5, "growth": 0.1}})[5] == pytest.approx(1 - np.exp(-force))


def test_a_blend_gives_the_annuity_factors_of_mackay_chapter_6():
    alive = np.cumprod([1, *(1 - rates({"blend": [{"soa": 987, "weight": 0.75}, {"soa": 991, "weight": 0.25}]}))])
    factors = [alive @ (1 + rate) ** -np.arange(alive.size) for rate in (0.03, 0.024, 0.012)]
    assert factors == pytest.approx([13.9301, 14.7006, 16.4780], abs=5e-5)


@pytest.mark.filterwarnings("ignore:The inplace keyword")  # pymort's own parser, used here as a second opinion
def test_a_select_table_runs_into_its_ultimate_rates():
    import pymort

    select, ultimate = (
        part.Values["vals"] for part in pymort.MortXML(soa_file(428).content.decode("utf-8-sig")).Tables
    )
    np.testing.assert_array_equal(rates({"soa": 428}), [*select.loc[65], *ultimate.loc[80:]])


@pytest.mark.parametrize("name", ["t428.csv", "t428.xml", "t17.csv", "t987.xml"])
def test_the_societys_own_files_equal_its_tables(name):
    np.testing.assert_array_equal(rates({"file": shared(f"data/soa/{name}")}), rates({"soa": int(name[1:-4])}))


def test_a_multiplier_and_improvement_leave_the_last_rate_at_one():
    base, scale = rates({"soa": 987}), 0.015  # Scale G2 for men from 60 to 80.
    improved = rates({"soa": 987, "multiplier": 0.9, "improvement": {"soa": 2583, "years": 10}})
    np.testing.assert_allclose(improved[:15], 0.9 * base[:15] * (1 - scale) ** np.arange(10, 25))
    assert improved[-1] == 1
    assert rates({"soa": 987, "improvement": {"rate": 0.01}})[2] == pytest.approx(base[2] * 0.99**2)


@pytest.mark.parametrize(
    "form",
    [
        {
            "header": "Our basis, 2024\n\n AGE ;Qx\n",
            "line": "{};{}",
            "rates": [str(rate).replace(".", ",") for rate in RATES],
        },
        {"header": "age\tq", "line": "{}\t{}", "encoding": "utf-16"},
        {"rates": [f"{100 * rate:.4f}%" for rate in RATES], "encoding": "utf-8-sig"},
        {"rates": (1000 * RATES).round(3), "per": 1000},
        {"rates": RATES[::-1], "ages": AGES[::-1]},
        {"header": "Age,Female,Male", "line": "{},0.5,{}", "column": "male"},
    ],
)
def test_a_table_as_people_save_it(tmp_path, form):
    up_to_the_first_1 = RATES[5 : RATES.argmax() + 1]
    np.testing.assert_allclose(rates(table(tmp_path, **form)), up_to_the_first_1, rtol=1e-12)


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ({"rates": 1000 * RATES}, "set per = 1000"),
        ({"per": 1000}, "really per 1000"),
        ({"per": 100, "ages": AGES[:20], "rates": RATES[:20]}, "really per 100"),
        ({"per": 100, "rates": 100 * RATES, "line": "{},{}%"}, "percent signs.*leave per out"),
        ({"rates": 1 - RATES}, "chances of surviving"),
        ({"rates": np.linspace(0.015, 0, AGES.size)}, "like an improvement scale"),
        ({"ages": AGES + 10}, "policyholder.age: .*no age 65; its ages run from 70 to 120"),
        ({"ages": AGES + (AGES > 80)}, "no rate for age 81"),
        ({"ages": AGES.clip(0, 100)}, "line 43: age 100 .* twice"),
        ({"rates": [*RATES[:-1], "x"]}, "line 52, column q: 'x' is not a number"),
        ({"header": "age,male,female", "line": "{},{},0.1"}, "choose from 'male', 'female'"),
        ({"header": "years,q"}, "no header row"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, form, message):
    with pytest.raises(vasim.StudyError, match=message):
        rates(table(tmp_path, **form))


@pytest.mark.parametrize(
    ("mortality", "message"),
    [
        ({"soa": 2583}, "'Projection Scale', not mortality; give it as improvement"),
        ({"soa": 987, "improvement": {"soa": 991}}, "not an improvement scale"),
        ({"soa": 10**6}, "no SOA table"),
        ({"file": "absent.csv"}, "cannot be read"),
        ({"soa": 987, "gompertz": {"b": 1e-5, "growth": 0.1}}, "exactly one of"),
        ({"blend": [{"soa": 987, "weight": 0.5}]}, "add up to 1"),
    ],
)
def test_bad_mortality_is_refused(mortality, message):
    with pytest.raises(vasim.StudyError, match=message):
        rates(mortality)


def test_a_table_that_does_not_end_at_one_is_closed_only_if_next_to_nobody_outlives_it(tmp_path, caplog):
    lives = survival(vasim.Policyholder(age=65, mortality={"soa": 2581}), np.inf)
    assert lives.lifetime == 56
    assert "outlive age 120" in caplog.text
    caplog.clear()
    assert survival(vasim.Policyholder(age=65, mortality={"soa": 2581, "close": True}), np.inf) == lives
    assert not caplog.text
    short = {"age": 65, "mortality": table(tmp_path, RATES[:25], AGES[:25])}
    assert value(gmmb(policyholder=short)) < value(gmmb())
    with pytest.raises(vasim.StudyError, match=r"stops at age 84 with \d+.\d% of policyholders still alive"):
        value(glwb(policyholder=short))


def test_a_file_is_found_beside_the_study_and_travels_with_it(tmp_path):
    table(tmp_path)
    text = vasim.example("glwb_regimes").read_text().replace("soa = 2585", 'file = "table.csv"')
    (tmp_path / "study.toml").write_text(text)
    study = vasim.load_study(tmp_path / "study.toml")
    (tmp_path / "table.csv").unlink()
    assert study.override({"policyholder.mortality.multiplier": 0.5}).policyholder.mortality.rates(60)[0] == 0.0025


def test_a_book_of_many_ages_is_warned_once_of_a_table_that_stops_short(tmp_path, caplog):
    table = tmp_path / "short.csv"
    table.write_text("age,q\n" + "".join(f"{age},{min(0.001 * 1.1 ** (age - 50), 0.6)}\n" for age in range(50, 121)))
    with each_once():
        for age in (60, 65, 70):
            vasim.check(gmmb(contract__term=70, policyholder={"age": age, "mortality": {"file": table}}))
    assert caplog.text.count("stops short") == 1
