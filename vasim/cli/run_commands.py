"""The commands that simulate the real world, and those that read their cubes."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import vasim
from vasim.cli.options import AsJson, Cube, Export, Overwrite, Plot, Scheduler, Settings, StudyFile, Workers, study_in


def run(
    file: StudyFile,
    out: Annotated[str | None, typer.Option(metavar="CUBE.zarr", help="A folder, or a URL such as s3://...")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only estimate size, memory and time.")] = False,
    export: Export = None,
    settings: Settings = None,
) -> None:
    """Simulate every behaviour and hedge into a cube, and summarise it. Run it again to resume."""
    from vasim.api.running import Options, finished
    from vasim.api.workload import workload_of
    from vasim.cli import output, reserve_output, rows
    from vasim.core.progress import working
    from vasim.results.reserves import reserves
    from vasim.results.summary import summary_of
    from vasim.simulation.clusters import check_choice

    if out is None and not dry_run:
        raise typer.BadParameter("say where to write the cube", param_hint="--out")
    if export and dry_run:
        raise typer.BadParameter("does not go with --dry-run, which gives no table", param_hint="--export")
    with study_in(file, settings, "run") as study:
        if out is None or dry_run:
            output.print_estimate(vasim.estimate(study), workers or 1)
            return
        check_choice(scheduler, workers)
        options = Options(scheduler, workers, overwrite, progress=True)
        with working("Running"), finished(workload_of(study), out, options) as (cube, _):
            losses = summary_of(cube)
            reserved = reserves(cube) if "scenario_reserve" in cube else None
    output.print_summary(losses)
    if reserved is not None:
        reserve_output.print_reserves(reserved)
    print(f"The cube is at {_place(out)}")
    rows.write(losses, rows.records, export)


def summary(
    cube: Cube,
    as_json: AsJson = False,
    by_group: Annotated[bool, typer.Option("--by-group", help="For each group of a book.")] = False,
    export: Export = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Print the statistics of each cell's loss."""
    from vasim.cli import output, rows

    table = vasim.summary(cube, by_group=by_group, client=scheduler, workers=workers)
    rows.present(table, output.print_summary, rows.records, as_json, export)


def status(cube: Cube, as_json: AsJson = False, workers: Workers = None, scheduler: Scheduler = None) -> None:
    """Say how far a cube is, and check its blocks. Exits 1 unless it is whole."""
    from vasim.cli import output

    found = vasim.status(cube, client=scheduler, workers=workers)
    output.print_status(found, as_json)
    raise typer.Exit(0 if found.complete else 1)


def report(
    cube: Cube,
    out: Annotated[Path | None, typer.Option(metavar="PAGE.html", help="By default named after the cube.")] = None,
    valuation: Annotated[bool, typer.Option(help="Whether to value the study for its Greeks and cash flows.")] = True,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Write one self-contained HTML page with a cube's findings, tables, plots and settings."""
    page = out or Path(Path(cube.rstrip("/")).name).with_suffix(".html")
    written = vasim.report(cube, page, valuation=valuation, client=scheduler, workers=workers)
    print(f"The report is at {written}")


def stress(
    file: StudyFile,
    reverse: Annotated[
        str | None, typer.Option(metavar="MEASURE=LIMIT", help="Find the lapse multiplier for, say, cte_95=8.")
    ] = None,
    hedge: Annotated[str | None, typer.Option(help="For --reverse; by default the study's last.")] = None,
    out: Annotated[str | None, typer.Option(metavar="CUBE.zarr", help="Keep the cube here.")] = None,
    market: Annotated[bool, typer.Option("--market", help="Shock equities, rates and volatility instead.")] = False,
    crossed: Annotated[bool, typer.Option("--crossed", help="Shock those under each shock to behaviour.")] = False,
    plot: Plot = None,
    export: Export = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
    settings: Settings = None,
) -> None:
    """Shock the real behaviour while the fee and the hedges stay as they were set; or shock the market."""
    from vasim.cli import output, risk_output, rows
    from vasim.display.pictures import save_all

    if (market or crossed) and (reverse or out):
        raise typer.BadParameter("goes with neither --reverse nor --out", param_hint="--market")
    if (market or crossed) and plot:
        raise typer.BadParameter("does not go with --market or --crossed", param_hint="--plot")
    measure, _, limit = (reverse or "=0").partition("=")
    try:
        bound = float(limit)
    except ValueError:
        raise typer.BadParameter("write MEASURE=LIMIT, such as cte_95=8", param_hint="--reverse") from None
    if hedge and not reverse:
        raise typer.BadParameter("goes with --reverse; a stress test covers every hedge", param_hint="--hedge")
    if out and reverse:
        raise typer.BadParameter("does not go with --reverse, which keeps no cube", param_hint="--out")
    with study_in(file, settings, "stress", reverse, hedge, market, crossed) as study:
        if market or crossed:
            found = vasim.market_stress(study, crossed=crossed, client=scheduler, workers=workers)
            rows.present(found, risk_output.print_market_stress, rows.market_stress, as_json, export)
        elif reverse:
            found = vasim.reverse_stress(study, measure.strip(), bound, hedge=hedge, client=scheduler, workers=workers)
            rows.present(found, output.print_reverse_stress, rows.reverse_stress, as_json, export)
            if plot:
                save_all(vasim.plot.reverse_stress, found, [], plot)
        else:
            found = vasim.stress(study, out=out, client=scheduler, workers=workers, overwrite=overwrite, progress=True)
            rows.present(found, output.print_stress, rows.ranked_shocks, as_json, export)
            if plot:
                save_all(vasim.plot.tornado, found, [name for name in found["rank"].dims if name != "shock"], plot)


def reserve(
    file: StudyFile,
    out: Annotated[
        str | None, typer.Option(metavar="CUBE.zarr", help="Keep the cube here, so that it can resume.")
    ] = None,
    by_policy: Annotated[bool, typer.Option("--by-policy", help="Allocate it to the rows of a book.")] = False,
    shocked: Annotated[bool, typer.Option("--stress", help="Show its change under each shock to behaviour.")] = False,
    worst: Annotated[int, typer.Option(metavar="N", min=0, help="Replay each cell's N worst scenarios instead.")] = 0,
    plot: Plot = None,
    export: Export = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
    settings: Settings = None,
) -> None:
    """Compute the stochastic reserve of VM-21 under each behaviour and hedge."""
    from vasim.api.reserving import reserve_run
    from vasim.api.running import Options
    from vasim.cli import reserve_output, rows
    from vasim.display.pictures import save_all
    from vasim.study.loader import loaded_guarantee

    if [by_policy, shocked, worst > 0].count(True) > 1:
        raise typer.BadParameter("choose one of --by-policy, --stress and --worst")
    with study_in(file, settings, "reserve", by_policy, shocked) as study:
        if shocked:
            table = vasim.reserve_stress(
                study, out, client=scheduler, workers=workers, overwrite=overwrite, progress=True
            )
            rows.present(table, reserve_output.print_changes, rows.ranked_shocks, as_json, export)
            if plot:
                cells = [name for name in table["rank"].dims if name != "shock"]
                save_all(partial(vasim.plot.tornado, measure="reserve"), table, cells, plot)
        else:
            with reserve_run(
                loaded_guarantee(study), out, Options(scheduler, workers, overwrite, progress=True)
            ) as found:
                table = found.worst_scenarios(worst) if worst else found.table(by_policy)
                print_table = reserve_output.print_worst if worst else reserve_output.print_reserves
                rows.present(table, print_table, rows.reserves, as_json, export)
                if plot:
                    save_all(vasim.plot.scenario_reserves, found.cube, found.cube["scenario_reserve"].dims[:-2], plot)
    if out and not as_json:
        print(f"The cube is at {_place(out)}")


def _place(out: str) -> str:
    from vasim.results.folder import Folder

    return Folder.at(out).url
