"""Progress bars for a terminal and for a notebook."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, TypeAlias

from vasim.core.progress import DISPLAY, notebook, working

Report: TypeAlias = Callable[[int, int], None]
"""Takes the blocks done and their total."""


@contextmanager
def reporting(progress: Report | bool | None) -> Iterator[Report]:
    """`progress` itself, or a bar if it is True. None is a bar in a notebook and nothing elsewhere."""
    with ExitStack() as stack:
        activity = stack.enter_context(working("block", 1))
        show: Report | None = None
        note: Callable[[str], None] | None = None
        if callable(progress):
            show = progress
        elif progress is not False and notebook():
            show = _in_notebook(notebook())
        elif progress:
            show, note = stack.enter_context(_in_terminal())

        def report(done: int, total: int) -> None:
            activity.done = done
            activity.total = total
            if show and not activity.own_bar:
                activity.own_bar = note or (lambda _: None)
                DISPLAY.clear()
            if show:
                show(done, total)

        yield report


def _in_notebook(display: Any) -> Report:
    """Plain HTML, which needs no widget extension."""
    handle = display.display(display.HTML("Pricing"), display_id=True)

    def report(done: int, total: int) -> None:
        if done == total or done % -(-total // 200) == 0:
            handle.update(display.HTML(f'<progress value="{done}" max="{total}"></progress> {done} of {total} blocks'))

    return report


@contextmanager
def _in_terminal() -> Iterator[tuple[Report, Callable[[str], None]]]:
    """A bar on standard error, which appears with the first report, and a way to put a note after it."""
    from rich import progress
    from rich.console import Console

    columns = "Simulating", progress.BarColumn(), progress.MofNCompleteColumn(), "blocks", progress.TimeElapsedColumn()
    bar = progress.Progress(*columns, "{task.description}", console=Console(stderr=True))
    task = bar.add_task("")

    def report(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)
        bar.start()

    try:
        yield report, lambda note: bar.update(task, description=note)
    finally:
        if bar.live.is_started:
            bar.stop()
