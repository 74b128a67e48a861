"""The CPUs and memory that this process may really use, container limits included."""

import ctypes
import math
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
_MEMORY_FILES = {
    "memory.max": ("anon", "shmem"),
    "memory.limit_in_bytes": ("total_rss", "total_shmem"),
}
"""In versions 2 and 1: the limit's file, and the entries of memory.stat that count against it."""


def cpus() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [allowed or 1]
    for group in _groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                quota, period = (
                    int(w) for name in names for w in (group / name).read_text().split()
                )
                limits += [math.ceil(quota / period)] * (quota > 0)
    return min(limits)


def cpu_seconds() -> float:
    """Used so far by this process, and by the programs that it has run to their end."""
    return time.process_time() + sum(os.times()[2:4])


def release_memory() -> None:
    """Hand freed memory back to the system. glibc keeps it for the thread that had it."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def free_memory() -> int:
    """Bytes that can be taken without swapping or being killed.

    Page cache counts as free. Shared memory, such as Ray's object store, is listed as cache by a
    control group but cannot be dropped.
    """
    import psutil

    limits = [psutil.virtual_memory().available]
    for group in _groups("memory"):
        for limit, (private, shared) in _MEMORY_FILES.items():
            with suppress(OSError, ValueError, KeyError):
                lines = (group / "memory.stat").read_text().splitlines()
                stats = {name: int(value) for name, value in map(str.split, lines)}
                used = stats[private] + stats.get(shared, 0)
                limits.append(int((group / limit).read_text()) - used)
    return max(min(limits), 0)


def _groups(controller: str) -> Iterator[Path]:
    """This process's control groups and their ancestors, in versions 1 and 2."""
    with suppress(OSError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                inner = Path(path.lstrip("/"))
                yield from (_CGROUPS / controllers / part for part in (inner, *inner.parents))


def show_bytes(size: float) -> str:
    power = min(int(math.log2(max(size, 1))) // 10, 5)
    return f"{size / 1024**power:.4g} {['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'][power]}"
