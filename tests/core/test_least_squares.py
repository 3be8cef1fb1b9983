import numpy as np
import pytest

from vasim.core import least_squares


@pytest.mark.parametrize("observations", [5, 64, 1000])
def test_the_fit_is_numpys_even_with_a_function_repeated(observations):
    *functions, observed = np.random.default_rng(1).normal(size=(4, observations))
    functions = np.array([*functions, functions[0]])
    expected = np.linalg.lstsq(functions.T, observed, rcond=1e-8)[0] @ functions
    assert least_squares.fitted(least_squares.fit(functions, observed), functions) == pytest.approx(expected)
