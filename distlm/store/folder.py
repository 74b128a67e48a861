"""The output folder: who may write to it, and how a finished run appears in it.

All work in progress lives under `_work`. A result is staged there, and `exchange` puts it in place.
"""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from distlm.core import documents
from distlm.core.errors import DistlmError, InputError, NoClusterError
from distlm.core.filesystem import Location
from distlm.store import exchange
from distlm.store.lease import Lease, newest
from distlm.store.result import Result
from distlm.store.signature import FORMAT_VERSION, check_format, differences

_OWN_WORK = re.compile(
    rf"(checkpoint|lease-\d+)\.json(\.\w{{8}}\.draft)?|distances|{exchange.STAGE_NAME.pattern}"
)


def open_result(out: Location) -> Result:
    """A finished run. If it was stopped on its way into `out`, it is read from its stage."""
    if (info := _document(out / "run.json")) is not None:
        return Result(info, out)
    # The exchange may end while this looks for the stage.
    place = exchange.pending(out) or out
    if (info := _document(place / "run.json")) is not None:
        return Result(info, place)
    if documents.names_in(out / "_work"):
        raise InputError(f"{out}: this run is not finished. Run its command again to continue it.")
    raise InputError(f"{out}: no distlm run here (run.json is missing)")


def _document(file: Location) -> dict[str, Any] | None:
    if (document := documents.read_json(file)) is not None:
        check_format(document, file)
    return document


class OutputFolder:
    def __init__(self, out: Location, signature: dict[str, Any], overwrite: bool) -> None:
        self.out, self.work = out, out / "_work"
        self.signature, self._overwrite = signature, overwrite
        self.saved: dict[str, Any] | None = None
        """The checkpoint of an earlier attempt at this same run."""
        self._worth_keeping = False
        self._held: Lease | None = None

    def inspect(self) -> bool:
        """Return whether this very run is finished, and refuse a folder that holds another."""
        out = self.out
        with out.explained():
            if out.is_local and os.path.exists(out.path) and not os.path.isdir(out.path):
                raise InputError(f"{out}: is a file, and the output must be a folder")
        if out.is_web:
            raise InputError(f"{out}: a web address cannot be written to")
        names = documents.names_in(out)
        if "_work" in names and "run.json" not in names and exchange.pending(out):
            self._end_exchange()
        finished, started = _document(out / "run.json"), _document(self.work / "checkpoint.json")
        self._refuse_foreign(names, is_ours=bool(finished or started))
        self.saved = (
            started if started and not differences(started["identity"], self.signature) else None
        )
        if self._overwrite or not (other := finished or started):
            return False
        if changes := differences(other["identity"], self.signature):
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
            with suppress(DistlmError):
                self._clear(keep=())
                documents.remove(self.work)
        return bool(finished)

    def _end_exchange(self) -> None:
        """Put in place the result that an earlier attempt left complete in its stage."""
        lease = self._held or Lease(self.work, lambda _: None)
        try:
            if stage := exchange.pending(self.out):
                exchange.install(stage, self.out, lease.check)
        finally:
            if lease is not self._held:
                lease.stop()
                with suppress(DistlmError):
                    lease.release()

    def _refuse_foreign(self, names: list[str], is_ours: bool) -> None:
        """Refuse a folder in which the run would replace or remove something of the user's."""
        for name in {"_work", *exchange.OWN_FILES} & set(names):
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
        self.lease = self._held = Lease(self.work, say)
        self.stage = self.work / self.lease.token
        try:
            self._worth_keeping = True
            if self.inspect():
                self._worth_keeping = False
                raise InputError(f"{self.out}: another run has just finished here")
            self._worth_keeping = bool(self.saved)
            if not self.saved:
                self._write_checkpoint({})
            # A role that may not delete can still run. What is left over is never read.
            with suppress(DistlmError):
                self._clear(keep=("checkpoint.json", *["distances"] * bool(self.saved)))
            yield
            self._worth_keeping = False
        except NoClusterError:
            self._worth_keeping = False
            raise
        finally:
            self.lease.stop()
            self._held = None
            try:
                self._tidy(existed)
            except DistlmError as error:
                say(f"Warning: work files are left over. {error}")

    def checkpoint(self, state: dict[str, Any]) -> None:
        self.lease.check()
        self._write_checkpoint(state)
        self._worth_keeping = True

    def publish(self, info: dict[str, Any]) -> None:
        """Replace any earlier result with the staged one."""
        self.lease.check()
        self._worth_keeping = True
        documents.write_bytes(self.stage / "run.json", documents.to_json(info))
        exchange.withdraw(self.out)
        exchange.install(self.stage, self.out, self.lease.check)

    def _write_checkpoint(self, state: dict[str, Any]) -> None:
        document = {"format_version": FORMAT_VERSION, "identity": self.signature, **state}
        documents.write_bytes(self.work / "checkpoint.json", documents.to_json(document))

    def _clear(self, keep: tuple[str, ...]) -> None:
        result = exchange.pending(self.out)
        names = [name for name in documents.names_in(self.work) if _OWN_WORK.fullmatch(name)]
        # The checkpoint and a stage's run.json go first, so that neither names a file that is gone.
        for name in sorted(names, key=lambda name: name != "checkpoint.json"):
            if name in keep or name.startswith("lease-") or self.work / name == result:
                continue
            if exchange.STAGE_NAME.fullmatch(name):
                documents.remove_files([self.work / name / "run.json"])
            documents.remove(self.work / name)

    def _tidy(self, existed: bool) -> None:
        if not self.lease.is_held():
            # The new holder may be putting a complete stage in place, and then clears it.
            if not exchange.is_complete(self.stage):
                documents.remove(self.stage)
            return
        try:
            self._clear(keep=("checkpoint.json", "distances") if self._worth_keeping else ())
        finally:
            self.lease.release()
        if self.out.is_local:
            with suppress(OSError):
                os.rmdir(self.work.path)
                if not existed:
                    os.rmdir(self.out.path)
