import gzip
import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from distlm.sources import ReadOptions, limits, open_source
from tests.sources.reading import read, refusal, write

X = np.arange(80, dtype=np.float32).reshape(20, 4)
ROWS, IDS = X.tolist(), [f"p{i}" for i in range(20)]
FLOATS = pa.list_(pa.float32())
SPARK = pa.struct(
    {
        "type": pa.int8(),
        "size": pa.int32(),
        "indices": pa.list_(pa.int32()),
        "values": pa.list_(pa.float64()),
    }
)


def save(path, table, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(table), path, **{"row_group_size": 6} | options)
    return path


def spark(rows):
    def vector(i, row):
        if i % 2:
            return {"type": 1, "values": row}
        used = np.flatnonzero(row)
        return {"type": 0, "size": len(row), "indices": used, "values": np.array(row)[used]}

    return pa.array([vector(i, row) for i, row in enumerate(rows)], SPARK)


FORMS = {
    "list": {"v": pa.array(ROWS, FLOATS)},
    "large_list": {"v": pa.array(ROWS, pa.large_list(pa.float32()))},
    "fixed_size_list": {"v": pa.array(ROWS, pa.list_(pa.float32(), 4))},
    "tensor": {"v": pa.FixedShapeTensorArray.from_numpy_ndarray(X.reshape(20, 2, 2))},
    "nested": {"v": X.reshape(20, 2, 2).tolist()},
    "columns": {f"x{j}": X[:, j].copy() for j in range(4)},
    "spark": {"v": spark(ROWS)},
    "bracketed": {"v": [str(row) for row in ROWS]},
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_vector_in_every_container(tmp_path, form):
    table = pa.table({"id": IDS, **FORMS[form]})
    for name, new in (("a.arrow", pa.ipc.new_file), ("a.arrows", pa.ipc.new_stream)):
        with new(tmp_path / name, table.schema) as writer:
            writer.write_table(table, max_chunksize=8)
    save(tmp_path / "a.parquet", table)
    write(tmp_path / "b.parquet.gz", gzip.compress((tmp_path / "a.parquet").read_bytes()))
    for data in (table, *tmp_path.iterdir()):
        records = read(data)
        assert (records.ids, records.points, records.description.width) == (IDS, ROWS, 4)
    assert read(table.slice(5, 9)).points == ROWS[5:14]


class Refusing(pa.ExtensionType):
    """Stands for Ray's tensor type, which will not load the pickled shapes of older files."""

    def __init__(self):
        super().__init__(pa.large_list(pa.float32()), "tests.refusing")

    def __arrow_ext_serialize__(self):
        return pickle.dumps((4,))

    @classmethod
    def __arrow_ext_deserialize__(cls, storage_type, serialized):
        raise ValueError("the metadata is pickled")


@pytest.mark.parametrize("name", ["ray.data.arrow_tensor_v2", "tests.refusing"])
def test_tensor_metadata_is_not_unpickled(tmp_path, name):
    trap = f"cos\nmkdir\n(V{tmp_path}/unpickled\ntR."
    marks = {"ARROW:extension:name": name, "ARROW:extension:metadata": trap}
    schema = pa.schema([pa.field("v", pa.large_list(pa.float32()), metadata=marks)])
    # `save` would hand the metadata to Ray's own type, if another test has registered that.
    pq.write_table(pa.table({"v": ROWS}, schema), path := tmp_path / "a.parquet")
    pa.register_extension_type(Refusing())
    try:
        assert read(path).points == ROWS
    finally:
        pa.unregister_extension_type("tests.refusing")
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize(
    ("stored", "read_as"),
    [(t, "float32") for t in ("float16", "int8", "uint8", "uint16", "bool")]
    + [(t, "float64") for t in ("float64", "int32", "int64", "uint64")],
)
def test_number_types(tmp_path, stored, read_as):
    values = X.astype(stored)
    column = pa.FixedSizeListArray.from_arrays(values.ravel(), 4)
    records = read(save(tmp_path / "a.parquet", {"v": column}))
    assert (records.points, records.dtypes) == (values.tolist(), {read_as})


def test_wide_spark_vectors_stay_sparse(tmp_path):
    rows = np.eye(5, 3000).tolist()
    path = save(tmp_path / "a.parquet", {"features": spark(rows), "label": range(5)})
    assert read(path).points == rows
    assert next(open_source(path).splits(1)[0].batches()).points.format == "csr"


def test_a_folder_as_spark_leaves_it(tmp_path):
    table = pa.table({"id": IDS, **FORMS["columns"], "year": [2020] * 20})
    save(tmp_path / "year=2020/part-0.parquet", table.slice(0, 0))
    save(tmp_path / "year=2020/part-1.parquet", table.slice(0, 9))
    save(tmp_path / "year=2021/part-0.parquet", table.slice(9).select([4, 3, 2, 1, 0]))
    save(tmp_path / "_temporary/part-9.parquet", table)
    for name in ("_SUCCESS", "_metadata", "year=2020/.part-1.parquet.crc", "README.md"):
        write(tmp_path / name, "not data")
    records = read(tmp_path)
    assert (records.ids, records.points) == (IDS, ROWS)
    assert "README.md" in records.description.remarks[0]


def test_parts_of_different_precision_share_the_wider(tmp_path):
    save(tmp_path / "00.parquet", FORMS["list"])
    save(tmp_path / "02.parquet", {"v": [[0.1] * 4]})
    records = read(tmp_path)
    assert (records.points, records.dtypes) == ([*ROWS, [0.1] * 4], {"float64"})


def test_choosing_columns(tmp_path):
    beside = {"title": ["a b"] * 20, "price": range(20), "id": range(100, 120), "v": ROWS}
    records = read(save(tmp_path / "a.parquet", beside))
    assert (records.points, records.ids[0]) == (ROWS, "100")
    assert records.description.columns == ("v",)

    two = save(tmp_path / "b.parquet", beside | {"w": (X + 1).tolist()})
    assert "'v', 'w'" in refusal(two)
    records = read(two, columns=("w",), id_column="price")
    assert (records.points, records.ids[0]) == ((X + 1).tolist(), "0")
    assert "no column 'z'" in refusal(two, columns=("z",))
    assert read(two, kind="text").points == ["a b"] * 20


def test_a_pandas_index_is_the_id_and_no_feature(tmp_path):
    for name in (None, "when"):
        frame = pd.DataFrame(X, pd.Index(np.arange(20) ** 2, name=name), list("abcd"))
        frame.to_parquet(tmp_path / "a.parquet")
        for data in (frame, tmp_path / "a.parquet"):
            records = read(data)
            assert (records.points, records.ids[3]) == (ROWS, "9")


def test_a_column_of_sequences(tmp_path):
    table = {"id": ["a", "b"], "seq": ["MKWVTFISLLFLFSSAYS", "MKWVTFISLLFLFSS*"]}
    records = read(save(tmp_path / "a.parquet", table))
    assert (records.description.kind, records.points[1]) == ("protein", "MKWVTFISLLFLFSS")


def test_one_row_group_is_shared_and_read_in_small_batches(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "BATCH_BYTES", 48)
    path = save(tmp_path / "a.parquet", FORMS["list"], row_group_size=100)
    assert read(path, shards=(1, 3, 50)).points == ROWS
    sizes = [[len(b.points) for b in split.batches()] for split in open_source(path).splits(2)]
    assert sizes == [[3, 3, 3, 1], [2, 3, 3, 2]]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (None, "null"),
        ([1.0], "has 1 number,"),
        ([0, np.nan, 0, 0], "NaN"),
        ([0, None, 0, 0], "missing"),
        ([0, 0, 0, np.inf], "infinite"),
    ],
)
@pytest.mark.parametrize("row", [0, 16])
def test_invalid_rows(tmp_path, bad, cause, row):
    rows = [*ROWS[:row], bad, *ROWS[row + 1 :]]
    table = pa.table({"id": IDS, "v": pa.array(rows, FLOATS)})
    with pa.ipc.new_file(tmp_path / "a.arrow", table.schema) as writer:
        writer.write_table(table, max_chunksize=6)
    for path in (save(tmp_path / "a.parquet", table), tmp_path / "a.arrow"):
        message = refusal(path)
        assert f"{path}, row {row}:" in message
        assert cause in message
        records = read(path, on_invalid="skip")
        assert (records.ids, records.points) == (IDS, [*ROWS[:row], None, *ROWS[row + 1 :]])
        assert records.noted("skipped") == 1


def test_bad_parts(tmp_path):
    whole = save(tmp_path / "a.parquet", FORMS["list"]).read_bytes()
    for damaged in (whole[:-30], whole[:4] + bytes(200) + whole[204:], b""):
        write(tmp_path / "b.parquet", damaged)
        assert "b.parquet: is damaged" in refusal(tmp_path)
    save(tmp_path / "b.parquet", {"v": X[:, :3].tolist()})
    assert "b.parquet, row 0: the vector has 3 numbers" in refusal(tmp_path)
    assert "b.parquet" in refusal(tmp_path, on_invalid="skip")
    save(tmp_path / "a.parquet", FORMS["columns"])
    save(tmp_path / "b.parquet", FORMS["columns"] | {"x4": range(20)})
    assert "'x4'" in refusal(tmp_path)


@pytest.mark.parametrize("stated", [0, 7, 30])
def test_the_row_groups_outrank_the_footer_s_total(tmp_path, stated):
    content = save(tmp_path / "a.parquet", FORMS["list"]).read_bytes()
    # In Thrift, a whole number is doubled, between the tags of its own field and the next.
    total = b"\x16%c\x19"
    write(tmp_path / "a.parquet", content.replace(total % 40, total % (2 * stated)))
    assert pq.read_metadata(tmp_path / "a.parquet").num_rows == stated
    records = read(tmp_path / "a.parquet")
    assert (records.points, bool(records.description.warnings)) == (ROWS, stated > 20)


@pytest.mark.parametrize("name", ["a.parquet", "a.parquet.gz"])
def test_shards_on_one_thread_decode_a_row_group_once(name, tmp_path, monkeypatch):
    pq.write_table(pa.table({"v": pa.array(ROWS, FLOATS)}), tmp_path / name, row_group_size=12)
    if name.endswith(".gz"):
        (tmp_path / name).write_bytes(gzip.compress((tmp_path / name).read_bytes()))
    splits, decoded = open_source(tmp_path / name, ReadOptions()).splits(7), []
    real = pq.ParquetFile.iter_batches

    def noted(file, step, groups, *args, **keywords):
        decoded.extend(groups)
        return real(file, 2, groups, *args, **keywords)

    def rows(split):
        return [row for batch in split.batches() for row in batch.points.tolist()]

    monkeypatch.setattr(pq.ParquetFile, "iter_batches", noted)
    in_order = list(map(rows, splits))
    assert [row for part in in_order for row in part] == ROWS
    assert decoded == [0, 1]
    assert [rows(splits[i]) for i in (2, 2, 4, 5, 0, 6)] == [
        in_order[i] for i in (2, 2, 4, 5, 0, 6)
    ]
