"""A threshold on the identity of an alignment, and on the share of the member that it covers."""

from dataclasses import dataclass

import numpy as np

from distlm.core.points import Array, Ints, Points
from distlm.core.workspace import Workspace
from distlm.engines.representatives.parameters import BYTES_PER_WORD, USUAL_LENGTH
from distlm.engines.representatives.threshold import Targets, Threshold
from distlm.sequences.identity.coded import Coded
from distlm.sequences.identity.search import Limits, Members


@dataclass(frozen=True)
class Identity(Limits, Threshold):
    """The distance of a match is 1 - identity."""

    aligns = True
    most_in_batch = 8192
    advice = "A higher identity is faster, since fewer pairs share enough words to be aligned."

    def prepare(self, points: Points, places: Ints, workspace: Workspace) -> "Sequences":
        return Sequences(self, Coded.of(points, places, self.alphabet.codes, workspace), workspace)

    def confidence(self, distances: Array) -> Array:
        return 1 - distances

    def bytes_per_point(self) -> int:
        return USUAL_LENGTH + USUAL_LENGTH // self.sampling(USUAL_LENGTH).stride * BYTES_PER_WORD


class Sequences(Members, Targets):
    def offer(self, representatives: Points, first: int, matches: Array) -> None:
        rows, codes = np.arange(len(representatives)), self.limits.alphabet.codes
        queries = self.queries(Coded.of(representatives, rows, codes, Workspace()))
        pairs = self.search_in_order(queries, matches["distance"] == 0)
        keep_nearest(matches, pairs, first + pairs["query"])


def keep_nearest(matches: Array, pairs: Array, owners: Ints) -> None:
    """Give each member its nearest pair's owner, if nearer than now. The earlier wins a tie."""
    order = np.lexsort((pairs["is_reversed"], owners, pairs["distance"], pairs["member"]))
    order = order[np.diff(pairs["member"][order], prepend=-1) > 0]
    order = order[pairs["distance"][order] < matches["distance"][pairs["member"][order]]]
    members = pairs["member"][order]
    matches["owner"][members] = owners[order]
    for name in ("is_reversed", "distance"):
        matches[name][members] = pairs[name][order]
