"""The commands that value a contract or a book, or follow one policy."""

from pathlib import Path
from typing import Annotated

import typer

import vasim
from vasim.cli.options import AsJson, Export, Plot, Scheduler, Settings, StudyFile, Workers, resuming, study_in


def price(
    file: StudyFile,
    fair_fee: Annotated[bool, typer.Option("--fair-fee", help="Solve for each behaviour's fair fee.")] = False,
    rider: Annotated[str | None, typer.Option(metavar="NAME", help="The annuity's rider whose fee that is.")] = None,
    totals: Annotated[bool, typer.Option("--totals", help="For a book, leave out its rows.")] = False,
    by_rider: Annotated[bool, typer.Option("--by-rider", help="Split an annuity's claims and fees by rider.")] = False,
    export: Export = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    settings: Settings = None,
) -> None:
    """Price the contract under each behaviour."""
    from vasim.cli import output, rows

    if by_rider and fair_fee:
        raise typer.BadParameter("does not go with --fair-fee", param_hint="--by-rider")
    by_policy = not (totals or by_rider)
    with study_in(file, settings, "price", fair_fee, rider, by_policy, by_rider) as study:
        options = {"fair_fee": fair_fee, "by_policy": by_policy, "by_rider": by_rider}
        prices = vasim.price(study, rider=rider, client=scheduler, workers=workers, **options)
    if by_rider:
        rows.present(prices, output.print_prices_by_rider, rows.prices_by_rider, as_json, export)
    else:
        rows.present(prices, output.print_prices, rows.prices, as_json, export=None)
        rows.write(prices, rows.prices_to_add_up, export)


def greeks(
    file: StudyFile,
    by_policy: Annotated[bool, typer.Option("--by-policy", help="For each row of a book.")] = False,
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write the rows to a .zarr, .parquet, .xlsx or .csv instead.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a file of Greeks that is there.")] = False,
    export: Export = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    settings: Settings = None,
) -> None:
    """Show the liability, its delta, gamma and vega by index, and its rho by term of the curve."""
    from vasim.cli import risk_output, rows

    with study_in(file, settings, "greeks", by_policy, out is None) as study:
        found = vasim.greeks(
            study, by_policy=by_policy, out=out, overwrite=overwrite, client=scheduler, workers=workers
        )
    rows.present(found, risk_output.print_greeks, rows.greeks, as_json, export)
    if out and not as_json:
        print(f"The Greeks by policy are at {Path(out).expanduser().resolve()}")


def movement(
    opening: Annotated[
        Path, typer.Argument(metavar="OPENING", help="The study of the earlier date.", show_default=False)
    ],
    closing: Annotated[Path, typer.Argument(metavar="CLOSING", help="That of the later one.", show_default=False)],
    returns: Annotated[
        list[str] | None,
        typer.Option("--return", metavar="INDEX=RETURN", help="An index's total return between them; one for each."),
    ] = None,
    export: Export = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    settings: Settings = None,
) -> None:
    """Split the change in a book's liability into time, markets, decrements, new business and the rest."""
    from vasim.cli import risk_output, rows
    from vasim.study.keys import parse_setting

    try:
        by_index = {name.strip(): float(gain) for name, _, gain in (each.rpartition("=") for each in returns or [])}
    except ValueError:
        raise typer.BadParameter("write INDEX=RETURN, such as equity=-0.04", param_hint="--return") from None
    first, last = (vasim.load_study(file, dict(map(parse_setting, settings or []))) for file in (opening, closing))
    with resuming("movement", first, last, by_index):
        found = vasim.movement(first, last, by_index, client=scheduler, workers=workers)
    rows.present(found, risk_output.print_movement, rows.movement, as_json, export)


def cashflows(
    file: StudyFile,
    real_world: Annotated[bool, typer.Option("--real-world", help="On the market's own paths.")] = False,
    plot: Plot = None,
    export: Export = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    settings: Settings = None,
) -> None:
    """Show the expected cash flows by year under each behaviour, risk-neutral by default."""
    from vasim.cli import output, rows
    from vasim.display.pictures import save_all

    with study_in(file, settings, "cashflows", real_world) as study:
        flows = vasim.cashflows(study, real_world=real_world, client=scheduler, workers=workers)
    rows.present(flows, output.print_cash_flows, rows.records, as_json, export)
    if plot:
        save_all(vasim.plot.cashflows, flows, flows["claims"].dims[:-1], plot)


def trace(
    file: StudyFile,
    behaviour: Annotated[str | None, typer.Option(metavar="NAME", help="By default the first.")] = None,
    path: Annotated[int, typer.Option(metavar="N", help="Its number in a run of the study, from 0.")] = 0,
    export: Export = None,
    as_json: AsJson = False,
    settings: Settings = None,
) -> None:
    """Follow one annuity along one path, step by step, with a column for each event.

    The table is wide, so with --export it is written and not printed.
    """
    from vasim.cli import output, rows

    with study_in(file, settings) as study:
        steps = vasim.trace(study, behaviour, path)
    if export and not as_json:
        print(f"The trace is at {rows.write(steps, rows.records, export)}")
    else:
        rows.present(steps, output.print_trace, rows.records, as_json, export)


def design(file: StudyFile, export: Export = None, as_json: AsJson = False, settings: Settings = None) -> None:
    """Show where surrender pays, what that option is worth, and the charge that removes it."""
    from vasim.cli import output, rows

    with study_in(file, settings) as study:
        found = vasim.design(study)
    rows.present(found, output.print_design, rows.design, as_json, export)


def hedge(
    file: StudyFile,
    time: Annotated[float, typer.Option(help="The date of the roll, in years.")] = 0.0,
    account: Annotated[float | None, typer.Option(help="The account; by default the premium.")] = None,
    benefit_base: Annotated[float | None, typer.Option(help="By default the premium.")] = None,
    death_benefit: Annotated[float | None, typer.Option(help="By default the premium.")] = None,
    regime: Annotated[int, typer.Option(help="Counted from 1.")] = 1,
    export: Export = None,
    as_json: AsJson = False,
    settings: Settings = None,
) -> None:
    """Show each hedge's positions and loss over one period, without simulation."""
    from vasim.api.period import hedge_every_period
    from vasim.cli import output, rows

    with study_in(file, settings) as study:
        state = {"account": account, "benefit_base": benefit_base, "death_benefit": death_benefit}
        periods = hedge_every_period(study, time=time, regime=regime, **state)
    rows.present(periods, output.print_periods, rows.periods, as_json, export)
