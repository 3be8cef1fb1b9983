"""Every table that pymort carries is read as pymort's own parser gives it, or refused with a reason."""

import importlib.util
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pymort
import pytest

import vasim

FOLDER = Path(importlib.util.find_spec("pymort").origin).parent / "table_xml"
NUMBERS = sorted(int(file.stem[1:]) for file in FOLDER.glob("t*.xml"))
REASONS = "not mortality|not yearly rates|only rates by age|groups of ages|has no rate|skips|survivors, but they rise"


def readings(number):
    """The table, or each of its parts where the user must choose."""
    try:
        return [vasim.Mortality(soa=number)]
    except ValueError as error:
        if parts := re.search(r"holds (\d+) tables", str(error)):
            return [vasim.Mortality(soa=number, table=part + 1) for part in range(int(parts[1]))]
        if year := re.search(r"has a table for each of (\d+)", str(error)):
            return [vasim.Mortality(soa=number, year=int(year[1]))]
        raise


def check_against_pymort(number, mortalities):
    published = pymort.MortXML((FOLDER / f"t{number}.xml").read_text("utf-8-sig"))
    parts = [part.Values["vals"] for part in published.Tables]
    for place, mortality in enumerate(mortalities):
        table = mortality.read()
        ages = sorted(table.ultimate)
        own = parts[place] if len(mortalities) > 1 else parts[-1]
        if mortality.year:
            assert table.ultimate == own.xs(mortality.year, level=1).to_dict()
        elif "survivors" in table.name:
            alive = own.iloc[0] * np.cumprod([1 - table.ultimate[age] for age in ages])
            np.testing.assert_allclose(alive, own.iloc[1 : 1 + len(ages)], atol=1e-6)
        else:
            np.testing.assert_array_equal([table.ultimate[age] for age in ages], own.iloc[: len(ages)])
            assert ages[0] == own.index.get_level_values(0)[0] + (15 if 3601 <= number <= 3604 else 0)
        # A life passes from the select rates to the ultimate ones without a leap, or the two are misaligned.
        period = 1 + max((year for _, year in table.select), default=-1)
        steps = [
            table.ultimate[age + period] / table.select[age, period - 1]
            for age in range(30, 71)
            if (age, period - 1) in table.select and age + period in table.ultimate
        ]
        # Among the disabled it is the newly retired who die soonest.
        least = 0.5 if "Disab" in table.name else 0.9
        assert not steps or least < np.median(steps) < 2.5, number


@pytest.mark.filterwarnings("ignore:The inplace keyword")
@pytest.mark.parametrize("share", range(4))
def test_every_table_is_read_or_refused(share):
    outcomes = Counter()
    for number in NUMBERS[share::4]:
        try:
            mortalities = readings(number)
        except ValueError as error:
            outcomes["refused" if re.search(REASONS, str(error)) else str(error)] += 1
        else:
            check_against_pymort(number, mortalities)
            outcomes["read"] += 1
    print(outcomes)
    assert set(outcomes) == {"read", "refused"}
    assert outcomes["read"] > outcomes["refused"]
