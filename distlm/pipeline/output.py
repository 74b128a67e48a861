"""The write stage: number the clusters, and put the labels, the model and run.json in place."""

import json
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from distlm.core import documents
from distlm.core.points import Ints
from distlm.core.progress import Progress
from distlm.pipeline import summary
from distlm.pipeline.dataset import Dataset
from distlm.pipeline.job import Job
from distlm.pipeline.settings import Settings
from distlm.shard.files import Writer
from distlm.shard.records import names_of
from distlm.store.folder import OutputFolder, open_result
from distlm.store.result import Result

if TYPE_CHECKING:
    from distlm.pipeline.engine import Clustering, Engine
    from distlm.store.model import Model


def write_clustering(
    job: Job, engine: "Engine", found: "Clustering", settings: Settings, folder: OutputFolder | None
) -> Result:
    data = engine.data
    sizes = found.tally.sizes(np.arange(found.k), found.k)
    numbers = np.argsort(np.argsort(-sizes, kind="stable"))
    info = summary.of_labels(data, found.tally, numbers)
    info |= summary.of_clustering(found, settings, info, engine.queries)
    if folder and job.execution.keep_distances:
        with job.progress.phase("write"):
            info["kept"] = engine.keep(folder.stage / "distances") | {"engine": engine.name}
    return write(job, data, info, _model(data, found, numbers), numbers, folder)


def _model(data: Dataset, found: "Clustering", numbers: Ints) -> "Model":
    from distlm.store.model import Model

    names, final = names_of(data.pool, found.landmarks), np.append(numbers, -1)
    rule: Any = found.rule
    return Model(
        kind=data.description.kind,
        width=data.description.width,
        metric=data.metric.name,
        constants=data.metric.constants(),
        points=found.points,
        rule=replace(rule, groups=final[rule.groups]),
        rows=names.rows,
        ids=names.ids,
        headers=names.headers,
        clusters=final[found.landmark_labels].astype(np.int32),
        between=found.between,
        graph=found.graph,
    )


@contextmanager
def claimed(folder: OutputFolder, data: Dataset, progress: Progress) -> Iterator[None]:
    with folder.claimed(progress.say):
        data.check_visible(folder.lease.file)
        yield


def write(
    job: Job,
    data: Dataset,
    info: dict[str, Any],
    model: "Model",
    numbers: Ints,
    folder: OutputFolder | None,
) -> Result:
    pool, rows = data.pool, None
    with job.progress.phase("write"):
        if folder:
            parts = pool.ask(Writer.write, numbers, folder.stage / "labels")
            info |= {
                "parts": [name for name in parts if name],
                "model": model.write(folder.stage / "model"),
            }
            info |= {"identity": folder.identity}
        else:
            rows = pool.ask(Writer.rows, numbers)
    info["token"] = folder.lease.token if folder else uuid.uuid4().hex[:12]
    info["execution"]["rebuilt"] = pool.revivals
    info["seconds"] = {name: round(seconds, 4) for name, seconds in job.progress.seconds.items()}
    info = json.loads(documents.to_json(info))
    if folder:
        folder.publish(info)
    for warning in info["warnings"]:
        job.progress.say(f"Warning: {warning}")
    return Result(info, folder.out if folder else None, rows, model, data.metric)


def already_done(folder: OutputFolder, progress: Progress) -> Result:
    progress.say(f"{folder.out} already holds this run, finished. Nothing to do.")
    return open_result(folder.out)
