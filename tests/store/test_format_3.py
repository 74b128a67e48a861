"""Runs with each stored part that format 3 added. These folders are never made again."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import distlm
from tests.data import blobs, error, families, modular_proteins

STORED = Path(__file__).parent / "format_3"
POINTS, PROTEINS = blobs(60, width=3)[0], families(40, change=0.15)[0]
CASES = {
    "vectors": (POINTS, {"outliers": True}),
    "two-levels": (blobs(400, width=3)[0], {"k": 4, "landmarks": 100}),
    "families": (PROTEINS, {}),
    "domains": (modular_proteins(40)[0], {"domains": True}),
    "identity": (PROTEINS, {"identity": 0.5, "coverage": 0.5, "order": "input"}),
    "recall": (POINTS, {"radius": 5.0, "recall": 0.9}),
}
ADDED = POINTS[:20] + 100


@pytest.mark.parametrize("name", [*CASES, "updated"])
def test_a_finished_run_opens_whole(name, tmp_path):
    data = CASES[name][0] if name in CASES else np.vstack([POINTS, ADDED])
    run, wanted = distlm.load(STORED / name), np.load(STORED / f"{name}-levels.npy")
    assert np.array_equal([run.level(k).labels for k in run.levels], wanted)
    again = run.assign(data)
    assert np.array_equal(again.labels, run.labels)
    assert again.confidence == pytest.approx(run.confidence, abs=1e-4)
    assert run.describe()["size"].to_pylist() == np.bincount(run.labels + 1)[1:].tolist()
    assert f"{run.n} records" in Path(run.report(tmp_path / "a.html")).read_text()


def test_domains_are_read_as_they_were_written(tmp_path):
    distlm.load(STORED / "domains").export("domains", tmp_path / "domains.tsv")
    assert (tmp_path / "domains.tsv").read_text() == (STORED / "domains.tsv").read_text()


@pytest.mark.parametrize("name", ["vectors", "families"])
def test_an_unfinished_run_continues(name, tmp_path, capsys):
    data, options = CASES[name]
    out = shutil.copytree(STORED / "unfinished" / name, tmp_path / "run")
    run = distlm.cluster(data, out=out, shards=3, quiet=False, **options)
    assert "Continuing from a checkpoint" in capsys.readouterr().err
    finished = distlm.load(STORED / name).labels
    assert error(finished[finished >= 0], run.labels[finished >= 0] + 1) == 0
