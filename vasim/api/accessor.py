"""`cube.vasim`, the accessor that importing vasim's results adds to xarray datasets."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from vasim.core.errors import CubeError
from vasim.core.public import public
from vasim.results import analysis
from vasim.results.analysis import Dimensions, Selection
from vasim.results.fits import fit_errors
from vasim.results.reserves import both_runs, reserves
from vasim.results.statistics import Measure
from vasim.results.summary import summary

if TYPE_CHECKING:
    from vasim.study.model import Study


@xr.register_dataset_accessor("vasim")  # type: ignore[no-untyped-call]
class Analysis:
    """Statistics of a cube, or of any selection from one.

    They are lazy: call `.compute()` or `.to_dataframe()`. They run over `dim`, and pool the cells of any further
    dimensions named there. `variable` may be any of the cube's, such as "claims" or, over "recorded_path",
    "running_loss".
    """

    def __init__(self, cube: xr.Dataset) -> None:
        self._cube = cube

    def summary(self) -> xr.Dataset:
        """As `vasim.summary`, and like it not lazy."""
        return summary(self._cube)

    @public(CubeError)
    def moments(self, variable: str = "loss", dim: Dimensions = "path") -> xr.Dataset:
        """`mean` and `std` with their standard errors, `skewness`, `excess_kurtosis`, `min` and `max`."""
        return analysis.moments(self._cube, variable, dim)

    @public(CubeError)
    def var(
        self,
        level: float | Sequence[float] = 0.95,
        *,
        confidence: float = 0.95,
        variable: str = "loss",
        dim: Dimensions = "path",
    ) -> xr.Dataset:
        """Value at risk: its `estimate` and `se`, and an interval from `lower` to `upper` that holds for any law.

        VaR is the smallest loss that at least a share `level` of the paths do not exceed. The interval holds it with
        the probability `confidence`. Several levels give a dimension `level`.
        """
        return analysis.tail(self._cube, "var", level, confidence, variable, dim)

    @public(CubeError)
    def cte(
        self,
        level: float | Sequence[float] = 0.95,
        *,
        confidence: float = 0.95,
        variable: str = "loss",
        dim: Dimensions = "path",
    ) -> xr.Dataset:
        """The conditional tail expectation, likewise; its interval is a large-sample one.

        CTE = VaR + mean(max(loss - VaR, 0)) / (1 - level), the mean of the worst 1 - `level` of the paths.
        """
        return analysis.tail(self._cube, "cte", level, confidence, variable, dim)

    @public(CubeError)
    def effectiveness(self, level: float = 0.95, *, dim: Dimensions = "path") -> xr.Dataset:
        """What each hedge achieves against the same cell without it.

        `variance_reduction` and `std_reduction` are shares, 0 where there is no risk to reduce. `cte_reduction`
        is in money, with its standard error.
        """
        return analysis.effectiveness(self._cube, level, dim)

    @public(CubeError)
    def compare(
        self,
        first: Selection,
        second: Selection,
        *,
        measures: Sequence[Measure] = ("mean", "std", "var", "cte"),
        level: float = 0.95,
        confidence: float = 0.95,
        variable: str = "loss",
        dim: Dimensions = "path",
    ) -> xr.Dataset:
        """Two selections on the same paths, such as `{"hedge": "delta"}` and `{"hedge": "unhedged"}`.

        For each `measure` there is its value in the `first` and the `second`, and their `difference` with its
        `se`, `lower` and `upper`.
        """
        cells = (analysis.select(self._cube, variable, cell) for cell in (first, second))
        one, other = cells
        return analysis.difference(one, other, self._cube.attrs, measures, level, confidence, dim)

    @public(CubeError)
    def attribution(self, level: float | None = None, *, dim: Dimensions = "path") -> xr.DataArray:
        """What each `part` of the loss adds to its mean, or with a `level` to its CTE. The parts add up to that."""
        return analysis.attribution(self._cube, level, dim)

    @public(CubeError)
    def fit_errors(self) -> xr.DataArray:
        """How far the regression behind each hedge is from nested simulation, as a share, for each `checked_figure`.

        It is the root mean square of the differences, beyond the nested figures' own noise, over that of those figures.
        """
        return fit_errors(self._cube)

    @public(CubeError)
    def reserve(self) -> xr.Dataset:
        """The table of `vasim.reserve`, from the cube of a study with `[reserve]`. It is not lazy."""
        return reserves(self._cube)

    @public(CubeError)
    def worst_scenarios(self, count: int = 3, *, study: "Study | None" = None, **cell: Any) -> xr.Dataset:
        """The `count` scenarios of one cell with the largest reserves, projected again by year, the worst first.

        Select the cell, and give the `study`, as for `replay`. Amounts are those at the year's end. The year's
        `fees_and_charges`, `claims`, `expenses` and `hedge_income` have earned interest to then, and add to the
        `general_account`. The `deficiency` is minus that and the `accounts`, and its `present_value` is it times the
        `discount`. There are also the `index`, the policies `in_force`, and each path's `scenario_reserve`.
        """
        from vasim.api.replaying import one_cell
        from vasim.api.worst_scenarios import worst_scenarios
        from vasim.study.loader import loaded_guarantee

        both_runs(self._cube)
        chosen = one_cell(self._cube, cell, "scenario_reserve")
        return worst_scenarios(chosen, count, None if study is None else loaded_guarantee(study))

    @public(CubeError)
    def replay(self, path: int | str = "worst", *, study: "Study | None" = None, **cell: Any) -> xr.Dataset:
        """One path of one cell, step by step: its state, its hedge and the parts of its loss so far.

        `path` is a number, "worst" or "best". Select the cell beforehand or by keywords, as in
        `replay(behaviour="hold", hedge="delta")`. `running_loss` ends at the stored loss. The `study` is needed
        only if it held a Python function or rider, or a large file that has moved. Where no engine gives the
        `liability` along a path, it is left out, and `running_loss` is only the loss so far.
        """
        from vasim.api.replaying import one_cell, replay
        from vasim.study.loader import loaded_guarantee

        return replay(one_cell(self._cube, cell), path, None if study is None else loaded_guarantee(study))
