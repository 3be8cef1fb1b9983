"""Reading large files, and how near `vasim check` comes to a run's time."""

import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

import vasim
from tests.benchmarks.tools import best_times, one_core, peak_megabytes, report
from vasim.inputs import files
from vasim.inputs.scenarios import read_scenarios
from vasim.inputs.tables import Source, read_sheet

STUDY = """
contract = { type = "gmmb", premium = 100, term = 10, fee = { rate = 0.015 } }
market = { model = "scenarios", file = "10000.csv", rate = 0.03 }
pricing.market = { model = "gbm", rate = 0.03, volatility = 0.18 }
behaviours.hold = { type = "static" }
"""


def long_scenarios(folder, count):
    factors = np.random.default_rng(1).lognormal(0.005, 0.05, (count, 360))
    index = pd.MultiIndex.from_product([range(1, count + 1), range(1, 361)], names=["scenario", "month"])
    pd.Series(factors.ravel(), index, name="factor").to_csv(file := Path(folder, f"{count}.csv"))
    return file


def read(file):
    read_scenarios.__wrapped__(Source(files.read(file)), None, None, None, None)


def scenarios(folder):
    small, large = long_scenarios(folder, 2500), long_scenarios(folder, 10_000)
    few, many, bare = best_times(lambda: read(small), lambda: read(large), lambda: pd.read_csv(large), repeats=2)
    Path(folder, "study.toml").write_text(STUDY)
    peak = peak_megabytes("check", Path(folder, "study.toml"))
    # Where these were set, pandas takes 0.4 s and the aim is 10 s.
    report("10,000 long scenarios against pandas.read_csv", many / bare, f"{many:.1f} s, {peak:.0f} MB", at_most=25)
    report("and against 2,500", many / few, f"{few:.1f} s", at_most=4.8)


def formatted_rows(folder):
    plain, padded = Path(folder, "plain.xlsx"), Path(folder, "padded.xlsx")
    pd.DataFrame({"premium": [100, 200]}).to_excel(plain, index=False)
    empty = "".join(f'<row r="{row}"><c r="A{row}" s="1"/><c r="B{row}" s="1"/></row>' for row in range(4, 2**20))
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(padded, "w", zipfile.ZIP_DEFLATED) as copy:
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(b"</sheetData>", f"{empty}</sheetData>".encode()))
    ours, unzipping = best_times(
        lambda: read_sheet(Source(files.read(padded))), lambda: zipfile.ZipFile(padded).testzip()
    )
    report("a million formatted rows against unzipping them", ours / unzipping, f"{ours:.2f} s", at_most=10)


def rough_times():
    for name in ("gmmb_lapse", "lapse_stress", "gmwb_levy", "glwb_regimes", "high_water", "geometric_gmmb"):
        study = vasim.load_study(vasim.example(name))
        with one_core():
            (taken,) = best_times(lambda study=study: vasim.run(study), repeats=2)
        ratio = vasim.check(study).seconds / taken
        report(f"vasim check's time against the run's: {name}", ratio, f"the run took {taken:.1f} s")


def main():
    with tempfile.TemporaryDirectory() as folder:
        scenarios(folder)
        formatted_rows(folder)
    rough_times()
