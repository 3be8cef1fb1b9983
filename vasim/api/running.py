"""Running a study into a cube."""

import itertools
import json
import logging
import math
import shutil
import uuid
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from vasim.api.progress import Report, reporting
from vasim.api.sizing import layout_of
from vasim.core.errors import ClusterError, CubeError
from vasim.core.version import build
from vasim.results import destination, store
from vasim.results.destination import Destination
from vasim.results.folder import Folder
from vasim.results.lock import LOCK
from vasim.results.opening import Location, open_results, open_unchecked
from vasim.results.schema import Layout
from vasim.results.store import Writer
from vasim.simulation import runner
from vasim.simulation.block import simulate_block
from vasim.simulation.plan import Plan, assemble, settings, solve_behaviour, unmixed_behaviours, warn_of_coarse_steps
from vasim.simulation.runner import Cluster, Job
from vasim.study.model import Study
from vasim.study.points import Point, points
from vasim.study.stored import attributes_of

if TYPE_CHECKING:
    from distributed import Client


def run(
    study: Study,
    out: Location,
    *,
    client: "Client | str | None" = None,
    workers: int | None = None,
    overwrite: bool = False,
    progress: Report | bool | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Simulate every cell of `study` into the zarr cube `out`, a folder or an fsspec URL, and open it lazily.

    By default the work runs on threads in this process. `client` is a dask client or a scheduler's address.
    `workers` starts a local cluster of that many processes, for which a script needs a `__main__` guard.

    If `out` holds this study, with these paths or fewer, only what is missing or damaged is simulated. Another
    study's cube is replaced only with `overwrite`, and anything else never. `progress` is True for a bar, which
    a notebook gets by default, or a function of the blocks done and their total.
    """
    runner.check_choice(client, workers)
    everywhere = points(study)
    layout, attributes = layout_of(study, everywhere), attributes_of(study)
    warn_of_coarse_steps(min(everywhere, key=lambda point: settings(point.study).steps_per_year))
    folder = Folder.at(out, storage_options)
    with destination.claim(folder, json.loads(attributes["study"]), overwrite) as target, reporting(progress) as report:
        if target.resumed:
            layout = layout._replace(block=target.resumed.block)
        elif folder.is_local:
            _check_space(folder, layout)
        with runner.connect(client, workers) as cluster:
            runner.check_cluster(cluster, build(), partial(_probe, folder, target.token))
            priced = _with_fees(everywhere, target, cluster)
            writer = store.create(target.folder, layout, attributes, _fees(priced))
            _fill(writer, priced, cluster, report)
    return open_results(out, storage_options=storage_options)


def _check_space(folder: Folder, layout: Layout) -> None:
    """The losses themselves hardly compress."""
    least, free = 7 * math.prod((*layout.points, *layout.shape("loss"))), shutil.disk_usage(Path(folder.url)).free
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


def _with_fees(everywhere: list[Point], target: Destination, cluster: Cluster) -> list[Point]:
    """The points with their fair fees, which a resumed run takes from the cube."""
    if not any(point.fair_under for point in everywhere):
        return everywhere
    if target.resumed:
        try:
            priced = with_fees_of(open_unchecked(target.folder), everywhere)
            if all(point.study.contract.fee.rider or point.study.contract.fee.amount for point in priced):
                return priced  # Otherwise a chunk may have been lost, which reads as zero.
        except (CubeError, KeyError, RuntimeError, ValueError):
            logging.getLogger("vasim").warning("the cube's fees cannot be read, so they are solved for again")
    solved = runner.run_each([point.solve_fee for point in everywhere], cluster)
    return [point.with_fee(fee) for point, fee in zip(everywhere, solved, strict=True)]


def with_fees_of(cube: xr.Dataset, everywhere: list[Point]) -> list[Point]:
    """The points with the fair fees that their cube holds."""
    stored = {
        key: cube[name].values.ravel()
        for key, name in (("rate", "fee"), ("amount", "fee_amount"))
        if name in cube.coords
    }
    return [
        point.with_fee(float(stored[key][index])) if (key := point.study.contract.fee.unknown) else point
        for index, point in enumerate(everywhere)
    ]


def _fees(priced: list[Point]) -> dict[str, Any]:
    fees = [point.study.contract.fee for point in priced]
    rates, amounts = np.array([[fee.rider, float(fee.amount)] for fee in fees]).T
    return {"fee": rates} | ({"fee_amount": amounts} if amounts.any() else {})


def _fill(writer: Writer, priced: list[Point], cluster: Cluster, report: Report) -> None:
    header = store.header(writer.folder)
    assert header is not None
    wanted = store.survey(writer.folder, header, thorough=True) != store.DONE
    counter = itertools.count(int((~wanted).sum()))

    def jobs() -> Iterator[Job]:
        for at, point in zip(np.ndindex(writer.layout.points), priced, strict=True):
            if wanted[at].any():
                parts = [partial(solve_behaviour, index=index) for index in range(len(unmixed_behaviours(point.study)))]
                tasks = (partial(_write_block, writer, at, int(block)) for block in np.flatnonzero(wanted[at]))
                yield Job(point, parts, assemble, tasks)

    report(next(counter), wanted.size)
    runner.run_jobs(jobs(), cluster, lambda _: report(next(counter), wanted.size))


def _write_block(writer: Writer, point: tuple[int, ...], block: int, plan: Plan) -> None:
    if build() != writer.build:
        raise ClusterError(f"a worker that joined late has vasim {build()}, but the run is {writer.build}")
    writer.write(point, block, simulate_block(plan, writer.layout.paths_of(block)))
