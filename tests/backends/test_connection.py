"""The Ray that distlm starts for itself."""

import os
import signal
import tempfile
from pathlib import Path

import numpy as np
import psutil
import pytest

import distlm
from tests.data import blobs
from tests.processes import finish, start, started_in, wait_until
from tests.s3 import KEY, SECRET

METRICS = """
import os, pathlib, time
import numpy as np

def broken(query, points):
    raise ZeroDivisionError("the metric's own words")

def stuck(query, points):
    pathlib.Path(os.environ["DISTLM_TEST_FOLDER"], "querying").touch()
    time.sleep(600)
"""


@pytest.fixture
def scratch(tmp_path):
    """A temporary folder for the command, short enough for Ray's sockets. It must end up empty."""
    np.save(tmp_path / "a.npy", blobs()[0])
    (tmp_path / "own.py").write_text(METRICS)
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        yield folder
        wait_until(lambda: not started_in(tmp_path), seconds=10)
        assert os.listdir(folder) == []


def test_s3_to_s3_with_a_profile_in_the_users_home(moto, tmp_path, scratch):
    bucket, home = moto.new_bucket(), tmp_path / "home"
    moto.fs.put_file(str(tmp_path / "a.npy"), f"{bucket}/a.npy")
    (home / ".aws").mkdir(parents=True)
    login = f"[mine]\naws_access_key_id = {KEY}\naws_secret_access_key = {SECRET}\n"
    (home / ".aws/credentials").write_text(login)
    process = start(
        *("cluster", f"{bucket}/a.npy", "-k", 4, "-o", f"{bucket}/run", "--backend", "ray"),
        *("--shards", 2, "--profile", "mine", "--endpoint-url", moto.endpoint),
        cwd=tmp_path,
        TMPDIR=scratch,
        HOME=str(home),
        AWS_SHARED_CREDENTIALS_FILE="~/.aws/credentials",
    )
    code, log = finish(process)
    assert code == 0, log
    run = distlm.load(f"{bucket}/run", moto.options)
    assert run.info["execution"]["backend"] == "ray"
    assert run.to_arrow() == distlm.cluster(blobs()[0], 4).to_arrow()
    assert [path.name for path in home.iterdir() if path.name != ".cache"] == [".aws"]


def test_a_bug_surfaces_with_its_own_traceback(tmp_path, scratch):
    line = "cluster a.npy -k 4 -o run --backend ray --metric own:broken"
    code, log = finish(start(*line.split(), cwd=tmp_path, TMPDIR=scratch))
    assert code == 1
    assert "in broken" in log
    assert "the metric's own words" in log
    assert "Rebuilding" not in log


def test_it_is_private_and_ctrl_c_ends_it(tmp_path, scratch):
    line = "cluster a.npy -k 4 -o run --backend ray --metric own:stuck"
    asking_for_more = {"RAY_USAGE_STATS_ENABLED": "1", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1"}
    process = start(*line.split(), cwd=tmp_path, TMPDIR=scratch, **asking_for_more)
    try:
        wait_until((tmp_path / "querying").exists)
        rays = psutil.Process(process.pid).children(recursive=True)
        sockets = [s for p in rays for s in p.net_connections() if s.status == psutil.CONN_LISTEN]
        assert {s.laddr.ip.removeprefix("::ffff:") for s in sockets} == {"127.0.0.1"}
        [raylet] = [p.environ() for p in rays if p.name() == "raylet"]
        assert raylet["RAY_USAGE_STATS_ENABLED"] == "0"
        assert Path(raylet["HOME"], "ray_bootstrap_config.yaml").exists()
    finally:
        process.send_signal(signal.SIGINT)
        code, log = finish(process)
    assert code == 1
    assert "interrupted" in log
    assert "Traceback" not in log
    assert not (tmp_path / "run/run.json").exists()
