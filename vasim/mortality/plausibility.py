"""Whether a table's rates can be probabilities of death."""

import numpy as np

from vasim.core.errors import StudyError
from vasim.inputs.rates import Rates


def check(table: Rates, per: int) -> None:
    """Refuse rates that are in another unit than `per` says, or that are something else altogether."""
    rates = {age: rate / per for age, rate in table.ultimate.items()}
    everything = [*rates.values(), *(rate / per for rate in table.select.values())]
    young = [rate for age, rate in rates.items() if 10 <= age <= 40]
    youngest = min(rates)
    oldest = max(rates)
    if max(everything) > 1 or (young and 0.1 < np.median(young) < 1 and not table.is_labelled):
        raise StudyError("has rates too high for probabilities; if they are per thousand, set per = 1000")
    if min(everything) < 0:
        raise StudyError("has negative rates, as only an improvement scale can")
    if per > 1 and oldest >= 50 and rates[oldest] < 0.02 * 1.12 ** min(oldest - 90, 0):
        raise StudyError(f"has a rate of {rates[oldest]:g} at age {oldest}; are its rates really per {per}?")
    if table.is_labelled:
        return
    if rates[youngest] > max(0.5, rates[oldest]):
        raise StudyError("has high rates that fall with age, like chances of surviving; give the chances of dying")
    if oldest >= 90 and rates[oldest] < min(rates.get(70, 0), 0.05):
        raise StudyError("has rates that fall in old age, like an improvement scale; give it as improvement")


def doubts(table: Rates) -> list[str]:
    """A slip of the decimal point stands out from both its neighbours. Even published tables have a few."""
    rates = table.ultimate
    for age in range(max(min(rates) + 1, 40), max(rates) + 1):
        rate = rates[age]
        before = rates[age - 1]
        after = rates.get(age + 1, before)
        if rate < min(before, after) / 4 or 4 * max(before, after) < rate < 1:
            return [f"its rate at age {age}, {rate:g}, is far from those around it, such as {before:g}"]
    return []
