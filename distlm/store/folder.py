"""The output folder: who may write to it, and how a finished run appears in it.

All work in progress lives under `_work`. A result is staged there, moved into place, and marked
by run.json, which is written last.
"""

import os
import re
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

from distlm.core import documents
from distlm.core.errors import DistlmError, InputError, NoClusterError
from distlm.core.filesystem import Location
from distlm.store.identity import FORMAT_VERSION, check_format, differences
from distlm.store.lease import Lease, newest

_OWN_FILES = {
    "labels": re.compile(r"part-\d{5}\.parquet"),
    "homes": re.compile(r"part-\d{5}\.parquet"),
    "model": re.compile(
        r"landmarks\.parquet"
        r"|(between|edges|weights|vectors|data|indices|indptr|levels|tally|rule-\w+)\.npy"
    ),
    "distances": re.compile(r"kept-[\w-]+\.npy"),
}
_OWN_WORK = re.compile(r"(checkpoint|lease-\d+)\.json(\.\w{8}\.draft)?|distances|[0-9a-f]{12}")


def read_info(out: Location) -> dict[str, Any]:
    """The run.json of a finished run."""
    if (info := _document(out / "run.json")) is not None:
        return info
    if documents.names_in(out / "_work"):
        raise InputError(f"{out}: this run is not finished. Run its command again to continue it.")
    raise InputError(f"{out}: no distlm run here (run.json is missing)")


def _document(file: Location) -> dict[str, Any] | None:
    if (document := documents.read_json(file)) is not None:
        check_format(document, file)
    return document


class OutputFolder:
    def __init__(self, out: Location, identity: dict[str, Any], overwrite: bool) -> None:
        self.out, self.work = out, out / "_work"
        self.identity, self._overwrite = identity, overwrite
        self.saved: dict[str, Any] | None = None
        """The checkpoint of an earlier attempt at this same run."""
        self._worth_keeping = False

    def inspect(self) -> bool:
        """Return whether this very run is finished, and refuse a folder that holds another."""
        out = self.out
        with out.explained():
            if out.is_local and os.path.exists(out.path) and not os.path.isdir(out.path):
                raise InputError(f"{out}: is a file, and the output must be a folder")
            if not out.is_local:
                # A missing bucket should not wait until the input has been read.
                out.fs.info(out.path.partition("/")[0]) if out.url.startswith("s3") else None
        names = documents.names_in(out)
        finished, started = _document(out / "run.json"), _document(self.work / "checkpoint.json")
        self._refuse_foreign(names, is_ours=bool(finished or started))
        self.saved = (
            started if started and not differences(started["identity"], self.identity) else None
        )
        if self._overwrite or not (other := finished or started):
            return False
        if changes := differences(other["identity"], self.identity):
            state = "a different run" if finished else "a different, unfinished run"
            raise InputError(
                f"{out}: holds {state}: {changes}. "
                "Choose another folder, or replace it with --overwrite."
            )
        if (
            finished
            and "_work" in names
            and (self.saved or not started)
            and newest(self.work)[1].get("token") in (finished["token"], None)
        ):
            # The run was killed between its last write and its tidying up.
            documents.remove(self.work)
        return bool(finished)

    def _refuse_foreign(self, names: list[str], is_ours: bool) -> None:
        """Refuse a folder in which the run would replace or remove something of the user's."""
        for name in {"_work", *_OWN_FILES} & set(names):
            part = self.out / name
            is_file = part.is_local and os.path.isfile(part.path)
            inside = [] if is_file else documents.names_in(part)
            strangers = [item for item in inside if not _OWN_WORK.fullmatch(item)]
            if is_file or (strangers if name == "_work" else inside and not is_ours):
                raise InputError(f"{part}: not written by distlm. Choose another folder.")

    @contextmanager
    def claimed(self, say: Callable[[str], None]) -> Iterator[None]:
        """Hold the folder. What can help a later attempt is left behind, and nothing else."""
        existed = not self.out.is_local or os.path.exists(self.out.path)
        self.lease = Lease(self.work, say)
        self.stage = self.work / self.lease.token
        try:
            self._worth_keeping = True
            if self.inspect():
                self._worth_keeping = False
                raise InputError(f"{self.out}: another run has just finished here")
            self._clear(keep=("checkpoint.json", "distances") if self.saved else ())
            self._worth_keeping = bool(self.saved)
            if not self.saved:
                self._write_checkpoint({})
            yield
            self._worth_keeping = False
        except NoClusterError:
            self._worth_keeping = False
            raise
        finally:
            self.lease.stop()
            with suppress(DistlmError, OSError):
                self._tidy(existed)

    def checkpoint(self, state: dict[str, Any]) -> None:
        self.lease.check()
        self._write_checkpoint(state)
        self._worth_keeping = True

    def publish(self, info: dict[str, Any]) -> None:
        """Replace any earlier result with the staged one."""
        self.lease.check()
        self._worth_keeping = True
        documents.write_bytes(self.stage / "finished.json", documents.to_json(info))
        replacing = bool(documents.read_bytes(self.out / "run.json"))
        documents.remove(self.out / "run.json")
        if replacing and _REPORT_MARK in (documents.read_bytes(self.out / "report.html") or b""):
            documents.remove(self.out / "report.html")
        with ThreadPoolExecutor(16) as threads:
            for part, own in _OWN_FILES.items():
                folder = self.out / part
                old = [folder / name for name in documents.names_in(folder) if own.fullmatch(name)]
                list(threads.map(documents.remove, old))
                new = [f"{part}/{name}" for name in documents.names_in(self.stage / part)]
                list(threads.map(self._move, new))
                if old and not new and self.out.is_local:
                    with suppress(OSError):
                        os.rmdir(folder.path)
        self.lease.check()
        self._move("finished.json", "run.json")

    def _move(self, name: str, new_name: str | None = None) -> None:
        source, target = self.stage / name, self.out / (new_name or name)
        with target.explained():
            if target.is_local:
                os.makedirs(os.path.dirname(target.path), exist_ok=True)
                os.replace(source.path, target.path)
            else:
                target.fs.cp_file(source.path, target.path)

    def _write_checkpoint(self, state: dict[str, Any]) -> None:
        document = {"format_version": FORMAT_VERSION, "identity": self.identity, **state}
        documents.write_bytes(self.work / "checkpoint.json", documents.to_json(document))

    def _clear(self, keep: tuple[str, ...]) -> None:
        # The checkpoint goes first, so that it never names a file that is gone.
        for name in sorted(
            documents.names_in(self.work), key=lambda name: name != "checkpoint.json"
        ):
            if _OWN_WORK.fullmatch(name) and name not in keep and not name.startswith("lease-"):
                documents.remove(self.work / name)

    def _tidy(self, existed: bool) -> None:
        if not self.lease.is_held():
            documents.remove(self.stage)
            return
        self._clear(keep=("checkpoint.json", "distances") if self._worth_keeping else ())
        self.lease.release()
        if self.out.is_local:
            os.rmdir(self.work.path)
            if not existed:
                os.rmdir(self.out.path)


_REPORT_MARK = b'<meta name="generator" content="distlm">'
