"""Running a study into a cube."""

import itertools
import json
import math
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import xarray as xr

from vasim.api.progress import Report, reporting
from vasim.api.workload import Workload, workload_of
from vasim.core.arrays import Bools, Floats
from vasim.core.errors import ClusterError, CubeError, StudyError
from vasim.core.public import public
from vasim.core.version import build
from vasim.results import destination, memory, store
from vasim.results.destination import Destination
from vasim.results.fits import warn_of_a_poor_fit
from vasim.results.folder import Folder
from vasim.results.lock import LOCK
from vasim.results.opening import Location, open_results, open_with_labels
from vasim.results.schema import Layout, stamped
from vasim.simulation import runner
from vasim.simulation.runner import Cluster, Job
from vasim.study.loader import StudyOrFile, loaded

if TYPE_CHECKING:
    from distributed import Client

_Deliver: TypeAlias = Callable[[tuple[int, ...], int, dict[str, Floats]], Any]
"""What a worker does with a point of the sweep, the number of a block and its values."""


@public(StudyError, "Running")
def run(
    study: StudyOrFile,
    out: Location | None = None,
    *,
    client: "Client | str | None" = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Report | bool | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Simulate every cell of `study` into the zarr cube `out`, a folder or an fsspec URL, and open it lazily.

    If `out` holds this study, with these paths or fewer, only what is missing or damaged is simulated.

    Parameters
    ----------
    study
        A study, or the path of its file.
    out
        Without it the cube is kept in memory, which suits small studies: nothing is stored, so nothing can resume.
    client
        A dask client or a scheduler's address. By default the work runs on threads in this process.
    workers
        Starts a local cluster of that many processes, for which a script needs a `__main__` guard.
    overwrite
        Whether another study's cube at `out` may be replaced. Anything else there never is.
    progress
        True for a bar, which a notebook gets by default, or a function of the blocks done and their total.
    storage_options
        For fsspec, such as an object store's credentials.

    Returns
    -------
    The `loss` and its parts, with dimensions (*sweeps, behaviour, hedge, path):

        loss = claims - fees - surrender_charges - hedge_gains + trading_costs
    """
    study = loaded(study)
    runner.check_choice(client, workers)
    workload = workload_of(study)
    if out is None:
        memory.check_fits(workload.layout)
        with reporting(progress) as report, runner.connect(client, workers) as cluster:
            return _checked(_in_memory(workload, cluster, report))
    folder = Folder.at(out, storage_options)
    with (
        destination.claim(folder, json.loads(workload.attributes["study"]), overwrite) as target,
        reporting(progress) as report,
    ):
        if target.resumed:
            workload.layout = workload.layout._replace(block=target.resumed.block)
        elif folder.is_local:
            _check_space(folder, workload.layout)
        with runner.connect(client, workers) as cluster:
            runner.check_cluster(cluster, build(), partial(_probe, folder, target.token))
            fees = workload.solve_fees(_stored_fees(target), cluster)
            writer = store.create(target.folder, workload.layout, workload.attributes, fees)
            _simulate(workload, writer.wanted(), writer.write, lambda _: None, cluster, report)
    return _checked(open_results(out, storage_options=storage_options))


def _checked(cube: xr.Dataset) -> xr.Dataset:
    warn_of_a_poor_fit(cube)
    return cube


def _in_memory(workload: Workload, cluster: Cluster, report: Report) -> xr.Dataset:
    runner.check_cluster(cluster, build(), lambda: None)
    layout = workload.layout
    fees = workload.solve_fees(None, cluster)
    collector = memory.Collector(layout)
    everything = np.ones((*layout.points, layout.blocks), dtype=bool)
    _simulate(workload, everything, _send_back, lambda block: collector.add(*block), cluster, report)
    return collector.cube(stamped(workload.attributes, layout), fees)


def _send_back(*block: Any) -> tuple[Any, ...]:
    return block


def _check_space(folder: Folder, layout: Layout) -> None:
    """The losses themselves hardly compress."""
    losses = math.prod((*layout.points, *layout.shape(layout.variables[0])))
    least = 7 * losses  # Bytes, of the 8 that each has.
    free = shutil.disk_usage(Path(folder.url)).free
    if least > free:
        raise CubeError(f"{folder.url}: needs more than {least / 1e9:,.1f} GB, but only {free / 1e9:,.1f} GB is free")


def _probe(folder: Folder, token: str) -> str | None:
    """What stops this worker from writing the very cube that the client has locked."""
    try:
        if token.encode() not in (folder.read(LOCK) or b""):
            raise FileNotFoundError("it is not there")
        folder.write(key := f"{store.PROGRESS}/.probe-{uuid.uuid4().hex}", b"")
        folder.remove(key)
    except Exception as error:
        return (
            f"cannot write to {folder.url} ({error}); use a folder that every worker mounts at this path, "
            "or an object store for which they all have the package and the credentials"
        )
    return None


def _stored_fees(target: Destination) -> xr.Dataset | None:
    """The fees of the cube that is resumed, if they can be read."""
    if target.resumed:
        with suppress(CubeError, KeyError):
            return open_with_labels(target.folder, target.resumed)["fee"].coords.to_dataset()
    return None


def _simulate(
    workload: Workload,
    wanted: Bools,
    deliver: _Deliver,
    receive: Callable[[Any], None],
    cluster: Cluster,
    report: Report,
) -> None:
    """Run the blocks that are `wanted`, by (*sweeps, block). Here `receive` takes whatever `deliver` returns."""
    counter = itertools.count(int((~wanted).sum()))

    def jobs() -> Iterator[Job]:
        for number, at in enumerate(np.ndindex(workload.layout.points)):
            if blocks := np.flatnonzero(wanted[at]).tolist():
                yield from workload.jobs(number, blocks, partial(partial, _run_block, build(), deliver, at))

    def done(result: Any) -> None:
        receive(result)
        report(next(counter), wanted.size)

    report(next(counter), wanted.size)
    runner.run_jobs(jobs(), cluster, done)


def _run_block(
    expected: str,
    deliver: _Deliver,
    point: tuple[int, ...],
    block: int,
    compute: Callable[[Any], dict[str, Floats]],
    plan: Any,
) -> Any:
    if build() != expected:
        raise ClusterError(f"a worker that joined late has vasim {build()}, but the run is {expected}")
    return deliver(point, block, compute(plan))
