"""One table of mortality in the layout of each of its publishers, and the awkward ones of the SOA."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import vasim
from vasim.inputs.soa import soa_file

AGES = np.arange(111)
MALE = np.minimum(0.0003 + 3e-5 * 1.1**AGES, 1).round(6)
FEMALE = (0.6 * MALE).round(6)
ALIVE = 1e5 * np.cumprod([1, *(1 - MALE)])[:-1]


def rates(tmp_path, text, age=60, **keys):
    (tmp_path / "table.txt").write_text(text)
    return vasim.Mortality(file=tmp_path / "table.txt", **keys).rates(age)


def lines(template, *columns):
    return "".join(template.format(*row) + "\n" for row in zip(*columns, strict=True))


OPEN_AGES = [*AGES[:-1], "110+"]
HMD = (
    "Nowhere, Life tables (period 1x1), Males\tLast modified: 02 Feb 2024;  Methods Protocol: v6 (2017)\n\n"
    "  Year          Age         mx       qx    ax      lx      dx      Lx       Tx     ex\n"
    + lines("  2018 {:>12}   .   .   0.50  .  .  .  .  .", OPEN_AGES)
    + lines("  2019 {:>12}   0.00100  {:.6f}  0.50  100000  1  2  3  80.25", OPEN_AGES, FEMALE)
    + lines("  2020 {:>12}   0.00100  {:.6f}  0.50  100000  1  2  3  80.25", OPEN_AGES, MALE)
)
HMD_RATES = (
    "Nowhere, Death rates (period 1x1), \tLast modified: 02 Feb 2024\n\n  Year   Age   Female   Male   Total\n"
    + lines("  2020 {:>6}  0.1  {!s}  0.1", OPEN_AGES, MALE / (1 - MALE / 2))
)
SSA = (
    "Life table functions\nMales\nAt 2.3 percent interest\n,,,,,,,o,(12)\nYear,x,q(x),l(x),d(x),L(x),T(x),e(x),12a(x)\n"
    + "".join(lines(f"{year},{{}},{{}},100000,1,2,3,4,5", AGES, each) for year, each in ((2019, FEMALE), (2020, MALE)))
)
SSA_WIDE = "Probabilities of death\n" + pd.DataFrame([FEMALE, MALE], pd.Index([2019, 2020], name="Year")).to_csv()
SSA_PAGE = (
    "Period Life Table\nExact age\tMale\t\t\tFemale\n"
    + "\tDeath probability a\tNumber of lives b\tLife expectancy" * 2
    + "\n"
    + lines("{}\t{}\t100,000\t70.1\t{}\t100,000\t75.2", AGES, MALE, FEMALE)
    + "a Probability of dying within one year.\n"
)
ONS = (
    "National Life Tables, period expectation of life, based on data for the years 2020-2022\nBack to contents\n"
    "Males,,,,,,,Females\nage,mx,qx,lx,dx,ex,,age,mx,qx,lx,dx,ex\n"
    + lines("{0},0.1,{1},1,2,3,,{0},0.1,{2},1,2,3", AGES, MALE, FEMALE)
)
LAYOUTS = {
    "HMD": (HMD, {"year": 2020}),
    "HMD's central rates": (HMD_RATES, {"column": "Male"}),
    "SSA": (SSA, {"year": 2020}),
    "SSA by year and age": (SSA_WIDE, {"year": 2020}),
    "SSA's page": (SSA_PAGE, {"column": "male"}),
    "ONS": (ONS, {"column": "Male qx"}),
    "ONS of old": (ONS.replace("Males,,", "Age,Males,").replace("\nage,", "\nx,"), {"column": "Males"}),
    "a row for each sex": (
        "Age,Sex,qx\n" + lines("{},F,{}", AGES, FEMALE) + lines("{},M,{}", AGES, MALE),
        {"table": "M"},
    ),
    "survivors": ("x,lx\n" + lines("{},{}", AGES, ALIVE), {}),
    "years of age": ("Age (years),qx,lx\n" + lines("{}\u2013{},{},1", AGES, AGES + 1, MALE), {}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_rates(tmp_path, layout):
    text, keys = LAYOUTS[layout]
    np.testing.assert_allclose(rates(tmp_path, text, **keys)[:48], MALE[60:108], rtol=1e-9)


def test_the_other_sex_and_year(tmp_path):
    for text, keys in ((ONS, {"column": "Female"}), (SSA_PAGE, {"column": "female"}), (HMD, {"year": 2019})):
        np.testing.assert_array_equal(rates(tmp_path, text, **keys), FEMALE[60:])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HMD, "each of 2018 to 2020; choose one with year"),
        (ONS, "choose from 'males qx', 'females qx'"),
        ("Year Age qx\n2020 0 0.01\n2020 1-4 0.02\n2020 5-9 0.02\n", "line 3: 1-4 is a group of ages"),
        (LAYOUTS["a row for each sex"][0], "2 tables; name one with table = ...: 'F', 'M'"),
    ],
    ids=range(4),
)
def test_a_choice_is_not_made_for_the_user(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        rates(tmp_path, text)


def test_the_cmis_select_rates_run_down_a_diagonal(tmp_path):
    text = "AMC00 two years select: values of q[x-t]+t\nAge x,Duration 0,Duration 1,Durations 2+\n"
    text += lines("{},{},{},{}", AGES, [*0.5 * MALE[:91], *[""] * 20], [*0.8 * MALE[:92], *[""] * 19], MALE)
    np.testing.assert_allclose(rates(tmp_path, text), [0.5 * MALE[60], 0.8 * MALE[61], *MALE[62:]])
    np.testing.assert_allclose(rates(tmp_path, text, column="Durations 2+"), MALE[60:])


def published(number):
    """By pymort's own parser, as a second opinion."""
    import pymort

    return [part.Values["vals"] for part in pymort.MortXML(soa_file(number).content.decode("utf-8-sig")).Tables]


@pytest.mark.filterwarnings("ignore:The inplace keyword")
class TestTheSociety:
    @pytest.mark.parametrize(("number", "by_attained_age"), [(3601, 363), (3602, 361), (3603, 362), (3604, 360)])
    def test_ultimate_rates_listed_by_age_at_issue(self, number, by_attained_age):
        """These extend the 1975-80 tables, which the Society also publishes in the usual way."""
        select, ultimate = published(number)
        found = vasim.Mortality(soa=number).rates(60)
        np.testing.assert_array_equal(found, [*select.loc[60], *ultimate.loc[60:]])
        np.testing.assert_allclose(found[:30], vasim.Mortality(soa=by_attained_age).rates(60)[:30], rtol=1e-6)

    @pytest.mark.parametrize(
        ("number", "period"), [(368, 25), (1041, 25), (2012, 25), (2013, 25), (2319, 2), (2360, 2)]
    )
    def test_select_tables_with_padding_or_odd_axes(self, number, period):
        select, ultimate = published(number)
        expected = np.trim_zeros(np.array([*select.loc[60], *ultimate.loc[60 + period :]]))
        np.testing.assert_array_equal(vasim.Mortality(soa=number).rates(60), expected)

    def test_select_rates_listed_by_attained_age(self):
        select, ultimate = published(2362)
        expected = [*(select.loc[60 + year, 1 + year] for year in range(5)), *ultimate.loc[65:]]
        np.testing.assert_array_equal(vasim.Mortality(soa=2362).rates(60), expected)

    def test_one_of_three_tables(self):
        with pytest.raises(ValueError, match=r"holds 3 tables.*Employee.*Healthy Annuitant.*Disabled Retiree"):
            vasim.Mortality(soa=3123)
        for table in ("healthy annuitant", 2):
            np.testing.assert_array_equal(vasim.Mortality(soa=3123, table=table).rates(60), published(3123)[1].loc[60:])

    def test_a_scale_by_age_and_year(self, tmp_path):
        (base,), (scale,) = published(987), published(3610)
        expected = [
            base[age] * np.prod([1 - scale[age, min(year, 2036)] for year in range(2001, 2025 + age - 60)])
            for age in range(60, 100)
        ]
        grid = scale.unstack().rename(index={20: "\u2264 20"}, columns={2036: "2036+"}).rename_axis(None)
        grid.to_excel(file := tmp_path / "mp.xlsx", sheet_name="Male", startrow=1)
        for source in ({"soa": 3610}, {"file": file}):
            mortality = vasim.Mortality(soa=987, improvement=source | {"base_year": 2000, "years": 24})
            np.testing.assert_allclose(mortality.rates(60)[:40], expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"soa": 950}, "rates of remarriage"),
        ({"soa": 3139}, "factors by which to multiply"),
        ({"soa": 2965}, "abridged"),
        ({"soa": 1577}, "survivors by year of birth"),
        ({"soa": 1501}, "each of 1900 to 2007; choose one with year"),
        ({"soa": 987, "improvement": {"soa": 1441}}, "negative changes"),
        ({"soa": 987, "improvement": {"soa": 2963}}, "exponential formula"),
        ({"soa": 987, "improvement": {"soa": 3610}}, "base_year"),
        ({"soa": 987, "improvement": {"soa": 3610, "base_year": 1900}}, "no rates for 1901"),
    ],
)
def test_a_table_is_refused_as_what_it_is(keys, message):
    with pytest.raises(ValueError, match=message):
        vasim.Mortality(**keys)


def test_between_birthdays_deaths_are_uniform_within_a_year_of_age(tmp_path):
    alive = np.interp(60.3 + np.arange(52), np.arange(112), [*ALIVE, 0])
    found = rates(tmp_path, "age,q\n" + lines("{},{}", AGES, MALE), age=60.3)
    np.testing.assert_allclose(np.cumprod([1, *(1 - found)]), alive[: found.size + 1] / alive[0], atol=1e-15)
    assert found[-1] == 1


def test_between_birthdays_under_a_law():
    force = quad(lambda age: 2e-5 * np.exp(0.1 * age), 62.5, 63.5)[0]
    assert vasim.Mortality(gompertz={"b": 2e-5, "growth": 0.1}).rates(60.5)[2] == pytest.approx(1 - np.exp(-force))
