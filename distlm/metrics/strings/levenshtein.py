"""The edit distance between strings, by RapidFuzz."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from rapidfuzz import distance, process

from distlm.core.points import Floats, Points
from distlm.core.workspace import Workspace
from distlm.metrics.base import Index, Metric


@dataclass(frozen=True)
class Levenshtein(Metric):
    name = "levenshtein"
    kinds = ("text",)

    def prepare(self, points: Points, workspace: Workspace) -> Index:
        return _TextIndex(points)


class _TextIndex(Index):
    def __init__(self, points: Points) -> None:
        self._strings = points.to_pylist()

    def distances(self, queries: Points) -> Floats:
        compare = partial(process.cdist, scorer=distance.Levenshtein.distance, dtype=np.float32)
        if len(queries) == 1:
            # RapidFuzz fills its SIMD lanes from the first list, which one query would leave idle.
            return compare(self._strings, queries.to_pylist()).T
        return compare(queries.to_pylist(), self._strings)
