"""How soon the command answers, and how long the first run compiles."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import vasim
from tests.benchmarks.tools import best_times, report


def compiling():
    """The demo with an empty cache of kernels, and then again."""
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "vasim",
            "run",
            vasim.example("gmmb_lapse"),
            "--overwrite",
            "--out",
            f"{folder}/a",
        ]
        environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/kernels"}

        def demo():
            subprocess.run(command, env=environment, capture_output=True, check=True)

        first, second = best_times(demo, demo, repeats=1)
    report(
        "the demo's compiling against ten seconds",
        (first - second) / 10,
        f"{first:.1f} s, then {second:.1f}",
        at_most=1,
    )


def main():
    commands = [Path(sys.executable).with_name("vasim"), "--help"], [sys.executable, "-c", "import numpy"]
    calls = (lambda each=each: subprocess.run(each, capture_output=True, check=True) for each in commands)
    own, numpy = best_times(*calls, repeats=10)
    report("vasim --help against importing NumPy", own / numpy, f"{1e3 * own:.0f} ms", at_most=2)
    compiling()
