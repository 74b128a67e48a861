"""The built-in search, against pyopal's exact alignments."""

import numpy as np
import pyopal
import pytest

from distlm.core.columns import to_strings
from distlm.core.workspace import Workspace
from distlm.sequences.blosum import ALPHABET, PADDING, bits
from distlm.sequences.hits import Hits, Queries
from distlm.sequences.homology import indexed
from distlm.sequences.homology.indexed import IndexedSearch
from tests.data import mutated, protein_letters, unequal_families

SEARCH = IndexedSearch.for_input(0)
SIZES = pytest.mark.parametrize("residues", [0, 3e7, 1e9])
SMALL = {"_TEXT_RESIDUES": 20_000, "_BATCH_RESIDUES": 900, "_RUN_ROWS": 300, "_MOST_SEEDS": 20}


def protein(length, rng):
    return "".join(protein_letters(length, rng))


def as_queries(sequences, profile=None):
    return Queries(to_strings(sequences), [profile] * len(sequences))


def index_of(targets, search=SEARCH):
    return search.prepare(to_strings(targets), Workspace())


def significances(queries, targets, search=SEARCH, profile=None):
    hits = index_of(targets, search).hits(as_queries(queries, profile))
    found = np.zeros((len(queries), len(targets)))
    found[hits.queries, hits.points] = hits.significance
    return found


def exact(query, targets):
    results = pyopal.Aligner("BLOSUM62", 12, 1).align(query, pyopal.Database(targets))
    sizes = np.log2([len(query) * len(target) for target in targets])
    return bits(np.array([result.score for result in results])) - sizes


@SIZES
def test_relatives_get_their_exact_scores_less_a_little_for_composition(residues):
    sequences, truth = unequal_families(20)
    queries, related = sequences[::9], (truth[::9, None] == truth) & (truth >= 0)
    found = significances(queries, sequences, IndexedSearch.for_input(residues))
    wanted = np.array([exact(query, sequences) for query in queries])
    assert np.mean(found[related] > 0) > 0.97
    shortfall = (wanted - found)[related & (found > 0)]
    assert shortfall.min() > -0.1
    assert np.quantile(shortfall, 0.95) < 8
    is_itself = np.arange(len(sequences))[::9, None] == np.arange(len(sequences))
    assert found[~related & ~is_itself].max() < 16


@SIZES
def test_a_pair_depends_on_neither_shard_nor_batch_nor_room(residues, monkeypatch):
    sequences, search = unequal_families(10, change=0.7)[0], IndexedSearch.for_input(residues)
    queries = sequences[::20]
    whole = significances(queries, sequences, search)
    parts = [significances(queries, sequences[at : at + 100], search) for at in range(0, 400, 100)]
    assert np.array_equal(whole, np.hstack(parts))
    assert np.array_equal(whole[3:4], significances(queries[3:4], sequences, search))
    for name, small in SMALL.items():
        monkeypatch.setattr(indexed, name, small)
    assert np.array_equal(whole, significances(queries, sequences, search))


@pytest.mark.parametrize("size", [2, 7, 64])
@SIZES
def test_a_team_finds_what_one_index_does(residues, size):
    sequences, search = unequal_families(5, strays=0)[0], IndexedSearch.for_input(residues)
    queries, texts = as_queries(sequences[::40]), search.encode(to_strings(sequences), Workspace())
    team = [search.share(texts, Workspace(), member, size) for member in range(size)]
    dealt = zip(*(index.seeds(queries, size) for index in team), strict=True)
    hits = Hits.joined([it.extended(queries, own) for it, own in zip(team, dealt, strict=True)])
    hits, whole = hits[np.lexsort((hits.points, hits.queries))], index_of(sequences, search)
    for found, wanted in zip(vars(hits).values(), vars(whole.hits(queries)).values(), strict=True):
        assert np.array_equal(found, wanted)


def test_a_shared_bias_is_no_relation():
    rng = np.random.default_rng(0)
    biased = ["".join(rng.choice(list("QQQQPPPGGSN"), 300)) for _ in range(40)]
    assert np.median(exact(biased[0], biased[1:])) > 40
    assert significances(biased[:1], biased[1:]).max() < 14


def test_domains_add_up_across_a_long_insertion():
    rng = np.random.default_rng(0)
    left, right, linker = (protein(150, rng) for _ in range(3))
    hits = index_of([left + right, left + linker * 3 + right, left]).hits(
        as_queries([left + right])
    )
    whole, apart, half = hits.significance
    assert half < 0.6 * whole < 0.9 * whole < apart
    assert hits.span == pytest.approx([1, 0.4, 0.5], abs=0.03)
    assert hits.unaligned == pytest.approx([0, 450, 150], abs=20)


def test_odd_sequences():
    rng = np.random.default_rng(0)
    long = protein(100_000, rng)
    odd = ["M", "XXXXXXXXXX", "MBZJOU*KVLLW", long[500:700], long]
    found = significances(odd, odd)
    assert not found[:2].any()
    assert min(found[3, 4], found[4, 3]) > 300
    assert found[4, 4] > 2**16


def test_an_aligned_row_has_the_targets_residues_along_the_query():
    rng = np.random.default_rng(0)
    query = protein(200, rng)
    target = protein(30, rng) + query[:70] + query[76:140] + "WWWW" + query[140:]
    index, queries = index_of([target]), as_queries([query])
    [row] = index.aligned(queries, index.hits(queries))
    assert np.sum(row == PADDING) == 6
    assert all(code == PADDING or ALPHABET[code] == query[i] for i, code in enumerate(row))


def test_a_profile_finds_relatives_that_its_sequence_misses():
    rng = np.random.default_rng(0)
    root = protein(150, rng)
    query, *near = (mutated(root, 0.45, rng) for _ in range(30))
    remote = [mutated(root, 0.65, rng) for _ in range(50)]
    index, queries = index_of(near), as_queries([query])
    hits = index.hits(queries)
    rows = index.aligned(queries, hits)
    [(_, profile)] = SEARCH.refined(queries, hits.queries, rows, hits.significance)
    assert np.mean(significances([query], remote) > 14) < 0.4
    assert np.mean(significances([query], remote, profile=profile) > 14) > 0.8


def test_a_profile_takes_in_nothing_that_shares_only_cysteines():
    rng = np.random.default_rng(0)
    query, *others = ("C".join(protein(4, rng) for _ in range(12)) for _ in range(20))
    rows = np.array([[ALPHABET.index(letter) for letter in other] for other in others], np.int8)
    relatives = as_queries([query]), np.zeros(len(rows), int), rows
    assert not list(SEARCH.refined(*relatives, np.full(len(rows), 10.0)))
    assert list(SEARCH.refined(*relatives, np.full(len(rows), 60.0)))
