"""Say early that a large share of the points will be representatives, and how long that takes."""

import time
from collections.abc import Callable
from typing import NamedTuple

from distlm.engines.representatives import parameters


class _Moment(NamedTuple):
    seconds: float
    selected: int
    left: int


class Forecast:
    """It assumes that the points left need as many representatives as those last covered did."""

    def __init__(self, n: int, advice: str, say: Callable[[str], None]) -> None:
        self._n, self._advice, self._say = n, advice, say
        self._is_due = n >= parameters.FORECAST_POINTS
        self._last: _Moment | None = None

    def update(self, selected: int, left: int) -> None:
        # The first batch may have had to compile kernels, so the clock starts after it.
        if not selected:
            return
        now = _Moment(time.monotonic(), selected, left)
        last = self._last = self._last or now
        if not (self._is_due and left and selected - last.selected >= parameters.FORECAST_SAMPLE):
            return
        self._last, share = now, left / (last.left - left)
        expected = selected + share * (selected - last.selected)
        if expected >= parameters.FORECAST_SHARE * self._n:
            self._is_due = False
            self._say(
                f"At this rate, about {min(int(float(f'{expected:.2g}')), self._n):,} of the "
                f"{self._n:,} points become representatives, in an estimated "
                f"{_duration(share * (now.seconds - last.seconds))} more. {self._advice}"
            )


def _duration(seconds: float) -> str:
    for unit, name in ((86400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * unit:
            return f"{seconds / unit:,.0f} {name}"
    return f"{max(seconds, 1):.0f} s"
