"""A run against known classes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distlm.core.columns import to_numpy
from distlm.core.errors import InputError
from distlm.core.filesystem import Storage
from distlm.core.points import Array, Ints
from distlm.core.wording import counted
from distlm.evaluation.contingency import Contingency
from distlm.evaluation.truth import Truth, is_by_id, load_truth
from distlm.store.result import Result


@dataclass(frozen=True)
class Score:
    error: float
    """The share of records outside the best one-to-one matching of clusters to classes."""
    f_measure: float
    n: int
    """The records that were scored: those with a class."""
    classes: int
    unassigned: int
    """Scored records with no cluster. They count as wrong."""
    unlabelled: int
    """Records with no class in the truth. They are left out."""
    missing: int
    """Ids in the truth that the run lacks. They are left out."""
    ari: float
    """The adjusted Rand index. Here and below, an unassigned record is a cluster of its own."""
    bcubed_precision: float
    """The share of a record's cluster that is of its class, averaged over the records."""
    bcubed_recall: float
    """The share of a record's class that is in its cluster, averaged over the records."""
    bcubed_f: float


def score(result: Result, truth: Any, storage_options: Storage = None) -> Score:
    n = result.info["n"]
    if is_by_id(truth):
        known = load_truth(truth, storage_options)
        seen = np.zeros(len(known.ids), bool)
        table = Contingency.of(_by_id(result, known, seen))
        if not seen.any():
            own = next(result.tables())["id"][0].as_py()
            raise InputError(
                f"{known.name}: has no id in common with the run. Its ids are like "
                f"{known.ids[0].as_py()!r}, and the run's like {own!r}"
            )
        missing = len(seen) - int(seen.sum())
    else:
        classes, missing = _numbered(truth, n), 0
        parts = ((classes[to_numpy(t["row"])], to_numpy(t["cluster"])) for t in result.tables())
        table = Contingency.of(parts)
    precision, recall, f = table.bcubed()
    return Score(
        error=table.matching_error(),
        f_measure=table.f_measure(),
        n=table.n,
        classes=len(table.class_sizes),
        unassigned=int(table.unassigned.sum()),
        unlabelled=n - table.n,
        missing=missing,
        ari=table.adjusted_rand_index(),
        bcubed_precision=precision,
        bcubed_recall=recall,
        bcubed_f=f,
    )


def _by_id(result: Result, truth: Truth, seen: Array) -> Iterator[tuple[Ints, Ints]]:
    """Each record's class, or -1, and its cluster. It marks in `seen` the ids that it meets."""
    classes = np.append(_codes(truth.classes), -1)
    # Each look-up hashes the whole truth, so it waits for as many records.
    for table in _gathered(result.tables(), len(truth.ids)):
        found = pc.index_in(table["id"].cast(pa.large_string()), truth.ids)
        at = to_numpy(found.fill_null(-1))
        seen[at[at >= 0]] = True
        yield classes[at], to_numpy(table["cluster"])


def _gathered(tables: Iterator[pa.Table], rows: int) -> Iterator[pa.Table]:
    held: list[pa.Table] = []
    for table in tables:
        held.append(table.select(["id", "cluster"]))
        if sum(map(len, held)) >= rows:
            yield pa.concat_tables(held)
            held = []
    if held:
        yield pa.concat_tables(held)


def _numbered(truth: Any, n: int) -> Ints:
    """One class for each record, with None or NaN for none."""
    try:
        is_arrow = isinstance(truth, pa.Array | pa.ChunkedArray)
        column = truth if is_arrow else pa.array(truth, from_pandas=True)
        codes = _codes(column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column)
    except (pa.ArrowException, TypeError, ValueError, KeyError):
        raise InputError(
            "the truth must be a file, a run, a mapping from id to class, or one class for each "
            "record, all numbers or all text"
        ) from None
    if len(codes) != n:
        raise InputError(
            f"the truth has {counted(len(codes), 'entry')}, and the run has {counted(n, 'record')}"
        )
    if codes.max() < 0:
        raise InputError("the truth gives no record a class")
    return codes


def _codes(column: pa.Array) -> Ints:
    return to_numpy(column.dictionary_encode().indices.cast(pa.int64()).fill_null(-1))
