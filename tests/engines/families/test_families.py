"""Protein families with no k: selection by cover, from end to end."""

import json
from itertools import pairwise

import numpy as np
import pytest

import distlm
from distlm.api import display
from distlm.engines.families import parameters
from distlm.engines.families.engine import FamiliesEngine
from distlm.sequences.homology import indexed
from tests.data import error, labelled_proteins, unequal_families
from tests.metrics.cases import PROGRAMS, need

EASY, TRUTH = unequal_families()
HARD = unequal_families(change=0.85)[0]
"""Its labels show any change in the landmarks or their profiles."""


@pytest.fixture(scope="module")
def wanted():
    return distlm.cluster(HARD, backend="local", shards=1)


def test_families_are_found_and_strays_left_out():
    run = distlm.cluster(EASY)
    assert (run.k, run.warnings) == (60, [])
    assert np.array_equal(run.labels < 0, TRUTH < 0)
    assert error(TRUTH[TRUTH >= 0], run.labels[TRUTH >= 0]) == 0
    assert run.info["parameters"]["landmarks"] == 100
    assert run.queries < len(EASY) / 2


@pytest.mark.parametrize("least", [1, 10])
def test_the_least_size_of_a_cluster(least):
    sizes = [*np.bincount(TRUTH[TRUTH >= 0]), *[1] * 40]
    run = distlm.cluster(EASY, min_cluster_size=least)
    assert run.info["cluster_sizes"] == [size for size in sizes if size >= least]


@pytest.mark.parametrize(("name", "least"), [("toxprot", 0.85), ("pfam-seed", 0.97)])
def test_real_families(name, least):
    _, sequences, truth = labelled_proteins(f"families/{name}")
    run = distlm.cluster(sequences)
    assert run.score(truth).bcubed_f >= least
    assert run.levels[0] < run.k < run.levels[-1]
    for coarse, fine in pairwise(run.level(k).labels for k in run.levels):
        assert len(set(zip(fine[fine >= 0], coarse[fine >= 0], strict=True))) == fine.max() + 1


def test_shuffled_sequences_join_no_family():
    sequences, rng = labelled_proteins("families/toxprot")[1], np.random.default_rng(0)
    junk = ["".join(rng.permutation(list(sequences[i]))) for i in rng.choice(len(sequences), 1000)]
    assert np.mean(distlm.cluster(sequences + junk).labels[-1000:] >= 0) <= 0.03


@pytest.mark.parametrize("k", [33, 60, 300, len(set(EASY))])
def test_any_k(k):
    run = distlm.cluster(EASY, k)
    assert run.k == len(set(run.labels) - {-1}) == k
    assert ("more unrelated groups than k" in " ".join(run.warnings)) == (k == 33)


def test_outliers_leaves_out_the_strays_that_a_given_k_would_take_in():
    sequences, truth = unequal_families(40, strays=400)
    plain, strict = (distlm.cluster(sequences, 40, outliers=it).labels for it in (False, True))
    assert np.sum(plain[truth < 0] >= 0) > 10
    assert np.sum(strict[truth < 0] >= 0) <= 4
    assert error(truth[truth >= 0], strict[truth >= 0]) == 0


@pytest.mark.parametrize(("shards", "batch"), [(7, 4096), (1, 1), (2, 5)])
def test_any_shards_and_batches_give_the_serial_result(wanted, shards, batch, monkeypatch):
    monkeypatch.setattr(parameters, "MOST_IN_BATCH", batch)
    run = distlm.cluster(HARD, backend="local", shards=shards)
    assert run.to_arrow() == wanted.to_arrow()
    assert run.representatives == wanted.representatives


def test_on_ray(wanted, ray_cluster):
    assert distlm.cluster(HARD, backend="ray", shards=7).to_arrow() == wanted.to_arrow()


def test_the_order_of_the_input_does_not_matter_and_the_seed_does(wanted):
    assert np.array_equal(distlm.cluster(HARD[::-1]).labels[::-1], wanted.labels)
    assert not np.array_equal(distlm.cluster(HARD, seed=1).labels, wanted.labels)


def test_spilling_to_disk(wanted, tmp_path, capsys):
    run = distlm.cluster(HARD, memory="1M", shards=1, scratch=str(tmp_path), quiet=False)
    assert "spill to disk" in capsys.readouterr().err
    assert run.to_arrow() == wanted.to_arrow()
    assert not list(tmp_path.iterdir())


def interrupted(monkeypatch, after, *arguments, **options):
    real = FamiliesEngine.checkpoint

    def checkpoint(engine, *where):
        if engine.n_landmarks > after:
            raise KeyboardInterrupt
        return real(engine, *where)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(FamiliesEngine, "checkpoint", checkpoint)
        distlm.cluster(*arguments, checkpoint_seconds=1e-9, **options)


def test_a_resumed_run_keeps_its_search_and_its_labels(wanted, tmp_path, monkeypatch, capsys):
    interrupted(monkeypatch, 60, HARD, "auto", tmp_path, shards=2)
    done = len(json.loads((tmp_path / "_work/checkpoint.json").read_text())["landmarks"])
    monkeypatch.setattr(indexed, "_SEEDINGS", indexed._SEEDINGS[-1:])
    run = distlm.cluster(HARD, out=tmp_path, shards=5, quiet=False)
    assert f"checkpoint at {done} landmarks" in capsys.readouterr().err
    assert run.to_arrow() == wanted.to_arrow() != distlm.cluster(HARD).to_arrow()


def test_assign_repeats_the_run_and_places_new_sequences(wanted, tmp_path):
    distlm.cluster(HARD, out=tmp_path / "hard")
    assert distlm.load(tmp_path / "hard").assign(HARD, shards=3).to_arrow() == wanted.to_arrow()
    is_new = np.arange(len(EASY)) % 3 == 0
    run = distlm.cluster(np.array(EASY)[~is_new])
    labels = run.assign(np.array(EASY)[is_new]).labels
    known = dict(zip(TRUTH[~is_new], run.labels, strict=True))
    assert np.mean(labels == [known[family] for family in TRUTH[is_new]]) > 0.98


def test_kept_hits_serve_another_k_at_no_query(tmp_path):
    first = distlm.cluster(HARD, out=tmp_path, keep_distances=True, shards=2)
    again = distlm.cluster(HARD, 40, reuse=tmp_path, shards=3)
    assert (again.queries, first.queries > 0) == (0, True)
    assert again.to_arrow() == distlm.cluster(HARD, 40).to_arrow()
    assert distlm.cluster(HARD, 4, reuse=tmp_path, method="graph").queries > 0


def test_kept_hits_are_read_by_their_own_seed(tmp_path):
    first = distlm.cluster(HARD, out=tmp_path, keep_distances=True, seed=5)
    assert distlm.cluster(HARD, reuse=tmp_path).to_arrow() == first.to_arrow()


def test_a_k_that_leaves_out_lone_sequences_is_warned_of():
    sequences, truth = unequal_families(40, strays=200)
    assert "more unrelated groups than k = 40" in distlm.cluster(sequences, 40).warnings[0]
    run = distlm.cluster(sequences, 40, outliers=True)
    assert (run.warnings, run.info["unassigned"]) == ([], np.sum(truth < 0))


@pytest.mark.parametrize("k", ["auto", 70])
def test_the_number_of_families_is_suggested_whatever_k_is(k):
    info = distlm.cluster(EASY, k).info
    assert info["suggested_k"] == 60
    assert info["k_scores"]["60"] > 0.9


def test_landmarks_for_a_small_k_are_completed_when_reused(wanted, tmp_path, monkeypatch):
    first = distlm.cluster(HARD, out=tmp_path / "few", keep_distances=True, landmarks=20)
    assert "near no landmark" in first.warnings[0]
    size = wanted.info["parameters"]["landmarks"]
    interrupted(monkeypatch, size - 1, HARD, "auto", tmp_path / "all", reuse=tmp_path / "few")
    run = distlm.cluster(HARD, out=tmp_path / "all", reuse=tmp_path / "few")
    assert run.to_arrow() == wanted.to_arrow()


def test_a_session_cuts_again_and_adds_landmarks(wanted):
    with distlm.Session(HARD, shards=2) as session:
        assert session.cluster().to_arrow() == wanted.to_arrow()
        queries, size = session.queries, session.n_landmarks
        assert (session.cluster(50).k, session.cluster(8).k) == (50, 8)
        fewer = session.cluster(landmarks=30)
        assert session.queries == queries
        assert fewer.to_arrow() == distlm.cluster(HARD, landmarks=30).to_arrow()
        session.add_landmarks(10)
        assert session.cluster().info["parameters"]["landmarks"] == size + 10


@pytest.mark.parametrize("program", PROGRAMS)
def test_an_outside_program_needs_no_k(program):
    need(program)
    sequences, truth = unequal_families(6, strays=4)
    run = distlm.cluster(sequences, metric=program, backend="local", shards=2)
    assert np.array_equal(run.labels, truth)
    assert run.queries < 40


def test_progress_shows_the_share_covered(capsys, monkeypatch):
    monkeypatch.setattr(display, "_LOG_SECONDS", 0)
    distlm.cluster(EASY, quiet=False)
    assert f"Covering sequences: {len(EASY)} of {len(EASY)}, or 100%" in capsys.readouterr().err
