"""Writes the manual's reference from the code: `python -m tests.manual.reference`."""

import inspect
import re
import textwrap
from pathlib import Path

import typer
from pydantic import BaseModel

import vasim
from tests.interface import ANNUITY_TABLES, METHODS, OTHER_TABLES
from vasim.api.accessor import Analysis
from vasim.behaviour.mix import Part
from vasim.cli.app import app
from vasim.core.help_pages import keys_of, words_on
from vasim.markets import indices
from vasim.markets.scenarios import RateScenarios
from vasim.mortality.model import Life
from vasim.pool.annuity import Members
from vasim.study.pool import PoolSimulation

FOLDER = Path(__file__).parents[2] / "docs/reference"
MARK = "<!-- Written by `make manual` from the code. Change the docstrings, not this page. -->"
PUBLIC = {name: getattr(vasim, name) for name in vasim.__all__}
INDICES = (indices.GBMIndex, indices.HestonIndex, indices.RegimeIndex, indices.VarianceGammaIndex, indices.CGMYIndex)
TABLES = [
    *(each for each in PUBLIC.values() if inspect.isclass(each) and issubclass(each, BaseModel)),
    *ANNUITY_TABLES,
    *OTHER_TABLES.values(),
    *INDICES,
    *(RateScenarios, Life, Part, Members, PoolSimulation),
]
CHAPTERS = {
    "The study and its settings": ("study", "simulation", "reserving"),
    "Contracts": ("contracts",),
    "Policyholders": ("mortality",),
    "Markets and funds": ("markets",),
    "Behaviours and stress tests": ("behaviour",),
    "Hedges": ("hedging",),
    "The pooled annuity": ("pool",),
}
ABSTRACT = {
    "Contract": "[a contract](#contracts)",
    "Market": "[a market](#markets-and-funds)",
    "Behaviour": "[a behaviour](#behaviours-and-stress-tests)",
    "Dynamic": "[VM21](#vm21) or [MoneynessTable](#moneynesstable) or [Logistic](#logistic)",
}


def escaped(text):
    """Outside backticks and indented blocks, an asterisk or an angle bracket would be read as markup."""
    return re.sub(r"(`[^`]*`|^    .*$)|([*<])", lambda found: found[1] or f"\\{found[2]}", text, flags=re.M)


def markdown(docstring):
    """Of a docstring in NumPy's style."""
    text, prompt, example = docstring.partition(">>>")
    first, *rest = re.split(r"^(\w+)\n-{3,}\n", text, flags=re.M)
    parts = [first.strip()]
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        if title == "Parameters":
            entries = re.findall(r"^(\S.*)\n((?:    .*\n?)+)", body, re.M)
            parts.append("\n".join(f"- `{names}`: {' '.join(meaning.split())}" for names, meaning in entries))
        else:
            parts.append(f"{title}: {body.strip()}")
    return "\n\n".join(filter(None, [*map(escaped, parts), textwrap.indent(prompt + example, "    ")]))


def kind_in_words(kind):
    if isinstance(kind, str):
        return f"`{kind}`" if kind.startswith('"') else kind
    return f"[{kind.__name__}](#{kind.__name__.lower()})" if kind in TABLES else ABSTRACT[kind.__name__]


def of_table(table):
    yield f"### {table.__name__}"
    text, example = words_on(table)
    yield escaped(text)
    rows = ["| key | holds | default |", "|---|---|---|"]
    for key in keys_of(table):
        default = key.default if key.default in ("", "required") else f"`{key.default}`"
        rows.append(f"| `{key.name}` | {' or '.join(map(kind_in_words, key.kinds))} | {default} |")
    yield "\n".join(rows)
    yield textwrap.indent(example, "    ")


def study_keys():
    yield "# Study keys"
    yield (
        "Each section is one kind of table in [a study file](../study-file.md), whose `type` or `model` chooses among "
        "the kinds. In Python it is a class of that name or a dictionary. A key without a default may be left out, "
        "unless it is required."
    )
    for title, packages in CHAPTERS.items():
        yield f"## {title}"
        own = [table for table in TABLES if table.__module__.split(".")[1] in packages]
        for table in sorted(own, key=lambda table: (table not in (vasim.Study, vasim.Annuity), table.__module__)):
            yield from of_table(table)


def commands():
    yield "# Commands"
    yield "`vasim COMMAND --help` prints the same. A command exits with 2 on bad input, and says why."
    for name, command in typer.main.get_command(app).commands.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        yield f"## {name}"
        yield "    " + " ".join(["vasim", name, *(each.metavar for each in arguments)])
        yield markdown(inspect.cleandoc(command.help))
        rows = ["| argument or option | meaning |", "|---|---|"]
        for each in command.params:
            words = [] if each in arguments else [" / ".join([*each.opts, *each.secondary_opts])]
            default = f" By default `{each.default}`." if each.default not in (None, False) else ""
            stated = " ".join(filter(None, [*words, each.metavar]))
            rows.append(f"| `{stated}` | {escaped(each.help or '')}{default} |")
        yield "\n".join(rows)


def of_function(name, function):
    signature = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for key, each in signature.parameters.items() if key != "self"]
    call = f"{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}"
    yield f"### {name}"
    yield textwrap.fill(call, 100, initial_indent="    ", subsequent_indent="        ")
    yield markdown(inspect.getdoc(function) or "")


def python():
    yield "# Python"
    yield "The classes that make up a study are under [Study keys](study-keys.md)."
    yield "## Functions"
    for name, each in PUBLIC.items():
        if inspect.isfunction(each):
            yield from of_function(f"vasim.{name}", each)
    yield "## Methods"
    for kind, names in METHODS.items():
        for name in names if kind is not vasim.PoolStudy else ():
            yield from of_function(f"{'cube.vasim' if kind is Analysis else kind.__name__}.{name}", getattr(kind, name))
    yield "## Plots"
    yield vasim.plot.__doc__.removeprefix("Plots. ")
    for name in vasim.plot.__all__:
        yield from of_function(f"vasim.plot.{name}", getattr(vasim.plot, name))
    yield "## Results and errors"
    for name, each in PUBLIC.items():
        if inspect.isclass(each) and each not in TABLES:
            yield f"### vasim.{name}"
            yield markdown(inspect.getdoc(each))


def pages():
    made = {"study-keys.md": study_keys(), "commands.md": commands(), "python.md": python()}
    return {FOLDER / name: "\n\n".join([MARK, *filter(None, parts)]) + "\n" for name, parts in made.items()}


if __name__ == "__main__":
    for page, content in pages().items():
        page.write_text(content, encoding="utf-8")
