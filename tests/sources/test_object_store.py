import gzip
import io

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from distlm.core import retries
from distlm.sources import ReadOptions, open_source
from tests.s3 import KEY, SECRET, FaultyProxy
from tests.sources.reading import read, read_splits, refusal, write

X = np.random.default_rng(0).random((8000, 32), np.float32)


def parquet(rows, **columns):
    sink = io.BytesIO()
    table = pa.table({"v": pa.FixedSizeListArray.from_arrays(rows.ravel(), 32), **columns})
    pq.write_table(table, sink, row_group_size=500, use_dictionary=False)
    return sink.getvalue()


def npy(rows):
    sink = io.BytesIO()
    np.save(sink, rows)
    return sink.getvalue()


def text(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows.tolist()).encode()


def test_folders_globs_and_fingerprints(s3):
    bucket = s3.new_bucket()
    parts = {"d/k=1/a.parquet": parquet(X[:5]), "d/k=2/a.parquet": parquet(X[5:9])}
    others = {"d/_SUCCESS": b"", "d/k=1/.a.parquet.crc": b"x", "d2/a.parquet": parquet(X[:1])}
    s3.fs.pipe({f"{bucket}/{name}": data for name, data in (parts | others).items()})
    for url in (f"{bucket}/d/", f"{bucket}/d/*/*.parquet", f"{bucket}/d/k=*"):
        assert read(url, [2], storage_options=s3.options).points == X[:9].tolist()

    url = f"{bucket}/d".replace("://", f"://{KEY}:{SECRET}@")
    options = ReadOptions(storage_options={"endpoint_url": s3.endpoint})
    source = open_source(url, options)
    before = source.fingerprint()
    assert list(before) == [f"{bucket}/{name}" for name in parts]
    assert SECRET not in repr((before, source.description, source.splits(2)))
    s3.fs.pipe_file(f"{bucket}/d/k=1/a.parquet", parquet(X[1:6]))
    assert open_source(url, options).fingerprint() != before
    assert "no such file" in refusal(f"{bucket}/absent.fa", storage_options=s3.options)
    assert "bucket 'absent' does not exist" in refusal("s3://absent/a", storage_options=s3.options)


def test_a_signed_url_is_read_and_never_shown(s3):
    url = f"{s3.new_bucket()}/a.fa"
    s3.fs.pipe_file(url, b">a\nMKVLE\n>b\nMKE\n", ACL="public-read")
    signed = s3.fs.url(url)
    assert read(signed, [2], storage_options=s3.options).points == ["MKVLE", "MKE"]
    source = open_source(signed)
    assert "Signature" in signed
    assert "Signature" not in repr((source.description, source.fingerprint(), source.splits(1)))
    assert "Signature" not in refusal(signed.replace("a.fa", "b.fa"))


def test_planning_over_a_thousand_objects_opens_few(s3):
    bucket = s3.new_bucket()
    s3.fs.pipe({f"{bucket}/{i:04}.fa": b">%d\nMKVLE\n" % i for i in range(1010)}, batch_size=8)
    with FaultyProxy(s3, rate=0) as proxy:
        splits = open_source(bucket, ReadOptions(storage_options=proxy.options)).splits(2)
        assert proxy.requests < 60
        names = [str(location) for split in splits for location in split.locations()]
    assert list(dict.fromkeys(names)) == [f"{bucket}/{i:04}.fa" for i in range(1010)]


@pytest.mark.parametrize("name", ["a.parquet", "a.npy", "a.csv"])
def test_a_shard_fetches_little_more_than_its_share(s3, name):
    if name == "a.parquet":
        content = parquet(X, blob=[row.tobytes() * 3 for row in X])
    else:
        content = npy(X) if name == "a.npy" else text(X)
    url, needed = f"{s3.new_bucket()}/{name}", len(content) if name == "a.csv" else X.nbytes
    s3.fs.pipe_file(url, content)
    with FaultyProxy(s3, rate=0) as proxy:
        split = open_source(url, ReadOptions(storage_options=proxy.options)).splits(4)[2]
        planned = proxy.bytes_served
        points = read_splits([split]).points
        assert planned < 0.4 * len(content)
        assert proxy.bytes_served - planned < 0.45 * needed
    first = X.tolist().index(points[0])
    assert abs(first - 4000) < 20
    assert points == X[first : first + len(points)].tolist()


@pytest.mark.parametrize(
    ("name", "encode"), [("a.parquet", parquet), ("a.csv.gz", lambda x: gzip.compress(text(x), 1))]
)
def test_reads_survive_an_unreliable_store(s3, monkeypatch, name, encode):
    monkeypatch.setattr(retries, "_FIRST_WAIT", 0.001)
    url = f"{s3.new_bucket()}/{name}"
    s3.fs.pipe_file(url, encode(X[:1500]))
    with FaultyProxy(s3, rate=0.4, seed=1, streak=2) as proxy:
        assert read(url, [3], storage_options=proxy.options).points == X[:1500].tolist()
    assert proxy.injected.total() > 0


def test_files_of_different_formats_are_refused(tmp_path):
    write(tmp_path / "a.fa", ">a\nMKE\n")
    write(tmp_path / "b.csv", "1,2\n")
    assert "different formats" in refusal(tmp_path)
