"""The four methods. Each turns a survey of the landmarks into a rule that labels any point."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from distlm.algorithm import scores
from distlm.algorithm.assignment import Rule
from distlm.algorithm.expand import Expansion
from distlm.algorithm.neighbours import Weighting
from distlm.algorithm.relatives import Relatives
from distlm.core.errors import NoClusterError
from distlm.core.points import Ints
from distlm.metrics.proteins import homology
from distlm.pipeline.plan import Plan
from distlm.pipeline.structure import has_wide_gap
from distlm.pipeline.survey import SHARP, Survey

_S_MIN_SHARES = (0.002, 0.01, 0.03, 0.08, 0.2, 0.45)
"""Of the mean cluster size."""
_COVERAGES = (0.5, 0.7, 0.9, 0.97, 1.0)
_BY_EVIDENCE = Weighting("evidence", 16)
_CONNECTED = 0.05
"""In few dimensions the sharp graph falls apart. Where it holds together, it is the best one."""


@dataclass(frozen=True)
class Cut:
    method: str
    rule: Rule
    leakage: float
    details: dict[str, Any] = field(default_factory=dict)
    """The parameters that the method settled on."""
    expansion: Expansion | None = None
    is_decisive: bool = False
    """Whether it rests on signs that the leakage is blind to."""


def cut(survey: Survey, method: str, k: int, plan: Plan, seed: int) -> Cut:
    if method == "paper":
        return paper(survey, k, plan)
    if k in (1, len(survey.landmarks)):
        groups = np.arange(len(survey.landmarks)) % k
        return Cut("graph" if method == "auto" else method, Rule(groups), survey.leakage(groups))
    if method == "expand":
        return expand(survey, k, plan)
    return graph(survey, k, seed) if method == "graph" else auto(survey, k, plan, seed)


def paper(survey: Survey, k: int, plan: Plan) -> Cut:
    """Algorithm 1. Any landmark may stand for its component, and the first to activate does."""
    assert plan.s_min and plan.n_prime
    [expansion] = survey.expansions([plan.s_min], [plan.n_prime], sampled=False)
    if (stop := expansion.stop(k, plan.n_prime)) is None:
        raise NoClusterError(_explain(expansion, k, plan.n_prime))
    components = expansion.components(stop)
    by_activation = np.array([time.landmark for time in expansion.activations if time <= stop])
    chosen = by_activation[np.unique(components[by_activation], return_index=True)[1]]
    groups = np.full(len(components), -1)
    groups[chosen] = range(k)
    details = {
        "s_min": plan.s_min,
        "n_prime": plan.n_prime,
        "radius": stop.radius * survey.data.metric.unit,
    }
    return Cut("paper", Rule(groups), survey.leakage(survey.filled(components)), details, expansion)


def expand(survey: Survey, k: int, plan: Plan) -> Cut:
    """Expand-Landmarks over a grid of s_min and n', keeping the components that leak least."""
    sampled = not (plan.s_min or plan.n_prime)
    n = max(survey.sample_size, 1) if sampled else survey.data.n
    s_mins = (
        [plan.s_min] if plan.s_min else sorted({max(2, round(s * n / k)) for s in _S_MIN_SHARES})
    )
    n_primes = (
        [plan.n_prime] if plan.n_prime else sorted({max(1, round(c * n)) for c in _COVERAGES})
    )
    expansions, found, scale = survey.expansions(s_mins, n_primes, sampled), [], survey.data.n / n
    for expansion in expansions:
        stops = {expansion.stop(k, n_prime): n_prime for n_prime in n_primes}
        for stop, n_prime in stops.items():
            if stop is not None:
                groups = expansion.components(stop)
                details = {
                    "s_min": round(expansion.s_min * scale),
                    "n_prime": round(n_prime * scale),
                    "radius": stop.radius * survey.data.metric.unit,
                }
                leakage = survey.leakage(survey.filled(groups))
                found.append(Cut("expand", Rule(groups), leakage, details, expansion))
    if not found:
        middle = expansions[len(expansions) // 2]
        tried = f"Of {len(s_mins)} values of s_min and {len(n_primes)} of n', none worked. "
        raise NoClusterError(_explain(middle, k, n_primes[0], tried))
    return min(found, key=lambda candidate: candidate.leakage)


def graph(survey: Survey, k: int, seed: int) -> Cut:
    if (k, seed) not in survey.graph_cuts:
        survey.graph_cuts[k, seed] = _graph(survey, k, seed)
    return survey.graph_cuts[k, seed]


def _graph(survey: Survey, k: int, seed: int) -> Cut:
    """A spectral cut of each landmark graph, keeping the one that leaks least on all of them."""

    def candidate(number: int) -> Cut:
        groups, weighting = survey.spectral_groups(number, k, seed), survey.weightings[number]
        details = {"weighting": weighting.shape, "neighbours": weighting.m}
        vote = _BY_EVIDENCE if survey.by_evidence else weighting
        return Cut("graph", Rule(groups, vote), survey.leakage(groups), details)

    if (found := _relatives(survey, k, seed)) is not None:
        rule = Rule(found, _BY_EVIDENCE, pinned=tuple(range(len(found))))
        return Cut("graph", rule, survey.leakage(found), {"weighting": "mixture"}, is_decisive=True)
    sharp = survey.weightings.index(SHARP) if SHARP in survey.weightings else None
    if sharp is not None and (values := survey.spectrum(sharp, 2 * k).values)[k] > _CONNECTED:
        best = replace(candidate(sharp), is_decisive=has_wide_gap(values, k))
    else:
        best = min(survey.for_each_graph(candidate), key=lambda found: found.leakage)
    if len(np.setdiff1d(np.arange(k), survey.own_labels(best.rule).clusters)):
        # The vote would leave a cluster without a landmark, and perhaps without a point.
        order = np.argsort(-survey.degrees, kind="stable")
        pinned = order[np.unique(best.rule.groups[order], return_index=True)[1]]
        return replace(best, rule=replace(best.rule, pinned=tuple(pinned.tolist())))
    return best


def _relatives(survey: Survey, k: int, seed: int) -> Ints | None:
    """For proteins with no clear graph, of which the landmarks alone are a fair sample."""
    size, traits = len(survey.landmarks), survey.traits
    if traits is None or not survey.data.n / 4 <= size <= 2048:
        return None
    values = survey.spectrum(0, 2 * k).values
    if values[k] > 3 * (values[k - 1] + 0.02):
        return None
    bits = homology.significance(survey.between, traits, traits).astype(np.float64)
    return Relatives(bits, homology.residue_counts(survey.points)).groups(k, seed)


def auto(survey: Survey, k: int, plan: Plan, seed: int) -> Cut:
    by_graph = graph(survey, k, seed)
    try:
        by_balls = expand(survey, k, plan)
    except NoClusterError:
        alone = {"leakage": {"graph": by_graph.leakage, "expand": None}}
        return replace(by_graph, details=by_graph.details | alone)
    table = scores.overlaps(
        by_graph.rule.groups, survey.filled(by_balls.rule.groups), survey.degrees
    )
    comparison = {
        "leakage": {"graph": by_graph.leakage, "expand": by_balls.leakage},
        "agreement": scores.agreement(table),
    }
    # On a near tie the vote is the better judge of the points between two clusters.
    wins = by_balls.leakage < 0.9 * by_graph.leakage and not by_graph.is_decisive
    best = by_balls if wins else by_graph
    return replace(best, details=best.details | comparison, expansion=by_balls.expansion)


def _explain(expansion: Expansion, k: int, n_prime: int, tried: str = "") -> str:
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
        f"no-cluster: Expand-Landmarks never had k = {k} components. {tried}With s_min = "
        f"{expansion.s_min}, n' = {n_prime} and {expansion.n_landmarks} landmarks, {saw}. "
        f"Try {advice}, or the method 'auto', which always returns a clustering."
    )
