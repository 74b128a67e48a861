"""The dialect of delimited text: quotes that are bare, words such as #, and numbers as names."""

import csv
import io
import random

import numpy as np
import pytest

from distlm.sources.formats import blocks
from distlm.sources.formats.delimited import quoting
from tests.sources.reading import read, read_at_random_cuts, refusal, write

WORDS = ['"', '."', '"open', 'shut"', '"a"b', "#", "#tag", "name", "id", ",", ";", "1990", "nan"]


def vectors(rng, n, width):
    """Fractions whose order is never that of a header's."""
    return [[rng.randint(1, 999) / 8 * (-1) ** j + 1 / 16 for j in range(width)] for _ in range(n)]


@pytest.mark.parametrize("seed", range(3))
def test_any_dialect_that_a_csv_writer_has(tmp_path, seed):
    rng = random.Random(seed)
    for _ in range(25):
        delimiter, width = rng.choice(",;\t|"), rng.randint(1, 5)
        mark = rng.choice(".,") if delimiter in ";\t" else "."
        rows, has_ids = vectors(rng, rng.randint(3, 12), width), rng.random() < 0.7
        ids = [f"p{i}{rng.choice(['', ' x', delimiter, chr(34), '#'])}." for i in range(len(rows))]
        text = io.StringIO()
        style = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        end = rng.choice(["\n", "\r\n", "\r"])
        writer = csv.writer(text, delimiter=delimiter, quoting=style, lineterminator=end)
        if width + has_ids == 1:
            mark = "."
        text.write(rng.choice(["", f"# made by hand{end}", end]))
        if rng.random() < 0.6:
            writer.writerow(["id"] * has_ids + [f"x{j}" for j in range(width)])
        for id, row in zip(ids, rows, strict=True):
            writer.writerow([id] * has_ids + [str(x).replace(".", mark) for x in row])
            text.write(end * (rng.random() < 0.1))
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16"])
        records = read(write(tmp_path / "a.csv", text.getvalue().encode(encoding)), [2])
        assert (records.ids, records.points) == (ids if has_ids else [None] * len(rows), rows)


@pytest.mark.parametrize("delimiter", [" ", "\t"])
def test_any_cut_of_text_that_quotes_nothing(tmp_path, monkeypatch, delimiter):
    rng = random.Random(delimiter)
    monkeypatch.setattr(quoting, "MAX_MULTILINE_ROW_BYTES", 40)
    for _ in range(25):
        monkeypatch.setattr(blocks, "BATCH_BYTES", rng.choice([64, 4096]))
        # With a short head, the odd words may come as a surprise.
        monkeypatch.setattr(blocks, "HEAD_BYTES", rng.choice([1500, 65536]))
        words = [f"w{i}" for i in range(90)]
        for word in rng.sample(WORDS, 4):
            words[rng.choice([0, 89, rng.randrange(90), rng.randrange(90)])] = word
        rows = vectors(rng, 90, 3)
        lines = (delimiter.join(map(str, [w, *row])) for w, row in zip(words, rows, strict=True))
        path = write(tmp_path / "a.txt", rng.choice(["\n", "\r\n", "\n\n"]).join(lines))
        records = read_at_random_cuts(path, rng, most=6)
        assert (records.ids, records.points) == (words, rows)


@pytest.mark.parametrize("delimiter", ["\t", ","])
@pytest.mark.parametrize("order", ["{id}_{text}_{x}", "{id}_{x}_{text}"])
def test_quotes_that_would_join_whole_rows(tmp_path, delimiter, order):
    texts = ["plain", '"opened', "plain", 'a 12"', "plain"]
    lines = [order.format(id=f"r{i}", text=text, x=i / 2) for i, text in enumerate(texts)]
    text = "\n".join([order.format(id="id", text="text", x="x"), *lines]).replace("_", delimiter)
    path = write(tmp_path / "a.csv", text)
    assert read(path).points == [[i / 2] for i in range(5)]
    assert read(path, kind="text").points == texts


def test_late_quotes_in_a_csv_swallow_nothing_in_silence(tmp_path):
    text = "id,text,x\n" + "a,plain,1\n" * 8000 + 'b,"opened,2\nc,plain,3\nd,a 12",4\n'
    assert "line 8002: a quote is opened" in refusal(write(tmp_path / "a.csv", text))


@pytest.mark.parametrize("n_before", [0, 8000])
def test_a_tsv_may_still_quote_line_breaks(tmp_path, n_before):
    text = "id\tx\ttext\n" + "a\t1\tplain\n" * n_before + 'b\t2\t"one\ntwo"\nc\t3\t"a\tb ""c"""\n'
    texts = read(write(tmp_path / "a.tsv", text), [2], kind="text").points
    assert texts[n_before:] == ["one\ntwo", 'a\tb "c"']


def test_a_row_that_is_commented_out_draws_a_warning(tmp_path):
    records = read(write(tmp_path / "a.csv", "id,x\na,1\n# b,2\n# the end, at last\nc,3\n"))
    assert (records.ids, records.noted("comment")) == (["a", "c"], 1)


def test_words_with_spaces_and_words_that_are_numbers(tmp_path):
    glove = write(tmp_path / "a.txt", "a 0.5 1\nb 2 1.5\n. . . 3 4\nc 5 6\n")
    assert read(glove).ids == ["a", "b", ". . .", "c"]
    nodes = read(write(tmp_path / "a.emb", "3 2\n7 0.5 1\n4 2 1.5\n9 3 4\n"))
    assert (nodes.ids, nodes.points) == (["7", "4", "9"], [[0.5, 1], [2, 1.5], [3, 4]])


@pytest.mark.parametrize(
    "form",
    [
        "{}\t{},{},{}",
        "{}|{},{},{}",
        "{},{} {} {}",
        "{}\t[{}, {}, {}]",
        "{} [ {} {} {} ]",
        "{},[{},{},{}]",
    ],
)
@pytest.mark.parametrize("prefix", ["p", ""])
def test_an_id_and_a_vector_with_separators_of_their_own(tmp_path, form, prefix):
    ids, rows = [f"{prefix}{7 * i}" for i in range(6)], vectors(random.Random(0), 6, 3)
    text = "\n".join(form.format(id, *row) for id, row in zip(ids, rows, strict=True))
    records = read(write(tmp_path / "a.txt", text))
    assert (records.ids, records.points) == (ids, rows)


@pytest.mark.parametrize(
    ("top", "is_header"),
    [
        ("0,1,2,3,4", True),
        ("1,2,3,4,5", True),
        ("0,1,2,3,target", True),
        ("0,1,2", True),
        ("3,1,2,3,4", False),
    ],
)
def test_column_numbers_above_whole_numbers(tmp_path, top, is_header):
    rows = np.random.default_rng(0).integers(0, 99, (9, top.count(",") + 1)).tolist()
    text = "\n".join([top, *(",".join(map(str, row)) for row in rows)])
    points = read(write(tmp_path / "a.csv", text), [1]).points
    assert (points[-9:], len(points)) == (rows, 9 if is_header else 10)


def test_a_first_row_that_may_be_column_numbers_draws_a_warning(tmp_path):
    records = read(write(tmp_path / "a.csv", "0,1,2\n2,0,0\n1,1,0\n"))
    assert len(records.points) == 3
    assert "line 1: is read as a record" in records.description.warnings[0]


@pytest.mark.parametrize(
    ("top", "n_rows", "warning"),
    [
        ("0.0,1.0,2.0,3.0,4.0,5.0", 9, "is read as the header"),
        ("400,402.5,405,407.5,410,412.5", 9, "is read as the header"),
        ("7157,672,1956,675,207,5290", 10, "is read as a record"),
        ("0.5,-2.5,1.5,3.5,0.25,1.5", 10, ""),
    ],
)
def test_other_numbers_above_fractions(tmp_path, top, n_rows, warning):
    lines = (",".join(map(str, row)) for row in vectors(random.Random(0), 9, 6))
    records = read(write(tmp_path / "a.csv", "\n".join([top, *lines])), [1])
    assert len(records.points) == n_rows
    assert [warning in found for found in records.description.warnings] == [True] * bool(warning)


def test_column_numbers_that_recur_in_joined_files(tmp_path):
    part = "0,1\n" + "0.5,2.5\n3.5,1.5\n" * 4
    assert read(write(tmp_path / "a.csv", part * 3)).noted("the header") == 2


def test_stray_quotes_in_a_table_with_no_numbers(tmp_path):
    text = 'id,note,s\na,"open,{0}\nb,5",{0}\nc,plain,{0}\n'
    assert read(write(tmp_path / "a.csv", text.format("MKVLEMKVLEMK"))).ids == ["a", "b", "c"]
    words = read(write(tmp_path / "a.csv", text.format("elm")), columns=("s",))
    assert words.noted("could each be a row") == 1
