"""Writing a made-up book to a file."""

import os
from pathlib import Path
from typing import Any

import pyarrow.parquet

from vasim.core.errors import CubeError, StudyError, writing
from vasim.core.progress import working
from vasim.core.public import public
from vasim.results.spreadsheets import CsvRows
from vasim.study.annuity_book.synthetic import synthetic_pieces
from vasim.study.book import Synthetic
from vasim.study.funds import funds_of_a_book
from vasim.study.loader import StudyOrFile, loaded_guarantee

_OF_THE_STUDY = ("products", "mortality")


@public(StudyError, "Making up a book")
def synthetic_book(
    study: StudyOrFile, out: str | os.PathLike[str], *, policies: int | None = None, seed: int | None = None
) -> Path:
    """Write made-up policies of a study's annuities and funds to a new .parquet or .csv file, in vasim's own columns.

    `policies` and `seed` are by default those of `book.synthetic`. The same seed gives the same policies, and a smaller
    book is the start of a larger one. The book is never held whole.
    """
    study = loaded_guarantee(study)
    path = Path(out).expanduser()
    if path.suffix.lower() not in (".parquet", ".csv"):
        raise CubeError(f"{out}: can be written only as .parquet or .csv")
    if path.exists():
        raise CubeError(f"{path}: is there already, and a book is never written over")
    stated: Synthetic | None = study.book.synthetic if study.book else None
    if policies is None and stated is None:
        raise StudyError("say how many policies there are to be: --policies, or book.synthetic in the study")
    wanted = dict(stated or {}) | {
        key: value for key, value in {"policies": policies, "seed": seed}.items() if value is not None
    }
    kept = {key: getattr(study.book, key) for key in _OF_THE_STUDY} if study.book else {}
    study = study.override({"book": {**kept, "synthetic": wanted}, "record": None})

    funds = funds_of_a_book(study.funds or {}, list(study.contracts().values()), study.market)
    writer: Any = None
    try:
        with writing(path), working("policy", wanted["policies"]) as activity:
            for _, table in synthetic_pieces(study, funds):
                if path.suffix.lower() == ".csv":
                    writer = writer or CsvRows(path, table.column_names)
                    writer.add(zip(*table.to_pydict().values(), strict=True))
                else:
                    writer = writer or pyarrow.parquet.ParquetWriter(path, table.schema)
                    writer.write_table(table)
                activity.done += table.num_rows
    finally:
        if writer:
            writer.close()
            if activity.done < activity.total:  # Half a book would be read as a whole one.
                path.unlink()
    return path.resolve()
