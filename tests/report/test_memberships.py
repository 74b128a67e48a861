"""The formats clstr and uc, as other programs' parsers read them."""

import numpy as np
import pytest
from biom.parse import parse_uc
from cdhit_reader import read_cdhit

import distlm
from distlm.shard import files
from tests.data import write_fasta
from tests.variants import reverse_complement, variants


@pytest.fixture(params=["protein", "nucleotide"])
def case(request, tmp_path, monkeypatch):
    """BIOM takes what precedes an id's last underscore for the name of a sample."""
    monkeypatch.setattr(files, "_ROW_GROUP", 17)
    sequences = {f"s{i}_1": it for i, it in enumerate(variants(request.param, 0.9, 90))}
    file = write_fasta(tmp_path / "a.fa", list(sequences.values()), list(sequences))
    out = tmp_path / "run" if request.param == "protein" else None
    return sequences, distlm.cluster(file, identity=0.9, out=out, shards=3, backend="local")


def test_clstr(case, tmp_path):
    sequences, run = case
    run.export("clstr", tmp_path / "a.clstr")
    clusters = list(read_cdhit(tmp_path / "a.clstr"))
    assert [it.refname for it in clusters] == run.representatives
    assert [[it.id for it in c.sequences] for c in clusters] == [
        list(range(size)) for size in run.cluster_sizes
    ]
    found = {it.name: (c, it) for c, cluster in enumerate(clusters) for it in cluster.sequences}
    assert [found[name][0] for name in sequences] == run.labels.tolist()
    assert [found[name][1].length for name in sequences] == list(map(len, sequences.values()))
    identities = [found[name][1].identity for name in sequences]
    assert identities == pytest.approx(100 * run.confidence, abs=0.006)


def test_uc(case, tmp_path):
    sequences, run = case
    run.export("uc", tmp_path / "a.uc")
    text = (tmp_path / "a.uc").read_text().splitlines()
    table = parse_uc(text)
    assert table.sum() == run.n
    for name, cluster in zip(sequences, run.labels, strict=True):
        assert table.get_value_by_ids(run.representatives[cluster], name[:-2]) == 1
    rows = [line.split("\t") for line in text]
    assert {len(row) for row in rows} == {10}
    assert [int(row[2]) for row in rows if row[0] == "C"] == run.cluster_sizes
    assert all(int(row[2]) == len(sequences[row[8]]) for row in rows if row[0] in "SH")


def test_strands_and_strangers_of_an_assigned_run(tmp_path, capsys):
    whole, stranger = (variants("nucleotide", 1, 1, seed=seed)[0] for seed in (0, 1))
    run = distlm.cluster(write_fasta(tmp_path / "a.fa", [whole], ["a"]), identity=0.9)
    records = [reverse_complement(whole[:40]), "", stranger, whole[:50]]
    file = write_fasta(tmp_path / "b.fa", records, ["b", "empty", "c", "=d"])
    new = run.assign(file, tmp_path / "new", on_invalid="skip")
    new.export("uc")
    assert capsys.readouterr().out.splitlines() == [
        "H\t0\t40\t100.0\t-\t0\t0\t*\tb\ta",
        "N\t*\t*\t*\t.\t*\t*\t*\tempty\t*",
        "N\t*\t*\t*\t.\t*\t*\t*\tc\t*",
        "H\t0\t50\t100.0\t+\t0\t0\t*\t=d\ta",
    ]
    new.export("clstr")
    assert capsys.readouterr().out.splitlines() == [
        ">Cluster 0",
        f"0\t{len(whole)}nt, >a... *",
        "1\t40nt, >b... at -/100.00%",
        "2\t50nt, >=d... at +/100.00%",
    ]


@pytest.mark.parametrize("format", ["clstr", "uc"])
def test_a_run_with_no_alignments_is_refused(tmp_path, format):
    with pytest.raises(distlm.InputError, match="without --identity"):
        distlm.cluster(np.eye(3), radius=1).export(format, tmp_path / "a")
    assert not list(tmp_path.iterdir())
