"""`export --format unique`."""

import json
import os

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from scipy import sparse

import distlm
from distlm.cli.main import main
from distlm.core import documents
from tests.data import write_fasta

LOCAL = {"backend": "local"}
N = 300
POINTS = np.random.default_rng(0).normal(size=(40, 6))[np.arange(N) ** 2 % 37].astype(np.float32)
TABLE = pa.table(
    {
        "text": [f'"{i}", é' for i in range(N)],
        "embedding": list(POINTS),
        "id": [f"{i:04d}" for i in range(N)],
        "meta": [{"tags": ["a"] * (i % 3 + 1), "score": i / 2} for i in range(N)],
    }
)


def chosen(run):
    model = run._result.model
    return np.sort(model.rows[model.representatives])


@pytest.fixture
def made(tmp_path):
    (tmp_path / "in").mkdir()
    for name, part in (("2", TABLE[:200]), ("5", TABLE[:0]), ("10", TABLE[200:])):
        pq.write_table(part, tmp_path / f"in/part-{name}.parquet", row_group_size=70)
    how = {"file_order": "numeric", "shards": 2}
    return distlm.cluster(tmp_path / "in", radius=0.1, out=tmp_path / "run", **how, **LOCAL)


@pytest.mark.parametrize("shards", [1, 7])
def test_a_folder_keeps_its_columns_and_order(made, tmp_path, shards, capsys):
    line = f"export {tmp_path}/run --format unique -o {tmp_path}/out --shards {shards}"
    assert main([*line.split(), "--backend", "local"]) == 0
    assert "Wrote 19 of 300 records" in capsys.readouterr().err
    assert pq.read_table(tmp_path / "out").equals(TABLE.take(chosen(made)))
    assert (tmp_path / "out/_SUCCESS").exists()


def as_json(file):
    rows = TABLE.to_pylist()
    for i, row in enumerate(rows[150:]):
        row |= {"late": i, "odd": [i, "x"], "meta": row["meta"] | {"more": True}}
    file.write_text("".join(f"{json.dumps(row)}\n" for row in rows))
    for i, row in enumerate(rows):
        row |= {"odd": json.dumps(row["odd"])} if i >= 150 else {"late": None, "odd": None}
        row["meta"].setdefault("more", None)
    return rows


def as_csv(file):
    frame = pd.DataFrame(POINTS.astype(float).round(3), columns=list("abcdef"))
    frame = frame.assign(id=TABLE["id"].to_pylist(), text=TABLE["text"].to_pylist())
    frame.to_csv(file, index=False)
    return frame.to_dict("records")


def as_arrow(file):
    table = TABLE.set_column(0, "text", pa.array(TABLE["text"].to_pylist(), pa.large_string()))
    pyarrow.feather.write_feather(table, file, chunksize=64)
    return TABLE.to_pylist()


def as_npy(file):
    np.save(file, np.where(np.arange(N)[:, None] % 50, POINTS, np.nan))
    return [{"embedding": row} for row in POINTS.tolist()]


def as_hive(file):
    for year, part in (("2020", TABLE[:100]), ("2021", TABLE[100:].drop_columns("meta"))):
        (file / f"year={year}").mkdir(parents=True)
        pq.write_table(part, file / f"year={year}/a.parquet")
    rows = TABLE.to_pylist()
    later = {"year": "2021", "meta": None}
    return [row | {"year": "2020"} for row in rows[:100]] + [row | later for row in rows[100:]]


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.jsonl", as_json),
        ("a.csv", as_csv),
        ("a.arrow", as_arrow),
        ("a.npy", as_npy),
        ("a", as_hive),
    ],
)
def test_other_formats(tmp_path, name, write):
    rows = write(tmp_path / name)
    run = distlm.cluster(tmp_path / name, radius=0.1, on_invalid="skip", **LOCAL)
    run.export("unique", tmp_path / "out", shards=3, **LOCAL)
    assert pq.read_table(tmp_path / "out").to_pylist() == [rows[i] for i in chosen(run)]


def test_sequences(tmp_path):
    write_fasta(tmp_path / "a.fa", ["MKVLAAGIWQ", "MKVLAAGIWQ", "PPEEDDHHCW"])
    run = distlm.cluster(tmp_path / "a.fa", identity=1, **LOCAL)
    run.export("unique", tmp_path / "out", **LOCAL)
    table = pq.read_table(tmp_path / "out")
    assert table.column_names == ["id", "header", "sequence"]
    assert table["sequence"].to_pylist() == ["MKVLAAGIWQ", "PPEEDDHHCW"]


@pytest.mark.parametrize(
    ("data", "metric", "column", "wanted"),
    [
        (TABLE.to_pandas(), None, "text", TABLE["text"].to_pylist()),
        (POINTS > 0, "jaccard", "embedding", (POINTS > 0).tolist()),
        (sparse.csr_array(POINTS), None, "values", POINTS.tolist()),
        (["one", "two", "one"], "levenshtein", "values", ["one", "two", "one"]),
    ],
)
def test_data_in_memory_is_given_again(tmp_path, data, metric, column, wanted):
    run = distlm.cluster(data, radius=0, metric=metric, **LOCAL)
    with pytest.raises(distlm.InputError, match="data= in Python"):
        run.export("unique", tmp_path, **LOCAL)
    run.export("unique", tmp_path, data=data, shards=2, **LOCAL)
    assert pq.read_table(tmp_path)[column].to_pylist() == [wanted[i] for i in chosen(run)]


def test_another_input_is_refused(made, tmp_path):
    for data, words in ((TABLE[1:], "has 299 records"), (TABLE[::-1], "in the same order")):
        with pytest.raises(distlm.InputError, match=words):
            made.export("unique", tmp_path / "out", data=data, **LOCAL)
    os.utime(tmp_path / "in/part-2.parquet", (0, 0))
    with pytest.raises(distlm.InputError, match=r"part-2\.parquet: has changed"):
        made.export("unique", tmp_path / "out", **LOCAL)
    assert not list(tmp_path.glob("out/*.parquet"))


def test_nothing_but_an_earlier_export_is_replaced(made, tmp_path):
    for out, words in ((None, "Name one"), ("in", "holds the input"), ("run", "not empty")):
        with pytest.raises(distlm.InputError, match=words):
            made.export("unique", out and tmp_path / out, overwrite=True, **LOCAL)
    made.export("unique", tmp_path / "out", shards=5, **LOCAL)
    other = distlm.cluster(tmp_path / "in", radius=3, **LOCAL)
    with pytest.raises(distlm.InputError, match="--overwrite"):
        other.export("unique", tmp_path / "out", **LOCAL)
    other.export("unique", tmp_path / "out", overwrite=True, **LOCAL)
    assert len(pq.read_table(tmp_path / "out")) == other.k < made.k
    with pytest.raises(distlm.InputError, match="made by assign"):
        made.assign(TABLE, **LOCAL).export("unique", tmp_path / "new", **LOCAL)
    with pytest.raises(distlm.InputError, match="'csv' does not take shards"):
        made.export("csv", shards=2)


def test_a_stopped_export_keeps_its_finished_parts(made, tmp_path, monkeypatch):
    write = documents.write_bytes

    def stop_at_the_end(file, content):
        if file.url.endswith(("_finished/1", "_SUCCESS")):
            raise distlm.DistlmError("stopped")
        return write(file, content)

    with monkeypatch.context() as patch, pytest.raises(distlm.DistlmError, match="stopped"):
        patch.setattr(documents, "write_bytes", stop_at_the_end)
        made.export("unique", tmp_path / "out", shards=2, **LOCAL)
    os.utime(tmp_path / "out/part-00000.parquet", (0, 0))
    (tmp_path / "out/part-00001.parquet").write_text("cut off")
    made.export("unique", tmp_path / "out", shards=2, **LOCAL)
    assert (tmp_path / "out/part-00000.parquet").stat().st_mtime == 0
    assert pq.read_table(tmp_path / "out").equals(TABLE.take(chosen(made)))


def test_from_and_to_s3_on_ray(ray_cluster, moto, made, tmp_path):
    bucket = moto.new_bucket()
    moto.fs.put(f"{tmp_path}/in/", f"{bucket}/in/", recursive=True)
    how = {"radius": 0.1, "file_order": "numeric", "storage_options": moto.options}
    run = distlm.cluster(f"{bucket}/in", out=f"{bucket}/run", **how, **LOCAL)
    run.export("unique", f"{bucket}/out", moto.options, backend="ray", shards=2)
    moto.fs.get(f"{bucket}/out/", f"{tmp_path}/out/", recursive=True)
    assert pq.read_table(tmp_path / "out").equals(TABLE.take(chosen(made)))
