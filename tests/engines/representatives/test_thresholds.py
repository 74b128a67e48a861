"""Single pairs against an identity threshold."""

import numpy as np
import pyarrow as pa
import pytest

from distlm.core.workspace import Workspace
from distlm.engines.representatives.identity import Identity
from distlm.engines.representatives.threshold import no_matches
from tests.variants import aligner, measured, mutated, random_sequence, reverse_complement

KINDS = ["protein", "nucleotide"]


def identities(kind, representative, members, identity=0.8, coverage=0.8, **options):
    """0 for a member that is not within the threshold."""
    strings = [pa.array(texts, pa.large_string()) for texts in (members, [representative])]
    matches, limit = no_matches(len(members)), Identity(kind, identity, coverage, **options)
    limit.prepare(strings[0], np.arange(len(members)), Workspace()).offer(strings[1], 0, matches)
    return np.maximum(1 - matches["distance"], 0)


@pytest.mark.parametrize(("kind", "identity"), [("protein", 0.6), ("nucleotide", 0.85)])
def test_identities_are_those_of_the_best_alignment(kind, identity):
    rng = np.random.default_rng(0)
    whole, judge = random_sequence(rng, kind, 300), aligner(kind)
    members = [
        random_sequence(rng, kind, rng.integers(40) * (start == 0))
        + mutated(rng, kind, whole[start : rng.integers(200, 301)], (1 - identity) / 2)
        for start in rng.choice([0, 0, 30, 90], 60)
    ]
    wanted = np.array([measured(judge, whole, member)[0] for member in members])
    found = identities(kind, whole, members, identity, 0.5)
    # Alignments of equal score can differ by a match or so.
    assert np.mean(np.abs(found - wanted) < 1e-9) > 0.8
    assert np.abs(found - wanted)[wanted > identity + 0.02].max() < 0.02


@pytest.mark.parametrize("kind", KINDS)
def test_the_threshold_is_inclusive_and_exact(kind):
    whole = random_sequence(np.random.default_rng(1), kind, 200)

    def changed(count):
        letters = list(whole)
        for at in range(20, 20 + 20 * count, 20):
            letters[at] = "A" if letters[at] != "A" else "C"
        return "".join(letters)

    assert identities(kind, whole, [changed(6), changed(7)], 0.97).tolist() == [0.97, 0]


@pytest.mark.parametrize("kind", KINDS)
def test_coverage_is_the_members_aligned_share(kind):
    whole = random_sequence(np.random.default_rng(2), kind, 600)
    members = [whole[320:420], whole[321:421], whole[100:150]]
    assert identities(kind, whole[:400], members).tolist() == [1, 0, 1]
    assert identities(kind, whole[:400], members, coverage=1.0).tolist() == [0, 0, 1]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("gap", [1, 30, 70, 250])
def test_every_column_of_a_long_gap_counts(kind, gap):
    whole = random_sequence(np.random.default_rng(3), kind, 3000)
    short = whole[:1700] + whole[1700 + gap :]
    assert identities(kind, whole, [short], 0.9) == pytest.approx(1 - gap / 3000)
    assert identities(kind, short, [whole], 0.9) == pytest.approx(1 - gap / 3000)


def test_a_genome_whose_gaps_drift_far_from_one_diagonal():
    whole = random_sequence(np.random.default_rng(4), "nucleotide", 100_000)
    member = "".join(whole[start : start + 995] for start in range(0, 100_000, 1000))
    assert identities("nucleotide", whole, [member], 0.99) == pytest.approx(99_500 / 99_995)


@pytest.mark.parametrize(("length", "identity"), [(250, 0.97), (1500, 0.9)])
def test_reads_whose_errors_are_all_gaps(length, identity):
    rng = np.random.default_rng(9)
    whole = random_sequence(rng, "nucleotide", length)
    gaps, reads = int(0.75 * (1 - identity) * length), []
    for _ in range(12):
        copies = np.ones(length, int)
        copies[rng.choice(length, gaps, replace=False)] = rng.choice([0, 2], gaps)
        reads.append("".join(np.repeat(list(whole), copies)))
    wanted = np.array([measured(aligner("nucleotide"), whole, it)[0] for it in reads])
    is_within = wanted > identity + 0.003
    assert is_within.sum() >= 4
    found = identities("nucleotide", whole, reads, identity)
    assert found[is_within] == pytest.approx(wanted[is_within], abs=0.005)


def test_both_strands_and_rna():
    whole = random_sequence(np.random.default_rng(5), "nucleotide", 150)
    members = [reverse_complement(whole), whole.replace("T", "U"), whole[::-1]]
    assert identities("nucleotide", whole, members).tolist() == [1, 1, 0]


@pytest.mark.parametrize(("kind", "unit"), [("protein", 28), ("protein", 1), ("nucleotide", 3)])
def test_repeats(kind, unit):
    rng = np.random.default_rng(6)
    ends = [random_sequence(rng, kind, 30) for _ in range(2)]
    whole = ends[0] + random_sequence(rng, kind, unit) * (900 // unit) + ends[1]
    member = whole[:15] + ("A" if whole[15] != "A" else "C") + whole[16:]
    assert identities(kind, whole, [member], 0.97) == pytest.approx(1 - 1 / len(whole))


@pytest.mark.parametrize("kind", KINDS)
def test_a_fragment_of_any_length_is_found(kind):
    whole = random_sequence(np.random.default_rng(7), kind, 150)
    assert identities(kind, whole, [whole[20 : 20 + n] for n in range(1, 120)], 0.9).min() == 1


def test_a_pair_is_found_whatever_else_is_indexed():
    rng = np.random.default_rng(8)
    whole = random_sequence(rng, "protein", 120)
    members = [mutated(rng, "protein", whole[: rng.integers(30, 121)], 0.5) for _ in range(100)]
    together = identities("protein", whole, members, 0.5)
    assert 20 < np.count_nonzero(together) < 80
    assert together.tolist() == [identities("protein", whole, [it], 0.5)[0] for it in members]


@pytest.mark.parametrize(
    ("kind", "identity", "lengths"),
    [("nucleotide", 0.95, range(21, 48)), ("protein", 0.9, range(11, 24))],
)
def test_a_short_pair_with_one_mismatch_anywhere_is_found(kind, identity, lengths):
    for length in lengths:
        whole = random_sequence(np.random.default_rng(length), kind, length)
        members = [whole[:i] + "AC"[whole[i] == "A"] + whole[i + 1 :] for i in range(length)]
        assert identities(kind, whole, members, identity).min() >= identity


@pytest.mark.parametrize(("kind", "unknown"), [("nucleotide", "N"), ("protein", "X")])
def test_unknown_letters_never_match(kind, unknown):
    rng = np.random.default_rng(10)
    a, b = (random_sequence(rng, kind, 40) + unknown * 360 for _ in range(2))
    assert identities(kind, a, [b, unknown * 100], 0.8).tolist() == [0, 0]
    whole = a[:40] + unknown * 5 + b[:40]
    assert identities(kind, whole, [whole[5:]]) == pytest.approx(75 / 80)


def test_a_run_of_format_2_still_matches_unknown_letters():
    rng = np.random.default_rng(10)
    a, b = (random_sequence(rng, "nucleotide", 10) + "N" * 390 for _ in range(2))
    assert identities("nucleotide", a, [b], is_format_2=True) > 0.97


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("length", "identity"), [(120, 0.9), (300, 0.9), (1200, 0.95)])
def test_sequences_that_are_all_repeat(kind, length, identity):
    rng, judge = np.random.default_rng(length), aligner(kind)
    for unit in (1, 2, 3, 5, 7, 8, 16, 23, 60):
        whole = (random_sequence(rng, kind, unit) * length)[:length]
        pair = [mutated(rng, kind, whole, (1 - identity) / 6) for _ in range(2)]
        wanted, coverage = measured(judge, *pair)
        if wanted > identity + 0.01 and coverage > 0.82:
            assert identities(kind, pair[0], pair[1:], identity) == pytest.approx(wanted, abs=0.011)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("gap", [2100, 20_000])
def test_a_gap_has_no_limit_of_its_own(kind, gap):
    whole = random_sequence(np.random.default_rng(11), kind, 12 * gap)
    short = whole[: 4 * gap] + whole[5 * gap :]
    assert identities(kind, whole, [short], 0.9) == pytest.approx(11 / 12)
    assert identities(kind, short, [whole], 0.9) == pytest.approx(11 / 12)


def test_a_long_gap_that_does_not_pay_is_not_opened():
    whole = random_sequence(np.random.default_rng(12), "nucleotide", 40_000)
    members = [whole[:400] + whole[400 + gap :] for gap in (1500, 3000)]
    assert identities("nucleotide", whole, members, 0.97).min() > 0.99


def test_a_low_coverage_takes_any_overlap_that_is_not_chance():
    rng = np.random.default_rng(13)
    whole = random_sequence(rng, "nucleotide", 170)
    members = [whole[-n:] + random_sequence(rng, "nucleotide", 170 - n) for n in (8, 30, 60, 170)]
    assert identities("nucleotide", whole, members, 0.97, 0.01).tolist() == [0, 1, 1, 1]
