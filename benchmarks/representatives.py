"""Representatives at a threshold: time beside VSEARCH, MMseqs2 and CD-HIT, and checks by alignment.

python benchmarks/representatives.py [SECTION...] [--data FOLDER] [--write]
"""

import argparse
import gzip
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import hard_pairs
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import sets
import swissprot
from judge import Judge
from measure import DISTLM, MIB, measure
from pages import publish, table

import distlm
from distlm.core import machine
from distlm.core.points import Array
from distlm.core.workspace import Workspace
from distlm.engines.representatives.identity import Identity
from distlm.engines.representatives.threshold import no_matches

PAGE = Path(__file__).resolve().parent.parent / "docs/how-to/representatives.md"
COVERAGE = 0.8
BIOMARKS = Path("/usr/share/doc/vsearch-examples/BioMarKs50k.fsa.gz")
COLUMNS = "Tool | Clusters | CPU seconds | Peak MiB"
SLACK = 0.02
"""Alignments of equal score can differ by about this much in identity or coverage."""


@dataclass(frozen=True)
class Bench:
    data: Path
    work: Path
    patience: float

    def fasta(self, name: str) -> Path:
        file = self.work / f"{name}.fa"
        file.write_bytes(gzip.decompress(self._set(name).file.read_bytes()))
        return file

    def judge(self, name: str) -> Judge:
        sequences = [it.upper() for it in self._set(name).sequences()]
        return Judge("nucleotide" if name == "16s" else "protein", sequences)

    def _set(self, name: str) -> sets.LabelledSet:
        return sets.find(self.data, f"*/{name}.fa.gz")[0]

    def timed(self, tool: str, fasta: Path, identity: float, flags: str = "") -> list[Any]:
        """A row of the table. Every tool has all CPUs."""
        out, cpus = self.work / f"{tool.split()[-1]}-{fasta.stem}-{identity}", machine.cpus()
        mmseqs = fasta, out, f"{out}.tmp", "--min-seq-id", identity, "-c", COVERAGE, "--cov-mode", 1
        vsearch = "--id", identity, "--threads", cpus, "--sizein", "--centroids"
        cd_hit = "-c", identity, "-aS", COVERAGE, "-n", 5 if identity >= 0.7 else 3, "-M", 0
        ours = "--identity", identity, "-o", out, "--overwrite", *flags.split()
        command, result = {
            "distlm": ((*DISTLM, "cluster", fasta, *ours), None),
            "VSEARCH": (("vsearch", flags or "--cluster_fast", fasta, *vsearch, out), ""),
            "CD-HIT": (("cd-hit", "-i", fasta, "-o", out, *cd_hit, "-T", cpus), ""),
        }.get(tool) or (("mmseqs", tool.split()[-1], *mmseqs, "--threads", cpus), "_rep_seq.fasta")
        before = os.times()
        found, after = measure(*command, patience=self.patience), os.times()
        cpu = after.children_user + after.children_system
        seconds = cpu - before.children_user - before.children_system
        tool += f" `{flags}`" * bool(flags)
        if found.was_stopped:
            return [f"{identity:g}", tool, "", f"stopped at {seconds:.0f}", ""]
        k = distlm.load(out).k if result is None else _headers(Path(f"{out}{result}"))
        return [f"{identity:g}", tool, f"{k:,}", f"{seconds:.1f}", f"{found.peak / MIB:,.0f}"]

    def compared(self, fasta: Path, identities: tuple[float, ...], *peers: str) -> str:
        rows = [self.timed(tool, fasta, at) for at in identities for tool in ("distlm", *peers)]
        return table(f"Identity | {COLUMNS}", rows)


def _headers(fasta: Path) -> int:
    with fasta.open() as lines:
        return sum(line.startswith(">") for line in lines)


def _sample(rows: Array | int, size: int) -> Array:
    return np.random.default_rng(0).permutation(rows)[:size]


def _within(found: Array, identity: float, slack: float = 0) -> Array:
    return (found.reshape(-1, 2) >= (identity + slack, COVERAGE + slack)).all(axis=1)


def genes(bench: Bench) -> str:
    return bench.compared(bench.fasta("16s"), (0.97, 0.94), "VSEARCH")


def amplicons(bench: Bench) -> str:
    """BioMarKs by abundance, and 170 bases of 7,914 of them as barcodes."""
    whole, barcodes = bench.work / "biomarks.fa", bench.work / "barcodes.fa"
    whole.write_bytes(gzip.decompress(BIOMARKS.read_bytes()))
    parts = sorted({it[40:210] for it in whole.read_text().split()[1::2]})
    barcodes.write_text("".join(f">{i}\n{parts[i]}\n" for i in _sample(len(parts), 7914)))
    runs = (
        (whole, "distlm", "--order abundance"),
        (whole, "VSEARCH", "--cluster_size"),
        (barcodes, "distlm", "--coverage 0.8"),
        (barcodes, "distlm", "--coverage 0.01"),
        (barcodes, "VSEARCH", "--cluster_fast"),
    )
    rows = [[it.stem, *bench.timed(tool, it, 0.97, more)[1:]] for it, tool, more in runs]
    return table(f"Set | {COLUMNS}", rows)


def domains(bench: Bench) -> str:
    return bench.compared(bench.fasta("pfam-all"), (0.9, 0.5), "MMseqs2 easy-cluster", "CD-HIT")


def whole_proteins(bench: Bench) -> str:
    swissprot.write(fasta := bench.work / "swissprot.fa")
    runs = ("distlm", ""), ("distlm", "--memory 580M"), ("MMseqs2 easy-linclust", "")
    return table(COLUMNS, [bench.timed(tool, fasta, 0.9, flags)[1:] for tool, flags in runs])


def strays(bench: Bench) -> str:
    """How many members of the runs on pfam-all are not within the threshold."""
    if not (bench.work / "easy-cluster-pfam-all-0.5_cluster.tsv").exists():
        raise SystemExit("The section strays reads the runs of pfam-all, so name that before it.")
    with bench.fasta("pfam-all").open() as lines:
        row_of = {id: i for i, id in enumerate(it[1:].split()[0] for it in lines if it[0] == ">")}
    judge, rows = bench.judge("pfam-all"), []
    for identity in (0.9, 0.5):
        ours = bench.work / "pairs.tsv"
        distlm.load(bench.work / f"distlm-pfam-all-{identity}").export("mmseqs", ours)
        theirs = bench.work / f"easy-cluster-pfam-all-{identity}_cluster.tsv"
        for tool, file in (("distlm", ours), ("MMseqs2", theirs)):
            pairs = np.array([row_of[id] for id in file.read_text().split()]).reshape(-1, 2)
            pairs, shares = _sample(pairs[pairs[:, 0] != pairs[:, 1]], 2000), []
            for is_local in (False, True):
                found = np.array([judge.measure(*pair, is_local) for pair in pairs])
                shares.append(f"{1 - _within(found, identity).mean():.1%}")
            rows.append([identity, tool, *shares])
    return table("Identity | Tool | Outside, with free end gaps | Outside, aligned locally", rows)


def promise(bench: Bench) -> str:
    rows = [*_promise_of_sequences(bench), *_promise_of_embeddings(bench)]
    header = (
        "Set | Threshold | Members checked | Outside | Representatives checked | Within another"
    )
    return table(header, rows)


def _promise_of_sequences(bench: Bench) -> Iterator[list[Any]]:
    for name, identity in (("16s", 0.97), ("16s", 0.94), ("pfam-seed", 0.5)):
        judge = bench.judge(name)
        run = distlm.cluster(judge.sequences, metric=judge.kind, identity=identity)
        model, labels = run._result.model, run.labels
        leaders = model.rows[model.representatives]
        members = _sample(np.setdiff1d(np.arange(run.n), leaders), 300)
        own = np.array([judge.measure(leaders[labels[member]], member) for member in members])
        checked, near = _sample(run.k, 100), np.zeros(2, int)
        for place in checked[checked > 0]:
            earlier = judge.shortlist(model.rows[place], model.rows[:place], identity)
            found = np.array([judge.measure(other, model.rows[place]) for other in earlier])
            near += [_within(found, identity, slack).any() for slack in (0, SLACK)]
        outside = [np.sum(~_within(own, identity, -slack)) for slack in (0, SLACK)]
        shown = "{} ({})".format
        yield [name, identity, len(members), shown(*outside), len(checked), shown(*near)]


def _promise_of_embeddings(bench: Bench) -> Iterator[list[Any]]:
    file = bench.data / "embeddings" / "banking77.parquet"
    vectors = np.stack(pq.read_table(file)["embedding"].to_numpy()).astype(np.float64)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    for radius in (0.05, 0.2):
        run = distlm.cluster(file, metric="cosine", radius=radius)
        leaders = vectors[run._result.model.rows[run._result.model.representatives]]
        outside = np.sum(1 - np.sum(vectors * leaders[run.labels], axis=1) > radius)
        near = np.triu(1 - leaders @ leaders.T <= radius, 1).any(axis=0).sum()
        yield ["banking77", f"cosine {radius}", f"{run.n - run.k:,}", outside, f"{run.k:,}", near]


def misses(bench: Bench) -> str:
    """Some sequences are set against all that are no longer, by the judge and by distlm."""
    rows = []
    for name, size, identities in (
        ("16s", 40, (0.97, 0.94)),
        ("pfam-all", 25, (0.9, 0.7, 0.5)),
        ("pfam-seed", 100, (0.5, 0.4)),
    ):
        judge = bench.judge(name)
        order, pairs = np.argsort(-judge.lengths, kind="stable"), {}
        for row in _sample(len(order), size).tolist():
            others = np.setdiff1d(np.flatnonzero(judge.lengths <= judge.lengths[row]), row)
            others = judge.shortlist(row, others, min(identities))
            pairs[row] = others, np.reshape([judge.measure(row, it) for it in others], (-1, 2))
        truth = np.concatenate([measured for _, measured in pairs.values()])
        strings, places = pa.array(judge.sequences, pa.large_string()), np.argsort(order)
        for identity in identities:
            targets = Identity(judge.kind, identity, COVERAGE).prepare(strings, order, Workspace())
            missed = []
            for row, (others, _) in pairs.items():
                targets.offer(strings[row : row + 1], 0, matches := no_matches(len(order)))
                missed += (matches["owner"][places[others]] < 0).tolist()
            rows.append([name, identity])
            for wanted in (_within(truth, identity, slack) for slack in (0, SLACK)):
                rows[-1] += [f"{wanted.sum():,}", f"{np.mean(np.array(missed)[wanted]):.2%}"]
    return table("Set | Identity | Pairs within | Missed | Pairs 2 points within | Missed", rows)


def hard(bench: Bench) -> str:
    """Each pair is clustered by itself, with the first as the representative."""
    rows, rng = [], np.random.default_rng(0)
    for name, (make, size, identities) in hard_pairs.KINDS.items():
        counts = np.zeros((2, 3), int)
        for kind, identity, _ in product(hard_pairs.LETTERS, identities, range(size)):
            pair = make(rng, hard_pairs.LETTERS[kind], identity)
            strings, limit = pa.array(pair, pa.large_string()), Identity(kind, identity, COVERAGE)
            targets = limit.prepare(strings, np.array([1]), Workspace())
            targets.offer(strings[:1], 0, matches := no_matches(1))
            is_joined, found = matches["owner"][0] == 0, Judge(kind, pair).measure(0, 1)
            for row, slack in enumerate((0, SLACK)):
                inside, near = (_within(found, identity, it)[0] for it in (slack, -slack))
                counts[row] += inside, inside and not is_joined, is_joined and not near
        cells = map("{} ({})".format, *counts)
        rows.append([name, 2 * len(identities) * size, *cells])
    return table("Kind | Pairs | Within | Missed | Joined though outside", rows)


SECTIONS = {
    "16s": genes,
    "amplicons": amplicons,
    "pfam-all": domains,
    "strays": strays,
    "swissprot": whole_proteins,
    "promise": promise,
    "misses": misses,
    "hard": hard,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)} (default: all)")
    parser.add_argument("--data", type=Path, default=sets.DEFAULT_FOLDER)
    parser.add_argument("--patience", type=float, default=900, help="seconds for each tool")
    parser.add_argument("--write", action="store_true", help="update its page in docs/")
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"unknown section {unknown.pop()}")
    # Compilation happens once for an installation, so it is not timed.
    distlm.cluster(["ACGTTGCA", "ACGTTGCC"], metric="nucleotide", identity=0.9, backend="local")
    with tempfile.TemporaryDirectory() as work:
        bench = Bench(options.data, Path(work), options.patience)
        for name in options.sections or SECTIONS:
            publish(name, SECTIONS[name](bench), PAGE if options.write else None)


if __name__ == "__main__":
    main()
