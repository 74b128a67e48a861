"""An opened input with its metric, from which every run starts."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from typing import Any

from distlm import metrics
from distlm.backends import open_pool
from distlm.core.errors import InputError
from distlm.core.filesystem import Location
from distlm.core.progress import Progress
from distlm.engines import base as engines
from distlm.engines.common.dataset import Dataset
from distlm.engines.common.memory import Need
from distlm.metrics.base import Metric
from distlm.pipeline.plan import estimate
from distlm.pipeline.reading import read
from distlm.pipeline.settings import Execution, Settings
from distlm.sources import ReadOptions, Source, open_source
from distlm.sources.base import NO_TEXT
from distlm.store.folder import OutputFolder
from distlm.store.signature import signature

_BYTES_TO_LABEL = 40
"""For each point: its label, its confidence, and temporaries of that length."""


@dataclass(frozen=True)
class Job:
    """An opened input, and how to run on it."""

    source: Source
    metric: Metric
    reading: ReadOptions
    execution: Execution
    progress: Progress

    @classmethod
    @contextmanager
    def open(
        cls, data: Any, metric: Any, reading: ReadOptions, execution: Execution, progress: Progress
    ) -> Iterator["Job"]:
        with open_input(data, metric, reading) as (source, chosen):
            for remark in source.description.remarks:
                progress.say(remark)
            yield cls(source, chosen, reading, execution, progress)

    def signature(self, parameters: dict[str, Any]) -> dict[str, Any]:
        reading = {
            name: getattr(self.reading, name) for name in ("id_column", "columns", "on_invalid")
        }
        return signature(parameters | self.metric.signature() | reading, self.source.fingerprint())

    def folder(self, out: Location | None, parameters: dict[str, Any]) -> OutputFolder | None:
        if out is None:
            return None
        parameters = parameters | {"describe_by": self.reading.describe_by}
        return OutputFolder(out, self.signature(parameters), self.execution.overwrite)

    @contextmanager
    def read(
        self, settings: Settings | None, engine: str | None = None, reserve: bool = True
    ) -> Iterator[Dataset]:
        """The input on its shards. With no settings, it is only to be labelled."""
        how = self.execution

        def need_of(n: int, points: int) -> Need:
            if settings is None:
                return Need(_BYTES_TO_LABEL * points, 0)
            plan = estimate(settings, n)
            kind = engines.engine_named(engine or engines.choose(plan, self.metric))
            return kind.need(plan, self.metric, points)

        with ExitStack() as stack:
            with self.progress.phase("start"):
                pool = stack.enter_context(
                    open_pool(
                        how.backend, how.address, self.progress.say, how.placement_timeout, reserve
                    )
                )
            yield read(
                *(pool, self.source, self.metric, how, self.progress),
                skip_invalid=self.reading.on_invalid == "skip",
                need_of=need_of,
                calibrate=settings is not None,
                with_text=self.reading.describe_by != NO_TEXT,
            )


@contextmanager
def open_input(data: Any, metric: Any, reading: ReadOptions) -> Iterator[tuple[Source, Metric]]:
    """Open an input, and settle the metric for it."""
    chosen = None if metric is None else metrics.resolve(metric)
    if chosen and reading.kind is None:
        reading = replace(reading, kind=chosen.wanted_kind())
    with closing((chosen.open if chosen else open_source)(data, reading)) as source:
        about = source.description
        chosen = chosen or metrics.resolve(metrics.DEFAULTS[about.kind])
        if about.kind not in chosen.kinds:
            raise InputError(
                f"{about.name}: holds {about.kind} data, and the metric {chosen.name!r} is for "
                f"{' or '.join(chosen.kinds)}"
            )
        if reading.describe_by not in (None, NO_TEXT, about.text_column):
            raise InputError(
                f"{about.name}: has no column {reading.describe_by!r} to describe the records by. "
                "Leave out --describe-by, or give it none"
            )
        chosen.check()
        yield source, chosen
