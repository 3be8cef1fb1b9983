"""A book of annuities on 1,000 monthly paths: its value against plain NumPy, its Greeks, and its growth with size.

`python -m tests.benchmarks.annuity_book` takes all the Greeks of 190,000 policies instead.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import vasim
from tests.annuity_book import gan_valdez, plain
from tests.benchmarks.tools import best_times, one_core, peak_megabytes, report
from tests.helpers import SHARED
from vasim.api.pricing import tasks_on
from vasim.pricing.annuity_book.values import present_values
from vasim.pricing.greeks import greeks_of_book
from vasim.study.resolving import resolve

INFORCE = SHARED / "data/gan_valdez/inforce_3800.csv"
AUTHORS_HOURS = 108.31


def value_and_greeks(study, *yardsticks):
    """The times of both, once the book is read, and of the yardsticks. Drawing the paths counts only for vasim."""
    (case,) = resolve(study)
    book = case.annuity_book
    with one_core(), tasks_on(None, None) as run:
        ours = (lambda: present_values(book, run), lambda: greeks_of_book(book, book.source(), run, None))
        value, greeks, *others = best_times(*ours, *yardsticks)
    report("all the Greeks against a valuation", greeks / value, f"{greeks:.1f} s against {value:.2f}", at_most=10)
    return value, *others


def against_plain_numpy():
    factors, forward = gan_valdez.scenarios()
    arguments = (plain.read_policies(INFORCE), factors, gan_valdez.discounts(forward))
    value, as_they_come, by_fund = value_and_greeks(
        gan_valdez.study(), lambda: plain.liabilities(*arguments, by_fund=False), lambda: plain.liabilities(*arguments)
    )
    report("times as fast as NumPy, with paths as they come", as_they_come / value, f"{as_they_come:.0f} s", 30)
    report("and with them laid out by fund", by_fund / value, f"{by_fund:.0f} s", at_least=30)


def time_and_peak(study, *options):
    """Of the whole command, on all cores, with each policy's Greeks written to a file."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        peak = peak_megabytes("greeks", study, "--by-policy", "--out", f"{folder}/greeks.parquet", *options)
        return time.perf_counter() - start, peak


def main():
    if INFORCE.exists():
        against_plain_numpy()
    else:
        print(f"  There is no {INFORCE.name}, so the book is made up and NumPy is left out.")
        value_and_greeks(vasim.load_study(vasim.example("book"), {"book.synthetic.policies": 3800}))
    (small, small_peak), (large, large_peak) = (
        time_and_peak(vasim.example("book"), "--set", f"book.synthetic.policies={size}") for size in (8192, 32_768)
    )
    report("Greeks of four times the policies: time", large / small, f"{large:.0f} s against {small:.0f}", at_most=4.4)
    report("and memory", large_peak / small_peak, f"{large_peak:.0f} MB against {small_peak:.0f}", at_most=1.3)


def repeated(times):
    """The 3,800 policies so many times over, with their amounts and birth dates varied so that no two are alike."""
    draw = np.random.default_rng(1)
    book = pd.concat([pd.read_csv(INFORCE)] * times, ignore_index=True)
    book["recordID"] = book.index + 1
    size = draw.uniform(0.5, 1.5, len(book))
    for name in [*book.filter(like="FundValue"), "gbAmt", "gmwbBalance"]:
        book[name] = (book[name] * size * draw.uniform(0.95, 1.05, len(book))).round(2)
    born = pd.to_datetime(book["birthDate"], dayfirst=True)
    book["birthDate"] = (born + pd.to_timedelta(draw.integers(-730, 731, len(book)), "D")).dt.strftime("%d/%m/%Y")
    return book


def the_whole_book():
    with tempfile.TemporaryDirectory() as folder:
        repeated(50).to_csv(file := Path(folder, "inforce.csv"), index=False)
        seconds, peak = time_and_peak(SHARED / "studies/gan_valdez.toml", "--set", f"book.file='{file}'")
    print(
        f"190,000 policies with all Greeks: {seconds:.0f} s and {peak:.0f} MB; the authors took {AUTHORS_HOURS} hours"
    )


if __name__ == "__main__":
    the_whole_book()
