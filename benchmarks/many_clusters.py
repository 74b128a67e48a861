"""Thousands of clusters, beside SuperKMeans and faiss. Time it on an idle machine.

python benchmarks/many_clusters.py [--points N...] [--tools TOOL...] [--write]
"""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import simulated
from measure import MIB, workload
from pages import publish, table

from distlm.core.points import Array

PAGE = Path(__file__).resolve().parent.parent / "docs/how-it-works/performance.md"
POINTS_PER_GROUP, WIDTH = 100, 128


def _distlm(points: Array, k: int | None) -> Array:
    import distlm

    return distlm.cluster(points, k or "auto", backend="local", quiet=True).labels


def _superkmeans(points: Array, k: int) -> Array:
    """With the quicker of its two ways to assign."""
    from superkmeans import SuperKMeans

    model = SuperKMeans(k, points.shape[1])
    assign = model.assign_training_points if len(points) > 100_000 else model.assign
    return assign(points, model.train(points))


def _faiss(points: Array, k: int) -> Array:
    import faiss

    model = faiss.Kmeans(points.shape[1], k)
    model.train(points)
    return model.assign(points)[1]


TOOLS: dict[str, Callable[[Array, int], Array]] = {
    "distlm": _distlm,
    "distlm, no k": lambda points, k: _distlm(points, None),
    "SuperKMeans": _superkmeans,
    "faiss": _faiss,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--tools", nargs="+", choices=TOOLS, default=list(TOOLS))
    parser.add_argument("--write", action="store_true", help="update the table in docs/")
    options, rows = parser.parse_args(), []
    for n in options.points:
        with tempfile.TemporaryDirectory() as work:
            points, truth = simulated.touching(n, k=n // POINTS_PER_GROUP, width=WIDTH)
            np.save(f"{work}/set.npy", points)
            np.save(f"{work}/set.truth.npy", truth)
            del points
            for tool in options.tools:
                it = workload("many_clusters", tool, f"{work}/set")
                cost = f"{it['seconds']:.1f}", f"{it['cpu']:.1f}", f"{it['peak'] / MIB:,.0f}"
                rows.append([f"{n:,}", tool, *cost, f"{it['k']:,}", f"{it['bcubed']:.3f}"])
    text = table("Points | Tool | Seconds | CPU seconds | Peak MiB | Clusters | B-cubed F", rows)
    publish("many", text, PAGE if options.write else None)


if __name__ == "__main__":
    main()
