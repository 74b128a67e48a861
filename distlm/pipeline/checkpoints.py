"""Save an engine's progress from time to time, and continue from it."""

import time
from typing import TYPE_CHECKING

from distlm.engines.base import Engine, State, maker_of
from distlm.store.folder import OutputFolder

if TYPE_CHECKING:
    from distlm.engines.families.domains.finder import DomainFinder

_NOT_STATE = {"format_version", "identity", "engine", "domains"}


class Checkpoints:
    def __init__(self, folder: OutputFolder, engine: Engine, seconds: float) -> None:
        self._folder, self._engine, self._seconds = folder, engine, seconds
        self._files = folder.work / "distances"
        self._state: State = {}
        self._finder: DomainFinder | None = None
        self._domains: State = (folder.saved or {}).get("domains", {})
        self._last = time.monotonic()

    def resume(self) -> bool:
        """Restore the progress of an earlier attempt, and return whether it had made any."""
        saved = self._folder.saved or {}
        if maker_of(saved) == self._engine.name:
            self._state = {key: value for key, value in saved.items() if key not in _NOT_STATE}
        if self._state:
            self._engine.restore(self._files, self._state)
        self._last = time.monotonic()
        return bool(self._state)

    def follow(self, finder: "DomainFinder") -> None:
        """Restore the search for domains, and save that from now on.

        The engine's last checkpoint stays, since the same labels follow from it again.
        """
        self._finder, finder.after_pass = finder, self.save_if_due
        if self._domains:
            finder.restore(self._files, self._domains)

    def save_if_due(self) -> None:
        if time.monotonic() - self._last < self._seconds:
            return
        self._last, lease = time.monotonic(), self._folder.lease
        lease.check()
        if self._finder:
            self._domains = self._finder.checkpoint(self._files, lease.token, self._domains)
        else:
            self._state = self._engine.checkpoint(self._files, lease.token, self._state)
        domains = {"domains": self._domains} if self._domains else {}
        self._folder.checkpoint(self._state | domains | {"engine": self._engine.name})
