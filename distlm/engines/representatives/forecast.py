"""Say early that a run will have nearly as many representatives as points, and what that costs."""

import time
from collections.abc import Callable
from dataclasses import dataclass

from distlm.core.points import Ints

_FEWEST_POINTS, _FEWEST_SEEN = 2000, 200
"""Smaller inputs are soon done, and fewer representatives say too little of the rest."""
_MANY = 0.25
"""A share of the points."""


@dataclass(frozen=True)
class _Moment:
    seconds: float
    selected: int
    points_left: int
    letters_left: int


class Forecast:
    """It assumes that the points left need as many representatives as those last covered did."""

    def __init__(self, n: int, say: Callable[[str], None]) -> None:
        self._n, self._say = n, say
        self._is_due = n >= _FEWEST_POINTS
        self._last: _Moment | None = None

    def update(self, selected: int, left: Ints) -> None:
        # The first batch may have had to compile kernels, so the clock starts after it.
        if not selected:
            return
        now = _Moment(time.monotonic(), selected, *left.tolist())
        last = self._last = self._last or now
        if not (self._is_due and now.points_left and selected - last.selected >= _FEWEST_SEEN):
            return
        self._last, rate = now, (selected - last.selected) / (last.points_left - now.points_left)
        if (expected := selected + rate * now.points_left) < _MANY * self._n:
            return
        self._is_due = False
        rounded = min(int(float(f"{expected:.2g}")), self._n)
        share = now.letters_left / (last.letters_left - now.letters_left)
        self._say(
            f"At this rate, about {rounded:,} of the {self._n:,} points become "
            "representatives. Each is a query of all the others, so the work turns quadratic: "
            f"an estimated {_duration(share * (now.seconds - last.seconds))} more. A looser "
            "threshold needs fewer."
        )


def _duration(seconds: float) -> str:
    for unit, name in ((86400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * unit:
            return f"{seconds / unit:,.0f} {name}"
    return f"{max(seconds, 1):.0f} s"
