import csv

import numpy as np
import openpyxl
import pytest
from matplotlib.figure import Figure

import vasim
from tests.helpers import BEHAVIOURS, HEDGES, glwb, gmmb, gmwb, only

NAMES = ['=HYPERLINK("x")', "<script>alert(1)</script> $\\nonsense$ _é"]
STUDY = gmmb(name=NAMES[1], behaviours=dict(zip(NAMES, BEHAVIOURS.values(), strict=False)), record={})
STUDY = STUDY.override({"hedges": {**HEDGES, "delta": vasim.Delta(assumes=NAMES[0])}})


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    return vasim.run(STUDY, tmp_path_factory.mktemp("cube"))


def draw(plot, *arguments, **options):
    ax = Figure().subplots()
    assert plot(*arguments, ax=ax, **options) is ax
    ax.figure.draw_without_rendering()
    return ax


def test_loss_plots_show_the_data_with_units(cube):
    one = cube.isel(behaviour=1)
    density = draw(vasim.plot.densities, one)
    heights, edges, _ = density.patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(0.996, abs=1e-3)
    assert density.get_xlabel() == "loss (present value, per 100 of premium)"
    assert draw(vasim.plot.tails, one).lines[1].get_xdata()[0] == pytest.approx(np.median(one.loss[1].values))
    np.testing.assert_allclose(draw(vasim.plot.heat_map, cube).images[0].get_array(), vasim.summary(cube).cte_95)
    np.testing.assert_allclose(draw(vasim.plot.attribution, one).lines[0].get_xdata(), vasim.summary(one).cte_95)
    np.testing.assert_allclose(
        draw(vasim.plot.fan, one, "account").lines[0].get_ydata(), np.median(one.account.values, axis=1)
    )
    steps = one.vasim.replay(hedge="delta")
    assert f"loses {steps.running_loss.values[-1]:.2f}" in draw(vasim.plot.path, steps).get_title("left")


def test_price_plots_show_the_data():
    stress = vasim.stress(gmmb(behaviours__hold=vasim.Lapse(rate=0.05)))
    widths = [bar.get_width() for bar in draw(vasim.plot.tornado, stress).patches]
    assert sorted(widths) == pytest.approx(sorted(stress.cte_change.values.ravel()))
    prices = vasim.price(gmmb(sweep={"market.volatility": [0.2, 0.1]}), fair_fee=True)
    np.testing.assert_array_equal(
        draw(vasim.plot.fair_fee, prices).lines[0].get_ydata(), prices.fair_fee.values[::-1, 0]
    )
    design = vasim.design(gmmb())
    np.testing.assert_array_equal(draw(vasim.plot.surrender_region, design).lines[0].get_ydata(), design.surrender_from)
    for study, selection in ((gmwb, {"time": 8}), (glwb, {"time": 4, "regime": 2})):
        policy = vasim.policy(study(behaviours=only("optimal")), "optimal").sel(selection)
        legend = {text.get_text() for text in draw(vasim.plot.withdrawal_regions, policy).get_legend().texts}
        assert {
            "the contract amount",
            "more than the contract amount" if study is gmwb else "everything, by surrender",
        } <= legend


def test_a_dimension_that_a_plot_cannot_show_is_named(cube):
    with pytest.raises(vasim.CubeError, match="select one behaviour"):
        vasim.plot.densities(cube, ax=Figure().subplots())


def test_a_studys_own_page_keeps_names_as_text():
    assert "<script>" not in STUDY._repr_html_()


def test_a_path_on_which_all_have_died_is_not_called_surrendered():
    dying = {"age": 60, "mortality": {"gompertz": {"a": 0.5, "b": 0.5, "growth": 0.5}}}
    replay = vasim.run(gmmb(policyholder=dying, hedges=HEDGES, simulation__paths=4)).vasim.replay(
        0, behaviour="hold", hedge="delta"
    )
    assert replay.in_force[-1] == 0
    assert "no longer in force" in [each.get_text() for each in draw(vasim.plot.path, replay).get_legend().get_texts()]


def test_the_reverse_stress_plot_has_labels_and_marks_the_crossing():
    found = vasim.reverse_stress(vasim.example("lapse_stress"), "value", 100.2)
    ax = draw(vasim.plot.reverse_stress, found)
    assert "multiplier on the lapse rates" in ax.get_xlabel()
    assert "per 100 of premium" in ax.get_ylabel()
    curve, _, crossing = ax.lines
    assert np.interp(crossing.get_xdata()[0], *curve.get_data()) == pytest.approx(100.2)


def test_exports_keep_numbers_as_numbers_and_names_as_text(cube, tmp_path):
    table = vasim.summary(cube)
    with vasim.export(table, tmp_path / "table.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["behaviour"] for row in rows[::2]] == [f"'{NAMES[0]}", NAMES[1]]
    assert [float(row["mean"]) for row in rows] == table["mean"].values.ravel().tolist()
    sheet = openpyxl.load_workbook(vasim.export(table, tmp_path / "table.xlsx")).active
    assert (sheet["A2"].value, sheet["A2"].data_type) == (NAMES[0], "s")
    assert sheet["D2"].value == pytest.approx(table["mean"].values[0, 0])
