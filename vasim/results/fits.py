"""What a cube says of the regression that gave its hedge ratios."""

import json
from functools import partial

import xarray as xr

from vasim.core.errors import CubeError
from vasim.core.notices import warn
from vasim.results.records import premium_in
from vasim.simulation.fitted.accuracy import USUAL_TOLERANCE, relative_errors


def fit_errors(cube: xr.Dataset, at_least: bool = False) -> xr.DataArray:
    """By hedge and checked figure, as `relative_errors`."""
    if not {"fitted", "nested", "nested_se"} <= set(cube.data_vars) or "study" not in cube.attrs:
        raise CubeError("this cube has no check of a regression; its hedge ratios, if any, came from something else")
    last = ["checked_figure", "checked_path"]
    if not set(last) <= set(cube["fitted"].dims):
        raise CubeError("keep the dimensions checked_figure and checked_path")
    figures = [cube[name].compute(scheduler="synchronous") for name in ("fitted", "nested", "nested_se")]
    found: xr.DataArray = xr.apply_ufunc(
        partial(relative_errors, premium=premium_in(cube), at_least=at_least),
        *figures,
        input_core_dims=[last] * 3,
        output_core_dims=[last[:1]],
    )
    return found.rename("error").drop_attrs()


def warn_of_a_poor_fit(cube: xr.Dataset) -> None:
    if "fitted" not in cube:
        return
    tolerance = json.loads(cube.attrs["study"])["pricing"].get("fit_tolerance") or USUAL_TOLERANCE
    errors = fit_errors(cube, at_least=True)
    for figure, worst in zip(
        errors["checked_figure"].values, errors.values.reshape(-1, errors.shape[-1]).max(axis=0), strict=True
    ):
        if worst > tolerance:
            warn(
                f"the regression's {figure} is at least {worst:.0%} off that of nested simulation, which is beyond the "
                f"pricing.fit_tolerance of {tolerance:.0%}; raise pricing.fitting_paths"
            )
