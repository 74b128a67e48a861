"""A run against known classes, by the paper's two measures."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from distlm.algorithm import scores
from distlm.core.columns import to_numpy
from distlm.core.errors import InputError
from distlm.core.filesystem import Storage
from distlm.core.points import Array, Ints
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


def score(result: Result, truth: Any, storage_options: Storage = None) -> Score:
    n, k = result.info["n"], result.info["k"]
    if is_by_id(truth):
        known = load_truth(truth, storage_options)
        seen = np.zeros(len(known.ids), bool)
        table = _overlaps(_by_id(result, known, seen), k)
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
        table = _overlaps(parts, k)
    return Score(
        error=scores.matching_error(table),
        f_measure=scores.f_measure(table),
        n=int(table.sum()),
        classes=len(table),
        unassigned=int(table[:, 0].sum()),
        unlabelled=n - int(table.sum()),
        missing=missing,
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
        raise InputError(f"the truth has {len(codes):,} entries, and the run has {n:,} records")
    if codes.max() < 0:
        raise InputError("the truth gives no record a class")
    return codes


def _codes(column: pa.Array) -> Ints:
    return to_numpy(column.dictionary_encode().indices.cast(pa.int64()).fill_null(-1))


def _overlaps(parts: Iterator[tuple[Ints, Ints]], k: int) -> Ints:
    """As `scores.overlaps`, with a row only for each class that the run meets."""
    found = [
        np.unique((classes * (k + 1) + clusters + 1)[classes >= 0], return_counts=True)
        for classes, clusters in parts
    ]
    cells, counts = map(np.concatenate, zip(*found, strict=True))
    present, rows = np.unique(cells // (k + 1), return_inverse=True)
    table = np.zeros((len(present), k + 1), np.int64)
    np.add.at(table, (rows, cells % (k + 1)), counts)
    return table
