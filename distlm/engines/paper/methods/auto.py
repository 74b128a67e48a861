"""The method `auto`: `graph` or `expand`, whichever has the lower conductance."""

from dataclasses import replace

from distlm.core.errors import NoClusterError
from distlm.engines.common import agreement
from distlm.engines.paper.graphs import LandmarkGraphs
from distlm.engines.paper.methods import expand, graph
from distlm.engines.paper.methods.base import Cut, Request, trivial_cut
from distlm.engines.paper.parameters import EXPAND_MARGIN


def cut(graphs: LandmarkGraphs, request: Request) -> Cut:
    if trivial := trivial_cut(graphs, request.k, "graph"):
        return trivial
    by_graph = graph.cut(graphs, request)
    try:
        by_balls = expand.cut(graphs, request)
    except NoClusterError:
        conductances = {"graph": by_graph.conductance, "expand": None}
        return replace(by_graph, comparison={"leakage": conductances})
    table = agreement.overlaps(
        by_graph.rule.groups, graphs.filled(by_balls.rule.groups), graphs.degrees
    )
    comparison = {
        "leakage": {"graph": by_graph.conductance, "expand": by_balls.conductance},
        "agreement": agreement.agreement(table),
    }
    wins = by_balls.conductance < EXPAND_MARGIN * by_graph.conductance and not by_graph.is_final
    best = by_balls if wins else by_graph
    return replace(best, comparison=comparison, expansion=by_balls.expansion)
