"""The commands that check, make or fit what goes into a study."""

import logging
from pathlib import Path
from typing import Annotated, Any

import typer

import vasim
from vasim.cli.options import AsJson, Export, Settings, StudyFile, study_in


def check(file: StudyFile, as_json: AsJson = False, settings: Settings = None) -> None:
    """Say what was understood of a study and its files, without running anything."""
    from vasim.cli import output

    logging.getLogger("vasim").handlers = [logging.NullHandler()]  # The warnings are part of what is printed.
    with study_in(file, settings) as study:
        found = vasim.check(study)
    output.print_check(found, as_json)


def synthetic_book(
    file: StudyFile,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A new .parquet or .csv file.", show_default=False)],
    policies: Annotated[int | None, typer.Option(metavar="N", help="By default as in book.synthetic.")] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Likewise, or else 0.")] = None,
    settings: Settings = None,
) -> None:
    """Write a made-up book of the study's annuities and funds."""
    with study_in(file, settings) as study:
        print(f"The book is at {vasim.synthetic_book(study, out, policies=policies, seed=seed)}")


def scenarios(
    file: StudyFile,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="A new .csv, .parquet, .zarr or folder.")] = None,
    years: Annotated[float | None, typer.Option(help="By default the study's term, or 20 if that is more.")] = None,
    layout: Annotated[str, typer.Option(help="wide, long or academy.")] = "wide",
    risk_neutral: Annotated[bool, typer.Option("--risk-neutral", help="Leave out drifts and risk premiums.")] = False,
    martingale: Annotated[bool, typer.Option("--martingale", help="Give the martingale test alone.")] = False,
    export: Export = None,
    as_json: AsJson = False,
    settings: Settings = None,
) -> None:
    """Write the market's paths, and print the percentiles of their wealth ratios and a martingale test.

    --json and --export give the percentiles, or with --martingale the test.
    """
    from vasim.cli import output, rows

    with study_in(file, settings) as study:
        if out or not martingale:
            ratios = vasim.scenarios(study, out, years=years, layout=layout, risk_neutral=risk_neutral)  # type: ignore[arg-type]
        if not martingale:
            rows.present(ratios, output.print_percentiles, rows.percentiles, as_json, export)
        if martingale or not (as_json or isinstance(study.market, vasim.History)):
            test = vasim.martingale_test(study, years=years)
            rows.present(test, output.print_martingale_test, rows.records, as_json, export if martingale else None)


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
