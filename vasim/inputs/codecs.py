"""The zarr codecs that may be opened. A store names its own codecs, and some of them, such as pickle, run code."""

from collections.abc import Iterator
from typing import Any

_COMPRESSORS = {"blosc", "bz2", "gzip", "lz4", "lzma", "zlib", "zstd"}
_CHECKSUMS = {"adler32", "crc32", "crc32c", "fletcher32", "jenkins_lookup3"}
_LAYOUTS = {"bytes", "sharding_indexed", "shuffle", "transpose", "vlen-utf8"}
_ROUNDINGS = {"bitround", "delta", "fixedscaleoffset", "packbits", "quantize"}
_ALLOWED = _COMPRESSORS | _CHECKSUMS | _LAYOUTS | _ROUNDINGS


def fault_in(metadata: Any) -> str | None:
    """Why a parsed zarr.json, .zarray or .zmetadata must not be opened; None if it holds only plain arrays."""
    for name in _codecs(metadata):
        if name.removeprefix("numcodecs.") not in _ALLOWED:
            return (
                f"names the codec {name!r}, which is not one for plain arrays and could run code, so it is not opened"
            )
    return None


def _codecs(node: Any) -> Iterator[str]:
    """Those of an array, in zarr format 2 or 3, and of every member of a group."""
    if not isinstance(node, dict):
        return
    for key in ("codecs", "index_codecs", "filters", "compressor"):
        listed = node.get(key) or []
        for codec in listed if isinstance(listed, list) else [listed]:
            if not isinstance(codec, dict):
                yield str(codec)
                continue
            # Format 3 has a "name" and format 2 an "id". A name with an id in its configuration is read by that id.
            configuration = codec.get("configuration")
            ids = [part["id"] for part in (codec, configuration) if isinstance(part, dict) and "id" in part]
            yield from map(str, ids)
            if "name" in codec or not ids:
                yield str(codec.get("name"))
            yield from _codecs(configuration)
    yield from _codecs(node.get("consolidated_metadata"))
    members = node.get("metadata")
    for member in members.values() if isinstance(members, dict) else ():
        yield from _codecs(member)
