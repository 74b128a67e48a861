"""distlm beside KMeans, UMAP pipelines and EVoC on embeddings. Time it on an idle machine.

python benchmarks/embeddings.py [SECTION...] [--data FOLDER] [--results FILE] [--write]
"""

import argparse
import gzip
import json
import tempfile
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq
import sets
import simulated
from measure import MIB, workload
from pages import publish, table

import distlm
from distlm.core.points import Array
from distlm.evaluation.contingency import Contingency

DOCS = Path(__file__).resolve().parent.parent / "docs/how-it-works"
SEEDS = range(3)
GROUPS = 500


@dataclass(frozen=True, eq=False)
class Embedded:
    name: str
    points: Array
    classes: Array
    """From 0, and -1 for a stray."""

    @classmethod
    def read(cls, file: Path) -> "Embedded":
        rows = pq.read_table(file)
        lines = gzip.decompress(file.with_suffix(".truth.tsv.gz").read_bytes()).decode()
        truth = dict(line.split("\t") for line in lines.splitlines())
        names = ["", *(truth[str(id)] for id in rows["id"].to_pylist())]
        points = rows["embedding"].combine_chunks().flatten().to_numpy().reshape(len(rows), -1)
        classes = np.unique(names, return_inverse=True)[1][1:] - 1
        return cls(file.stem, points.astype(np.float32), classes)

    @property
    def k(self) -> int:
        return int(self.classes.max()) + 1

    def without_strays(self) -> "Embedded":
        return Embedded(self.name, self.points[self.classes >= 0], self.classes[self.classes >= 0])

    def accuracy(self, labels: Array) -> float:
        return 1 - Contingency.of([(self.classes, labels.astype(np.int64))]).matching_error()

    def ari(self, labels: Array) -> float:
        return Contingency.of([(self.classes, labels.astype(np.int64))]).adjusted_rand_index()


def kmeans(points: Array, k: int, seed: int) -> Array:
    from sklearn.cluster import KMeans

    return KMeans(k, n_init=3, random_state=seed).fit_predict(points)


def evoc(points: Array, seed: int | None) -> Array:
    """With no seed it uses all cores."""
    from evoc import EVoC

    return EVoC(random_state=seed).fit_predict(points)


@cache
def _umap(data: Embedded, seed: int) -> Array:
    from umap import UMAP

    with warnings.catch_warnings(action="ignore"):
        return UMAP(n_components=5, min_dist=0, random_state=seed).fit_transform(data.points)


def umap_hdbscan(data: Embedded, seed: int) -> Array:
    from sklearn.cluster import HDBSCAN

    points = _umap(data, seed)
    return HDBSCAN(min_cluster_size=max(10, len(points) // 1000), copy=True).fit_predict(points)


@cache
def _distlm(data: Embedded, seed: int, k: Any) -> distlm.Run:
    return distlm.cluster(data.points, k, seed=seed, quiet=True)


def _best_level(data: Embedded, seed: int) -> float:
    run = _distlm(data, seed, "auto")
    return max(data.ari(run.level(k).labels) for k in run.levels)


Scorer = Callable[[Embedded, int], float]
WITH_K: dict[str, Scorer] = {
    "distlm": lambda it, seed: it.accuracy(_distlm(it, seed, it.k).labels),
    "KMeans": lambda it, seed: it.accuracy(kmeans(it.points, it.k, seed)),
    "UMAP + KMeans": lambda it, seed: it.accuracy(kmeans(_umap(it, seed), it.k, seed)),
}
WITHOUT_K: dict[str, Scorer] = {
    "distlm, no k": lambda it, seed: it.ari(_distlm(it, seed, "auto").labels),
    "UMAP + HDBSCAN": lambda it, seed: it.ari(umap_hdbscan(it, seed)),
    "EVoC": lambda it, seed: it.ari(evoc(it.points, seed)),
}
OTHERS: dict[str, Scorer] = {
    "distlm's best level": _best_level,
    "distlm's k": lambda it, seed: _distlm(it, seed, "auto").k,
}


@dataclass(frozen=True)
class Bench:
    files: list[Path]
    results: Path | None

    def sets(self) -> list[Embedded]:
        return [Embedded.read(file).without_strays() for file in self.files]

    def score(self, tool: str, scorer: Scorer, data: Embedded) -> float:
        """The mean over the seeds. UMAP takes minutes, so it has one. Peers' scores are kept."""
        kept = self.results if not tool.startswith("distlm") else None
        known = json.loads(kept.read_text()) if kept and kept.exists() else {}
        if (key := f"{tool} on {data.name}") not in known:
            seeds = SEEDS[:1] if "UMAP" in tool else SEEDS
            known[key] = float(np.mean([scorer(data, seed) for seed in seeds]))
            if kept:
                kept.write_text(json.dumps(known))
        return known[key]


def accuracy(bench: Bench) -> str:
    tools, found = WITH_K | WITHOUT_K | OTHERS, bench.sets()
    scores = np.array([[bench.score(*tool, data) for tool in tools.items()] for data in found])

    def cells(row: Array) -> list[str]:
        def marked(values: Array, form: str) -> list[str]:
            texts = [format(value, form) for value in values]
            return [f"**{it}**" if it == texts[values.argmax()] else it for it in texts]

        return [*marked(row[:3], ".1%"), *marked(row[3:6], ".3f"), f"{row[6]:.3f}"]

    rows = [
        [data.name, "{:,} x {}".format(*data.points.shape), data.k, *cells(row), f"{row[7]:.0f}"]
        for data, row in zip(found, scores, strict=True)
    ]
    rows.append(["mean", "", "", *cells(scores.mean(axis=0)), ""])
    return table(" | ".join(["Set", "Points", "k", *tools]), rows)


def strays(bench: Bench) -> str:
    from sklearn.metrics import roc_auc_score

    rows = []
    for data in map(Embedded.read, bench.files):
        is_stray = data.classes < 0
        for k in (data.k, "auto") if is_stray.any() else ():
            found = []
            for seed in SEEDS:
                out = (
                    distlm.cluster(data.points, k, seed=seed, outliers=True, quiet=True).labels < 0
                )
                area = roc_auc_score(is_stray, -_distlm(data, seed, k).confidence)
                found.append((area, out[is_stray].mean(), out[~is_stray].mean()))
            area, caught, lost = np.mean(found, axis=0)
            rows.append([data.name, k, f"{area:.3f}", f"{caught:.1%}", f"{lost:.1%}"])
    return table("Set | k | AUROC of low confidence | Strays marked | Others marked", rows)


TIMED: dict[str, Callable[[Array, int], Array]] = {
    "distlm": lambda points, k: distlm.cluster(points, k, quiet=True).labels,
    "KMeans": lambda points, k: kmeans(points, k, 0),
    "distlm, no k": lambda points, k: distlm.cluster(points, quiet=True).labels,
    "EVoC": lambda points, k: evoc(points, None),
}


def warm_up(tool: str) -> None:
    TIMED[tool](simulated.touching(3000, k=20)[0], 20)


def seconds(bench: Bench) -> str:
    def timed(tool: str, data: Embedded) -> float:
        start = time.perf_counter()
        TIMED[tool](data.points, data.k)
        return time.perf_counter() - start

    found, times = bench.sets(), []
    for tool in TIMED:
        warm_up(tool)
        times.append([timed(tool, data) for data in found])
    names, columns = [*(data.name for data in found), "all"], [[*it, sum(it)] for it in times]
    rows = ([name, *(f"{it[i]:.2f}" for it in columns)] for i, name in enumerate(names))
    return table(" | ".join(["Seconds", *TIMED]), rows)


def large(bench: Bench) -> str:
    rows = []
    for n in (100_000, 1_000_000):
        with tempfile.TemporaryDirectory() as work:
            points, truth = simulated.touching(n, k=GROUPS)
            np.save(f"{work}/set.npy", points)
            np.save(f"{work}/set.truth.npy", truth)
            size = points.nbytes
            del points
            for tool in ("distlm", "distlm, no k", "EVoC"):
                it = workload("embedded", tool, f"{work}/set")
                memory = f"{it['peak'] / MIB:,.0f}", f"{it['peak'] / size:.2f}"
                rows.append([f"{n:,}", tool, f"{it['seconds']:.1f}", *memory, it["k"], it["ari"]])
    return table("Points | Tool | Seconds | Peak MiB | Times the points | Clusters | ARI", rows)


SECTIONS = {
    "embeddings": (accuracy, "accuracy.md"),
    "strays": (strays, "accuracy.md"),
    "seconds": (seconds, "performance.md"),
    "large": (large, "performance.md"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)} (default: all)")
    parser.add_argument("--data", type=Path, default=sets.DEFAULT_FOLDER)
    parser.add_argument("--results", type=Path, help="keep the peers' scores in this JSON file")
    parser.add_argument("--write", action="store_true", help="update the tables in docs/")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()}")
    bench = Bench(
        [it.file for it in sets.find(options.data, "embeddings/*.parquet")], options.results
    )
    for name in options.sections or SECTIONS:
        section, page = SECTIONS[name]
        publish(name, section(bench), DOCS / page if options.write else None)


if __name__ == "__main__":
    main()
