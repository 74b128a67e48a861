import asyncio
import errno
import os
import pickle
import re
import socket
import traceback

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem

from distlm.core import documents, retries
from distlm.core.errors import DistlmError, InputError
from distlm.core.filesystem import Location
from distlm.sources.files.listing import list_files
from tests.s3 import HOST, KEY, OFFLINE, SECRET, Endpoint, FaultyProxy, refusal


def failure(location, action=lambda at: at.fs.cat_file(at.path)):
    with pytest.raises(DistlmError) as caught, location.explained():
        action(location)
    assert "\n" not in str(caught.value)
    assert SECRET not in "".join(traceback.format_exception(caught.value))
    return caught.value


@pytest.fixture
def short_waits(monkeypatch):
    monkeypatch.setattr(retries, "_FIRST_WAIT", 0.001)


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("s3://AKIA:hunter2/x+y@bucket/a.fa", "s3://bucket/a.fa"),
        ("ftp://me:hunter2@host:21/a.fa", "ftp://host:21/a.fa"),
        ("ftp://me:p@hunter2@host/a.fa", "ftp://host/a.fa"),
        ("https://hunter2@host/a.fa", "https://host/a.fa"),
        ("https://host/a.fa?X-Amz-Signature=hunter2&X-Amz-Date=1", "https://host/a.fa"),
        ("https://host:8080/me@work/a.fa", "https://host:8080/me@work/a.fa"),
        ("s3://bucket/part-?.fa", "s3://bucket/part-?.fa"),
    ],
)
def test_names_hold_no_credentials(url, shown):
    location = Location.of(url, {"secret": "hunter2"})
    assert str(location) == shown
    assert "hunter2" not in repr(location)


def test_a_login_in_an_s3_url_becomes_options_that_travel():
    location = pickle.loads(pickle.dumps(Location.of("s3://AKIA:a%2Fb@bucket/run/") / "x"))
    assert (location.path, location.options) == ("bucket/run/x", {"key": "AKIA", "secret": "a/b"})


@pytest.mark.parametrize(
    ("number", "words", "exit_code"),
    [
        (errno.ENOENT, "no such file", 2),
        (errno.EACCES, "permission denied", 2),
        (errno.ENOSPC, "no space left", 1),
    ],
)
def test_local_failures(tmp_path, number, words, exit_code):
    def fail(_):
        raise OSError(number, os.strerror(number))

    error = failure(Location.of(tmp_path), fail)
    assert str(error).startswith(f"{tmp_path}: {words}")
    assert error.exit_code == exit_code


def test_bugs_are_not_explained_away(tmp_path):
    with pytest.raises(KeyError), Location.of(tmp_path).explained():
        raise KeyError("bug")


def test_unknown_protocol():
    error = failure(Location.of("s4://bucket/a"))
    assert isinstance(error, InputError)
    assert "unknown protocol 's4'" in str(error)


def test_a_missing_bucket_is_told_from_a_missing_key(s3, moto):
    # SeaweedFS makes a bucket when its administrator writes to it.
    for server, action in ((s3, list_files), (moto, lambda at: at.fs.pipe_file(at.path, b"x"))):
        absent = Location.of("s3://never-made/a", server.options)
        assert "bucket 'never-made' does not exist" in str(failure(absent, action))
    assert "no such file" in str(failure(Location.of(f"{s3.new_bucket()}/a", s3.options)))


def test_wrong_credentials_are_not_retried(s3):
    with FaultyProxy(s3, rate=1, faults=["403"]) as proxy:
        location = Location.of(f"{s3.new_bucket()}/a", proxy.options)
        assert "rejected the credentials" in str(failure(location))
        assert proxy.requests == 1


@pytest.mark.parametrize(
    ("status", "code", "words"),
    [
        (400, "ExpiredToken", "session token has expired"),
        (403, "InvalidAccessKeyId", "rejected the credentials"),
        (403, "RequestTimeTooSkewed", "clock"),
        (403, "InvalidObjectState", "archived"),
        (403, "AccountProblem", "refused with AccountProblem"),
        (403, "AccessDenied", "credentials are wrong, or do not allow this"),
    ],
)
def test_a_refusal_is_explained_though_a_head_request_gets_no_reason(moto, status, code, words):
    with FaultyProxy(moto, rate=0, rule=lambda *_: refusal(status, code)) as proxy:
        for url in ("s3://bucket/a", "s3://bucket"):
            assert words in str(failure(Location.of(url, proxy.options), list_files))
        assert words in str(failure(Location.of("s3://bucket/a", proxy.options)))


@pytest.mark.parametrize("code", ["SlowDown", "SlowDownRead", "SlowDownWrite", "Throttling"])
def test_throttling_is_tried_again_by_one_layer_only(moto, monkeypatch, code):
    monkeypatch.setattr(asyncio, "sleep", lambda _, sleep=asyncio.sleep: sleep(0))
    with FaultyProxy(moto, rate=0, rule=lambda *_: refusal(503, code)) as proxy:
        failure(Location.of("s3://bucket/a", proxy.options))
    assert proxy.requests == retries.ATTEMPTS


def test_absent_credentials_profiles_and_anonymous_access(s3, monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith("AWS_") and name not in OFFLINE]:
        monkeypatch.delenv(name)
    url = f"{s3.new_bucket()}/a"
    s3.fs.pipe_file(url, b"public", ACL="public-read")
    base = {"endpoint_url": s3.endpoint, "skip_instance_cache": True}
    assert "found no credentials" in str(failure(Location.of(url, base)))
    assert "(lab) could not be found" in str(failure(Location.of(url, base | {"profile": "lab"})))
    assert "colour" in str(failure(Location.of(url, base | {"colour": "red"})))

    keys = f"[lab]\naws_access_key_id = {KEY}\naws_secret_access_key = {SECRET}\n"
    (tmp_path / "keys").write_text(keys)
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "keys"))
    for options in ({"profile": "lab"}, {"anon": True}):
        assert Location.of(url, base | options).fs.cat_file(url) == b"public"


def test_unreachable_endpoint(moto, short_waits):
    with socket.socket() as deaf:
        deaf.bind((HOST, 0))
        closed = Endpoint(deaf.getsockname()[1])
        error = failure(Location.of("s3://bucket/a", closed.options))
    assert f"cannot reach {closed.endpoint}" in str(error)


def test_retries_are_bounded(moto, short_waits):
    with FaultyProxy(moto, rate=1, faults=["500"], streak=1000) as proxy:
        assert failure(Location.of("s3://bucket/a", proxy.options)).exit_code == 1
    assert proxy.requests == retries.ATTEMPTS


@pytest.mark.parametrize("fault", ["500", "503", "cut"])
def test_every_operation_survives_a_fault_in_each_request(s3, short_waits, fault):
    bucket, large = s3.new_bucket(), os.urandom(6 << 20)
    with FaultyProxy(s3, rate=1, faults=[fault], streak=1) as proxy:
        fs = proxy.fs
        fs.pipe_file(f"{bucket}/lock", b"mine", mode="create")
        with pytest.raises(FileExistsError):
            fs.pipe_file(f"{bucket}/lock", b"mine", mode="create")
        with fs.open(f"{bucket}/large", "wb", block_size=5 << 20) as file:
            file.write(large)
        fs.cp_file(f"{bucket}/lock", f"{bucket}/copy")
        fs.rm([f"{bucket}/lock"])
        assert [name.split("/")[1] for name in fs.find(bucket)] == ["copy", "large"]
        assert fs.cat_file(f"{bucket}/large") == large
    assert s3.fs.cat_file(f"{bucket}/copy") == b"mine"
    assert proxy.injected[fault] >= 10


class AzureLike(MemoryFileSystem):
    """Names its files as adlfs does: abfs://box@account.dfs.core.windows.net/a is box/a."""

    protocol, root_marker = "azurelike", ""
    store, pseudo_dirs = {}, [""]

    def __init__(self, account_key=None, use_listings_cache=True):
        super().__init__()

    @classmethod
    def _strip_protocol(cls, path):
        return re.sub(r"^\w+://|@[^/]*", "", path).rstrip("/")


@pytest.mark.parametrize("name", ["/in", "/in/*.csv", "/in/a.csv", "", "/"])
def test_a_container_before_an_at_sign_stays_in_the_names_of_its_files(name):
    fsspec.register_implementation("azurelike", AzureLike, clobber=True)
    root = "azurelike://cabinet@account.dfs.core.windows.net"
    AzureLike().pipe_file("cabinet/in/a.csv", b"1,2\n")
    options = {"account_key": "x", "endpoint_url": "for S3", "profile": "for S3"}
    [file] = list_files(Location.of(root + name, options))[0]
    assert file.name == file.location.url == f"{root}/in/a.csv"
    assert documents.read_bytes(file.location) == b"1,2\n"


def test_a_lost_conditional_write_as_minio_words_it(s3):
    def minio(request, body):
        if request.headers["If-None-Match"] and s3.fs.exists(request.path):
            return refusal(412, "PreconditionFailed")

    with FaultyProxy(s3, rate=0, rule=minio) as proxy:
        file = Location.of(f"{s3.new_bucket()}/lease", proxy.options)
        assert documents.write_bytes(file, b"first", exclusive=True)
        assert not documents.write_bytes(file, b"second", exclusive=True)
        assert documents.read_bytes(file) == b"first"


def test_an_uploads_parts_have_one_size_as_r2_demands(s3):
    sizes, mib = [], 1 << 20

    def note(request, body):
        sizes.extend([len(body)] * ("partNumber" in request.path))

    url = f"{s3.new_bucket()}/large"
    with (
        FaultyProxy(s3, rate=0, rule=note) as proxy,
        proxy.fs.open(url, "wb", block_size=5 * mib) as file,
    ):
        for size in (6, 5, 1):
            file.write(bytes(size * mib))
    assert sizes == [5 * mib, 5 * mib, 2 * mib]
    assert s3.fs.size(url) == 12 * mib
