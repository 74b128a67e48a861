"""A finished run, as users hold it."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Unpack

import pyarrow as pa

from distlm import metrics
from distlm.api.options import RunOptions, located, run_options
from distlm.core.errors import InputError, OtherKindError
from distlm.core.filesystem import Path, Storage
from distlm.core.points import Array
from distlm.pipeline.job import Job
from distlm.sources.base import NO_TEXT
from distlm.store.view import RunView

if TYPE_CHECKING:
    from distlm.evaluation.scoring import Score


class Run(RunView):
    """What `cluster`, `load`, `assign` and `update` return. Clusters are numbered from 0."""

    def assign(
        self,
        data: Any,
        out: Path | None = None,
        *,
        metric: Any = None,
        **options: Unpack[RunOptions],
    ) -> "Run":
        """Label new data with this run's cluster numbers.

        `metric` is needed only for a loaded run that was made with a metric of your own.
        """
        from distlm.pipeline.assignment import assign

        with self._opened(data, metric, options) as job:
            return Run(assign(job, self._result, located(out, job.execution)))

    def update(
        self,
        data: Any,
        out: Path | None = None,
        *,
        metric: Any = None,
        checkpoint_seconds: float = 30,
        **options: Unpack[RunOptions],
    ) -> "Run":
        """Return a run of this one's records and then the new ones. This run stays as it is.

        Every record keeps its cluster number, and new clusters take the next numbers. `metric` is
        as for `assign`.
        """
        from distlm.pipeline.update.stages import check, update

        check(self._result)
        how = {**options, "checkpoint_seconds": checkpoint_seconds}
        with self._opened(data, metric, how) as job:
            return Run(update(job, self._result, located(out, job.execution)))

    def score(self, truth: Any, storage_options: Storage = None) -> "Score":
        """The paper's error and F-measure, the adjusted Rand index, and B-cubed.

        `truth` is a file of ids and classes, another run, a mapping from id to class, or one class
        for each record.
        """
        from distlm.evaluation.scoring import score

        return score(self._result, truth, storage_options)

    def describe(self, *, domains: bool = False) -> pa.Table:
        """A row for each cluster: its size, keywords, members and neighbours.

        With `domains`, a row for each family of domains: its size, usual length and keywords.
        """
        from distlm.report.overview import Overview

        return self._result.domains.families if domains else Overview(self._result).table()

    def export(
        self,
        format: str = "tsv",
        out: Path | None = None,
        storage_options: Storage = None,
        *,
        accessions: bool = False,
        data: Any = None,
        **options: Any,
    ) -> None:
        """Write ``tsv``, ``csv``, ``mmseqs``, ``counts`` or ``representatives``.

        With no `out`, it goes to stdout.
        A run by identity also has CD-HIT's ``clstr`` and USEARCH's ``uc``, and one made
        with ``domains=True`` has ``domains``.
        With `accessions`, the id ``sp|P00000|X_HUMAN`` is written as ``P00000``.

        ``unique`` is the representatives' whole input rows, which the shards write to a folder of
        Parquet files. It takes the `options` of `assign`, and `data` is the input, if that
        was not files or has moved. See docs/how-to/duplicates.md.
        """
        if format == "unique":
            from distlm.pipeline.unique import export_unique

            if accessions:
                raise InputError("the format 'unique' copies the rows, so it takes no accessions")
            reading, how, progress = run_options({"storage_options": storage_options, **options})
            return export_unique(self._result, located(out, how), data, reading, how, progress)
        if others := sorted(options.keys() - {"quiet"}) + ["an input"] * (data is not None):
            raise InputError(f"the format {format!r} does not take {others[0]}")
        from distlm.report.accessions import WithAccessions
        from distlm.report.export import export

        result = WithAccessions.of(self._result) if accessions else self._result
        return export(result, format, out, storage_options)

    def report(self, out: Path | None = None, storage_options: Storage = None) -> str:
        """Write one self-contained HTML page, by default into the run's folder, and say where."""
        from distlm.report.page import write_report

        return write_report(self, out, storage_options)

    def _repr_html_(self) -> str:
        from distlm.report.page import framed

        return framed(self)

    def _distances(self, data: Any, options: Mapping[str, Any]) -> Array:
        from distlm.pipeline.assignment import distances

        with self._opened(data, None, options) as job:
            return distances(job, self._result)

    @contextmanager
    def _opened(self, data: Any, metric: Any, options: Mapping[str, Any]) -> Iterator[Job]:
        """New data, read as the run's own was: the same kind, and the same columns in order."""
        reading, execution, progress = run_options(options)
        model = self._result.model
        held = self._result.metric if metric is None else None
        chosen = held or metrics.restore(model.metric, model.constants, metric)
        reading = replace(reading, kind=model.kind)
        if reading.describe_by is None and self.info.get("describe_by") == NO_TEXT:
            reading = replace(reading, describe_by=NO_TEXT)
        with ExitStack() as stack:
            try:
                job = stack.enter_context(Job.open(data, chosen, reading, execution, progress))
            except OtherKindError as error:
                raise InputError(
                    f"{error.fact}. The run was made on {model.kind} data, and can label no other."
                ) from None
            found, known = job.source.description.columns, self.info["input"]["columns"]
            if (
                reading.columns is None
                and found
                and known
                and list(found) != known
                and (len(known) > 1 or known[0] in found)
            ):
                # They may be there and yet not be chosen, as when one looks like a counter.
                reading = replace(reading, columns=tuple(known))
                try:
                    job = stack.enter_context(Job.open(data, chosen, reading, execution, progress))
                except InputError:
                    if set(known) <= set(found):
                        raise
                    if len(known) > 1 and len(found) > 1:
                        missing = ", ".join(sorted(set(known) - set(found))[:5])
                        raise InputError(
                            f"{job.source.description.name}: lacks the run's columns {missing}. "
                            "Name the ones to use with --columns."
                        ) from None
            yield job

    def __repr__(self) -> str:
        where = f", out={str(self._result.out)!r}" if self._result.out else ""
        return f"Run(n={self.n}, k={self.k}, queries={self.queries}{where})"
