"""Keep the shards alive, so that each query is paid for once."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Literal, Self, Unpack

from distlm.api.options import MethodOptions, SessionOptions, located, run_options
from distlm.api.run import Run
from distlm.core.errors import InputError
from distlm.core.filesystem import Path
from distlm.pipeline import jobs
from distlm.pipeline.engine import Engine
from distlm.pipeline.settings import Settings


class Session:
    """Data loaded on its shards, to be cut again with another k or method at no new query.

    It takes the options of `distlm.cluster` that concern the input, the metric and where to run.
    On Ray its actors reserve no CPU, so that Ray Data can run beside them.

    Examples
    --------
    >>> with Session(X) as session:
    ...     runs = [session.cluster(k) for k in (8, 10, 12)]
    """

    def __init__(self, data: Any, **options: Unpack[SessionOptions]) -> None:
        rest: dict[str, Any] = dict(options)
        fixed = {name: rest.pop(name) for name in ("metric", "seed", "q") if name in rest}
        self._settings = Settings("auto", **fixed)
        self._engine: Engine | None = None
        with ExitStack() as stack:
            job = jobs.Job.open(data, self._settings.metric, *run_options(rest))
            self._job = stack.enter_context(job)
            self._data = stack.enter_context(self._job.loaded(self._settings, reserve=False))
            self._stack: ExitStack | None = stack.pop_all()

    @property
    def queries(self) -> int:
        """One-vs-all queries computed so far."""
        return self._engine.selection.queries if self._engine else 0

    @property
    def n_landmarks(self) -> int:
        return len(self._engine.selection.landmarks) if self._engine else 0

    def cluster(
        self,
        k: int | Literal["auto"],
        out: Path | None = None,
        *,
        landmarks: int | None = None,
        overwrite: bool = False,
        **options: Unpack[MethodOptions],
    ) -> Run:
        """Cut the landmarks into `k` clusters.

        The first call selects landmarks as `distlm.cluster` does. Later calls use all that there
        are. With `landmarks`, that many are used, and any that are lacking are selected.
        """
        if unknown := options.keys() - MethodOptions.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument {unknown.pop()!r}")
        overwrite = overwrite or self._job.execution.overwrite
        settings = replace(self._settings, k=k, landmarks=landmarks, **options)
        engine = self._started(settings)
        job = replace(self._job, execution=replace(self._job.execution, overwrite=overwrite))
        place = located(out, job.execution)
        clustering = engine.recut(settings)
        used = replace(settings, q=engine.selection.q)
        size = {"landmarks": len(clustering.survey.landmarks)}
        folder = job.folder(place, jobs.asked(job, used) | size)
        try:
            if folder and folder.inspect():
                return Run(jobs.already_done(folder, job.progress))
            with ExitStack() as stack:
                if folder:
                    stack.enter_context(jobs.claimed(folder, self._data, job.progress))
                return Run(jobs.finish(job, engine, clustering, settings, folder))
        finally:
            job.progress.seconds.clear()

    def add_landmarks(self, count: int) -> None:
        """Select `count` more, for the next call of `cluster`."""
        if count < 1:
            raise InputError(f"count must be at least 1, not {count}")
        settings = replace(self._settings, landmarks=self.n_landmarks + count)
        self._started(settings).select(min(self.n_landmarks + count, self._data.n))

    def close(self) -> None:
        """End the shards. The runs already returned stay usable."""
        stack, self._stack = self._stack, None
        if stack:
            stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _started(self, settings: Settings) -> Engine:
        if self._stack is None:
            raise InputError("this session is closed")
        settings.check_k(self._data.n, self._data.description.name)
        self._engine = self._engine or Engine(self._data, settings, self._job.progress)
        return self._engine
