import json
import pickle
import sys

import numpy as np
import pyarrow as pa
import pytest

import distlm
from distlm.cli.main import main
from distlm.store.description import members
from distlm.store.descriptions import Descriptions
from tests.data import ROOT, blobs, families, write_fasta
from tests.report.planted import HOSTILE, planted, topics


def rows(run):
    return run.describe().to_pylist()


def test_each_cluster_is_named_at_each_level():
    run = planted(**topics())
    fine, coarse = rows(run), rows(run.level(2))
    assert [row["keywords"][0] for row in fine] == ["exchange rate", "top up", "lost", "pin"]
    assert [row["keywords"][0] for row in coarse] == ["money", "card"]
    assert [row["parent"] for row in fine + coarse] == [0, 0, 1, 1, None, None]
    assert [row["size"] for row in fine] == run.cluster_sizes
    assert [row["representative"] for row in fine] == run.representatives
    assert [row["nearest"][0] for row in fine] == [1, 0, 3, 2]
    assert not {"the", "my", "today"} & {word for row in fine for word in row["keywords"][:2]}


@pytest.mark.parametrize("shards", [1, 7])
def test_members_are_the_most_and_the_least_confident(shards, monkeypatch):
    monkeypatch.setattr(members, "_FIRST_BLOCK", 16)
    rng = np.random.default_rng(0)
    homes, levels = rng.integers(-1, 12, 3000), [np.arange(12) // 4, np.arange(12) // 2]
    whole = planted(homes, levels, confidence=np.sort(rng.random(3000)) ** 9, shards=shards)
    for run in map(whole.level, whole.levels):
        for row in rows(run):
            own = np.sort(run.confidence[run.labels == row["cluster"]])
            typical, borderline = (
                [int(id[1:]) for id in row[name]] for name in ("examples", "borderline")
            )
            assert (run.labels[typical + borderline] == row["cluster"]).all()
            assert len(set(typical)) == 5 and run.confidence[typical].min() > own[-5] - 0.05
            assert len(set(borderline)) == 3 and run.confidence[borderline].max() < own[2] + 0.01
            assert row["confident"] == pytest.approx(np.mean(own >= 0.5), abs=1e-4)


def test_a_sample_is_bounded_and_the_same_for_any_shards(tmp_path, monkeypatch):
    monkeypatch.setattr(members, "_TEXTS", 200)
    counted, of = [], Descriptions.of
    monkeypatch.setattr(Descriptions, "of", lambda *given: counted.append(given[2]) or of(*given))
    run = planted(**topics(4000), shards=1)
    planted(**topics(4000), shards=5, out=tmp_path)
    assert 100 < len(counted[0].texts) < 250 and counted[0].texts == counted[1].texts
    for k in run.levels:
        assert run.level(k).describe() == distlm.load(tmp_path).level(k).describe()
    assert rows(run)[0]["keywords"][0] == "exchange rate"


def test_a_record_too_rare_for_one_level_describes_a_coarser_one():
    levels = [[0, 0, 0, 1, 1], [0, 1, 2, 3, 4]]
    texts = ["xx", "xx", "yy", "yy", "rare", "zz", "zz", "ww", "ww"]
    run = planted([0, 0, 1, 1, 2, 3, 3, 4, 4], levels, texts=texts, min_cluster_size=2)
    assert "rare" in rows(run)[0]["examples"]
    assert [row["examples"] for row in rows(run.level(4))] == [[it * 2] * 2 for it in "xyzw"]


@pytest.fixture(scope="module")
def fasta(tmp_path_factory):
    sequences, truth = families(60)
    names = ["Secret kinase", "Secret protease", "Secret toxin"]
    headers = [f"s{i} Putative {names[family]} OS=Mus musculus" for i, family in enumerate(truth)]
    return write_fasta(tmp_path_factory.mktemp("in") / "a.fa", sequences, headers)


def test_fasta_headers_name_the_clusters_in_the_closing_summary(fasta, tmp_path, capsys):
    assert main(["cluster", str(fasta), "-k", "3", "-o", str(tmp_path)]) == 0
    said, found = capsys.readouterr().err, rows(distlm.load(tmp_path))
    assert {row["keywords"][0].split()[-1] for row in found} == {"kinase", "protease", "toxin"}
    assert all(f"({row['size']})  {row['keywords'][0]}" in said for row in found)
    assert "musculus" not in said and "putative" not in said
    assert found[0]["examples"][0].endswith("OS=Mus musculus")


def test_none_keeps_the_text_out(fasta, tmp_path):
    table = pa.table({"x": list(blobs(60)[0]), "text": ["Secret words"] * 60})
    for data in (fasta, table):
        told = distlm.cluster(data, 3)
        assert b"Secret" in pickle.dumps(told)
        run = distlm.cluster(data, 3, tmp_path / "run", describe_by="none", overwrite=True)
        assert np.array_equal(run.labels, told.labels)
        for other in (run, run.assign(data), told.assign(data, describe_by="none")):
            assert b"ecret" not in pickle.dumps(other)
            assert all(row["examples"] == row["example_ids"] != [] for row in rows(other))
    with pytest.raises(distlm.InputError, match="describe_by was none"):
        distlm.cluster(table, 3, tmp_path / "run")


def test_new_data_is_described_by_its_own_records():
    points = blobs(60, k=3)[0]
    run = distlm.cluster(pa.table({"x": list(points), "text": ["old words"] * 60}), 3)
    found = rows(run.assign(pa.table({"x": list(points[:1]), "text": ["new words"]})))
    assert sorted(row["examples"] for row in found) == [[], [], ["new words"]]
    assert {row["representative_text"] for row in found} == {"old words"}


def test_texts_that_are_clustered_describe_themselves():
    texts = [f"{subject} {i}" for subject in ("the red apple", "a large zebra") for i in range(20)]
    found = rows(distlm.cluster(texts, 2, metric="levenshtein"))
    assert {row["keywords"][0] for row in found} == {"red apple", "large zebra"}


@pytest.mark.parametrize("name", ["vectors", "proteins"])
def test_format_1_gives_its_landmarks(name):
    run = distlm.load(ROOT / "tests/store/format_1" / name)
    cluster_of = dict(zip(run.to_arrow()["id"].to_pylist(), run.labels, strict=True))
    for row, size, leader in zip(rows(run), run.cluster_sizes, run.representatives, strict=True):
        assert (row["size"], row["representative"], row["example_ids"][0]) == (size, leader, leader)
        assert {cluster_of[id] for id in row["example_ids"]} == {row["cluster"]}
        assert row["borderline"] == [] and row["confident"] is None


def test_the_command(tmp_path, capsys, monkeypatch):
    run = planted(**topics(), out=tmp_path)

    def said(*flags):
        assert main(["describe", str(tmp_path), *flags]) == 0
        return capsys.readouterr().out

    assert json.loads(said("--json", "--level", "2")) == rows(run.level(2))
    assert json.loads(said("--json", "--cluster", "1")) == rows(run)[1:2]
    header, *lines = (line.split("\t") for line in said().splitlines())
    assert header == run.describe().column_names and [line[0] for line in lines] == list("0123")
    assert all(text in said("--cluster", "2") for text in rows(run)[2]["borderline"])
    assert main(["describe", str(tmp_path), "--cluster", "4"]) == 2
    assert "no cluster 4" in capsys.readouterr().err
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "70")
    assert "exchange rate" in said() and max(map(len, said().splitlines())) <= 70


@pytest.mark.parametrize("is_terminal", [False, True])
def test_text_stays_text(is_terminal, tmp_path, capsys, monkeypatch):
    run = planted(np.arange(len(HOSTILE)), [range(len(HOSTILE))], texts=HOSTILE, out=tmp_path)
    monkeypatch.setattr(sys.stdout, "isatty", lambda: is_terminal)
    for flags in ([], ["--json"], *(["--cluster", str(i)] for i in range(run.k))):
        assert main(["describe", str(tmp_path), *flags]) == 0
    said = capsys.readouterr().out
    assert r"\x1b[2J" in said and "=1+1" in said and not set("\x1b\x9b\x07\u202e") & set(said)
    assert not [cell for line in said.splitlines() for cell in line.split("\t") if cell[:1] == "="]
    assert [row["examples"] for row in rows(run)] == [[text] for text in HOSTILE]
