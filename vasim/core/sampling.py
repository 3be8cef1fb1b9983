"""Batches of paths, and the ways of drawing them that lower the variance."""

import math
import threading
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.special import ndtri

from vasim.core.arrays import Floats
from vasim.core.random import Streams

Sampling: TypeAlias = Literal["random", "antithetic", "sobol"]

BATCH = 2048
"""Paths to a batch. Changing it changes every result."""

CLUSTER: dict[Sampling, int] = {"random": 1, "antithetic": 2, "sobol": 512}
"""How many paths in a row depend on each other. Standard errors treat each such run as one observation."""

_MOST_BLOCKS = 256
_MOST_KNOTS = 40
_ONE_SOBOL_AT_A_TIME = threading.Lock()
"""SciPy loads its direction numbers on first use, and a second thread could read them half loaded."""


def blocks_of_batches(paths: int, fewest: int) -> list[range]:
    """The numbers of the batches of so many `paths`, in blocks of at least the `fewest`.

    More paths make longer blocks, and not more of them. So whoever adds up their sums has no more to do.
    """
    batches = range(math.ceil(paths / BATCH))
    size = max(fewest, math.ceil(len(batches) / _MOST_BLOCKS))
    return [batches[first : first + size] for first in range(0, len(batches), size)]


class Stream:
    """What each stream of random numbers is for. With one to a risk factor, adding a factor leaves the others alone."""

    INDEX = 0
    REGIMES = 1
    MAXIMUM = 2
    DEATHS = 3
    SHORT_RATE = 4
    INTEREST = 5
    SIGNS_OF_MOVES = 6

    @staticmethod
    def of_shock(index: int) -> int:
        """For an economy's index of that number. The first draws what it would as a market of its own."""
        return 100 + 2 * index if index else Stream.INDEX

    @staticmethod
    def of_index(index: int) -> int:
        """For what else it draws: its variance or its regimes."""
        return 101 + 2 * index if index else Stream.REGIMES

    @staticmethod
    def of_fund(name: str) -> int:
        return int.from_bytes(b"fund " + name.encode(errors="replace"))


class Batch(NamedTuple):
    """Paths that are seeded, and stepped through time, together. A smaller `size` gives the first so many."""

    seed: int
    number: int
    size: int = BATCH
    sampling: Sampling = "random"
    horizon: int = 0
    """The steps over which Sobol points are spread."""

    def streams(self, purpose: int = Stream.INDEX, is_mirrored: bool = False) -> Streams:
        """Streams for each path, independent of those for any other `purpose`.

        The index's follow the sampling. Others are plain, unless they are to be mirrored in antithetic pairs too.
        """
        seed = self._seed(purpose)
        if self.sampling == "antithetic" and (is_mirrored or purpose == Stream.INDEX):
            return _Antithetic(seed, self.size)
        if self.sampling == "sobol" and purpose == Stream.INDEX:
            return _Bridged(seed, self.size, self.horizon)
        return Streams(seed, self.size)

    def generator(self, purpose: int) -> np.random.Generator:
        """One generator for the whole batch."""
        return np.random.default_rng(self._seed(purpose))

    def _seed(self, purpose: int) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=(self.number, purpose))


class _Antithetic(Streams):
    """Every other path mirrors the one before."""

    def __init__(self, seed: np.random.SeedSequence, paths: int) -> None:
        super().__init__(seed, paths)
        self._state[:, 1::2] = self._state[:, :-1:2]
        self._signs = np.resize([1.0, -1.0], paths)

    def uniforms(self, out: Floats) -> None:
        super().uniforms(out)
        out[:, 1::2] = 1 - out[:, 1::2]

    def normals(self, out: Floats) -> None:
        super().normals(out)
        out *= self._signs


class _Bridged(Streams):
    """Scrambled Sobol points set a Brownian bridge at a few dozen knots, and plain normals fill in between.

    Each cluster has its own digital shift, so that clusters are independent and every path has the right law.
    """

    def __init__(self, seed: np.random.SeedSequence, paths: int, horizon: int) -> None:
        from scipy.stats import qmc

        super().__init__(seed, paths)
        self._run = min(2 ** max(math.ceil(math.log2(horizon / _MOST_KNOTS)), 0), 16)
        knots = -(-horizon // self._run)
        size = CLUSTER["sobol"]
        generator = np.random.default_rng(seed.spawn(1)[0])
        with _ONE_SOBOL_AT_A_TIME:
            points = (qmc.Sobol(knots, seed=generator).random(size) * 2**30).astype(np.int64)
        shifted = points ^ generator.integers(2**30, size=(-(-paths // size), 1, knots))
        self._totals = math.sqrt(self._run) * _bridge(ndtri((shifted.reshape(-1, knots)[:paths].T + 0.5) / 2**30))

    def normals(self, out: Floats) -> None:
        """`out` must hold whole runs between knots."""
        super().normals(out)
        runs = out.reshape(-1, self._run, out.shape[1])[: len(self._totals)]
        totals = self._totals[: len(runs)]
        self._totals = self._totals[len(runs) :]
        runs += ((totals - runs.sum(axis=1)) / self._run)[:, None]


def _bridge(normals: Floats) -> Floats:
    """Unit increments of a Brownian motion: the first normal sets its end, the second its middle, and so on."""
    count = len(normals)
    path = np.zeros((count + 1, normals.shape[1]))
    draws = iter(normals)
    spans = [(0, count)]
    path[count] = math.sqrt(count) * next(draws)
    for left, right in spans:
        if right - left > 1:
            middle = (left + right) // 2
            share = (middle - left) / (right - left)
            path[middle] = (
                path[left] + share * (path[right] - path[left]) + math.sqrt(share * (right - middle)) * next(draws)
            )
            spans += [(left, middle), (middle, right)]
    return np.diff(path, axis=0)
