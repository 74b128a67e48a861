"""The keyword options of the Python functions. Each is also a flag of the command line."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict, get_args

from distlm.api.display import progress_for
from distlm.core.errors import InputError
from distlm.core.filesystem import Location, Path, Storage
from distlm.core.progress import Progress
from distlm.pipeline.settings import Execution, take_fields
from distlm.sources.base import FileOrder, ReadOptions


class RunOptions(TypedDict, total=False):
    """How to read the input, and where to run."""

    id_column: str | None
    columns: Sequence[str] | None
    on_invalid: Literal["error", "skip"]
    describe_by: str | None
    file_order: FileOrder | None
    storage_options: Storage
    backend: str
    address: str | None
    shards: int | None
    memory: int | str | None
    scratch: str | None
    placement_timeout: float
    overwrite: bool
    quiet: bool | None


class MethodOptions(TypedDict, total=False):
    """How to turn the landmarks into clusters."""

    method: str
    s_min: int | None
    n_prime: int | None
    min_cluster_size: int | None
    outliers: bool


class SessionOptions(RunOptions, total=False):
    """What decides the landmarks."""

    metric: Any
    seed: int
    q: int | None
    keep_distances: bool


class ClusterOptions(SessionOptions, MethodOptions, total=False):
    identity: float | str | None
    coverage: float | str | None
    radius: float | None
    recall: float | str | None
    order: str | None
    landmarks: int | None
    domains: bool
    alpha: float | None
    epsilon: float | None
    delta: float | None
    checkpoint_seconds: float


def run_options(options: Mapping[str, Any]) -> tuple[ReadOptions, Execution, Progress]:
    rest = dict(options)
    execution = Execution(**take_fields(Execution, rest))
    columns, on_invalid = rest.pop("columns", None), rest.pop("on_invalid", "error")
    if on_invalid not in ("error", "skip"):
        raise InputError(f"on_invalid must be 'error' or 'skip', not {on_invalid!r}")
    if (order := rest.pop("file_order", None)) not in (None, *get_args(FileOrder)):
        raise InputError(f"file_order must be 'sorted', 'given' or 'numeric', not {order!r}")
    reading = ReadOptions(
        id_column=rest.pop("id_column", None),
        columns=None
        if columns is None
        else (columns,)
        if isinstance(columns, str)
        else tuple(columns),
        on_invalid=on_invalid,
        file_order=order,
        describe_by=rest.pop("describe_by", None),
        storage_options=execution.storage_options or {},
    )
    progress = progress_for(rest.pop("quiet", None))
    if rest:
        raise TypeError(f"unexpected keyword argument {next(iter(rest))!r}")
    return reading, execution, progress


def located(path: Path | None, execution: Execution) -> Location | None:
    if path is not None and not os.fspath(path).strip():
        raise InputError("the output folder has an empty name")
    return None if path is None else Location.of(path, execution.storage_options)
