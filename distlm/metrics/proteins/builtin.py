"""The built-in protein metric: exact Smith-Waterman scores, or an indexed search for relatives."""

from dataclasses import dataclass

import numpy as np

from distlm.core.points import Floats, Points, string_buffers
from distlm.core.workspace import Workspace
from distlm.metrics.base import Index
from distlm.metrics.proteins.homology import Homology, distances_from_bits
from distlm.metrics.proteins.remote import ProfiledScores
from distlm.sequences.blosum import BLOSUM62, CODES, bits
from distlm.sequences.hits import Search
from distlm.sequences.homology.indexed import IndexedSearch
from distlm.sequences.homology.smith_waterman import LaneTargets


@dataclass(frozen=True)
class Protein(Homology):
    name = "protein"
    scale = ProfiledScores()

    def prepare(self, points: Points, workspace: Workspace) -> Index:
        return _ProteinIndex(points, workspace)

    def search(self, residues: int) -> Search:
        return IndexedSearch.for_input(residues)


class _ProteinIndex(Index):
    def __init__(self, points: Points, workspace: Workspace) -> None:
        offsets, data = string_buffers(points)
        self._targets = LaneTargets(offsets, data, workspace)
        self._lengths = np.diff(offsets)

    def distances(self, queries: Points) -> Floats:
        offsets, data = string_buffers(queries)
        out = np.empty((len(queries), len(self._lengths)), np.float32)
        for j in range(len(queries)):
            query = CODES[data[offsets[j] : offsets[j + 1]]]
            scores = self._targets.scores(BLOSUM62, query)
            out[j] = distances_from_bits(bits(scores), len(query), self._lengths)
        return out
