"""Replacing a result leaves a whole one, wherever it stops."""

import errno
import os
import shutil
import threading

import pytest

import distlm
from tests.data import blobs
from tests.s3 import FaultyProxy, refusal

POINTS = blobs(60)[0]
CHANGES = ("link", "remove", "unlink", "replace", "rename", "rmdir")


def run(k, out=None, **options):
    shards = 3 if k == 2 else 2
    return distlm.cluster(POINTS, k, out, shards=shards, backend="local", **options)


def whole(run):
    return run.k, run.to_arrow(), run.representatives


def files(folder):
    return {file.relative_to(folder) for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize("has_links", [True, False])
def test_a_kill_at_any_change_to_the_disk(tmp_path, monkeypatch, has_links):
    out, moments, lock = tmp_path / "run", [], threading.RLock()
    old, new = whole(run(2, out, keep_distances=True)), whole(run(4))

    def watched(change):
        def after_a_snapshot(*args, **options):
            with lock:
                moments.append(tmp_path / str(len(moments)))
                # The lease would name this process, which lives on.
                shutil.copytree(out, moments[-1], ignore=shutil.ignore_patterns("lease-*"))
                if change == "link" and not has_links:
                    raise OSError(errno.EPERM, "no hard links")
                return real(*args, **options)

        real = getattr(os, change)
        return after_a_snapshot

    with monkeypatch.context() as patch:
        for change in CHANGES:
            patch.setattr(os, change, watched(change))
        run(4, out, overwrite=True)

    found = [whole(distlm.load(moment)) for moment in moments]
    switch = found.index(new)
    assert switch and found == [old] * switch + [new] * (len(found) - switch)
    between = [moment for moment in moments if not (moment / "run.json").exists()]
    assert len(between) > 5
    for moment in between:
        assert whole(run(4, moment)) == new
        assert files(moment) == files(out)


def test_a_failure_at_any_copy_in_an_object_store_and_then_another_run_that_fails(moto):
    out, new, how = f"{moto.new_bucket()}/run", whole(run(4)), {"storage_options": moto.options}
    for target in ("labels/part-00001.parquet", "model/landmarks.parquet", "run.json"):

        def refuse(request, body, target=target):
            if request.command == "PUT" and request.path.endswith(f"/run/{target}"):
                return refusal(400, "InvalidRequest")

        run(2, out, overwrite=True, **how)
        with (
            FaultyProxy(moto, rate=0, rule=refuse) as proxy,
            pytest.raises(distlm.DistlmError, match=target),
        ):
            run(4, out, overwrite=True, storage_options=proxy.options)
        assert whole(distlm.load(out, moto.options)) == new
    with pytest.raises(ZeroDivisionError):
        run(3, out, overwrite=True, metric=lambda query, points: 1 / 0, **how)
    assert moto.fs.exists(f"{out}/run.json")
    assert whole(distlm.load(out, moto.options)) == new
