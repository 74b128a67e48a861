"""A folder in which to run outside programs. Neither it nor they outlive this process."""

import contextlib
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

from distlm.core.errors import DistlmError
from distlm.core.workspace import Workspace

# A killed process cleans nothing up, so a second one waits for its pipe to close and then does.
# It forks because Ray kills an actor's own children along with the actor.
_JANITOR = """
import os, shutil, signal, sys, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
if os.fork() == 0:
    os.read(0, 1)
    for attempt in range(50):
        os.killpg(0, signal.SIGTERM)
        shutil.rmtree(sys.argv[1], ignore_errors=True)
        if not os.path.exists(sys.argv[1]):
            break
        time.sleep(0.1)
"""


class Scratch:
    """Any thread may close it, also while another waits for a program."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._lock, self._closed = workspace, threading.Lock(), False
        with workspace.spilling():
            self.folder = Path(tempfile.mkdtemp(prefix="distlm-", dir=workspace.folder)).absolute()
        try:
            self._janitor = subprocess.Popen(
                [sys.executable, "-I", "-S", "-c", _JANITOR, self.folder],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                process_group=0,
            )
        except BaseException:
            self.folder.rmdir()
            raise
        self._janitor.wait()

    def write(self, name: str, chunks: Iterator[bytes]) -> None:
        with self._workspace.spilling(), open(self.folder / name, "wb") as file:
            file.writelines(chunks)

    def run(self, program: str, *arguments: object) -> bytes:
        """Return its output. It runs inside the folder, because BLAST splits paths at spaces."""
        quiet = {"BLAST_USAGE_REPORT": "false", "OMP_NUM_THREADS": "1", "TMPDIR": "."}
        with self._lock:
            if self._closed:
                raise DistlmError("the run was stopped")
            process = subprocess.Popen(
                [program, *map(str, arguments)],
                cwd=self.folder,
                env=os.environ | quiet,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                process_group=self._janitor.pid,
            )
        with process:
            try:
                output, complaint = process.communicate()
            except BaseException:
                self.close()
                raise
        if process.returncode:
            said = " ".join((complaint or output).decode(errors="replace").split())[-500:]
            name = os.path.basename(program)
            raise DistlmError(f"{name} failed with exit code {process.returncode}: {said}")
        return output

    def close(self) -> None:
        with self._lock:
            if not self._closed:
                self._closed = True
                # A byte, because a forked copy of this process would keep the pipe open.
                with contextlib.suppress(OSError):
                    self._janitor.communicate(b"\n")
