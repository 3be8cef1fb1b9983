"""A public function meets a wrong argument with an error of vasim's own, which says what is wanted."""

import inspect
from contextlib import suppress
from functools import cache

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

import vasim
from tests.fitted.studies import put
from tests.helpers import GBM, HEDGES, gmmb, gmwb
from tests.interface import two_dates

STUDY = gmmb(
    behaviours={"hold": vasim.Lapse(rate=0.05)},
    hedges=HEDGES,
    contract__term=1,
    simulation__paths=60,
    record={},
    stress__shocks={"down": {"lapse": 0.5}},
    pricing__tolerance=0.01,
)
WITHDRAWING = gmwb(contract__term=2, hedges=HEDGES, pricing__tolerance=0.01)


@cache
def results():
    cube = vasim.run(STUDY)
    return {
        "cube": cube,
        "cell": cube.sel(behaviour="hold", hedge="delta"),
        "no paths": cube.isel(path=slice(0)),
        "bare": cube.drop_attrs(),
        "losses": cube[["loss"]],
        "prices": vasim.price(STUDY.override({"sweep.market.rate": [0.03, 0.04]}), fair_fee=False),
        "summary": vasim.summary(cube),
        "attribution": cube.vasim.attribution(),
        "replay": cube.vasim.replay(behaviour="hold", hedge="delta"),
        "stress": vasim.stress(STUDY).sel(hedge="delta"),
        "design": vasim.design(STUDY),
        "policy": vasim.policy(WITHDRAWING, "hold"),
        "fitted": vasim.run(put(contract__term=1, simulation__paths=10)).sel(hedge="delta"),
        "reserved": vasim.run(STUDY.override({"reserve": {}})).sel(behaviour="hold", hedge="delta"),
        "nothing": xr.Dataset(),
        "one path": cube.isel(path=0),
    }


def calls():
    """Each function with arguments that are right, where that is quick."""
    found, cube = results(), results()["cube"]
    yield from ((each, [STUDY]) for each in (vasim.check, vasim.price, vasim.run, vasim.estimate, vasim.scenarios))
    yield from ((each, [STUDY]) for each in (vasim.design, vasim.stress, vasim.surrender_boundary, vasim.cashflows))
    yield from ((each, [STUDY]) for each in (vasim.greeks, vasim.market_stress, vasim.martingale_test))
    yield from ((each, [STUDY]) for each in (vasim.reserve, vasim.reserve_stress))
    opening, closing = map(vasim.load_study, two_dates("."))
    yield vasim.movement, [opening, closing, {"index": 0.1}]
    yield vasim.synthetic_book, [opening, "book.csv"]
    yield vasim.trace, [opening.override({"book": None})]
    yield vasim.reverse_stress, [STUDY, "value", 0]
    yield vasim.surface, [WITHDRAWING, "hold"]
    yield vasim.policy, [WITHDRAWING, "hold"]
    yield vasim.hedge_period, [WITHDRAWING, "delta"]
    yield vasim.european, [GBM, 100, 1]
    yield vasim.density, [GBM, 0, 1]
    yield vasim.calibrate, ["prices.csv", "gbm"]
    yield vasim.load_study, [vasim.example("gmmb_lapse")]
    yield vasim.example, ["gmmb_lapse"]
    yield STUDY.override, [{}]
    yield from ((each, ["cube.zarr"]) for each in (vasim.status, vasim.open_results, vasim.summary))
    yield vasim.export, [found["summary"], "table.csv"]
    yield vasim.report, [cube, "page.html"]
    yield from ((getattr(cube.vasim, name), []) for name in ("moments", "var", "cte", "effectiveness", "attribution"))
    yield cube.vasim.compare, [{"hedge": "delta"}, {"hedge": "unhedged"}]
    yield found["cell"].vasim.replay, []
    shown = {"path": "replay", "tornado": "stress", "surrender_region": "design", "withdrawal_regions": "policy"}
    yield found["reserved"].vasim.worst_scenarios, []
    shown |= {"reverse_stress": "stress"}
    shown |= {"causes": "fitted", "deficiencies": "reserved", "scenario_reserves": "reserved"}
    for name in vasim.plot.__all__:
        yield getattr(vasim.plot, name), [found[shown.get(name, "prices" if name == "fair_fee" else "cell")]]


WRONG = [
    None,
    "claims",
    "",
    -1,
    1e300,
    np.nan,
    np.inf,
    [],
    [1, 2],
    ["a"],
    [[1], [1, 2]],
    {"a": 1},
    {1: 2},
    object(),
    b"x",
]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:All-NaN slice")
def test_no_argument_gives_a_raw_exception(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("vasim.reporting.chapters.Plot.picture", lambda plot: "")
    vasim.run(STUDY, "cube.zarr")
    (tmp_path / "prices.csv").write_text(
        "date,close\n" + "".join(f"2020-01-{day},{day % 3 + 9}\n" for day in range(1, 29))
    )
    small = {"simulation.paths": 10, "strategies": {"all": {"type": "fixed", "pool": 1}}}
    pool, raw, tried = vasim.load_study(vasim.example("pooled_annuity"), small), [], set()
    for function, right in calls():
        tried.add(function.__name__)
        signature = inspect.signature(function)
        for name in ["hedge" if each == "cell" else each for each in signature.parameters]:
            for wrong in [*WRONG, *results().values(), STUDY, pool]:
                # Text is an address to connect to, and these tests connect to nothing.
                if name == "client" and isinstance(wrong, str):
                    continue
                (tmp_path / "book.csv").unlink(missing_ok=True)
                try:
                    with suppress(vasim.VasimError):
                        found = function(**signature.bind(*right).arguments | {name: wrong})
                        if isinstance(found, xr.Dataset | xr.DataArray):
                            found.compute(scheduler="synchronous")
                except Exception as error:
                    raw.append(f"{function.__name__}({name}={str(wrong)[:30]!r}): {error!r:.150}")
                pyplot.close("all")
    for name, dataset in results().items():
        for method in ("summary", "moments", "var", "cte", "effectiveness", "attribution", "replay", "fit_errors"):
            try:
                with suppress(vasim.VasimError):
                    if isinstance(dataset, xr.Dataset):
                        getattr(dataset.vasim, method)().compute(scheduler="synchronous")
            except Exception as error:
                raw.append(f"{name}.vasim.{method}(): {error!r:.150}")
    assert not raw, "\n".join(raw)
    functions = {name for name in vasim.__all__ if inspect.isfunction(getattr(vasim, name))}
    assert functions - tried == {"list_examples"}


@pytest.mark.slow
def test_a_path_will_do_for_a_study():
    file = vasim.example("gmmb_lapse")
    xr.testing.assert_identical(vasim.price(str(file)), vasim.price(vasim.load_study(file)))


def test_numbers_from_numpy_and_xarray_will_do():
    cell = vasim.run(STUDY).sel(behaviour="hold", hedge="delta")
    xr.testing.assert_identical(cell.vasim.replay(cell.loss.argmax("path")), cell.vasim.replay("worst"))
    xr.testing.assert_identical(cell.vasim.cte(np.array([0.5])), cell.vasim.cte([0.5]))


def test_the_message_says_what_is_wanted():
    cube = vasim.run(STUDY)
    with pytest.raises(vasim.CubeError, match=r"replay: path must be a whole number or text, not \[1, 2\]"):
        cube.vasim.replay([1, 2], behaviour="hold", hedge="delta")
    with pytest.raises(vasim.CubeError, match="'claims' is not kept over time; choose from 'index', 'account'"):
        vasim.plot.fan(cube.sel(behaviour="hold", hedge="delta"), "claims")
    with pytest.raises(vasim.StudyError, match="price: study must be a Study or a PoolStudy or text or a path, not 3"):
        vasim.price(3)
