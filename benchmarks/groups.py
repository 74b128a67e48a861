"""Groups of any size with no k, beside HDBSCAN and EVoC: mixtures, and skewed real sets.

python benchmarks/groups.py [mixtures|zipf...] [--draws N] [--peer-draws N] [--first SEED]
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import embeddings
import numpy as np
import sets
from embeddings import Embedded
from mixtures import Mixture
from pages import table

import distlm
from distlm.core.points import Array
from distlm.evaluation.contingency import Contingency

RIGHT = 0.95


def hdbscan(points: Array) -> Array:
    """With its defaults, but for groups from two records."""
    from sklearn.cluster import HDBSCAN

    return HDBSCAN(min_cluster_size=2, min_samples=2, copy=True).fit_predict(points)


def evoc(points: Array) -> Array:
    """It refuses some inputs, which counts as finding nothing."""
    try:
        return embeddings.evoc(points, 0)
    except (ValueError, ZeroDivisionError, IndexError):
        return np.full(len(points), -1)


TOOLS: dict[str, Callable[[Array], Array]] = {
    "distlm": lambda points: distlm.cluster(points, quiet=True).labels,
    "HDBSCAN": hdbscan,
    "EVoC": evoc,
}


def scores(truth: Array, labels: Array) -> tuple[float, float]:
    """ARI and B-cubed F, without the strays. A record with no cluster is one of its own."""
    alone = labels.max() + 1 + np.arange(len(labels))
    labels = np.where(labels < 0, alone, labels).astype(np.int64)
    found = Contingency.of([(truth[truth >= 0], labels[truth >= 0])])
    return found.adjusted_rand_index(), found.bcubed()[2]


def mixtures(options: argparse.Namespace) -> str:
    found: dict[str, list[tuple[float, float]]] = {tool: [] for tool in TOOLS}
    for number in range(options.draws):
        mixture = Mixture.drawn(options.first + number)
        points, truth = mixture.sample()
        for tool in TOOLS if number < options.peer_draws else ["distlm"]:
            found[tool].append(scores(truth, TOOLS[tool](points)))
        if min(found["distlm"][-1]) < RIGHT:
            print(mixture, np.round(found["distlm"][-1], 2), file=sys.stderr)
    results = [("distlm", found["distlm"])]
    if options.peer_draws:
        results += [(tool, it[: options.peer_draws]) for tool, it in found.items()]
    rows = [
        [tool, len(it), f"{np.mean(np.min(it, 1) >= RIGHT):.1%}", *np.mean(it, 0).round(3)]
        for tool, it in results
    ]
    return table(f"Tool | Draws | Both at least {RIGHT} | Mean ARI | Mean F", rows)


def skewed(data: Embedded) -> Embedded:
    """The j-th largest class keeps 1 / j of the largest one's size, and at least two records."""
    random, sizes = np.random.default_rng(0), np.bincount(data.classes)
    order = np.argsort(random.random(data.k) - sizes)
    members = [random.permutation(np.flatnonzero(data.classes == it)) for it in order]
    rows = np.concatenate([it[: max(sizes.max() // j, 2)] for j, it in enumerate(members, 1)])
    return Embedded(data.name, data.points[rows], data.classes[rows])


def zipf(options: argparse.Namespace) -> str:
    tools: dict[str, Callable[[Embedded], Array]] = {
        "distlm": lambda it: TOOLS["distlm"](it.points),
        "UMAP + HDBSCAN": lambda it: embeddings.umap_hdbscan(it, 0),
        "EVoC": lambda it: evoc(it.points),
    }
    files = [it.file for it in sets.find(options.data, "embeddings/*.parquet")]
    found = [skewed(Embedded.read(file).without_strays()) for file in files]
    values = np.array([[scores(it.classes, run(it))[1] for run in tools.values()] for it in found])
    names = [*(it.name for it in found), "mean"]
    rows = zip(names, np.vstack([values, values.mean(axis=0)]).round(3), strict=True)
    return table(" | ".join(["B-cubed F", *tools]), ([name, *row] for name, row in rows))


def main() -> None:
    sections = {"mixtures": mixtures, "zipf": zipf}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help="mixtures or zipf (default: both)")
    parser.add_argument("--draws", type=int, default=200)
    parser.add_argument("--peer-draws", type=int, default=30, help="the peers are much slower")
    parser.add_argument("--first", type=int, default=5000, help="the seed of the first draw")
    parser.add_argument("--data", type=Path, default=sets.DEFAULT_FOLDER)
    options = parser.parse_args()
    if unknown := set(options.sections) - set(sections):
        parser.error(f"unknown section {unknown.pop()}")
    warnings.simplefilter("ignore")
    for name in options.sections or sections:
        print(sections[name](options))


if __name__ == "__main__":
    main()
