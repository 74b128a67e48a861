"""The choice of columns: the data is read or refused, and counters are no features."""

import base64
import json
import random

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from distlm.core.errors import InputError
from tests.sources.reading import read, refusal, write
from tests.sources.writers import IDS, PROTEINS

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(24, 8)).round(3)
ROWS, SIZES = X.tolist(), RANDOM.integers(5, 500, 24).tolist()
FEATURES = {f"f{j}": X[:, j].copy() for j in range(8)}


def joined(row, separator=", ", form="{}"):
    return separator.join(map(form.format, row))


READABLE = {
    "list": lambda row: row,
    "json": str,
    "numpy scalars": lambda row: repr(list(np.array(row))),
    "numpy repr": lambda row: repr(np.array(row, "f4")),
    "batch of one": lambda row: str(np.array([row])),
    "matrix": lambda row: str([row[:4], row[4:]]),
    "torch": lambda row: f"tensor({row}, device='cuda:0', grad_fn=<MeanBackward1>)",
    "torch scalars": lambda row: f"[{joined(row, form='tensor({})')}]",
    "tensorflow": lambda row: f"tf.Tensor([{joined(row, ' ')}], shape=(8,), dtype=float32)",
    "R": lambda row: f"c({joined(row)})",
    "quoted numbers": lambda row: str(list(map(str, row))),
    "commas": lambda row: joined(row, ","),
    "spaces": lambda row: joined(row, " "),
    "pipes": lambda row: joined(row, "|"),
}
UNREADABLE = {
    "bytes": lambda row: np.tile(row, 2).tobytes(),
    "base64": lambda row: base64.b64encode(np.tile(row, 2).tobytes()).decode(),
    "bytes as long as a hash": lambda row: np.float32(row).tobytes(),
    "hex": lambda row: "\\x" + np.float32(row).tobytes().hex(),
    "short base64": lambda row: base64.b64encode(np.float16(row).tobytes()).decode(),
    "printed bytes": lambda row: repr(np.float32(row).tobytes()),
    "list of strings": lambda row: tuple(map(str, row)),
    "struct of numbers": lambda row: dict(zip("abcdefgh", row, strict=True)),
    "struct": lambda row: {"values": row},
    "elided": lambda row: f"tensor([{joined(row[:3])}, ..., {joined(row[-3:])}])",
    "spark's sparse": lambda row: f"(99,{list(range(8))},{row})",
}
DISTRACTIONS = {
    "n_tokens": SIZES,
    "score": RANDOM.random(24).tolist(),
    "title": [f"On the {n} ways, 2nd ed." for n in SIZES],
    "created": [f"2024-01-{1 + i:02} 12:30:15.{n}" for i, n in enumerate(SIZES)],
    "digest": [RANDOM.bytes(32).hex() for _ in SIZES],
    "phone": [f"555 {n + 100} 0199" for n in SIZES],
    "species": ["SETOSA", "VIRGINICA"] * 12,
    "comment": [None] * 24,
    "Unnamed: 0.1": list(range(24)),
    "taxid": [9606, 10090] * 12,
}


def in_some_container(columns, rng, folder):
    firsts = [cells[0] for cells in columns.values()]
    is_text = not any(isinstance(cell, bytes | dict | tuple) for cell in firsts)
    container = rng.choice(["memory", "a.parquet", *("a.csv", "a.tsv", "a.jsonl") * is_text])
    table, path = pa.table(columns), folder / container
    if container == "a.parquet":
        pq.write_table(table, path)
    elif container == "a.jsonl":
        write(path, "".join(json.dumps(row) + "\n" for row in table.to_pylist()))
    elif container != "memory":
        pd.DataFrame(columns).to_csv(path, sep="," if container == "a.csv" else "\t", index=False)
    return table if container == "memory" else path


def among(columns, names, rng):
    items = [("id", IDS), *columns.items()]
    for name in names:
        items.insert(rng.randint(0, len(items)), (name, DISTRACTIONS[name]))
    return dict(items)


@pytest.mark.parametrize("form", [*READABLE, *UNREADABLE])
def test_vectors_are_never_passed_over_for_metadata(tmp_path, form):
    rng = random.Random(form)
    for name in ("embedding", "output", "text_vec", "z"):
        cells = list(map((READABLE | UNREADABLE)[form], ROWS))
        columns = among({name: cells}, ["n_tokens", *rng.sample(list(DISTRACTIONS), 4)], rng)
        data = in_some_container(columns, rng, tmp_path)
        if form in READABLE:
            records = read(data, [2])
            assert (records.ids, records.points) == (IDS, ROWS)
        else:
            with pytest.raises(InputError, match=repr(name)):
                read(data, [1])


def test_features_are_never_passed_over_for_what_lies_beside_them(tmp_path):
    rng = random.Random(0)
    harmless = [name for name in DISTRACTIONS if name not in ("n_tokens", "score")]
    for _ in range(25):
        names = rng.choice([list(FEATURES), list("abcdefgh")])
        columns = among(dict(zip(names, X.T.tolist(), strict=True)), rng.sample(harmless, 4), rng)
        records = read(in_some_container(columns, rng, tmp_path), [1])
        assert (records.ids, records.points, records.description.warnings) == (IDS, ROWS, ())


def test_a_named_column_of_printed_tensors_is_vectors():
    table = pa.table({"e": list(map(READABLE["torch"], ROWS))})
    assert read(table, columns=("e",)).points == ROWS
    assert read(table, columns=("e",), kind="text").points == table["e"].to_pylist()


@pytest.mark.parametrize("name", ["embedding", "output"])
def test_a_column_whose_first_cells_are_failures(name):
    table = pa.table({name: ["rate limit"] * 30 + list(map(str, ROWS)), "n_tokens": [7] * 54})
    assert "row 0: 'rate limit' is not a list" in refusal(table)
    assert read(table, on_invalid="skip").points == [None] * 30 + ROWS


def test_numbers_stored_as_text():
    as_text = {name: column.astype(str) for name, column in FEATURES.items()}
    assert "stored as text in 'f0'" in refusal(pa.table({**as_text, "stars": SIZES}))
    (warning,) = read(pa.table(FEATURES | {"f3": as_text["f3"]})).description.warnings
    assert "'f3'" in warning


def test_rivals():
    place = [joined(row[:2]) for row in ROWS]
    beside_features = read(pa.table({"place": place, **FEATURES}))
    assert beside_features.points == ROWS
    assert "'place'" in beside_features.description.warnings[0]
    assert "'place'" in refusal(pa.table({"place": place, "people": SIZES}))
    packed = list(map(UNREADABLE["bytes"], ROWS))
    assert "'embedding'" in refusal(pa.table({"box": [[1, 2, 3, 4]] * 24, "embedding": packed}))
    for name, n_warnings in (("embedding", 0), ("v", 1)):
        records = read(pa.table({name: ROWS, "thumbnail": packed}))
        assert (records.points, len(records.description.warnings)) == (ROWS, n_warnings)


@pytest.mark.parametrize(
    "cells", [[" ".join(s) for s in PROTEINS], [s[i : i + 8] for i, s in enumerate(PROTEINS)]]
)
def test_unusual_sequences_rival_a_few_numbers(cells):
    assert "'mass'" in refusal(pa.table({"id": IDS, "s": cells, "mass": SIZES}))
    assert read(pa.table({"id": IDS, "s": cells, **FEATURES})).points == ROWS
    assert read(pa.table({"s": cells}), kind="protein").points[0] == cells[0].replace(" ", "")


def test_texts_are_not_clustered_by_their_lengths():
    texts = ["a sentence that is long enough"] * 24
    assert "seem to be about 'body'" in refusal(pa.table({"body": texts, "n_tokens": SIZES}))
    warnings = read(pa.table({"body": texts, "stars": SIZES})).description.warnings
    assert "comes from column 'stars'" in warnings[0]


@pytest.mark.parametrize("blank", [None, []])
def test_a_column_that_starts_empty(tmp_path, blank):
    columns = {"n_tokens": [7] * 1124, "embedding": [blank] * 1100 + ROWS}
    pd.DataFrame(columns).to_csv(tmp_path / "a.csv", index=False)
    pd.DataFrame(columns).to_json(tmp_path / "a.jsonl", orient="records", lines=True)
    (tmp_path / "parts").mkdir()
    for i, rows in enumerate([slice(5), slice(5, None)]):
        part = pa.table({name: cells[rows] for name, cells in columns.items()})
        pq.write_table(part, tmp_path / f"parts/{i}.parquet")
    for data in (pa.table(columns), *tmp_path.iterdir()):
        assert read(data, [2], on_invalid="skip").points == [None] * 1100 + ROWS


def test_arrow_s_views_and_encodings(tmp_path):
    kinds = pa.DictionaryArray.from_arrays(range(24), pa.array(IDS, pa.string_view()))
    views = pa.array([*ROWS[:23], None], pa.large_list_view(pa.float64()))
    table = pa.table({"name": kinds, "kind": kinds, "v": views, "n_tokens": SIZES})
    with pa.ipc.new_file(tmp_path / "a.ipc", table.schema) as writer:
        writer.write_table(table, max_chunksize=7)
    for data in (tmp_path / "a.ipc", pa.concat_tables([table[:5], table[5:]])):
        records = read(data, on_invalid="skip")
        assert (records.ids, records.points) == (IDS, [*ROWS[:23], None])


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("level_0", range(24)),
        ("X", RANDOM.permutation(24) + 1),
        ("...1", range(1, 25)),
        ("record", range(500, 524)),
        ("PMID", RANDOM.permutation(24) * 997),
        ("order_no", RANDOM.permutation(24) * 13),
    ],
)
def test_a_counter_or_key_is_the_id_and_no_feature(tmp_path, name, values):
    frame = pd.DataFrame({name: values, **FEATURES})
    frame.to_csv(tmp_path / "a.csv", index=False)
    for data in (frame, tmp_path / "a.csv"):
        records = read(data, [1])
        assert (records.ids, records.points) == (list(map(str, values)), ROWS)
        assert len(read(data, [1], columns=(name, "f0")).points[0]) == 2


@pytest.mark.parametrize(
    "columns",
    [
        {"X": RANDOM.permutation(24), "Y": SIZES},
        {"lipid": X[:, 0].copy(), "acid": [1, 2, 3] * 8},
        {"year": range(2000, 2024), "a": SIZES, "b": SIZES},
    ],
)
def test_measurements_that_resemble_keys_stay(columns):
    assert read(pa.table(columns), [1]).description.columns == tuple(columns)
