"""Scenario sets of several files, with rates, and prices from them."""

import json

import numpy as np
import pandas as pd
import pytest

import vasim
from tests.helpers import GBM, HEDGES, gmmb, shared

FEW = {"simulation.paths": 300, "contract.term": 3}


@pytest.fixture
def study():
    return vasim.load_study(vasim.example("economy"), FEW)


def read_back(study, folder, name, **keys):
    vasim.scenarios(study, folder / name, years=3, risk_neutral=True, **keys)
    files = {
        index: folder / name if "." in name else folder / name / f"{index}.csv"
        for index in ("equity", "bonds", "rates")
    }
    return {"model": "scenarios", "rate": {"file": files.pop("rates")}, "files": files, "risk_neutral": True}


@pytest.mark.parametrize(
    ("name", "layout"), [("a.csv", "wide"), ("a.parquet", "long"), ("a.zarr", "wide"), ("a", "wide"), ("a", "long")]
)
def test_an_economy_that_is_written_and_read_gives_the_same_losses(simulate, tmp_path, caplog, study, name, layout):
    own = study.override({"market": read_back(study, tmp_path, name, layout=layout)})
    drawn = simulate(study.override({"market": study.market.risk_neutral()}))
    cube = simulate(own)
    assert cube.loss.values == pytest.approx(drawn.loss.values, abs=1e-9)
    assert not caplog.text
    assert cube.vasim.replay().running_loss[-1] == pytest.approx(cube.loss.max().item())


def test_a_risk_neutral_set_prices_by_the_mean_over_its_paths(simulate, tmp_path, study):
    own = study.override({"market": read_back(study, tmp_path, "set")})
    losses = simulate(own).loss.values.ravel()
    found = vasim.price(own, fair_fee=True).squeeze()
    assert found.value == pytest.approx(100 + losses.mean())
    assert found.value_se == pytest.approx(losses.std(ddof=1) / np.sqrt(300))
    assert vasim.cashflows(own).present_value.sum() == pytest.approx(losses.mean())
    assert simulate(own.override({"contract.fee.rate": found.fair_fee.item()})).loss.mean() == pytest.approx(
        0, abs=1e-3
    )
    assert abs(found.value - vasim.price(study.override({"pricing.paths": 10_000})).value) < 4 * found.value_se
    assert abs(vasim.martingale_test(own).z).max() < 4
    assert vasim.price(own.override({"pricing.paths": 100})).value == pytest.approx(100 + losses[:100].mean())
    with pytest.raises(vasim.StudyError, match=r"pricing\.paths: is 301, but the market's file gives 300"):
        vasim.price(own.override({"pricing.paths": 301}))
    with pytest.raises(vasim.StudyError, match="unless it is risk_neutral = true"):
        own.override({"market.risk_neutral": False})


def test_a_real_world_set_that_is_called_risk_neutral_is_doubted(tmp_path, caplog):
    vasim.scenarios(gmmb(market__drift=0.07), tmp_path / "set.parquet")
    study = gmmb(market={"model": "scenarios", "file": tmp_path / "set.parquet", "rate": 0.03, "risk_neutral": True})
    assert "a year beyond the rate, so prices from it are not market-consistent" in caplog.text
    assert vasim.martingale_test(study).z.min() > 4


def test_the_academys_files_as_they_come(simulate):
    folder = shared("data/academy_2013_12")
    market = {
        "model": "scenarios",
        "files": {"us": folder / "US.csv", "bonds": folder / "FIXED.csv"},
        "rate": {"file": folder / "UST.csv"},
    }
    keys = {"pricing__market": GBM, "simulation__paths": None, "contract__fee__rate": 0, "contract__guarantee": 200}
    study = gmmb(market=market, contract__allocation={"us": 0.5, "bonds": 0.5}, hedges=HEDGES, **keys)
    account = sum(50 * np.loadtxt(file, delimiter=",")[:, 120] for file in market["files"].values())
    bills = pd.read_csv(folder / "UST.csv")[".25"].values.reshape(200, 361)[:, :120]
    claims = np.maximum(200 - account, 0) / ((1 + bills / 2) ** (1 / 6)).prod(axis=1)
    assert simulate(study).loss.values[0, 0] == pytest.approx(claims)
    assert "0.07% in the first period" in str(vasim.check(study))


def on_files(folder, rates, second=(3, 24), **keys):
    for name, shape in {"a": (3, 24), "b": second}.items():
        np.savetxt(folder / f"{name}.csv", np.random.default_rng(1).normal(1, 0.01, shape), delimiter=",")
    (folder / "rates.csv").write_text(rates)
    files = {name: folder / f"{name}.csv" for name in "ab"}
    return vasim.Scenarios(files=files, values="factors", rate={"file": folder / "rates.csv", **keys})


def long_rates(header, row, scenarios=3, months=range(25)):
    return "\n".join(
        [header, *(f"{scenario},{month},{row}" for scenario in range(1, scenarios + 1) for month in months)]
    )


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (long_rates('"// Scenario","Month",1,.25,10', ".05,.04,.06"), {}),
        (long_rates("Scenario,Month,UST_3m,UST_10y", "4,6"), {"percent": True}),
        (long_rates("scenario,month,short rate", "4%"), {}),
        (long_rates("scenario,month,3M,1Y", "0.01,0.04"), {"column": "1Y"}),
        (long_rates("scenario,month,rate", "0.04", months=range(1, 25)), {}),
        (long_rates("scenario,month,rate", "0.04", months=range(40)), {}),
        ("\n".join([",".join(["0.04"] * 25)] * 3), {}),
    ],
)
def test_rates_in_each_layout(tmp_path, text, keys):
    assert on_files(tmp_path, text, **keys).discounts(np.arange(3), 1, 2)[:, 0] == pytest.approx(
        [1, 1.02**-2, 1.02**-4]
    )


def test_a_file_of_one_curve_is_still_a_curve(tmp_path):
    market = on_files(tmp_path, "term,zero\n1,0.02\n2,0.03\n")
    assert market.discounts(np.arange(3), 1, 2) == pytest.approx(np.exp([0, -0.02, -0.06]))


@pytest.mark.parametrize(
    ("text", "second", "message"),
    [
        (
            long_rates("scenario,month,rate", "0.04"),
            (4, 24),
            "different lengths: b.csv has 4 scenarios, against 3 in a.csv",
        ),
        (long_rates("scenario,month,rate", "0.04"), (3, 36), "b.csv has 36 periods, against 24 in a.csv"),
        (long_rates("scenario,month,rate", "0.04", scenarios=2), (3, 24), "rates.csv has 2 scenarios, against 3"),
        (long_rates("scenario,month,rate", "0.04", months=range(13)), (3, 24), "rates.csv has 12 periods, against 24"),
        (long_rates("scenario,year,rate", "0.04"), (3, 24), "rates.csv has 1 dates a year, against 12"),
        (long_rates("scenario,month,rate", "4"), (3, 24), "look like percent"),
        (long_rates("scenario,month,5,10", "0.04,0.05"), (3, 24), "shortest term is '5', which is no short rate"),
        (long_rates("scenario,month,discount", "0.9"), (3, 24), "must start from 1"),
    ],
)
def test_files_that_do_not_go_together(tmp_path, text, second, message):
    with pytest.raises(ValueError, match=message):
        on_files(tmp_path, text, second)


def test_an_index_never_names_a_file_outside_the_folder(tmp_path):
    market = vasim.Economy(rate=0.03, indices={"../up": {"model": "gbm", "volatility": 0.2}})
    with pytest.raises(vasim.CubeError, match="cannot give its name to a file or a column"):
        vasim.scenarios(gmmb(market=market), tmp_path / "set")
    assert not list(tmp_path.iterdir())


def test_indices_in_another_order_are_another_study(tmp_path):
    """The matrix of correlations goes by their order."""
    indices = {"a": {"model": "gbm", "volatility": 0.2}, "b": {"model": "gbm", "volatility": 0.1}}
    market = vasim.Economy(rate=0.03, indices=indices, correlation=np.eye(2))
    study = gmmb(market=market, contract__allocation={"a": 1}, simulation__paths=10)
    cube = vasim.run(study, tmp_path / "cube.zarr")
    assert list(json.loads(cube.attrs["study"])["market"]["indices"]) == ["a", "b"]
    with pytest.raises(vasim.CubeError):
        vasim.run(study.override({"market.indices": dict(reversed(indices.items()))}), tmp_path / "cube.zarr")
