"""Updates beside fresh runs: accuracy on the labelled sets, and time beside mmseqs clusterupdate.

python benchmarks/updates.py accuracy [SET...] [--data FOLDER]
python benchmarks/updates.py time [--size N] [--mmseqs]
"""

import argparse
import resource
import tempfile
from pathlib import Path

import numpy as np
import sets
import swissprot
from embeddings import Embedded
from measure import DISTLM, measure

import distlm
from distlm.core.points import Array
from distlm.evaluation.contingency import Contingency


def accuracy(name: str, points: Array, classes: Array) -> list[float]:
    """B-cubed F of a fresh run, and with records held back: of assign, one update and five."""
    rng, names = np.random.default_rng(0), np.unique(classes)
    is_new = np.isin(classes, rng.permutation(names)[: round(len(names) / 5)])
    is_new |= rng.random(len(classes)) < 0.2
    old, new = np.flatnonzero(~is_new), rng.permutation(np.flatnonzero(is_new))
    truth = classes[np.append(old, new)]

    def data(rows: Array) -> Array | list[str]:
        return points[rows] if points.ndim == 2 else list(points[rows])

    run = five = distlm.cluster(data(old))
    for batch in np.array_split(new, 5):
        five = five.update(data(batch))
    runs = distlm.cluster(data(np.append(old, new))), run.update(data(new)), five
    fresh, *updated = (it.score(truth).bcubed_f for it in runs)
    labels = np.append(run.labels, run.assign(data(new)).labels).astype(np.int64)
    assigned = Contingency.of([(truth, labels)]).bcubed()[2]
    ks = ", ".join(f"{it.k:,}" for it in (run, *runs))
    show(name, scores := [fresh, assigned, *updated], ks)
    return scores


def show(name: str, scores: list[float], more: str = "") -> None:
    print(f"{name:14}", *(f"{score:.3f}" for score in scores), more, sep="   ", flush=True)


def all_accuracies(folder: Path, names: list[str]) -> None:
    print("set              fresh   assign  one     five    k: before, fresh, one, five")
    for it in sets.find(folder, "families/*.fa.gz"):
        if it.name in names or (not names and it.name != "16s"):
            accuracy(it.name, it.sequences(), it.classes)
    files = sorted(folder.glob("embeddings/*.parquet"))
    found = (Embedded.read(it).without_strays() for it in files if not names or it.stem in names)
    if scores := [accuracy(it.name, it.points, it.classes) for it in found]:
        show("their mean", np.mean(scores, axis=0).tolist())


def timed(name: str, *command: object) -> None:
    def used() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before, seconds = used(), measure(*command).seconds
    print(f"{name:24}{seconds:8.1f} s{used() - before:8.1f} s of CPU", flush=True)


def times(size: int | None, with_mmseqs: bool, folder: Path) -> None:
    """Add 1% to Swiss-Prot. The run on the other 99% stands for a fresh one."""
    swissprot.write(folder / "all.fa", size)
    records = (folder / "all.fa").read_text().split(">")[1:]
    for name, is_new in (("old", False), ("new", True)):
        chosen = (f">{it}" for i, it in enumerate(records) if (i % 100 == 0) == is_new)
        (folder / f"{name}.fa").write_text("".join(chosen))
    timed("distlm cluster", *DISTLM, "cluster", folder / "old.fa", "-o", folder / "run")
    timed("distlm update", *DISTLM, "update", folder / "run", folder / "new.fa", "-o", folder / "2")
    if with_mmseqs:
        for name in ("old", "all"):
            measure("mmseqs", "createdb", folder / f"{name}.fa", folder / name)
        timed("mmseqs cluster", "mmseqs", "cluster", *(folder / it for it in ("old", "c", "tmp")))
        names = ("old", "all", "c", "mapped", "updated", "tmp")
        timed("mmseqs clusterupdate", "mmseqs", "clusterupdate", *(folder / it for it in names))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("section", choices=("accuracy", "time"))
    parser.add_argument("names", nargs="*", metavar="SET")
    parser.add_argument("--data", type=Path, default=sets.DEFAULT_FOLDER)
    parser.add_argument("--size", type=int, help="a random sample of Swiss-Prot")
    parser.add_argument("--mmseqs", action="store_true")
    options = parser.parse_args()
    if options.section == "accuracy":
        all_accuracies(options.data, options.names)
    else:
        with tempfile.TemporaryDirectory() as folder:
            times(options.size, options.mmseqs, Path(folder))


if __name__ == "__main__":
    main()
