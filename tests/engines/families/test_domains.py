"""Domains within whole proteins, from end to end."""

import json
import os
import signal
import sys
from collections import Counter

import numpy as np
import pytest

import distlm
from distlm.backends.actors import ActorPool
from distlm.cli.main import main
from distlm.core.columns import to_strings
from distlm.engines.families import parameters
from distlm.engines.families.domains.finder import DomainFinder
from distlm.evaluation.contingency import Contingency
from distlm.sequences.hits import Queries
from distlm.sequences.homology.repeats import repeats_in
from tests.data import labelled_proteins, modular_proteins, mutated, protein_letters, write_fasta
from tests.metrics.cases import need

EASY, TRUTH = modular_proteins()
HARD = modular_proteins(k=25, change=0.7)[0]
HARD += HARD[:9]
"""Its domains show any change in the landmarks or their profiles."""


@pytest.fixture(scope="module")
def easy():
    return distlm.cluster(EASY, domains=True)


@pytest.fixture(scope="module")
def wanted():
    return distlm.cluster(HARD, domains=True, backend="local", shards=1)


def found_in(run):
    """Rows of the protein, start, stop and family, counted as in a slice."""
    table = run.domains().select(["row", "start", "end", "family"])
    return np.column_stack(table.columns).astype(int) - [0, 1, 0, 0]


def residue_f(truth, found):
    """B-cubed F over the residues of the true domains. What is missed of one is a cluster."""
    families = np.full((truth[:, 0].max() + 1, max(truth[:, 2].max(), found[:, 2].max())), -1)
    for row, start, stop, family in found:
        families[row, start:stop] = family
    parts = [families[row, start:stop] for row, start, stop, _ in truth]
    labels = [np.where(it < 0, families.max() + 1 + i, it) for i, it in enumerate(parts)]
    classes = np.repeat(truth[:, 3], truth[:, 2] - truth[:, 1])
    return Contingency.of([(classes, np.concatenate(labels))]).bcubed()[2]


def junk(size, rng):
    return "".join(protein_letters(size, rng))


def test_each_domain_is_found_with_its_place_and_family(easy):
    found = found_in(easy)
    assert easy.domains().column_names == ["row", "id", "start", "end", "family", "confidence"]
    assert np.array_equal(found[:, 0], TRUTH[:, 0])
    assert len(set(zip(found[:, 3], TRUTH[:, 3], strict=True))) == found[:, 3].max() + 1 == 8
    assert abs(found - TRUTH)[:, 1:3].mean() < 12
    assert np.all(np.diff(np.bincount(found[:, 3])) <= 0)
    assert easy.to_arrow() == distlm.cluster(EASY).to_arrow()


def test_domains_lie_within_their_protein_and_never_overlap(wanted):
    rows, starts, stops, _ = found_in(wanted).T
    assert np.all((starts >= 0) & (starts < stops) & (stops <= np.array([*map(len, HARD)])[rows]))
    assert np.all((rows[1:] > rows[:-1]) | (rows[1:] == rows[:-1]) & (starts[1:] >= stops[:-1]))


def test_chimeras_of_real_domains():
    _, domains, classes = labelled_proteins("families/pfam-seed")
    rng, classes = np.random.default_rng(0), np.unique(classes, return_inverse=True)[1]
    proteins, truth = [""] * 600, []
    for i, pick in enumerate(rng.permutation(np.flatnonzero(classes % 5 == 0))[:1800]):
        start = len(proteins[i // 3])
        truth.append((i // 3, start, start + len(domains[pick]), classes[pick]))
        proteins[i // 3] += domains[pick] + junk(rng.integers(30), rng)
    assert residue_f(np.array(truth), found_in(distlm.cluster(proteins, domains=True))) >= 0.9


@pytest.mark.parametrize(("length", "linker"), [(35, 0), (70, 8), (160, 25)])
def test_each_copy_of_a_repeat_is_a_domain_though_none_occurs_alone(length, linker):
    rng = np.random.default_rng(length)
    unit, copies = junk(length, rng), [*rng.integers(2, 9, 12), 40]
    proteins = [
        "".join(mutated(unit, 0.15, rng) + junk(linker, rng) for _ in range(n)) for n in copies
    ]
    found = found_in(distlm.cluster(proteins, domains=True))
    assert np.bincount(found[:, 0]).tolist() == copies
    assert not found[:, 3].any()


def test_a_repeat_is_placed_across_a_gap_and_chance_gives_none():
    rng = np.random.default_rng(0)
    unit = junk(100, rng)
    protein = junk(80, rng) + unit + junk(30, rng) + unit[:50] + unit[58:] + junk(60, rng)
    proteins = [protein, "Q" * 300, *(junk(size, rng) for size in range(1, 2000, 13))]
    found = repeats_in(Queries(to_strings(proteins), [None] * len(proteins)), np.arange(156))
    assert list(found) == [0]
    start, stop, later, end = found[0].places
    assert (later - start, end - stop) == (130, 122) and 60 < start <= 80 and 180 <= stop < 200


def test_fragments_do_not_cut_a_domain():
    rng = np.random.default_rng(0)
    root = junk(300, rng)
    ends = [(0, 300)] * 60 + [(start, start + 150) for start in rng.integers(150, size=15)]
    found = found_in(distlm.cluster([mutated(root, 0.3, rng)[a:b] for a, b in ends], domains=True))
    assert found[:, 0].tolist() == list(range(75)) and not found[:, 3].any()


def test_a_tag_joins_no_families_and_moves_no_border():
    rng = np.random.default_rng(0)
    tag, (proteins, truth) = junk(40, rng), modular_proteins(n=200, k=60)
    singles = [proteins[row][start:stop] for row, start, stop, _ in truth]
    run = distlm.cluster([tag + it for it in singles], domains=True)
    shifted = [(i, 40, 40 + len(it), truth[i, 3]) for i, it in enumerate(singles)]
    assert residue_f(np.array(shifted), found_in(run)) > 0.98
    assert run.assign([tag + it for it in singles]).domains() == run.domains()


def test_assign_repeats_the_run_and_finds_known_domains_in_new_company(easy, wanted, tmp_path):
    distlm.cluster(HARD, out=tmp_path, domains=True)
    assert distlm.load(tmp_path).assign(HARD, shards=3).domains() == wanted.domains()
    rng, known = np.random.default_rng(1), found_in(easy)
    parts = [mutated(EASY[row][start:stop], 0.1, rng) for row, start, stop, _ in TRUTH[:7]]
    run = easy.assign([junk(200, rng), junk(150, rng).join(parts)])
    assert found_in(run)[:, [0, 3]].tolist() == [[1, family] for family in known[:7, 3]]
    assert sum(run.describe(domains=True)["size"].to_pylist()) == 7
    assert run.describe()["domains"] == easy.describe()["domains"]


@pytest.mark.parametrize("options", [{"shards": 2, "memory": "1M"}, {"shards": 7}])
def test_one_answer_for_any_shards_and_memory(wanted, options):
    run = distlm.cluster(HARD, domains=True, backend="local", **options)
    assert run.domains() == wanted.domains()
    assert run.describe(domains=True) == wanted.describe(domains=True)
    assert run.level(run.levels[0]).domains() == wanted.domains()


def test_an_interrupted_search_continues(tmp_path, monkeypatch):
    monkeypatch.setattr(parameters, "MOST_IN_BATCH", 1)
    wanted = distlm.cluster(HARD, domains=True)
    real, seen = DomainFinder.checkpoint, []

    def checkpoint(finder, folder, prefix, earlier):
        seen.append(earlier.get("batches", 0))
        if len(seen) == 3:
            raise KeyboardInterrupt
        return real(finder, folder, prefix, earlier)

    monkeypatch.setattr(DomainFinder, "checkpoint", checkpoint)
    options = {"out": tmp_path, "domains": True, "checkpoint_seconds": 1e-9}
    with pytest.raises(KeyboardInterrupt):
        distlm.cluster(HARD, shards=2, **options)
    run = distlm.cluster(HARD, shards=5, **options)
    assert seen[:4] == [0, 1, 2, 2]
    assert run.domains() == wanted.domains()
    assert run.info["domains"]["queries"] == wanted.info["domains"]["queries"]
    distlm.cluster(HARD, out=tmp_path, overwrite=True)
    assert not list(tmp_path.rglob("domain*"))


def test_on_ray_and_s3_with_a_killed_actor(ray_cluster, s3, wanted, monkeypatch):
    condense, kills = ActorPool.condense, []

    def kill_after(pool, part, *args):
        condense(pool, part, *args)
        if part.__name__ == "Residues" and not kills:
            kills.append(pool.actors[0].handle.__ray_call__.remote(lambda _: os.getpid()))
            os.kill(ray_cluster.get(kills[0]), signal.SIGKILL)

    monkeypatch.setattr(ActorPool, "condense", kill_after)
    s3.fs.mkdir("domains")
    options = {"backend": "ray", "shards": 2, "checkpoint_seconds": 1e-9}
    run = distlm.cluster(
        HARD, out="s3://domains/run", domains=True, storage_options=s3.options, **options
    )
    assert run.info["execution"]["rebuilt"]
    assert distlm.load("s3://domains/run", s3.options).domains() == wanted.domains()


@pytest.mark.parametrize("options", [{"k": 3}, {"identity": 0.9}])
def test_domains_go_with_any_engine(options):
    assert residue_f(TRUTH, found_in(distlm.cluster(EASY, domains=True, **options))) > 0.97


def test_proteins_that_share_nothing_have_no_domains(tmp_path):
    rng = np.random.default_rng(0)
    run = distlm.cluster([junk(size, rng) for size in (9, 90, 300)], out=tmp_path, domains=True)
    assert (len(run.domains()), len(run.describe(domains=True))) == (0, 0)
    assert len(distlm.load(tmp_path).assign(EASY[:3]).domains()) == 0


def test_the_commands(easy, tmp_path, capsys, monkeypatch):
    def said(*arguments):
        assert main(list(map(str, arguments))) == 0
        return capsys.readouterr()

    has = [set(TRUTH[TRUTH[:, 0] == row, 3]) for row in range(len(EASY))]
    ids = [f"sp|P{i}|X {'kinase' if 0 in own else 'other'}" for i, own in enumerate(has)]
    fasta, out = write_fasta(tmp_path / "in.fa", ["", *EASY], ["empty", *ids]), tmp_path / "run"
    closing = said("cluster", fasta, "--domains", "--on-invalid=skip", "-o", out).err
    assert f"{len(TRUTH)} in 8 families" in closing
    found = found_in(easy)
    assert np.array_equal(found_in(distlm.load(out)), np.add(found, [1, 0, 0, 0]))
    lines = [f"P{row}\t{start + 1}\t{stop}\t{family}" for row, start, stop, family in found]
    assert said("export", out, "--format", "domains", "--accessions").out.splitlines() == lines

    rows = json.loads(said("describe", out, "--domains", "--json").out)
    assert {row["family"]: row["size"] for row in rows} == Counter(found[:, 3])
    kinase = rows[found[TRUTH[:, 3] == 0][0, 3]]
    own = found[found[:, 3] == kinase["family"]]
    assert (kinase["keywords"][0], kinase["proteins"]) == ("kinase", len(set(own[:, 0])))
    assert kinase["length"] == np.sort(own[:, 2] - own[:, 1])[(len(own) - 1) // 2]
    assert "add --domains" in said("describe", out).err
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert said("describe", out).out.endswith(said("describe", out, "--domains").out)


def test_refusals(easy):
    with pytest.raises(distlm.InputError, match="has domains, which an update cannot extend"):
        easy.update(HARD)
    need("diamond")
    with pytest.raises(distlm.InputError, match="holds nucleotide data, and --domains is for prot"):
        distlm.cluster(["ACGT" * 20, "TTGA" * 20], domains=True)
    with pytest.raises(distlm.InputError, match="built-in protein search"):
        distlm.cluster(EASY, domains=True, metric="diamond")
    run = distlm.cluster(EASY[:9])
    for ask in (run.domains, lambda: run.export("domains"), lambda: run.describe(domains=True)):
        with pytest.raises(distlm.InputError, match="Cluster its proteins with --domains"):
            ask()
