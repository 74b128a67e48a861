"""The write stage: number the clusters, and put the labels, the model and run.json in place."""

import json
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from distlm.core import documents
from distlm.core.progress import Progress
from distlm.engines.common.dataset import Dataset
from distlm.pipeline import summary
from distlm.pipeline.job import Job
from distlm.pipeline.settings import Settings
from distlm.shard.files import Writer
from distlm.shard.records import names_of
from distlm.store.folder import OutputFolder, open_result
from distlm.store.result import Result

if TYPE_CHECKING:
    from distlm.engines.base import Clustering, Engine
    from distlm.store.model import Model


def write_clustering(
    job: Job, engine: "Engine", found: "Clustering", settings: Settings, folder: OutputFolder | None
) -> Result:
    data = engine.data
    model = _model(data, found, settings.min_cluster_size or found.min_cluster_size)
    info = summary.of_labels(data, model)
    info |= summary.of_clustering(found, settings, info, engine.queries)
    info["engine"] = engine.name
    if folder and job.execution.keep_distances:
        with job.progress.phase("write"):
            info["kept"] = engine.keep(folder.stage / "distances") | {"engine": engine.name}
    return write(job, data, info, model, folder)


def _model(data: Dataset, found: "Clustering", min_size: int) -> "Model":
    from distlm.store.model import Model

    names = names_of(data.pool, found.landmarks)
    return Model(
        kind=data.description.kind,
        width=data.description.width,
        metric=data.metric.name,
        constants=data.metric.constants(),
        points=found.points,
        rule=found.rule,
        rows=names.rows,
        ids=names.ids,
        headers=names.headers,
        texts=names.texts,
        between=found.between,
        graph=found.graph,
        levels=found.levels.numbered(found.tally, min_size),
        homes=found.landmark_homes.astype(np.int32),
        tally=found.tally,
    )


@contextmanager
def claimed(folder: OutputFolder, data: Dataset, progress: Progress) -> Iterator[None]:
    with folder.claimed(progress.say):
        data.check_visible(folder.lease.file)
        yield


def write(
    job: Job, data: Dataset, info: dict[str, Any], model: "Model", folder: OutputFolder | None
) -> Result:
    from distlm.pipeline.description import gather

    pool, rows = data.pool, None
    numbers, with_homes = model.levels.numbers, len(model.levels.clusters) > 1
    with job.progress.phase("write"):
        descriptions = gather(pool, model)
        info["describe_by"] = job.reading.describe_by or data.description.text_column
        if folder:
            descriptions.write(folder.stage / "model")
            parts = pool.ask(Writer.write, numbers, with_homes, folder.stage)
            info |= {
                "parts": [name for name in parts if name],
                "model": model.write(folder.stage / "model"),
            }
            info |= {"identity": folder.signature}
        else:
            rows = pool.ask(Writer.rows, numbers, with_homes)
    info["token"] = folder.lease.token if folder else uuid.uuid4().hex[:12]
    info["execution"] |= {
        "rebuilt": pool.revivals,
        "rounds": pool.rounds,
        "bytes_to_driver": pool.bytes_to_driver,
    }
    info["seconds"] = {name: round(seconds, 4) for name, seconds in job.progress.seconds.items()}
    info["stages"] = {
        stage: {name: round(value, 4) for name, value in used.items()}
        for stage, used in job.progress.stages.items()
    }
    info = json.loads(documents.to_json(info))
    if folder:
        folder.publish(info)
    for warning in info["warnings"]:
        job.progress.say(f"Warning: {warning}")
    return Result(
        info, folder.out if folder else None, rows, model, data.metric, None, descriptions
    )


def already_done(folder: OutputFolder, progress: Progress) -> Result:
    progress.say(f"{folder.out} already holds this run, finished. Nothing to do.")
    return open_result(folder.out)
