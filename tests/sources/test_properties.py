"""Seeded random files: any cut gives each record once, and no bytes cause a traceback."""

import csv
import gzip
import io
import random
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from distlm.core.errors import InputError
from distlm.sources import open_source
from distlm.sources.formats import blocks
from distlm.sources.formats.delimited import quoting
from tests.sources.reading import read, read_splits, write


def read_at_random_cuts(path, rng):
    (split,) = open_source(path).splits(1)
    (piece,) = split.pieces
    cuts = [0, *sorted(rng.choices(range(piece.whole), k=rng.randint(1, 25))), piece.whole]
    pieces = [replace(piece, start=start, stop=stop) for start, stop in pairwise(cuts)]
    return read_splits([replace(split, pieces=tuple(pieces))])


def maybe_packed(text, rng):
    return gzip.compress(text.encode()) if rng.random() < 0.2 else text


@pytest.mark.parametrize("seed", range(4))
def test_any_cut_of_a_fasta(tmp_path, monkeypatch, seed):
    rng = random.Random(seed)
    for _ in range(20):
        monkeypatch.setattr(blocks, "BATCH_BYTES", rng.choice([7, 64, 4096]))
        end = rng.choice(["\n", "\r\n", "\r"])
        bodies = ["".join(rng.choices(["E", "KL", end], k=rng.randint(0, 20))) for _ in range(20)]
        text = "".join(f">{i} a>b{end}{body}{end}" for i, body in enumerate(bodies))
        records = read_at_random_cuts(write(tmp_path / "a.fa", maybe_packed(text, rng)), rng)
        assert records.ids == list(map(str, range(20)))
        assert records.points == [body.replace(end, "") or None for body in bodies]


@pytest.mark.parametrize("seed", range(4))
def test_any_cut_of_a_csv_with_quoted_line_breaks(tmp_path, monkeypatch, seed):
    rng = random.Random(seed)
    # Every row here is shorter than this, so shards take their bearings from a partial view.
    monkeypatch.setattr(quoting, "MAX_MULTILINE_ROW_BYTES", 40)
    for _ in range(20):
        monkeypatch.setattr(blocks, "BATCH_BYTES", rng.choice([16, 4096]))
        parts = rng.sample(['"', ",", "\n", "a", "\n9,9,9\n", '""'], rng.randint(1, 6))
        text = io.StringIO()
        writer = csv.writer(text, lineterminator=rng.choice(["\n", "\r\n"]))
        writer.writerow(["id", "note", "x"])
        for i in range(40):
            if rng.random() < 0.1:
                text.write(f'r{i},5" disk,{i}\n')
            else:
                writer.writerow([f"r{i}", "".join(rng.choices(parts, k=rng.randint(0, 4))), i])
        path = write(tmp_path / "a.csv", maybe_packed(text.getvalue(), rng))
        records = read_at_random_cuts(path, rng)
        assert records.ids == [f"r{i}" for i in range(40)]
        assert records.points == [[i] for i in range(40)]


def samples():
    table = pa.table({"id": list("abc"), "v": [[1.0, 2.0]] * 3})
    parquet, arrow, npy = io.BytesIO(), io.BytesIO(), io.BytesIO()
    pq.write_table(table, parquet)
    with pa.ipc.new_file(arrow, table.schema) as writer:
        writer.write_table(table)
    np.save(npy, np.ones((3, 2)))
    return {
        "fa": b">a b\nMKVLE\nmk-e*\n>c\nMKE\n",
        "fq": b"@a\nACGT\n+\nIIII\n@b\nAC\n+\n@I\n",
        "csv": b'id,x,y\na,1,2.5\n"b\nc",3,4\nd,5,6\n',
        "tsv": b"a\t[1, 2]\nb\t[3, 4]\nc\t[5, 6]\n",
        "jsonl": b'{"id": "a", "v": [1, 2]}\n{"id": 2, "v": [3, 4.5]}\n{"v": [5, 6]}\n',
        "txt": b"1 2\n3 4\n",
        "fa.gz": gzip.compress(b">a\nMKVLE\n", mtime=0),
        "parquet": parquet.getvalue(),
        "arrow": arrow.getvalue(),
        "npy": npy.getvalue(),
    }


def mangled(content, rng):
    if rng.random() < 0.1:
        return rng.randbytes(rng.randint(0, 60))
    content = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(content) + 1)
        new = rng.choice(
            [rng.randbytes(1), bytes(rng.choices(b'\n\r\t ,;"#>@+[]{}*.-0e', k=1)), b""]
        )
        content[at : at + rng.choice([0, 1, 1, 1, 1, 9])] = new
    return bytes(content)


@pytest.mark.parametrize("extension", samples())
def test_arbitrary_bytes_give_records_or_a_refusal(tmp_path, extension):
    rng, sample = random.Random(extension), samples()[extension]
    outcomes = set()
    for _ in range(120):
        path = write(tmp_path / f"a.{extension}", mangled(sample, rng))
        try:
            read(path, shards=(1, 3), on_invalid=rng.choice(["error", "skip"]))
            outcomes.add("records")
        except InputError as error:
            assert path.name in str(error)
            outcomes.add("refusal")
    assert outcomes == {"records", "refusal"}
