"""Run a command as a whole process, and measure its time and the memory of all that it starts."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

MIB = 1 << 20
DISTLM = (sys.executable, "-m", "distlm")


@dataclass(frozen=True)
class Measurement:
    seconds: float
    peak: int
    """The greatest resident memory of the process tree, sampled 50 times a second at first."""
    anonymous: int
    """The same without mapped files, which the system can drop at any time."""
    output: str
    was_stopped: bool = False
    cpu_seconds: float = 0


def measure(
    *command: Any,
    environment: Mapping[str, str] | None = None,
    tree: bool = True,
    patience: float | None = None,
) -> Measurement:
    """A command that takes more seconds than `patience` is stopped, with all that it started."""
    peaks, finished = [0, 0], threading.Event()

    def watch(root: psutil.Process) -> None:
        while not finished.wait(max(0.02, (time.perf_counter() - start) / 200)):
            with suppress(psutil.Error):
                children = root.children(recursive=True) if tree else ()
                uses = [each.memory_info() for each in (root, *children)]
                now = sum(use.rss for use in uses), sum(use.rss - use.shared for use in uses)
                peaks[:] = map(max, peaks, now)

    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as log:
        start, variables = time.perf_counter(), {**os.environ, **(environment or {})}
        before = sum(os.times()[2:4])
        process = subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=log, env=variables
        )
        threading.Thread(target=watch, args=(psutil.Process(process.pid),)).start()
        try:
            was_stopped = _wait(process, patience)
        finally:
            finished.set()
        seconds = time.perf_counter() - start
        output.seek(0)
        log.seek(0)
        if process.returncode and not was_stopped:
            raise SystemExit(f"{command} failed:\n{log.read()[-3000:]}")
        used = sum(os.times()[2:4]) - before
        return Measurement(seconds, peaks[0], peaks[1], output.read(), was_stopped, used)


def _wait(process: subprocess.Popen[bytes], patience: float | None) -> bool:
    with suppress(subprocess.TimeoutExpired):
        process.wait(patience)
        return False
    root = psutil.Process(process.pid)
    for each in (root, *root.children(recursive=True)):
        with suppress(psutil.Error):
            each.kill()
    process.wait()
    return True


def prefault(size: int) -> None:
    """Touch and free this much memory. A virtual machine is slow to hand out pages long unused."""
    subprocess.run([sys.executable, "-c", f"import numpy; numpy.ones({size}, 'u1')"], check=True)


def workload(name: str, *arguments: Any) -> dict[str, Any]:
    """What a function of workloads.py returns in a process of its own, with that one's peak."""
    found = measure(
        sys.executable, Path(__file__).with_name("workloads.py"), name, *arguments, tree=False
    )
    return {"peak": found.peak, **json.loads(found.output.splitlines()[-1])}


def stay_on_this_machine(home: Path) -> None:
    """Keep the Rays that benchmarks start from reporting usage or probing cloud addresses."""
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    os.environ.update(
        HOME=str(home),
        RAY_USAGE_STATS_ENABLED="0",
        RAY_USAGE_STATS_REPORT_URL="http://127.0.0.1:9",
        RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
    )
    os.environ.pop("RAY_ADDRESS", None)
