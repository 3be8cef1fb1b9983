"""Finding out how whole a cube is. Any stretch of its blocks can be surveyed by itself, and so by any worker."""

import json
import math
import zlib
from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from vasim.results.folder import Folder
from vasim.results.store import Header, Naming, identity_of
from vasim.simulation import runner
from vasim.simulation.clusters import Cluster

_FEWEST_TO_A_PART = 64
_MOST_PARTS = 256
_AT_ONCE = 1000


class Survey(NamedTuple):
    done: int
    missing: int
    damaged: int
    wanted: list[range]
    """The blocks that are missing or damaged, in runs. They are numbered through all the points of the sweep."""

    @classmethod
    def of_nothing(cls, blocks: int) -> "Survey":
        return cls(0, blocks, 0, [range(blocks)])

    def plus(self, later: "Survey") -> "Survey":
        wanted = _joined([*self.wanted, *later.wanted])
        return Survey(self.done + later.done, self.missing + later.missing, self.damaged + later.damaged, wanted)


def _joined(runs: Iterable[range]) -> list[range]:
    joined: list[range] = []
    for run in runs:
        if joined and joined[-1].stop == run.start:
            joined[-1] = range(joined[-1].start, run.stop)
        else:
            joined.append(run)
    return joined


class _Expected(NamedTuple):
    """What a cube's receipts must say."""

    shape: tuple[int, ...]
    naming: Naming
    identity: str
    paths: int
    block: int


def survey(folder: Folder, found: Header, thorough: bool, cluster: Cluster = None) -> Survey:
    """Of the chunks and receipts in `folder`. Their sizes are checked, and if `thorough` their checksums."""
    expected = _Expected(found.shape_in_blocks, found.naming, identity_of(found), found.paths, found.block)
    count = math.prod(expected.shape)
    if not folder.holds_anything(expected.naming.receipts):
        return Survey.of_nothing(count)
    # An object store lists a thousand sizes in the time that it takes to tell one.
    sizes = None if thorough or folder.is_local or cluster else folder.sizes()
    step = count if sizes else max(_FEWEST_TO_A_PART, math.ceil(count / _MOST_PARTS))
    of_part = partial(_survey_part, folder, expected, thorough, sizes.get if sizes else folder.size)
    parts = [partial(of_part, range(count)[first : first + step]) for first in range(0, count, step)]
    whole: Survey = parts[0]() if len(parts) == 1 else runner.total(parts, Survey.plus, cluster)
    return whole


def _survey_part(
    folder: Folder, expected: _Expected, thorough: bool, size_of: Callable[[str], int | None], numbers: range
) -> Survey:
    def is_whole(key: str, size: int, checksum: int) -> bool:
        if not thorough:
            return size_of(key) == size
        content = folder.read(key) or b""
        return len(content) == size and zlib.crc32(content) == checksum

    def state_of(number: int) -> str:
        *point, block = map(int, np.unravel_index(number, expected.shape))
        content = folder.read(expected.naming.receipt(point, block))
        if content is None:
            return "missing"
        try:
            receipt = json.loads(content)
            paths = min(expected.block, expected.paths - block * expected.block)
            if receipt["identity"] != expected.identity or receipt["paths"] != paths:
                return "missing"
            return "done" if all(is_whole(key, *each) for key, each in receipt["chunks"].items()) else "damaged"
        except (ValueError, KeyError, TypeError, AttributeError):
            return "damaged"

    states = []
    with folder.explaining("read"):
        for first in range(0, len(numbers), _AT_ONCE):
            states += folder.for_each(state_of, numbers[first : first + _AT_ONCE])
    wanted = _joined(
        range(number, number + 1) for number, state in zip(numbers, states, strict=True) if state != "done"
    )
    return Survey(states.count("done"), states.count("missing"), states.count("damaged"), wanted)
