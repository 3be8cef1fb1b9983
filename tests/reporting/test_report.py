"""A report's sentences are held to figures worked out here from the cube's own paths."""

from html.parser import HTMLParser

import numpy as np
import pytest

import vasim
from tests.annuity.studies import annuity
from tests.helpers import BEHAVIOURS, HEDGES, gmmb

NAMES = ['=HYPERLINK("x")', "<script>alert(1)</script> $\\nonsense$ _é"]
MONTHLY = {"simulation": {"paths": 2000, "steps_per_year": 12}}


class Page(HTMLParser):
    def __init__(self, cube, folder, **options):
        super().__init__()
        self.tags, self.texts, self.sources = [], {}, []
        self.feed(vasim.report(cube, folder / "report.html", **options).read_text("utf-8"))
        self.findings = dict(zip(self.texts["dt"], self.texts["dd"], strict=True))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        if data.strip():
            self.texts.setdefault(self.tags[-1], []).append(data)


@pytest.fixture
def without_pictures(monkeypatch):
    monkeypatch.setattr("vasim.reporting.chapters.Plot.picture", lambda plot: "")


def cte_95(losses):
    return np.sort(losses.values)[-losses.size // 20 :].mean()


def test_it_stands_alone_keeps_names_as_text_and_says_the_basis_of_every_figure(tmp_path):
    behaviours = dict(zip(NAMES, BEHAVIOURS.values(), strict=False))
    hedges = {**HEDGES, "delta": vasim.Delta(assumes=NAMES[0])}
    cube = vasim.run(gmmb(name=NAMES[1], behaviours=behaviours, hedges=hedges, record={}))
    page = Page(cube, tmp_path)
    assert "script" not in page.tags
    assert set(NAMES) < set(page.texts["td"])
    assert f"{vasim.summary(cube).cte_95.values[1, 1]:.2f}" in page.texts["td"]
    assert len(page.sources) == 6
    assert all(source.startswith("data:image/png") for source in page.sources)
    assert page.texts["h2"][:4] == ["Findings", "Losses", "Cash flows", "Greeks"]
    assert page.texts["h2"][-1] == "Settings"
    assert len(page.texts["span"]) == page.tags.count("figure")
    for basis in page.texts["span"]:
        assert basis.startswith(("Real-world", "Risk-neutral"))
        assert basis.endswith("per 100 of premium")
    (tmp_path / "mine.html").write_text("notes")
    with pytest.raises(vasim.CubeError, match="not a vasim report"):
        vasim.report(cube, tmp_path / "mine.html")


@pytest.mark.usefixtures("without_pictures")
def test_findings_are_those_of_the_paths(tmp_path):
    behaviours = {
        "hold": vasim.Static(),
        "a little": vasim.Lapse(rate=0.01),
        "when high": vasim.Moneyness(threshold=1.2),
    }
    hedges = {"none": vasim.Unhedged(), "delta": vasim.Delta(assumes="hold", cost=0.01)}
    study = gmmb(behaviours=behaviours, hedges=hedges, **MONTHLY)
    cube = vasim.run(study)
    found = Page(cube, tmp_path).findings

    price = vasim.price(study).sel(behaviour="hold")
    assert (
        f"claims are worth {price.claims:.2f} and the fees and surrender charges {price.fees:.2f}"
        in found["The liability"]
    )
    assert f"is {price.value - 100:.2f}, so the fees more than fund" in found["The liability"]
    bare, hedged = cube.loss.sel(behaviour="hold")
    assert (
        f"Without a hedge, the mean loss is {bare.mean():.2f} (s.e. {bare.std(ddof=1) / 2000**0.5:.3f})"
        in found["The loss"]
    )
    assert f"lose {cte_95(hedged):.2f}" in found["The loss"]
    assert found["The hedges"] == (
        f"“delta” removes {1 - hedged.var() / bare.var():.1%} of the variance and lowers CTE 95 by "
        f"{cte_95(bare) - cte_95(hedged):.2f}. On average it costs {(hedged - bare).mean():.2f} "
        f"(s.e. {(hedged - bare).std(ddof=1) / 2000**0.5:.3f}), "
        f"with {cube.trading_costs[0, 1].mean():.2f} of trading costs."
    )
    rise = cte_95(cube.loss[2, 1]) - cte_95(hedged)
    assert f"“when high” hurts most. It raises CTE 95 by {rise:.2f}" in found["The assumptions"]


@pytest.mark.usefixtures("without_pictures")
def test_no_difference_is_claimed_where_there_is_none(tmp_path):
    twins = {"hold": vasim.Static(), "twin": vasim.Static()}
    found = Page(
        vasim.run(gmmb(behaviours=twins, contract__fee={"rate": "fair", "fair_under": "hold"})), tmp_path
    ).findings
    assert found["The assumptions"].startswith("No other behaviour")
    assert "is 0.00, so the fees just fund" in found["The liability"]
    few = Page(vasim.run(gmmb(simulation__paths=12)), tmp_path, valuation=False)
    assert "too few" in few.findings["How sure this is"]
    assert "inf" not in " ".join(few.findings.values())
    assert "Greeks" not in few.texts["h2"]


@pytest.mark.usefixtures("without_pictures")
def test_each_point_of_a_sweep_has_its_own_valuation_and_the_mortality_table_is_named(tmp_path):
    study = gmmb(policyholder={"age": 60, "mortality": {"soa": 2582}}, sweep={"contract.term": [5, 10]})
    page = Page(vasim.run(study), tmp_path)
    liabilities = [text for text in page.texts["dd"] if "The liability is" in text]
    for text, value in zip(liabilities, vasim.price(study).value.sel(behaviour="hold"), strict=True):
        assert f"The liability is {value - 100:.2f}" in text
    assert any("2012 IAM" in text for text in page.texts["td"])


@pytest.mark.usefixtures("without_pictures")
def test_every_riders_fee_is_said_and_what_the_loss_leaves_out(tmp_path):
    riders = {
        "mb": {"type": "maturity", "fee": {"rate": 0.02}},
        "db": {"type": "death", "fee": {"rate": 0.0025, "basis": "base"}},
    }
    cube = vasim.run(annuity(riders, term=2, contract__base_fee={"rate": 0.01}, simulation__paths=100))
    assert Page(cube, tmp_path, valuation=False).findings["The liability"] == (
        "The liability was not valued for this report. "
        "The insurer charges 2.0000% of the account a year for “mb” and 0.2500% of the benefit base a year for “db”. "
        "The base fees, for mortality and expenses, are no part of the liability or the loss."
    )


@pytest.mark.usefixtures("without_pictures")
def test_what_a_hedge_costs_beyond_trading_is_explained_only_where_there_is_a_premium(tmp_path):
    for drift, is_explained in ((0.1, True), (None, False)):
        cube = vasim.run(gmmb(hedges=HEDGES, market__drift=drift, **MONTHLY))
        assert ("the premium for" in Page(cube, tmp_path, valuation=False).findings["The hedges"]) == is_explained


@pytest.mark.usefixtures("without_pictures")
def test_a_study_that_cannot_be_rebuilt_still_has_its_report(tmp_path):
    cube = vasim.run(gmmb())
    cube.attrs["study"] = cube.attrs["study"].replace('"gmmb"', '"my_own"')
    page = Page(cube, tmp_path)
    assert any("cannot be rebuilt" in text for text in page.texts["p"])
    assert "The loss" in page.findings


@pytest.mark.slow
@pytest.mark.usefixtures("without_pictures")
def test_a_horizon_and_a_lower_bound_are_said_on_the_page(tmp_path):
    short = {"simulation": {"paths": 100, "steps_per_year": 12, "horizon": 2}, "pricing.paths": 200}
    study = vasim.load_study(vasim.example("retail_glwb"), short | {"behaviours": {"worst": vasim.Optimal()}})
    page = Page(vasim.run(study), tmp_path)
    assert "stops after 2 years" in page.findings["The liability"]
    assert any(text.startswith("Warning") and "lower bound" in text for text in page.texts["p"])


@pytest.mark.slow
def test_a_worst_case_from_a_regression_is_called_a_bound_though_it_is_not_the_base(tmp_path):
    behaviours = {"hold": {"type": "static"}, "worst": {"type": "optimal", "decisions_per_year": 1}}
    pricing = {"engine": "monte_carlo", "paths": 1000}
    study = annuity({"mb": {"type": "maturity", "fee": {"rate": 0.02}}}, term=3, behaviours=behaviours, pricing=pricing)
    page = vasim.report(vasim.run(study), tmp_path / "page.html", valuation=False).read_text("utf-8")
    assert "behaviours.worst: the holder" in page
    assert "behaviours.hold: the holder" not in page
