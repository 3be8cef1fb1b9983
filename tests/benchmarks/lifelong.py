"""The lifelong guarantee: Table 5.2 of Azimzadeh et al. (2015), and a 57-year monthly hedge study."""

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from tests.benchmarks.tools import peak_megabytes, report
from tests.validation.test_azimzadeh import TABLE_5_2, row_of_table_5_2

STUDY = Path(__file__).parents[3] / "shared/studies/glwb_regimes.toml"


def main():
    if not STUDY.exists():
        print("  skipped: ../shared is not beside this checkout")
        return
    row = partial(row_of_table_5_2, STUDY)
    row({})  # Compiles.
    start = time.perf_counter()
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(row, [changes for changes, _ in reversed(TABLE_5_2)]))
    report("42 fair fees on two cores: seconds", time.perf_counter() - start, "", at_most=30)
    with tempfile.TemporaryDirectory() as folder:
        start, settings = time.perf_counter(), ["--set", "sweep={}", "--set", "contract.death_benefit=ratchet"]
        peak = peak_megabytes("run", STUDY, "--out", f"{folder}/cube.zarr", *settings)
    report("hedge study in one process: gigabytes", peak / 1e3, f"{time.perf_counter() - start:.0f} s", at_most=2)
