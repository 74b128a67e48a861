"""Levels, and all else that the pipeline does for any engine, with a small engine of its own."""

import json
from dataclasses import dataclass

import numpy as np
import pyarrow.parquet as pq
import pytest

import distlm
from distlm.cli.main import main
from distlm.engines import base as engines
from distlm.engines.base import Clustering, Engine
from distlm.engines.common import rules
from distlm.engines.common.graph import Graph
from distlm.engines.common.levels import Levels
from distlm.engines.common.memory import Need
from distlm.shard.labels import Labels, Tally
from distlm.shard.records import Records, fetch
from tests.data import blobs


@dataclass(frozen=True)
class Lookup(rules.Rule):
    """A point's home is the place of its one coordinate among `values`."""

    name = "lookup"
    values: object

    def label(self, shard, landmarks):
        records = shard[Records]
        x = records.points[:, 0] if records.n_points else np.zeros(0)
        homes = np.where(np.isin(x, self.values), np.searchsorted(self.values, x), -1)
        return Labels(homes.astype(np.int32), np.full(len(x), 0.75, np.float32))

    def stored(self):
        return {}, {"values": self.values}

    @classmethod
    def restored(cls, values, arrays):
        return cls(arrays["values"])


class Digits(Engine):
    """Groups whole numbers by their leading digits. The run's own level is the tens."""

    name, queries, n_landmarks = "digits", 0, 0
    add_landmarks = checkpoint = keep = restore = None

    @classmethod
    def check(cls, plan, metric):
        pass

    @classmethod
    def need(cls, plan, metric, points):
        return Need(0, 0)

    def run(self, plan):
        shards = self.data.pool
        points = fetch(shards, np.arange(plan.n))
        values, landmarks = np.unique(points[:, 0], return_index=True)
        rule, homes = Lookup(values), np.arange(len(values))
        shards.build(rules.NewPoints, None)
        tally = Tally.summed(shards.tell(rules.NewPoints.assign, rule))
        levels = Levels(values.astype(int) // np.array([[1000], [100], [10], [1]]), own=2)
        graph = Graph(len(homes), homes, homes, np.ones(len(homes)))
        found = "digits", landmarks, points[landmarks], homes, graph, rule, tally, levels
        return Clustering(*found, min_cluster_size=2)

    recut = run


@pytest.fixture(autouse=True)
def digits_when_k_is_open(monkeypatch):
    monkeypatch.setattr(engines, "choose", lambda plan, *_: "paper" if plan.k else "digits")
    named, rule_named = engines.engine_named, rules.rule_named
    monkeypatch.setattr(engines, "engine_named", lambda it: Digits if it == "digits" else named(it))
    monkeypatch.setattr(
        "distlm.store.model.rule_named", lambda it: Lookup if it == "lookup" else rule_named(it)
    )


X = np.array([11, 11, 12, 12, 25, 25, 25, 25, 25, 37, np.nan, 110, 110, 111, 111, 111, 111])[
    :, None
]
WANTED = {
    2: [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, -1, 1, 1, 1, 1, 1, 1],
    3: [2, 2, 2, 2, 1, 1, 1, 1, 1, -1, -1, 0, 0, 0, 0, 0, 0],
    5: [2, 2, 3, 3, 0, 0, 0, 0, 0, -1, -1, 4, 4, 1, 1, 1, 1],
}
WANTED[1] = [min(label, 0) for label in WANTED[2]]
HOW = {"on_invalid": "skip", "shards": 3}


@pytest.mark.parametrize("stored", [False, True])
def test_each_level_is_a_whole_run(stored, tmp_path):
    run = distlm.cluster(X, out=tmp_path / "run" if stored else None, **HOW)
    run = distlm.load(tmp_path / "run") if stored else run
    assert (run.k, run.levels) == (3, [1, 2, 3, 5])
    for k, wanted in WANTED.items():
        level, wanted = run.level(1).level(k), np.array(wanted)
        assert level.labels.tolist() == level.to_arrow()["cluster"].to_pylist() == wanted.tolist()
        assert level.to_arrow().schema == run.to_arrow().schema
        assert level.confidence.tolist() == (0.75 * (wanted >= 0)).tolist()
        assert level.cluster_sizes == np.bincount(wanted + 1)[1:].tolist()
        assert level.info["unassigned"] == 17 - sum(level.info["confidence_histogram"])
        assert wanted[list(map(int, level.representatives))].tolist() == list(range(k))
        new = level.assign(np.array([[37.0], [111], [5]]), tmp_path / str(k) if stored else None)
        assert new.labels.tolist() == [wanted[9], wanted[-1], -1]
        assert new.level(2).cluster_sizes == [1, 1]
    with pytest.raises(
        distlm.InputError, match=r"no level of 4 clusters\. Its levels are 1, 2, 3, 5"
    ):
        run.level(4)


def test_the_commands_take_a_level(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", X)
    (tmp_path / "truth.tsv").write_text("0\ta\n4\ta\n9\ta\n12\tb\n")

    def cli(line):
        return main(line.split()), *capsys.readouterr()

    assert "levels   1, 2, 3, 5" in cli("cluster a.npy -o run --on-invalid skip")[2]
    assert pq.read_table("run/labels").column_names == ["row", "id", "cluster", "confidence"]
    lines = cli("export run --level 5")[1].splitlines()[1:]
    assert [int(line.split("\t")[2]) for line in lines] == WANTED[5]
    assert json.loads(cli("score run truth.tsv --json --level 2")[1])["error"] == 0
    assert json.loads(cli("score run truth.tsv --json")[1])["error"] == 0.5
    cli("assign run a.npy -o new --level 2 --on-invalid skip")
    assert distlm.load("new").labels.tolist() == WANTED[2]
    assert "level was 2" in cli("assign run a.npy -o new --on-invalid skip")[2]
    assert cli("report run --level 4")[0] == 2
    cli("cluster a.npy -k 2 -o run --on-invalid skip --overwrite")
    assert not [*tmp_path.glob("run/homes/*"), *tmp_path.glob("run/model/rule-values.npy")]


@pytest.mark.parametrize(
    ("values", "levels"),
    [
        ([1, 1, 2, 2, 11, 11], [1, 2, 3]),
        ([1, 1, 110, 120, 210, 220], [1]),
        ([1, 2, 13, 14], [1, 2]),
    ],
)
def test_levels_are_kept_while_k_rises_with_detail(values, levels):
    assert distlm.cluster(np.array(values, float)[:, None]).levels == levels


def test_no_cluster_is_large_enough(tmp_path, capsys):
    run = distlm.cluster(X, out=tmp_path / "run", min_cluster_size=99, **HOW)
    assert (run.k, run.levels, run.cluster_sizes, run.representatives) == (0, [0], [], [])
    assert set(run.labels) == set(distlm.load(tmp_path / "run").assign(X, **HOW).labels) == {-1}
    assert "0 clusters have 99 or more points" in run.warnings[-1]
    run.export("mmseqs")
    assert len(capsys.readouterr().out.splitlines()) == len(X)


def test_small_clusters_of_the_dense_engine():
    points = np.concatenate([blobs(200, k=2)[0], 99 + blobs(20, k=1)[0]])
    model = distlm.LandmarkClustering(3, min_cluster_size=21).fit(points)
    assert model.run_.levels == [model.n_clusters_] == [2]
    assert np.flatnonzero(model.labels_ < 0).tolist() == list(range(200, 220))
    assert np.array_equal(model.predict(points), model.labels_)


def test_a_session_goes_back_and_forth_between_engines():
    with distlm.Session(X, **HOW) as session:
        first, queries = session.cluster(2), session.queries
        assert session.cluster().labels.tolist() == WANTED[3]
        assert session.cluster(2).to_arrow() == first.to_arrow()
        assert session.cluster().labels.tolist() == WANTED[3]
        assert session.queries == queries > 0
