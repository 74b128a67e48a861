"""The read stage: spread an input over shards, and learn what is in it."""

from collections import Counter
from collections.abc import Callable
from itertools import starmap

import numpy as np

from distlm.backends.base import Pool
from distlm.core.compilation import ensure_compiled
from distlm.core.errors import InputError
from distlm.core.progress import Progress
from distlm.core.wording import with_count
from distlm.engines.common.dataset import Dataset, refuse_unseen, with_points
from distlm.engines.common.memory import Need
from distlm.metrics.base import Metric
from distlm.pipeline.settings import Execution
from distlm.shard.host import Host, Room
from distlm.shard.reading import Loader, TextSource
from distlm.shard.records import Records, fetch
from distlm.sources.base import Description, Source
from distlm.sources.columns import dominance
from distlm.sources.files.order import file_rows

_LEAST_BYTES = {True: 1 << 16, False: 1 << 21}
"""Of points in a shard, by whether the metric is costly. Less is not worth a round trip."""
_BYTES_PER_CPU = {True: 1 << 21, False: 1 << 28}
"""The same for a CPU that a cluster is asked to add: seconds of work, or a fill of its memory."""
_MOST_DOUBLINGS = 5
"""Each makes the rounds of a run shorter, and so more."""


def read(
    pool: Pool,
    source: Source,
    metric: Metric,
    execution: Execution,
    progress: Progress,
    *,
    skip_invalid: bool,
    need_of: Callable[[int, int], Need],
    calibrate: bool = True,
    with_text: bool = True,
) -> Dataset:
    """`need_of` gives what a shard needs beyond its points, from n and their number."""
    about = source.description
    progress.meter(pool.usage)
    size = max(about.estimated_bytes, 64 * about.estimated_records, 1)
    needed = execution.shards or -(-size // _BYTES_PER_CPU[metric.costly])
    useful = execution.shards or max(1, size // _LEAST_BYTES[metric.costly])
    with progress.phase("start"):
        cpus = pool.obtain(needed, useful, metric.holds_gil)
        shards = execution.shards or min(cpus, useful)
        if execution.memory and not execution.shards and pool.name == "local":
            shards = _fitting(shards, execution.memory, max(about.estimated_records, 1), need_of)
        pool.start(source.splits(shards))
    ensure_compiled(progress)
    with progress.phase("read"):
        pool.build(Host, metric, execution.memory, execution.scratch)
        rooms = pool.ask(Host.room)
        share = -(-about.estimated_records // shards)
        need = with_points(need_of(max(about.estimated_records, 1), share), about, share)
        for room in rooms:
            refuse_unseen(room, room.unseen)
            need.check(room, doubt=2)
        if shortfall := next(filter(None, map(need.shortfall, rooms)), None):
            progress.say(shortfall)
        size, text = about.estimated_bytes // shards, _text_source(about, with_text)
        pool.post(Host.set_aside, need.resident, need.buffers)
        pool.build(Loader, metric, skip_invalid, size, text)
        parts = pool.ask(Loader.counts, calibrate)
        records = np.cumsum([0, *(part.records for part in parts)])
        points = np.cumsum([0, *(part.points for part in parts)])
        if not records[-1] or (calibrate and not points[-1]):
            raise InputError(f"{about.name}: holds no valid record")
        if points[-1] >= 1 << 32:
            raise InputError(f"{about.name}: {points[-1]:,} points is above the limit of 2^32 - 1")
        if calibrate:
            metric = metric.calibrated([part.statistics for part in parts if part.points])
        pool.build(Records, metric, records, points)
        notes: Counter[str] = sum((part.notes for part in parts), Counter())
        warnings = [*about.warnings, *starmap(with_count, sorted(notes.items()))]
        if any(part.has_ids for part in parts):
            warnings += _repeated_ids(pool)
        if calibrate and metric.name in dominance.METRICS:
            warnings += _dominant_columns(pool, about, metric, int(points[-1]))
        files = file_rows(sum((part.rows_by_file for part in parts), Counter()))
    return Dataset(pool, about, metric, int(records[-1]), np.diff(points), rooms, warnings, files)


def _fitting(shards: int, limit: int, n: int, need_of: Callable[[int, int], Need]) -> int:
    """More shards than work at once, if their smaller buffers then fit under the limit."""
    for count in (shards << doublings for doublings in range(_MOST_DOUBLINGS + 1)):
        room = Room("", limit // count, 0, None, limit, count, running=shards)
        if not need_of(n, -(-n // count)).shortfall(room):
            return count
    return shards


def _text_source(about: Description, with_text: bool) -> TextSource:
    if not with_text:
        return "none"
    return "points" if about.kind == "text" and about.text_column is None else "given"


def _dominant_columns(pool: Pool, about: Description, metric: Metric, n: int) -> list[str]:
    sample = fetch(pool, dominance.sample_rows(n, about.width or 1))
    return dominance.dominance_warnings(sample, about.columns, metric.name)


def _repeated_ids(pool: Pool) -> list[str]:
    from distlm.shard.duplicates import duplicate_ids

    count, names = duplicate_ids(pool)
    if not count:
        return []
    examples = ", ".join(map(repr, names)) + (", ..." if count > len(names) else "")
    return [f"Duplicate ids ({count:,}), with every row kept: {examples}"]
