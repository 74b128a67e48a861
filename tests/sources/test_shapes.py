"""Dicts of vectors, lists of batches, and distances that are not given as a whole square."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
from scipy import sparse
from scipy.spatial.distance import pdist, squareform

from distlm.core.errors import InputError
from distlm.sources import ReadOptions
from distlm.sources.matrix import MatrixSource
from tests.sources.reading import read, refusal, write
from tests.sources.writers import IDS, PROTEINS, X, saved

WIDE = np.random.default_rng(0).random((40, 64))
WORDS = [a + b for a in "abcde" for b in "stuvwxyz"]


@pytest.mark.parametrize(
    ("keys", "rows", "is_guess"),
    [
        (IDS, X, True),
        (range(3), X[:3], False),
        ([f"doc{i}" for i in range(3)], X[:3], False),
        (IDS, X[:, None], False),
        (WORDS, WIDE[:, :9].tolist(), False),
        (WORDS, WIDE, True),
        (WORDS[:9], np.tile(WIDE[:9], 6), True),
    ],
)
def test_a_dict_of_vectors(keys, rows, is_guess):
    records = read(dict(zip(keys, rows, strict=True)))
    assert records.ids == list(map(str, keys))
    assert records.points == np.reshape(rows, (len(keys), -1)).tolist()
    assert bool(records.description.warnings) == is_guess


def test_a_dict_of_columns_or_of_sequences():
    for keys in (list("abcdef"), [f"x{j}" for j in range(6)]):
        records = read(dict(zip(keys, X[:4].T, strict=True)))
        assert (records.points, records.description.warnings) == (X[:4].tolist(), ())
    for data, points in (
        ({"id": IDS, "v": X}, X.tolist()),
        (dict(zip(IDS, PROTEINS, strict=True)), PROTEINS),
    ):
        records = read(data)
        assert (records.ids, records.points) == (IDS, points)
    sideways = pd.DataFrame({f"doc{i}": row for i, row in enumerate(X)})
    assert "sideways" in read(sideways).description.warnings[0]


@pytest.mark.parametrize("wrap", [np.asarray, np.ndarray.tolist, sparse.csr_array, pd.DataFrame])
def test_batches_are_joined(wrap):
    batches = [wrap(X[start : start + 10]) for start in (0, 10, 20)]
    assert read(batches).points == read(iter(batches), [1]).points == X.tolist()


def test_matrices_that_may_be_batches_or_records():
    assert "np.concatenate" in refusal(np.split(X, 3))
    assert "different numbers of rows" in refusal([X[:3], X[3:9], X[9:]])
    assert read(np.split(X, 24)).points == X.tolist()
    images = read(np.split(X, 4))
    assert images.points == X.reshape(4, 36).tolist()
    assert "np.concatenate" in images.description.warnings[0]


def test_batches_in_one_array_or_list_column_draw_a_warning(tmp_path):
    batches = X.reshape(3, 8, 6)
    files = {"a.npy": saved(np.save, batches), "a.json": str(batches.tolist())}
    for data in (batches, *(write(tmp_path / name, content) for name, content in files.items())):
        assert "shape (8, 6) is read as one record" in read(data, [1]).description.warnings[0]
    assert not read(batches.astype(np.uint8), [1]).description.warnings


@pytest.mark.parametrize("orient", ["columns", "index", "split"])
@pytest.mark.parametrize("columns", [list("abcdef"), [f"x{j}" for j in range(6)]])
def test_a_frame_saved_as_json(tmp_path, orient, columns):
    text = pd.DataFrame(X, IDS, columns).to_json(orient=orient)
    records = read(write(tmp_path / "a.json", text), [2])
    assert (records.ids, records.points) == (IDS, X.tolist())


CONDENSED = pdist(X[:7], "cityblock")
SQUARE, NAMES = squareform(CONDENSED), IDS[:7]


def distances(data):
    source = MatrixSource(data, ReadOptions(), None)
    batches = [batch for split in source.splits(2) for batch in split.batches()]
    ids = [id for batch in batches for id in (batch.ids.to_pylist() if batch.ids else ())]
    return np.hstack([batch.points.distances_from(range(7)) for batch in batches]).tolist(), ids


@pytest.mark.parametrize(
    "array",
    [CONDENSED, np.triu(SQUARE), np.tril(SQUARE), np.where(np.tri(7, k=-1), SQUARE, np.nan)],
)
def test_condensed_and_half_filled_arrays(tmp_path, array):
    before = array.copy()
    np.savetxt(tmp_path / "a.txt", array)
    for data in (array, write(tmp_path / "a.npy", saved(np.save, array)), tmp_path / "a.txt"):
        assert distances(data)[0] == SQUARE.tolist()
    assert np.array_equal(array, before, equal_nan=True)


PARTS = {
    "lower": lambda i: slice(i),
    "lower and diagonal": lambda i: slice(i + 1),
    "upper": lambda i: slice(i + 1, None),
    "upper and diagonal": lambda i: slice(i, None),
    "square": lambda i: slice(None),
}


def triangle(part, ids, separator=" "):
    rows = ([*ids[i : i + 1], *map(str, SQUARE[i, PARTS[part](i)])] for i in range(7))
    return "".join(separator.join(row) + "\n" for row in rows)


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("ids", [NAMES, [], list("1234567")])
def test_triangles_of_text(tmp_path, part, ids):
    texts = [f"    7\n{triangle(part, ids)}"]
    if part != "square":
        texts += [triangle(part, ids, "\t"), f"id,{','.join(NAMES)}\n{triangle(part, ids, ',')}"]
    for text in texts:
        assert distances(write(tmp_path / "a.dist", text)) == (SQUARE.tolist(), ids)


def test_a_triangle_as_a_spreadsheet_saves_it(tmp_path):
    text = "sep=;\nDistances\n" + triangle("lower and diagonal", NAMES, ";").replace(".", ",")
    assert distances(write(tmp_path / "a.csv", text)) == (SQUARE.tolist(), NAMES)


@pytest.mark.parametrize("part", ["lower", "lower and diagonal"])
def test_a_triangle_as_lists(part):
    rows = [SQUARE[i, PARTS[part](i)].tolist() for i in range(7)]
    assert distances(rows)[0] == distances(pd.Series(CONDENSED))[0] == SQUARE.tolist()


def test_a_triangle_is_no_text(tmp_path):
    path = write(tmp_path / "a.txt", triangle("lower and diagonal", NAMES))
    assert "--metric precomputed" in refusal(path)


def test_absent_distances_in_a_sparse_file_are_not_zeros(tmp_path):
    whole = saved(scipy.io.mmwrite, sparse.coo_array(SQUARE), symmetry="symmetric")
    assert distances(write(tmp_path / "a.mtx", whole))[0] == SQUARE.tolist()
    near = sparse.csr_array(SQUARE * (SQUARE < 50))
    with pytest.raises(InputError, match="an absent entry"):
        distances(write(tmp_path / "a.npz", saved(sparse.save_npz, near)))


def test_phylip_wraps_long_rows(tmp_path):
    rows = (
        f"{name}  {row[0]} {row[1]}\n  {' '.join(map(str, row[2:]))}\n"
        for name, row in zip(NAMES, SQUARE, strict=True)
    )
    assert distances(write(tmp_path / "a.phy", "7\n" + "".join(rows))) == (SQUARE.tolist(), NAMES)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("8\n" + triangle("lower", NAMES), "its first line says 8"),
        (triangle("lower", NAMES)[:-9], "line 7: has"),
        ("".join(triangle("upper", NAMES).splitlines(True)[:4]), "is cut off"),
        ("a,b,1.5\na,c,2.5\nb,c,3.5\n", "must be a square"),
        ("1.5\n2.5\n3.5\n4.5\n", "4 rows and 1 column,"),
    ],
    ids=range(5),
)
def test_distances_that_are_not_whole(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        distances(write(tmp_path / "a.txt", text))
