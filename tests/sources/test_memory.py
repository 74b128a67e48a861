import gzip
import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy import sparse

from distlm.sources import ReadOptions, open_source
from distlm.sources.columns.layout import choose_layout
from distlm.sources.columns.tables import table_batches
from tests.sources.reading import read, refusal, write

X = np.random.default_rng(0).integers(0, 3, (12, 3)).astype(np.float64)
CONTAINERS = {
    "array": lambda x: x,
    "strided": lambda x: np.repeat(x, 2, axis=1)[:, ::2],
    "objects": lambda x: x.astype(object),
    "masked": lambda x: np.ma.masked_invalid(x),
    "lists": lambda x: x.tolist(),
    "coo": sparse.coo_matrix,
    "csr": sparse.csr_array,
    "frame": pd.DataFrame,
    "series of arrays": lambda x: pd.Series(list(x)),
    "structured": lambda x: np.rec.fromarrays(x.T),
    "dicts": lambda x: [{"v": row} for row in x.tolist()],
    "arrow array": lambda x: pa.array(x.tolist()),
    "chunked": lambda x: pa.chunked_array([x[:5].tolist(), x[5:].tolist()]),
    "record batch": lambda x: pa.record_batch({"v": x.tolist()}),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_containers(name):
    wrap, spoilt = CONTAINERS[name], X.copy()
    assert read(wrap(X), shards=(1, 5, 20)).points == X.tolist()
    spoilt[9, 1] = np.nan
    assert "row 9: NaN" in refusal(wrap(spoilt))
    assert read(wrap(spoilt), on_invalid="skip").points == [*X[:9].tolist(), None, *X[10:].tolist()]
    tokens = [open_source(wrap(x)).fingerprint() for x in (X, X.copy(), X[::-1].copy())]
    assert tokens[0] == tokens[1] != tokens[2]


def test_a_float_array_is_checked_in_place():
    array = np.ones((100_000, 64), np.float32)
    tracemalloc.start()
    batches = [list(split.batches()) for split in open_source(array).splits(2)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [np.shares_memory(batch.points, array) for (batch,) in batches] == [True, True]
    assert peak < array.size / 4


def test_sparse_data_stays_sparse():
    matrix = sparse.csr_array(([1, 2, 3], [10**9, 5, 5], [0, 3, 3]), shape=(2, 2 * 10**9))
    (batch,) = open_source(matrix).splits(1)[0].batches()
    assert (batch.points.indices.tolist(), batch.points.data.tolist()) == ([5, 10**9], [5, 1])
    assert matrix.indices.tolist() == [10**9, 5, 5]


@pytest.mark.parametrize(
    "wrap", [np.asarray, sparse.csr_array, pd.DataFrame, lambda x: list(map(str, x[:, 0]))]
)
def test_a_split_carries_only_its_own_rows(wrap):
    source = open_source(wrap(np.random.default_rng(0).random((20_000, 4))))
    whole = len(pickle.dumps(source.splits(1)[0]))
    assert max(len(pickle.dumps(split)) for split in source.splits(10)) < whole / 7


@pytest.mark.parametrize("wrap", [list, tuple, np.array, pd.Series, pa.array, pd.Categorical])
@pytest.mark.parametrize(
    ("strings", "kind"),
    [
        (["MKWVTFISLLFLFSS", "ACGT", "MKVLAAGIVGLLLAQW"], "protein"),
        (["ACGTACGTTTGACA", "GGGTACGTNNGACA"], "nucleotide"),
        (["kitten", "", "café au lait", "tests", "*"], "text"),
    ],
)
def test_strings(wrap, strings, kind):
    records = read(wrap(strings))
    assert (records.points, records.description.kind) == (strings, kind)


def test_objects_pass_untouched():
    items = [{1, 2}, [1, 2], "a.fa", None]
    records = read(items, kind="objects")
    assert (records.points, records.description.kind) == (items, "objects")


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        ([], {}, "no records"),
        (np.zeros((3, 0)), {}, "no numbers"),
        ([[1, 2], [3], [4, 5]], {}, "row 1: the vector has 1 number,"),
        (["a", None], {}, "row 1"),
        (["a", 3], {}, "row 1"),
        ([{1}, {2}], {}, "metric of your own"),
        (7, {}, "cannot read records from int"),
        (X, {"kind": "protein"}, "holds vectors"),
        (X, {"columns": ("a",)}, "no named columns"),
        (["a", "b"], {"kind": "vectors"}, "vectors"),
        (["absent.fa", "absent.fasta.gz"], {}, "absent.fa: no such file"),
        ("absent/*.fa", {}, "no files found"),
    ],
)
def test_refusals(data, options, cause):
    assert cause in refusal(data, **options)


def test_blocks_of_a_table_share_one_layout():
    table, options = pa.table({"id": range(12), "v": X.tolist()}), ReadOptions()
    layout = choose_layout(table.slice(0, 2), options, "blocks")
    (batch,) = table_batches(table.slice(8), layout, options, "blocks", first_row=8)
    assert (batch.points.tolist(), batch.place(1)) == (X[8:].tolist(), "blocks, row 9")


def test_the_common_inputs_load_no_heavy_library(tmp_path):
    write(tmp_path / "a.fa.gz", gzip.compress(b">a b\nmkvle*\n>c\nMKE\n"))
    pq.write_table(pa.table({"v": X.tolist()}), tmp_path / "a.parquet")
    script = (
        "import sys, numpy\nfrom distlm.sources import open_source\n"
        "for data in ['a.fa.gz', 'a.parquet', numpy.ones((4, 2)), ['MKVLE' * 4]]:\n"
        "    source = open_source(data)\n"
        "    source.fingerprint(), [list(split.batches()) for split in source.splits(2)]\n"
        "print(*{'pandas', 'scipy', 'pyarrow.compute', 'pyarrow.dataset'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).strip() == b""
