"""Say how long selection will still take, if that is long."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from distlm.core.wording import duration

_FEWEST_LANDMARKS = 500
"""The first ones stand for the largest families, and say little of the rest."""
_LONG, _SURPRISE = 60, 2
"""Seconds that are worth a forecast, and the factor by which it must be off to be given again."""
_STEADY, _REACH, _PATIENCE = 0.95, 8, 300
"""While large families are being covered, the rate overstates what is left. So a forecast waits for
that power, for at most so many times the landmarks to be left, or for so many seconds."""


@dataclass(frozen=True)
class _Moment:
    seconds: float
    landmarks: int
    visited: float


class Forecast:
    """Landmarks grow as a power of the share of sequences visited, like new words in a text."""

    def __init__(self, say: Callable[[str], None], clock: Callable[[], float] = time.monotonic):
        self._say, self._clock = say, clock
        self._moments: list[_Moment] = []
        self._said = 0.0

    def update(self, landmarks: int, visited: float, left: int) -> None:
        """`visited` is that share, and `left` counts the points that are not covered."""
        now = _Moment(self._clock(), landmarks, visited)
        earlier = [it for it in self._moments if 0 < 2 * it.landmarks <= landmarks]
        self._moments.append(now)
        if landmarks < _FEWEST_LANDMARKS or not earlier or not 0 < earlier[-1].visited < visited:
            return
        then = earlier[-1]
        power = min(math.log(landmarks / then.landmarks) / math.log(visited / then.visited), 1)
        more = min(landmarks * (visited**-power - 1), left)
        seconds = more * (now.seconds - then.seconds) / (landmarks - then.landmarks)
        passed = now.seconds - self._moments[0].seconds
        is_known = power >= _STEADY or more <= _REACH * landmarks or passed >= _PATIENCE
        is_news = not self._said / _SURPRISE < passed + seconds < self._said * _SURPRISE
        if seconds >= _LONG and is_known and is_news:
            self._said = passed + seconds
            self._say(
                f"At this rate, about {int(float(f'{landmarks + more:.2g}')):,} landmarks cover "
                f"the sequences, in an estimated {duration(seconds)} more."
            )
