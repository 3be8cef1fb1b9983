"""A table of results as a CSV file, a Parquet file or a workbook."""

import json
import uuid
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from importlib.metadata import version
from pathlib import Path
from typing import Any

from vasim.core.errors import CubeError, writing
from vasim.results.spreadsheets import CsvRows, ExcelRows, check_fits_a_sheet
from vasim.study.describing import assumptions, jsonable, label

_INFINITIES = ("inf", "-inf")
"""As a record holds them, since JSON has none."""


def what_was_run(attributes: Mapping[Any, Any]) -> list[tuple[str, str]]:
    """Pairs of a heading and its text, from the `attributes` of a result."""
    study = json.loads(attributes.get("study", "{}"))
    pairs = [("study", study["name"])] if study.get("name") else []
    pairs.append(("written by", f"vasim {version('vasim')}"))
    # The study follows setting by setting, and its inputs are whole files.
    others = {str(key): value for key, value in attributes.items() if key not in ("study", "inputs")}
    return [*pairs, *((key, label(jsonable(value))) for key, value in others.items()), *assumptions(study)]


def write_table(records: Iterable[Mapping[str, Any]], attributes: Mapping[Any, Any], target: Path) -> Path:
    """A row for each record, with an empty cell where it lacks a key. An old file stays until this is whole."""
    rows = list(records)
    if not rows:
        raise CubeError("the table is empty, so there is nothing to export")
    headers = list(dict.fromkeys(key for row in rows for key in row))
    suffix = target.suffix.lower()
    if suffix == ".xlsx":
        check_fits_a_sheet(target, len(rows))
    with writing(target):
        place = target.resolve()  # A link is followed, not replaced.
        draft = place.with_name(f".vasim-{uuid.uuid4().hex}{suffix}")
        try:
            if suffix == ".parquet":
                _write_parquet(draft, headers, rows, what_was_run(attributes))
            else:
                file = (
                    CsvRows(draft, headers) if suffix == ".csv" else ExcelRows(draft, headers, what_was_run(attributes))
                )
                with closing(file):
                    file.add([row.get(header) for header in headers] for row in rows)
            draft.replace(place)
        finally:
            draft.unlink(missing_ok=True)
    return place


def _write_parquet(
    path: Path, headers: Sequence[str], rows: Sequence[Mapping[str, Any]], about: Sequence[tuple[str, str]]
) -> None:
    import pyarrow.parquet

    columns = {header: _of_one_type([row.get(header) for row in rows]) for header in headers}
    with path.open("wb") as file:
        pyarrow.parquet.write_table(pyarrow.table(columns, metadata={"vasim": json.dumps(dict(about))}), file)


def _of_one_type(values: list[Any]) -> list[Any]:
    """Numbers if all that is text is an infinity, and otherwise text."""
    texts = {value for value in values if isinstance(value, str)}
    if not texts:
        return values
    kind = float if texts <= set(_INFINITIES) else str
    return [None if value is None else kind(value) for value in values]
