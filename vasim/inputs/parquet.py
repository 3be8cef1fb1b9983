"""The rows of a Parquet file, under its column names."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from vasim.core.errors import StudyError
from vasim.core.progress import counting
from vasim.inputs import limits
from vasim.inputs.cells import Cells, Rows, joined, of_numbers, of_text, trimmed
from vasim.inputs.files import File

_PIECE_CELLS = 2**22
_BYTES_READ_AT_ONCE = 2**20


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise StudyError(f"cannot be read as a Parquet file: {error}") from None


def read_parquet(content: bytes) -> Rows:
    with _reading():
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        metadata = file.metadata
        limits.CELLS.check(metadata.num_rows * metadata.num_columns)
        limits.UNPACKED.check(sum(metadata.row_group(at).total_byte_size for at in range(metadata.num_row_groups)))
        return rows_of(file.read())


def parquet_in_pieces(file: File, cells: int) -> Iterator[Rows]:
    """About so many `cells` at a time, each piece under the column names. The file is never held whole."""
    with file.opened() as opened, _reading():
        parquet = pyarrow.parquet.ParquetFile(opened, buffer_size=_BYTES_READ_AT_ONCE, pre_buffer=False)
        rows_before = 0
        for batch in parquet.iter_batches(max(cells // max(parquet.metadata.num_columns, 1), 1), use_threads=False):
            yield rows_of(pa.Table.from_batches([batch]), rows_before)
            rows_before += batch.num_rows
        if not rows_before:
            yield rows_of(parquet.read())


def rows_of(table: pa.Table, rows_before: int = 0) -> Rows:
    if not table.num_columns:
        raise StudyError("is empty")
    # pandas stores the index last, and without a name if it has none.
    index = [name for name in table.column_names if name.startswith("__index_level_")]
    order = sorted(range(table.num_columns), key=lambda at: table.column_names[at] not in index)
    table = table.select(order)
    parts = [Cells(trimmed(of_text(["" if name in index else name for name in table.column_names]).text))]
    for piece in counting(table.to_batches(max(_PIECE_CELLS // table.num_columns, 1)), "part"):
        by_column = joined([_cells(column) for column in piece.columns])
        row_after_row = np.arange(len(by_column.text)).reshape(table.num_columns, -1).T.ravel()
        parts.append(by_column.take(row_after_row))
    lines = np.append(1, rows_before + 2 + np.arange(table.num_rows))
    return Rows(joined(parts), np.full(lines.size, table.num_columns), lines)


def _cells(column: pa.Array) -> Cells:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if pa.types.is_floating(kind):
        return of_numbers(column.cast(pa.float64()).to_numpy(zero_copy_only=False))
    if pa.types.is_integer(kind) or pa.types.is_decimal(kind):
        stored = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        return Cells(column.cast(pa.large_string()).fill_null(""), stored)
    if pa.types.is_nested(kind) or pa.types.is_binary(kind):
        return of_text(["" if value is None else str(value) for value in column.to_pylist()])
    return Cells(trimmed(column.cast(pa.large_string()).fill_null("")))
