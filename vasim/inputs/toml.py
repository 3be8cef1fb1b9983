"""The text of a study file, with a remedy for each of the usual slips."""

import re
import tomllib
from pathlib import Path
from typing import Any

from vasim.core.errors import StudyError
from vasim.core.notices import warn_of
from vasim.inputs import files, limits

_SLIPS = {
    r"[\u2018\u2019\u201c\u201d\u201e\u00ab\u00bb]": "those are curly quotes; type straight ones, \" or '",
    r'"[^"]*\\': r"a backslash in double quotes starts an escape; use single quotes, 'C:\folder', or forward slashes",
    r"[\u2212\u2013\u2014]\s*\d": "that dash is not a minus sign; type a hyphen",
    r"[\u00a0\u202f\u200b]": "it has a space that is not an ordinary one, as copying from a page leaves; type it again",
    r"\d\s*%": "rates are decimals: write 0.03 for 3%",
    r"=\s*-?\d{1,3}(,\d{3})+\s*(#|$|[,}])": "write thousands as 100_000, and a decimal with a point",
    r"=\s*-?\d+,\d": "write a decimal with a point, and a list in brackets: [1, 2]",
    r"[=\[,]\s*-?\.\d": "write a 0 before the point: 0.03",
    r"=\s*\d{1,2}[/.]\d{1,2}[/.]\d{2,4}": "write a date with the year first: 2025-12-31",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"^\s*[\w.]+\s*:": "write key = value, not key: value",
    r"^\s*(//|;)": "a comment starts with #",
    r"=\s*(#|$)": "the value is missing",
    r"=\s*(?!true\b|false\b|inf\b|nan\b)[A-Za-z_./~]": 'text needs quotes: "like this"',
    r"\{[^}]*$": "a table in braces must end on the line that it starts on",
}
"""Patterns for a line that TOML refuses, each with its remedy. The first that matches is given."""
_MOST_LINES = 20


def read_toml(path: Path) -> dict[str, Any]:
    text, warnings = files.decode(files.read(path, limits.STUDY).content)
    warn_of(path, warnings)
    lines = text.split("\n")
    faults: list[str] = []
    while len(faults) < _MOST_LINES:
        try:
            table = tomllib.loads("\n".join(lines))
        except RecursionError:
            raise StudyError("not valid TOML: its lists or tables are nested too deeply") from None
        except ValueError as error:
            place = re.search(r"at line (\d+)", str(error))
            number = int(place[1]) if place else len(text.rstrip().split("\n"))
            line = lines[number - 1].strip()
            remedy = _remedy(line, str(error))
            # A line that was taken out can make those after it fail, so only known slips are added.
            if remedy or not faults:
                faults.append(f"not valid TOML: {error}: {line[:200]}" + (f" ({remedy})" if remedy else ""))
            if not (remedy and line):
                break
            lines[number - 1] = ""
        else:
            if not faults:
                return table
            break
    raise StudyError("\n".join(faults))


def _remedy(line: str, error: str) -> str | None:
    if "overwrite" in error or "twice" in error:
        return "this key or table is also set above; keep one"
    return next((remedy for pattern, remedy in _SLIPS.items() if re.search(pattern, line)), None)
