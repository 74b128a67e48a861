import csv
import gzip
import io
import json

import pytest

from tests.sources.reading import read, refusal, write

IDS = [f"pé{i}" for i in range(15)]
ROWS = [[i + 0.5, -2.25 * i, 1000.0 + i] for i in range(15)]


def table(separator=",", header=("id", "x", "y", "z"), cell=str):
    rows = [[i, *map(cell, row)] for i, row in zip(IDS, ROWS, strict=True)]
    return "".join(separator.join(row) + "\n" for row in ([header] if header else []) + rows)


def comma(value):
    return str(value).replace(".", ",")


CLEAN = table()
SAVED = {
    "comma": CLEAN,
    "tab": table("\t"),
    "pipe": table("|"),
    "padded": table(" , "),
    "semicolon": table(";", cell=comma),
    "tab and decimal commas": table("\t", cell=comma),
    "quoted decimal commas": table(cell=lambda value: f'"{comma(value)}"'),
    "spaces": "  " + table("   ").replace("\n", " \n  "),
    "no header": table(header=None),
    "semicolon and no header": table(";", None, comma),
    "title": "Results of 3 May\n\n" + CLEAN,
    "padded title": "Results,,,\n,,,\n" + CLEAN,
    "two-row header": ",Place,,Size\n" + CLEAN,
    "comments": '# a, "b\n# c\n' + CLEAN + "# end\n",
    "header as comment": "# " + CLEAN,
    "declared separator": "sep=;\n" + table(";"),
    "R": table(header=("x", "y", "z")),
    "separator after each row": "id,x,y,z\n" + table(header=None).replace("\n", ",\n"),
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n \n"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r").rstrip(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": table("\t").encode("utf-16"),
    "windows-1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "vector in a cell": "id,v\n" + "".join(f'{i},"{r}"\n' for i, r in zip(IDS, ROWS, strict=True)),
    "vector as NumPy prints it": "".join(
        f"{i}\t[ {x}  {y} {z}]\n" for i, (x, y, z) in zip(IDS, ROWS, strict=True)
    ),
}


@pytest.mark.parametrize("form", SAVED)
@pytest.mark.parametrize("name", ["a.csv", "a.txt"])
def test_however_it_was_saved(tmp_path, form, name):
    records = read(write(tmp_path / name, SAVED[form]))
    assert (records.ids, records.points) == (IDS, ROWS)


@pytest.mark.parametrize(
    ("text", "points"),
    [
        ("1,2\n3,4\n", [[1, 2], [3, 4]]),
        ("5\n6\n", [[5], [6]]),
        ("x\n5\n", [[5]]),
        ("1 2", [[1, 2]]),
        ("0,1\n2.5,3.5\n", [[2.5, 3.5]]),
        (",0,1\n0,7,8\n1,9,9\n", [[7, 8], [9, 9]]),
        ("a,b\nTrue,1\nfalse,2\n", [[1, 1], [0, 2]]),
    ],
)
def test_telling_a_header_from_numbers(tmp_path, text, points):
    assert read(write(tmp_path / "a.csv", text)).points == points


def test_late_rows_need_not_look_like_early_ones(tmp_path):
    records = read(write(tmp_path / "a.csv", "x;y\n" + "1;2\n" * 20_000 + "1E+05;0,5\n"))
    assert (len(records.points), records.points[-1]) == (20_001, [1e5, 0.5])


def test_ids_stay_text(tmp_path):
    ids = ["007", "1e5", "NA", "=1+1", 'say "hi"', "a,b", "<script>", "two\nlines", "#9"]
    text = io.StringIO()
    csv.writer(text).writerows([("ID", "x"), *((id, 1) for id in ids)])
    assert read(write(tmp_path / "a.csv", text.getvalue())).ids == ids
    assert read(write(tmp_path / "b.csv", "007,1.5\n010,2.5\n")).ids == ["007", "010"]


@pytest.mark.parametrize("name", ["id", "ID", "sample_id", "userId", "", "Unnamed: 0", "index"])
def test_an_id_column_is_no_feature(tmp_path, name):
    records = read(write(tmp_path / "a.csv", f"{name},acid,kind\n10,1.5,a\n20,2.5,a\n"))
    assert (records.ids, records.points) == (["10", "20"], [[1.5], [2.5]])
    assert records.description.columns == ("acid",)
    assert "Using column 'acid'" in records.description.remarks[-1]
    assert "not using 'kind'" in records.description.remarks[-1]


def test_named_columns_and_text(tmp_path):
    path = write(tmp_path / "a.csv", 'n,street,x,y\n1,"1 Elm St, Ely",2,3\n2,Oak Rd,4,5\n')
    records = read(path, columns=("y", "x"), id_column="n")
    assert (records.ids, records.points) == (["1", "2"], [[3, 2], [5, 4]])
    assert read(path, kind="text").points == ["1 Elm St, Ely", "Oak Rd"]
    assert read(path, kind="text", columns=("x",)).points == ["2", "4"]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("q,1,,3", "missing value in column 'y'"),
        ("q,1,NaN,3", "NaN"),
        ("q,1,2,-inf", "infinite value in column 'z'"),
        ("q,1,2", "has 3 cells"),
        ("q,1,2,3,4", "has 5 cells"),
        ("q,1,two,3", "'two' in column 'y'"),
        ('q,1,"1,234.5",3', "'1,234.5' in column 'y'"),
    ],
)
def test_invalid_rows(tmp_path, row, cause):
    path = write(tmp_path / "a.csv", f'Title\n{CLEAN}\n"a\nb",1,2,3\n{row}\nlast,4,5,6\n')
    message = refusal(path)
    assert "a.csv, line 21:" in message
    assert cause in message
    records = read(path, on_invalid="skip")
    assert (records.ids[-2], records.points[-3:]) == ("q", [[1, 2, 3], None, [4, 5, 6]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x\ty\n1,234\t5\n2,500\t6\n", "decimals or thousands"),
        ("id,x\n", "no records"),
        ("x,x\n1,2\n", "2 columns named 'x'"),
        ("a,b\nup,down\nleft,right\n", "none of the columns"),
        (CLEAN + '"open,1,2,3\nnext,1,2,3\n', "line 17: a quote is opened"),
    ],
    ids=range(5),
)
def test_refusals(tmp_path, text, cause):
    assert cause in refusal(write(tmp_path / "a.csv", text))


def test_doubtful_rows_draw_a_warning(tmp_path):
    path = write(tmp_path / "a.csv", "id,x\na,1\nTotal,1\n" + ",\n" * 30)
    records = read(path)
    assert (records.noted("labelled Total"), records.noted("empty cells")) == (1, 30)
    vectors = write(tmp_path / "b.tsv", "a\t[1, 2]\n" + "\t\n" * 30)
    assert read(vectors).points == [[1, 2]]
    strings = write(tmp_path / "c.tsv", "id\ttext\na\tMKVLEMKVLEMKVLE\n" + "\t\n" * 30)
    assert read(strings).ids == ["a"]


def test_parts(tmp_path):
    write(tmp_path / "0.csv", "")
    write(tmp_path / "1.csv", "id,x,y\na,1,2\n")
    write(tmp_path / "2.csv", "y;id;x\n4;b;3\n")
    write(tmp_path / "3.csv", "id,x,y\n")
    write(tmp_path / "4.csv", "c,5,6\n")
    records = read(tmp_path)
    assert (records.ids, records.points) == (list("abc"), [[1, 2], [3, 4], [5, 6]])
    write(tmp_path / "5.csv", "id,x,y,z\nd,1,2,3\n")
    assert "5.csv: has 4 columns" in refusal(tmp_path)


def test_json_lines(tmp_path):
    lines = [json.dumps({"n": 1, "v": v, "id": i}) for i, v in zip(IDS, ROWS, strict=True)]
    text = "\r\n\r\n".join(lines)
    for name, content in (("a.jsonl", text), ("b", text.encode("utf-16"))):
        records = read(write(tmp_path / name, content))
        assert (records.ids, records.points) == (IDS, ROWS)
    assert read(write(tmp_path / "c.jsonl", "\n".join(map(str, ROWS)))).points == ROWS


def test_json_types_may_change_after_the_first_lines(tmp_path):
    text = '{"id": 1, "x": 1, "y": 2}\n' * 3000 + '{"id": "007", "y": 1E+05, "x": 0.5}\n'
    records = read(write(tmp_path / "a.jsonl", text))
    assert (records.ids[0], records.ids[-1], records.points[-1]) == ("1", "007", [0.5, 1e5])


@pytest.mark.parametrize(
    "bad", ['{"v": [1', '{"v": null}', "{}", '{"v": [1]}', '{"v": [NaN, 1]}', '{"v": "x"}', "null"]
)
def test_invalid_json_lines(tmp_path, bad):
    good = '{"v": [1, 2]}\n'
    path = write(tmp_path / "a.jsonl", f"{good * 5}\n{bad}\n{good}")
    assert "a.jsonl, line 7:" in refusal(path)
    assert read(path, on_invalid="skip").points == [[1, 2]] * 5 + [None, [1, 2]]


def test_lines_of_text(tmp_path):
    path = write(tmp_path / "a.txt", 'kitten \r\n\r\n"sitting", down\r\ncafé')
    for kind in (None, "text"):
        assert read(path, kind=kind).points == ["kitten", None, '"sitting", down', "café"]
    assert read(write(tmp_path / "b.txt", "007\n12\n"), kind="text").points == ["007", "12"]
    genes = write(tmp_path / "c.txt", "acgtacgtacgtaa\nttgacgtacgtaag\n")
    assert read(genes).description.kind == "nucleotide"
