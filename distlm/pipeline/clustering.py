"""The main path: read, then an engine's select, link, group and label, then write."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from distlm.core.errors import InputError
from distlm.core.filesystem import Location
from distlm.core.wording import counted
from distlm.engines import base as engines
from distlm.pipeline import output
from distlm.pipeline.job import Job
from distlm.pipeline.plan import estimate, plan_for
from distlm.pipeline.settings import Settings
from distlm.store.folder import OutputFolder
from distlm.store.result import Result
from distlm.store.signature import differences

_NUCLEOTIDE_HINT = (
    "With no -k and no threshold, nucleotides fall into a few broad groups. For species, OTUs or "
    "near-duplicates, give --identity, such as --identity 0.97."
)


def cluster(
    job: Job, settings: Settings, out: Location | None, reuse: Result | None = None
) -> Result:
    """Read, run the chosen engine, and write, with checkpoints if there is an output folder."""
    if job.execution.keep_distances and not out:
        raise InputError("keep_distances needs an output folder")
    if settings.threshold and (reuse or job.execution.keep_distances):
        raise InputError(
            "--keep-distances and --reuse are for trying another k, which a threshold does not have"
        )
    if settings.domains:
        from distlm.pipeline import domains

        domains.check(job)
    if reuse:
        _check_reusable(job, settings, reuse, out)
    folder = job.folder(
        out, parameters_asked(job, settings) | {"reuse": reuse and reuse.info["token"]}
    )
    if folder and folder.inspect():
        return output.already_done(folder, job.progress)
    if reuse and not _serves(reuse, settings):
        job.progress.say(
            f"{reuse.out} kept only each point's best answers, so all is queried anew."
        )
        reuse = None
    bound = _engine_bound(folder, reuse)
    with job.read(settings, bound) as data, ExitStack() as stack:
        from distlm.pipeline.checkpoints import Checkpoints

        if (
            data.description.kind == "nucleotide"
            and settings.k == "auto"
            and not settings.threshold
        ):
            data.warnings.append(_NUCLEOTIDE_HINT)
        plan = plan_for(settings, data.n, data.description.name)
        if reuse:
            plan = replace(plan, q=reuse.info["parameters"]["q"])
        data = replace(data, keeps_answers=job.execution.keep_distances or bool(reuse))
        name = bound or engines.choose(plan, data.metric, data)
        # Kept answers are filed by the seed that drew their landmarks.
        drawn = replace(plan, seed=reuse.info["parameters"]["seed"]) if reuse else plan
        engine, resumed = engines.start(name, data, drawn, job.progress), False
        if folder:
            stack.enter_context(output.claimed(folder, data, job.progress))
            checkpoints = Checkpoints(folder, engine, job.execution.checkpoint_seconds)
            if resumed := checkpoints.resume():
                job.progress.say(
                    f"Continuing from a checkpoint at {counted(engine.n_landmarks, 'landmark')}."
                )
            engine.after_pass = checkpoints.save_if_due
        if reuse and reuse.out and not resumed:
            engine.restore(reuse.out / "distances", reuse.info["kept"])
        clustering = engine.recut(plan) if reuse else engine.run(plan)
        found = None
        if settings.domains:
            found = domains.find(job, data, clustering, plan.seed, checkpoints if folder else None)
        return output.write_clustering(job, engine, clustering, settings, folder, found)


def parameters_asked(job: Job, settings: Settings) -> dict[str, Any]:
    """What tells one run from another. A switch that is off counts as one that did not exist."""
    asked = vars(settings) | {"keep_distances": job.execution.keep_distances}
    del asked["metric"]
    return {name: None if value is False else value for name, value in asked.items()}


def _serves(reuse: Result, settings: Settings) -> bool:
    kind = engines.engine_named(engines.maker_of(reuse.info["kept"]))
    return kind.serves(estimate(settings, reuse.info["n"]))


def _engine_bound(folder: OutputFolder | None, reuse: Result | None) -> str | None:
    """The engine whose saved work this run takes up, if there is any."""
    if reuse:
        return engines.maker_of(reuse.info["kept"])
    saved = folder.saved if folder else None
    if saved and ("engine" in saved or saved["format_version"] == 1):
        return engines.maker_of(saved)
    return None


def _check_reusable(job: Job, settings: Settings, reuse: Result, out: Location | None) -> None:
    if settings.q or settings.delta:
        raise InputError(
            "q, alpha, epsilon and delta choose landmarks, which reuse takes as they are"
        )
    if "kept" not in reuse.info:
        raise InputError(f"{reuse.out}: kept no distances to reuse. Make it with --keep-distances.")
    if out == reuse.out:
        raise InputError(
            f"{out}: holds the distances to reuse. Choose another folder for the result."
        )
    now, before = job.signature({}), reuse.info["identity"]
    before = before | {
        "parameters": {name: before["parameters"].get(name) for name in now["parameters"]}
    }
    if changes := differences(before, now):
        raise InputError(f"{reuse.out}: its distances do not fit this run: {changes}")
