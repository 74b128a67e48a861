"""The method `expand`: Expand-Landmarks over a grid of s_min and n'."""

from distlm.core.errors import NoClusterError
from distlm.engines.paper.graphs import LandmarkGraphs
from distlm.engines.paper.methods.base import Cut, Request, trivial_cut
from distlm.engines.paper.methods.paper import explain_no_cluster
from distlm.engines.paper.parameters import N_PRIME_SHARES, S_MIN_SHARES
from distlm.engines.paper.rule import Vote


def cut(graphs: LandmarkGraphs, request: Request) -> Cut:
    """The components that leak least."""
    k = request.k
    if trivial := trivial_cut(graphs, k, "expand"):
        return trivial
    sampled = not (request.s_min or request.n_prime)
    n = max(graphs.sample_size, 1) if sampled else graphs.n
    s_mins = (
        [request.s_min]
        if request.s_min
        else sorted({max(2, round(s * n / k)) for s in S_MIN_SHARES})
    )
    n_primes = (
        [request.n_prime]
        if request.n_prime
        else sorted({max(1, round(c * n)) for c in N_PRIME_SHARES})
    )
    expansions, found, scale = graphs.expansions(s_mins, n_primes, sampled), [], graphs.n / n
    for expansion in expansions:
        stops = {expansion.stop(k, n_prime): n_prime for n_prime in n_primes}
        for stop, n_prime in stops.items():
            if stop is not None:
                groups = expansion.components(stop)
                parameters = {
                    "s_min": round(expansion.s_min * scale),
                    "n_prime": round(n_prime * scale),
                    "radius": stop.radius * graphs.unit,
                }
                conductance = graphs.conductance(graphs.filled(groups))
                found.append(Cut("expand", Vote(groups), conductance, parameters, expansion))
    if not found:
        middle = expansions[len(expansions) // 2]
        tried = f"Of {len(s_mins)} values of s_min and {len(n_primes)} of n', none worked. "
        raise NoClusterError(explain_no_cluster(middle, k, n_primes[0], tried))
    return min(found, key=lambda candidate: candidate.conductance)
