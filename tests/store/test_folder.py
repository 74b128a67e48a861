"""Resuming, rerunning, replacing and sharing an output folder."""

import json
import signal

import numpy as np
import pytest

import distlm
from distlm.store import lease
from tests.data import blobs, families, write_fasta
from tests.processes import finish, start, wait_until

QUERIES = []
STOP = {}


def counted(query, points):
    if len(set(QUERIES)) == STOP.get("after"):
        del STOP["after"]
        STOP.pop("then")()
    QUERIES.append(query.tobytes())
    return np.linalg.norm(points - query, axis=1)


def interrupt():
    raise KeyboardInterrupt


POINTS = blobs(400, spread=2)[0]


def run(out, data=POINTS, k=4, stop_after=None, then=interrupt, **options):
    QUERIES.clear()
    STOP.update(after=stop_after, then=then)
    options = {
        "metric": counted,
        "landmarks": 40,
        "checkpoint_seconds": 1e-9,
        "shards": 1,
    } | options
    return distlm.cluster(data, k, out, **options)


def interrupted(out, **options):
    with pytest.raises(KeyboardInterrupt):
        run(out, stop_after=25, **options)


@pytest.mark.parametrize("store", ["local", pytest.param("s3", marks=pytest.mark.slow)])
def test_continues_with_another_shard_count_and_repeats_no_query(store, tmp_path, request):
    out, how = tmp_path / "run", {}
    if store == "s3":
        s3 = request.getfixturevalue("moto")
        out, how = f"{s3.new_bucket()}/run", {"storage_options": s3.options}
    interrupted(out, **how)
    paid = set(QUERIES)
    with pytest.raises(distlm.InputError, match="not finished"):
        distlm.load(out, **how)
    resumed = run(out, shards=3, **how)
    assert len(set(QUERIES)) == 15
    assert not paid & set(QUERIES)
    assert resumed.queries == 40
    assert resumed.to_arrow() == run(None).to_arrow()


def test_a_change_since_the_checkpoint_is_named(tmp_path):
    interrupted(tmp_path)
    with pytest.raises(distlm.InputError, match="unfinished run: seed was 0 and is now 1"):
        run(tmp_path, seed=1)
    with pytest.raises(distlm.InputError, match="has changed"):
        run(tmp_path, POINTS[::-1])
    assert run(tmp_path, seed=1, overwrite=True).to_arrow() == run(None, seed=1).to_arrow()


def test_a_finished_run_is_not_repeated(tmp_path, capsys):
    first = run(tmp_path)
    assert run(tmp_path, shards=2, quiet=False).info == first.info
    assert not QUERIES
    assert "Nothing to do" in capsys.readouterr().err


def test_overwrite_keeps_the_old_result_until_the_end_and_the_users_files_for_good(tmp_path):
    old = run(tmp_path, shards=3).to_arrow()
    own = [tmp_path / "notes.txt", tmp_path / "model/mine.npy", tmp_path / "report.html"]
    for file in own:
        file.write_text("mine")
    interrupted(tmp_path, k=3, overwrite=True)
    assert distlm.load(tmp_path).to_arrow() == old
    assert run(tmp_path, k=3, overwrite=True).k == 3
    assert len(QUERIES) == 15
    assert [file.name for file in (tmp_path / "labels").iterdir()] == ["part-00000.parquet"]
    assert [file.read_text() for file in own] == ["mine"] * 3


@pytest.mark.parametrize("name", ["_work/draft.txt", "_work", "model/data.npy", "labels"])
def test_a_users_file_in_the_way_is_refused(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(distlm.InputError, match="not written by distlm"):
        run(tmp_path, overwrite=True)
    assert (tmp_path / name).read_text() == "mine"


def test_a_loaded_run_notices_its_replacement(tmp_path):
    distlm.cluster(POINTS, 2, tmp_path)
    old = distlm.load(tmp_path)
    distlm.cluster(POINTS, 5, tmp_path, overwrite=True)
    with pytest.raises(distlm.InputError, match="replaced"):
        old.assign(POINTS)


def test_a_second_run_is_turned_away(tmp_path):
    refused = []

    def second():
        with pytest.raises(distlm.InputError, match="another run is writing here") as error:
            distlm.cluster(POINTS, 2, tmp_path, overwrite=True)
        refused.append(error)

    assert run(tmp_path, stop_after=10, then=second).k == distlm.load(tmp_path).k == 4
    assert refused


def test_a_stalled_run_on_another_machine_loses_the_folder(tmp_path, monkeypatch):
    def take_over():
        monkeypatch.setattr(lease, "BEAT_SECONDS", 0.01)
        monkeypatch.setattr(lease, "_machine", lambda: ["elsewhere"])
        distlm.cluster(POINTS, 2, tmp_path, overwrite=True)

    with pytest.raises(distlm.DistlmError, match="taken this folder over"):
        run(tmp_path, stop_after=10, then=take_over)
    assert distlm.load(tmp_path).to_arrow() == distlm.cluster(POINTS, 2).to_arrow()
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "homes",
        "labels",
        "model",
        "run.json",
    ]


@pytest.fixture(scope="module")
def slow_case(tmp_path_factory):
    sequences = families(3000, 4, length=300, change=0.7)[0]
    file = write_fasta(tmp_path_factory.mktemp("in") / "a.fa", sequences)
    return sequences, distlm.cluster(file, 4, method="graph", landmarks=120)


@pytest.mark.parametrize("landmarks_done", [0, 20, 110])
@pytest.mark.slow
def test_sigkill(tmp_path, slow_case, landmarks_done):
    """benchmarks/kills.py does this at 20 moments, and counts the repeated queries."""
    sequences, wanted = slow_case
    write_fasta(tmp_path / "a.fa", sequences)
    line = "cluster a.fa -k 4 -o run --method graph --landmarks 120 --checkpoint-seconds 0.02"
    checkpoint = tmp_path / "run/_work/checkpoint.json"

    def done():
        return len(json.loads(checkpoint.read_text()).get("landmarks", []))

    process = start(*line.split(), cwd=tmp_path)
    wait_until(lambda: checkpoint.exists() and done() >= landmarks_done)
    process.kill()
    assert finish(process)[0] == -signal.SIGKILL
    assert not (tmp_path / "run/run.json").exists()
    saved = done()
    code, log = finish(start(*line.split(), "--shards", 3, cwd=tmp_path))
    assert code == 0
    assert not saved or f"checkpoint at {saved} landmarks" in log
    assert distlm.load(tmp_path / "run").to_arrow() == wanted.to_arrow()


def test_a_later_format_is_refused(tmp_path):
    info = run(tmp_path).info
    (tmp_path / "run.json").write_text(json.dumps(info | {"format_version": 99}))
    with pytest.raises(distlm.InputError, match="Upgrade distlm"):
        distlm.load(tmp_path)
