import csv
import gzip
import io
import os
from contextlib import redirect_stdout

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import distlm
from distlm import InputError
from distlm.cli.main import main
from distlm.report import lines
from distlm.shard import files
from tests.data import blobs, families, write_fasta

FORMULAS = ["=1+1", "+1", "-1", "@SUM(A1)", ' =A1,"x"']
AWKWARD = ['"quoted', "a,b", "a;b", "a\tb", "a\nb", "a\r\nb", "<script>", "007", "é", "a-b=c"]


def text(run, format):
    """As Jupyter receives it: through a stream that takes no bytes."""
    with redirect_stdout(io.StringIO()) as stream:
        run.export(format)
    return stream.getvalue()


def pairs(run):
    return [tuple(line.split("\t")) for line in text(run, "mmseqs").split("\n")[:-1]]


@pytest.fixture(scope="module")
def proteins(tmp_path_factory):
    """Shuffled families in many row groups, and one empty record."""
    folder = tmp_path_factory.mktemp("exported")
    sequences = np.random.default_rng(0).permutation(families(90)[0]).tolist()
    sequences[5] = ""
    fasta = write_fasta(folder / "in.fa", sequences, [f"s{i} protein  {i}" for i in range(90)])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(files, "_ROW_GROUP", 7)
        distlm.cluster(fasta, 3, folder / "run", shards=2, backend="local")
    return distlm.load(folder / "run"), sequences


@pytest.fixture(scope="module")
def odd():
    ids = FORMULAS + AWKWARD
    return distlm.cluster(pa.table({"id": ids, "x": np.arange(15.0)}), 15, backend="local")


@pytest.mark.parametrize(("format", "separator"), [("tsv", "\t"), ("csv", ",")])
def test_a_table_reads_back_as_the_labels(proteins, format, separator):
    run, _ = proteins
    expected = run.to_pandas()
    found = pd.read_csv(io.StringIO(text(run, format)), sep=separator, dtype=dict(expected.dtypes))
    pd.testing.assert_frame_equal(found, expected, check_exact=True)
    assert '"' not in text(run, format)


@pytest.mark.parametrize(("format", "separator"), [("tsv", "\t"), ("csv", ",")])
def test_ids_stay_text_in_a_table(odd, format, separator):
    stream = io.StringIO(text(odd, format), newline="")
    ids = [row["id"] for row in csv.DictReader(stream, delimiter=separator, strict=True)]
    assert ids == [f"'{id}" for id in FORMULAS] + AWKWARD


def test_ids_stay_on_their_line_in_mmseqs(odd):
    escaped = ["'\"quoted", "a,b", "a;b", r"a\tb", r"a\nb", r"a\r\nb", *AWKWARD[6:]]
    assert sorted(pairs(odd)) == sorted((id, id) for id in [f"'{f}" for f in FORMULAS] + escaped)


@pytest.mark.parametrize("held", [1, 300, 1 << 20])
def test_mmseqs_is_grouped_with_the_representative_first(proteins, monkeypatch, held):
    monkeypatch.setattr(lines, "_HELD_BYTES", held)
    monkeypatch.setattr(lines, "_CHUNK_BYTES", held)
    run, expected = proteins[0], []
    for cluster, leader in enumerate(run.representatives):
        members = [f"s{row}" for row in np.flatnonzero(run.labels == cluster)]
        expected += [(leader, id) for id in sorted(members, key=lambda id: id != leader)]
    assert pairs(run) == [*expected, ("s5", "s5")]


@pytest.mark.parametrize("format", ["tsv", "csv", "mmseqs", "representatives", "counts"])
def test_no_export_can_steer_a_terminal(format):
    ids = [f"s{i}\x1b[2J\x9b\x07é" for i in range(20)]
    run = distlm.cluster(pa.table({"id": ids, "sequence": families(20)[0]}), 3)
    assert r"\x1b[2J\x9b\x07é" in text(run, format)
    assert not set("\x1b\x9b\x07") & set(text(run, format))
    assert run.to_arrow()["id"].to_pylist() == ids


def test_representatives_keep_their_headers(proteins):
    run, sequences = proteins
    rows = [int(id[1:]) for id in run.representatives]
    expected = "".join(f">s{row} protein  {row}\n{sequences[row]}\n" for row in rows)
    assert text(run, "representatives") == expected


def test_an_assigned_run_has_the_original_representatives(proteins, tmp_path):
    run, sequences = proteins
    fasta = write_fasta(tmp_path / "new.fa", sequences, [f"n{i}" for i in range(90)])
    run.assign(fasta, tmp_path / "new", backend="local")
    new = distlm.load(tmp_path / "new")
    leaders = [*run.representatives, "n5"]
    assert sorted(pairs(new)) == sorted((leaders[c], f"n{i}") for i, c in enumerate(new.labels))
    assert text(new, "representatives") == text(run, "representatives")


def test_refusals_write_nothing(tmp_path):
    run = distlm.cluster(blobs(40)[0], 2, backend="local")
    for format, out, message in [
        ("representatives", tmp_path / "a.fa", "FASTA.*vectors"),
        ("xml", tmp_path / "a.xml", "tsv, csv"),
        ("tsv", tmp_path, "is a directory"),
        ("tsv", "", "empty name"),
    ]:
        with pytest.raises(InputError, match=message):
            run.export(format, out)
    assert not os.listdir(tmp_path)


def test_the_command_writes_to_standard_output_or_a_file(proteins, tmp_path, capsys):
    run, file = proteins[0], tmp_path / "new" / "labels.csv.gz"
    assert main(["export", str(run._result.out)]) == 0
    assert capsys.readouterr().out == text(run, "tsv")
    assert main(["export", str(run._result.out), "--format", "csv", "-o", str(file)]) == 0
    assert gzip.decompress(file.read_bytes()).decode() == text(run, "csv")


def test_a_pipe_and_a_link_stay_what_they_are(odd, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        odd.export("csv", pipe)
        assert reader.read().decode() == text(odd, "csv")
    (link := tmp_path / "link").symlink_to(tmp_path / "real")
    odd.export("csv", link)
    assert link.is_symlink() and (tmp_path / "real").read_bytes().decode() == text(odd, "csv")


@pytest.fixture
def damaged(tmp_path):
    """A run whose second part cannot be read."""
    run = distlm.cluster(blobs(40)[0], 2, tmp_path / "run", shards=2, backend="local")
    (tmp_path / "run" / "labels" / run.info["parts"][1]).write_bytes(b"not Parquet")
    return run


def test_a_failure_leaves_the_old_file(damaged, tmp_path):
    (file := tmp_path / "labels.tsv").write_text("old")
    with pytest.raises(InputError, match="damaged"):
        damaged.export("tsv", file)
    assert file.read_text() == "old" and sorted(os.listdir(tmp_path)) == ["labels.tsv", "run"]


def test_s3_gets_a_whole_object_or_none(proteins, damaged, s3, moto):
    run, bucket = proteins[0], s3.new_bucket()
    with pytest.raises(InputError, match="damaged"):
        damaged.export("tsv", f"{bucket}/labels.tsv", s3.options)
    assert not s3.fs.find(bucket)
    run.export("mmseqs", f"{bucket}/labels.tsv", s3.options)
    assert s3.fs.cat_file(f"{bucket}/labels.tsv").decode() == text(run, "mmseqs")
    with pytest.raises(InputError, match="does not exist"):
        run.export("tsv", "s3://absent-bucket/labels.tsv", moto.options)
