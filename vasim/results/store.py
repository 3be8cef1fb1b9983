"""Writing cubes, and finding out how whole they are.

A task writes whole chunks and then a receipt with their sizes and checksums. Only a block with a receipt that
its chunks match counts as done, so neither a crash nor a torn write can pass for a result.
"""

import hashlib
import json
import math
import re
import warnings
import zlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import zarr
from numcodecs import Zstd
from zarr.codecs import ZstdCodec
from zarr.storage import MemoryStore

from vasim.core.arrays import Bools, Floats
from vasim.core.errors import CubeError
from vasim.inputs import codecs
from vasim.results.folder import Folder
from vasim.results.schema import FORMAT_VERSION, VARIABLES, Layout, coordinate, stamped

PROGRESS = "progress"
"""A subgroup, which xarray passes over, for receipts and the lock."""

RECEIPTS = f"{PROGRESS}/blocks"

_RUN = f"{PROGRESS}/run.json"
_COMPRESSION: dict[str, Any] = {"level": -20, "checksum": True}

MISSING, DONE, DAMAGED = range(3)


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
    def build(self) -> str:
        return str(json.loads(self.attributes["versions"])["vasim"])


class Writer(NamedTuple):
    """All that a task needs to write a block."""

    folder: Folder
    layout: Layout
    identity: str

    def wanted(self) -> Bools:
        """By (*sweeps, block), whether it is missing or damaged."""
        found = header(self.folder)
        assert found is not None
        return np.not_equal(survey(self.folder, found, thorough=True), DONE)

    def write(self, point: tuple[int, ...], block: int, values: Mapping[str, Floats]) -> None:
        """Write one block. Doing so twice, even at once, is harmless."""
        folder = self.folder
        layout = self.layout
        chunks = {}
        with folder.explaining("written"):
            run = folder.read(_RUN)
            if run != _run_record(self.identity, layout):
                problem = "has been changed by another run" if run else "is not there for a worker to write to"
                raise CubeError(f"{folder.url}: {problem}")
            for name, array in values.items():
                chunk = np.ascontiguousarray(array, dtype="<f8")
                if chunk.shape != layout.chunk(name):
                    chunk = np.full(layout.chunk(name), np.nan, dtype="<f8")
                    chunk[..., : array.shape[-1]] = array
                key = "/".join(map(str, [name, "c", *point, *[0] * (chunk.ndim - 1), block]))
                folder.write(key, content := bytes(Zstd(**_COMPRESSION).encode(chunk)))
                chunks[key] = [len(content), zlib.crc32(content)]
            receipt = {"identity": self.identity, "paths": len(layout.paths_of(block)), "chunks": chunks}
            folder.write(f"{RECEIPTS}/{'.'.join(map(str, [*point, block]))}", json.dumps(receipt).encode())


def _run_record(identity: str, layout: Layout) -> bytes:
    return json.dumps({"identity": identity, "paths": layout.paths}).encode()


def identity_of(header: Header) -> str:
    """The same for two cubes whose blocks are interchangeable."""
    study = header.study
    del study["simulation"]["paths"]
    return hashlib.sha256(json.dumps([study, header.block, header.build]).encode()).hexdigest()[:16]


def create(folder: Folder, layout: Layout, attributes: Mapping[str, Any], fees: Mapping[str, Floats]) -> Writer:
    """Write a cube's metadata, keeping any blocks. Until its block is written a loss reads as NaN, never as zero."""
    attributes = stamped(attributes, layout)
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
    identity = identity_of(Header(dict(attributes), {}))
    # The root goes early, so that whatever an interruption leaves is known for an unfinished cube.
    first = [f"{PROGRESS}/zarr.json", "zarr.json"]
    for key in [*first, *(key for key in files if key not in first)]:
        folder.write(key, files[key].to_bytes())
    folder.write(_RUN, _run_record(identity, layout))
    return Writer(folder, layout._replace(issue_dates=None), identity)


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
        _shape_in_blocks(found)
        identity_of(found)
    except (ValueError, KeyError, TypeError, AttributeError, ZeroDivisionError) as error:
        raise CubeError(f"{folder.url}: has damaged attributes ({error!r}), so it cannot be used") from None
    return found


def _shape_in_blocks(found: Header) -> tuple[int, ...]:
    return *map(len, found.study["sweep"].values()), math.ceil(found.paths / found.block)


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


def survey(folder: Folder, found: Header, thorough: bool) -> np.ndarray[Any, np.dtype[np.int8]]:
    """The state of each block, with shape (*sweeps, block). Sizes are checked, and if `thorough` checksums too."""
    shape = _shape_in_blocks(found)
    states = np.full(shape, MISSING, dtype=np.int8)
    identity = identity_of(found)
    sizes = folder.sizes()
    paths = found.paths
    block = found.block
    receipts = [key for key in sizes if re.fullmatch(rf"{RECEIPTS}/\d+(\.\d+)*", key)]
    for name, content in _receipts(folder, receipts):
        index = tuple(map(int, name.rsplit("/", 1)[1].split(".")))
        if len(index) != len(shape) or any(at >= size for at, size in zip(index, shape, strict=True)):
            continue
        try:
            receipt = json.loads(content)
            if receipt["identity"] == identity and receipt["paths"] == min(block, paths - index[-1] * block):
                whole = all(
                    sizes.get(key) == size and not (thorough and zlib.crc32(folder.read(key) or b"") != checksum)
                    for key, (size, checksum) in receipt["chunks"].items()
                )
                states[index] = DONE if whole else DAMAGED
        except (ValueError, KeyError, TypeError, AttributeError):
            states[index] = DAMAGED
    return states


def _receipts(folder: Folder, keys: list[str]) -> Iterator[tuple[str, bytes]]:
    for start in range(0, len(keys), 1000):
        yield from zip(some := keys[start : start + 1000], folder.read_many(some), strict=True)


def replace(folder: Folder, new: Folder) -> None:
    """Move the whole cube `new` over the one in `folder`, which is at no moment anything but a cube."""
    folder.remove(RECEIPTS)
    folder.remove(_RUN)
    for name in set(folder.names()) - {"zarr.json", PROGRESS}:
        if not name.startswith("."):
            folder.remove(name)
    folder.write("zarr.json", new.read("zarr.json") or b"")
    for key in [*(set(new.names()) - {"zarr.json", PROGRESS}), _RUN, RECEIPTS]:
        new.move(key, folder)
    new.remove()
