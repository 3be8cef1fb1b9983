"""A study as a cube holds it, and back."""

import base64
import json
import zlib
from collections.abc import Hashable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vasim.core.errors import CubeError
from vasim.core.spec import Spec
from vasim.inputs import files
from vasim.inputs.files import File
from vasim.study.model import Study
from vasim.study.swept import Swept, as_json

_LARGEST_KEPT = 300_000


def attributes_of(study: Swept) -> dict[str, Any]:
    """The study, with the content of its small input files and the place of the others."""
    inputs = {
        file.digest: {"content": base64.b64encode(zlib.compress(file.content)).decode()}
        if len(file.content) <= _LARGEST_KEPT and not file.left_on_disk
        else {"path": str(file.path)} | ({"left_on_disk": True} if file.left_on_disk else {})
        for file in _files(study)
    }
    return {"study": as_json(study), "inputs": json.dumps(inputs)}


def _files(value: Any) -> Iterator[File]:
    if isinstance(value, File):
        yield value
    elif isinstance(value, Mapping | Spec | list | tuple):
        for item in value if isinstance(value, list | tuple) else dict(value).values():
            yield from _files(item)


def study_of(attributes: Mapping[Hashable, Any]) -> Study:
    """The study that made a cube."""
    inputs = json.loads(attributes["inputs"])

    def restore(value: Any, key: str = "") -> Any:
        if isinstance(value, list):
            return [restore(item) for item in value]
        if not isinstance(value, dict):
            return float(value) if value == "inf" and key not in ("name", "assumes", "fair_under") else value
        if "sha256" not in value:
            return {name: restore(item, name) for name, item in value.items()}
        if "function" in value:
            raise CubeError("a cube cannot hold a Python function; pass the study that made it as study=")
        kept = inputs[value["sha256"]]
        if "content" in kept:
            return File(Path(value["name"]), zlib.decompress(base64.b64decode(kept["content"])), value["sha256"])
        read = files.read_or_leave if kept.get("left_on_disk") else files.read
        if not Path(kept["path"]).exists() or (file := read(Path(kept["path"]))).digest != value["sha256"]:
            raise CubeError(f"{kept['path']} was too large to keep in the cube, and has gone or changed; pass study=")
        return file

    return Study._from_table(restore(json.loads(attributes["study"])))


def is_risk_neutral(market: Mapping[str, Any]) -> bool:
    """Of a market as a cube holds it."""
    if market["model"] == "economy":
        return not any(
            np.any(index.get("risk_premium", 0)) or index.get("real_transition_rates")
            for index in market["indices"].values()
        )
    if market["model"] in ("academy", "history", "scenarios"):
        return bool(market.get("risk_neutral"))
    return "drift" not in market
