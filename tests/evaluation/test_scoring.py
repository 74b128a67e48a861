import bz2
import gzip
import json
import os
from dataclasses import asdict

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import distlm
from distlm import InputError
from distlm.cli.main import main
from distlm.evaluation.truth import read_truth
from distlm.shard import files

IDS = list("abcdefgh")
CLASSES = list("xxxyyyyy")
TRUTH = {"007": "α", "id_2": "α", "sp|P1|A,B": "two words", "d": "two words"}  # noqa: RUF001
TEXT = "".join(f"{id}\t{name}\n" for id, name in TRUTH.items())
CSV = "".join(f'"{id}",{name}\n' for id, name in TRUTH.items())


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The clusters abcd and efg, with h unassigned."""
    table = pa.table({"id": IDS, "x": [0, 1, 2, 3, 100, 101, 102, np.nan]})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(files, "_ROW_GROUP", 3)
        out = tmp_path_factory.mktemp("scored") / "run"
        found = distlm.cluster(table, 2, out, on_invalid="skip", shards=2, backend="local")
    assert found.labels.tolist() == [0, 0, 0, 0, 1, 1, 1, -1]
    return found


@pytest.mark.parametrize(
    "truth",
    [
        dict(zip(IDS, CLASSES, strict=True)),
        pd.Series(CLASSES, IDS).iloc[::-1],
        CLASSES,
        np.array(CLASSES),
        np.array([-1, -1, -1, 7, 7, 7, 7, 7]),
        pd.Series(CLASSES, dtype="category"),
        pa.chunked_array([CLASSES[:3], CLASSES[3:]]),
    ],
)
def test_a_case_worked_by_hand(run, truth):
    # x matches abcd in 3 and y matches efg in 3, so d and the unassigned h are wrong.
    f_measure = (3 * (2 * 3 / (3 + 4)) + 5 * (2 * 3 / (5 + 3))) / 8
    counts = {"n": 8, "classes": 2, "unassigned": 1, "unlabelled": 0, "missing": 0}
    # Of the 28 pairs, 13 share a class, 9 a cluster and 6 both.
    ari = (6 - 13 * 9 / 28) / ((13 + 9) / 2 - 13 * 9 / 28)
    precision, recall = (3 * 3 / 4 + 1 / 4 + 3 + 1) / 8, (3 + 1 / 5 + 3 * 3 / 5 + 1 / 5) / 8
    expected = {"error": 2 / 8, "f_measure": f_measure, "ari": ari, **counts}
    expected |= {"bcubed_precision": precision, "bcubed_recall": recall}
    expected |= {"bcubed_f": 2 / (1 / precision + 1 / recall)}
    assert asdict(run.score(truth)) == pytest.approx(expected)


def test_one_cluster_matches_only_one_class(run):
    score = run.score(["p", "p", "q", "q", "r", "r", "r", None])
    assert (score.error, score.f_measure) == pytest.approx((2 / 7, (4 * 2 / 3 + 3) / 7))
    assert (score.n, score.classes, score.unassigned, score.unlabelled) == (7, 3, 0, 1)


def test_the_command_tells_what_either_side_lacks(run, tmp_path, capsys):
    (truth := tmp_path / "truth.tsv").write_text("a\tx\nb\t\ne\ty\nzz\tw\n")
    assert main(["score", str(run._result.out), str(truth), "--json"]) == 0
    out, err = capsys.readouterr()
    counts = {"n": 2, "classes": 2, "unassigned": 0, "unlabelled": 6, "missing": 1}
    best = ["f_measure", "ari", "bcubed_precision", "bcubed_recall", "bcubed_f"]
    assert json.loads(out) == {"error": 0, **dict.fromkeys(best, 1), **counts}
    assert "Left out 6 records" in err and "lacks 1 of the ids" in err


def test_the_command_prints_every_measure(run, tmp_path, capsys):
    (truth := tmp_path / "truth.tsv").write_text("".join(map("{}\t{}\n".format, IDS, CLASSES)))
    assert main(["score", str(run._result.out), str(truth)]) == 0
    assert capsys.readouterr().out.splitlines()[2:4] == [
        "ARI        0.26702",
        "B-cubed F  0.72222 (precision 0.81250, recall 0.65000)",
    ]


def test_a_run_is_a_truth_in_any_form(run, tmp_path):
    run.export("csv", tmp_path / "labels.csv")
    for truth in (run, str(run._result.out), tmp_path / "labels.csv"):
        assert read_truth(truth, None) == dict(zip("abcdefg", "0000111", strict=True))
        assert (run.score(truth).error, run.score(truth).unlabelled) == (0, 1)


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        ({"z": 1}, "no id in common.*'z'.*'a'"),
        ({"a": None, "b": np.nan}, "no record a class"),
        ([np.nan] * 8, "no record a class"),
        ([None] * 8, "no record a class"),
        ([1, 2], "2 entries.* 8 records"),
        (np.zeros((8, 2)), "one class for each record"),
        (3, "one class for each record"),
        (None, "one class for each record"),
        ("no-such-file.tsv", "no such file"),
    ],
)
def test_a_useless_truth_is_refused(run, truth, message):
    with pytest.raises(InputError, match=message):
        run.score(truth)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        TEXT.rstrip().replace("\n", "\r").encode(),
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        gzip.compress(TEXT.encode("utf-16"), mtime=0),
        bz2.compress((TEXT + TEXT).encode()),
        TEXT.replace("\t", " \t ").replace("\n", "\t\n\n\t\n").encode(),
        TEXT.replace("\t", ";").encode(),
        f"id\tclass\n{TEXT}".encode(),
        f"protein\tPfam family\n{TEXT}".encode(),
        f"# made today, by us\nOur classes\n\n#name\tfold\n{TEXT}".encode(),
        f"Our classes,\n,0\n{CSV}".encode(),
        ("note,ID,label\n" + "".join(f"n,{line}\n" for line in CSV.splitlines())).encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    (file := tmp_path / "truth").write_bytes(content)
    assert read_truth(file, None) == TRUTH


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("id_1\tlone\nid_2\tx\n", {"id_1": "lone", "id_2": "x"}),
        ("a\tgroup\nb\tgroup\n", {"a": "group", "b": "group"}),
        ("a\te\u0301\nb\t\xe9\n", {"a": "\xe9", "b": "\xe9"}),
        ("Class,ID\nx,a\ny,b\n", {"a": "x", "b": "y"}),
        ('"a\tx\nb"c\ty\n', {'"a': "x", 'b"c': "y"}),
        ("  sp|P1|A   1\nsp|P2|B -1\n", {"sp|P1|A": "1", "sp|P2|B": "-1"}),
    ],
)
def test_odd_records_are_kept(tmp_path, text, expected):
    (file := tmp_path / "truth").write_text(text)
    assert read_truth(file, None) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a\tx\r\n\r\nb\r\n", ", line 3: expected an id and a class, not 'b'"),
        (b"a\tx\nb\ty\tz\n", ", line 2: expected"),
        (b"a\tx\n\ty\n", ", line 2: expected"),
        (b'"a\nb",x\nc,y\nd\n', ", line 4: expected"),
        (b"x\ntwo words\ny\n", ", line 1: expected"),
        (b"id,class\na,x\nb,y\na,z\n", ", line 4: the id 'a' has the class 'z', but 'x' in line 2"),
        (b"id,class,label\na,x,y\n", ": has 3 columns"),
        (b"", ": gives no record a class"),
        (b"PAR1\0\1\2", ": is not text"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-12], ": is damaged"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(tmp_path, content, message):
    (file := tmp_path / "truth").write_bytes(content)
    with pytest.raises(InputError, match=f"truth{message}"):
        read_truth(file, None)


def test_any_text_gives_classes_or_a_refusal(tmp_path):
    random, file = np.random.default_rng(0), tmp_path / "truth"
    parts = [*'ab#"\t\t,; \n\n\r', "id", "class", "é"]
    for _ in range(400):
        file.write_text("".join(random.choice(parts, random.integers(16))))
        try:
            assert all(id and name for id, name in read_truth(file, None).items())
        except InputError as error:
            assert str(file) in str(error)


def test_a_pipe():
    reader, writer = os.pipe()
    os.write(writer, TEXT.encode())
    os.close(writer)
    with open(reader):
        assert read_truth(f"/dev/fd/{reader}", None) == TRUTH


def test_a_file_on_s3(s3):
    url = f"{s3.new_bucket()}/truth.tsv.gz"
    s3.fs.pipe_file(url, gzip.compress(TEXT.encode(), mtime=0))
    assert read_truth(url, s3.options) == TRUTH
