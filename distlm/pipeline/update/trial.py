"""Cluster the *trial*: the new records, together with the old landmarks near them.

A run keeps no records but its landmarks, so these stand for all. The trial's groups that they avoid
are the new clusters. With a threshold, the trial is just the records that have no representative.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from distlm.core.points import Array, Ints, take
from distlm.core.wording import counted
from distlm.engines import base as engines
from distlm.engines.common.dataset import Dataset
from distlm.engines.common.layers import Layers
from distlm.pipeline.checkpoints import Checkpoints
from distlm.pipeline.job import Job
from distlm.pipeline.plan import plan_for
from distlm.pipeline.settings import Settings
from distlm.pipeline.update import numbering
from distlm.pipeline.update.additions import Additions, Crossing, Trial
from distlm.pipeline.update.merging import Addition
from distlm.pipeline.update.novelty import Novelty
from distlm.store.folder import OutputFolder
from distlm.store.model import Model
from distlm.store.result import Result

_FEW_LANDMARKS = 2048
"""So many cost the trial little, and all take part whether or not a new record is near them."""


@dataclass(frozen=True)
class Findings:
    table: Array
    """Each home's cluster at each level. New clusters have provisional numbers."""
    addition: Addition | None = None
    """None if the old rule has labelled every record as well as any could."""
    linked: Sequence[list[int]] = ()
    queries: int = 0


def findings(
    job: Job,
    data: Dataset,
    run: Result,
    settings: Settings,
    touched: Ints,
    folder: OutputFolder | None,
) -> Findings:
    """`touched` has the homes that the old rule gave to the new records."""
    old, has_threshold = run.model, bool(settings.threshold)
    tried = np.zeros(0, np.int64) if has_threshold else _tried(old, touched)
    trial = Trial.of(data, has_threshold, take(old.points, tried) if len(tried) else None)
    if not trial.n:
        return Findings(old.levels.clusters)
    found, queries = _cluster(job, trial, settings, folder)
    crossing = Crossing.merged(data.pool.tell(Additions.take_labels))
    origins, old_homes = _origins(trial, found.landmarks, tried)
    sizes = np.array(run.info["cluster_sizes"], np.int64)
    # What an earlier update only assigned is no evidence of an old cluster. It counts as new again.
    is_firm = _are_firm(old)
    evidence = crossing.with_records(~is_firm[tried], old.homes[tried])
    firm = np.cumsum(is_firm)[tried[is_firm[tried]]] - 1
    novelty = Novelty(evidence, old.levels, sizes, old.homes[is_firm], firm)
    levels = found.levels
    if data.metric.scale.is_bit_score:
        # One landmark stands for a whole family, so most subfamilies have none and yet are old.
        levels = replace(levels, clusters=levels.clusters[: levels.own + 1])
    verdict = novelty.verdict(levels, found.landmark_homes[origins >= 0])
    linked = novelty.linked(found.levels)
    table = numbering.extended(old.levels, verdict, old.homes[tried], crossing.landmark_homes)
    is_same = np.array_equal(table[:, : len(old.levels.numbers)], old.levels.clusters)
    if is_same and not verdict.is_new.any() and touched.min() >= 0:
        return Findings(old.levels.clusters, None, linked, queries)
    # An old representative keeps its claim, so that `assign` gives what the update gave.
    claims = verdict.is_new & (not has_threshold)
    return Findings(table, Addition.of(old, found, origins, old_homes, claims), linked, queries)


def _tried(old: Model, touched: Ints) -> Ints:
    if len(old.rows) <= _FEW_LANDMARKS:
        return np.arange(len(old.rows))
    return np.flatnonzero(np.isin(old.homes, touched[touched >= 0]))


def _are_firm(old: Model) -> Array:
    """For each landmark, whether its home comes from the layer that brought it."""
    is_firm, known = np.ones(len(old.rows), bool), 0
    for layer in old.rule.layers if isinstance(old.rule, Layers) else ():
        own = layer.landmarks[layer.landmarks >= known]
        is_firm[own], known = old.homes[own] >= layer.first_home, known + len(own)
    return is_firm


def _cluster(
    job: Job, trial: Trial, settings: Settings, folder: OutputFolder | None
) -> tuple[engines.Clustering, int]:
    """Also returns the number of queries."""
    plan = plan_for(settings, trial.n, trial.description.name)
    engine = engines.start(engines.choose(plan, trial.metric, trial), trial, plan, job.progress)
    if folder:
        checkpoints = Checkpoints(folder, engine, job.execution.checkpoint_seconds)
        if checkpoints.resume():
            reached = counted(engine.n_landmarks, "landmark")
            job.progress.say(f"Continuing from a checkpoint at {reached}.")
        engine.after_pass = checkpoints.save_if_due
    return engine.run(plan), engine.queries


def _origins(trial: Trial, points: Ints, tried: Ints) -> tuple[Ints, Ints]:
    """`Additions.origins` in the order given, with old landmarks by their place in the model."""
    distinct, order = np.unique(points.astype(np.int64), return_inverse=True)
    parts = trial.pool.ask(Additions.origins, distinct)
    origins, homes = (np.concatenate(column)[order] for column in zip(*parts, strict=True))
    origins[origins < 0] = -1 - tried[-1 - origins[origins < 0]]
    return origins, homes
