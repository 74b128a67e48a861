"""Seeded random files: any cut gives each record once, and no bytes cause a traceback."""

import csv
import gzip
import io
import random
from itertools import islice

import pytest

from distlm.sources.formats import blocks
from distlm.sources.formats.delimited import quoting
from tests.sources import fuzzing
from tests.sources.reading import read_at_random_cuts, write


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


@pytest.mark.parametrize("parser", [*fuzzing.SAMPLES, *fuzzing.BY_LIBRARY])
def test_arbitrary_bytes_give_records_or_a_refusal(tmp_path, parser):
    cases = islice(fuzzing.cases(parser, tmp_path, seed=0), 80)
    assert {fuzzing.outcome(parser, *case) for case in cases} == {"records", "refusal"}
