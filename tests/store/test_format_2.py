"""Runs of each engine as format 2 wrote them. These folders are never made again."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import distlm
from tests.data import blobs, error, families

STORED = Path(__file__).parent / "format_2"
POINTS, PROTEINS = blobs(60, width=3), families(40, change=0.15)
CASES = {
    "vectors": (*POINTS, {"outliers": True}),
    "text": (*PROTEINS, {"k": 3, "metric": "levenshtein"}),
    "families": (*PROTEINS, {}),
    "expand": (*PROTEINS, {"k": 3, "method": "expand"}),
    "identity": (*PROTEINS, {"identity": 0.5, "coverage": 0.5}),
    "radius": (*POINTS, {"radius": 5.0}),
}


def sizes(labels):
    return np.bincount(labels[labels >= 0]).tolist()


@pytest.mark.parametrize("name", CASES)
def test_a_finished_run_opens_whole(name, tmp_path):
    data = CASES[name][0]
    run, wanted = distlm.load(STORED / name), np.load(STORED / f"{name}-levels.npy")
    assert np.array_equal([run.level(k).labels for k in run.levels], wanted)
    again = run.assign(data)
    assert np.array_equal(again.labels, run.labels)
    assert again.confidence == pytest.approx(run.confidence, abs=1e-4)
    assert run.describe()["size"].to_pylist() == sizes(run.labels)
    assert run.representatives[0] in Path(run.report(tmp_path / "a.html")).read_text()


@pytest.mark.parametrize("name", ["vectors", "text", "families", "expand"])
def test_kept_answers_are_reused(name):
    data, _, options = CASES[name]
    run = distlm.cluster(data, reuse=STORED / name, **options)
    kept = distlm.load(STORED / name)
    assert error(kept.labels + 1, run.labels + 1) == 0
    assert run.queries == (kept.queries if name == "vectors" else 0)


@pytest.mark.parametrize("name", CASES)
def test_an_unfinished_run_continues(name, tmp_path, capsys):
    data, _, options = CASES[name]
    out = shutil.copytree(STORED / "unfinished" / name, tmp_path / "run")
    run = distlm.cluster(data, out=out, shards=3, quiet=False, **options)
    assert "Continuing from a checkpoint" in capsys.readouterr().err
    finished = distlm.load(STORED / name).labels
    assert error(finished, run.labels + 1) == 0


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize("name", ["vectors", "families"])
def test_a_pickled_estimator_predicts_as_it_did(name):
    data, truth, _ = CASES[name]
    model = pickle.loads((STORED / f"{name}.pickle").read_bytes())
    assert error(truth, model.labels_) == 0
    assert np.array_equal(model.predict(data), model.labels_)


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize(
    ("name", "data"),
    [
        *((name, POINTS[0]) for name in ("paper", "cosine", "radius")),
        *((name, PROTEINS[0]) for name in ("graph", "text", "identity", "level")),
    ],
)
def test_a_pickle_of_each_rule_assigns_as_it_did(name, data):
    found = pickle.loads((STORED / "pickles" / f"{name}.pickle").read_bytes())
    run = getattr(found, "run_", found)
    again = run.assign(data)
    assert run.k > 1
    assert np.array_equal(again.labels, run.labels)
    assert again.confidence == pytest.approx(run.confidence, abs=1e-4)
    assert run.describe()["size"].to_pylist() == sizes(run.labels)
