"""The `vasim` command. Heavy libraries load inside the commands, so that `--help` is quick."""

import io
import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

import vasim
from vasim.core.errors import PricingError, StudyError, VasimError
from vasim.core.notices import each_once
from vasim.core.progress import DISPLAY

app = typer.Typer(
    help="Price and hedge variable annuities by simulation.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="A TOML study file.", show_default=False)]
_Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Set a dotted key of the study to a TOML value; repeatable."),
]
_Cube = Annotated[str, typer.Argument(metavar="CUBE.zarr", help="A cube from vasim run.", show_default=False)]
_Workers = Annotated[int | None, typer.Option(metavar="N", help="Start a local cluster of N workers.")]
_Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use an existing cluster.")]
_Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace a cube that is there.")]
_Json = Annotated[bool, typer.Option("--json", help="Print one JSON record for each cell, not a table.")]


def _version(wanted: bool) -> None:
    if wanted:
        print(f"vasim {vasim.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    logging.getLogger("vasim").handlers = [handler := logging.StreamHandler(sys.stderr)]
    handler.setFormatter(logging.Formatter("warning: %(message)s"))


@contextmanager
def _study(file: Path, settings: list[str] | None) -> Iterator[Any]:
    """The study in `file`; what later turns out to be wrong with it names the file too."""
    from vasim.study.keys import parse_setting

    study = vasim.load_study(file, dict(map(parse_setting, settings or [])))
    try:
        yield study
    except (StudyError, PricingError) as error:
        raise type(error)("\n".join(f"{file}: {line}" for line in str(error).splitlines())) from None


@app.command()
def check(file: _StudyFile, as_json: _Json = False, settings: _Settings = None) -> None:
    """Say what was understood of a study and its files, without running anything."""
    from vasim.cli import output

    logging.getLogger("vasim").handlers = [logging.NullHandler()]  # The warnings are part of what is printed.
    with _study(file, settings) as study:
        found = vasim.check(study)
    output.print_check(found, as_json)


@app.command()
def price(
    file: _StudyFile,
    fair_fee: Annotated[bool, typer.Option("--fair-fee", help="Solve for each behaviour's fair fee.")] = False,
    rider: Annotated[str | None, typer.Option(metavar="NAME", help="The annuity's rider whose fee that is.")] = None,
    totals: Annotated[bool, typer.Option("--totals", help="For a book, leave out its rows.")] = False,
    workers: _Workers = None,
    scheduler: _Scheduler = None,
    as_json: _Json = False,
    settings: _Settings = None,
) -> None:
    """Price the contract under each behaviour."""
    from vasim.cli import output

    with _study(file, settings) as study:
        prices = vasim.price(
            study, fair_fee=fair_fee, rider=rider, by_policy=not totals, client=scheduler, workers=workers
        )
    output.print_prices(prices, as_json)


@app.command()
def greeks(
    file: _StudyFile,
    by_policy: Annotated[bool, typer.Option("--by-policy", help="For each row of a book.")] = False,
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write the rows to a .zarr, .parquet, .xlsx or .csv instead.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a file of Greeks that is there.")] = False,
    workers: _Workers = None,
    scheduler: _Scheduler = None,
    as_json: _Json = False,
    settings: _Settings = None,
) -> None:
    """Show the liability, its delta, gamma and vega by index, and its rho by term of the curve."""
    from vasim.cli import risk_output

    with _study(file, settings) as study:
        found = vasim.greeks(
            study, by_policy=by_policy, out=out, overwrite=overwrite, client=scheduler, workers=workers
        )
    risk_output.print_greeks(found, as_json)
    if out and not as_json:
        print(f"The Greeks by policy are at {Path(out).expanduser().resolve()}")


@app.command()
def movement(
    opening: Annotated[
        Path, typer.Argument(metavar="OPENING", help="The study of the earlier date.", show_default=False)
    ],
    closing: Annotated[Path, typer.Argument(metavar="CLOSING", help="That of the later one.", show_default=False)],
    returns: Annotated[
        list[str] | None,
        typer.Option("--return", metavar="INDEX=RETURN", help="An index's total return between them; one for each."),
    ] = None,
    workers: _Workers = None,
    scheduler: _Scheduler = None,
    as_json: _Json = False,
    settings: _Settings = None,
) -> None:
    """Split the change in a book's liability into time, markets, decrements, new business and the rest."""
    from vasim.cli import risk_output
    from vasim.study.keys import parse_setting

    try:
        by_index = {name.strip(): float(gain) for name, _, gain in (each.rpartition("=") for each in returns or [])}
    except ValueError:
        raise typer.BadParameter("write INDEX=RETURN, such as equity=-0.04", param_hint="--return") from None
    first, last = (vasim.load_study(file, dict(map(parse_setting, settings or []))) for file in (opening, closing))
    risk_output.print_movement(vasim.movement(first, last, by_index, client=scheduler, workers=workers), as_json)


@app.command("synthetic-book")
def synthetic_book(
    file: _StudyFile,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A new .parquet or .csv file.", show_default=False)],
    policies: Annotated[int | None, typer.Option(metavar="N", help="By default as in book.synthetic.")] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Likewise, or else 0.")] = None,
    settings: _Settings = None,
) -> None:
    """Write a made-up book of the study's annuities and funds."""
    with _study(file, settings) as study:
        print(f"The book is at {vasim.synthetic_book(study, out, policies=policies, seed=seed)}")


@app.command()
def cashflows(
    file: _StudyFile,
    real_world: Annotated[bool, typer.Option("--real-world", help="On the market's own paths.")] = False,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw them in a .png, .svg or .pdf.")] = None,
    export: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write a .csv or .xlsx file.")] = None,
    workers: _Workers = None,
    scheduler: _Scheduler = None,
    as_json: _Json = False,
    settings: _Settings = None,
) -> None:
    """Show the expected cash flows by year under each behaviour, risk-neutral by default."""
    from vasim.cli import output
    from vasim.display.cash_flow_plots import PICTURES, save_all

    for flag, path, suffixes in (("--plot", plot, PICTURES), ("--export", export, (".csv", ".xlsx"))):
        if path and path.suffix.lower() not in suffixes:
            raise typer.BadParameter(f"must end in {' or '.join(suffixes)}", param_hint=flag)
    with _study(file, settings) as study:
        flows = vasim.cashflows(study, real_world=real_world, client=scheduler, workers=workers)
    output.print_cash_flows(flows, as_json)
    if export:
        vasim.export(flows, export)
    if plot:
        save_all(flows, plot)


@app.command()
def trace(
    file: _StudyFile,
    behaviour: Annotated[str | None, typer.Option(metavar="NAME", help="By default the first.")] = None,
    path: Annotated[int, typer.Option(metavar="N", help="Its number in a run of the study, from 0.")] = 0,
    export: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a .csv or .xlsx file instead.")] = None,
    as_json: _Json = False,
    settings: _Settings = None,
) -> None:
    """Follow one annuity along one path, step by step, with a column for each event."""
    from vasim.cli import output

    if export and export.suffix.lower() not in (".csv", ".xlsx"):
        raise typer.BadParameter("must end in .csv or .xlsx", param_hint="--export")
    with _study(file, settings) as study:
        steps = vasim.trace(study, behaviour, path)
    written = export and vasim.export(steps, export)
    if written and not as_json:
        print(f"The trace is at {written}")
    else:
        output.print_trace(steps, as_json)


@app.command()
def run(
    file: _StudyFile,
    out: Annotated[str | None, typer.Option(metavar="CUBE.zarr", help="A folder, or a URL such as s3://...")] = None,
    workers: _Workers = None,
    scheduler: _Scheduler = None,
    overwrite: _Overwrite = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only estimate size, memory and time.")] = False,
    settings: _Settings = None,
) -> None:
    """Simulate every behaviour and hedge into a cube, and summarise it. Run it again to resume."""
    from vasim.cli import output

    if out is None and not dry_run:
        raise typer.BadParameter("say where to write the cube", param_hint="--out")
    with _study(file, settings) as study:
        if out is None or dry_run:
            output.print_estimate(vasim.estimate(study), workers or 1)
            return
        try:
            results = vasim.run(study, out, client=scheduler, workers=workers, overwrite=overwrite, progress=True)
        except KeyboardInterrupt:
            print("Stopped. Finished blocks are kept; the same command goes on from them.", file=sys.stderr)
            raise typer.Exit(130) from None
    output.print_summary(vasim.summary(results))
    print(f"The cube is at {out if '://' in out else Path(out).expanduser().resolve()}")


@app.command()
def summary(
    cube: _Cube,
    as_json: _Json = False,
    by_group: Annotated[bool, typer.Option("--by-group", help="For each group of a book.")] = False,
    export: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write a .csv or .xlsx file.")] = None,
) -> None:
    """Print the statistics of each cell's loss."""
    from vasim.cli import output

    table = vasim.summary(cube, by_group=by_group)
    if export:
        vasim.export(table, export)
    (output.print_json if as_json else output.print_summary)(table)


@app.command()
def status(cube: _Cube, as_json: _Json = False) -> None:
    """Say how far a cube is, and check its blocks. Exits 1 unless it is whole."""
    from vasim.cli import output

    found = vasim.status(cube)
    output.print_status(found, as_json)
    raise typer.Exit(0 if found.complete else 1)


@app.command()
def report(
    cube: _Cube,
    out: Annotated[Path | None, typer.Option(metavar="PAGE.html", help="By default named after the cube.")] = None,
) -> None:
    """Write one self-contained HTML page with a cube's assumptions, tables and plots."""
    page = out or Path(Path(cube.rstrip("/")).name).with_suffix(".html")
    print(f"The report is at {vasim.report(cube, page)}")


@app.command()
def stress(
    file: _StudyFile,
    reverse: Annotated[
        str | None, typer.Option(metavar="MEASURE=LIMIT", help="Find the lapse multiplier for, say, cte_95=8.")
    ] = None,
    hedge: Annotated[str | None, typer.Option(help="For --reverse; by default the study's last.")] = None,
    out: Annotated[str | None, typer.Option(metavar="CUBE.zarr", help="Keep the cube here.")] = None,
    market: Annotated[bool, typer.Option("--market", help="Shock equities, rates and volatility instead.")] = False,
    crossed: Annotated[bool, typer.Option("--crossed", help="Shock those under each shock to behaviour.")] = False,
    workers: _Workers = None,
    scheduler: _Scheduler = None,
    overwrite: _Overwrite = False,
    as_json: _Json = False,
    settings: _Settings = None,
) -> None:
    """Shock the real behaviour while the fee and the hedges stay as they were set; or shock the market."""
    from vasim.cli import output, risk_output

    if (market or crossed) and (reverse or out):
        raise typer.BadParameter("goes with neither --reverse nor --out", param_hint="--market")
    measure, _, limit = (reverse or "=0").partition("=")
    try:
        bound = float(limit)
    except ValueError:
        raise typer.BadParameter("write MEASURE=LIMIT, such as cte_95=8", param_hint="--reverse") from None
    if hedge and not reverse:
        raise typer.BadParameter("goes with --reverse; a stress test covers every hedge", param_hint="--hedge")
    if out and reverse:
        raise typer.BadParameter("does not go with --reverse, which keeps no cube", param_hint="--out")
    with _study(file, settings) as study:
        if market or crossed:
            found = vasim.market_stress(study, crossed=crossed, client=scheduler, workers=workers)
            risk_output.print_market_stress(found, as_json)
        elif reverse:
            found = vasim.reverse_stress(study, measure.strip(), bound, hedge=hedge, client=scheduler, workers=workers)
            output.print_reverse_stress(found, as_json)
        else:
            found = vasim.stress(study, out=out, client=scheduler, workers=workers, overwrite=overwrite, progress=True)
            output.print_stress(found, as_json)


@app.command()
def design(file: _StudyFile, as_json: _Json = False, settings: _Settings = None) -> None:
    """Show where surrender pays, what that option is worth, and the charge that removes it."""
    from vasim.cli import output

    with _study(file, settings) as study:
        output.print_design(vasim.design(study), as_json)


@app.command()
def hedge(
    file: _StudyFile,
    time: Annotated[float, typer.Option(help="The date of the roll, in years.")] = 0.0,
    account: Annotated[float | None, typer.Option(help="The account; by default the premium.")] = None,
    benefit_base: Annotated[float | None, typer.Option(help="By default the premium.")] = None,
    death_benefit: Annotated[float | None, typer.Option(help="By default the premium.")] = None,
    regime: Annotated[int, typer.Option(help="Counted from 1.")] = 1,
    as_json: _Json = False,
    settings: _Settings = None,
) -> None:
    """Show each hedge's positions and loss over one period, without simulation."""
    from vasim.api.period import hedge_every_period
    from vasim.cli import output

    with _study(file, settings) as study:
        state = {"account": account, "benefit_base": benefit_base, "death_benefit": death_benefit}
        periods = hedge_every_period(study, time=time, regime=regime, **state)
    output.print_periods(periods, as_json)


@app.command()
def scenarios(
    file: _StudyFile,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="A new .csv, .parquet, .zarr or folder.")] = None,
    years: Annotated[float | None, typer.Option(help="By default the study's term, or 20 if that is more.")] = None,
    layout: Annotated[str, typer.Option(help="wide, long or academy.")] = "wide",
    risk_neutral: Annotated[bool, typer.Option("--risk-neutral", help="Leave out drifts and risk premiums.")] = False,
    martingale: Annotated[bool, typer.Option("--martingale", help="Give the martingale test alone.")] = False,
    as_json: _Json = False,
    settings: _Settings = None,
) -> None:
    """Write the market's paths, and print the percentiles of their wealth ratios and a martingale test."""
    from vasim.cli import output

    with _study(file, settings) as study:
        if out or not martingale:
            ratios = vasim.scenarios(study, out, years=years, layout=layout, risk_neutral=risk_neutral)  # type: ignore[arg-type]
        if not martingale:
            output.print_percentiles(ratios, as_json)
        if martingale or not (as_json or isinstance(study.market, vasim.History)):
            output.print_martingale_test(vasim.martingale_test(study, years=years), as_json)


@app.command()
def calibrate(
    prices: Annotated[
        list[Path],
        typer.Argument(metavar="PRICES", help="A dated history, or several; or a table of quotes.", show_default=False),
    ],
    model: Annotated[str, typer.Option(help="gbm, regime_switching, vg, cgmy, economy, heston or hull_white.")] = "gbm",
    rate: Annotated[float, typer.Option(help="The risk-free rate to put in the market.")] = 0.03,
    curve: Annotated[
        str | None,
        typer.Option(help="In place of --rate, a curve as in a study: '{ file = \"rates.csv\", date = 2025-12-31 }'."),
    ] = None,
    column: Annotated[
        list[str] | None, typer.Option(help="The index's column; several are added up, or are an economy's indices.")
    ] = None,
    values: Annotated[str | None, typer.Option(help="prices, factors, returns or percent_returns.")] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="In dates like 01/02/2024.")
    ] = None,
    decimal: Annotated[str | None, typer.Option(help='The decimal mark, "." or ",".')] = None,
    sheet: Annotated[str | None, typer.Option(help="Of a workbook with several, by name or number.")] = None,
    table: Annotated[str | None, typer.Option(help="Of a file with several, by words of its title or number.")] = None,
    fund: Annotated[list[str] | None, typer.Option(help="economy: a series that is a fund, to be mapped.")] = None,
    spot: Annotated[float | None, typer.Option(help="heston: the index, unless strikes are multiples of it.")] = None,
    dividend: Annotated[float | None, typer.Option(help="heston: the index's dividend yield.")] = None,
    quotes: Annotated[str | None, typer.Option(help="hull_white: normal or lognormal volatilities.")] = None,
    coupons_per_year: Annotated[int | None, typer.Option(help="hull_white: of the swaps; by default 1.")] = None,
) -> None:
    """Fit a market to histories or to quoted volatilities, and print tables to paste into a study."""
    from vasim.study.keys import parse_setting

    options: dict[str, Any] = {"column": column or None, "values": values, "day_first": day_first, "decimal": decimal}
    options |= {"spot": spot, "dividend": dividend, "quotes": quotes, "coupons_per_year": coupons_per_year}
    options["funds"] = fund or None
    options["rate"] = rate if curve is None else parse_setting(f"market.rate={curve}")[1]
    for key, choice in {"sheet": sheet, "table": table}.items():
        options[key] = int(choice) if choice and choice.isdecimal() else choice
    print(vasim.calibrate(prices, model, **options).toml(), end="")


@app.command()
def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="A shipped study.")] = None,
) -> None:
    """List the shipped studies, or write one to standard output."""
    import tomllib

    if name is not None:
        print(vasim.example(name).read_text(encoding="utf-8"), end="")
        return
    for shipped in vasim.list_examples():
        print(f"{shipped:<18}{tomllib.loads(vasim.example(shipped).read_text(encoding='utf-8'))['name']}")


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A name that the terminal cannot show is no reason to fail.
    try:
        with each_once(), DISPLAY.showing():
            app(prog_name="vasim")
    except VasimError as error:
        for line in str(error).splitlines():
            print(f"error: {line}", file=sys.stderr)
        sys.exit(2)
