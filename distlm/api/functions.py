"""`cluster` and `load`."""

from typing import Any, Literal, Unpack

from distlm.api.options import ClusterOptions, located, run_options
from distlm.api.run import Run
from distlm.core.filesystem import Location, Path, Storage
from distlm.pipeline import clustering
from distlm.pipeline.job import Job
from distlm.pipeline.settings import Settings, take_fields
from distlm.store.folder import open_result


def cluster(
    data: Any,
    k: int | Literal["auto"] = "auto",
    out: Path | None = None,
    *,
    reuse: Path | None = None,
    **options: Unpack[ClusterOptions],
) -> Run:
    """Cluster `data`, as the command ``distlm cluster`` does, and return a `Run`.

    Parameters
    ----------
    data : path, URL, glob, list of those, array, data frame, strings or Ray dataset
        The records. See docs/reference/inputs.md.
    k : int or "auto", default="auto"
        The number of clusters.
    out : path or URL, optional
        A folder for the result and for checkpoints. With it, nothing of size n passes through
        this process, and the same call continues an interrupted run.
    reuse : path or URL, optional
        A run on the same input that kept its distances. Its landmarks are cut again.
    **options
        The flags of ``distlm cluster`` with ``_`` for ``-``, such as ``metric``, ``outliers``
        and ``min_cluster_size``. Those for object stores go in the dict ``storage_options``.
        With ``identity`` or ``radius`` in place of `k`, each cluster is a representative and the
        records within that threshold of it.

    Raises
    ------
    InputError
        For bad input or usage.
    NoClusterError
        If the method ``paper`` or ``expand`` finds no clustering.
    """
    rest: dict[str, Any] = dict(options)
    settings = Settings(k, **take_fields(Settings, rest))
    reading, execution, progress = run_options(rest)
    earlier = None if reuse is None else load(reuse, execution.storage_options)._result
    with Job.open(data, settings.metric, reading, execution, progress) as job:
        return Run(clustering.cluster(job, settings, located(out, execution), earlier))


def load(out: Path, storage_options: Storage = None) -> Run:
    """Open a finished run. Its labels are read only when asked for."""
    folder = Location.of(out, storage_options)
    return Run(open_result(folder))
