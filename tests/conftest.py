import itertools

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
