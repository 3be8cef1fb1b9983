"""Writing cubes, and reading their metadata.

A task writes whole chunks and then a receipt with their sizes and checksums. Only a block with a receipt that
its chunks match counts as done, so neither a crash nor a torn write can pass for a result.
"""

import hashlib
import json
import math
import warnings
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import zarr
from numcodecs import Zstd
from zarr.codecs import ZstdCodec
from zarr.storage import MemoryStore

from vasim.core.arrays import Floats
from vasim.core.errors import CubeError
from vasim.inputs import codecs
from vasim.results.folder import Folder
from vasim.results.schema import FORMAT_VERSION, VARIABLES, Layout, coordinate, stamped, stored_names

PROGRESS = "progress"
"""A subgroup, which xarray passes over, for receipts and the lock."""

_COMPRESSION: dict[str, Any] = {"level": -20, "checksum": True}


class Naming(NamedTuple):
    """Of chunks and receipts. Zarr has two ways, so a cube's successor can be written in among its own files."""

    separator: str
    receipts: str
    run: str
    """The record of the run that may write them."""

    def chunk(self, name: str, at: Sequence[int]) -> str:
        return f"{name}/{self.separator.join(map(str, ['c', *at]))}"

    def receipt(self, point: Sequence[int], block: int) -> str:
        return f"{self.receipts}/{'.'.join(map(str, [*point, block]))}"

    def other(self) -> "Naming":
        return _DOTTED_NAMING if self == USUAL_NAMING else USUAL_NAMING


USUAL_NAMING = Naming("/", f"{PROGRESS}/blocks", f"{PROGRESS}/run.json")
_DOTTED_NAMING = Naming(".", f"{PROGRESS}/dotted-blocks", f"{PROGRESS}/dotted-run.json")


class Header(NamedTuple):
    """What a cube's metadata says."""

    attributes: dict[str, Any]
    members: dict[str, Any]
    """The metadata of each array and subgroup."""

    @property
    def names(self) -> list[str]:
        """Of all that belongs at the top of its folder."""
        return ["zarr.json", *self.members]

    @property
    def study(self) -> dict[str, Any]:
        return dict(json.loads(self.attributes["study"]))

    @property
    def paths(self) -> int:
        return int(self.study["simulation"]["paths"])

    @property
    def block(self) -> int:
        return int(self.attributes["block"])

    @property
    def shape_in_blocks(self) -> tuple[int, ...]:
        return *map(len, self.study["sweep"].values()), math.ceil(self.paths / self.block)

    @property
    def naming(self) -> Naming:
        array = next(metadata for name, metadata in self.members.items() if name in VARIABLES)
        separator = array["chunk_key_encoding"].get("configuration", {}).get("separator", "/")
        return USUAL_NAMING if separator == USUAL_NAMING.separator else _DOTTED_NAMING

    @property
    def build(self) -> str:
        return str(json.loads(self.attributes["versions"])["vasim"])


class Writer(NamedTuple):
    """All that a task needs to write a block."""

    folder: Folder
    layout: Layout
    identity: str
    naming: Naming

    @classmethod
    def begin(cls, folder: Folder, found: Header, layout: Layout) -> "Writer":
        """From now on the tasks of any earlier run are turned away."""
        writer = cls(folder, layout._replace(issue_dates=None), identity_of(found), found.naming)
        folder.write(found.naming.run, _run_record(writer.identity, layout))
        return writer

    def write(self, point: tuple[int, ...], block: int, values: Mapping[str, Floats]) -> None:
        """Write one block. Doing so twice, even at once, is harmless."""
        folder = self.folder
        layout = self.layout
        chunks = {}
        with folder.explaining("written"):
            run = folder.read(self.naming.run)
            if run != _run_record(self.identity, layout):
                problem = "has been changed by another run" if run else "is not there for a worker to write to"
                raise CubeError(f"{folder.url}: {problem}")
            for name, array in values.items():
                chunk = np.ascontiguousarray(array, dtype="<f8")
                if chunk.shape != layout.chunk(name):
                    chunk = np.full(layout.chunk(name), np.nan, dtype="<f8")
                    chunk[..., : array.shape[-1]] = array
                key = self.naming.chunk(name, [*point, *[0] * (chunk.ndim - 1), block])
                folder.write(key, content := bytes(Zstd(**_COMPRESSION).encode(chunk)))
                chunks[key] = [len(content), zlib.crc32(content)]
            receipt = {"identity": self.identity, "paths": len(layout.paths_of(block)), "chunks": chunks}
            folder.write(self.naming.receipt(point, block), json.dumps(receipt).encode())


def _run_record(identity: str, layout: Layout) -> bytes:
    return json.dumps({"identity": identity, "paths": layout.paths}).encode()


def identity_of(header: Header) -> str:
    """The same for two cubes whose blocks are interchangeable."""
    study = header.study
    del study["simulation"]["paths"]
    return hashlib.sha256(json.dumps([study, header.block, header.build]).encode()).hexdigest()[:16]


def create(
    folder: Folder, naming: Naming, layout: Layout, attributes: Mapping[str, Any], fees: Mapping[str, Floats]
) -> Header:
    """Write a cube's metadata, keeping any blocks. Until its block is written a loss reads as NaN, never as zero."""
    attributes = stamped(attributes, layout)
    layout = layout._replace(sweep=dict(zip(stored_names(layout.sweep), layout.sweep.values(), strict=True)))
    files: dict[str, Any] = {}
    root = zarr.open_group(MemoryStore(files), mode="w", zarr_format=3, attributes=dict(attributes))
    root.create_group(PROGRESS)
    for name, values in {**layout.sweep, **layout.labels}.items():
        write_whole(root, name, coordinate(values), [name])
    for name, rates in fees.items():
        write_whole(root, name, rates.reshape(layout.points), list(layout.sweep))
    if layout.issue_dates is not None:
        write_whole(root, "issue_date", layout.issue_dates.astype(np.int64), ["path"])
        root["issue_date"].attrs.update(units="days since 1970-01-01", calendar="proleptic_gregorian")
    for name in layout.variables:
        dated = layout.issue_dates is not None and VARIABLES[name].dimensions[-1] == "path"
        root.create_array(
            name,
            shape=(*layout.points, *layout.shape(name)),
            chunks=(*(1 for _ in layout.points), *layout.chunk(name)),
            chunk_key_encoding={"name": "default", "separator": "/" if naming == USUAL_NAMING else "."},
            dtype="<f8",
            fill_value=np.nan,
            compressors=ZstdCodec(**_COMPRESSION),
            dimension_names=[*layout.sweep, *VARIABLES[name].dimensions],
            attributes={
                "long_name": VARIABLES[name].meaning,
                "coordinates": " ".join([*fees, *["issue_date"] * dated]),
            },
        )
    consolidate(root)
    # The root goes early, so that whatever an interruption leaves is known for an unfinished cube.
    first = [f"{PROGRESS}/zarr.json", "zarr.json"]
    for key in [*first, *(key for key in files if key not in first)]:
        folder.write(key, files[key].to_bytes())
    return Header(attributes, json.loads(files["zarr.json"].to_bytes())["consolidated_metadata"]["metadata"])


def consolidate(root: zarr.Group) -> None:
    with warnings.catch_warnings():
        # Without consolidated metadata xarray warns every reader.
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        zarr.consolidate_metadata(root.store)


def write_whole(root: zarr.Group, name: str, values: np.ndarray[Any, Any], dimensions: list[str]) -> None:
    dtype = str if values.dtype == object else values.dtype
    array = root.create_array(
        name,
        shape=values.shape,
        dtype=dtype,
        dimension_names=dimensions,
        compressors=ZstdCodec(checksum=True),
        config={"write_empty_chunks": True},
    )
    array[...] = values


def header(folder: Folder) -> Header | None:
    """None if what is there is not a cube, as a selection that someone saved from one is not."""
    try:
        root = json.loads(folder.read("zarr.json") or "")
        attributes = root["attributes"]
        members = root["consolidated_metadata"]["metadata"]
        if "vasim_format" not in attributes or PROGRESS not in members:
            return None
    except (ValueError, KeyError, TypeError):
        return None
    if fault := codecs.fault_in(root):
        raise CubeError(f"{folder.url}: {fault}")
    found = Header(attributes, members)
    try:
        if attributes["vasim_format"] > FORMAT_VERSION:
            raise CubeError(
                f"{folder.url}: was written by a later vasim, in format {attributes['vasim_format']}; upgrade"
            )
        _ = found.shape_in_blocks, found.naming, identity_of(found)
    except (ValueError, KeyError, TypeError, AttributeError, ZeroDivisionError, StopIteration) as error:
        raise CubeError(f"{folder.url}: has damaged attributes ({error!r}), so it cannot be used") from None
    return found


def lost_label(folder: Folder, found: Header) -> str | None:
    """The first file of a coordinate, or of an array's metadata, that is missing or empty.

    No receipt covers these, and zarr would read a lost coordinate as zeros or empty names.
    """
    for name, metadata in found.members.items():
        keys = [f"{name}/zarr.json"]
        if metadata.get("node_type") == "array" and name not in VARIABLES:
            chunk = metadata["chunk_grid"]["configuration"]["chunk_shape"]
            counts = [math.ceil(size / each) for size, each in zip(metadata["shape"], chunk, strict=True)]
            keys += ["/".join(map(str, [name, "c", *at])) for at in np.ndindex(*counts)]
        for key, content in zip(keys, folder.read_many(keys), strict=True):
            if not content:
                return key
    return None
