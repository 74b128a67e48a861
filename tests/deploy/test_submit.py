"""deploy/submit.sh against a real Ray head, whose own copy of distlm cannot be imported."""

import json
import os
import secrets
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import tomllib
import urllib.request
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
import pytest

import distlm
from tests.data import ROOT, blobs
from tests.s3 import HOST, KEY, SECRET

PATH = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
SUBMITTERS_SECRET = "only-the-submitter-knows-this"
AWKWARD = ["two words", "it's", '"quoted"', "$HOME", "$(id)", "`id`", "*", "a;b", "", "x\ny", "{0}"]

# The shipped copy has the checkout's sources, so it can load their kernels and need not compile.
CHECKOUTS_KERNELS = f"""
from numba.core.caching import InTreeCacheLocator

class Locator(InTreeCacheLocator):
    def __init__(self, function, file):
        super().__init__(function, {str(ROOT)!r} + file[file.rindex("/distlm/") :])
"""


@dataclass(frozen=True)
class Head:
    url: str
    token: str
    folder: Path

    def request(self, path, method="GET"):
        headers = {"Authorization": f"Bearer {self.token}"}
        request = urllib.request.Request(self.url + path, headers=headers, method=method)
        with urllib.request.urlopen(request, timeout=30) as reply:
            return json.load(reply)

    def newest_job(self):
        jobs = [job for job in self.request("/api/jobs/") if job["type"] == "SUBMISSION"]
        return max(jobs, key=lambda job: job["start_time"])


def free_ports(count):
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server((HOST, 0))) for _ in range(count)]
        return [server.getsockname()[1] for server in held]


def end_all_started_with(token):
    """Some of Ray's processes leave their parent and its group, but all inherit the token."""
    while True:
        ours = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.environ().get("RAY_AUTH_TOKEN") == token:
                    process.kill()
                    ours.append(process)
        if not ours:
            return
        time.sleep(0.1)


@pytest.fixture(scope="module")
def head(moto):
    # A socket's path holds 107 bytes at most, which rules out pytest's folders.
    with tempfile.TemporaryDirectory(prefix="ray", dir="/tmp") as name:
        folder = Path(name)
        home = folder / "home"
        (home / "distlm").mkdir(parents=True)
        (home / "distlm/__init__.py").write_text("raise ImportError('not the shipped copy')\n")
        (home / "distlm-0.dist-info").mkdir()
        (home / "distlm-0.dist-info/METADATA").write_text("Name: distlm\nVersion: 0\n")
        # A head asks cloud metadata addresses where it runs, unless its home holds this file.
        (home / "ray_bootstrap_config.yaml").write_text("{}\n")
        (home / "checkouts_kernels.py").write_text(CHECKOUTS_KERNELS)
        names = ["port", "dashboard-port", "dashboard-agent-listen-port", "ray-client-server-port"]
        ports = dict(zip(names, free_ports(len(names)), strict=True))
        head = Head(f"http://{HOST}:{ports['dashboard-port']}", secrets.token_hex(32), folder)
        command = ["ray", "start", "--head", "--block", "--disable-usage-stats", "--num-cpus=2"]
        command += ["--num-gpus=0", f"--object-store-memory={2**27}", f"--temp-dir={folder}"]
        command += ["--min-worker-port=0", "--max-worker-port=0", "--no-monitor"]
        command += [f"--{flag}={port}" for flag, port in ports.items()]
        env = os.environ | moto.env | {"PATH": PATH, "HOME": str(home), "PYTHONPATH": str(home)}
        env |= {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": head.token, "RAY_TMPDIR": name}
        # Keeps the environment readable after Ray renames a process.
        env["SPT_NOENV"] = "1"
        env["NUMBA_CACHE_LOCATOR_CLASSES"] = "checkouts_kernels.Locator"
        log = folder / "start.log"
        with log.open("w") as file:
            process = subprocess.Popen(command, cwd=home, env=env, stdout=file, stderr=file)
        try:
            wait_until(lambda: process.poll() is not None or answers(head))
            assert process.poll() is None, log.read_text()
            yield head
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(5)
            end_all_started_with(head.token)
            process.wait()


def answers(head):
    with suppress(OSError):
        return head.request("/api/version")


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.2)


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """A copy with an awkward name, and things in it that must stay behind."""
    root = tmp_path_factory.mktemp("submit") / "my $checkout"
    for name in ("distlm", "deploy", "examples"):
        shutil.copytree(ROOT / name, root / name, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", root)
    for name in (".venv/big", "data/big", ".env", "distlm/__pycache__/stale"):
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).write_text("private")
    return root


@pytest.fixture
def submit(checkout, head, tmp_path):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    env = os.environ | {"PATH": PATH, "TMPDIR": str(scratch)}
    env |= {"RAY_API_SERVER_ADDRESS": head.url, "RAY_AUTH_TOKEN": head.token}
    env |= {"AWS_SECRET_ACCESS_KEY": SUBMITTERS_SECRET}

    def start(*arguments, **more):
        return subprocess.Popen(
            [checkout / "deploy/submit.sh", *arguments],
            env=env | more,
            cwd=tmp_path,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )

    yield start
    assert not list(scratch.iterdir())


def finish(process):
    output = process.communicate(timeout=600)[0]
    return process.returncode, output


def test_a_job_from_s3_to_s3_gives_the_local_labels_with_the_shipped_copy(
    submit, head, moto, tmp_path
):
    points, bucket = blobs()[0], moto.new_bucket()
    for number, part in enumerate(np.array_split(points, 2)):
        np.save(tmp_path / "part.npy", part)
        moto.fs.put_file(str(tmp_path / "part.npy"), f"{bucket}/it's $HOME/part {number}.npy")
    out = f"{bucket}/run 1"

    status, output = finish(
        submit("cluster", f"{bucket}/it's $HOME/*.npy", "-k", "4", "-o", out, "--shards", "2")
    )

    assert status == 0, output
    run = distlm.load(out, moto.options)
    np.testing.assert_array_equal(run.labels, distlm.cluster(points, 4, backend="local").labels)
    assert run.info["distlm_version"] == distlm.__version__
    job = head.newest_job()
    actors = head.request("/api/v0/actors")["data"]["result"]["result"]
    shards = [actor["class_name"] for actor in actors if actor["job_id"] == job["job_id"]]
    assert (shards, run.info["execution"]["shards"]) == (["Worker"], 2)

    logs = [path for path in head.folder.glob("session_latest/logs/**/*") if path.is_file()]
    assert logs
    stored = [moto.fs.cat_file(name) for name in moto.fs.find(out)]
    for text in (json.dumps(job).encode(), output.encode(), *map(Path.read_bytes, logs), *stored):
        for secret in (KEY, SECRET, SUBMITTERS_SECRET, head.token):
            assert secret.encode() not in text


def test_a_script_gets_its_arguments_as_text_and_only_the_package(submit, head, tmp_path):
    (tmp_path / "my job.py").write_text(
        "import json, os, sys, distlm\n"
        "files = [os.path.join(at, name)[2:] for at, _, names in os.walk('.') for name in names]\n"
        "with open(sys.argv[1], 'w') as file:\n"
        "    json.dump([sys.argv[2:], distlm.__file__, files], file)\n"
        "sys.exit(3)\n"
    )

    status, output = finish(submit("my job.py", tmp_path / "seen.json", *AWKWARD))

    assert status == 3, output
    arguments, package, files = json.loads((tmp_path / "seen.json").read_text())
    assert arguments == AWKWARD
    assert Path(package).is_relative_to(head.folder) and "working_dir_files" in package
    assert {name.split("/")[0] for name in files} == {"distlm", "my job.py"}
    assert "distlm/__pycache__/stale" not in files


def test_ctrl_c_leaves_the_job_running_and_a_stopped_job_is_no_success(submit, head, tmp_path):
    (tmp_path / "wait.py").write_text(
        "import sys, time\nopen(sys.argv[1], 'w').close()\ntime.sleep(300)\n"
    )
    interrupted, stopped = (submit("wait.py", tmp_path / name) for name in "ab")
    wait_until(lambda: (tmp_path / "a").exists() and (tmp_path / "b").exists())

    os.killpg(interrupted.pid, signal.SIGINT)
    status, output = finish(interrupted)

    jobs = [job for job in head.request("/api/jobs/") if job["status"] == "RUNNING"]
    for job in jobs:
        head.request(f"/api/jobs/{job['submission_id']}/stop", "POST")
    assert len(jobs) == 2
    assert status == 130
    assert output.split()[-1] in [job["submission_id"] for job in jobs]
    assert finish(stopped)[0] == 1


def test_the_head_needs_its_token(submit, head):
    before = head.request("/api/jobs/")
    status, output = finish(submit("--version", RAY_AUTH_TOKEN="0" * 64))
    assert status == 1
    assert "AuthenticationError" in output.splitlines()[-1]
    assert len(head.request("/api/jobs/")) == len(before)


@pytest.fixture
def dry_run(tmp_path):
    """Run the script with a `ray` that records its arguments and ends the script there."""
    record = tmp_path / "arguments"
    fake = f"#!/bin/sh\nprintf '%s\\n' \"$@\" > {shlex.quote(str(record))}\nkill $PPID\n"
    (tmp_path / "ray").write_text(fake)
    (tmp_path / "ray").chmod(0o755)

    def run(*arguments, **more):
        env = os.environ | {"PATH": f"{tmp_path}{os.pathsep}{PATH}"} | more
        command = [ROOT / "deploy/submit.sh", *arguments]
        # A port of our own, so that a fault in the script cannot reach a developer's cluster.
        with socket.socket() as closed:
            closed.bind((HOST, 0))
            env["RAY_API_SERVER_ADDRESS"] = f"http://{HOST}:{closed.getsockname()[1]}"
            done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=60)
        return done, record.read_text().splitlines() if record.exists() else None

    return run


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--storage-option secret=hunter2", "credential"),
        ("--storage-option=Account_Key=hunter2", "credential"),
        ("s3://name:hunter2/x@bucket/in", "credential"),
        ("--endpoint-url https://hunter2@store.invalid", "credential"),
        ("https://store.invalid/in.fa?Signature=hunter2", "credential"),
        ("-o run", "absolute path"),
        ("-orun", "absolute path"),
        ("--out=run", "absolute path"),
    ],
)
def test_what_would_leak_or_be_lost_is_refused_before_it_is_sent(dry_run, arguments, message):
    done, sent = dry_run("cluster", *arguments.split())
    assert (done.returncode, sent) == (2, None)
    assert message in done.stderr
    assert "hunter2" not in done.stdout + done.stderr


def test_lookalikes_are_sent(dry_run):
    arguments = ["cluster", "s3://b/key=1/a@b?.fa", "http://store.invalid:9000/a@b.fa", "-o", "/a"]
    arguments += ["--on-invalid", "skip", "--storage-option", "requester_pays=true"]
    sent = dry_run(*arguments)[1]
    assert sent[sent.index("--") + 1 :] == ["python", "-m", "distlm", *arguments]


def test_dependencies_are_installed_only_on_request_and_never_ray(dry_run):
    def runtime_env(**more):
        sent = dry_run("--version", **more)[1]
        return json.loads(sent[sent.index("--runtime-env-json") + 1])

    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert runtime_env(DISTLM_INSTALL_DEPS="") == {}
    (left_out,) = set(needed) ^ set(runtime_env(DISTLM_INSTALL_DEPS="1")["pip"])
    assert left_out.startswith("ray")


def test_the_example_job(tmp_path):
    points = blobs()[0]
    np.save(tmp_path / "points.npy", points)
    command = [sys.executable, ROOT / "examples/cluster_job.py", "points.npy", "4", "run"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("600 records in 4 clusters")
    assert done.stdout.count("such as") == 4
    expected = distlm.cluster(points, 4, backend="local").labels
    np.testing.assert_array_equal(distlm.load(tmp_path / "run").labels, expected)
