"""Greeks by policy, written a few thousand policies at a time to a cube, a Parquet file, a workbook or a CSV file."""

import json
import os
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import zarr

from vasim.core.arrays import Floats
from vasim.core.errors import CubeError, writing
from vasim.results.folder import local_path
from vasim.results.spreadsheets import CsvRows, ExcelRows, check_fits_a_sheet
from vasim.results.store import consolidate, write_whole
from vasim.results.table_files import what_was_run

_MARK = "vasim_greeks_format"
_FORMAT_VERSION = 1
_POLICIES_TO_A_CHUNK = 4096
_COLUMNS_OF_A_SHEET = 16_384


class Labels(NamedTuple):
    behaviours: Sequence[str]
    greeks: Sequence[str]
    measures: Sequence[str]
    factors: Sequence[str]
    policies: int
    attributes: Mapping[str, Any]

    @property
    def headers(self) -> list[str]:
        """Of a table with a row for each policy and behaviour. Each Greek is followed by its standard error."""
        names = [greek.replace(" ", "_", 1) for greek in self.greeks]
        return ["policy", "behaviour", *(name + suffix for name in names for suffix in ("", "_se"))]


class PolicyFile(ABC):
    def __init__(self, path: Path, labels: Labels) -> None:
        self._labels = labels

    @abstractmethod
    def add(self, names: Sequence[str], estimate: Floats, se: Floats) -> None:
        """The next policies, with shape (policy, behaviour, greek)."""

    def add_totals(self, estimate: Floats, se: Floats) -> None:  # noqa: B027
        """Only a cube has them. A row of totals in a table would sooner or later be added to the others."""

    def close(self) -> None:  # noqa: B027
        pass

    def _columns(self, names: Sequence[str], estimate: Floats, se: Floats) -> list[Any]:
        behaviours = self._labels.behaviours
        figures = np.stack([estimate, se], axis=-1).reshape(len(names) * len(behaviours), -1)
        return [[name for name in names for _ in behaviours], list(behaviours) * len(names), *figures.T]


class _Parquet(PolicyFile):
    def __init__(self, path: Path, labels: Labels) -> None:
        super().__init__(path, labels)
        kinds = [pa.string(), pa.string(), *[pa.float64()] * (2 * len(labels.greeks))]
        self._writer = pyarrow.parquet.ParquetWriter(
            path, pa.schema(zip(labels.headers, kinds, strict=True)), use_dictionary=False
        )

    def add(self, names: Sequence[str], estimate: Floats, se: Floats) -> None:
        self._writer.write_table(pa.table(self._columns(names, estimate, se), schema=self._writer.schema))

    def close(self) -> None:
        self._writer.close()


class _Spreadsheet(PolicyFile):
    def __init__(self, path: Path, labels: Labels) -> None:
        super().__init__(path, labels)
        self._rows = (
            ExcelRows(path, labels.headers, what_was_run(labels.attributes))
            if path.suffix == ".xlsx"
            else CsvRows(path, labels.headers)
        )

    def add(self, names: Sequence[str], estimate: Floats, se: Floats) -> None:
        columns = [
            column.tolist() if isinstance(column, np.ndarray) else column
            for column in self._columns(names, estimate, se)
        ]
        self._rows.add(zip(*columns, strict=True))

    def close(self) -> None:
        self._rows.close()


class _Cube(PolicyFile):
    def __init__(self, path: Path, labels: Labels) -> None:
        super().__init__(path, labels)
        self._root = zarr.open_group(
            path, mode="w-", zarr_format=3, attributes={_MARK: _FORMAT_VERSION, **labels.attributes}
        )
        for name, values in {"behaviour": labels.behaviours, "greek": labels.greeks}.items():
            write_whole(self._root, name, np.array(values, dtype=object), [name])
        for name, values in {"measure": labels.measures, "factor": labels.factors}.items():
            write_whole(self._root, name, np.array(values, dtype=object), ["greek"])
        cells = (len(labels.behaviours), len(labels.greeks))
        self._names = self._root.create_array(
            "policy", shape=(labels.policies,), chunks=(_POLICIES_TO_A_CHUNK,), dtype=str, dimension_names=["policy"]
        )
        # What was never written must not read as 0.
        self._figures = [
            self._root.create_array(
                name,
                shape=(*cells, labels.policies),
                chunks=(*cells, _POLICIES_TO_A_CHUNK),
                dtype="<f8",
                fill_value=np.nan,
                dimension_names=["behaviour", "greek", "policy"],
                attributes={"coordinates": "measure factor"},
            )
            for name in ("policy_estimate", "policy_se")
        ]
        self._written = 0

    def add(self, names: Sequence[str], estimate: Floats, se: Floats) -> None:
        rows = slice(self._written, self._written + len(names))
        self._names[rows] = np.array(names, dtype=object)
        for array, values in zip(self._figures, (estimate, se), strict=True):
            array[..., rows] = np.moveaxis(values, 0, -1)
        self._written = rows.stop

    def add_totals(self, estimate: Floats, se: Floats) -> None:
        for name, values in {"estimate": estimate, "se": se}.items():
            write_whole(self._root, name, values, ["behaviour", "greek"])
        consolidate(self._root)


_KINDS: dict[str, type[PolicyFile]] = {
    ".zarr": _Cube,
    ".parquet": _Parquet,
    ".xlsx": _Spreadsheet,
    ".csv": _Spreadsheet,
}


def check_destination(out: str | os.PathLike[str], overwrite: bool) -> Path:
    path = local_path(out)
    if path is None or path.suffix.lower() not in _KINDS:
        raise CubeError(f"{out}: must be a local path that ends in {', '.join(_KINDS)}")
    if path.exists() and not overwrite:
        raise CubeError(f"{path}: is there already; pass --overwrite (overwrite=True) to replace it")
    if path.is_dir() and not _holds_greeks(path):
        raise CubeError(f"{path}: is a folder that does not hold Greeks, so it is never replaced")
    return path


def _holds_greeks(folder: Path) -> bool:
    try:
        return _MARK in json.loads((folder / "zarr.json").read_bytes())["attributes"]
    except (OSError, ValueError, KeyError, TypeError):
        return False


@contextmanager
def policy_file(path: Path, labels: Labels) -> Iterator[PolicyFile]:
    """It takes the place of what is at `path` only once it is whole."""
    suffix = path.suffix.lower()
    if suffix == ".xlsx":
        check_fits_a_sheet(path, labels.policies * len(labels.behaviours))
        if len(labels.headers) > _COLUMNS_OF_A_SHEET:
            raise CubeError(f"{path}: would have more columns than Excel holds; write a .parquet file")
    # Zarr reads some characters of a path as a pattern or an address, so the draft's own name has none.
    draft, replaced = (path.with_name(f".vasim-{uuid.uuid4().hex}{suffix}") for _ in range(2))
    try:
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            file = _KINDS[suffix](draft, labels)
            try:
                yield file
            finally:
                file.close()
            if path.is_dir() or (path.exists() and draft.is_dir()):
                path.rename(replaced)
            draft.replace(path)
    finally:
        for each in (draft, replaced) if path.exists() else (draft,):
            if each.is_dir():
                shutil.rmtree(each, ignore_errors=True)
            elif each.exists():
                each.unlink()
