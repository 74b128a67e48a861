"""Keep the shards alive, so that each costly query is paid for once."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any, Literal, Self, Unpack

from distlm.api.options import MethodOptions, SessionOptions, located, run_options
from distlm.api.run import Run
from distlm.core.errors import InputError
from distlm.core.filesystem import Path
from distlm.engines import base as engines
from distlm.engines.base import Engine
from distlm.engines.common.plan import Plan
from distlm.pipeline import output
from distlm.pipeline.clustering import parameters_asked
from distlm.pipeline.job import Job
from distlm.pipeline.plan import plan_for
from distlm.pipeline.settings import Settings
from distlm.shard.shard import Shard


class Session:
    """Data loaded on its shards, to be cut again with another k or method on the same landmarks.

    It takes the options of `distlm.cluster` that concern the input, the metric and where to run.
    Protein families keep only hits, so the first cut by a named method asks anew.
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
        self._engines: dict[str, Engine] = {}
        self._engine: Engine | None = None
        """The one whose parts the shards are using. The others keep theirs for later."""
        with ExitStack() as stack:
            job = Job.open(data, self._settings.metric, *run_options(rest))
            self._job = stack.enter_context(job)
            read = stack.enter_context(self._job.read(self._settings, reserve=False))
            self._data = replace(read, keeps_answers=True)
            self._stack: ExitStack | None = stack.pop_all()

    @property
    def queries(self) -> int:
        """One-vs-all queries computed so far."""
        return sum(engine.queries for engine in self._engines.values())

    @property
    def n_landmarks(self) -> int:
        """The number of landmarks selected so far."""
        return self._engine.n_landmarks if self._engine else 0

    def cluster(
        self,
        k: int | Literal["auto"] = "auto",
        out: Path | None = None,
        *,
        landmarks: int | None = None,
        overwrite: bool = False,
        **options: Unpack[MethodOptions],
    ) -> Run:
        """Cut the landmarks into `k` clusters.

        The first call selects landmarks as `distlm.cluster` does. Later calls use all that there
        are, but on vectors a method that needs all distances takes only its usual number and
        those added. With `landmarks`, that many are used, and any that are lacking are selected.
        """
        if unknown := options.keys() - MethodOptions.__annotations__.keys():
            raise TypeError(f"unexpected keyword argument {unknown.pop()!r}")
        overwrite = overwrite or self._job.execution.overwrite
        settings = replace(self._settings, k=k, landmarks=landmarks, **options)
        plan = self._plan(settings)
        engine = self._engine_for(plan)
        job = replace(self._job, execution=replace(self._job.execution, overwrite=overwrite))
        place = located(out, job.execution)
        clustering = engine.recut(plan)
        used = replace(settings, q=clustering.parameters.get("q"))
        size = {"landmarks": len(clustering.landmarks)}
        folder = job.folder(place, parameters_asked(job, used) | size)
        try:
            if folder and folder.inspect():
                return Run(output.already_done(folder, job.progress))
            with ExitStack() as stack:
                if folder:
                    stack.enter_context(output.claimed(folder, self._data, job.progress))
                return Run(output.write_clustering(job, engine, clustering, settings, folder))
        finally:
            job.progress.seconds.clear()
            job.progress.stages.clear()

    def add_landmarks(self, count: int) -> None:
        """Select `count` more, for the next call of `cluster`."""
        if count < 1:
            raise InputError(f"count must be at least 1, not {count}")
        plan = self._plan(replace(self._settings, landmarks=self.n_landmarks + count))
        (self._engine or self._engine_for(plan)).add_landmarks(count)

    def close(self) -> None:
        """End the shards. The runs already returned stay usable."""
        stack, self._stack = self._stack, None
        if stack:
            stack.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _plan(self, settings: Settings) -> Plan:
        if self._stack is None:
            raise InputError("this session is closed")
        return plan_for(settings, self._data.n, self._data.description.name)

    def _engine_for(self, plan: Plan) -> Engine:
        data = self._data
        name = engines.choose(plan, data.metric, data)
        held = self._engine
        if held and self.n_landmarks and name in held.stands_in_for and held.serves(plan):
            name = held.name
        engines.engine_named(name).check(plan, data.metric)
        if name not in self._engines:
            try:
                self._engines[name] = engines.start(name, data, plan, self._job.progress)
            except BaseException:
                if self._engine:
                    data.pool.tell(Shard.enter, self._engine.name)
                raise
        elif self._engine is not self._engines[name]:
            data.pool.tell(Shard.enter, name)
        self._engine = self._engines[name]
        return self._engine
