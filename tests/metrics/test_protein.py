import numpy as np
import pyopal
import pytest

import distlm
from distlm.core.columns import to_strings
from distlm.core.points import string_buffers
from distlm.sequences.blosum import BLOSUM62, CODES
from distlm.sequences.homology.smith_waterman import LaneTargets
from tests.data import AMINO_ACIDS, families, labelled_proteins


def ours(query, targets):
    codes = CODES[np.frombuffer(query.encode(), np.uint8)]
    return LaneTargets(*string_buffers(to_strings(targets))).scores(BLOSUM62, codes).tolist()


def pyopals(query, targets):
    aligner = pyopal.Aligner("BLOSUM62", gap_open=12, gap_extend=1)
    results = aligner.align(query, pyopal.Database(targets), algorithm="sw")
    return [result.score for result in results]


def test_scores_equal_pyopals_on_real_pairs():
    sequences = labelled_proteins("pfam/pfam-01", 2000)[1]
    found = np.array([ours(query, sequences) for query in sequences[::100]])
    assert found.tolist() == [pyopals(query, sequences) for query in sequences[::100]]
    assert np.sum(found > 255) > 100


def test_scores_are_exact_for_odd_sequences():
    long = "".join(np.random.default_rng(0).choice(AMINO_ACIDS, 35_000))
    odd = ["M", "MKVLA", "Q" * 400, "ACGTACGTTGCA", "MBZXKVLLW", "W" * 11, "W" * 23, long]
    for query in odd:
        assert ours(query, odd) == pyopals(query, odd)
    assert ours(long, [long])[0] > 2**16


def test_j_o_and_u_count_as_x():
    assert ours("MKWJOUWKM", ["MKWUUUWKM"]) == pyopals("MKWXXXWKM", ["MKWXXXWKM"])


def test_the_distance_is_the_inverse_of_the_bit_score():
    sequences = families(60)[0]
    model = distlm.LandmarkClustering(3, n_landmarks=5).fit(sequences)
    landmark = model.landmark_indices_[0]
    scores = np.array(pyopals(sequences[landmark], sequences))
    bits = (0.267 * scores - np.log(0.041)) / np.log(2)
    chance = np.log2([len(sequences[landmark]) * len(other) for other in sequences])
    wanted = np.where(bits > chance, 1 / bits, np.inf)
    wanted[landmark] = 0
    assert model.transform(sequences)[:, 0] == pytest.approx(wanted, rel=1e-6)
