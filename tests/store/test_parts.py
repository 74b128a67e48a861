"""A model that the shards write in parts equals one that the driver gathers."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from scipy import sparse

import distlm
from distlm.core.points import is_sparse
from distlm.pipeline import output
from tests.data import blobs, families

WORDS = ["heat shock", "ribosomal subunit", "zinc finger", "kinase é"]


def sequences(folder):
    found, truth = families(400, 12, change=0.08)
    records = [f">s{i} {WORDS[truth[i] % 4]} {i % 3}\n{it}\n" for i, it in enumerate(found)]
    (folder / "a.fa").write_text("".join(records))
    return folder / "a.fa", {"identity": 85}


def vectors(folder):
    points, truth = blobs(400, k=4, width=3)
    points[7] = np.nan
    table = pa.table({"vector": list(points), "text": [WORDS[it] for it in truth]})
    return table, {"radius": 1.0, "on_invalid": "skip", "min_cluster_size": 2}


def wide(folder):
    rows = sparse.random_array((50, 2000), density=0.01, rng=0, dtype=np.float32).tocsr()
    return rows[np.arange(120) % 50], {"radius": 0.1}


def plain(points):
    return (points.toarray() if is_sparse(points) else np.asarray(points)).tolist()


@pytest.mark.parametrize("make", [sequences, vectors, wide])
def test_parts_hold_what_the_driver_would_have_gathered(make, tmp_path, monkeypatch):
    data, options = make(tmp_path)
    wanted, write = distlm.cluster(data, shards=1, **options), output.write_clustering
    monkeypatch.setattr(
        output,
        "write_clustering",
        lambda job, engine, found, *rest: write(job, engine, replace(found, points=None), *rest),
    )
    for shards in (5, 3):
        distlm.cluster(data, out=tmp_path / "run", shards=shards, overwrite=True, **options)
    assert len(list(tmp_path.glob("run/model/members*"))) == 3
    run = distlm.load(tmp_path / "run")
    ours, theirs = run._result.model, wanted._result.model
    assert 5 < run.k < run.n / 2
    assert (ours.ids, ours.headers, ours.texts) == (theirs.ids, theirs.headers, theirs.texts)
    assert ours.rows.tolist() == theirs.rows.tolist()
    assert plain(ours.points) == plain(theirs.points)
    assert repr(run.describe().to_pylist()) == repr(wanted.describe().to_pylist())
    assert any(run.describe()["keywords"].to_pylist()) == (make is not wide)
    skip = {"on_invalid": "skip"}
    assert run.assign(data, tmp_path / "new", **skip).labels.tolist() == run.labels.tolist()
