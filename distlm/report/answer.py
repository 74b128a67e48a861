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
    """Something to try: the reason, and the command or flag, if it needs one."""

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
        if _may_drop_outliers(info):
            return (
                "None left out",
                "This run gives every record a cluster, even if none fits it well.",
            )
        return "None left out", "Every record is in a cluster."
    least = info["parameters"].get("min_cluster_size") or 1
    reason = f"They fit no group of {least} or more" if least > 1 else "They are near no cluster"
    if invalid:
        reason = "They" if invalid == out else f"{reason}, or ({invalid:,} of them)"
        reason += " could not be used"
    return f"{out:,} left out ({_percent(out / info['n'])})", f"{reason}, and have the cluster -1."


def _may_drop_outliers(info: dict[str, Any]) -> bool:
    """Whether --outliers was not given, and would change the labels."""
    return "stability" in info and not info["unassigned"] and not info["parameters"].get("outliers")


def stability(result: Result) -> tuple[str, str]:
    """A verdict and its evidence: the engine's test of the level it chose, or else the links."""
    info, verdicts = result.info, ("Not stable", "Fairly stable", "Stable")
    if has_threshold(result):
        return _promise(info["parameters"])
    is_own = result.base is None and not info.keys() & {"assigned_by", "update"}
    if is_own and (score := info.get("stability")) is not None:
        said = (
            f"A second try, with half as many reference records, gave {_percent(score)} the same."
        )
        if score == 1 and info["chosen_method"] == "expand":
            said = "Clear gaps lie between the clusters."
    elif is_own and (score := info["agreement"]) is not None:
        said = f"Two different methods agree on {_percent(score)} of the records."
    elif (score := _uncut(result)) is not None:
        verdicts = ("Clusters overlap", "Some clusters touch", "Well separated")
        said = f"Of the links between neighbours, {_percent(score)} stay within one cluster."
    else:
        return "Stability unknown", "This run has no other cut to compare with."
    return verdicts[(score >= _FAIR) + (score >= _GOOD)], said


def fit(result: Result, overview: Overview) -> tuple[str, str] | None:
    """How many members clearly belong where they are, and the clusters in which most do not."""
    if (confident := _confident(result)) is None:
        return None
    said = "Their cluster leads all others, by a confidence of 0.5 or more."
    if len(weak := np.flatnonzero(overview.confident < 0.5)):
        named = weak[np.argsort(-overview.sizes[weak], kind="stable")[:_NAMED]]
        more = f" and {len(weak) - _NAMED:,} more" * (len(weak) > _NAMED)
        noun = "cluster" if len(weak) == 1 else "clusters"
        said += f" Be wary of {noun} {', '.join(map(str, named))}{more}, where most do not."
    return f"{_percent(confident)} are a clear fit", said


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
    least = info["parameters"].get("min_cluster_size") or 1

    def again(why: str, name: str, value: object) -> Step:
        if result.out is None:
            return Step(f"{why}, cluster again with", f"{name}={value!r}")
        flag = f"{'-' if name == 'k' else '--'}{name.replace('_', '-')}"
        how = flag if value is True else f"{flag} {value}"
        return Step(f"{why}, repeat your cluster command with", how)

    if has_threshold(result):
        yield again("For fewer and larger clusters", *_looser(info["parameters"]))
    elif len(levels) > 1:
        coarser, finer = [it for it in levels if it < k][-1:], [it for it in levels if it > k][:1]
        hints = [f"If clusters look alike, view {counted(it, 'cluster')} below." for it in coarser]
        hints += [f"If one looks mixed, view {counted(it, 'cluster')}." for it in finer]
        yield Step(" ".join(hints), "")
    elif k and not info.keys() & {"assigned_by", "update"}:
        best = info["suggested_k"]
        if best != k and info["k_scores"].get(str(best), 0) > 0:
            yield again("For the clearest cut of this data", "k", best)
        else:
            yield again("If clusters look mixed", "k", 2 * k)
    if least > 1 and info["unassigned"] > _MANY * info["n"]:
        yield again("To keep the smaller groups", "min_cluster_size", 1)
    if _may_drop_outliers(info):
        yield again("To leave out strays", "outliers", True)
    has_columns = info["input"]["columns"] and "describe_by" in info
    if has_columns and info["describe_by"] is None and not any(overview.texts):
        yield again("For keywords from a column of text", "describe_by", "COLUMN")
    export = "run" + f".level({k})" * bool(result.base) + ".to_arrow()"
    if result.out:
        folder = shlex.quote(str(result.out)) if str(result.out).isprintable() else "OUT"
        export = f"distlm export {folder}" + f" --level {k}" * bool(result.base)
    yield Step("For each record's cluster and confidence:", export)


def _looser(parameters: dict[str, Any]) -> tuple[str, float]:
    if (identity := parameters.get("identity")) is None:
        return "radius", float(f"{1.5 * parameters['radius'] or 1:.2g}")
    return "identity", round(identity - min(max(1 - identity, 0.01), identity / 10), 3)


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
