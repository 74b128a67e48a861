"""The table of clusters by samples, as BIOM reads it, and the sizes of representatives."""

import gzip

import biom
import numpy as np
import pytest

import distlm
from distlm.report import counts
from distlm.shard import files
from tests.data import write_fasta
from tests.variants import random_sequence

A, B, C = (random_sequence(np.random.default_rng(i), "nucleotide", 80) for i in range(3))


def table(run, tmp_path):
    run.export("counts", tmp_path / "counts.tsv")
    found = biom.load_table(str(tmp_path / "counts.tsv"))
    return list(found.ids()), list(found.ids("observation")), found.matrix_data.toarray().tolist()


def test_each_fastq_file_is_a_sample(tmp_path, monkeypatch):
    monkeypatch.setattr(counts, "_CELLS", 6)
    samples = {"a/gut.1.fastq.gz": [A, A, B], "a/soil.fq.gz": [C, A], "b/soil.fq.gz": [B, A]}
    for name, reads in samples.items():
        (tmp_path / "in" / name).parent.mkdir(parents=True, exist_ok=True)
        text = "".join(f"@r{i}\n{it}\n+\n{'I' * 80}\n" for i, it in enumerate(reads))
        (tmp_path / "in" / name).write_bytes(gzip.compress(text.encode()))
    run = distlm.cluster(tmp_path / "in", identity=0.97, shards=2, backend="local")
    names, ids, cells = table(run, tmp_path)
    assert [name.split("in/")[-1] for name in names] == ["gut.1", "a/soil", "b/soil"]
    assert ids == ["r0;cluster=0", "r2", "r0;cluster=2"]
    assert cells == [[2, 1, 1], [1, 0, 1], [0, 1, 0]]


@pytest.mark.parametrize("space", ["", " 1:N"])
@pytest.mark.parametrize("out", [None, "run"])
def test_headers_give_sizes_and_samples(tmp_path, monkeypatch, space, out):
    monkeypatch.setattr(files, "_ROW_GROUP", 2)
    fields = [";size=5;sample=x;", "", ";sample==y;size=2", ";sample=x", ";size=30;sample==y"]
    headers = [
        f"{id}{space}{it}" for id, it in zip(["#a", "-b", "c", "d", "e"], fields, strict=True)
    ]
    file = write_fasta(tmp_path / "reads.fa", [A, B, A, A, B], headers)
    run = distlm.cluster(file, identity=0.97, out=out and tmp_path / out, shards=2, backend="local")
    assert table(run, tmp_path) == (["x", "reads", "'=y"], ["'#a", "'-b"], [[6, 0, 2], [0, 1, 30]])
    run.export("representatives", tmp_path / "otus.fa")
    lines = (tmp_path / "otus.fa").read_text().splitlines()
    assert lines == [f">#a{space};size=8;sample=x;", A, f">-b;size=31{space}", B]


def test_any_run_has_counts_of_its_assigned_records(tmp_path):
    run = distlm.cluster(np.array([[0.0], [0.1], [9]]), radius=1, min_cluster_size=2)
    assert table(run, tmp_path)[2] == [[2]]
