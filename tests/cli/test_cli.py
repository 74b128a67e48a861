import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pyarrow.parquet as pq
import pytest

import distlm
from distlm.cli.main import main
from tests.data import blobs, error, families, write_fasta


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("points.npy", blobs()[0])

    def run(line):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_cluster_writes_the_agreed_files(cli, tmp_path):
    code, out, log = cli("cluster points.npy -k 4 -o run --shards 3")
    assert (code, out) == (0, "")
    assert all(word in log for word in ("600 records in 4 clusters", "sizes", "queries", "time"))
    assert "\r" not in log
    assert sorted(os.listdir("run")) == ["homes", "labels", "model", "run.json"]
    table = pq.read_table("run/labels")
    assert list(map(str, table.schema.types)) == ["int64", "string", "int32", "float"]
    assert table["row"].to_pylist() == list(range(600))
    assert table["id"].to_pylist() == list(map(str, range(600)))
    assert error(blobs()[1], table["cluster"]) == 0
    info = json.loads((tmp_path / "run/run.json").read_text())
    assert (info["format_version"], info["n"], info["k"], info["method"]) == (3, 600, 4, "auto")
    assert info["cluster_sizes"] == np.bincount(table["cluster"]).tolist()
    assert info["queries"] >= info["parameters"]["landmarks"]
    assert info["seconds"].keys() >= {"read", "select", "cluster", "label", "write"}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("cluster absent.npy -k 4 -o new", "absent.npy: no such file"),
        ("cluster points.npy -k 601 -o new", "k = 601"),
        ("cluster nan.npy -k 4 -o new", "nan.npy, row 7: NaN"),
        ("cluster points.npy -k 3 -o run", "holds a different run: k was 4 and is now 3"),
        ("cluster nan.npy -k 4 -o run --on-invalid skip", "nan.npy is new"),
        ("cluster nan.npy -k 4 -o run --overwrite", "NaN"),
        ("cluster points.npy -k 4 -o nan.npy", "is a file"),
        ("cluster points.npy -k four -o new", "whole number"),
        ("cluster points.npy -k 4 -o new --metric protein", "points.npy"),
        ("cluster points.npy -k 4 -o new --method best", "choose from auto"),
        ("cluster points.npy -k 4 -o new --memory lots", "such as 512M"),
        ("cluster points.npy -k 4 -o new --alpha 1", "go together"),
        ("cluster points.npy -k 4 -o new --reuse run", "--keep-distances"),
        ("assign run narrow.npy -o new", "width 2"),
        ("assign run points.npy -o run", "holds the run itself"),
        ("assign absent points.npy -o new", "no distlm run here"),
    ],
)
def test_bad_input_is_one_message_and_changes_nothing(cli, tmp_path, line, words):
    points = blobs()[0]
    np.save("narrow.npy", points[:, :2])
    points[7, 2] = np.nan
    np.save("nan.npy", points)
    cli("cluster points.npy -k 4 -o run")
    before = snapshot(tmp_path)
    code, out, log = cli(f"{line} --quiet")
    assert (code, out, log.count("\n")) == (2, "", 1)
    assert words in log
    assert snapshot(tmp_path) == before


def test_no_cluster_says_what_it_saw_and_what_to_try(cli):
    code, _, log = cli("cluster points.npy -k 4 -o run --method paper --s-min 400 --quiet")
    assert code == 3
    assert "1 to 1 components" in log
    assert "Try" in log
    assert not os.path.exists("run")


def test_assign_needs_only_the_saved_run(cli, tmp_path):
    sequences = families(300)[0]
    write_fasta(tmp_path / "old.fa", sequences)
    write_fasta(tmp_path / "new.fa", sequences[::-2])
    cli("cluster old.fa -k 3 -o run")
    os.remove("old.fa")
    assert cli("assign run new.fa -o new --shards 2")[0] == 0
    assert np.array_equal(distlm.load("new").labels, distlm.load("run").labels[::-2])


@pytest.mark.slow
def test_reuse_cuts_kept_distances_with_no_query(cli, tmp_path):
    sequences, truth = families(400, k=5)
    write_fasta(tmp_path / "a.fa", sequences)
    cli("cluster a.fa -k 3 -o first --keep-distances --landmarks 50 --shards 3")
    assert cli("cluster a.fa -k 5 -o second --reuse first --shards 2")[0] == 0
    assert distlm.load("second").queries == 0
    assert error(truth, distlm.load("second").labels) == 0
    cli("cluster a.fa -k 5 -o third --reuse first --landmarks 60")
    assert distlm.load("third").queries == 10
    cli("cluster a.fa -k 55 -o many --reuse first")
    assert distlm.load("many").k == 55
    write_fasta(tmp_path / "a.fa", sequences[1:])
    code, _, log = cli("cluster a.fa -k 5 -o fourth --reuse first")
    assert code == 2
    assert "a.fa has changed" in log


def test_the_run_finishes_when_nobody_reads_its_progress(cli):
    command = [sys.executable, "-m", "distlm", "cluster", "points.npy", "-k", "4", "-o", "run"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        process.stderr.close()
    assert (process.returncode, distlm.load("run").k) == (0, 4)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "distlm", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "cluster" in done.stdout
    assert not any(name in done.stderr for name in ("numpy", "pyarrow", " ray", "numba"))


def test_a_terminal_gets_bars_with_the_time_left(cli):
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "distlm", "cluster", "points.npy", "-k", "4", "-o", "run"]
    shown = b""
    with subprocess.Popen(
        command, stderr=terminal, env=os.environ | {"TQDM_NCOLS": "80", "TQDM_NROWS": "24"}
    ):
        os.close(terminal)
        with suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert b"\rQuerying landmarks" in shown
    assert b" left" in shown
