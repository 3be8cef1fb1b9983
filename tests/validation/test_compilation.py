"""Kernels are compiled once, again whenever any of them changes, and to vector instructions."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import vasim
from tests.helpers import gmmb
from vasim.core import jit, lookup, random
from vasim.projection import kernel as projection_kernel
from vasim.simulation import ledger, one_pass


def test_a_second_run_compiles_nothing_on_workers_either(tmp_path):
    def run():
        command = [sys.executable, "-m", "vasim", "run", vasim.example("gmmb_lapse"), "--out", tmp_path / "cube.zarr"]
        options = ["--overwrite", "--workers", "1", "--set", "simulation.paths=100", "--set", "sweep={}"]
        environment = os.environ | {"NUMBA_DEBUG_CACHE": "1", "PYTHONUNBUFFERED": "1"}
        return subprocess.run([*command, *options], env=environment, capture_output=True, text=True, check=True).stdout

    run()
    printed = run()
    assert "data loaded from" in printed
    assert "saved to" not in printed


@pytest.mark.parametrize("where", [[], ["--workers", "1"]], ids=["threads", "a worker"])
def test_the_first_run_says_that_it_compiles(tmp_path, where):
    command = [sys.executable, "-m", "vasim", "run", vasim.example("gmmb_lapse"), "--overwrite", "--out", "cube.zarr"]
    command += ["--set", "simulation.paths=100", "--set", "sweep={}", *where]
    options = {"cwd": tmp_path, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}, "text": True}
    first, second = (subprocess.run(command, capture_output=True, check=True, **options).stderr for _ in range(2))
    assert first.count("Compiling") == 1
    assert "Compiling" not in second


def test_a_changed_helper_in_another_file_is_not_served_from_the_cache(tmp_path):
    shutil.copytree(Path(vasim.__file__).parent, tmp_path / "vasim", ignore=shutil.ignore_patterns("__pycache__"))
    helper = "from vasim.core.jit import inlined\n@inlined\ndef number(): return {}\n"
    caller = (
        "from vasim.core.jit import kernel\nfrom vasim.helper import number\n@kernel\ndef call(): return number()\n"
    )
    (tmp_path / "vasim/caller.py").write_text(caller)
    for number in (1, 22):
        (tmp_path / "vasim/helper.py").write_text(helper.format(number))
        command = [sys.executable, "-c", "from vasim.caller import call; print(call())"]
        assert int(subprocess.check_output(command, cwd=tmp_path)) == number
    assert len(list((tmp_path / "vasim/__pycache__").glob("caller*.nbi"))) == 2


@pytest.mark.parametrize(
    ("kernel", "loops"),
    [
        (random._uniforms, 1),
        (random._normals, 3),
        (random.exponentiate, 3),
        (lookup.look_up, 2),
        (projection_kernel.advance, 9),
        (ledger._follow, 1),
        (ledger._trade, 2),
        (one_pass._advance_and_hedge, 10),
    ],
    ids=lambda each: getattr(each, "__name__", ""),
)
def test_the_hot_loops_are_vectorised(kernel, loops):
    hedges = {"free": vasim.Delta(assumes="hold"), "costly": vasim.Delta(assumes="hold", cost=0.01)}
    vasim.run(gmmb(hedges=hedges))
    vasim.run(gmmb(hedges={"free": hedges["free"]}))
    random.exponentiate(np.zeros((1, 4)), 0.0, 1.0)
    random.Streams(np.random.SeedSequence(1), 4).uniforms(np.empty((1, 4)))
    fresh = numba.njit(**jit._OPTIONS)(kernel.py_func)  # Code from the cache cannot be inspected.
    fresh.compile(signature := kernel.signatures[0])
    assert len(re.findall(r"^vector\.body[\w.]*:", fresh.inspect_llvm(signature), re.M)) >= loops
