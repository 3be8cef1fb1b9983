import json
import socket

import dask
import pytest
import xarray as xr
from botocore.exceptions import ClientError
from moto.server import ThreadedMotoServer
from s3fs import S3FileSystem
from s3fs.errors import translate_boto_error

import vasim
from tests.helpers import gmmb
from vasim.results import lock, store_faults
from vasim.results.folder import Folder
from vasim.results.lock import locked

STUDY = gmmb(simulation__paths=70_000, contract__term=1, sweep={"market.rate": [0.02, 0.03]})
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")


@pytest.fixture(scope="module")
def options():
    server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
    server.start()
    found = {"key": "test", "secret": "test", "endpoint_url": "http://{}:{}".format(*server.get_host_and_port())}
    Folder.at("s3://cubes", found)._connect()[0].mkdir("cubes")
    yield found
    server.stop()


@pytest.mark.slow
def test_run_resume_extend_and_overwrite(options, simulate):
    url, there = "s3://cubes/a.zarr", {"storage_options": options}
    xr.testing.assert_identical(vasim.run(STUDY, url, workers=1, **there).load(), simulate(STUDY))
    Folder.at(url, options).write("loss/c/1/0/0/0", b"torn")
    assert vasim.status(url, **there).damaged == 1
    more, other = STUDY.override({"simulation.paths": 140_000}), gmmb()
    xr.testing.assert_identical(vasim.run(more, url, **there).load(), simulate(more))
    with pytest.raises(vasim.CubeError, match="another study"):
        vasim.run(other, url, **there)
    xr.testing.assert_identical(vasim.run(other, url, overwrite=True, **there).load(), simulate(other))
    assert [name for name in Folder.at("s3://cubes", options).names() if name.startswith("a")] == ["a.zarr"]


def test_the_lock_holds(options):
    with locked(Folder.at("s3://cubes/b.zarr", options)), pytest.raises(vasim.CubeError, match="being written"):
        vasim.run(STUDY, "s3://cubes/b.zarr", storage_options=options)


def test_a_missing_bucket_or_protocol_is_an_error_with_its_cause(options):
    with pytest.raises(vasim.CubeError, match=r"cannot be written: .*bucket"):
        vasim.run(STUDY, "s3://absent/a.zarr", storage_options=options)
    with pytest.raises(vasim.CubeError, match="Protocol not known"):
        vasim.run(STUDY, "nowhere://a.zarr")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "neighbour"), [("c[1]", "c1"), ("d*", "d2"), ("e?", "e3")])
def test_overwriting_a_cube_named_like_a_pattern_spares_its_neighbour(options, name, neighbour):
    small, there = gmmb(simulation__paths=50, contract__term=1), {"storage_options": options}
    other = small.override({"market.volatility": 0.2})
    for each in (neighbour, name):
        vasim.run(small, f"s3://cubes/patterns/{each}.zarr", **there)
    replaced = vasim.run(other, f"s3://cubes/patterns/{name}.zarr", overwrite=True, **there)
    xr.testing.assert_equal(replaced, vasim.run(other))
    xr.testing.assert_equal(vasim.open_results(f"s3://cubes/patterns/{neighbour}.zarr", **there), vasim.run(small))


SMALL = gmmb(simulation__paths=50, contract__term=1)


def refusing(monkeypatch, code, is_refused):
    """Make writes fail as s3fs reports an error with this code. Gives those refused. Nothing may be copied."""
    refused, call = [], S3FileSystem._call_s3

    async def request(system, method, *others, **keys):
        assert method != "copy_object"
        if method == "put_object" and is_refused(keys["Key"], keys, refused):
            refused.append(keys["Key"])
            raise translate_boto_error(ClientError({"Error": {"Code": code, "Message": "no"}}, "PutObject"))
        return await call(system, method, *others, **keys)

    monkeypatch.setattr(S3FileSystem, "_call_s3", request)
    monkeypatch.setattr(store_faults, "_WAITS", (0.001,) * 3)
    return refused


@pytest.mark.parametrize("code", ["PreconditionFailed", "NotImplemented"])
def test_a_dead_runs_lock_is_taken_over_whatever_the_store_says_to_a_condition(options, monkeypatch, code):
    """MinIO's refusal lacks the field by which s3fs knows Amazon's."""
    folder = Folder.at(f"s3://cubes/{code.lower()}.zarr", options)
    refusing(monkeypatch, code, lambda _, keys, __: "IfNoneMatch" in keys)
    for _ in range(2):
        with locked(folder) as token:
            assert token.encode() in folder.read(lock.LOCK)
        folder.write(lock.LOCK, json.dumps({"token": "", "host": "gone", "process": 1, "renewed": 0}).encode())


def test_throttling_is_waited_out_and_named_if_it_lasts(options, monkeypatch):
    with monkeypatch.context() as patch:
        refused = refusing(patch, "SlowDown", lambda path, _, so_far: "loss/c" in path and len(so_far) < 3)
        xr.testing.assert_equal(vasim.run(SMALL, "s3://cubes/slow.zarr", storage_options=options), vasim.run(SMALL))
        assert len(refused) == 3
    refusing(monkeypatch, "SlowDown", lambda path, *_: "loss/c" in path)
    with pytest.raises(vasim.CubeError, match="keeps throttling"):
        vasim.run(SMALL, "s3://cubes/slower.zarr", storage_options=options)


def test_each_fault_of_a_store_has_its_own_message(options, monkeypatch, tmp_path):
    with pytest.raises(vasim.CubeError, match="its bucket does not exist"):
        vasim.status("s3://absent/a.zarr", storage_options=options)

    for name in ("ACCESS_KEY_ID", "SECRET_ACCESS_KEY", "PROFILE", "CONTAINER_CREDENTIALS_RELATIVE_URI"):
        monkeypatch.delenv(f"AWS_{name}", raising=False)
    # Without credentials botocore would otherwise ask the machine's metadata service for some.
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "none"))
    with pytest.raises(vasim.CubeError, match=r"no credentials.*AWS_ACCESS_KEY_ID"):
        vasim.run(SMALL, "s3://cubes/c.zarr", storage_options={"endpoint_url": options["endpoint_url"]})

    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        nobody = {"endpoint_url": f"http://127.0.0.1:{closed.getsockname()[1]}"}
        nobody["config_kwargs"] = {"retries": {"total_max_attempts": 1}}
        with pytest.raises(vasim.CubeError, match="cannot be reached"):
            vasim.status("s3://cubes/c.zarr", storage_options=options | nobody)

    for code, message in {"InvalidAccessKeyId": "does not accept the credentials", "AccessDenied": "denies"}.items():
        with monkeypatch.context() as patch:
            refusing(patch, code, lambda *_: True)
            with pytest.raises(vasim.CubeError, match=message):
                vasim.run(SMALL, "s3://cubes/c.zarr", storage_options=options)


@pytest.mark.slow
def test_an_overwrite_copies_no_chunk_and_keeps_the_old_cube_until_it_is_done(options, monkeypatch):
    url, there = "s3://cubes/kept.zarr", {"storage_options": options}
    first = SMALL.override({"record": {}})
    second = SMALL.override({"sweep": {"market.rate": [0.02, 0.04]}, "reserve": {}})
    old = vasim.run(first, url, **there).load()
    files = set(Folder.at(url, options).sizes())
    written = []
    with monkeypatch.context() as patch, dask.config.set(num_workers=1):
        refusing(patch, "AccessDenied", lambda path, *_: written.append(path) or "loss/c.1" in path)
        with pytest.raises(vasim.CubeError):
            vasim.run(second, url, overwrite=True, **there)
    xr.testing.assert_identical(vasim.open_results(url, **there).load(), old)

    with monkeypatch.context() as patch:
        refusing(patch, "", lambda path, *_: written.append(path))
        xr.testing.assert_identical(vasim.run(second, url, overwrite=True, **there).load(), vasim.run(second))
    assert [path for path in written if "/loss/c.0" in path] == ["kept.zarr/loss/c.0.0.0.0"]
    xr.testing.assert_equal(xr.open_zarr(url, **there).loss.variable, vasim.run(second).loss.variable)
    assert vasim.status(url, **there).complete

    xr.testing.assert_identical(vasim.run(first, url, overwrite=True, **there).load(), old)
    assert set(Folder.at(url, options).sizes()) == files
