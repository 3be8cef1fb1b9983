"""Which vasim this is."""

import hashlib
import json
from functools import cache
from importlib.metadata import version
from pathlib import Path


@cache
def build() -> str:
    """The version and a digest of the source, since two checkouts of one version can compute different things."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix)
    source = b"".join(path.read_bytes().replace(b"\r\n", b"\n") for path in files)
    return f"{version('vasim')}+{hashlib.sha256(source).hexdigest()[:10]}"


@cache
def versions() -> str:
    """Of vasim and its numerical libraries, as JSON."""
    libraries = "numpy", "scipy", "numba", "dask", "xarray", "zarr"
    return json.dumps({"vasim": build()} | {name: version(name) for name in libraries})
