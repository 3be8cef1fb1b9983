"""Running a study into a cube."""

import json
import math
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from vasim.api.journal import place_for_a_cube, shelves
from vasim.api.progress import Report, reporting
from vasim.api.rough_time import rough_seconds
from vasim.api.workload import Workload, workload_of
from vasim.core.arrays import Floats
from vasim.core.errors import CubeError, StudyError
from vasim.core.public import public
from vasim.results import destination, memory, store
from vasim.results.destination import Destination
from vasim.results.fits import warn_of_a_poor_fit
from vasim.results.folder import Folder
from vasim.results.lock import LOCK
from vasim.results.opening import Location, open_whole, open_with_labels
from vasim.results.reduction import shared_out
from vasim.results.schema import Layout, stamped
from vasim.results.survey import Survey, survey
from vasim.simulation import clusters, feeder
from vasim.simulation.clusters import Cluster
from vasim.simulation.feeder import Kept
from vasim.simulation.jobs import Order
from vasim.study.loader import StudyOrFile, loaded

if TYPE_CHECKING:
    from distributed import Client

_Deliver: TypeAlias = Callable[[tuple[int, ...], int, dict[str, Floats]], Any]
"""What a worker does with a point of the sweep, the number of a block and its values."""
_Receive: TypeAlias = Callable[[memory.Block], None]
_Keep: TypeAlias = Callable[[tuple[int, ...], range, Kept], None]
_MOST_BYTES_GATHERED = 2**26
"""Of a cube that is not to be kept. A larger one stays on the workers."""


class Options(NamedTuple):
    """Those of `run`."""

    client: "Client | str | None" = None
    workers: int | None = None
    overwrite: bool = False
    progress: Report | bool | None = None
    storage_options: Mapping[str, Any] | None = None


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
    clusters.check_choice(client, workers)
    with finished(workload_of(study), out, Options(client, workers, overwrite, progress, storage_options)) as (cube, _):
        return cube


@contextmanager
def finished_somewhere(
    workload: Workload, out: Location | None, options: Options, on_this_machine: bool
) -> Iterator[tuple[xr.Dataset, Cluster]]:
    """Like `finished`, for one who wants only statistics of the cube.

    Without `out` it goes to a temporary folder. Workers that are not `on_this_machine` may not see that folder, so
    they hold the cube themselves, unless it is small.
    """
    with ExitStack() as stack:
        if out is None and on_this_machine:
            out = place_for_a_cube() or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="vasim-")), "cube")
        if out is not None:
            yield stack.enter_context(finished(workload, out, options))
            return
        memory.check_fits_on_workers(workload.layout)
        cluster = stack.enter_context(clusters.connect(options.client, options.workers))
        if workload.layout.size <= _MOST_BYTES_GATHERED:
            collector = memory.Collector(workload.layout)
            cube = collector.in_chunks(*_unstored(workload, cluster, options, receive=collector.add))
        else:
            held = memory.OnWorkers(workload.layout)
            cube = held.cube(*_unstored(workload, cluster, options, keep=held.keep))
            stack.enter_context(shared_out(cluster, is_on_the_workers=True))
        warn_of_a_poor_fit(cube)
        yield cube, cluster


@contextmanager
def finished(workload: Workload, out: Location | None, options: Options) -> Iterator[tuple[xr.Dataset, Cluster]]:
    """The cube of a run, while its cluster is still there. That takes the statistics of a stored cube too."""
    with ExitStack() as stack:

        def connect() -> Cluster:
            """It is put off until the run is known to be allowed."""
            return stack.enter_context(clusters.connect(options.client, options.workers))

        if out is None:
            memory.check_fits(workload.layout)
            cluster = connect()
            collector = memory.Collector(workload.layout)
            cube = collector.cube(*_unstored(workload, cluster, options, receive=collector.add))
        else:
            folder = Folder.at(out, options.storage_options)
            cluster = _into_a_store(workload, folder, connect, options)
            cube = open_whole(folder)
            stack.enter_context(shared_out(cluster))
        warn_of_a_poor_fit(cube)
        yield cube, cluster


def _unstored(
    workload: Workload, cluster: Cluster, options: Options, receive: _Receive | None = None, keep: _Keep | None = None
) -> tuple[dict[str, Any], dict[str, Floats]]:
    """Run every block. Gives the cube's attributes and its fees."""
    layout = workload.layout
    with reporting(options.progress) as report:
        fees = workload.solve_fees(None, cluster)
        everything = Survey.of_nothing(math.prod(layout.points) * layout.blocks)
        _simulate(workload, everything, _send_back, cluster, report, receive, keep)
    return stamped(workload.attributes, layout), fees


def _send_back(*block: Any) -> tuple[Any, ...]:
    return block


def _into_a_store(workload: Workload, folder: Folder, connect: Callable[[], Cluster], options: Options) -> Cluster:
    study = json.loads(workload.attributes["study"])
    with destination.claim(folder, study, options.overwrite) as token, reporting(options.progress) as report:
        cluster = connect()
        clusters.check_workers(cluster, partial(_probe, folder, token))
        with destination.writing(folder, study, options.overwrite, cluster) as target:
            if target.resumed:
                workload.layout = workload.layout._replace(block=target.resumed.block)
            elif folder.is_local:
                _check_space(folder, workload.layout)
            fees = workload.solve_fees(_stored_fees(target), cluster)
            header = store.create(target.metadata, target.naming, workload.layout, workload.attributes, fees)
            writer = store.Writer.begin(target.chunks, header, workload.layout)
            _simulate(workload, survey(target.chunks, header, True, cluster), writer.write, cluster, report)
    return cluster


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
            return open_with_labels(target.metadata, target.resumed)["fee"].coords.to_dataset()
    return None


def _simulate(
    workload: Workload,
    found: Survey,
    deliver: _Deliver,
    cluster: Cluster,
    report: Report,
    receive: _Receive | None = None,
    keep: _Keep | None = None,
) -> None:
    """Run the blocks that are wanted. What `deliver` returns comes to `receive`, or stays on the workers for `keep`."""
    layout = workload.layout
    total = math.prod(layout.points) * layout.blocks
    done = found.done
    paths_of = layout._replace(issue_dates=None).paths_of
    shelf_of = shelves(workload.attributes["study"], layout)

    def orders() -> Iterator[Order]:
        for number, runs in _by_point(found.wanted, layout.blocks).items():
            point = tuple(map(int, np.unravel_index(number, layout.points)))
            keep_own = keep and partial(keep, point)
            yield Order(workload.job(number), runs, paths_of, partial(deliver, point), shelf_of(number), keep_own)

    def on_done(blocks: int) -> None:
        nonlocal done
        done += blocks
        report(done, total)

    report(done, total)
    block_seconds = rough_seconds(workload) / total if cluster else 1.0
    feeder.run_orders(orders(), total - done, block_seconds, cluster, on_done, receive)


def _by_point(runs: list[range], blocks_to_a_point: int) -> dict[int, list[range]]:
    """Runs of blocks that are numbered through the whole sweep, as each point numbers its own."""
    found: dict[int, list[range]] = {}
    for run in runs:
        for point in range(run[0] // blocks_to_a_point, run[-1] // blocks_to_a_point + 1):
            first = point * blocks_to_a_point
            own = range(max(run.start - first, 0), min(run.stop - first, blocks_to_a_point))
            found.setdefault(point, []).append(own)
    return found
