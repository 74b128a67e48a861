"""The write stage: number the clusters, and put the labels, the model and run.json in place."""

import json
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from distlm.core import documents
from distlm.core.filesystem import Location
from distlm.core.points import Array
from distlm.core.progress import Progress
from distlm.engines.common.dataset import Dataset
from distlm.pipeline import summary
from distlm.pipeline.job import Job
from distlm.pipeline.settings import Settings
from distlm.shard.files import Writer
from distlm.shard.records import Names, fetch, names_of
from distlm.store.folder import OutputFolder, open_result
from distlm.store.result import Result

if TYPE_CHECKING:
    from distlm.engines.base import Clustering, Engine
    from distlm.pipeline.domains import FoundDomains
    from distlm.store.model import Model


def write_clustering(
    job: Job,
    engine: "Engine",
    found: "Clustering",
    settings: Settings,
    folder: OutputFolder | None,
    domains: "FoundDomains | None" = None,
) -> Result:
    data = engine.data
    in_parts = bool(folder) and found.points is None and data.description.kind != "objects"
    # Domains are drawn for the landmarks and members, so the driver must have those.
    in_parts &= not domains
    with job.progress.phase("write"):
        model = _model(data, found, settings.min_cluster_size or found.min_cluster_size, in_parts)
    info = summary.of_labels(data, model)
    info |= summary.of_clustering(found, settings, info, engine.queries)
    info["engine"] = engine.name
    if folder and job.execution.keep_distances:
        with job.progress.phase("write"):
            info["kept"] = engine.keep(folder.stage / "distances") | {"engine": engine.name}
    return write(job, data, info, model, folder, found.landmarks if in_parts else None, domains)


def _model(data: Dataset, found: "Clustering", min_size: int, in_parts: bool) -> "Model":
    """One that is written `in_parts` has neither names nor points here."""
    from distlm.store.model import Model

    names, points = Names(np.zeros(0, np.int64), [], [], []), found.points
    if not in_parts:
        names = names_of(data.pool, found.landmarks)
        points = fetch(data.pool, found.landmarks) if points is None else points
    return Model(
        kind=data.description.kind,
        width=data.description.width,
        metric=data.metric.name,
        constants=data.metric.constants(),
        points=points,
        rule=found.rule,
        **vars(names),
        between=found.between,
        graph=found.graph,
        levels=found.levels.numbered(found.tally, min_size),
        homes=found.landmark_homes.astype(np.int32, copy=False),
        tally=found.tally,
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
    folder: OutputFolder | None,
    landmarks: Array | None = None,
    domains: "FoundDomains | None" = None,
) -> Result:
    """If the `landmarks` are given, the shards write their part of the model."""
    from distlm.store.descriptions import Descriptions

    pool, rows, descriptions, with_domains = data.pool, None, None, None
    numbers, with_homes = model.levels.numbers, len(model.levels.clusters) > 1
    with job.progress.phase("write"):
        info["describe_by"] = job.reading.describe_by or data.description.text_column
        if landmarks is None:
            descriptions = Descriptions.gathered(pool, model)
        if domains and descriptions:
            stage = folder.stage if folder else None
            info["domains"], with_domains = domains.write(pool, model, descriptions, stage)
        if folder:
            parts = pool.ask(Writer.write, numbers, with_homes, folder.stage)
            info["parts"] = [name for name in parts if name]
            if descriptions:
                descriptions.write(folder.stage / "model")
                info["model"] = model.write(folder.stage / "model")
            elif landmarks is not None:
                info["model"] = _write_in_parts(data, model, landmarks, folder.stage / "model")
        else:
            rows = pool.ask(Writer.rows, numbers, with_homes)
    info = published(job, data, info, folder)
    held = model if landmarks is None else None
    out = folder.out if folder else None
    return Result(info, out, rows, held, data.metric, None, descriptions, with_domains)


def published(
    job: Job, data: Dataset, info: dict[str, Any], folder: OutputFolder | None
) -> dict[str, Any]:
    """Complete run.json, put a staged result in place, and show the warnings."""
    pool = data.pool
    if folder:
        info["identity"] = folder.signature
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
    return info


def _write_in_parts(
    data: Dataset, model: "Model", landmarks: Array, folder: Location
) -> dict[str, Any]:
    from distlm.store.description.members import leaves_of, quota_of
    from distlm.store.parts import PartWriter

    data.pool.build(PartWriter, folder)
    written = data.pool.ask(PartWriter.landmarks, landmarks.astype(np.uint32, copy=False))
    names, forms = zip(*filter(None, written), strict=True)
    leaves, sizes = leaves_of(model.levels.clusters, model.tally)
    members = data.pool.ask(PartWriter.members, leaves, sizes, quota_of(sizes))
    parts = {"landmark_parts": names, "member_parts": list(filter(None, members))}
    return model.write(folder, forms[0]) | parts


def already_done(folder: OutputFolder, progress: Progress) -> Result:
    progress.say(f"{folder.out} already holds this run, finished. Nothing to do.")
    return open_result(folder.out)
