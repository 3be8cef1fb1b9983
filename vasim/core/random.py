"""Random numbers for many paths at once, in loops that compile to vector instructions.

Drawing from NumPy one number after another costs more than all the rest of a hedge simulation. Here every
path has a generator of its own, NumPy's SFC64 bit for bit, so paths advance side by side. The elementary
functions are written out as series because numba's own are scalar.
"""

import math

import numpy as np
from numpy.polynomial.chebyshev import cheb2poly
from numpy.typing import NDArray

from vasim.core.arrays import Floats, aligned
from vasim.core.jit import lean_inlined, lean_kernel

_ONE = np.float64(1.0).view(np.uint64)
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
_MANTISSA = np.uint64(2**52 - 1)
_TWO_TO_52 = np.float64(2.0**52).view(np.uint64)
_ROUNDER = 1.5 * 2.0**52  # Adding this leaves the nearest integer in the low bits of the mantissa.
_LN2 = math.log(2)
_REACH_OF_EXP = 0.49 * _LN2
"""Within this of 0 the series needs no power of 2."""
_LARGEST_NORMAL = math.sqrt(2 * 53 * _LN2)
_RUN = 256
"""Paths that are drawn together: few enough to stay in the fastest cache."""


def _economised(taylor: list[float], reach: float, degree: int) -> tuple[float, ...]:
    """A shorter series that is as close within `reach` of zero (Lanczos), with the highest power first."""
    series = np.array(taylor)
    for power in range(series.size - 1, degree, -1):
        chebyshev = cheb2poly(np.eye(power + 1)[-1]) / reach ** np.arange(power + 1)
        series[: power + 1] -= series[power] / chebyshev[-1] * chebyshev
    return tuple(series[degree::-1].tolist())


_WAVE = _economised([(-1) ** (k // 2) / math.factorial(k) for k in range(22)], math.pi / 4, 13)
"""Sine plus cosine."""
_ATANH = _economised([k % 2 * 2 / max(k, 1) for k in range(26)], 3 - math.sqrt(8), 15)[::2]
_SINE = _WAVE[::2]
_COSINE = _WAVE[1::2]
_EXP = _economised([1 / math.factorial(k) for k in range(18)], _LN2 / 2, 10)


class Streams:
    """Independent streams for `paths` paths. Each method fills an array of shape (draw, path)."""

    def __init__(self, seed: np.random.SeedSequence, paths: int) -> None:
        self._state = aligned(3, paths).view(np.uint64)
        self._counter = 1
        self._state[:] = np.random.PCG64DXSM(seed).random_raw((paths, 3)).T

    def uniforms(self, out: Floats) -> None:
        """Uniform on a grid of 2^52 points that is symmetric in (0, 1)."""
        _uniforms(self._state, self._counter, out)
        self._counter += len(out)

    def normals(self, out: Floats) -> None:
        """Standard normal, by the Box-Muller transform of each two rows of uniforms."""
        if len(out) % 2:
            Streams.normals(self, even := np.empty((len(out) + 1, out.shape[1])))
            out[:] = even[:-1]
        else:
            _normals(self._state, self._counter, out, None)
            self._counter += len(out)

    def lognormals(self, out: Floats, mean: float, deviation: float) -> None:
        """exp(mean + deviation x each of the `normals`)."""
        # Plain normals are bounded. Over a short step they can be exponentiated as they are drawn, with no check.
        is_short = abs(mean) + _LARGEST_NORMAL * deviation < _REACH_OF_EXP
        if type(self) is Streams and len(out) % 2 == 0 and is_short:
            _normals(self._state, self._counter, out, (mean, deviation))
            self._counter += len(out)
        else:
            self.normals(out)
            exponentiate(out, mean, deviation)


@lean_inlined
def _next(a: np.uint64, b: np.uint64, c: np.uint64, counter: int) -> tuple[float, np.uint64, np.uint64, np.uint64]:
    """A uniform, and the generator's state after it."""
    bits = a + b + np.uint64(counter)
    uniform = float(np.uint64((bits >> np.uint64(12)) | _ONE).view(np.float64)) - (1 - 2.0**-53)
    rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    return uniform, b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), rotated + bits


@lean_kernel
def _uniforms(state: NDArray[np.uint64], counter: int, out: Floats) -> None:
    """Fill `out`, shape (draw, path), and move on the generators' `state`, shape (3, path)."""
    a = state[0]
    b = state[1]
    c = state[2]
    for draw in range(out.shape[0]):
        row = out[draw]
        for path in range(row.size):
            row[path], a[path], b[path], c[path] = _next(a[path], b[path], c[path], counter + draw)


@lean_inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = coefficients[0]
    for index in range(1, len(coefficients)):
        total = total * x + coefficients[index]
    return total


@lean_inlined
def _in_two_halves(coefficients: tuple[float, ...], x: float) -> float:
    """The same, for an even degree. Its even and odd powers are summed side by side, and so in half the time."""
    square = x * x
    even = coefficients[0] * square + coefficients[2]
    odd = coefficients[1]
    for index in range(3, len(coefficients), 2):
        odd = odd * square + coefficients[index]
        even = even * square + coefficients[index + 1]
    return even + x * odd


@lean_inlined
def logarithm(x: float) -> float:
    """ln x = k ln 2 + 2 atanh((m - 1) / (m + 1)), where x = 2^k m and m is near 1. x must be positive."""
    # The shift moves the edge between two exponents from 1 to the root of a half.
    bits = np.float64(x).view(np.uint64) + (_ONE - _ROOT_HALF)
    power = np.uint64((bits >> np.uint64(52)) | _TWO_TO_52).view(np.float64) - (2.0**52 + 1023)
    mantissa = np.uint64((bits & _MANTISSA) + _ROOT_HALF).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    return float(power * _LN2 + ratio * _polynomial(_ATANH, ratio * ratio))


@lean_kernel
def _normals(state: NDArray[np.uint64], counter: int, out: Floats, lognormal: tuple[float, float] | None) -> None:
    """Likewise, each two rows with sqrt(-2 ln U) times the cosine and the sine of 2 pi (V - 1/2).

    A `lognormal` mean and deviation give exponentials in their place, within `_REACH_OF_EXP` only.
    There are several loops, since the processor overlaps the paths of a short loop better than those of a long one.
    """
    for start in range(0, out.shape[1], _RUN):
        run = slice(start, start + _RUN)
        a = state[0][run]
        b = state[1][run]
        c = state[2][run]
        for draw in range(0, out.shape[0], 2):
            first = out[draw][run]
            second = out[draw + 1][run]
            for path in range(first.size):
                first[path], next_a, next_b, next_c = _next(a[path], b[path], c[path], counter + draw)
                second[path], a[path], b[path], c[path] = _next(next_a, next_b, next_c, counter + draw + 1)
            for path in range(first.size):
                first[path] = -2 * logarithm(first[path])
            for path in range(first.size):
                radius = math.sqrt(first[path])
                # The series converge fast for a quarter of the angle, which is then doubled twice.
                quarter = (second[path] - 0.5) * (math.pi / 2)
                sine = quarter * _polynomial(_SINE, quarter * quarter)
                cosine = _polynomial(_COSINE, quarter * quarter)
                sine, cosine = 2 * sine * cosine, 1 - 2 * sine * sine
                first[path] = radius * (1 - 2 * sine * sine)
                second[path] = radius * (2 * sine * cosine)
            if lognormal is not None:
                mean, deviation = lognormal
                for path in range(first.size):
                    first[path] = _in_two_halves(_EXP, mean + deviation * first[path])
                    second[path] = _in_two_halves(_EXP, mean + deviation * second[path])


@lean_kernel
def exponentiate(values: Floats, mean: float, deviation: float) -> None:
    """Replace each x in an array of shape (draw, path) by exp(mean + deviation x), for exponents within 700."""
    for draw in range(values.shape[0]):
        for start in range(0, values.shape[1], _RUN):
            _exponentiate_run(values[draw][start : start + _RUN], mean, deviation)


@lean_inlined
def _exponentiate_run(row: Floats, mean: float, deviation: float) -> None:
    """exp(y) = 2^k exp(y - k ln 2), with k the nearest integer to y / ln 2.

    Over a short step k is nearly always 0, and a run of such paths then gets the very same bits for half the work.
    """
    far_from_zero = 0
    for path in range(row.size):
        row[path] = mean + deviation * row[path]
        far_from_zero += 0 if abs(row[path]) < _REACH_OF_EXP else 1
    if not far_from_zero:
        for path in range(row.size):
            row[path] = _in_two_halves(_EXP, row[path])
        return
    for path in range(row.size):
        rounded = row[path] * (1 / _LN2) + _ROUNDER
        power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
        row[path] = power * _in_two_halves(_EXP, row[path] - (rounded - _ROUNDER) * _LN2)
