"""Study files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from vasim.core.errors import StudyError, naming
from vasim.core.public import public
from vasim.inputs import files
from vasim.inputs.toml import read_toml
from vasim.study import keys
from vasim.study.model import Study
from vasim.study.pool import PoolStudy

StudyOrFile: TypeAlias = Study | PoolStudy | str | os.PathLike[str]


@public(StudyError, "Reading the study")
def load_study(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Study | PoolStudy:
    """Read and check a TOML study file. `overrides` sets dotted keys first, as `--set` does."""
    with naming(path), files.relative_to(Path(path).parent):
        table = keys.assign(read_toml(Path(path)), overrides or {})
        return validated(_with_swept_keys(table))


def loaded(study: StudyOrFile) -> Study | PoolStudy:
    return study if isinstance(study, Study | PoolStudy) else load_study(study)


def loaded_guarantee(study: StudyOrFile) -> Study:
    found = loaded(study)
    if not isinstance(found, Study):
        raise StudyError("this is for a study of a guarantee; a vpla has only prices, runs and summaries")
    return found


def validated(table: Mapping[str, Any]) -> Study | PoolStudy:
    """The kind of study that the table's contract calls for."""
    contract = table.get("contract")
    is_pool = (contract.get("type") if isinstance(contract, Mapping) else getattr(contract, "type", None)) == "vpla"
    return PoolStudy._from_table(table) if is_pool else Study._from_table(table)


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
