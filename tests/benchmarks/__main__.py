"""`make bench`, or `make bench ONLY="simulation memory"`. Every figure is a ratio measured in this run."""

import importlib
import os
import sys

BENCHMARKS = [
    "simulation",
    "memory",
    "start",
    "sampling",
    "economy",
    "pricing",
    "monte_carlo",
    "annuity",
    "studies",
    "lifelong",
    "book",
    "annuity_book",
    "hedging",
    "reserve",
    "inputs",
    "cluster",
    "client",
    "scale",
]

if __name__ == "__main__":
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    for name in sys.argv[1:] or BENCHMARKS:
        module = importlib.import_module(f"tests.benchmarks.{name}")
        print(f"\n{name}: {module.__doc__.splitlines()[0]}", flush=True)
        module.main()
