import pytest
import xarray as xr
from moto.server import ThreadedMotoServer

import vasim
from tests.helpers import gmmb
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
