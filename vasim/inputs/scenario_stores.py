"""Scenarios in a zarr store, as xarray writes one."""

import json
import posixpath
import zipfile

from vasim.core.errors import StudyError
from vasim.inputs import codecs, limits
from vasim.inputs.cells import of_text
from vasim.inputs.files import ZIP, unzipping
from vasim.inputs.scenario_axes import Axis, names_times, read_axis
from vasim.inputs.scenario_grids import Grid

_METADATA = {"zarr.json", ".zarray", ".zmetadata"}


def is_store(content: bytes) -> bool:
    """A store travels as a zip file."""
    if not content.startswith(ZIP):
        return False
    with unzipping(content) as archive:
        return not {"zarr.json", ".zgroup"}.isdisjoint(archive.namelist())


def variables_in_store(content: bytes) -> list[str]:
    """Its coordinates among them."""
    with unzipping(content) as archive:
        return sorted({name.split("/")[0] for name in archive.namelist() if "/" in name})


def grid_in_store(content: bytes, column: str | None) -> Grid:
    import xarray as xr
    from zarr.core.buffer import cpu
    from zarr.storage import MemoryStore

    with unzipping(content) as archive:
        files = _checked_files(archive)
    store = MemoryStore({name: cpu.Buffer.from_bytes(each) for name, each in files.items()})
    try:
        data = xr.open_zarr(
            store, consolidated=False, chunks=None, decode_timedelta=False, create_default_indexes=False
        )
        names = [name for name, array in data.data_vars.items() if array.ndim == 2 and column in (None, name)]
        clocks = [str(name) for name in data[names[0]].dims if names_times(str(name))] if len(names) == 1 else []
        if len(clocks) != 1:
            raise StudyError("must hold one variable, or one named by column, with dimensions of scenarios and of time")
        array = data[names[0]]
        clock = clocks[0]
        limits.CELLS.check(array.size)
        values = array.load().transpose(..., clock).values.astype(float)
        labels = [str(each) for each in data[clock].values] if clock in data.coords else None
    except StudyError:
        raise
    except (ValueError, KeyError, RuntimeError, TypeError, OSError) as error:
        raise StudyError(f"cannot be opened by xarray: {error}") from None
    times = read_axis(of_text(labels or [str(step) for step in range(values.shape[1])], "."), clock)
    times = times._replace(only_by_name=False, is_from_today=times.is_from_today and labels is not None)
    return Grid(values, Axis("scenarios"), times, f"a zarr store, with the values in {names[0]!r}")


def _checked_files(archive: zipfile.ZipFile) -> dict[str, bytes]:
    files = {name: archive.read(name) for name in archive.namelist()}
    for name, content in files.items():
        if posixpath.basename(name) in _METADATA and (fault := codecs.fault_in(json.loads(content))):
            raise StudyError(fault)
    return files
