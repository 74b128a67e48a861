"""The method `paper`: Algorithm 1, with Expand-Landmarks at one s_min and one n'."""

import numpy as np

from distlm.core.errors import NoClusterError
from distlm.core.wording import counted
from distlm.engines.paper.expand import Expansion
from distlm.engines.paper.graphs import LandmarkGraphs
from distlm.engines.paper.methods.base import Cut, Request
from distlm.engines.paper.parameters import S_MIN_SHARE
from distlm.engines.paper.rule import Vote


def cut(graphs: LandmarkGraphs, request: Request) -> Cut:
    """Any landmark may stand for its component, and the first to activate does."""
    k = request.k
    s_min = request.s_min or max(1, round(S_MIN_SHARE * graphs.n / k))
    n_prime = request.n_prime or (graphs.n + 1) // 2
    [expansion] = graphs.expansions([s_min], [n_prime], sampled=False)
    if (stop := expansion.stop(k, n_prime)) is None:
        raise NoClusterError(explain_no_cluster(expansion, k, n_prime))
    components = expansion.components(stop)
    by_activation = np.array([time.landmark for time in expansion.activations if time <= stop])
    chosen = by_activation[np.unique(components[by_activation], return_index=True)[1]]
    groups = np.full(len(components), -1)
    groups[chosen] = range(k)
    parameters = {"s_min": s_min, "n_prime": n_prime, "radius": stop.radius * graphs.unit}
    return Cut(
        "paper", Vote(groups), graphs.conductance(graphs.filled(components)), parameters, expansion
    )


def explain_no_cluster(expansion: Expansion, k: int, n_prime: int, tried: str = "") -> str:
    counts = [count for _, count in expansion.counts_once_covered(n_prime)]
    if not expansion.activations:
        saw, advice = "no ball ever held s_min points", "a smaller s_min"
    elif not counts:
        saw, advice = (
            "the balls never covered n' points",
            "a smaller n_prime or s_min, or more landmarks",
        )
    else:
        saw = f"with n' points covered, there were {min(counts)} to {max(counts)} components"
        advice = "another s_min"
        if max(counts) < k:
            peak = max(count for _, count in expansion.counts)
            saw += f" (and at most {peak} before)"
            advice = "a smaller n_prime, another s_min, more landmarks or a smaller k"
        elif min(counts) > k:
            advice = "a larger s_min or a larger k"
    return (
        f"no-cluster: Expand-Landmarks never had k = {counted(k, 'component')}. {tried}"
        f"With s_min = {expansion.s_min}, n' = {n_prime} and "
        f"{counted(expansion.n_landmarks, 'landmark')}, {saw}. "
        f"Try {advice}, or the method 'auto', which always returns a clustering."
    )
