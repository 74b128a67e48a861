"""Planted sequences near an identity threshold, and Biopython's aligner to judge them."""

import numpy as np
from Bio.Align import PairwiseAligner, substitution_matrices

from tests.data import AMINO_ACIDS

LETTERS = {"protein": AMINO_ACIDS, "nucleotide": np.array(list("ACGT"))}


def random_sequence(rng, kind, length):
    return "".join(rng.choice(LETTERS[kind], length))


def mutated(rng, kind, sequence, rate):
    """A tenth of the changes are gaps of one to three letters."""
    letters = list(sequence)
    for at in np.flatnonzero(rng.random(len(letters)) < rate):
        other = rng.choice(LETTERS[kind][LETTERS[kind] != sequence[at]])
        inserted = letters[at] + random_sequence(rng, kind, rng.integers(1, 4))
        letters[at] = rng.choice([other, "", inserted], p=[0.9, 0.05, 0.05])
    return "".join(letters)


def reverse_complement(sequence):
    return sequence[::-1].translate(str.maketrans("ACGT", "TGCA"))


def variants(kind, identity, n=120, k=6, seed=0):
    """Trimmed descendants of k ancestors, about as far from each other as the threshold allows."""
    rng, found = np.random.default_rng(seed), []
    ancestors = [random_sequence(rng, kind, rng.integers(60, 260)) for _ in range(k)]
    for _ in range(n):
        whole = mutated(rng, kind, ancestors[rng.integers(k)], rng.uniform(0, 1 - identity))
        start, cut = rng.integers(len(whole) // 4, size=2)
        part = whole[start : len(whole) - cut]
        is_reversed = kind == "nucleotide" and rng.random() < 0.3
        found.append(reverse_complement(part) if is_reversed else part)
    return found


def aligner(kind):
    if kind == "protein":
        scores = {"substitution_matrix": substitution_matrices.load("BLOSUM62")}
        scores |= {"open_gap_score": -12, "extend_gap_score": -1}
    else:
        scores = {"match_score": 2, "mismatch_score": -4}
        scores |= {"open_gap_score": -20, "extend_gap_score": -2}
    return PairwiseAligner(mode="global", **scores, end_gap_score=0)


def measured(aligner, representative, member):
    """The identity and coverage of the best alignment, on the better strand."""
    if aligner.substitution_matrix is None:
        strands = representative, reverse_complement(representative)
        representative = max(strands, key=lambda strand: aligner.score(strand, member))
    theirs, mine = aligner.align(representative, member)[0]
    inner = slice(
        max(len(row) - len(row.lstrip("-")) for row in (theirs, mine)),
        min(len(row.rstrip("-")) for row in (theirs, mine)),
    )
    theirs, mine = theirs[inner], mine[inner]
    identity = sum(a == b for a, b in zip(theirs, mine, strict=True)) / max(len(mine), 1)
    return identity, len(mine.replace("-", "")) / len(member)
