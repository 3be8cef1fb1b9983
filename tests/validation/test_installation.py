"""The package works away from the checkout, installed from a wheel and from git."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_example_and_run_work_when_installed(tmp_path, source):
    if source == "wheel":
        call(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
        (requirement,) = tmp_path.glob("*.whl")
    elif shutil.which("git") and (ROOT / ".git").exists():
        requirement = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    site = tmp_path / "site"
    call(sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--target", site, requirement)
    elsewhere = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site)}}
    assert call(sys.executable, "-c", "import vasim; print(vasim.example('gmmb_lapse'))", **elsewhere).startswith(
        str(site)
    )
    vasim = site / "bin/vasim"
    (tmp_path / "study.toml").write_text(call(vasim, "example", "gmmb_lapse", **elsewhere))
    printed = call(vasim, "run", "study.toml", "--out", "cube.zarr", "--set", "simulation.paths=1000", **elsewhere)
    assert "delta_optimal" in printed
