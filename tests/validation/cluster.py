"""A real scheduler and worker processes on the loopback interface."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

BIN = Path(sys.executable).parent


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return found


class Cluster:
    def __init__(self, folder, protocol="tcp", environment=None):
        self.folder, self.processes = folder, []
        self.environment = {**os.environ, "DASK_TEMPORARY_DIRECTORY": str(folder), **(environment or {})}
        file = folder / "scheduler.json"
        self.scheduler = self._dask("scheduler", "--protocol", protocol, "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def _dask(self, *arguments, **options):
        loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        return self.start(BIN / "dask", *arguments, *loopback, **options)

    def start(self, *command, environment=None, **options):
        log = self.folder / f"{len(self.processes)}.log"
        with log.open("w") as file:
            process = subprocess.Popen(
                list(map(str, command)),
                stdout=file,
                stderr=file,
                cwd=self.folder,
                env=self.environment | (environment or {}),
                **options,
            )
        process.log = log
        self.processes.append(process)
        return process

    def worker(self, **options):
        worker = self._dask("worker", self.address, "--nthreads", "1", "--no-nanny", **options)
        wait_for(lambda: "Registered to" in worker.log.read_text())
        return worker

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in reversed(self.processes):
            with suppress(ProcessLookupError):
                process.kill()
            process.wait()
