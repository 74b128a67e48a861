"""The interface of a threshold. Whether a pair is within it depends on the pair alone."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from distlm.core.points import Array, Ints, Points
from distlm.core.workspace import Workspace

MATCH = np.dtype([("owner", "<i4"), ("is_reversed", "?"), ("distance", "<f8")], align=True)
"""A point's nearest representative so far, or -1 at an infinite distance."""


def no_matches(size: int) -> Array:
    return np.full(size, np.array((-1, False, np.inf), MATCH))


class Targets(ABC):
    """The points of one shard, indexed so that representatives can query them."""

    @abstractmethod
    def offer(self, representatives: Points, first: int, matches: Array) -> None:
        """Match each point with the nearest of these, if within the threshold and nearer than now.

        They are numbered from `first`. `matches` has a `MATCH` for each point.
        """

    def close(self) -> None:  # noqa: B027
        """Release files and processes."""


@dataclass(frozen=True)
class Threshold(ABC):
    aligns: ClassVar[bool] = False
    """Whether the points are sequences, which have a strand and are visited longest first."""
    most_in_batch: ClassVar[int]
    advice: ClassVar[str]
    """What makes a run with many representatives faster."""

    @abstractmethod
    def prepare(self, points: Points, places: Ints, workspace: Workspace) -> Targets:
        """For ``points[places]``, which are in the order of their visits."""

    @abstractmethod
    def confidence(self, distances: Array) -> Array:
        """Return a value from 0 to 1 for the distance of each match."""

    def bytes_per_point(self) -> int:
        """What `prepare` takes from the workspace, for points of usual size."""
        return 0
