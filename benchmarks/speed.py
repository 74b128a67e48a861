"""distlm beside its peers: time, peak memory and error. Run it on an idle machine.

python benchmarks/speed.py [SECTION...] [--data FOLDER] [--write]
"""

import argparse
import gzip
import json
import shutil
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import on_ray
import scaling
import sets
import simulated
from measure import DISTLM, MIB, measure, stay_on_this_machine, workload
from pages import publish, table
from workloads import error

DOCS = Path(__file__).resolve().parent.parent / "docs/how-it-works"
FASHION = Path("/usr/share/datasets/fashion-mnist")
TUNED = ("-s", "7.5", "-c", "0.3", "--cluster-mode", "1")


@dataclass
class Bench:
    data: Path
    work: Path
    points: dict[str, dict[str, tuple[float, float]]] = field(default_factory=dict)
    """For the plot: each tool's seconds and error on each data set."""

    def compared(self, title: str, runs: dict[str, list[dict[str, Any]]]) -> str:
        """Medians over the runs of each tool. The first tool is distlm."""
        rows, ours = [], median(run["seconds"] for run in runs["distlm"])
        for tool, found in runs.items():
            seconds, peak = (median(run[name] for run in found) for name in ("seconds", "peak"))
            errors, shown = [run["error"] for run in found if "error" in run], ""
            if errors:
                self.points.setdefault(title, {})[tool] = seconds, median(errors)
                shown = f"{median(errors):.2%} ({min(errors):.2%} to {max(errors):.2%})"
            rows.append(
                [tool, f"{seconds:.2f}", f"{ours / seconds:.2f}", f"{peak / MIB:,.0f}", shown]
            )
        return table("Tool | Seconds | distlm's time over this | Peak MiB | Error (range)", rows)


def pfam(bench: Bench) -> str:
    runs: dict[str, list[dict[str, Any]]] = {}
    for number in range(1, 11):
        stem, work = f"{bench.data}/pfam/pfam-{number:02d}", bench.work / "pfam"
        work.mkdir()
        fasta, pairs = f"{stem}.fa.gz", work / "x_cluster.tsv"
        truth = _pairs(gzip.decompress(Path(f"{stem}.truth.tsv.gz").read_bytes()).decode())
        commands: dict[str, Any] = {
            "distlm": (*DISTLM, "cluster", fasta, "-k", 8, "-o", work / "run"),
            "tuned MMseqs2": ("mmseqs", "easy-cluster", fasta, work / "x", work / "tmp", *TUNED),
            "diamond deepclust": ("diamond", "deepclust", "-d", fasta, "-o", pairs),
        }
        for tool, command in commands.items():
            found = measure(*command)
            if tool == "distlm":
                measure(*DISTLM, "export", work / "run", "--format", "mmseqs", "-o", pairs)
            clusters = {member: first for first, member in _pairs(pairs.read_text())}
            wrong = error([c for _, c in truth], [clusters.get(name, name) for name, _ in truth])
            runs.setdefault(tool, []).append({**vars(found), "error": wrong})
        shutil.rmtree(work)
    return bench.compared("Pfam 01-10", runs)


def _pairs(text: str) -> list[list[str]]:
    return [line.split("\t") for line in text.splitlines()]


def kernel(bench: Bench) -> str:
    found = workload("alignment", bench.data / "pfam/pfam-01.fa.gz")
    if not found["equal"]:
        raise SystemExit("the scores differ from pyopal's")
    rows = [
        [tool, f"{found['cells'] / found[tool] / 1e9:.1f}", f"{found['pyopal'] / found[tool]:.1f}"]
        for tool in ("distlm", "pyopal")
    ]
    return table("Kernel | Billion cells a second | Times pyopal", rows)


def vectors(bench: Bench) -> str:
    tools = {"distlm": "distlm", "scikit-learn KMeans": "kmeans", "faiss, defaults": "faiss"}
    tools |= {f"faiss, k-means++, {count} starts": f"faiss:{count}:1" for count in (10, 100, 1000)}
    runs: dict[str, list[dict[str, Any]]] = {}
    for seed in range(3):
        stem = _saved(bench, *simulated.gaussians(2_000_000, seed))
        for title, tool in tools.items():
            runs.setdefault(title, []).append(workload("fit", tool, stem, seed))
        floor = workload("product", stem, json.dumps(runs["distlm"][-1]["landmarks"]))
        runs.setdefault("one BLAS product of distlm's landmarks and the points", []).append(floor)
    return bench.compared("2M x 128", runs)


def fashion(bench: Bench) -> str:
    def read(kind: str, skip: int) -> Any:
        files = [FASHION / f"{part}-{kind}-ubyte.gz" for part in ("train", "t10k")]
        return np.frombuffer(b"".join(gzip.decompress(f.read_bytes())[skip:] for f in files), "u1")

    images = read("images-idx3", 16).reshape(-1, 784).astype(np.float32)
    stem = _saved(bench, images, read("labels-idx1", 8))
    tools = {"distlm": "distlm", "scikit-learn KMeans": "kmeans", "faiss, defaults": "faiss"}
    runs = {
        title: [workload("fit", t, stem, seed) for seed in range(5)] for title, t in tools.items()
    }
    return bench.compared("Fashion-MNIST", runs)


def _saved(bench: Bench, points: Any, truth: Any) -> Path:
    np.save(bench.work / "set.npy", points)
    np.save(bench.work / "set.truth.npy", truth)
    return bench.work / "set"


def start(bench: Bench) -> str:
    np.save(bench.work / "tiny.npy", simulated.gaussians(200, k=3, width=4)[0])
    tiny = (*DISTLM, "cluster", bench.work / "tiny.npy", "-k", 3, "-o", bench.work / "tiny")
    cold = {"NUMBA_CACHE_DIR": str(bench.work / "kernels")}
    steps = {
        "`distlm --help`": median(measure(*DISTLM, "--help").seconds for _ in range(5)),
        "200 points, first run, with compilation": measure(*tiny, environment=cold).seconds,
        "200 points, later runs": measure(*tiny, "--overwrite", environment=cold).seconds,
        "200 points by scikit-learn's KMeans": measure(
            sys.executable, "-c", _TINY, tiny[4]
        ).seconds,
    }
    return table("Whole process | Seconds", ([name, f"{s:.2f}"] for name, s in steps.items()))


_TINY = "import sys, numpy, sklearn.cluster as c; c.KMeans(3).fit(numpy.load(sys.argv[1]))"


def plot(points: dict[str, dict[str, tuple[float, float]]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(3.8 * len(points), 3.6), layout="constrained")
    for ax, (title, tools) in zip(
        figure.subplots(1, len(points), squeeze=False)[0], points.items(), strict=True
    ):
        for number, (tool, (seconds, wrong)) in enumerate(tools.items()):
            ax.scatter(
                seconds,
                100 * wrong,
                90 if tool == "distlm" else 40,
                marker="*os^vD"[number],
                label=tool,
            )
        ax.set(title=title, xscale="log", xlabel="seconds", ylabel="error (%)", ylim=(-3, 100))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter("")
        ax.set_xlim(0.1, 100)
        ax.legend(fontsize=8, frameon=False)
    figure.savefig(path, dpi=90)


SECTIONS: dict[str, Any] = {
    "start": start,
    "kernel": kernel,
    "pfam": pfam,
    "vectors": vectors,
    "fashion": fashion,
    "ray": lambda bench: on_ray.beside_threads(bench.work),
    "shards": lambda bench: on_ray.many_shards(bench.work),
    "driver": lambda bench: on_ray.driver_memory(bench.work),
    "spill": lambda bench: scaling.spill(bench.work),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)} (default: all)")
    parser.add_argument("--data", type=Path, default=sets.DEFAULT_FOLDER)
    parser.add_argument(
        "--write", action="store_true", help="update docs/how-it-works/performance.md"
    )
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw error against time")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()}")
    with tempfile.TemporaryDirectory() as work:
        stay_on_this_machine(Path(work))
        bench = Bench(options.data, Path(work))
        np.save(bench.work / "warm.npy", np.eye(3))
        measure(*DISTLM, "cluster", bench.work / "warm.npy", "-k", 2, "-o", bench.work / "warm")
        for name in options.sections or SECTIONS:
            page = DOCS / "performance.md" if options.write else None
            publish(name, SECTIONS[name](bench), page)
    if options.plot and bench.points:
        plot(bench.points, options.plot)


if __name__ == "__main__":
    main()
