"""Long work says how far it is, and a thread shows that once the user has waited a few seconds."""

import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from html import escape
from typing import Any, TypeVar

_Item = TypeVar("_Item")
_PATIENCE_SECONDS = 3.0
_REFRESH_SECONDS = 0.5
_LOG_SECONDS = 10.0
"""Between the lines that go to a file or a pipe, where none can be rewritten."""


@dataclass(eq=False)
class Activity:
    label: str
    total: int = 0
    done: int = 0
    own_bar: Callable[[str], None] | None = None
    """If it has one, that is given what else is under way, in place of the usual line."""


_under_way: list[Activity] = []


@contextmanager
def working(label: str, total: int = 0) -> Iterator[Activity]:
    """Announce some work. Raise `done` on what this gives as it goes on."""
    activity = Activity(label, total)
    _under_way.append(activity)
    try:
        yield activity
    finally:
        _under_way.remove(activity)
        if not _under_way:  # Results may be printed next.
            DISPLAY.clear()


def counting(items: Collection[_Item], label: str) -> Iterator[_Item]:
    """The items, as work whose progress is how many have been dealt with."""
    with working(label, len(items)) as activity:
        for item in items:
            yield item
            activity.done += 1


def notebook() -> Any:
    """IPython's display module if this is a notebook, else None."""
    ipython = sys.modules.get("IPython")
    return ipython.display if ipython and hasattr(ipython.get_ipython(), "kernel") else None


class _Display:
    """One line that says what is under way: rewritten in a terminal or notebook, and otherwise repeated."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._thread: threading.Thread | None = None
        self._callers = 0
        self._started = 0.0
        self._next_line = 0.0
        self._width = 0
        self._cell: Any = None
        self._said: set[str] = set()

    @contextmanager
    def showing(self) -> Iterator[None]:
        with self._lock:
            if not self._callers:
                self._started = time.monotonic()
                self._next_line = 0.0
            self._callers += 1
            if self._thread is None:
                self._thread = threading.Thread(target=self._watch, name="vasim progress", daemon=True)
                self._thread.start()
        try:
            yield
        finally:
            with self._lock:
                self._callers -= 1
                if not self._callers:
                    self.clear()
                    self._cell = None

    def clear(self) -> None:
        with self._lock:
            if self._width:
                print("\r" + " " * self._width, end="\r", file=sys.stderr, flush=True)
                self._width = 0
            if self._cell is not None:
                self._cell.update(notebook().HTML(""))

    def say(self, notice: str) -> None:
        """On a line of its own, if anyone is watching, and only once."""
        with self._lock:
            if self._callers and notice not in self._said:
                self._said.add(notice)
                self.clear()
                print(notice, file=sys.stderr, flush=True)

    def _watch(self) -> None:
        while True:
            time.sleep(_REFRESH_SECONDS)
            with self._lock:
                waited = time.monotonic() - self._started
                if self._callers and _under_way and waited > _PATIENCE_SECONDS:
                    self._show(list(_under_way), waited)

    def _show(self, activities: list[Activity], waited: float) -> None:
        # Threads that do alike work announce it side by side, so of those that count only two are shown.
        counted = [_counts(each) for each in activities if each.total > 1]
        named = [each.label for each in activities if not each.total] or ["Working"]
        line = f"{': '.join([*named[-1:], *counted[:2]])} ({waited:.0f} s)"
        display = notebook()
        if not display and not sys.stderr.isatty():
            if waited >= self._next_line:
                print(line, file=sys.stderr, flush=True)
                self._next_line = waited + _LOG_SECONDS
        elif bars := [each.own_bar for each in activities if each.own_bar]:
            others = [each for each in activities if each.total > 1 and not each.own_bar]
            bars[0](_counts(others[-1]) if others else "")
        elif not display:
            print("\r" + line.ljust(self._width), end="", file=sys.stderr, flush=True)
            self._width = len(line)
        elif self._cell is None:
            self._cell = display.display(display.HTML(escape(line)), display_id=True)
        else:
            self._cell.update(display.HTML(escape(line)))


def _counts(activity: Activity) -> str:
    return f"{activity.label} {activity.done:,} of {activity.total:,}"


DISPLAY = _Display()
COMPILING = "Compiling for this processor, once for each kind of study. That takes seconds, or minutes for an annuity."
hearers_of_compiling: list[Callable[[], None]] = []
"""Each is called once, when compiling begins. A worker has no terminal, so it tells its client this way."""


def say_that_it_compiles() -> None:
    DISPLAY.say(COMPILING)
    while hearers_of_compiling:
        hearers_of_compiling.pop()()
