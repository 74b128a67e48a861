"""The same labels and confidence on any backend, with any number of shards."""

import numpy as np
import pandas as pd
import pytest

import distlm
from tests.data import blobs, labelled_proteins, write_fasta

pytestmark = pytest.mark.usefixtures("ray_cluster")


@pytest.fixture(scope="module", params=["vectors", "proteins"])
def case(request, tmp_path_factory):
    """Hard enough that the labels show any change in the landmarks or in the order of ties."""
    folder = tmp_path_factory.mktemp("input")
    if request.param == "proteins":
        return write_fasta(folder / "a.fa", labelled_proteins("pfam/pfam-09", 1200)[1]), 4
    points = np.round(blobs(50_000, k=6, width=4, spread=3)[0] * 2)
    pd.DataFrame({"vector": list(points)}).to_parquet(folder / "a.parquet", row_group_size=9000)
    return folder / "a.parquet", 3


def by_every_method(file, k, **how):
    with distlm.Session(file, **how) as session:
        return [
            session.cluster(k, method="auto").to_arrow(),
            session.cluster(k, method="graph").to_arrow(),
            session.cluster(k, method="expand").to_arrow(),
            session.cluster(k, method="paper", s_min=20, n_prime=300).to_arrow(),
        ]


@pytest.fixture(scope="module")
def wanted(case):
    return by_every_method(*case, backend="local", shards=1)


@pytest.mark.parametrize(
    ("backend", "shards"), [("local", 2), ("local", 7), ("ray", 1), ("ray", 2), ("ray", 7)]
)
def test_every_method(case, wanted, backend, shards):
    assert by_every_method(*case, backend=backend, shards=shards) == wanted


def test_another_seed_would_show(case, wanted):
    others = by_every_method(*case, backend="local", seed=1)
    assert all(other != table for other, table in zip(others, wanted, strict=True))


def test_spilling_to_disk(case, tmp_path, capsys):
    how = {"backend": "local", "shards": 1, "method": "auto" if case[1] == 4 else "expand"}
    memory = "1M" if case[1] == 4 else "12M"
    run = distlm.cluster(*case, **how, memory=memory, scratch=str(tmp_path), quiet=False)
    assert "spill to disk" in capsys.readouterr().err
    assert run.to_arrow() == distlm.cluster(*case, **how).to_arrow()
    assert not list(tmp_path.iterdir())


def test_a_ray_dataset_on_two_cpus(ray_cluster, tmp_path):
    points = blobs(5000, k=6, width=4, spread=3)[0]
    wanted = distlm.cluster(points, 5, backend="local")
    blocks = ray_cluster.data.from_numpy(np.array_split(points, 7))
    dataset = blocks.map_batches(lambda batch: {"embedding": batch["data"]})
    model = distlm.LandmarkClustering(5, n_shards=2).fit(dataset)
    assert model.run_.info["execution"]["backend"] == "ray"
    assert np.array_equal(model.labels_, wanted.labels)
    with distlm.Session(dataset, shards=2) as session:
        for run in (session.cluster(5), session.cluster(5, tmp_path / "run")):
            labels = run.to_ray().to_pandas().sort_values("row", ignore_index=True)
            assert labels["cluster"].tolist() == wanted.to_pandas()["cluster"].tolist()
    assert ray_cluster.is_initialized()
