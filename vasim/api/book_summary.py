"""What a book's file was understood to hold, added up a piece at a time."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from vasim.core.arrays import Floats
from vasim.inputs.book_columns import AMOUNTS, RIDERS_BASE
from vasim.inputs.books import BookTable

_MOST_KINDS_SHOWN = 20
_YEARS = {"age": "age at issue", "joint_age": "joint age at issue", "duration": "duration", "term": "term"}


def span(values: Floats, style: str) -> str:
    known = values[~np.isnan(values)]
    return f"{known.min():{style}} to {known.max():{style}}" if known.size else "none"


def describe_book(tables: Iterable[BookTable]) -> Iterator[tuple[str, str]]:
    lines: list[int] = []
    rows = 0
    totals: dict[str, float] = defaultdict(float)
    extremes: dict[str, list[float]] = defaultdict(list)
    dates: dict[str, list[str]] = defaultdict(list)
    kinds: dict[str, Counter[str]] = defaultdict(Counter)
    for table in tables:
        lines += [table.lines[0], table.lines[-1]]
        rows += table.lines.size
        counts = table.numbers.get("count", np.ones(table.lines.size))
        totals["policies"] += counts.sum()
        by_fund = {f"account.{fund}": values for fund, values in table.funds.items()}
        for name, values in (table.numbers | by_fund).items():
            totals[name] += np.nansum(counts * values)
            extremes[name] += [np.fmin.reduce(values), np.fmax.reduce(values)]
        totals["withdrawing"] += counts[table.numbers.get("withdrawal_rate", 0 * counts) > 0].sum()
        for name, first_and_last in table.date_ranges.items():
            dates[name] += first_and_last
        for name in ("product", "sex", "group"):
            kinds[name].update(table.texts.get(name, ()))

    def spanned(name: str, style: str) -> str:
        return span(np.array(extremes[name]), style)

    yield "rows", f"{rows:,}, on lines {lines[0]:,} to {lines[-1]:,}"
    yield "policies", f"{totals['policies']:,.10g}"
    for name in (
        *AMOUNTS,
        "chargeable_premiums",
        *(name for name in extremes if name.startswith(RIDERS_BASE)),
        *by_fund,
    ):
        if name in extremes:
            yield f"total {name}", f"{totals[name]:,.2f}; a policy has {spanned(name, ',.2f')}"
    yield from ((title, f"{spanned(name, '.2f')} years") for name, title in _YEARS.items() if name in extremes)
    if "fee" in extremes:
        yield "fee", f"{spanned('fee', '.2%')} a year"
    if "withdrawal_rate" in extremes:
        begun = f"{totals['withdrawing']:,.10g} policies have begun withdrawals"
        yield "withdrawal_rate", f"{spanned('withdrawal_rate', '.2%')}; {begun}"
    yield from ((name, f"{min(own)} to {max(own)}") for name, own in dates.items())
    for name, own_counts in kinds.items():
        if common := own_counts.most_common(_MOST_KINDS_SHOWN):
            yield f"rows by {name}", ", ".join(f"{kind or '(empty)'} {count:,}" for kind, count in common)
    used = {ours: " + ".join(theirs) for ours, theirs in table.used.items()}
    yield "columns used", ", ".join(ours if ours == theirs else f"{ours} = {theirs}" for ours, theirs in used.items())
    yield "columns passed over", ", ".join(table.passed_over) or "none"
    if "duration" not in extremes:
        yield "default duration", "there is no duration or issue date, so every policy is new"
