import re
from functools import partial

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import vasim
from vasim.results import quantiles
from vasim.results.sample import Sample
from vasim.results.statistics import Statistics


def summarise(values, chunk=None):
    cube = xr.Dataset({"loss": (("cell", "path"), np.atleast_2d(values))})
    return vasim.summary(cube.chunk(path=chunk) if chunk else cube)


def tail_mean(values, level):
    """The mean of the worst share, with the value on its edge counted in part."""
    weights = np.clip(len(values) * (1 - level) - np.arange(len(values)), 0, 1)
    return np.sort(values)[::-1] @ weights / weights.sum()


@given(st.lists(st.floats(-1e6, 1e6) | st.sampled_from([0.0, 1.0]), min_size=2, max_size=120), st.integers(1, 50))
def test_statistics_match_numpy(values, chunk):
    result = summarise(values, chunk).squeeze()
    expected = {"mean": np.mean(values), "std": np.std(values, ddof=1), "paths": len(values)}
    expected["mean_se"] = expected["std"] / np.sqrt(len(values))
    expected |= {f"var_{level}": np.percentile(values, level, method="inverted_cdf") for level in (95, 99)}
    expected |= {f"cte_{level}": tail_mean(values, level / 100) for level in (70, 95, 98)}
    assert {name: result[name].item() for name in expected} == pytest.approx(expected, abs=1e-6)
    for name, figure in result.items():
        tail = re.fullmatch(r"(?:var|cte)_(\d+)_se", name)
        assert figure == np.inf if tail and len(values) * (100 - int(tail[1])) < 100 else np.isfinite(figure), name


def test_quantiles_stay_exact_when_little_can_be_held(monkeypatch):
    monkeypatch.setattr(quantiles, "_MOST_HELD", 3)
    normal = np.random.default_rng(1).standard_normal(20_000)
    sample = np.array([normal, np.maximum(normal - 1.8, 0), normal.round(), np.exp(20 * normal), 0 * normal])
    levels = [0.001, 0.7, 0.95, 0.9999]
    result = Statistics(
        Sample([partial(np.array_split, part, 2, axis=1) for part in np.array_split(sample, 3, axis=1)], 20_000), levels
    )
    for level in levels:
        np.testing.assert_array_equal(
            result.of("var", level).value, np.quantile(sample, level, 1, method="inverted_cdf")
        )


def test_standard_errors_match_the_spread_over_repeated_samples():
    result = summarise(np.random.default_rng(2).gamma(2, size=(600, 4000)))
    for name in ("mean", "std", "var_95", "var_99", "cte_70", "cte_95", "cte_98"):
        assert result[f"{name}_se"].mean().item() == pytest.approx(result[name].std().item(), rel=0.1), name


def test_a_missing_loss_is_refused():
    with pytest.raises(vasim.CubeError, match="missing"):
        summarise([1.0, np.nan, 2.0])


def test_a_tail_without_a_path_beyond_var_has_an_infinite_error():
    result = summarise(np.arange(40.0)).squeeze()
    assert {name for name in result if np.isinf(result[name])} == {"var_99_se", "cte_98_se"}
