"""The command, the cube, the plots and the report of a reserve."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from typer.testing import CliRunner

import vasim
from tests.helpers import gmmb
from tests.reserving.test_reserves import hedged
from vasim.cli.app import app

FIELDS = {"cte_70_best_efforts", "cte_70_adjusted", "stochastic_reserve", "cte_98", "cash_surrender_value"}
BOOK = [vasim.example("book"), "--set", "book.synthetic.policies=60", "--set", "simulation.horizon=12"]


def printed(*arguments):
    result = CliRunner().invoke(app, ["reserve", *map(str, arguments), "--set", "simulation.paths=200"])
    assert result.exit_code == 0, result.exception or result.output
    return result.stdout


def test_the_command(tmp_path):
    (record, *_) = json.loads(printed(*BOOK, "--json"))
    assert set(record) >= {"behaviour", "hedge", "stochastic_reserve_se", *FIELDS}
    text = printed(*BOOK, "--by-policy", "--export", tmp_path / "rows.csv", "--plot", tmp_path / "ranked.png")
    assert f"{record['stochastic_reserve']:,.0f}" in text
    assert "not a filing" in text
    assert "the first 50 of 60" in text
    rows = pd.read_csv(tmp_path / "rows.csv").query(f"behaviour == {record['behaviour']!r}")
    assert rows.stochastic_reserve.sum() == pytest.approx(record["stochastic_reserve"])
    assert (tmp_path / "ranked.png").stat().st_size > 10_000

    years = pd.DataFrame(json.loads(printed(*BOOK, "--worst", 4, "--json"))).query(
        f"behaviour == {record['behaviour']!r}"
    )
    assert years.groupby("rank").scenario_reserve.first().mean() == pytest.approx(record["cte_98"])
    assert "the worst year is" in printed(*BOOK, "--worst", 1)
    assert f"base: reserve {record['stochastic_reserve']:,.0f}" in printed(
        *BOOK, "--stress", "--plot", tmp_path / "a.svg"
    )


def test_the_cube_is_that_of_a_run_and_resumes(tmp_path):
    study = hedged(simulation__paths=2100)
    fewer = vasim.run(study.override({"simulation.paths": 2048}), tmp_path / "cube.zarr").load()
    blocks = []
    found = vasim.reserve(study, tmp_path / "cube.zarr", progress=lambda done, total: blocks.append(done))
    assert blocks == [1, 2]
    cube = vasim.open_results(tmp_path / "cube.zarr")
    np.testing.assert_array_equal(cube.deficiency[..., :2048], fewer.deficiency)
    assert found.equals(cube.vasim.reserve())
    assert found.equals(vasim.reserve(study))
    worst = cube.vasim.worst_scenarios(1, hedge="delta")
    assert cube.vasim.replay(worst.path.item(), hedge="delta")["index"][-1] == pytest.approx(
        worst["index"][0, -1].item()
    )
    with pytest.raises(vasim.CubeError, match="made by another study"):
        cube.vasim.worst_scenarios(hedge="delta", study=study.override({"reserve.spread": 0}))

    page = vasim.report(cube, tmp_path / "page.html").read_text()
    assert f"{found.stochastic_reserve[0, 1].item():.2f}" in page
    assert all(words in page for words in ("standard projection amount", "not a filing", "Scenario reserves, ranked"))
    ranked = vasim.plot.scenario_reserves(cube, ax=Figure().subplots()).lines[1].get_ydata()
    assert ranked[-1] == cube.scenario_reserve.sel(hedge="delta").max()
    assert (np.diff(ranked) >= 0).all()
    (line, *_) = vasim.plot.deficiencies(cube.sel(hedge="delta"), ax=Figure().subplots()).lines
    np.testing.assert_array_equal(line.get_ydata(), worst.present_value[0])


def test_a_cube_without_a_reserve_says_so():
    with pytest.raises(vasim.CubeError, match=r"add \[reserve\]"):
        vasim.run(gmmb(simulation__paths=10)).vasim.reserve()


@pytest.mark.slow
def test_a_cluster_gives_the_same_bits():
    study = vasim.load_study(vasim.example("book"), {"book.synthetic.policies": 20, "simulation.paths": 2100})
    assert vasim.reserve(study, by_policy=True, workers=2).equals(vasim.reserve(study, by_policy=True))
