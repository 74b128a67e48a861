"""The method `auto`: `graph` or `expand`, whichever leaks less."""

from dataclasses import replace

from distlm.core.errors import NoClusterError
from distlm.engines.common import agreement
from distlm.engines.paper.graphs import LandmarkGraphs
from distlm.engines.paper.methods import expand, graph
from distlm.engines.paper.methods.base import Cut, Request, trivial_cut

_MARGIN = 0.9
"""On a near tie the graph's vote is the better judge of the points between two clusters."""


def cut(graphs: LandmarkGraphs, request: Request) -> Cut:
    if trivial := trivial_cut(graphs, request.k, "graph"):
        return trivial
    by_graph = graph.cut(graphs, request)
    try:
        by_balls = expand.cut(graphs, request)
    except NoClusterError:
        leakages = {"graph": by_graph.leakage, "expand": None}
        return replace(by_graph, comparison={"leakage": leakages})
    table = agreement.overlaps(
        by_graph.rule.groups, graphs.filled(by_balls.rule.groups), graphs.degrees
    )
    comparison = {
        "leakage": {"graph": by_graph.leakage, "expand": by_balls.leakage},
        "agreement": agreement.agreement(table),
    }
    wins = by_balls.leakage < _MARGIN * by_graph.leakage and not by_graph.is_final
    best = by_balls if wins else by_graph
    return replace(best, comparison=comparison, expansion=by_balls.expansion)
