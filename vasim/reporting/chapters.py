"""The tables and plots of a report, subject by subject."""

import base64
import io
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator, ScalarFormatter

from vasim.display import cash_flow_plots, cause_plots, loss_plots, reserve_plots, stress_plots
from vasim.display.style import unit
from vasim.reporting.evidence import Evidence
from vasim.results.records import PART_TITLES, SUMMARY_TITLES, holds_nothing, money_format, records
from vasim.results.reserves import LEFT_OUT, RESERVE_TITLES
from vasim.results.summary import summary

_Columns: TypeAlias = Mapping[str, tuple[str, Callable[[float], str]]]
_LABELS = {"behaviour": "behaviour", "hedge": "hedge", "shock": "behaviour", "group": "group", "greek": "figure"}
_LETTERS_UP_AN_AXIS = 36


class Table(NamedTuple):
    title: str
    basis: str
    """Its unit and its measure."""
    labels: list[str]
    columns: list[str]
    rows: list[tuple[list[str], list[str]]]

    @property
    def letters_across(self) -> int:
        """With two for the gap after each column. A heading may wrap between its words."""
        headings = [max(heading.split(), key=len) for heading in (*self.labels, *self.columns)]
        lines = [headings, *([*labels, *numbers] for labels, numbers in self.rows)]
        return sum(2 + max(map(len, column)) for column in zip(*lines, strict=True))


class Plot(NamedTuple):
    title: str
    basis: str
    draw: Callable[..., Any]

    def picture(self) -> str:
        """A PNG in base 64. The figure is narrow, so that its text can be read on a phone."""
        figure = Figure(figsize=(5.6, 3.9), layout="constrained")
        picture = io.BytesIO()
        ax = self.draw(ax=figure.subplots())
        if isinstance(ticks := ax.xaxis.get_major_locator(), AutoLocator):
            ticks.set_params(nbins=5)  # Long amounts would run into each other.
        for axis in (ax.xaxis, ax.yaxis):
            # Matplotlib would put a factor such as 1e7 in a corner, where it is missed or meets the label.
            if type(axis.get_major_formatter()) is ScalarFormatter and abs(axis.get_view_interval()).max() >= 1e6:
                axis.set_major_formatter(lambda amount, _: f"{amount / 1e6:z,g}m")
        for each in figure.axes:
            each.set_ylabel(textwrap.fill(each.get_ylabel(), _LETTERS_UP_AN_AXIS))
        figure.savefig(picture, format="png", dpi=150)
        return base64.b64encode(picture.getvalue()).decode()


class Chapter(NamedTuple):
    heading: str
    introduction: str
    tables: Sequence[Table] = ()
    plots: Sequence[Plot] = ()


def chapters(evidence: Evidence) -> list[Chapter]:
    """Those for which there is evidence."""
    subjects = (_losses, _cash_flows, _greeks, _attribution, _behaviours, _reserve, _regression)
    return [chapter for subject in subjects for chapter in subject(evidence)]


def basis_of_losses(evidence: Evidence) -> str:
    when = "accumulated to maturity" if evidence.study["simulation"]["value_at"] == "end" else "present value"
    return f"{evidence.measure} paths; {when}, {unit(evidence.cube.attrs)}"


def _money(evidence: Evidence, titles: Mapping[str, str]) -> dict[str, tuple[str, Callable[[float], str]]]:
    return {name: (title, money_format(evidence.cube, 2 + name.endswith("_se"))) for name, title in titles.items()}


def _table(title: str, basis: str, data: xr.Dataset, columns: _Columns) -> Table:
    labels = [name for name in _LABELS if name in data.dims]
    rows = [
        ([record[name] for name in labels], [show(record[name]) for name, (_, show) in columns.items()])
        for record in records(data[list(columns)].transpose(*labels))
    ]
    return Table(title, basis, [_LABELS[name] for name in labels], [heading for heading, _ in columns.values()], rows)


def _plotted(evidence: Evidence) -> xr.Dataset:
    """The heading names the point of the sweep, so plots need not."""
    return evidence.cube.drop_vars(evidence.study["sweep"], errors="ignore")


def _losses(evidence: Evidence) -> Iterator[Chapter]:
    basis = basis_of_losses(evidence)
    columns = _money(evidence, SUMMARY_TITLES)
    tables = [_table("The loss", basis, evidence.losses, columns)]
    if "group_loss" in evidence.cube:
        by_group = summary(evidence.cube, by_group=True)
        tables.append(_table("Loss of each group, hedged alone", basis, by_group, columns))
    base = _plotted(evidence).sel(behaviour=evidence.base)
    plots = [
        Plot("Loss densities", basis, partial(loss_plots.densities, base)),
        Plot("Loss tails", basis, partial(loss_plots.tails, base)),
    ]
    if "running_loss" in base:
        plots.append(
            Plot("Running loss over time", basis, partial(loss_plots.fan, base.sel(hedge=evidence.best_hedge)))
        )
    introduction = (
        "VaR 95 is the loss that 5% of paths exceed, and CTE 95 is their mean. The standard deviation is std."
    )
    yield Chapter("Losses", introduction, tables, plots)


def _cash_flows(evidence: Evidence) -> Iterator[Chapter]:
    if evidence.flows is not None:
        basis = f"risk-neutral means; only the line is discounted, {unit(evidence.cube.attrs)}"
        plot = Plot("Expected cash flows by year", basis, partial(cash_flow_plots.cashflows, evidence.flows))
        introduction = (
            "The insurer pays what is above the axis, and receives what is below. The line ends at the liability."
        )
        if evidence.flows["base_fees"].any():
            introduction += " It leaves out the base fees."
        yield Chapter("Cash flows", introduction, plots=[plot])


def _greeks(evidence: Evidence) -> Iterator[Chapter]:
    if evidence.greeks is not None:
        money = money_format(evidence.cube, 4)
        columns = {"estimate": ("estimate", money)} | ({"se": ("s.e.", money)} if evidence.greeks["se"].any() else {})
        basis = f"risk-neutral; today, {unit(evidence.cube.attrs)}"
        introduction = (
            "If an index rises by 1%, the liability changes by about a hundredth of its delta. Gamma is the second "
            "derivative. Vega is the change for a point of volatility, and rho for a basis point of the rate at a term."
        )
        yield Chapter("Greeks", introduction, [_table(f"Under “{evidence.base}”", basis, evidence.greeks, columns)])


def _attribution(evidence: Evidence) -> Iterator[Chapter]:
    basis = basis_of_losses(evidence)
    columns = _money(evidence, PART_TITLES) | {"std_reduction": ("hedge cuts std by", "{:z.0%}".format)}
    columns |= _money(evidence, {"cte_reduction": "and CTE 95 by"})
    tables = [_table("What adds to the mean loss, and what the hedge does", basis, evidence.hedging, columns)]
    if evidence.causes is not None:
        # A cause may be called as a dimension is.
        titles = {f"by {name}": name for name in evidence.causes["cause"].values}
        spreads = xr.Dataset({key: evidence.causes.sel(cause=name, drop=True) for key, name in titles.items()})
        tables.append(_table("Standard deviation of each cause of the loss", basis, spreads, _money(evidence, titles)))
    base = _plotted(evidence).sel(behaviour=evidence.base)
    plots = [Plot("Parts of the tail loss", basis, partial(loss_plots.attribution, base))]
    if "loss_by_period" in base:
        best = base.sel(hedge=evidence.best_hedge)
        plots.append(Plot("Causes of the loss by period", basis, partial(cause_plots.causes, best)))
    yield Chapter(
        "Where the loss comes from", "Income counts negatively, so the parts add up to the loss.", tables, plots
    )


def _behaviours(evidence: Evidence) -> Iterator[Chapter]:
    if evidence.changes is None:
        return
    basis = basis_of_losses(evidence)
    titles = {"mean_change": "mean loss", "mean_change_se": "s.e.", "cte_change": "CTE 95", "cte_change_se": "s.e."}
    if "reserve_change" in evidence.changes:
        titles |= {"reserve_change": "reserve, today", "reserve_change_se": "s.e."}
    table = _table(f"Change from “{evidence.base}”", basis, evidence.changes, _money(evidence, titles))
    plots = [Plot("CTE 95 by behaviour and hedge", basis, partial(loss_plots.heat_map, _plotted(evidence), "cte_95"))]
    best = evidence.changes.sel(hedge=evidence.best_hedge).drop_vars(evidence.study["sweep"], errors="ignore")
    if best.sizes["shock"] > 1 and (best["cte_change_se"] < float("inf")).all():
        plots.append(Plot("Change in CTE 95, with 95% intervals", basis, partial(stress_plots.tornado, best)))
    introduction = "Each hedge keeps what it assumes while real policyholders do otherwise. A positive change is worse."
    yield Chapter("If policyholders behave differently", introduction, [table], plots)


def _reserve(evidence: Evidence) -> Iterator[Chapter]:
    if evidence.reserves is None:
        return
    basis = f"{evidence.measure} paths; today, with the accounts, {unit(evidence.cube.attrs)}"
    table = _table("Stochastic reserve (VM-21)", basis, evidence.reserves, _money(evidence, RESERVE_TITLES))
    base = _plotted(evidence).sel(behaviour=evidence.base)
    best = base.sel(hedge=evidence.best_hedge)
    plots = [
        Plot("Scenario reserves, ranked", basis, partial(reserve_plots.scenario_reserves, base)),
        Plot("Deficiencies in the worst scenarios", basis, partial(reserve_plots.deficiencies, best)),
    ]
    yield Chapter("Reserve", LEFT_OUT, [table], plots)


def _regression(evidence: Evidence) -> Iterator[Chapter]:
    if evidence.fit is not None and evidence.fit.any():
        held = [name for name in evidence.fit["hedge"].values.tolist() if not holds_nothing(evidence.cube, name)]
        errors = evidence.fit.sel(hedge=held).to_dataset("checked_figure")
        shares = {str(name): (str(name), "{:.1%}".format) for name in errors}
        table = _table("Error of the regression", "risk-neutral; as a share of the figure's size", errors, shares)
        introduction = (
            "They come from a regression, which the run checked against nested simulation in some of its states."
        )
        yield Chapter("Accuracy of the hedge ratios", introduction, [table])
