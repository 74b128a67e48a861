"""An update: label by the old rule, cluster a trial, number what is new in it, and write."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import fields, replace
from typing import Any

import numpy as np

from distlm.core.errors import InputError
from distlm.core.filesystem import Location
from distlm.core.wording import with_count
from distlm.engines.common.dataset import Dataset
from distlm.pipeline import output, summary
from distlm.pipeline.assignment import fitting_model
from distlm.pipeline.job import Job
from distlm.pipeline.settings import Settings
from distlm.pipeline.update import merging, numbering, trial
from distlm.pipeline.update.additions import Additions
from distlm.pipeline.update.old_records import OldLabels, OldRecords
from distlm.shard.files import Writer
from distlm.shard.labels import Tally
from distlm.shard.reading import Loader
from distlm.shard.records import Records
from distlm.store.descriptions import Descriptions
from distlm.store.folder import OutputFolder
from distlm.store.model import Model
from distlm.store.result import Result

_INHERITED = ("seed", "min_cluster_size", "outliers")
_THRESHOLD = ("identity", "coverage", "radius", "order", "recall")
"""Inherited only from a run by threshold. Others have a `radius` too, at which their balls met."""
_AND_THEN = ", updated last with "


def update(job: Job, run: Result, out: Location | None) -> Result:
    """Return a run of the records of `run` and then those of the input."""
    if out and out == run.out:
        raise InputError(f"{out}: holds the run itself, which never changes. Name another folder.")
    old, settings = fitting_model(job, run), _settings(run)
    folder = job.folder(out, {"update_of": run.info["token"], "level": run.base and run.info["k"]})
    if folder and folder.inspect():
        return output.already_done(folder, job.progress)
    with job.read(None) as data, ExitStack() as stack:
        if folder:
            stack.enter_context(output.claimed(folder, data, job.progress))
        if run.out:
            data.check_visible(run.out / "labels")
        pool = data.pool
        pool.build(Additions)
        pool.build(OldRecords, OldLabels.of(run), pool.size)
        with job.progress.phase("label"):
            data.open_scope("assign")
            touched = Tally.summed(pool.tell(Additions.label, old.rule, old.points)).homes
        found = trial.findings(job, data, run, settings, touched, folder)
        with job.progress.phase("write"):
            _open_result(data, run.info["n"])
            layer = found.addition.layer if found.addition else None
            added = Tally.summed(pool.tell(Additions.combine, layer))
            tally = Tally.summed([*pool.ask(OldRecords.tally), added])
            table = numbering.with_lone_homes(found.table) if settings.threshold else found.table
            levels = numbering.numbered(old.levels, table, tally, settings.min_cluster_size or 1)
            model = found.addition.to(old, pool) if found.addition else old
            model = replace(model, levels=levels, tally=tally)
            info = _summary(job, data, run, model, found.linked)
            info["queries"] = len(old.rows) + found.queries
            written = _write(data, run, model, added, info, folder)
        return replace(written, info=output.published(job, data, info, folder))


def check(run: Result) -> None:
    """Refuse a run that cannot be updated."""
    info, name = run.info, run.out or "the run"
    if info["method"] in ("paper", "expand"):
        raise InputError(
            f"{name}: was made by the paper's method {info['method']!r}, which needs all points at "
            "once. Cluster the old and the new records together, or use assign."
        )
    if "assigned_by" in info:
        raise InputError(f"{name}: has labels only. Update {info['assigned_by']}, which gave them.")
    if info["metric"] == "precomputed":
        raise InputError(
            f"{name}: was made on precomputed distances, and an update needs those among the new "
            "records too. Cluster the whole matrix, or use assign."
        )
    if "domains" in info:
        raise InputError(f"{name}: has domains, which an update cannot extend. Cluster anew.")


def _settings(run: Result) -> Settings:
    """For the trial. It finds its own k, whatever the run's was."""
    known, used = {field.name for field in fields(Settings)}, run.info["parameters"]
    names = _INHERITED + _THRESHOLD * (run.info["chosen_method"] == "representatives")
    return Settings("auto", **{it: used[it] for it in names if it in known and it in used})


def _open_result(data: Dataset, n_old: int) -> None:
    """Give the shards a scope in which the new records' rows follow the old ones."""
    data.open_scope("update")
    records = [part.records for part in data.pool.ask(Loader.counts, False)]
    firsts = n_old + np.cumsum([0, *records]), np.cumsum([0, *data.points_per_shard])
    data.pool.build(Records, data.metric, *firsts)
    data.pool.build(Writer)


def _summary(
    job: Job, data: Dataset, run: Result, model: Model, linked: Sequence[list[int]]
) -> dict[str, Any]:
    before, n_old = run.info, run.info["n"]
    now = summary.of_labels(replace(data, n_records=n_old + data.n_records), model)
    now["invalid"] += before.get("invalid", 0) - n_old
    now["input"] = _inputs(before["input"], now["input"], n_old, now["n"])
    sizes, first = now["cluster_sizes"], before.get("update", {}).get("first_records", n_old)
    now["update"] = {
        "of": str(run.out or "a run in memory"),
        "first_records": first,
        "old_records": n_old,
        "growth": np.subtract(sizes[: before["k"]], before["cluster_sizes"]).tolist(),
        "linked": linked,
    }
    if known := sum(data.pool.exchange(OldRecords.deal_ids, OldRecords.count_known)):
        note = "{count} new {record has an id|records have ids} that the run has already"
        now["warnings"].append(f"{with_count(note, known)}. Every row is kept.")
    if now["n"] > 2 * first and before["chosen_method"] != "representatives":
        now["warnings"].append(
            f"Updates have added more records than the {first:,} that the first clusters came "
            "from. Clustering all of them anew would be better, but would change the numbers."
        )
    now["parameters"] = before["parameters"] | {"k": now["k"], "landmarks": len(model.rows)}
    now["describe_by"] = job.reading.describe_by or before.get("describe_by")
    stored = ("kept", "parts", "model", "identity")
    return {key: value for key, value in before.items() if key not in stored} | now


def _inputs(old: dict[str, Any], new: dict[str, Any], n_old: int, n: int) -> dict[str, Any]:
    """Both as one. Beside files, data from memory stands under its name as a file would."""

    def files(about: dict[str, Any], start: int, stop: int) -> list[dict[str, Any]]:
        own = about.get("files") or [{"name": about["name"], "start": 0, "stop": stop - start}]
        return [it | {"start": start + it["start"], "stop": start + it["stop"]} for it in own]

    both = files(old, 0, n_old) + files(new, n_old, n) if old.get("files") or new["files"] else []
    first = old["name"].partition(_AND_THEN)[0]
    return old | {"name": f"{first}{_AND_THEN}{new['name']}", "files": both}


def _write(
    data: Dataset,
    run: Result,
    model: Model,
    added: Tally,
    info: dict[str, Any],
    folder: OutputFolder | None,
) -> Result:
    """Stage the result, or gather it. `added` counts the new records alone."""
    pool, how = data.pool, (model.levels.numbers, len(model.levels.clusters) > 1)
    new = Descriptions.gathered(pool, replace(model, tally=added))
    described = merging.descriptions(run.descriptions, run.model.levels, new, model.levels)
    rows = None
    if folder:
        old = sorted(name for it in pool.ask(OldRecords.write, *how, folder.stage) for name in it)
        info["parts"] = [*old, *filter(None, pool.ask(Writer.write, *how, folder.stage, len(old)))]
        described.write(folder.stage / "model")
        info["model"] = model.write(folder.stage / "model")
    else:
        parts = {key: it for part in pool.ask(OldRecords.rows, *how) for key, it in part.items()}
        rows = [parts[number] for number in sorted(parts)] + pool.ask(Writer.rows, *how)
    return Result(info, folder.out if folder else None, rows, model, data.metric, None, described)
