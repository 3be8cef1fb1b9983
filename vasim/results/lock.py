"""One writer to a cube at a time, on a disk or in an object store."""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psutil

from vasim.core.errors import CubeError
from vasim.results.folder import Folder
from vasim.results.store import PROGRESS

LOCK = f"{PROGRESS}/lock.json"

_RENEW_SECONDS = 15
_EXPIRE_SECONDS = 120
_SECONDS_OF_DOUBT = 2


def holder(folder: Folder) -> str | None:
    """Who is writing the cube. A lock counts for nothing if its process here has died, or it is not being renewed."""
    try:
        lock = json.loads(folder.read(LOCK) or "")
    except ValueError:
        return None
    if time.time() - lock["renewed"] > _EXPIRE_SECONDS or (lock["host"] == socket.gethostname() and _is_dead(lock)):
        return None
    return f"process {lock['process']} on {lock['host']}"


def _is_dead(lock: dict[str, Any]) -> bool:
    try:
        process = psutil.Process(lock["process"])
        # A number is used again, in a container at once. The start is known to about a second.
        is_another = process.create_time() > lock["renewed"] + _SECONDS_OF_DOUBT
        return bool(is_another or process.status() == psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return True


@contextmanager
def locked(folder: Folder) -> Iterator[str]:
    """Hold the cube's lock, and give the token that is written in it."""
    token = uuid.uuid4().hex
    stop = threading.Event()

    def record() -> bytes:
        lock = {"token": token, "host": socket.gethostname(), "process": os.getpid(), "renewed": time.time()}
        return json.dumps(lock).encode()

    def is_ours() -> bool:
        return token.encode() in (folder.read(LOCK) or b"")

    def renew() -> None:
        while not stop.wait(_RENEW_SECONDS):
            with suppress(Exception):  # A store that is failing will fail the run itself, with a better message.
                if is_ours():
                    folder.write(LOCK, record())

    try:
        folder.write(LOCK, record(), exclusive=True)
    except FileExistsError:
        time.sleep(0.2)  # Its owner may have made the file and not yet filled it.
        if not (other := holder(folder)):
            folder.write(LOCK, record())
            time.sleep(0.2)  # Of two runs that take over a dead lock at once, the later wins.
        if not is_ours():
            raise CubeError(
                f"{folder.url}: is being written by {other or 'another run'}. Wait for it; "
                f"if it has died, its lock runs out within {_EXPIRE_SECONDS} seconds"
            ) from None
    thread = threading.Thread(target=renew, daemon=True)
    thread.start()
    try:
        yield token
    finally:
        stop.set()
        thread.join()
        with suppress(Exception):
            if is_ours():
                folder.remove(LOCK)
