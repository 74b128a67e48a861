import os
import signal
import subprocess
import sys
from contextlib import closing

import numpy as np
import pyarrow as pa
import pyopal
import pytest

import distlm
from distlm import metrics
from distlm.core.errors import DistlmError, InputError
from distlm.core.workspace import Workspace
from tests.data import AMINO_ACIDS, error, families, labelled_proteins, write_fasta
from tests.metrics.cases import PROGRAMS, has_ended, need, wait_until


@pytest.fixture(params=PROGRAMS)
def program(request):
    need(request.param)
    return request.param


def search(program, queries, targets):
    queries, targets = (pa.array(part, pa.large_string()) for part in (queries, targets))
    with closing(metrics.resolve(program).prepare(targets, Workspace())) as index:
        return index.distances(queries)


def test_scores_are_those_of_smith_waterman(program):
    sequences, truth = families(60, length=120, change=0.2)
    aligner, database = pyopal.Aligner("BLOSUM62", 12, 1), pyopal.Database(sequences)
    scores = np.array([[hit.score for hit in aligner.align(s, database)] for s in sequences[::6]])
    expected = (0.267 * scores - np.log(0.041)) / np.log(2)
    found, related = 1 / search(program, sequences[::6], sequences), truth[::6, None] == truth
    # MMseqs2 has its own rounding of BLOSUM62, and its own statistics.
    np.testing.assert_allclose(
        found[related], expected[related], rtol=0.06 if program == "mmseqs" else 1e-6
    )
    assert found[~related].max() < 35
    assert (found[~related] == 0).any()


def test_a_pair_does_not_depend_on_its_shard_or_batch(program):
    sequences = labelled_proteins("pfam/pfam-01", 400)[1]
    queries = sequences[::100]
    whole = search(program, queries, sequences)
    parts = [search(program, queries, sequences[at : at + 100]) for at in range(0, 400, 100)]
    assert np.array_equal(whole, np.hstack(parts))
    assert np.array_equal(whole[2:3], search(program, queries[2:3], sequences))


def test_a_large_family_comes_back_uncut(program):
    sequences, _ = families(1300, k=1, change=0.15)
    assert np.isfinite(search(program, sequences[:1], sequences)).all()


def test_pfam_sample(program, tmp_path):
    ids, sequences, truth = labelled_proteins("pfam/pfam-01", 3000)
    path = write_fasta(tmp_path / "pfam.fa", sequences, ids)
    run = distlm.cluster(path, 8, metric=program, backend="local", shards=2, landmarks=80)
    assert error(truth, run.labels) < 0.03
    assert run.queries == 80


def test_awkward_sequences(program):
    long = "".join(np.random.default_rng(0).choice(AMINO_ACIDS, 35_000))
    odd = ["GATTACA" * 8, "MKWVC", "QQQQ", "Q" * 200, "X", long[20_000:20_200]]
    found = search(program, odd, [*odd, long])
    assert (found > 0).all()
    assert max(found[0, 0], found[3, 3], found[5, 5], found[5, 6]) < 0.01
    assert search(program, [long], odd)[0, 5] < 0.01
    assert search(program, odd[:1], odd[:1])[0, 0] == found[0, 0]
    assert np.isinf(search(program, ["X"], ["X"])).all()


def test_mmseqs_refuses_a_sequence_that_would_crash_it():
    need("mmseqs")
    with pytest.raises(InputError, match=r"row 20: MMseqs2 .* over 65,000"):
        distlm.cluster([*families(20)[0], "MKWV" * 17_000], 2, metric="mmseqs", backend="local")


def test_rare_letters_count_as_x(program):
    forms = [f"MKWVCHHYWP{letter * 3}DEFWCYHMKB*ZWWCH" for letter in "XJOU"]
    found = search(program, forms, forms)
    assert np.isfinite(found).all() and (found == found[0, 0]).all()


def test_any_ids_and_folder_and_nothing_left_behind(program, tmp_path):
    sequences, truth = families(45)
    ids = [f"sp|P{i % 7}|$(x);{'y' * 60}" for i in range(45)]
    (scratch := tmp_path / "a b;c").mkdir()
    path = write_fasta(tmp_path / "in.fa", sequences, ids)
    options = {"backend": "local", "scratch": str(scratch), "shards": 2}
    run = distlm.cluster(path, 3, tmp_path / "run", metric=program, landmarks=9, **options)
    assert error(truth, run.labels) == 0
    assert run.to_arrow()["id"].to_pylist() == ids
    assert np.array_equal(distlm.load(tmp_path / "run").assign(path, **options).labels, run.labels)
    assert not os.listdir(scratch)


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_missing_program_names_its_package(name, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match=r"apt install \S+` or `conda install"):
        distlm.cluster(families(20)[0], 2, metric=name, backend="local")


def stand_in(tmp_path, monkeypatch, script):
    """Put a script in DIAMOND's place, and return an empty scratch folder."""
    (tmp_path / "diamond").write_text(f"#!/bin/sh\n{script}\n")
    (tmp_path / "diamond").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    (tmp_path / "scratch").mkdir()
    return tmp_path / "scratch"


def test_a_failing_program_is_quoted(tmp_path, monkeypatch):
    scratch = stand_in(tmp_path, monkeypatch, 'echo "report $BLAST_USAGE_REPORT" >&2; exit 7')
    monkeypatch.setenv("BLAST_USAGE_REPORT", "true")
    with pytest.raises(DistlmError, match="diamond failed with exit code 7: report false"):
        distlm.cluster(families(20)[0], 2, metric="diamond", backend="local", scratch=str(scratch))
    assert not os.listdir(scratch)


@pytest.mark.parametrize(
    ("stop", "shards"), [(signal.SIGINT, 1), (signal.SIGTERM, 2), (signal.SIGKILL, 2)]
)
@pytest.mark.slow
def test_a_stopped_run_leaves_no_process_or_file(stop, shards, tmp_path, monkeypatch):
    pids = tmp_path / "pids"
    scratch = stand_in(tmp_path, monkeypatch, f"sleep 600 & echo $! >>'{pids}'; wait")
    path = write_fasta(tmp_path / "in.fa", families(20)[0])
    command = [sys.executable, "-m", "distlm", "cluster", path, "-k2", "-o", tmp_path / "run"]
    command += ["--metric=diamond", f"--shards={shards}", f"--scratch={scratch}"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        try:
            wait_until(lambda: pids.exists() and pids.read_text())
            process.send_signal(stop)
            assert b"Traceback" not in process.communicate(timeout=120)[1]
        finally:
            process.kill()
    wait_until(lambda: not os.listdir(scratch))
    wait_until(lambda: all(has_ended(int(pid)) for pid in pids.read_text().split()))
