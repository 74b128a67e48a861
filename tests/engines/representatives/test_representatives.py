"""Runs at a threshold: the promise, one answer, and what is refused."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest
from rapidfuzz.distance import Levenshtein
from scipy import sparse
from scipy.spatial.distance import cdist

import distlm
from distlm.backends.actors import ActorPool
from distlm.cli.main import main
from distlm.core.workspace import Workspace
from distlm.engines.representatives import parameters
from distlm.pipeline.checkpoints import Checkpoints
from tests.data import blobs, labelled_proteins, write_fasta
from tests.variants import aligner, measured, random_sequence, variants

POINTS = blobs(700, k=5, width=4)[0]
BITS = np.random.default_rng(0).random((400, 14)) < 0.5
NAMES = ["".join(word) for word in np.random.default_rng(0).choice(list("xyz é"), (400, 6))]
NAMES = [f"x{name}y" for name in NAMES]
DNA = variants("nucleotide", 0.9, 400) * 2


@pytest.fixture(autouse=True)
def many_rounds(monkeypatch):
    """Small inputs then take the paths of large ones."""
    monkeypatch.setattr(parameters, "SHORTEST_SEGMENT", 2000)


def by_largest_difference(query, points):
    return np.abs(points - query).max(axis=1)


def leaders(run):
    """The rows of the representatives, in the order of their clusters."""
    return np.array(list(map(int, run.representatives)))


@pytest.mark.parametrize(
    ("data", "metric", "radius", "distances"),
    [
        (POINTS, "euclidean", 1.5, cdist(POINTS, POINTS)),
        (POINTS * 1e-12, "manhattan", 2e-12, cdist(POINTS, POINTS, "cityblock") * 1e-12),
        (sparse.csr_array(POINTS), "cosine", 0.005, cdist(POINTS, POINTS, "cosine")),
        (BITS, "jaccard", 0.3, cdist(BITS, BITS, "jaccard")),
        (BITS, "hamming", 2, (BITS[:, None] != BITS).sum(axis=2)),
        (NAMES, "levenshtein", 2, [[Levenshtein.distance(a, b) for a in NAMES] for b in NAMES]),
        (cdist(POINTS, POINTS), "precomputed", 1.5, cdist(POINTS, POINTS)),
        (POINTS, by_largest_difference, 1, cdist(POINTS, POINTS, "chebyshev")),
    ],
)
def test_a_radius_keeps_the_promise_in_any_metric(data, metric, radius, distances):
    run = distlm.cluster(data, metric=metric, radius=radius, shards=3, backend="local")
    assert 10 < run.k < run.n / 2
    to_leaders = np.array(distances)[:, leaders(run)]
    own = to_leaders[np.arange(run.n), run.labels]
    assert own.max() <= radius * (1 + 1e-6)
    assert own == pytest.approx(to_leaders.min(axis=1), abs=radius * 1e-4)
    assert run.confidence == pytest.approx(1 - own / radius, abs=1e-4)
    assert to_leaders[leaders(run)][~np.eye(run.k, dtype=bool)].min() > radius
    assert run.assign(data, shards=2, backend="local").to_arrow() == run.to_arrow()


def test_a_radius_of_zero_removes_duplicates():
    run = distlm.cluster(np.repeat(POINTS[:50], 3, axis=0), radius=0)
    assert run.cluster_sizes == [3] * 50
    assert run.confidence.min() == 1


def check_promise(kind, sequences, identity):
    """An alignment of equal score may differ by a few matches, hence the slack."""
    run, judge = distlm.cluster(sequences, metric=kind, identity=identity), aligner(kind)
    chosen = [sequences[row] for row in leaders(run)]
    assert 3 < run.k < 0.9 * run.n
    for member, cluster, confidence in zip(sequences, run.labels, run.confidence, strict=True):
        found, coverage = measured(judge, chosen[cluster], member)
        assert found == pytest.approx(confidence, abs=0.02)
        assert confidence >= np.float32(identity) and coverage >= 0.78
    for member in chosen:
        for other in (it for it in chosen if len(it) > len(member)):
            found, coverage = measured(judge, other, member)
            assert found < identity + 0.02 or coverage < 0.82


@pytest.mark.parametrize(
    ("kind", "identity"),
    [("nucleotide", 0.97), ("nucleotide", 0.88), ("protein", 0.9), ("protein", 0.5)],
)
def test_an_identity_keeps_the_promise(kind, identity):
    check_promise(kind, variants(kind, identity, 70), identity)


def test_real_domains_keep_the_promise():
    _, sequences, classes = labelled_proteins("families/pfam-seed")
    family = np.flatnonzero(classes == classes[0])[:60]
    check_promise("protein", [sequences[i] for i in family], 0.5)


def test_distant_nucleotides():
    run = distlm.cluster(variants("nucleotide", 0.88, 60, k=3), identity=0.7, coverage=0.6)
    assert run.k == 3


def test_the_longest_represents_and_equal_sequences_stay_together():
    whole = variants("protein", 1, 1, seed=1)[0]
    run = distlm.cluster([whole[5:], "XXXX", whole, "XXXX", whole], metric="protein", identity=1)
    assert (run.labels.tolist(), run.representatives) == ([0, 1, 0, 1, 0], ["2", "1"])


def test_assign_gives_the_same_labels_and_none_to_strangers(tmp_path):
    run = distlm.cluster(DNA, identity=0.9, out=tmp_path / "run")
    new = distlm.load(tmp_path / "run").assign(DNA + variants("nucleotide", 0.9, 9, seed=5))
    assert new.labels.tolist() == [*run.labels, *[-1] * 9]
    assert new.confidence.tolist() == [*run.confidence, *[0] * 9]
    assert distlm.cluster(POINTS, radius=1).assign(POINTS + 100).labels.max() == -1


def test_small_clusters_can_be_dropped_and_the_rest_reported(tmp_path):
    whole = distlm.cluster(DNA, identity=0.9)
    run = distlm.cluster(DNA, identity=0.9, min_cluster_size=5, out=tmp_path)
    assert 0 < run.k < whole.k
    assert run.labels.tolist() == np.where(whole.labels < run.k, whole.labels, -1).tolist()
    assert run.describe()["size"].to_pylist() == run.cluster_sizes
    assert "identity" in Path(run.report()).read_text()


def test_more_shards_than_points():
    for data, options in ((DNA[:2], {"identity": 1}), (POINTS[:2], {"radius": 0})):
        assert distlm.cluster(data, **options, shards=5, backend="local").cluster_sizes == [1, 1]


@pytest.fixture(scope="module", params=["identity", "abundance", "radius"])
def case(request):
    options = {"identity": {"data": DNA, "identity": 0.93}, "radius": {"data": POINTS, "radius": 1}}
    options["abundance"] = options["identity"] | {
        "data": DNA[::-1] + DNA[::5],
        "order": "abundance",
    }
    options = options[request.param]
    return options, distlm.cluster(**options, shards=1, backend="local").to_arrow()


def test_one_answer_for_any_shards_and_batches(case, monkeypatch):
    options, wanted = case
    assert distlm.cluster(**options, shards=7, backend="local").to_arrow() == wanted
    assert distlm.cluster(**options, seed=1, backend="local").to_arrow() != wanted
    monkeypatch.setattr(parameters, "SHORTEST_SEGMENT", 1 << 20)
    monkeypatch.setattr("distlm.engines.representatives.radius.Radius.most_in_batch", 1)
    assert distlm.cluster(**options, shards=2, backend="local").to_arrow() == wanted


def test_a_stopped_run_continues_on_other_shards(case, tmp_path, monkeypatch, capsys):
    (options, wanted), save, saves = case, Checkpoints.save_if_due, []

    def stop_at_the_second(checkpoints):
        saves.append(save(checkpoints))
        if len(saves) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoints, "save_if_due", stop_at_the_second)
    how = {"out": tmp_path, "checkpoint_seconds": 1e-9, "backend": "local"}
    with pytest.raises(KeyboardInterrupt):
        distlm.cluster(**options, **how, shards=3)
    assert distlm.cluster(**options, **how, shards=2, quiet=False).to_arrow() == wanted
    assert "Continuing from a checkpoint" in capsys.readouterr().err


def test_an_index_that_spills_is_searched_in_parts(monkeypatch):
    released, release = [], Workspace.release
    monkeypatch.setattr(Workspace, "release", lambda it: released.append(it.maps) or release(it))
    monkeypatch.setattr("distlm.core.machine.cpus", lambda: 1)
    monkeypatch.setattr("distlm.shard.host._PROCESS_BYTES", 0)
    monkeypatch.setattr("distlm.engines.representatives.engine.ROUND_BYTES", 0)
    run = distlm.cluster(DNA, identity=0.93, memory="400K", backend="local")
    assert run.info["execution"]["shards"] > 1 and released
    assert run.to_arrow() == distlm.cluster(DNA, identity=0.93, backend="local").to_arrow()


def test_a_killed_actor_is_rebuilt(ray_cluster, case, tmp_path, monkeypatch):
    (options, wanted), condense, kills = case, ActorPool.condense, []

    def kill_after(pool, *args):
        condense(pool, *args)
        if not kills:
            kills.append(pool.actors[0].handle.__ray_call__.remote(lambda _: os.getpid()))
            os.kill(ray_cluster.get(kills[0]), signal.SIGKILL)

    monkeypatch.setattr(ActorPool, "condense", kill_after)
    monkeypatch.setattr(parameters, "SHORTEST_SEGMENT", 20_000)
    run = distlm.cluster(**options, out=tmp_path, backend="ray", shards=3, checkpoint_seconds=1e-9)
    assert run.info["execution"]["rebuilt"]
    assert run.to_arrow() == wanted


@pytest.mark.parametrize(("radius", "is_quadratic"), [(0.01, True), (2, False)])
def test_quadratic_work_is_announced(capsys, radius, is_quadratic):
    distlm.cluster(blobs(4000, width=4)[0], radius=radius, quiet=False, backend="local")
    log = capsys.readouterr().err
    assert ("about 4,000 of the 4,000 points become representatives" in log) == is_quadratic
    assert ("quadratic. A larger radius is faster" in log) == is_quadratic


def test_the_forecast_advises_a_higher_identity(capsys):
    rng = np.random.default_rng(0)
    strangers = [random_sequence(rng, "protein", 40) for _ in range(2000)]
    distlm.cluster(strangers, identity=0.9, quiet=False, backend="local")
    assert "A higher identity is faster" in capsys.readouterr().err


def test_a_share_may_be_spelled_in_three_ways(tmp_path, capsys):
    write_fasta(tmp_path / "a.fa", DNA[:50])
    for spelling in ("0.973", "97.3", "97.3%"):
        line = f"cluster {tmp_path}/a.fa -o {tmp_path}/run --identity {spelling} --backend local"
        assert main(line.split()) == 0
    assert capsys.readouterr().err.count("already holds this run") == 2
    parameters = distlm.load(tmp_path / "run").info["parameters"]
    assert (parameters["identity"], parameters["coverage"]) == (0.973, 0.8)


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (DNA, {"identity": 0.9, "k": 3}, "--identity and -k do not go together"),
        (POINTS, {"radius": 0, "k": 3}, "--radius and -k do not go together"),
        (POINTS, {"radius": 1, "landmarks": 9}, "--radius and --landmarks"),
        (POINTS, {"radius": 1, "keep_distances": True, "out": "unused"}, "another k"),
        (POINTS, {"radius": 1, "outliers": True}, "--radius and --outliers"),
        (DNA, {"identity": 0.9, "radius": 1}, "only one"),
        (DNA, {"coverage": 0.9}, "belongs to --identity"),
        (DNA, {"order": "input"}, "--order belongs to"),
        (DNA, {"identity": 0.9, "order": "size"}, "length, abundance, input"),
        (POINTS, {"radius": 1, "order": "length"}, "is for sequences"),
        (DNA, {"identity": 101}, "at most 100%"),
        (DNA, {"identity": "most"}, "such as 0.97"),
        (DNA, {"identity": 0.9, "coverage": -1}, "coverage must be"),
        (DNA, {"identity": 0.4}, "at least 65% for nucleotide"),
        (POINTS, {"identity": 0.9}, "give a --radius"),
        (POINTS, {"radius": float("nan")}, "0 or more"),
    ],
)
def test_refusals(data, options, words):
    with pytest.raises(distlm.InputError, match=words):
        distlm.cluster(data, **options, backend="local")


def test_nucleotides_with_neither_k_nor_a_threshold_get_a_hint():
    hints = [
        any("--identity" in it for it in distlm.cluster(DNA[:60], **options).warnings)
        for options in ({}, {"k": 3}, {"identity": 0.9})
    ]
    assert hints == [True, False, False]


def test_a_radius_in_the_wrong_units_is_warned_of():
    proteins = variants("protein", 0.9, 40)
    assert "not a similarity" in distlm.cluster(BITS, metric="jaccard", radius=70).warnings[0]
    assert "give --identity" in distlm.cluster(proteins, radius=0.3).warnings[0]
    assert not distlm.cluster(proteins, radius=0.01).warnings
