"""Whole runs from S3 to S3, against a real server."""

import io
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pandas as pd
import pytest

import distlm
from tests.data import blobs
from tests.s3 import KEY, SECRET, FaultyProxy, refusal

POINTS = blobs(3000, spread=2)[0]


@pytest.fixture
def bucket(s3):
    bucket = s3.new_bucket()
    for number, part in enumerate(np.array_split(POINTS, 5)):
        pd.DataFrame({"vector": list(part)}).to_parquet(content := io.BytesIO(), row_group_size=250)
        s3.fs.pipe_file(f"{bucket}/in/{number}.parquet", content.getvalue())
    return bucket


@pytest.mark.parametrize("backend", ["local", "ray"])
def test_through_errors_slow_downs_and_cut_connections(s3, bucket, backend, ray_cluster):
    with FaultyProxy(s3, rate=0.15, streak=2) as proxy:
        how = {"backend": backend, "shards": 2, "storage_options": proxy.options}
        distlm.cluster(f"{bucket}/in", 4, f"{bucket}/run", landmarks=99, **how)
    assert proxy.injected.keys() == {"500", "503", "cut"}
    wanted = distlm.cluster(POINTS, 4, landmarks=99, backend="local")
    assert distlm.load(f"{bucket}/run", s3.options).to_arrow() == wanted.to_arrow()
    stored = s3.fs.cat(s3.fs.find(f"{bucket}/run"))
    assert not any("_work" in name for name in stored)
    assert not any(word.encode() in b"".join(stored.values()) for word in (KEY, SECRET))


def test_a_missing_bucket_for_the_output(moto):
    with pytest.raises(distlm.InputError, match="the bucket 'absent' does not exist"):
        distlm.cluster(POINTS, 4, "s3://absent/run", storage_options=moto.options)


def test_wrong_credentials(s3, bucket):
    with (
        FaultyProxy(s3, rate=1, faults=["403"], streak=1000) as proxy,
        pytest.raises(distlm.InputError, match="credentials") as error,
    ):
        distlm.cluster(POINTS, 4, f"{bucket}/run", storage_options=proxy.options)
    assert SECRET not in str(error.value)


def contents(s3, url):
    return {name: s3.fs.cat_file(name) for name in s3.fs.find(url)}


@pytest.mark.parametrize("name", ["run[1]", "r?n*"])
def test_the_name_of_the_output_is_no_pattern(s3, name):
    bucket = s3.new_bucket()
    for file in ("run.json", "labels/part-00001.parquet", "_work/checkpoint.json"):
        s3.fs.pipe_file(f"{bucket}/run1/{file}", b"the neighbour's")
    before, out = contents(s3, f"{bucket}/run1"), f"{bucket}/{name}"
    how = {"storage_options": s3.options, "overwrite": True, "backend": "local"}
    for shards in (2, 1):
        run = distlm.cluster(POINTS[::50], 2, out, shards=shards, **how)
    assert contents(s3, f"{bucket}/run1") == before
    assert [file.split("/", 2)[2] for file in s3.fs.find(out) if "/model/" not in file] == [
        "homes/part-00000.parquet",
        "labels/part-00000.parquet",
        "run.json",
    ]
    assert run.score(out, s3.options).error == 0


def deny_deletes(of=""):
    def rule(request, body):
        if request.command == "DELETE" and of in request.path:
            return refusal(403, "AccessDenied")
        if request.path.endswith("?delete") and of.encode() in body:
            return 200, b"<DeleteResult>%b</DeleteResult>" % refusal(403, "AccessDenied")[1]

    return rule


def test_a_role_that_may_not_delete_can_run_but_not_replace_a_result(s3, capsys):
    out, points = f"{s3.new_bucket()}/run", POINTS[::50]
    with FaultyProxy(s3, rate=0, rule=deny_deletes()) as proxy:
        how = {"storage_options": proxy.options, "backend": "local"}
        with pytest.raises(distlm.InputError, match="must be 0 or more"):
            distlm.cluster(points, 2, out, metric=lambda q, x: -np.ones(len(x)), **how)
        with pytest.raises(distlm.InputError, match="unfinished run"):
            distlm.cluster(points, 2, out, **how)
        old = distlm.cluster(points, 2, out, shards=2, quiet=False, overwrite=True, **how)
        assert "work files are left over" in capsys.readouterr().err
        assert distlm.cluster(points, 2, out, **how).info == old.info
        with pytest.raises(distlm.InputError, match=r"run\.json: cannot be deleted: permission"):
            distlm.cluster(points, 3, out, shards=1, overwrite=True, **how)
    assert (
        distlm.load(out, s3.options).to_arrow()
        == distlm.cluster(points, 2, backend="local").to_arrow()
    )


def test_an_old_part_that_cannot_be_deleted_is_an_error_and_is_never_read(s3):
    out, points = f"{s3.new_bucket()}/run", POINTS[::50]
    how = {"storage_options": s3.options, "backend": "local"}
    distlm.cluster(points, 2, out, shards=2, **how)
    with (
        FaultyProxy(s3, rate=0, rule=deny_deletes("run/labels/")) as proxy,
        pytest.raises(distlm.InputError, match=r"part-00001\.parquet: cannot be deleted"),
    ):
        denied = how | {"storage_options": proxy.options}
        distlm.cluster(points, 3, out, shards=1, overwrite=True, **denied)
    new = distlm.cluster(points, 3, backend="local").to_arrow()
    assert distlm.load(out, s3.options).to_arrow() == new
    assert distlm.cluster(points, 3, out, **how).to_arrow() == new
    s3.fs.cp_file(f"{out}/labels/part-00000.parquet", f"{out}/labels/part-00001.parquet")
    assert distlm.load(out, s3.options).to_arrow() == new


@pytest.mark.parametrize("folder", ["team", "team/run"])
def test_a_role_that_is_limited_to_a_prefix(s3, folder):
    bucket = s3.new_bucket()
    s3.fs.pipe_file(f"{bucket}/shared/in/a.csv", b"1,2\n1,3\n50,2\n50,3\n")
    s3.fs.pipe_file(f"{bucket}/truth.tsv", b"0\ta\n1\ta\n2\tb\n3\tb\n")

    def policy(request, body):
        url = urlsplit(request.path)
        key = url.path[1:].partition("/")[2] or parse_qs(url.query).get("prefix", [""])[0]
        # Without the right to list the whole bucket, a missing key is denied too.
        is_missing = request.command != "PUT" and not url.query and not s3.fs.isfile(url.path)
        if not (key.startswith(("team/", "shared/")) or key == "truth.tsv") or (
            is_missing and request.command != "DELETE"
        ):
            return refusal(403, "AccessDenied")

    with FaultyProxy(s3, rate=0, rule=policy) as proxy:
        how = {"storage_options": proxy.options, "backend": "local"}
        run = distlm.cluster(f"{bucket}/shared", 2, f"{bucket}/{folder}", **how)
        assert run.score(f"{bucket}/truth.tsv", proxy.options).error == 0
        with pytest.raises(distlm.InputError, match="elsewhere: permission denied"):
            distlm.cluster(f"{bucket}/shared", 2, f"{bucket}/elsewhere", **how)
