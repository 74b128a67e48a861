import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather

import distlm
from distlm.sources import ReadOptions, open_source
from distlm.sources.limits import TEXT_BYTES

N = 12
PHRASES = [f"some words, number {i}" for i in range(N)]
POINTS = {"id": list(range(N)), "x": np.arange(N) * 0.5, "y": np.arange(N) * 0.25}


def texts(data, **options):
    found = []
    for split in open_source(data, ReadOptions(**options)).splits(3):
        for batch in split.batches():
            cells = batch.texts and batch.texts.view(pa.large_binary()).to_pylist()
            found += cells or [b""] * len(batch.points)
    return [cell.decode(errors="ignore") for cell in found]


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"label": ["cat"] * N, "url": [f"http://a/{i}" for i in range(N)]}, None),
        ({"when": ["2024-01-01 10:00"] * N, "notes": PHRASES}, "notes"),
        ({"notes": PHRASES, "page_title": ["One"] * N}, "page_title"),
        ({"title": ["The same book"] * N, "text": PHRASES}, "text"),
        ({"text": pa.array(PHRASES).dictionary_encode()}, "text"),
    ],
)
def test_the_obvious_column(columns, expected):
    assert open_source(pa.table(POINTS | columns)).description.text_column == expected


@pytest.mark.parametrize("suffix", ["parquet", "arrow", "jsonl", "csv"])
def test_every_table_gives_its_text(suffix, tmp_path):
    cells = [*PHRASES[:-2], None, "x" + "é" * 9000]
    table, file = pa.table(POINTS | {"text": cells, "tag": ["a"] * N}), tmp_path / f"a.{suffix}"
    if suffix == "jsonl":
        file.write_text("".join(json.dumps(row) + "\n" for row in table.to_pylist()))
    elif suffix == "csv":
        table.to_pandas().to_csv(file, index=False)
    else:
        {"parquet": pq.write_table, "arrow": feather.write_feather}[suffix](table, file)
    assert texts(file) == [*PHRASES[:-2], "", "x" + "é" * (TEXT_BYTES // 2 - 1)]
    assert texts(file, describe_by="tag", columns=("x", "y")) == ["a"] * N
    assert texts(file, describe_by="none") == [""] * N
    assert [float(cell) for cell in texts(file, describe_by="y")] == POINTS["y"].tolist()


def test_a_part_may_lack_the_text_or_hold_another_type(tmp_path):
    for name, more in {"a": {"text": PHRASES}, "b": {}, "c": {"text": [b"\xff!"] * N}}.items():
        pq.write_table(pa.table(POINTS | more), tmp_path / f"{name}.parquet")
    assert texts(tmp_path) == PHRASES + [""] * N + ["!"] * N


@pytest.mark.parametrize("data", [pa.table(POINTS), np.ones((N, 2))], ids=["table", "array"])
def test_a_missing_column_is_refused(data):
    with pytest.raises(distlm.InputError, match="has no column 'title'"):
        distlm.cluster(data, 2, describe_by="title")
