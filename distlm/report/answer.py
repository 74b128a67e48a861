"""What a run found, how far to trust it and what to try next, in plain words."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from distlm.core.wording import counted
from distlm.report.overview import Overview, has_threshold
from distlm.store.result import Result

_FAIR, _GOOD = 0.75, 0.9
_MANY = 0.1
"""A share of the records that is worth acting on."""
_NAMED = 3


@dataclass(frozen=True)
class Step:
    """Something to try: the reason, and the command or flag."""

    why: str
    how: str


def size(result: Result, overview: Overview) -> str:
    sizes = overview.sizes
    if not len(sizes):
        return "No group is large enough to count as a cluster."
    said = f"The largest holds {counted(int(sizes.max()), 'record')}"
    said += f" ({_percent(sizes.max() / result.info['n'])})"
    if len(sizes) > 2:
        said += f", and the median one {int(np.median(sizes)):,}"
    names = [overview.keywords[cluster].as_py()[:2] for cluster in overview.by_size[:_NAMED]]
    quoted = [f"“{', '.join(words)}”" for words in names if words]
    if len(quoted) == _NAMED:
        return f"{said}. The three largest are about {quoted[0]}, {quoted[1]} and {quoted[2]}."
    return f"{said}."


def left_out(result: Result) -> tuple[str, str]:
    """A headline and its reason."""
    info = result.info
    out, invalid = info["unassigned"], info.get("invalid", 0)
    if not out:
        return "None left out", "Every record is in a cluster."
    least = info["parameters"].get("min_cluster_size") or 1
    reason = f"They fit no group of {least} or more" if least > 1 else "They are near no cluster"
    if invalid:
        reason = "They" if invalid == out else f"{reason}, or ({invalid:,} of them)"
        reason += " could not be used"
    return f"{out:,} left out ({_percent(out / info['n'])})", f"{reason}, and have the cluster -1."


def stability(result: Result) -> tuple[str, str]:
    """A verdict and its evidence: the engine's test of the level it chose, or else the links."""
    info, verdicts = result.info, ("Not stable", "Fairly stable", "Stable")
    if has_threshold(result):
        return _promise(info["parameters"])
    is_own = result.base is None and "assigned_by" not in info
    if is_own and (score := info.get("stability")) is not None:
        said = f"Clustered again with half of the landmarks, it is {_percent(score)} the same."
        if score == 1 and info["chosen_method"] == "expand":
            said = "Clear gaps lie between the clusters."
    elif is_own and (score := info["agreement"]) is not None:
        said = f"Two different methods agree on {_percent(score)} of the records."
    elif (score := _uncut(result)) is not None:
        verdicts = ("Clusters overlap", "Some clusters touch", "Well separated")
        said = f"Of the links between neighbours, {_percent(score)} stay within one cluster."
    else:
        return "Stability unknown", "This run has no other cut to compare with."
    if (confident := _confident(result)) is not None:
        said += f" {_percent(confident)} of the members fit their own cluster clearly best."
    return verdicts[(score >= _FAIR) + (score >= _GOOD)], said


def _promise(parameters: dict[str, Any]) -> tuple[str, str]:
    border = "The threshold draws the borders, so neighbouring clusters may be much alike."
    if (identity := parameters.get("identity")) is None:
        radius = f"{parameters['radius']:g}"
        return f"Within {radius}", f"No member is further from its representative. {border}"
    return f"At least {100 * identity:g}% identical", (
        f"Every member is that alike to its representative, over {100 * parameters['coverage']:g}% "
        f"of its length or more. {border}"
    )


def steps(result: Result, overview: Overview) -> Iterator[Step]:
    info, k, levels = result.info, overview.k, result.levels
    folder = str(result.out) if result.out and str(result.out).isprintable() else "OUT"
    export = "run" + f".level({k})" * bool(result.base) + ".to_arrow()"
    if result.out:
        export = f"distlm export {shlex.quote(folder)}" + f" --level {k}" * bool(result.base)

    def flag(name: str, value: object) -> str:
        if result.out is None:
            return f"{name}={value!r}"
        return f"{'-' if name == 'k' else '--'}{name.replace('_', '-')} {value}"

    if has_threshold(result):
        if (identity := info["parameters"].get("identity")) is None:
            looser = flag("radius", float(f"{1.5 * info['parameters']['radius'] or 1:.2g}"))
        else:
            looser = flag(
                "identity", round(identity - min(max(1 - identity, 0.01), identity / 10), 3)
            )
        yield Step("For fewer and larger clusters, run again with:", looser)
    elif len(levels) > 1:
        coarser, finer = [it for it in levels if it < k][-1:], [it for it in levels if it > k][:1]
        hints = [f"If clusters look alike, switch to level {it:,}." for it in coarser]
        hints += [f"If a cluster looks mixed, try level {it:,}." for it in finer]
        other = (coarser + finer)[0]
        how = f"--level {other}" if result.out else f"run.level({other})"
        yield Step(f"{' '.join(hints)} To export a level, use:", how)
    elif k and "assigned_by" not in info:
        best = info["suggested_k"]
        if best != k and info["k_scores"].get(str(best), 0) > 0:
            yield Step("For the clearest cut of this data, run again with:", flag("k", best))
        else:
            yield Step("If clusters look mixed, run again with a larger k:", flag("k", 2 * k))
    least = info["parameters"].get("min_cluster_size") or 1
    if least > 1 and info["unassigned"] > _MANY * info["n"]:
        yield Step("To keep the smaller groups, run again with:", flag("min_cluster_size", 1))
    if "stability" in info and not info["unassigned"] and not info["parameters"].get("outliers"):
        switch = "--outliers" if result.out else "outliers=True"
        yield Step("To leave out records that belong nowhere, run again with:", switch)
    if (confident := _confident(result)) is not None and confident < 1 - _MANY:
        yield Step("To keep only clear members, filter the labels by confidence:", export)
    else:
        yield Step("To get every record's cluster:", export)
    has_columns = info["input"]["columns"] and "describe_by" in info
    if has_columns and info["describe_by"] is None and not any(overview.texts):
        yield Step("For keywords, name a column of text:", flag("describe_by", "COLUMN"))


def _confident(result: Result) -> float | None:
    """The share of the clustered records whose confidence is 0.5 or more."""
    counts = [] if has_threshold(result) else result.info["confidence_histogram"]
    return sum(counts[len(counts) // 2 :]) / sum(counts) if sum(counts) else None


def _uncut(result: Result) -> float | None:
    """The share of the landmark graph's weight that no border between clusters cuts."""
    graph, clusters = result.model.graph, result.model.clusters
    a, b = clusters[graph.a], clusters[graph.b]
    weights = graph.weights * (1 + (graph.a != graph.b)) * ((a >= 0) | (b >= 0))
    is_known = result.info["k"] > 1 and weights[graph.a != graph.b].any()
    return float(weights[a == b].sum() / weights.sum()) if is_known else None


def _percent(share: float) -> str:
    """Only none is 0%, and only all is 100%."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{share:.1%}" if 0 < share < 0.1 or 0.99 < share < 1 else f"{share:.0%}"
