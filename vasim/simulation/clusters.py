"""Starting or reaching a dask cluster, and making sure that it can run vasim."""

import logging
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any, TypeAlias

from dask import config

from vasim.core.errors import ClusterError
from vasim.core.notices import warn
from vasim.core.version import build
from vasim.simulation import worker

if TYPE_CHECKING:
    from distributed import Client

Cluster: TypeAlias = "Client | None"
"""None stands for threads in this process."""

_MOST_WORKERS = 512
_CONNECT_SECONDS = 10
_MUST_AGREE = ("python", "dask", "distributed")
_SHOULD_AGREE = ("numpy", "scipy", "numba")


def check_choice(client: "Client | str | None", workers: int | None) -> None:
    if not (client is None or isinstance(client, str) or hasattr(client, "run_on_scheduler")):
        raise ClusterError(f"client must be a dask Client or a scheduler's address, not a {type(client).__name__}")
    if client is not None and workers is not None:
        raise ClusterError("give a number of workers for a local cluster, or an existing cluster, not both")
    if workers is not None and not 1 <= workers <= _MOST_WORKERS:
        raise ClusterError(f"the number of workers must be between 1 and {_MOST_WORKERS}, not {workers}")


@contextmanager
def connect(client: "Client | str | None", workers: int | None) -> Iterator[Cluster]:
    """The cluster to run on, once it has been checked. What is opened here is closed here."""
    check_choice(client, workers)
    with ExitStack() as stack:
        if workers is not None:
            client = _reach(_local(workers, stack), stack)
        elif isinstance(client, str):
            client = _reach(client, stack)
        if client is not None:
            with explaining_failures():
                _check_versions(client)
        yield client


def _local(workers: int, stack: ExitStack) -> Any:
    from distributed import LocalCluster

    stack.enter_context(config.set(worker.QUIET))
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
        preload=[worker.__name__],
    )
    return stack.enter_context(cluster)


def _reach(target: Any, stack: ExitStack) -> "Client":
    from distributed import Client, Security

    if str(target).startswith("tls://") and Security().get_connection_args("client")["ssl_context"] is None:
        raise ClusterError(f"cannot reach a dask scheduler at {target} without TLS keys in dask's configuration")
    try:
        client: Client = stack.enter_context(Client(target, timeout=_CONNECT_SECONDS, set_as_default=False))
    except (OSError, ValueError, TypeError) as error:
        raise ClusterError(
            f"cannot reach a dask scheduler at {target}; check the address and that it is running ({error})"
        ) from None
    return client


def _check_versions(client: "Client") -> None:
    """Code that one Python has pickled can crash another, so the first question is one that dask asks without any."""
    found: Any = client.get_versions(packages=["vasim", *_SHOULD_AGREE])
    ours = found["client"]["packages"]
    others = {"the scheduler": found["scheduler"]} | {f"worker {at}": each for at, each in found["workers"].items()}
    for who, versions in others.items():
        _compare(who, versions["packages"], ours)

    # Two checkouts of one version can compute different things.
    builds = {"the scheduler": client.run_on_scheduler(build)}
    builds |= {f"worker {address}": each for address, each in client.run(build, on_error="ignore").items()}
    for who, theirs in builds.items():
        if theirs != build():
            raise _mismatch(who, f"vasim {theirs}", build())
    if len(builds) == 1:
        warn("the cluster has no workers yet; the run starts when one joins")


def _compare(who: str, theirs: Mapping[str, str | None], ours: Mapping[str, str | None]) -> None:
    def release(name: str, versions: Mapping[str, str | None]) -> str:
        """Python's bytecode changes only with its second number."""
        version = str(versions.get(name))
        return ".".join(version.split(".")[:2]) if name == "python" else version

    for name in _MUST_AGREE:
        if release(name, theirs) != release(name, ours):
            raise _mismatch(who, f"{name.replace('python', 'Python')} {release(name, theirs)}", release(name, ours))
    if not theirs.get("vasim"):
        raise _mismatch(who, "no vasim", build())
    for name in _SHOULD_AGREE if who != "the scheduler" else ():
        if theirs.get(name) != ours.get(name):
            warn(f"a worker has {name} {theirs.get(name)} and this has {ours.get(name)}, so last digits may differ")


def _mismatch(who: str, theirs: str, ours: str) -> ClusterError:
    return ClusterError(f"{who} has {theirs}, but this is {ours}; install the same one there and restart it")


def check_workers(cluster: Cluster, probe: Callable[[], str | None]) -> None:
    """Raise the fault that `probe` finds on any of them."""
    if cluster is None:
        return
    with explaining_failures():
        faults = cluster.run(probe, on_error="ignore")
    for address, fault in faults.items():
        if fault:
            raise ClusterError(f"worker {address} {fault}")


@contextmanager
def explaining_failures() -> Iterator[None]:
    from distributed import KilledWorker

    try:
        yield
    except KilledWorker as error:
        raise ClusterError(f"a task killed every worker that ran it, most likely for want of memory: {error}") from None
    except (CancelledError, OSError) as error:
        raise ClusterError(f"the cluster was lost ({error!r}); run the same study again to go on") from None
