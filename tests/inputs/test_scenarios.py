"""One set of scenarios, written in every way that people write them, reads the same or is refused."""

import gzip
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import vasim

RETURNS = np.random.default_rng(2).normal(0.006, 0.04, (30, 24)).round(5)
LEVELS = np.column_stack([np.ones(30), np.cumprod(1 + RETURNS, axis=1)])


def read(file, **keys):
    _, found = vasim.Scenarios(file=file, rate=0.03, **keys).read_all()["file"]
    return found


def frame(values, columns=None, index=None, corner=None):
    table = pd.DataFrame(values, columns=columns, index=index)
    return table.rename_axis(corner)


def as_r(values):
    """A matrix as R's write.csv gives it."""
    table = frame(values, [f"V{at + 1}" for at in range(values.shape[1])], [str(at + 1) for at in range(len(values))])
    return table.to_csv(quoting=2)


def long(values, first=0, **names):
    table = frame(values, range(first, first + values.shape[1]), range(1, len(values) + 1))
    return table.rename_axis(**names).stack().rename("value").reset_index()


def with_rows(values, *rows):
    return np.vstack([values, *rows])


MONTH_ENDS = pd.date_range("2024-12-31", periods=25, freq="ME")
LAYOUTS = {
    "pandas": (frame(RETURNS).to_csv(), "returns"),
    "pandas without the index": (frame(RETURNS).to_csv(index=False), "returns"),
    "pandas without the header": (frame(RETURNS).to_csv(header=False), "returns"),
    "the scenario's number last": (frame(RETURNS).assign(scenario=range(1, 31)).to_csv(index=False), "returns"),
    "pandas, levels": (frame(LEVELS).to_csv(), None),
    "pandas, read and written again": (frame(RETURNS).reset_index(names="Unnamed: 0").to_csv(), "returns"),
    "pandas, paths in columns": (frame(LEVELS.T).to_csv(), None),
    "pandas, changes": (frame(LEVELS.T, corner="month").pct_change().to_csv(), "returns"),
    "pandas, dated": (frame(LEVELS.T, index=MONTH_ENDS).to_csv(), None),
    "pandas, stacked": (frame(RETURNS).stack().to_csv(), "returns"),
    "pandas, described": (pd.concat([frame(LEVELS), frame(LEVELS).describe()]).to_csv(), None),
    "R": (as_r(1 + RETURNS), None),
    "R, levels": (as_r(LEVELS), None),
    "R, paths in columns": (as_r(LEVELS.T), None),
    "R's write.table": (as_r(RETURNS).replace(",", " ").removeprefix('"" '), "returns"),
    "numpy": ("\n".join(" ".join(f"{each:.18e}" for each in row) for row in RETURNS), "returns"),
    "bare, in columns": (frame(LEVELS.T).to_csv(header=False, index=False), None),
    "numbered from 101": (frame(1 + RETURNS, index=range(101, 131)).to_csv(header=False), None),
    "named rows": (frame(RETURNS, index=[f"s{at}" for at in range(30)]).to_csv(header=False), "returns"),
    "the corner names the header": (frame(LEVELS, index=range(1, 31), corner="Month").to_csv(), None),
    "the corner names the scenarios across": (frame(LEVELS.T, range(1, 31), corner="Scenario").to_csv(), None),
    "named columns": (frame(RETURNS.T, [f"Path {at}" for at in range(30)]).to_csv(index=False), "returns"),
    "years across": (frame(LEVELS, (np.arange(25) / 12).round(4)).to_csv(index=False), None),
    "month 0 is a return": (frame(RETURNS, [f"month_{at}" for at in range(24)], corner="path").to_csv(), "returns"),
    "a row of means": (
        frame(with_rows(RETURNS, RETURNS.mean(0).round(4))).to_csv(header=False, index=False),
        "returns",
    ),
    "means and spread": (frame(with_rows(LEVELS, LEVELS.mean(0), LEVELS.std(0))).to_csv(), None),
    "a column of means": (frame(LEVELS.T, corner="month").assign(Average=LEVELS.mean(0)).to_csv(), None),
    "an unnamed column of means": (frame(with_rows(LEVELS, LEVELS.mean(0)).T).to_csv(), None),
    "remarks and notes": ("Set 4\n" + frame(LEVELS, corner="trial").assign(note="ok").to_csv() + "Source: us\n", None),
    "decimal commas": (frame(RETURNS, corner="Scenario").to_csv(sep=";", decimal=","), "returns"),
    "long": (long(LEVELS, index="scenario", columns="month").to_csv(), None),
    "long, from step 0": (long(RETURNS, index="Scenario ID", columns="step").to_csv(index=False), "returns"),
    "long, shuffled": (long(RETURNS, 1, index="sim", columns="t").sample(frac=1, random_state=1).to_csv(), "returns"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_levels(tmp_path, layout):
    text, values = LAYOUTS[layout]
    (file := tmp_path / "s.csv").write_text(text)
    found = read(file, values=values)
    assert found.per_year == 12
    np.testing.assert_allclose(found.levels, LEVELS, rtol=1e-12)


@pytest.mark.parametrize("name", ["s.parquet", "s.xlsx", "s.csv.gz", "s.zip"])
def test_pandas_other_formats(tmp_path, name):
    table, file = frame(RETURNS, list(map(str, range(24))), index=range(30, 0, -1)), tmp_path / name
    {".parquet": table.to_parquet, ".xlsx": table.to_excel}.get(file.suffix, table.to_csv)(file)
    np.testing.assert_allclose(read(file, values="returns").levels, LEVELS, rtol=1e-12)


@pytest.mark.parametrize(
    ("labels", "above", "per_year"),
    [
        ([f"Q{at}" for at in range(25)], "", 4),
        ([f"Year {at}" for at in range(25)], "", 1),
        ([f"{at}Y" for at in range(25)], "", 1),
        (range(2025, 2050), "", 1),
        (pd.period_range("2024Q4", periods=25, freq="Q").astype(str), "", 4),
        (pd.date_range("2024-12-31", periods=25, freq="QE").strftime("%d/%m/%Y"), "", 4),
        (np.arange(25) / 4, "", 4),
        (range(25), "Years\n", 1),
    ],
)
@pytest.mark.parametrize("index", [False, True])
def test_the_header_gives_the_period(tmp_path, labels, above, per_year, index):
    (file := tmp_path / "s.csv").write_text(above + frame(LEVELS, labels).to_csv(index=index))
    found = read(file)
    assert found.per_year == per_year
    np.testing.assert_allclose(found.levels, LEVELS)


TALL = np.random.default_rng(3).normal(0, 0.04, (36, 100))


@pytest.mark.parametrize(
    ("text", "values", "message"),
    [
        (frame(TALL).to_csv(), "returns", "shape of 100 scenarios than of 36; set scenarios_in"),
        (frame(with_rows(0 * TALL[0], TALL[1:30])).to_csv(), "returns", "first row is all 0.*scenarios_in"),
        (frame(LEVELS[:, 1:]).to_csv(), "cumulative", "must start at time 0"),
        (frame(LEVELS, range(0, 300, 12)).to_csv(), None, "go up by 12.*set per_year"),
        (frame(LEVELS).to_csv().replace(f"{LEVELS[3, 5]}", "#N/A"), None, "line 5, column 5: '#N/A' is not a number"),
        (frame(LEVELS).to_csv()[:-60], None, "line 31, column 2.: is empty"),
        (long(LEVELS, index="scenario", columns="month")[:-1].to_csv(), None, "scenario 30 has 0 values at month 24"),
    ],
    ids=range(7),
)
def test_what_could_be_misread_is_refused(tmp_path, text, values, message):
    (file := tmp_path / "s.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read(file, values=values)


def test_the_direction_can_be_stated_and_is_otherwise_said(tmp_path, caplog):
    frame(RETURNS.T).to_csv(file := tmp_path / "s.csv")
    np.testing.assert_allclose(read(file, values="returns", scenarios_in="columns").levels, LEVELS)
    assert not caplog.text
    read(file, values="returns")
    assert "read as 24 scenarios of 30 periods" in caplog.text


def test_yearly_moves_taken_for_months_are_doubted(tmp_path, caplog):
    np.savetxt(file := tmp_path / "s.csv", 4 * RETURNS, delimiter=",")
    read(file, values="log_returns")
    assert "taken for months, though that gives a volatility of 5" in caplog.text


def test_a_base_scenario_between_stresses_is_no_summary(tmp_path):
    ramp = np.outer([-3, -2, -1, 1, 2, 3, 0], np.arange(25) / 1000)
    np.savetxt(file := tmp_path / "s.csv", 1 + ramp, delimiter=",")
    assert len(read(file, values="cumulative").levels) == 7


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize(("form", "member", "key"), [(2, ".zarray", "filters"), (3, "zarr.json", "codecs")])
def test_a_store_is_opened_only_with_plain_codecs(tmp_path, form, member, key):
    store = tmp_path / "s.zarr"
    xr.DataArray(LEVELS.T, dims=("month", "scenario"), name="index").to_zarr(store, zarr_format=form)
    np.testing.assert_array_equal(read(store).levels, LEVELS)
    metadata = json.loads((store / "index" / member).read_text())
    pickle = {"id": "pickle"} if form == 2 else {"name": "numcodecs.pickle", "configuration": {}}
    (store / "index" / member).write_text(json.dumps(metadata | {key: [pickle]}))
    with pytest.raises(ValueError, match=r"pickle.*could run code"):
        read(store)


@pytest.mark.parametrize("name", ["s.csv", "s.csv.gz", "s.zip", "cells.csv", "s.parquet"])
def test_a_file_beyond_a_limit_is_refused(tmp_path, monkeypatch, name):
    from vasim.inputs import limits

    file = tmp_path / name
    monkeypatch.setattr(limits, "CELLS", limits.Limit(700, "cells"))
    if name == "s.csv":
        with file.open("wb") as sparse:
            sparse.truncate(limits.FILE.most + 1)
    elif name == "s.csv.gz":
        file.write_bytes(gzip.compress(frame(LEVELS).to_csv().encode()))
    elif name == "s.zip":
        monkeypatch.setattr(limits, "UNPACKED", limits.Limit(10**5, "bytes once it is unpacked"))
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("s.csv", " " * 10**6)
    else:
        table = frame(LEVELS, list(map(str, range(25))))
        (table.to_csv if name == "cells.csv" else table.to_parquet)(file)
    with pytest.raises(ValueError, match=r"is too large: it has over [\d,]+ (bytes|cells)"):
        read(file)
