import numpy as np
import pytest
from scipy import stats

from vasim.core.random import Streams, exponentiate


def draw(method, shape, seed=1):
    out = np.empty(shape)
    getattr(Streams(np.random.SeedSequence(seed), shape[1]), method)(out)
    return out


@pytest.mark.parametrize("path", [0, 17, 36])
def test_each_path_is_numpys_sfc64(path):
    generator = np.random.SFC64()
    state = np.append(np.random.PCG64DXSM(1).random_raw((37, 3))[path], np.uint64(1))
    generator.state = {**generator.state, "state": {"state": state}}
    expected = ((generator.random_raw(200) >> np.uint64(12)) + 0.5) / 2**52
    np.testing.assert_array_equal(draw("uniforms", (200, 37))[:, path], expected)


def test_normals_are_the_box_muller_transform_of_the_uniforms():
    first, second = draw("uniforms", (2, 100_000))
    radius, angle = np.sqrt(-2 * np.log(first)), 2 * np.pi * (second - 0.5)
    expected = [radius * np.cos(angle), radius * np.sin(angle)]
    np.testing.assert_allclose(draw("normals", (2, 100_000)), expected, rtol=0, atol=2e-14)


def test_normals_are_normal_and_independent_across_steps_and_paths():
    normals = draw("normals", (65, 20_000))
    assert stats.kstest(normals.ravel(), "norm").pvalue > 0.001
    assert stats.kstest(normals.sum(axis=0) / np.sqrt(65), "norm").pvalue > 0.001
    for values in (normals, normals**2):
        for a, b in ((values[1:], values[:-1]), (values[:, 1:], values[:, :-1])):
            assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 4 / np.sqrt(a.size)


@pytest.mark.parametrize(("reach", "error"), [(3, 2e-15), (700, 1e-13)])
def test_exponentiate_matches_numpy(reach, error):
    exponents = np.linspace(-reach, reach, 100_001)[None]
    values = exponents.copy()
    exponentiate(values, 0.0, 1.0)
    np.testing.assert_allclose(values, np.exp(exponents), rtol=error)


@pytest.mark.parametrize("deviation", [0.02, 0.5])
def test_lognormals_are_the_exponentials_of_the_same_normals(deviation):
    normals, found = np.empty((2, 6, 700))
    Streams(np.random.SeedSequence(3), 700).normals(normals)
    Streams(np.random.SeedSequence(3), 700).lognormals(found, 0.01, deviation)
    np.testing.assert_allclose(found, np.exp(0.01 + deviation * normals), rtol=2e-15)
