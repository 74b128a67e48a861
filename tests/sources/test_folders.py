"""Which files of a folder are read, and in what order."""

import gzip
import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from distlm.sources import ReadOptions, open_source
from tests.sources import writers
from tests.sources.reading import read, refusal, write
from tests.sources.writers import FILES, IDS, PROTEINS, X, fasta, saved

NPY, SETTINGS = saved(np.save, X), json.dumps({"width": 6}, indent=1)
STATISTICS = "file,depth\na,1\nb,2\n"


def arrow(sink):
    table = pa.table({"v": list(X)})
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)


@pytest.mark.parametrize(
    ("data", "beside", "is_doubtful"),
    [
        ({"x.npy": NPY}, {"config.json": SETTINGS, "ids.txt": "a\nb\n", "plot.png": "x"}, False),
        ({"x.npy": NPY}, {"labels.npy": saved(np.save, np.arange(24))}, True),
        ({"x.json": FILES["array.json"]}, {"run_config.json": '{"width": 6}'}, False),
        ({"x.txt": FILES["words.vec"]}, {"config.json": SETTINGS}, False),
        ({"x.txt": FILES["words.vec"]}, {"README.txt": "Vectors", "ids.txt": "a\nb"}, False),
        ({"x.txt": "\n".join(PROTEINS)}, {"requirements.txt": "numpy"}, False),
        ({"x.jsonl": "\n".join(map(str, X.tolist()))}, {"origin.json": SETTINGS}, True),
        ({"x.h5": FILES["chunked.h5"]}, {"metadata.csv": STATISTICS}, False),
        ({"x.npy": NPY}, {"net.h5": FILES["chunked.h5"]}, True),
        ({"x.npy": NPY}, {"timings.csv": STATISTICS}, True),
        ({"q.a3m": FILES["a.a3m"]}, {"depths.csv": STATISTICS}, True),
        ({"q.fa": fasta(PROTEINS)}, {"q.a3m": FILES["a.a3m"], "q.fa.fai": "r00\t130"}, True),
        (
            {"train/data-00000-of-00001.arrow": saved(arrow)},
            {
                "dataset_dict.json": '{"splits": ["train"]}',
                "train/state.json": SETTINGS,
                "train/dataset_info.json": SETTINGS,
                "train/cache-0123456789abcdef.arrow": saved(arrow),
            },
            True,
        ),
    ],
    ids=range(13),
)
def test_side_files_are_passed_over(tmp_path, data, beside, is_doubtful):
    for name, content in (data | beside).items():
        write(tmp_path / name, content)
    records = read(tmp_path, [1])
    assert records.points in (X.tolist(), PROTEINS)
    assert all(name.split("/")[-1] in records.description.remarks[0] for name in beside)
    assert bool(records.description.warnings) == is_doubtful


def test_a_part_that_is_named_like_a_side_file_is_read(tmp_path):
    write(tmp_path / "city.npy", NPY)
    write(tmp_path / "state.npy", NPY)
    records = read(tmp_path)
    assert records.points == X.tolist() * 2
    assert "'state.npy' as a part of the data" in records.description.warnings[0]


def test_a_compressed_copy_draws_a_warning(tmp_path):
    write(tmp_path / "x.npy", NPY)
    write(tmp_path / "x.npy.gz", gzip.compress(NPY))
    assert "copies" in read(tmp_path, [1]).description.warnings[0]


def test_the_labels_of_an_interrupted_run_are_no_input(tmp_path):
    write(tmp_path / "x.parquet", FILES["a.parquet"])
    write(tmp_path / "out/labels/part-00000.parquet", FILES["a.parquet"])
    records = read(tmp_path, [1])
    assert (records.ids, records.description.warnings) == (IDS, ())


def test_statistics_do_not_stand_in_for_data_that_cannot_be_read(tmp_path):
    write(tmp_path / "stats.csv", STATISTICS)
    write(tmp_path / "vectors.pkl", b"\x80\x04" + bytes(500))
    assert "vectors.pkl: is a Python pickle" in refusal(tmp_path)


def first_values(data, order=None):
    records = read(data, [2], file_order=order)
    return [row[0] for row in records.points], records.description.warnings


def test_file_order(tmp_path):
    paths = {i: write(tmp_path / f"e_{i}.npy", saved(np.save, [[i, 0]])) for i in (2, 10, 1)}
    given = list(paths.values())
    assert first_values(given, "given") == ([2, 10, 1], ())
    assert first_values(given, "numeric") == first_values(tmp_path, "numeric") == ([1, 2, 10], ())
    assert first_values(given, "sorted") == ([1, 10, 2], ())
    for data, advice in ((given, "given"), (tmp_path, "numeric")):
        values, (warning,) = first_values(data)
        assert values == [1, 10, 2]
        assert f"--file-order {advice}" in warning
    assert first_values([paths[1], paths[2]]) == ([1, 2], ())

    orders = (None, "sorted", "given", "numeric")
    tokens = [open_source(given, ReadOptions(file_order=order)).fingerprint() for order in orders]
    assert tokens[0] == tokens[1] != tokens[2] != tokens[3] != tokens[0]
    assert list(tokens[0]) == sorted(map(str, given))


def test_records_with_ids_need_no_warning_about_order(tmp_path):
    paths = [write(tmp_path / name, fasta(PROTEINS)) for name in ("b.fa", "a.fa")]
    records = read(paths, [1])
    assert (records.ids, records.description.warnings) == (IDS * 2, ())


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("{}.txt", lambda row: "".join(f"{x:e}\n" for x in row)),
        ("{}.csv", lambda row: "".join(f"{x:.0f}\n" for x in row)),
        ("{}.tsv", lambda row: "value\n" + "".join(f"{x}\n" for x in row)),
        ("{}.parquet", lambda row: pd.DataFrame({"value": row}).to_parquet()),
    ],
)
def test_a_column_in_each_file_is_one_record_in_any_format(tmp_path, name, content):
    rows = writers.X.tolist()
    for id, row in zip(writers.IDS, rows, strict=True):
        write(tmp_path / "items" / name.format(id), content(row))
    records = read(tmp_path / "items")
    assert (records.ids, records.points) == (writers.IDS, rows)
    assert bool(records.description.warnings) == name.endswith(("tsv", "parquet"))
    write(tmp_path / "items" / name.format("r05"), content(rows[5][:4]))
    assert f"{name.format('r05')}: has 4 numbers" in refusal(tmp_path / "items")
    assert read(tmp_path / "items", [2], on_invalid="skip").points[4:6] == [rows[4], None]

    for i in range(4):
        write(tmp_path / "parts" / name.format(f"part-{i}"), content(rows[i]))
    records = read(tmp_path / "parts")
    assert len(records.points) == 24
    assert "each number is read as one record" in records.description.warnings[0]
