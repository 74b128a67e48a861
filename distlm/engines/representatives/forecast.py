"""Say early that a large share of the points will be representatives, and how long that takes."""

import time
from collections.abc import Callable

from distlm.core.wording import duration
from distlm.engines.representatives import parameters

_LONG_SECONDS = 300
"""A run that will take longer is announced, however few of its points become representatives."""


class Forecast:
    """It assumes that the points left need as many representatives as those last covered did."""

    def __init__(self, n: int, advice: str, say: Callable[[str], None]) -> None:
        self._n, self._advice, self._say = n, advice, say
        self._is_due = n >= parameters.FORECAST_POINTS
        self._last: tuple[float, int, int] | None = None

    def update(self, selected: int, left: int) -> None:
        # The first batch may have had to compile kernels, so the clock starts after it.
        if not selected or (self._last and left >= self._last[2]):
            return
        now = time.monotonic(), selected, left
        started, were_selected, were_left = self._last = self._last or now
        if not (self._is_due and left and selected - were_selected >= parameters.FORECAST_SAMPLE):
            return
        self._last, share = now, left / (were_left - left)
        expected = selected + share * (selected - were_selected)
        seconds = share * (now[0] - started)
        if expected >= parameters.FORECAST_SHARE * self._n or seconds >= _LONG_SECONDS:
            self._is_due = False
            self._say(
                f"At this rate, about {min(int(float(f'{expected:.2g}')), self._n):,} of the "
                f"{self._n:,} points become representatives, in an estimated "
                f"{duration(seconds)} more. {self._advice}"
            )
