"""The method `graph` on the dense engine: a spectral cut of the landmark graphs."""

from contextlib import suppress
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from distlm.core.errors import NoClusterError
from distlm.engines.paper.graphs import LandmarkGraphs
from distlm.engines.paper.methods import mixture
from distlm.engines.paper.methods.base import Cut, Request, trivial_cut
from distlm.engines.paper.neighbours import Weighting
from distlm.engines.paper.rule import Vote

_CUTS: WeakKeyDictionary[LandmarkGraphs, dict[tuple[int, int], Cut]] = WeakKeyDictionary()
"""By k and seed. The cut that ended selection is asked for again, and so are a session's."""


def cut(graphs: LandmarkGraphs, request: Request) -> Cut:
    known, key = _CUTS.setdefault(graphs, {}), (request.k, request.seed)
    if key not in known:
        known[key] = trivial_cut(graphs, request.k, "graph") or _best_cut(graphs, request)
    return known[key]


def _best_cut(graphs: LandmarkGraphs, request: Request) -> Cut:
    """A cut of each graph, keeping the one that leaks least on all of them."""
    with suppress(NoClusterError):
        return mixture.cut(graphs, request)
    k, scale = request.k, graphs.scale

    def candidate(number: int) -> Cut:
        groups, weighting = (
            graphs.spectral_groups(number, k, request.seed),
            graphs.weightings[number],
        )
        parameters = {"weighting": weighting.shape, "neighbours": weighting.m}
        rule = Vote(groups, Weighting(*scale.vote) if scale.vote else weighting)
        return Cut("graph", rule, graphs.conductance(groups), parameters)

    best = min(graphs.for_each_graph(candidate), key=lambda found: found.conductance)
    if len(np.setdiff1d(np.arange(k), graphs.own_labels(best.rule).clusters)):
        # The vote would leave a cluster without a landmark, and perhaps without a point.
        order = np.argsort(-graphs.degrees, kind="stable")
        pinned = order[np.unique(best.rule.groups[order], return_index=True)[1]]
        return replace(best, rule=replace(best.rule, pinned=tuple(pinned.tolist())))
    return best
