"""Runs as released versions wrote them. These folders are never made again."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import distlm
from distlm.engines import base as engines
from tests.data import blobs, error, families


@pytest.mark.parametrize(
    ("name", "case"), [("vectors", blobs(60, width=3)), ("proteins", families(40))]
)
def test_format_1_opens_whole(name, case, tmp_path):
    folder, (data, truth) = Path(__file__).parent / "format_1" / name, case
    run = distlm.load(folder)
    assert error(truth, run.labels) == 0
    again = run.assign(data)
    assert np.array_equal(again.labels, run.labels)
    assert again.confidence == pytest.approx(run.confidence, abs=1e-4)
    assert distlm.cluster(data, 2, reuse=folder).queries == 0
    assert run.representatives[0] in Path(run.report(tmp_path / "a.html")).read_text()


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize(
    ("name", "case"), [("vectors", blobs(60, width=3)), ("proteins", families(40))]
)
def test_a_pickled_estimator_of_format_1_predicts_as_it_did(name, case):
    file, (data, truth) = Path(__file__).parent / "format_1" / "pickles" / f"{name}.pickle", case
    model = pickle.loads(file.read_bytes())
    assert error(truth, model.labels_) == 0
    assert np.array_equal(model.predict(data), model.labels_)
    assert model.run_.score(truth).error == 0
    assert len(model.run_.representatives) == model.n_clusters_


@pytest.mark.parametrize(
    ("name", "data"), [("vectors", blobs(60, width=3)[0]), ("proteins", families(40)[0])]
)
def test_an_unfinished_run_of_format_1_continues(name, data, tmp_path, capsys, monkeypatch):
    stored = Path(__file__).parent / "format_1" / "unfinished"
    out = shutil.copytree(stored / name, tmp_path / "run")
    monkeypatch.setattr(engines, "choose", lambda *_: "another")
    run = distlm.cluster(data, out=out, shards=3, quiet=False, checkpoint_seconds=1e-9)
    assert "Continuing from a checkpoint" in capsys.readouterr().err
    assert np.array_equal(run.labels, np.load(stored / f"{name}-labels.npy"))
