"""Study files."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vasim.core import files
from vasim.core.errors import StudyError
from vasim.study import keys
from vasim.study.model import Study
from vasim.study.pool import PoolStudy


def load_study(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Study | PoolStudy:
    """Read and check a TOML study file. `overrides` sets dotted keys first, as `--set` does."""
    with files.naming(path), files.relative_to(Path(path).parent):
        table = keys.assign(_parse(files.read(Path(path)).text()), overrides or {})
        return validated(_with_swept_keys(table))


def validated(table: Mapping[str, Any]) -> Study | PoolStudy:
    """The kind of study that the table's contract calls for."""
    contract = table.get("contract")
    is_pool = (contract.get("type") if isinstance(contract, Mapping) else getattr(contract, "type", None)) == "vpla"
    return PoolStudy._from_table(table) if is_pool else Study._from_table(table)


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        message = f"not valid TOML: {error}"
        if number := re.search(r"at line (\d+)", message):
            line = text.split("\n")[int(number[1]) - 1].strip()
            message += f": {line}"
            if re.search(r"\d\s*%", line):
                message += " (rates are decimals: write 0.03 for 3%)"
        raise StudyError(message) from None


def _with_swept_keys(table: dict[str, Any]) -> dict[str, Any]:
    """Let a key that is swept be left out of its own table, even if it is required."""
    sweep = table.get("sweep")
    if not isinstance(sweep, Mapping):
        return table
    missing = {
        key: values[0]
        for key, values in keys.flatten(sweep).items()
        if isinstance(values, list) and values and not keys.has(table, key)
    }
    return {**keys.assign(table, missing), "sweep": sweep}
