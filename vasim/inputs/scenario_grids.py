"""Finding the grid of numbers in a table of scenarios, apart from its titles, labels and summaries."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from vasim.core.arrays import Bools, Floats, Ints
from vasim.core.errors import StudyError
from vasim.inputs.cells import Cells
from vasim.inputs.choosing import listing
from vasim.inputs.scenario_axes import Axis, are_summaries, counts_time, names_scenarios, names_times, read_axis
from vasim.inputs.tables import TITLE_ROWS, Sheet, Table

_MOST_LABEL_COLUMNS = 3
_MOST_SUMMARY_ROWS = 8


class Grid(NamedTuple):
    """As the file has it, which may be with scenarios down the rows or across the columns."""

    values: Floats
    rows: Axis
    columns: Axis
    layout: str
    title: str = ""
    warnings: tuple[str, ...] = ()


def find_grid(sheet: Sheet, column: str | None) -> Grid:
    """`column` is the index's, in the long layout."""
    top = sheet.top()
    for header, cells in enumerate(top):
        if is_long_header(cells):
            return _named_long(_headed(sheet, header), column)
    if _is_unnamed_long(sheet):
        table = _headed(sheet, 0)
        first = len(table.names) - 3
        return _long(table, first, first + 1, first + 2)
    return _wide(sheet, top)


def is_long_header(cells: list[str]) -> bool:
    return any(map(names_scenarios, cells)) and any(map(names_times, cells)) and len(cells) > 2


def _headed(sheet: Sheet, header: int) -> Table:
    headers = sheet.row(header).texts()
    if header + 1 < sheet.height and (sheet.widths[header + 1 :] == len(headers) + 1).all():
        headers = ["", *headers]  # R's write.table leaves out the cell above the row names.
    table = sheet.table(header, headers)
    # Footnotes have no numbers.
    stop = table.rows.size
    while (
        stop and table.rows.size - stop < TITLE_ROWS and not sheet.row(table.rows[stop - 1]).look_like_numbers().any()
    ):
        stop -= 1
    if not stop:
        raise StudyError("has a header but no scenarios")
    return table._replace(rows=table.rows[:stop])


def _named_long(table: Table, column: str | None) -> Grid:
    scenario = next(at for at, name in enumerate(table.headers) if names_scenarios(name))
    clocks = [at for at, name in enumerate(table.headers) if names_times(name)]
    # Of a year and a month, the month. Of a month and its date, the first.
    time = max(clocks, key=lambda at: len(table.cells(at).text.unique())) if len(clocks) > 1 else clocks[0]
    if column is not None:
        return _long(table, scenario, time, table.column(column))
    others = [at for at, name in enumerate(table.names) if name and at not in (scenario, *clocks)]
    if len(others) > 1:
        others = [at for at in others if table.holds_numbers(at) and not table.counts_rows(at)] or others
    if len(others) != 1:
        choices = listing([table.headers[at] for at in others])
        raise StudyError(f"name the index's column with column = ...; choose from {choices}")
    return _long(table, scenario, time, others[0])


def _is_unnamed_long(sheet: Sheet) -> bool:
    """pandas' stack and R's melt write two columns of labels that repeat, under no names or their own, and values."""
    width = int(sheet.widths[-1])
    rows = np.arange(1, sheet.height)
    if width not in (3, 4) or rows.size < 4 or (sheet.widths[rows] != width).any():
        return False
    counts = [len(sheet.block(rows, [column]).text.unique()) for column in (width - 3, width - 2)]
    return bool(min(counts) > 1 and counts[0] * counts[1] == rows.size)


def _long(table: Table, scenario: int, time: int, value: int) -> Grid:
    values = table.matrix([value])[:, 0]
    names, rows = _distinct(table.cells(scenario))
    times, columns = _distinct(table.cells(time))
    is_summary = are_summaries(names)
    place = rows * len(times.text) + columns
    if len(names.text) * len(times.text) > 2 * values.size:
        raise StudyError(f"its scenarios do not all have a value at every {table.names[time] or 'time'}")
    seen = np.bincount(place, minlength=len(names.text) * len(times.text)).reshape(len(names.text), -1)
    seen[is_summary] = 1
    if (seen != 1).any():
        row, at = np.argwhere(seen != 1)[0]
        when = f"{table.names[time]} {times.texts()[at]}"
        raise StudyError(f"scenario {names.texts()[row]} has {seen[row, at]} values at {when}, not one")
    grid = np.empty(seen.shape)
    grid[rows, columns] = values
    scenarios = read_axis(names.take(np.flatnonzero(~is_summary)), table.headers[scenario])
    clock = read_axis(times, table.headers[time])
    scenarios, clock = (axis._replace(only_by_name=False) for axis in (scenarios, clock))
    layout = f"long, with the values in {table.headers[value]!r}"
    return Grid(grid[~is_summary], scenarios, clock, layout, warnings=_passed_over(names, is_summary))


def _distinct(cells: Cells) -> tuple[Cells, Ints]:
    """The labels, rising if they are numbers and otherwise as they first come, and each cell's place among them."""
    places = cells.text.dictionary_encode().indices.to_numpy()
    # Each new label gets the next place.
    labels = cells.take(np.flatnonzero(np.diff(np.maximum.accumulate(places), prepend=-1)))
    numbers = labels.numbers()
    if np.isnan(numbers).any():
        return labels, places.astype(np.int64)
    _, firsts, ranks = np.unique(numbers, return_index=True, return_inverse=True)
    return labels.take(firsts), ranks[places]


def _wide(sheet: Sheet, top: list[list[str]]) -> Grid:
    width = Counter(sheet.widths.tolist()).most_common(1)[0][0]
    header, first = _header_and_first_row(sheet, width)
    stop = sheet.height
    while stop > first and not sheet.row(stop - 1).look_like_numbers().any():
        stop -= 1
    rows = np.arange(first, stop)
    headers = None
    if header is not None:
        missing = max(width - int(sheet.widths[header]), 0)
        # R's write.table leaves out the cell above the row names. Anything else that is missing is at the end.
        headers = sheet.block(np.array([header]), np.arange(max(width, sheet.widths[header])))
        if missing == 1 and sheet.row(header).text[0].as_py():
            headers = headers.take(np.roll(np.arange(width), 1))
        rows = sheet.table(header, headers.texts(), stop).rows
        width = len(headers.text)
    elif (ragged := rows[sheet.widths[rows] > width]).size:
        raise StudyError(f"line {sheet.lines[ragged[0]]}: has {sheet.widths[ragged[0]]} cells, where most have {width}")
    if rows.size < 2:
        raise StudyError("must hold at least two scenarios of two dates")
    above = top[: first if header is None else header]
    return _inside_labels(sheet, rows, width, headers, above)


def _header_and_first_row(sheet: Sheet, width: int) -> tuple[int | None, int]:
    for row in range(min(sheet.height, TITLE_ROWS)):
        cells = sheet.row(row)
        are_numbers = cells.look_like_numbers()
        if are_numbers.sum() < 2 or are_numbers.mean() <= 0.5 or sheet.widths[row] < width / 2:
            continue
        if row + 1 < sheet.height and _is_header(cells, sheet.row(row + 1)):
            return row, row + 1
        has_words_above = row > 0 and sheet.widths[row - 1] >= max(width - 1, 2)
        return (row - 1 if has_words_above else None), row
    raise StudyError("has neither rows of numbers nor a header that names a scenario and a time column")


def _is_header(cells: Cells, below: Cells) -> bool:
    """Whether a row of numbers is the labels of the columns."""
    corner = cells.text[0].as_py()
    numbers = cells.numbers()
    if not corner or any(names_scenarios(part) or names_times(part) for part in re.split(r"[/\\]", corner)):
        # pandas has a row of its own for the first value of a change, with nothing before it.
        return bool(corner) or bool(below.text[0].as_py())
    labels = numbers[np.isfinite(numbers)]
    is_the_same_below = counts_time(below.numbers()) and below.numbers()[0] == numbers[0]
    return counts_time(labels) and not is_the_same_below


def _inside_labels(sheet: Sheet, rows: Ints, width: int, headers: Cells | None, above: list[list[str]]) -> Grid:
    """Take off in turn the columns of labels, what is labelled a summary, remarks, and summaries without a label."""
    names = [""] * width if headers is None else headers.texts()
    count = _count_label_columns(sheet, rows, width, None if headers is None else names)
    named = [at for at in range(width) if names_scenarios(names[at]) or names_times(names[at])]
    columns = np.setdiff1d(np.arange(count, width), named)
    warnings: list[str] = []
    labels = None
    corner = ""
    if count or named:
        at = max(named, key=lambda at: len(sheet.block(rows, [at]).text.unique()), default=count - 1)
        labels = sheet.block(rows, [at])
        corner = names[at]
        is_summary = are_summaries(labels)
        warnings += _passed_over(labels, is_summary)
        # A change from one date to the next has nothing at the first.
        is_summary[0] |= sheet.block(rows[:1], columns).lack_a_value().all()
        rows = rows[~is_summary]
        labels = labels.take(np.flatnonzero(~is_summary))
    if headers is not None and rows.size and columns.size:
        is_summary = are_summaries(headers.take(columns))
        warnings += _passed_over(headers.take(columns), is_summary)
        is_summary[0] |= sheet.block(rows, columns[:1]).lack_a_value().all()
        columns = columns[~is_summary]
        while columns.size and not _may_be_values(sheet.block(rows, columns[-1:])):
            columns = columns[:-1]  # Remarks.
    if min(rows.size, columns.size) < 2:
        raise StudyError("must hold at least two scenarios of two dates")
    values = sheet.matrix(rows, columns, [names[at] or str(at + 1) for at in columns])
    kept = _without_unlabelled_summaries(values)
    if len(kept) < len(values):
        lines = ", ".join(map(str, np.delete(sheet.lines[rows], kept)))
        warnings.append(f"line {lines}: is the mean of the other rows, or the like, so it is passed over")
        values = values[kept.start : kept.stop]
        labels = labels and labels.take(np.array(kept))
    kept = _without_unlabelled_summaries(values.T)
    if len(kept) < columns.size:
        places = ", ".join(map(str, np.delete(columns, kept) + 1))
        warnings.append(f"column {places}: is the mean of the other columns, or the like, so it is passed over")
        values = values[:, kept.start : kept.stop]
        columns = columns[kept.start : kept.stop]
    return _with_axes(values, labels, corner, None if headers is None else headers.take(columns), above, warnings)


def _with_axes(
    values: Floats,
    labels: Cells | None,
    corner: str,
    headers: Cells | None,
    above: list[list[str]],
    warnings: list[str],
) -> Grid:
    """From the `labels` of the rows, the `headers` of the columns, the `corner` between them and the titles `above`."""
    # A corner such as "Scenario/Year" names both sides, and a word alone on the row above names the columns.
    row_name, _, column_name = corner.replace("\\", "/").strip("/ ").partition("/")
    words_above = list(filter(None, above[-1])) if above else []
    if not column_name and len(words_above) == 1 and not names_scenarios(words_above[0]):
        column_name = words_above[0]
    across = read_axis(headers, column_name)
    layout = "no header" if headers is None else "wide"
    title = " ".join(cell for row in above for cell in row)
    return Grid(values, read_axis(labels, row_name), across, layout, title, tuple(warnings))


def _may_be_values(cells: Cells) -> bool:
    return bool(cells.look_like_numbers().any() or cells.matching(r"^#|formula").any())


def _count_label_columns(sheet: Sheet, rows: Ints, width: int, names: list[str] | None) -> int:
    for at in range(min(_MOST_LABEL_COLUMNS, width)):
        cells = sheet.block(rows, [at])
        if names is not None:
            parts = re.split(r"[/\\]", names[at])
            if not names[at] or any(names_scenarios(part) or names_times(part) for part in parts):
                continue
        numbers = cells.numbers()
        numbers = numbers[np.isfinite(numbers)]
        is_text = (
            numbers.size < rows.size / 2 and not cells.look_like_numbers().all() and not cells.lack_a_value().all()
        )
        # No level or return is a different whole number in every scenario, unless all the file's are whole.
        beside = sheet.block(rows, [at + 1, width - 1]).numbers()
        are_different = numbers.size > 1 and np.unique(numbers).size == numbers.size and (numbers % 1 == 0).all()
        if not (is_text or counts_time(numbers) or (are_different and (beside % 1 > 0).any())):
            return at
    return min(_MOST_LABEL_COLUMNS, width)


def _without_unlabelled_summaries(values: Floats) -> range:
    """The rows that are left without those at either end which are a statistic of all the others."""
    sample = values[:, :: max(values.shape[1] // 24, 1)]
    count = len(values)
    for extra in range(min(_MOST_SUMMARY_ROWS, count - 5), 0, -1):
        for kept in (range(count - extra), range(extra, count)):
            others = sample[kept.start : kept.stop]
            if all(_is_a_statistic(row, others) for row in np.delete(sample, kept, axis=0)):
                return kept
    return range(count)


def _is_a_statistic(row: Floats, others: Floats) -> bool:
    """Rounding may move it by a small part of the spread, which a scenario of its own would be off by in all."""
    spread = others.std(axis=0)
    # In a few stresses made by hand the base may well be the mean, and the worst the least. Those are smooth.
    if (spread > 0).sum() < 6 or np.unique(np.argmax(others, axis=0)).size < 3:
        return False
    statistics = [others.mean(axis=0), np.median(others, axis=0), others.min(axis=0), others.max(axis=0)]
    statistics += [spread, others.std(axis=0, ddof=1), others.sum(axis=0)]
    return any((np.abs(row - each) <= 0.01 * spread + 1e-9).all() for each in statistics)


def _passed_over(labels: Cells, is_summary: Bools) -> tuple[str, ...]:
    if not is_summary.any():
        return ()
    names = listing(labels.take(np.flatnonzero(is_summary)).texts())
    return (f"what is labelled {names} is taken for a summary of the scenarios, and passed over",)
