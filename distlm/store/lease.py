"""One writer for an output folder, on any store that can refuse to overwrite a file.

The holder is whoever created the highest-numbered lease file. It rewrites that file every few
seconds, so a lease that stops changing can be taken over.
"""

import json
import os
import re
import socket
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import psutil

from distlm.core import documents
from distlm.core.errors import DistlmError, InputError
from distlm.core.filesystem import Location

BEAT_SECONDS = 4.0
_BEATS_TO_EXPIRE = 5
_NAME = re.compile(r"lease-(\d+)\.json")


class Lease:
    def __init__(self, folder: Location, say: Callable[[str], None]) -> None:
        self.token = uuid.uuid4().hex[:12]
        self._folder = folder
        number, holder = newest(folder)
        if number and self._is_running(number, holder, say):
            raise InputError(_busy(folder, holder))
        self._number = number + 1
        self.file = _file(folder, self._number)
        if not documents.write_bytes(self.file, self._content(), exclusive=True):
            raise InputError(_busy(folder, {}))
        self._stopped = threading.Event()
        self._heart = threading.Thread(target=self._beat, name="distlm-lease", daemon=True)
        self._heart.start()

    def is_held(self) -> bool:
        number, holder = newest(self._folder)
        return number == self._number and holder.get("token") == self.token

    def check(self) -> None:
        if not self.is_held():
            raise DistlmError(
                f"{self._folder}: another run has taken this folder over, so this one stops"
            )

    def stop(self) -> None:
        self._stopped.set()
        self._heart.join()

    def release(self) -> None:
        found = filter(None, map(_NAME.match, documents.names_in(self._folder)))
        names = [name.string for name in found if int(name[1]) <= self._number]
        try:
            documents.remove_files([self._folder / name for name in names])
        except DistlmError:
            # Where deletes are denied, this process would seem to hold the folder while it lives.
            if self.is_held():
                documents.write_bytes(self.file, documents.to_json({"released": True}))
            raise

    def _is_running(self, number: int, holder: dict[str, Any], say: Callable[[str], None]) -> bool:
        if holder.get("released"):
            return False
        if holder.get("machine") == _machine():
            with suppress(psutil.NoSuchProcess):
                process = psutil.Process(holder["pid"])
                same = abs(process.create_time() - holder["started"]) < 2
                return bool(same and process.status() != psutil.STATUS_ZOMBIE)
            return False
        say(f"Waiting {BEAT_SECONDS * _BEATS_TO_EXPIRE:g} s to see if an earlier run is alive.")
        for _ in range(_BEATS_TO_EXPIRE):
            time.sleep(BEAT_SECONDS)
            if newest(self._folder) != (number, holder):
                return True
        return False

    def _content(self) -> bytes:
        process = psutil.Process()
        holder = {"machine": _machine(), "pid": process.pid, "started": process.create_time()}
        return documents.to_json(holder | {"token": self.token, "beat": time.time()})

    def _beat(self) -> None:
        while not self._stopped.wait(BEAT_SECONDS):
            # A missed beat does no harm: the run checks the lease before each step that counts.
            with suppress(DistlmError):
                if self.is_held():
                    documents.write_bytes(self.file, self._content())


def newest(folder: Location) -> tuple[int, dict[str, Any]]:
    """The highest lease number, 0 if there is none, and what its holder wrote."""
    names = map(_NAME.fullmatch, documents.names_in(folder))
    number = max((int(name[1]) for name in names if name), default=0)
    with suppress(ValueError):
        return number, json.loads((number and documents.read_bytes(_file(folder, number))) or b"")
    return number, {}


def _file(folder: Location, number: int) -> Location:
    return folder / f"lease-{number}.json"


def _machine() -> list[str]:
    """Containers can share a host name, and still not see each other's processes."""
    with suppress(OSError), open("/proc/sys/kernel/random/boot_id") as boot:
        return [socket.gethostname(), boot.read().strip(), os.readlink("/proc/self/ns/pid")]
    return [socket.gethostname()]


def _busy(folder: Location, holder: dict[str, Any]) -> str:
    who = f" (process {holder['pid']} on {holder['machine'][0]})" if holder else ""
    out = str(folder).rpartition("/")[0]
    return f"{out}: another run is writing here{who}. Wait for it, or choose another folder."
