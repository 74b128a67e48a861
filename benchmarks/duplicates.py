"""Near-duplicates within a radius: CPU time beside faiss, its growth, and what the filters save.

python benchmarks/duplicates.py [SECTION...] [--words VECTORS.npy] [--write]
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from pages import publish, table
from scipy import sparse

import distlm
from distlm.core.points import Array
from distlm.engines.common.cover import greedy_cover
from distlm.metrics import ranges

PAGE = Path(__file__).resolve().parent.parent / "docs/how-to/duplicates.md"
RADIUS, RECALL, CHECKED, BLOCK = 0.2, 0.99, 10_000, 4096
Rows = Iterator[list[Any]]


def timed(step: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    found = step()
    return time.process_time() - start, found


def ours(points: Any, **options: Any) -> tuple[float, dict[str, Any], Array]:
    """CPU seconds with the run written to disk, its run.json, and its representatives in order."""
    cluster = partial(distlm.cluster, backend="local", quiet=True, overwrite=True, **options)
    with tempfile.TemporaryDirectory() as out:
        cluster(points[:500], out=out)
        seconds, run = timed(lambda: cluster(points, out=out))
        return seconds, run.info, run._result.model.rows


def unit(points: Array) -> Array:
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def true_recall(points: Array, chosen: Array, radius: float) -> float:
    """By brute force for a sample of the representatives, with no code of distlm's."""
    kept, missed = unit(points[chosen]), 0
    sample = np.sort(np.random.default_rng(1).choice(len(kept), CHECKED, replace=False))
    for part in np.array_split(sample, 50):
        is_near = kept[part] @ kept[: part[-1]].T > 1 - radius + 1e-6
        missed += np.sum(is_near.any(axis=1) & (is_near.argmax(axis=1) < part))
    found = len(points) - len(kept)
    return found / (found + missed / CHECKED * len(kept))


def searched(index: Any, points: Array) -> tuple[Array, ...]:
    """Each point's number of neighbours, and those. HNSW aborts on too many queries at once."""
    step = 256 if hasattr(index, "hnsw") else len(points)
    found = (
        index.range_search(points[at:][:step], 1 - RADIUS) for at in range(0, len(points), step)
    )
    parts = ((np.diff(limits), neighbours) for limits, _, neighbours in found)
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def covered(counts: Array, neighbours: Array) -> Array:
    """The representatives that the pairs of a range search give, in a random order."""
    n, limits = len(counts), np.append(0, np.cumsum(counts))
    order = np.random.default_rng(0).permutation(n)
    graph = sparse.csr_array((np.ones(len(neighbours)), neighbours, limits.astype(int)), (n, n))
    graph = (graph + graph.T)[order][:, order].tocsr()
    return order[greedy_cover(n, lambda i: graph.indices[graph.indptr[i] : graph.indptr[i + 1]])]


def exact(words: Array) -> Rows:
    import faiss

    def each_pair_once(points: Array) -> None:
        index = faiss.IndexFlatIP(points.shape[1])
        for start in range(0, len(points), BLOCK):
            index.add(points[start : start + BLOCK])
            index.range_search(points[start : start + BLOCK], 1 - RADIUS)

    points = words[:200_000]
    seconds, info, _ = ours(points, metric="cosine", radius=RADIUS)
    yield ["distlm", f"{seconds:.1f}", f"{info['k']:,}"]
    yield ["faiss, flat", f"{timed(partial(each_pair_once, unit(points)))[0]:.1f}", ""]


def recall(words: Array) -> Rows:
    import faiss

    seconds, info, chosen = ours(words, metric="cosine", radius=RADIUS, recall=RECALL)
    name = f"distlm, which reports {info['recall']['measured']:.4f}"
    yield [name, f"{seconds:.1f}", f"{true_recall(words, chosen, RADIUS):.4f}"]
    points = unit(words)
    for kind, knob, values in (
        ("IVF1024,Flat", "nprobe", (4, 5, 6, 8, 12, 16)),
        ("HNSW16", "efSearch", (16, 32, 64, 128)),
    ):
        index = faiss.index_factory(points.shape[1], kind, faiss.METRIC_INNER_PRODUCT)
        building = timed(partial(index.train, points))[0] + timed(partial(index.add, points))[0]
        for value in values:
            faiss.ParameterSpace().set_index_parameter(index, knob, value)
            seconds, found = timed(partial(searched, index, points))
            reached = true_recall(words, covered(*found), RADIUS)
            yield [f"faiss, {kind}, {knob} {value}", f"{building + seconds:.1f}", f"{reached:.4f}"]
            if reached >= RECALL:
                break


def simulated(n: int, width: int = 128) -> Array:
    """Topics of about 200 records. A fifth are noisy copies, many of them near cosine 0.05."""
    rng, originals = np.random.default_rng(0), 4 * n // 5
    points = rng.standard_normal((n, width), np.float32)
    topics = rng.standard_normal((n // 200, width), np.float32)
    for start in range(0, originals, BLOCK):
        part = points[start : min(start + BLOCK, originals)]
        part += topics[rng.integers(len(topics), size=len(part))]
    points[originals:] *= rng.uniform(0, 0.5, (n - originals, 1)).astype(np.float32)
    points[originals:] += points[rng.integers(originals, size=n - originals)]
    return points


def growth() -> Rows:
    for n in (200_000, 2_000_000):
        seconds, info, _ = ours(simulated(n), metric="cosine", radius=0.05, recall=RECALL)
        found = info["recall"]
        yield [f"{n:,}", f"{seconds:.1f}", f"{found['measured']:.4f}", found["probes"]]


def filters(n: int = 50_000) -> Rows:
    rng = np.random.default_rng(0)
    parents, noise = rng.integers(n, size=n), rng.random((n, 1024), np.float32) < 0.004
    bits = (rng.random((n, 1024), np.float32) < rng.uniform(0.02, 0.08, (n, 1)))[parents] ^ noise
    letters = rng.integers(97, 123, (n, 40), np.uint8)[parents]
    letters[np.arange(n), rng.integers(40, size=n)] = ord("x")
    names = [
        row[: 10 + it % 30].tobytes().decode() for row, it in zip(letters, parents, strict=True)
    ]
    for what, points, metric, radius in (
        ("1,024 bits", bits, "jaccard", 0.3),
        ("10 to 40 letters", names, "levenshtein", 2),
    ):
        seconds, _, chosen = ours(points, metric=metric, radius=radius)
        with patch.dict(ranges.REGISTRY, clear=True):
            plain, _, same = ours(points, metric=metric, radius=radius)
        assert np.array_equal(chosen, same)
        yield [f"{n:,} of {what}", f"{metric} {radius}", f"{seconds:.1f}", f"{plain:.1f}"]


def main() -> None:
    sections: dict[str, tuple[str, Callable[[], Rows]]] = {
        "exact": ("Search | CPU seconds | Representatives", lambda: exact(np.load(asked.words))),
        "recall": ("Search | CPU seconds | Recall", lambda: recall(np.load(asked.words))),
        "growth": ("Records | CPU seconds | Reported recall | Probes", growth),
        "filters": ("Simulated records | Radius | CPU seconds | With no filter", filters),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=list(sections), help=", ".join(sections))
    parser.add_argument("--words", help="the file vocab/vectors of spaCy's en_core_web_lg")
    parser.add_argument("--write", action="store_true", help=f"put the tables into {PAGE.name}")
    asked = parser.parse_args()
    if {"exact", "recall"} & set(asked.sections) and not asked.words:
        parser.error("the sections exact and recall need --words")
    for name in asked.sections:
        header, rows = sections[name]
        found = []
        for row in rows():
            print(*row, sep=" | ", file=sys.stderr, flush=True)
            found.append(row)
        publish(name, table(header, found), PAGE if asked.write else None)


if __name__ == "__main__":
    main()
