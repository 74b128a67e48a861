"""Protein families with no k, beside DIAMOND + MCL and MMseqs2. Run it on an idle machine.

python benchmarks/families.py [SECTION...] [--data FOLDER] [--write]
"""

import argparse
import math
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import sets
import swissprot
from measure import DISTLM, MIB, Measurement, measure
from pages import publish, table
from speed import TUNED

import distlm
from distlm.core.points import Array
from distlm.evaluation.contingency import Contingency

PAGE = Path(__file__).resolve().parent.parent / "docs/how-it-works/families.md"
SETS = ("pfam-seed", "toxprot", "phrogs", "cath")
_SHUFFLED = 1000
_HIS_TAG = "MGSSHHHHHHSSGLVPRGSH"


@dataclass(frozen=True)
class Bench:
    data: Path
    work: Path

    def families(self) -> list[sets.LabelledSet]:
        return [sets.find(self.data, f"families/{name}.fa.gz")[0] for name in SETS]

    def distlm(self, fasta: Path) -> tuple[Measurement, Any]:
        out = Path(tempfile.mkdtemp(dir=self.work)) / "run"
        return measure(*DISTLM, "cluster", fasta, "-o", out), distlm.load(out)

    def mmseqs(self, fasta: Path) -> tuple[Measurement, list[Any]]:
        """With its groups of ids."""
        folder = Path(tempfile.mkdtemp(dir=self.work))
        command = "mmseqs", "easy-cluster", fasta, folder / "x", folder / "tmp", *TUNED
        found = measure(*command)
        groups: dict[str, list[str]] = {}
        pairs = (folder / "x_cluster.tsv").read_text()
        for representative, member in map(str.split, pairs.splitlines()):
            groups.setdefault(representative, []).append(member)
        return found, list(groups.values())

    def diamond_and_mcl(self, fasta: Path) -> tuple[Measurement, list[Any]]:
        """The search, and the groups of ids."""
        db, hits, edges, groups = (self.work / name for name in ("db", "hits", "edges", "groups"))
        measure("diamond", "makedb", "--in", fasta, "-d", db)
        search = measure(
            *("diamond", "blastp", "--very-sensitive", "-k", 1000, "-e", "1e-3"),
            *("-d", db, "-q", fasta, "-o", hits, "--outfmt", 6, "qseqid", "sseqid", "evalue"),
        )
        with hits.open() as lines, edges.open("w") as out:
            for query, target, e_value in map(str.split, lines):
                out.write(f"{query}\t{target}\t{-math.log10(max(float(e_value), 1e-200)):.2f}\n")
        measure("mcl", edges, "--abc", "-I", 1.4, "-te", 2, "-o", groups)
        return search, [line.split("\t") for line in groups.read_text().splitlines()]


def diamond(bench: Bench) -> str:
    rows, totals = [], np.zeros(2)
    for data in bench.families():
        ours, run = bench.distlm(data.file)
        search, groups = bench.diamond_and_mcl(data.file)
        totals += (seconds := [ours.cpu_seconds, search.cpu_seconds])
        scores = _f(data, run.labels), _f(data, _labels(data, groups))
        rows.append([data.name, f"{run.queries:,}", *scores, *(f"{s:.1f}" for s in seconds)])
        print(*rows[-1], flush=True)
    rows.append(["All four", "", "", "", *(f"{s:.1f}" for s in totals)])
    header = "Set | Queries | F: distlm | DIAMOND + MCL | CPU seconds: distlm | DIAMOND's search"
    return table(header, rows)


def mmseqs(bench: Bench) -> str:
    scores = [_f(data, _labels(data, bench.mmseqs(data.file)[1])) for data in bench.families()]
    return table(" | ".join(["F", *SETS]), [["Tuned MMseqs2", *scores]])


def _f(data: sets.LabelledSet, labels: Array) -> str:
    return f"{Contingency.of([(data.classes, labels)]).bcubed()[2]:.3f}"


def _labels(data: sets.LabelledSet, groups: Iterable[list[str]]) -> Array:
    numbers = {name: number for number, group in enumerate(groups) for name in group}
    return np.array([numbers.get(name, -1) for name in data.ids])


def scale(bench: Bench) -> str:
    n = swissprot.write(fasta := bench.work / "swissprot.fa")
    ours, run = bench.distlm(fasta)
    cells = [f"{count:,}" for count in (n, run.queries, run.k, run.info["unassigned"])]
    for it in ours, measure("diamond", "deepclust", "-d", fasta, "-o", bench.work / "pairs"):
        cells += [f"{it.cpu_seconds:.0f}", f"{it.peak / MIB:,.0f}"]
    header = "Sequences | Queries | Clusters | Left out | CPU seconds | Peak MiB"
    return table(f"{header} | deepclust: CPU seconds | Peak MiB", [cells])


def checks(bench: Bench) -> str:
    tens = sets.find(bench.data, "pfam/pfam-[0-9]*.fa.gz")
    errors = [distlm.cluster(data.file).score(data.classes).error for data in tens]
    rows = [["Error on Pfam 01-10", f"median {np.median(errors):.2%}, worst {max(errors):.2%}"]]
    for data in bench.families():
        sequences, rng = data.sequences().tolist(), np.random.default_rng(0)
        junk = ["".join(rng.permutation(list(sequences[i]))) for i in rng.choice(data.n, _SHUFFLED)]
        taken = np.sum(distlm.cluster(sequences + junk).labels[data.n :] >= 0)
        rows.append([f"Of {_SHUFFLED:,} shuffled sequences added to {data.name}, clustered", taken])
    return table("With no k | Result", rows)


def tags(bench: Bench) -> str:
    rows = []
    for data in bench.families():
        clean, rng = data.sequences().tolist(), np.random.default_rng(0)
        some = [_HIS_TAG + it if rng.random() < 0.25 else it for it in clean]
        tail = "".join(rng.choice(list("ACDEFGHIKLMNPQRSTVWY"), 40))
        runs = map(distlm.cluster, (clean, some, [it + tail for it in clean]))
        rows.append([data.name, *(_f(data, run.labels) for run in runs)])
        print(*rows[-1], flush=True)
    return table("F | Clean | A His tag before a quarter | 40 residues after all", rows)


SECTIONS: dict[str, Callable[[Bench], str]] = {
    section.__name__: section for section in (diamond, mmseqs, checks, tags, scale)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)} (default: all)")
    parser.add_argument("--data", type=Path, default=sets.DEFAULT_FOLDER)
    parser.add_argument("--write", action="store_true", help="update docs/how-it-works/families.md")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()}")
    with tempfile.TemporaryDirectory() as work:
        bench = Bench(options.data, Path(work))
        # It fills the cache of kernels.
        bench.distlm(bench.families()[1].file)
        for name in options.sections or SECTIONS:
            page = PAGE if options.write and name != "checks" else None
            publish(name, SECTIONS[name](bench), page)


if __name__ == "__main__":
    main()
