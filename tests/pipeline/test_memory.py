import subprocess
import sys

import numpy as np
import pytest

import distlm
from distlm.core import machine
from tests.data import blobs


def test_what_cannot_fit_is_refused_with_the_numbers(tmp_path):
    with pytest.raises(distlm.InputError, match=r"needs [\d.]+ MiB that cannot spill.* 100 KiB"):
        distlm.cluster(blobs(5000)[0], 4, tmp_path / "run", memory="100K")
    assert not list(tmp_path.iterdir())


def test_the_process_itself_counts_against_the_limit(capsys):
    points, said = blobs(20_000, width=64)[0], {}
    for memory in ("100M", "260M", "2G"):
        distlm.cluster(points, 4, memory=memory, landmarks=40, shards=1, quiet=False)
        log = capsys.readouterr().err
        said[memory] = "will be exceeded" in log, "spill to disk" in log
    assert said["100M"] == (True, True)
    assert said["260M"][1]
    assert said["2G"] == (False, False)


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/pod/job",
            {"pod/memory.max": "9000", "pod/memory.stat": "anon 1000", "pod/job/cpu.max": "5 10"},
        ),
        (
            "4:memory:/job\n3:cpu:/job",
            {
                "memory/job/memory.limit_in_bytes": "9000",
                "memory/job/memory.stat": "total_rss 1000",
                "cpu/job/cpu.cfs_quota_us": "5",
                "cpu/job/cpu.cfs_period_us": "10",
            },
        ),
    ],
)
def test_a_containers_limits_count(tmp_path, monkeypatch, membership, files):
    for name, content in (files | {"cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content)
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "cgroup")
    assert (machine.free_memory(), machine.cpus()) == (8000, 1)


@pytest.mark.parametrize("size", ["4k", "16k", "200k", "230k"])
def test_a_full_disk_is_one_message(tmp_path, size):
    own_mounts = ["unshare", "--map-root-user", "--mount"]
    if sys.platform != "linux" or subprocess.run([*own_mounts, "true"], check=False).returncode:
        pytest.skip("a small disk of its own needs Linux's mount namespaces")
    np.save(tmp_path / "a.npy", blobs(20_000)[0])
    script = (
        f"mkdir small && mount -t tmpfs -o size={size} none small && "
        '"$0" -m distlm cluster a.npy -k 4 -o small/run --landmarks 200 --quiet; '
        "echo $? $(find small -name run.json)"
    )
    command = [*own_mounts, "sh", "-c", script, sys.executable]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout == "1\n"
    assert done.stderr.count("\n") == 1
    assert "no space left" in done.stderr
