"""How soon the command answers."""

import subprocess
import sys
from pathlib import Path

from tests.benchmarks.tools import best_times, report


def main():
    commands = [Path(sys.executable).with_name("vasim"), "--help"], [sys.executable, "-c", "import numpy"]
    calls = (lambda each=each: subprocess.run(each, capture_output=True, check=True) for each in commands)
    own, numpy = best_times(*calls, repeats=10)
    report("vasim --help against importing NumPy", own / numpy, f"{1e3 * own:.0f} ms", at_most=2)
