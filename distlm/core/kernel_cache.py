"""What Numba's disk cache lacks: it watches only a kernel's own file, and has no lock."""

import fcntl
import hashlib
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

# Only an import at the top of a file can bind a name that a kernel sees. Parsing the files
# instead would cost each process a tenth of a second.
_IMPORT = re.compile(r"^(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.MULTILINE)


@cache
def source_digest(module: str) -> str:
    """A hash of a module's source, and of all that it imports from its package, however far."""
    package = module.partition(".")[0]
    found: dict[str, str] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in found and name.partition(".")[0] == package and name in sys.modules:
            found[name], imported = _read(name)
            waiting += imported
    return hashlib.sha256(repr(sorted(found.items())).encode()).hexdigest()[:16]


@cache
def _read(module: str) -> tuple[str, list[str]]:
    """The hash of a module's source, and the names among its imports that could be modules."""
    source = sys.modules[module].__loader__.get_source(module) or ""  # type: ignore[union-attr]
    imported = []
    for parent, names, whole in _IMPORT.findall(source):
        imported += [whole or parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))]
    return hashlib.sha256(source.encode()).hexdigest(), imported


@contextmanager
def locked(file: Path) -> Iterator[None]:
    """Let one process compile a kernel while the others wait to load it."""
    with ExitStack() as stack:
        # Where there are no locks, as on some network disks, each process compiles for itself.
        with suppress(OSError):
            fcntl.flock(stack.enter_context(file.open("a")), fcntl.LOCK_EX)
        yield


def remove_stale(folder: Path, stem: str, digest: str) -> None:
    """Delete the machine code of a source file's other versions."""
    for file in folder.glob(f"{stem}.*"):
        if file.suffix in (".nbi", ".nbc", ".lock") and digest not in file.name:
            with suppress(OSError):
                file.unlink()
