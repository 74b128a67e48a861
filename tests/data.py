"""Data for tests: the labelled public sets beside the checkout, and planted ones."""

import gzip
import os
from pathlib import Path

import numpy as np
import pytest

from distlm.evaluation.contingency import Contingency
from distlm.sequences.blosum import BACKGROUND

ROOT = Path(__file__).resolve().parent.parent
AMINO_ACIDS = np.array(list("ARNDCQEGHILKMFPSTWYV"))


def absent(reason):
    """Skip, or fail in CI, where everything is meant to be there."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def shared(name):
    if os.environ.get("DISTLM_TEST_FAST"):
        pytest.skip("--fast reads no shared data")
    path = ROOT.parent / "shared" / name
    if not path.exists():
        absent(f"{name} is not in the folder of shared material beside the checkout")
    return path


def labelled_proteins(name, size=None, seed=0):
    """The ids, sequences and classes of a set such as ``pfam/pfam-01``, or of a sample of it."""
    records = gzip.decompress(shared(f"data/{name}.fa.gz").read_bytes()).decode().split(">")[1:]
    lines = gzip.decompress(shared(f"data/{name}.truth.tsv.gz").read_bytes()).decode().splitlines()
    truth = dict(line.split("\t") for line in lines)
    if size:
        picked = np.random.default_rng(seed).choice(len(records), size, replace=False)
        records = [records[i] for i in np.sort(picked)]
    ids = [record.split()[0] for record in records]
    sequences = ["".join(record.splitlines()[1:]) for record in records]
    return ids, sequences, np.array([truth[name] for name in ids])


def write_fasta(path, sequences, ids=None):
    ids = ids or [f"s{i}" for i in range(len(sequences))]
    path.write_text("".join(f">{i}\n{s}\n" for i, s in zip(ids, sequences, strict=True)))
    return path


def blobs(n=600, k=4, width=8, seed=0, spread=6.0):
    """Gaussian clusters, sorted by class so that no shard can solve them alone."""
    rng = np.random.default_rng(seed)
    truth = np.sort(rng.integers(k, size=n))
    centres = spread * rng.normal(size=(k, width))
    return (centres[truth] + rng.normal(size=(n, width))).astype(np.float32), truth


def families(n=300, k=3, length=80, seed=0, change=0.3):
    """Mutated and trimmed copies of k random proteins, sorted by family."""
    rng = np.random.default_rng(seed)
    truth = np.sort(rng.integers(k, size=n))
    codes = rng.integers(20, size=(k, length))[truth]
    codes = np.where(rng.random(codes.shape) < change, rng.integers(20, size=codes.shape), codes)
    return ["".join(AMINO_ACIDS[row[rng.integers(length // 4) :]]) for row in codes], truth


def error(truth, labels):
    """The paper's matching error."""
    classes = np.unique(truth, return_inverse=True)[1]
    return Contingency.of([(classes, np.asarray(labels, np.int64))]).matching_error()


def mutated(sequence, change, rng, gaps=0):
    """With that share of its residues drawn anew, and so many short insertions or deletions."""
    letters = np.array(list(sequence))
    letters = np.where(
        rng.random(len(letters)) < change, protein_letters(len(letters), rng), letters
    )
    for _ in range(gaps):
        at, size = rng.integers(10, len(letters) - 10), rng.integers(1, 5)
        inserted = np.insert(letters, at, protein_letters(size, rng))
        letters = inserted if rng.random() < 0.5 else np.delete(letters, slice(at, at + size))
    return "".join(letters)


def protein_letters(size, rng):
    return rng.choice(AMINO_ACIDS, size, p=BACKGROUND / BACKGROUND.sum())


def unequal_families(k=60, strays=40, seed=0, change=0.35):
    """Families of 2 to 100 with a few exact copies, and strays of class -1, sorted by family."""
    rng = np.random.default_rng(seed)
    sizes = [*(2 + 98 // np.arange(1, k + 1)), *[1] * strays]
    sequences = []
    for size in sizes:
        root = "".join(protein_letters(rng.integers(100, 200), rng))
        members = [mutated(root, change * rng.random(), rng, gaps=2) for _ in range(size)]
        sequences += members if size < 20 else [*members[:-2], *members[:2]]
    return sequences, np.repeat([*range(k), *[-1] * strays], sizes)


def modular_proteins(n=120, k=8, seed=0, change=0.3):
    """Proteins of 2 to 4 domains from k families, and each domain's row, start, stop and family."""
    rng = np.random.default_rng(seed)
    roots = ["".join(protein_letters(rng.integers(70, 180), rng)) for _ in range(k)]
    proteins, domains = [""] * n, []
    for row in range(n):
        for family in rng.integers(k, size=rng.integers(2, 5)):
            start, domain = len(proteins[row]), mutated(roots[family], change, rng, gaps=1)
            domains.append((row, start, start + len(domain), family))
            proteins[row] += domain + "".join(protein_letters(rng.integers(20), rng))
    return proteins, np.array(domains)
