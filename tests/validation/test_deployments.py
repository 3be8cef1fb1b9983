"""The deployments that need Docker, Kubernetes or SLURM, checked as far as they can be without them."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from importlib.metadata import files
from pathlib import Path

import dask
import distributed  # noqa: F401
import jsonschema
import kubernetes_validate
import yaml

import vasim
from vasim.simulation.worker import QUIET

ROOT = Path(__file__).parents[2]


def test_the_compose_file_meets_its_schema_and_publishes_no_port():
    file = ROOT / "deploy/compose.yaml"
    subprocess.run(
        [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec", file], check=True
    )
    assert not any("ports" in service for service in yaml.safe_load(file.read_text())["services"].values())


def test_the_image_is_built_once_and_the_client_leaves_the_workers_alone():
    services = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]
    assert [name for name, service in services.items() if "build" in service] == ["scheduler"]
    assert {service["image"] for service in services.values()} == {"vasim"}
    assert "depends_on" not in services["client"]


def test_what_the_dockerfile_copies_is_all_that_its_install_needs(tmp_path):
    """Its COPY and its pip install are replayed in a folder, but with this environment's dependencies."""
    dockerfile = (ROOT / "deploy/Dockerfile").read_text()
    for *names, target in (line.split()[1:] for line in dockerfile.splitlines() if line.startswith("COPY")):
        folder = tmp_path / target.lstrip("/")
        folder.mkdir(parents=True, exist_ok=True)
        for source in (ROOT / name for name in names):
            if source.is_dir():
                shutil.copytree(source, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("__pycache__"))
            else:
                shutil.copy(source, folder)
    (arguments,) = re.findall(r"RUN pip (install .*?) \\", dockerfile)
    here = ["--no-deps", "--no-build-isolation", "--target", tmp_path / "site"]
    install = shlex.split(arguments.replace("/source", f"{tmp_path}/source"))
    subprocess.run([sys.executable, "-m", "pip", *install, *here], check=True, capture_output=True)
    call = "import dask, vasim; print(vasim.example('gmmb_lapse'), dask.config.get('distributed.admin.tick.interval'))"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site"), "DASK_ROOT_CONFIG": str(tmp_path / "etc/dask")}
    example, interval = subprocess.check_output(
        [sys.executable, "-c", call], cwd=tmp_path, env=environment, text=True
    ).split()
    assert Path(example).is_relative_to(tmp_path / "site")
    assert interval == QUIET["distributed.admin.tick.interval"]


def test_the_kubernetes_objects_meet_their_schemas():
    cluster, policy = yaml.safe_load_all((ROOT / "deploy/kubernetes.yaml").read_text())
    worker, scheduler = cluster["spec"]["worker"], cluster["spec"]["scheduler"]
    made = [("Pod", worker["spec"]), ("Pod", scheduler["spec"]), ("Service", scheduler["service"])]
    for each in [
        policy,
        *({"apiVersion": "v1", "kind": kind, "metadata": {"name": "a"}, "spec": spec} for kind, spec in made),
    ]:
        kubernetes_validate.validate(each, kubernetes_validate.latest_version(), strict=True)


def test_the_dask_cluster_meets_the_schema_of_its_operator():
    (file,) = (path for path in files("dask-kubernetes") if path.match("crds/daskcluster.yaml"))
    (version,) = yaml.safe_load(file.read_text())["spec"]["versions"]
    cluster = next(yaml.safe_load_all((ROOT / "deploy/kubernetes.yaml").read_text()))
    assert cluster["apiVersion"].endswith(version["name"])
    jsonschema.validate(cluster, schema := version["schema"]["openAPIV3Schema"])
    cluster["spec"]["worker"]["replicas"] = "eight"
    assert not jsonschema.Draft4Validator(schema).is_valid(cluster)


def test_the_slurm_script_asks_for_tls_on_loopback(tmp_path):
    command = [
        sys.executable,
        ROOT / "deploy/slurm.py",
        vasim.example("gmmb_lapse"),
        "--out",
        "c.zarr",
        "--print-script",
    ]
    script = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert "#SBATCH" in script
    assert "tls://127.0.0.1:" in script


def test_a_cluster_of_ones_own_can_have_the_settings_of_a_local_one():
    stated = yaml.safe_load((ROOT / "deploy/dask.yaml").read_text())
    assert stated == dask.config.set(QUIET, config={}).config
    assert all(dask.config.get(key) != value for key, value in QUIET.items())  # Each is a key that dask knows.
