import itertools
import logging

import pytest
from hypothesis import settings

import vasim

settings.register_profile("vasim", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("vasim")


@pytest.fixture
def simulate(tmp_path):
    """Run a study into a new cube and load it."""
    numbers = itertools.count()
    return lambda study, **options: vasim.run(study, tmp_path / f"{next(numbers)}.zarr", **options).load()


@pytest.fixture(autouse=True)
def _no_handler_outlives_its_command():
    """A command sends warnings to the standard error of its own time, which pytest then closes."""
    yield
    logging.getLogger("vasim").handlers.clear()
