"""Peak memory of `vasim run`, summary included, as the paths grow tenfold."""

import tempfile
from pathlib import Path

import vasim
from tests.benchmarks.tools import peak_megabytes, report


def peak(paths):
    with tempfile.TemporaryDirectory() as folder:
        study, cube = vasim.example("gmmb_lapse"), Path(folder, "cube.zarr")
        return peak_megabytes("run", study, "--out", cube, "--set", "sweep={}", "--set", f"simulation.paths={paths}")


def main():
    peak(2)  # Compiling takes memory of its own.
    small, large = peak(100_000), peak(1_000_000)
    report("1,000,000 paths against 100,000", large / small, f"{large:.0f} MB against {small:.0f}", at_most=1.3)
