"""Set a new input against the landmarks of a finished run."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from distlm.core.errors import InputError
from distlm.core.filesystem import Location
from distlm.core.points import Array
from distlm.engines.common.rules import NewPoints
from distlm.pipeline import output, summary
from distlm.pipeline.job import Job
from distlm.shard.labels import Tally
from distlm.sources.base import NO_TEXT
from distlm.store.model import Model
from distlm.store.result import Result


def assign(job: Job, run: Result, out: Location | None) -> Result:
    """Label an input by the landmarks of `run`, with the same cluster numbers."""
    model = fitting_model(job, run)
    if out and out == run.out:
        raise InputError(f"{out}: holds the run itself. Choose another folder for the new labels.")
    folder = job.folder(
        out, {"assigned_by": run.info["token"], "level": run.base and run.info["k"]}
    )
    if folder and folder.inspect():
        return output.already_done(folder, job.progress)
    with job.read(None) as data, ExitStack() as stack:
        if folder:
            stack.enter_context(output.claimed(folder, data, job.progress))
        with job.progress.phase("label"):
            data.open_scope("assign")
            data.pool.build(NewPoints, model.points)
            tally = Tally.summed(data.pool.tell(NewPoints.assign, model.rule))
        model = replace(model, tally=tally)
        if job.reading.describe_by == NO_TEXT:
            model = replace(model, headers=model.ids, texts=[""] * len(model.ids))
        info = {name: value for name, value in run.info.items() if name not in ("kept", "update")}
        info |= summary.of_labels(data, model)
        info |= {"queries": len(model.rows), "assigned_by": str(run.out or "a run in memory")}
        found = None
        if "domains" in run.info:
            from distlm.pipeline import domains

            found = domains.place(job, data, run.domains)
        return output.write(job, data, info, model, folder, domains=found)


def distances(job: Job, run: Result) -> Array:
    """From each record of an input to each landmark of `run`. Shape (records, landmarks)."""
    model = fitting_model(job, run)
    with job.read(None) as data:
        data.pool.build(NewPoints, model.points)
        found = np.concatenate(data.pool.ask(NewPoints.distances))
    return found if job.metric.unit == 1 else found * np.float64(job.metric.unit)


def fitting_model(job: Job, run: Result) -> Model:
    model, about = run.model, job.source.description
    if model.points is None:
        raise InputError(f"{run.out}: its landmarks were Python objects, which are never stored")
    if (about.kind, about.width) != (model.kind, model.width):
        now, then = (
            f"{it.kind} data" + f" of width {it.width}" * bool(it.width) for it in (about, model)
        )
        raise InputError(f"{about.name}: holds {now}, and the run was made on {then}")
    return model
