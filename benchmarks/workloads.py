"""Timed steps that each need a fresh process. `measure.workload` runs them."""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
from measure import prefault


def error(truth: Any, labels: Any) -> float:
    from distlm.evaluation.contingency import Contingency

    classes, clusters = (np.unique(x, return_inverse=True)[1] for x in (truth, labels))
    clusters[np.asarray(labels) == -1] = -1
    return Contingency.of([(classes, clusters)]).matching_error()


def _timed(step: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = step()
    return time.perf_counter() - start, result


def fit(tool: str, stem: str, seed: str) -> dict[str, Any]:
    """Cluster STEM.npy, already in memory, after a small run that loads the code."""
    points, truth = np.load(f"{stem}.npy"), np.load(f"{stem}.truth.npy")
    k, name, *settings = len(np.unique(truth)), *tool.split(":")
    labels_of = _TOOLS[name](k, int(seed), *map(int, settings))
    labels_of(points[:300])
    prefault(2 * points.nbytes)
    seconds, (labels, landmarks) = _timed(lambda: labels_of(points))
    found = {"seconds": seconds, "error": error(truth, labels)}
    if landmarks is not None:
        found["landmarks"] = landmarks.tolist()
    return found


def embedded(tool: str, stem: str) -> dict[str, Any]:
    """The same for a tool of embeddings.py."""
    from embeddings import TIMED, Embedded, warm_up

    warm_up(tool)
    data = Embedded(stem, np.load(f"{stem}.npy"), np.load(f"{stem}.truth.npy"))
    prefault(data.points.nbytes)
    seconds, labels = _timed(lambda: TIMED[tool](data.points, data.k))
    return {"seconds": seconds, "k": int(labels.max()) + 1, "ari": f"{data.ari(labels):.3f}"}


def many_clusters(tool: str, stem: str) -> dict[str, Any]:
    """The same for a tool of many_clusters.py."""
    from many_clusters import TOOLS

    from distlm.evaluation.contingency import Contingency

    points, truth = np.load(f"{stem}.npy"), np.load(f"{stem}.truth.npy")
    TOOLS[tool](points[:3000].copy(), 20)
    prefault(2 * points.nbytes)
    start = time.process_time()
    seconds, labels = _timed(lambda: TOOLS[tool](points, int(truth.max()) + 1))
    cpu = time.process_time() - start
    score = Contingency.of([(truth, labels.astype(np.int64))]).bcubed()[2]
    return {"seconds": seconds, "cpu": cpu, "k": len(np.unique(labels)), "bcubed": score}


def product(stem: str, landmarks: str) -> dict[str, Any]:
    points = np.load(f"{stem}.npy")
    chosen = points[json.loads(landmarks)]
    prefault(2 * points.nbytes)
    return {"seconds": _timed(lambda: chosen @ points.T)[0]}


def _distlm(k: int, seed: int) -> Any:
    from distlm import LandmarkClustering

    model = LandmarkClustering(k, random_state=seed)
    return lambda points: (model.fit(points).labels_, model.landmark_indices_)


def _kmeans(k: int, seed: int) -> Any:
    from sklearn.cluster import KMeans

    return lambda points: (KMeans(k, random_state=seed).fit(points).labels_, None)


def _faiss(k: int, seed: int, restarts: int = 1, plus_plus: int = 0) -> Any:
    import faiss

    start = {"init_method": faiss.ClusteringInitMethod_KMEANS_PLUS_PLUS} if plus_plus else {}

    def labels_of(points: Any) -> Any:
        model = faiss.Kmeans(points.shape[1], k, seed=seed, nredo=restarts, **start)
        model.train(points)
        return model.assign(points)[1], None

    return labels_of


_TOOLS: dict[str, Any] = {"distlm": _distlm, "kmeans": _kmeans, "faiss": _faiss}


def alignment(fasta: str) -> dict[str, Any]:
    """Sixteen queries against a whole file on one core, by distlm's kernel and by pyopal."""
    import pyopal
    from sets import LabelledSet

    from distlm.core.columns import to_strings
    from distlm.core.points import string_buffers
    from distlm.sequences.blosum import BLOSUM62, CODES
    from distlm.sequences.homology.smith_waterman import Targets

    sequences = LabelledSet(Path(fasta)).sequences().tolist()
    queries = sequences[:: len(sequences) // 16][:16]
    targets, database = Targets(*string_buffers(to_strings(sequences))), pyopal.Database(sequences)
    aligner = pyopal.Aligner("BLOSUM62", gap_open=12, gap_extend=1)
    codes = [CODES[np.frombuffer(query.encode(), np.uint8)] for query in queries]
    targets.scores(BLOSUM62, codes[0])
    ours, scores = _timed(lambda: [targets.scores(BLOSUM62, query) for query in codes])
    theirs, results = _timed(lambda: [aligner.align(q, database, algorithm="sw") for q in queries])
    return {
        "cells": sum(map(len, queries)) * sum(map(len, sequences)),
        "distlm": ours,
        "pyopal": theirs,
        "equal": np.array_equal(scores, [[hit.score for hit in hits] for hits in results]),
    }


def in_turn(file: str, k: str, out: str, address: str, repeats: str, *ways: str) -> dict[str, Any]:
    """Calls from one process that has joined the cluster. A way is BACKEND:SHARDS, 0 for any."""
    import ray

    import distlm

    ray.init(address)
    found: dict[str, Any] = {}
    seconds: dict[str, list[float]] = {way: [] for way in ways}
    labels = set()
    for _ in range(int(repeats)):
        for way, times in seconds.items():
            backend, shards = way.split(":")
            prefault(2 * Path(file).stat().st_size + (1 << 29))
            start = time.perf_counter()
            run = distlm.cluster(
                file, _k(k), out, backend=backend, shards=int(shards) or None, overwrite=True
            )
            times.append(time.perf_counter() - start)
            found[way] = {"seconds": median(times), "rounds": run.info["execution"]["rounds"]}
            labels.add(hash(run.labels.tobytes()))
    return found | {"same": len(labels) == 1}


def driver(file: str, out: str, address: str) -> dict[str, Any]:
    """The driver's own peak memory on Ray."""
    import distlm

    distlm.cluster(file, out=out, identity=0.9, address=address, shards=3, overwrite=True)
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return {"driver": int(status["VmHWM"].split()[0]) * 1024}


def _k(text: str) -> Any:
    return int(text) if text.isdigit() else text


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
