"""How a run tells of itself. `api.display` decides what that looks like."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class Progress:
    """Times the phases, and shows nothing."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def phase(self, name: str, total: int | None = None) -> Iterator[None]:
        start = time.perf_counter()
        self.begin(name, total)
        try:
            yield
        finally:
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
