"""What each command does, and what it prints."""

import json
import time
from dataclasses import asdict
from typing import Any

from distlm.api import functions
from distlm.api.display import tell
from distlm.api.run import Run
from distlm.core.filesystem import Location, redact
from distlm.core.text import printable
from distlm.core.wording import counted

_MOST_SIZES = 30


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


def _export(run: Run, **options: Any) -> None:
    run.export(**options)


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
        if info["agreement"] is not None:
            how += f" (expand and graph agree on {info['agreement']:.1%} of the points)"
        tell(
            f"{counted(run.n, 'record')} in {counted(run.k, 'cluster')}, "
            f"{info['unassigned']:,} unassigned"
        )
        tell(f"  sizes    {', '.join(f'{size:,}' for size in sizes[:_MOST_SIZES])}{more}")
        if len(run.levels) > 1:
            tell(f"  levels   {', '.join(map(str, run.levels))}")
        tell(f"  method   {how}")
        landmarks = info["parameters"]["landmarks"]
        tell(f"  queries  {run.queries:,} ({info['metric']}), for {counted(landmarks, 'landmark')}")
        tell(f"  time     {seconds:.1f} s")
    # Otherwise they came with the progress.
    for warning in run.warnings if quiet else ():
        tell(f"Warning: {warning}")


_COMMANDS: dict[str, Any] = {
    "cluster": _cluster,
    "assign": _assign,
    "score": _score,
    "export": _export,
    "report": _report,
    "diagnose": _diagnose,
}
