"""What is no evidence of a family: shared stretches and unknown letters. And what is: fragments."""

import numpy as np
import pytest

import distlm
from distlm.core.columns import to_strings
from distlm.sequences.homology.shared import shared_stretches
from distlm.sequences.homology.stretches import Stretches
from tests.data import error, labelled_proteins, mutated, protein_letters

HIS = "MGSSHHHHHHSSGLVPRGSH"
RNG = np.random.default_rng(0)


def protein(length, rng=RNG):
    return "".join(protein_letters(length, rng))


LONG, PARTNER = protein(40), protein(220)
TRUTH = np.repeat(np.arange(8), 16)
ROOTS = [protein(100) for _ in range(8)]
CLEAN = [mutated(ROOTS[family], 0.3, RNG) for family in TRUTH]


def inside(sequence, stretch, rng):
    place = rng.integers(len(sequence))
    return sequence[:place] + stretch + sequence[place:]


TAGS = {
    "before": lambda s, rng: HIS + s,
    "after": lambda s, rng: s + LONG,
    "both ends": lambda s, rng: HIS + s + LONG,
    "inside": lambda s, rng: inside(s, LONG, rng),
    "linker": lambda s, rng: inside(s, "GGGGS" * 8, rng),
    "cut short": lambda s, rng: LONG[rng.integers(15) :] + s,
    "changed": lambda s, rng: "".join(c if rng.random() > 0.1 else "A" for c in LONG) + s,
    "fusion": lambda s, rng: PARTNER + s,
}


@pytest.mark.parametrize("share", [0.25, 1])
@pytest.mark.parametrize("tag", TAGS)
def test_a_shared_stretch_joins_no_families(tag, share):
    rng = np.random.default_rng(1)
    run = distlm.cluster([TAGS[tag](s, rng) if rng.random() < share else s for s in CLEAN])
    assert (run.k, error(TRUTH, run.labels)) == (8, 0)
    assert run.info["shared_stretches"][0][:60] in run.warnings[0]


def test_with_few_clusters_asked_for():
    assert error(TRUTH, distlm.cluster([PARTNER + s for s in CLEAN], 8).labels) == 0


def test_assign_cuts_the_stretches_of_its_run(tmp_path):
    run = distlm.cluster([LONG + s for s in CLEAN], out=tmp_path)
    assert f"100% of the sequences carry {LONG}," in run.warnings[0]
    new = [LONG + ROOTS[3], ROOTS[3], LONG + protein(60)]
    assert distlm.load(tmp_path).assign(new).labels.tolist() == [*run.labels[[48, 48]], -1]


def test_what_one_family_shares_is_no_tag():
    sequences = [LONG + s if family == 0 else s for s, family in zip(CLEAN, TRUTH, strict=True)]
    assert shared_stretches(to_strings(sequences)) == {}


@pytest.mark.parametrize("name", ["toxprot", "phrogs", "cath"])
def test_motifs_repeats_and_signal_peptides_of_nature_are_no_tags(name):
    sequences = list(dict.fromkeys(labelled_proteins(f"families/{name}", 4096)[1]))
    assert shared_stretches(to_strings(sequences)) == {}


def test_what_is_cut():
    body = "W" + protein(50) + "W"
    cuts = {
        HIS + body + HIS: body,
        body + HIS[8:]: body,
        HIS + "A": HIS + "A",
        "XX" + body + "X" * 30 + body + "XXX" + body + "X": body + body + "XXX" + body,
        "X" * 20: "X" * 20,
    }
    assert Stretches((HIS,)).cut(to_strings(["M", *cuts])[1:]).to_pylist() == list(cuts.values())


def test_unknown_letters_neither_join_nor_part():
    padded = [s + "X" * 400 * (i % 2) for i, s in enumerate(CLEAN)]
    strays = [protein(40) + "X" * 360 for _ in range(10)] + ["X" * 50] * 3
    labels = distlm.cluster(padded + strays).labels
    assert error(TRUTH, labels[: len(CLEAN)]) == 0
    assert (labels[len(CLEAN) :] == -1).all()


def test_a_fragment_of_a_giant_joins_its_family_and_a_remote_domain_does_not():
    rng = np.random.default_rng(0)
    roots = [protein(5000, rng) for _ in range(3)]
    giants = [mutated(root, 0.2, rng) for root in roots for _ in range(5)]
    fragments = [s[at : at + 150] for at, s in zip(range(0, 4500, 300), giants, strict=True)]
    domain = mutated(roots[0][2000:2200], 0.6, rng)
    relatives = [mutated(domain, 0.1, rng) for _ in range(5)]
    labels = distlm.cluster(giants + fragments + relatives).labels
    assert error(np.repeat([0, 1, 2, 0, 1, 2, 3], 5), labels) == 0


@pytest.mark.parametrize("way", [1, -1])
def test_assign_refuses_the_other_alphabet(way):
    kinds = [("protein", CLEAN), ("nucleotide", ["ACGTTGCAAT" * 20, "GGATCCATTA" * 20])]
    (own, first), (other, second) = kinds[::way]
    with pytest.raises(distlm.InputError, match=f"holds {other} .* made on {own} data, and can"):
        distlm.cluster(first, identity=0.9).assign(second)
