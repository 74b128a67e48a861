"""How a run tells of itself. `api.display` decides what that looks like."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Progress:
    """Times the phases, and shows nothing."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self.stages: dict[str, dict[str, float]] = {}
        """What each phase has used, without the phases inside it. The rest is under "other"."""
        self._open = ["other"]
        self.meter(dict)

    def meter(self, usage: Callable[[], dict[str, float]]) -> None:
        """From now on, share out the growth of these totals among the phases."""
        self._usage, self._booked = usage, usage()

    def book(self) -> None:
        """Bring `stages` up to date."""
        before, self._booked = self._booked, self._usage()
        for name, total in self._booked.items():
            stage = self.stages.setdefault(self._open[-1], {})
            stage[name] = stage.get(name, 0) + total - before[name]

    @contextmanager
    def phase(self, name: str, total: int | None = None) -> Iterator[None]:
        start = time.perf_counter()
        self.begin(name, total)
        self.book()
        self._open.append(name)
        try:
            yield
        finally:
            self.book()
            self._open.pop()
            self.end()
            self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start

    def begin(self, name: str, total: int | None) -> None:
        """A phase starts, with `total` steps if they can be counted."""

    def advance(self, done: int) -> None:
        """The phase has done this many steps in all."""

    def end(self) -> None:
        """The phase is over."""

    def say(self, message: str) -> None:
        """Something that the user should know."""
