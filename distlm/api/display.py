"""Progress on standard error: bars on a terminal or in Jupyter, and plain lines in a log."""

import os
import sys
import time
from typing import Any, TextIO

from distlm.core.progress import Progress
from distlm.core.text import printable

_TITLES = {
    "compile": "Compiling",
    "read": "Reading",
    "select": "Querying landmarks",
    "cover": "Covering sequences",
    "tune": "Tuning the index",
    "index": "Indexing",
    "check": "Measuring the recall",
    "represent": "Picking representatives",
    "cluster": "Clustering landmarks",
    "label": "Labelling points",
    "domains": "Finding domains",
    "place": "Querying known domains",
    "write": "Writing",
}
_SHARES = {"cover", "domains"}
"""Phases that slow down as they go, so that they show a share and no time left."""
_LOG_SECONDS = 10


def progress_for(quiet: bool | None) -> Progress:
    """With None, progress shows only where someone is watching."""
    watched = _in_notebook() or (sys.stderr is not None and sys.stderr.isatty())
    if quiet or (quiet is None and not watched):
        return Progress()
    return _Bars() if watched else _LogLines()


def tell(message: str) -> None:
    """Write to standard error. The work goes on if nobody reads that any more."""
    try:
        print(printable(message), file=sys.stderr, flush=True)
    except BrokenPipeError:
        discard(sys.stderr)


def discard(stream: TextIO) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


class _LogLines(Progress):
    _first: tuple[float, int] | None

    def begin(self, name: str, total: int | None) -> None:
        self._title, self._total, self._first = _TITLES.get(name), total, None
        self._shown = time.monotonic()
        self._is_share = name in _SHARES
        if self._title and (total or name not in self.seconds):
            is_counted = total is not None and not self._is_share
            self.say(f"{self._title}, up to {total}..." if is_counted else f"{self._title}...")

    def advance(self, done: int) -> None:
        now = time.monotonic()
        self._first = self._first or (now, done)
        if self._total and now - self._shown >= _LOG_SECONDS and done > self._first[1]:
            left = (now - self._first[0]) * (self._total - done) / (done - self._first[1])
            rest = (
                f"or {100 * done // self._total}%" if self._is_share else f"about {left:.0f} s left"
            )
            self.say(f"{self._title}: {done} of {self._total}, {rest}")
            self._shown = now

    def say(self, message: str) -> None:
        tell(message)


class _Bars(Progress):
    _bar: Any = None

    def begin(self, name: str, total: int | None) -> None:
        if name in _TITLES:
            rest = "{percentage:.0f}%" if name in _SHARES else "{remaining} left"
            form = "{desc}: {bar} {n}/{total}, " + rest if total else "{desc}..."
            self._bar = self._tqdm()(desc=_TITLES[name], total=total, leave=False, bar_format=form)

    def advance(self, done: int) -> None:
        self._bar.update(done - self._bar.n)

    def end(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def say(self, message: str) -> None:
        self._tqdm().write(printable(message), file=sys.stderr)

    @staticmethod
    def _tqdm() -> Any:
        from importlib import import_module, util

        widgets = _in_notebook() and util.find_spec("ipywidgets")
        return import_module("tqdm.notebook" if widgets else "tqdm").tqdm
