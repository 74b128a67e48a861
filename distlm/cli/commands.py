"""What each command does, and what it prints."""

import json
import shutil
import sys
import time
from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from distlm.api import functions
from distlm.api.display import tell
from distlm.api.run import Run
from distlm.core.errors import InputError
from distlm.core.filesystem import Location, redact
from distlm.core.text import printable
from distlm.core.wording import counted

_MOST_SIZES, _MOST_NAMED = 30, 10
_MOST_READ_BACK = 10_000
"""Clusters. For the keywords of more, the driver would have to read what the shards wrote."""


def run(command: str, options: dict[str, Any]) -> None:
    storage = dict(options.pop("storage_option", ()))
    for flag, name in (("endpoint_url",) * 2, ("profile",) * 2, ("anonymous", "anon")):
        if flag in options:
            storage[name] = options.pop(flag)
    if "run" in options:
        options["run"] = functions.load(options["run"], storage)
        if "level" in options:
            options["run"] = options["run"].level(options.pop("level"))
    if "data" in options:
        names = options["data"]
        data = "-" if names == ["-"] else [Location.of(name, storage) for name in names]
        options |= {"data": data, "quiet": options.get("quiet", False)}
    _COMMANDS[command](**options, storage_options=storage)


def _cluster(**options: Any) -> None:
    start = time.perf_counter()
    _close(functions.cluster(**options), options["quiet"], time.perf_counter() - start)


def _assign(run: Run, **options: Any) -> None:
    start = time.perf_counter()
    _close(run.assign(**options), options["quiet"], time.perf_counter() - start)


def _update(run: Run, **options: Any) -> None:
    from distlm.report.changes import changes

    start = time.perf_counter()
    updated = run.update(**options)
    _close(updated, options["quiet"], time.perf_counter() - start)
    for line in () if options["quiet"] else changes(updated.info):
        tell(line)


def _score(run: Run, truth: str, storage_options: Any, **how: bool) -> None:
    score, name = run.score(truth, storage_options), redact(truth)
    if score.unlabelled:
        tell(f"Left out {counted(score.unlabelled, 'record')} that {name} gives no class.")
    if score.missing:
        they = "It is" if score.missing == 1 else "They are"
        tell(f"Warning: the run lacks {score.missing:,} of the ids in {name}. {they} left out.")
    if how.get("json"):
        print(json.dumps(asdict(score)))
    else:
        print(f"error      {score.error:.3%}\nF-measure  {score.f_measure:.5f}")
        print(f"ARI        {score.ari:.5f}")
        parts = f"precision {score.bcubed_precision:.5f}, recall {score.bcubed_recall:.5f}"
        print(f"B-cubed F  {score.bcubed_f:.5f} ({parts})")
        print(
            f"points     {score.n:,} in {counted(score.classes, 'class')}, "
            f"{score.unassigned:,} unassigned"
        )


def _describe(run: Run, storage_options: Any, cluster: int | None = None, **how: bool) -> None:
    from distlm.report import listing

    of_domains, width = how.get("domains", False), shutil.get_terminal_size().columns
    table, has_more = run.describe(domains=of_domains), "domains" in run.info and not of_domains
    if cluster is not None and cluster not in range(run.k):
        raise InputError(f"there is no cluster {cluster}: the run has {run.k:,}, numbered from 0")
    lines: Iterable[str]
    if how.get("json"):
        rows = (table if cluster is None else table.slice(cluster, 1)).to_pylist()
        lines = ["[" + ",\n ".join(map(json.dumps, rows)) + "]"]
    elif cluster is not None:
        lines = listing.in_full(table, cluster)
    elif sys.stdout.isatty():
        lines = (listing.aligned_domains if of_domains else listing.aligned)(table, width)
        if has_more:
            lines = [*lines, "", *listing.aligned_domains(run.describe(domains=True), width)]
    else:
        lines = listing.tab_separated(table)
        if has_more:
            tell("This table has the clusters. For the families of domains, add --domains.")
    sys.stdout.buffer.writelines(f"{line}\n".encode() for line in lines)


def _export(run: Run, **options: Any) -> None:
    run.export(quiet=options.pop("quiet", False), **options)


def _report(run: Run, **options: Any) -> None:
    tell(f"Wrote {run.report(**options)}")


def _diagnose(storage_options: Any, plot: str | None = None, **options: Any) -> None:
    from distlm.api.diagnose import check_picture, diagnose, save_picture

    as_json = options.pop("json", False)
    figure = check_picture(plot, storage_options) if plot is not None else None
    found = diagnose(**options, storage_options=storage_options)
    print(json.dumps(found.summary()) if as_json else printable(str(found)))
    if figure:
        save_picture(found, figure)


def _close(run: Run, quiet: bool, seconds: float) -> None:
    info, sizes = run.info, run.cluster_sizes
    if not quiet:
        more = f", and {len(sizes) - _MOST_SIZES} more" * (len(sizes) > _MOST_SIZES)
        how = info["chosen_method"]
        if info["parameters"].get("weighting") == "hits":
            how = "protein families, from each sequence's best hits"
        elif info["agreement"] is not None:
            how += f" (expand and graph agree on {info['agreement']:.1%} of the points)"
        tell(
            f"{counted(run.n, 'record')} in {counted(run.k, 'cluster')}, "
            f"{info['unassigned']:,} unassigned"
        )
        tell(f"  sizes    {', '.join(f'{size:,}' for size in sizes[:_MOST_SIZES])}{more}")
        for i, line in enumerate(_largest(run)):
            tell(f"  {'' if i else 'largest':9}{line}")
        if len(run.levels) > 1:
            tell(f"  levels   {', '.join(map(str, run.levels))}")
        if rival := info.get("rival_k"):
            tell(
                f"  or       {counted(rival, 'cluster')}, which scores nearly alike: add -k {rival}"
            )
        if domains := info.get("domains"):
            families = "family" if domains["k"] == 1 else "families"
            tell(f"  domains  {domains['n']:,} in {domains['k']:,} {families}")
        tell(f"  method   {how}")
        landmarks = info["parameters"]["landmarks"]
        tell(f"  queries  {run.queries:,} ({info['metric']}), for {counted(landmarks, 'landmark')}")
        tell(f"  time     {seconds:.1f} s")
    # Otherwise they came with the progress.
    for warning in run.warnings if quiet else ():
        tell(f"Warning: {warning}")


def _largest(run: Run) -> list[str]:
    """The largest clusters by their keywords, if they have any."""
    from distlm.report.overview import Overview

    if "member_parts" in run.info["model"] and run.k > _MOST_READ_BACK:
        return []
    overview = Overview(run._result)
    clusters = overview.by_size[:_MOST_NAMED].tolist()
    names = [", ".join(overview.keywords[cluster].as_py()[:5]) for cluster in clusters]
    numbers = [f"{cluster} ({overview.sizes[cluster]:,})" for cluster in clusters]
    width = max(map(len, numbers), default=0)
    return [
        f"{it:{width}}  {name}".rstrip() for it, name in zip(numbers, names, strict=True)
    ] * any(names)


_COMMANDS: dict[str, Any] = {
    "cluster": _cluster,
    "assign": _assign,
    "update": _update,
    "score": _score,
    "describe": _describe,
    "export": _export,
    "report": _report,
    "diagnose": _diagnose,
}
