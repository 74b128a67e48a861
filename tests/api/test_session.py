import numpy as np
import pytest

import distlm
from tests.data import blobs, error, families


def test_cutting_again_makes_no_query():
    points, truth = blobs(400, k=5)
    calls = []

    def counted(query, others):
        calls.append(1)
        return np.linalg.norm(others - query, axis=1)

    with distlm.Session(points, metric=counted, shards=1) as session:
        first = session.cluster(3, landmarks=60)
        assert len(calls) == session.queries == first.queries == 60
        runs = [
            session.cluster(5, method=method) for method in ("auto", "expand", "graph", "paper")
        ]
        runs += [session.cluster("auto"), session.cluster(5, landmarks=40)]
        assert len(calls) == 60
        session.add_landmarks(15)
        runs.append(session.cluster(5))
        assert len(calls) == session.n_landmarks == runs[-1].info["parameters"]["landmarks"] == 75
    assert [error(truth, run.labels) for run in runs] == [0] * 7
    assert len(set(first.labels)) == 3
    with pytest.raises(distlm.InputError, match="closed"):
        session.cluster(5)


def test_gives_what_cluster_gives(tmp_path):
    sequences = families(500, k=4, change=0.55)[0]
    wanted = distlm.cluster(sequences, 4, seed=5)
    with distlm.Session(sequences, seed=5, shards=3) as session:
        assert session.cluster(4).to_arrow().equals(wanted.to_arrow())
        session.cluster(4, tmp_path / "run")
        with pytest.raises(distlm.InputError, match="k was 4 and is now 2"):
            session.cluster(2, tmp_path / "run")
        assert distlm.load(tmp_path / "run").to_arrow().equals(wanted.to_arrow())
        assert session.cluster(2, tmp_path / "run", overwrite=True).k == 2


def test_survives_no_cluster_and_a_bad_k():
    points, truth = blobs(300)
    with distlm.Session(points) as session:
        with pytest.raises(distlm.NoClusterError):
            session.cluster(4, method="paper", s_min=299)
        with pytest.raises(distlm.InputError):
            session.cluster(301)
        assert error(truth, session.cluster(4).labels) == 0


def test_added_landmarks_reach_a_method_that_needs_all_distances():
    with distlm.Session(blobs(600)[0]) as session:
        session.cluster(4)
        before = session.cluster(4, method="expand").info["parameters"]["landmarks"]
        session.add_landmarks(20)
        assert session.cluster(4, method="expand").info["parameters"]["landmarks"] == before + 20
