"""Inputs on a web server, with the ways in which servers differ."""

import gzip
import io
import re
import socket
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import distlm
from distlm.core import retries
from distlm.sources import open_source
from tests.data import blobs
from tests.s3 import HOST, KEY, SECRET

POINTS = blobs(1500, width=24)[0]


def written(write):
    write(stream := io.BytesIO())
    return stream.getvalue()


TEXT = written(lambda to: np.savetxt(to, POINTS, delimiter=","))
FILES = {
    "a.csv": TEXT,
    "a.csv.gz": gzip.compress(TEXT, 1),
    "a.parquet": written(lambda to: pq.write_table(pa.table({"x": list(POINTS)}), to)),
}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, span = self.server, self.headers["Range"]
        server.seen[span] += 1
        server.headers.append(self.headers)
        server.targets.append(self.path)
        if self.path in server.moved:
            self.send_response(302)
            self.send_header("Location", server.moved[self.path])
            return self.end_headers()
        fault = server.faults[server.seen[span] - 1 :][:1]
        if fault and fault != ["cut"]:
            return self.send_error(fault[0])
        if (whole := server.files.get(urlsplit(self.path).path[1:])) is None:
            return self.send_error(404)
        body, headers = whole, {}
        if span and server.kind in ("ranges", "short ranges", "ranges of no total"):
            start, last = map(int, re.findall(r"\d+", span))
            if start >= len(whole):
                return self.send_error(416)
            body = whole[start : last + 1][: 50_000 if server.kind == "short ranges" else None]
            total = "*" if server.kind == "ranges of no total" else len(whole)
            headers["Content-Range"] = f"bytes {start}-{start + len(body) - 1}/{total}"
        self.send_response(206 if headers else 200)
        if server.kind == "compressing":
            body, headers["Content-Encoding"] = gzip.compress(body, 1), "gzip"
        if server.kind != "no size":
            headers["Content-Length"] = len(body)
        for name, value in (headers | server.version).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if fault else body)

    def log_message(self, *args):
        """Requests are kept, not printed."""


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(retries, "_FIRST_WAIT", 0.001)
    with ThreadingHTTPServer((HOST, 0), Handler) as server:
        server.kind, server.files, server.faults = "ranges", dict(FILES), []
        server.seen, server.headers = Counter(), []
        server.targets, server.moved, server.version = [], {}, {"ETag": '"1"'}
        server.url = f"http://{HOST}:{server.server_address[1]}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def labels(data, **options):
    return distlm.cluster(data, 4, shards=3, backend="local", landmarks=20, **options).to_arrow()


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        *((kind, name) for kind in ("ranges", "no ranges") for name in FILES),
        ("short ranges", "a.parquet"),
        ("ranges of no total", "a.csv"),
        ("no size", "a.parquet"),
        ("compressing", "a.csv"),
    ],
)
def test_any_server_gives_the_local_labels(server, kind, name):
    server.kind = kind
    assert labels(f"{server.url}/{name}?signature=x") == labels(POINTS)
    if kind == "no ranges":
        assert server.seen.total() == 1


def test_a_matrix_from_a_server_without_ranges_and_then_another_of_that_name(server):
    server.kind = "no ranges"
    for points in (POINTS[::20, 0], POINTS[::-20, 0]):
        matrix = np.abs(points[:, None] - points)
        server.files["d.npy"] = written(lambda to, matrix=matrix: np.save(to, matrix))
        found = labels(f"{server.url}/d.npy", metric="precomputed")
        assert found == labels(matrix, metric="precomputed")


@pytest.mark.parametrize("kind", ["ranges", "no ranges"])
def test_passing_faults_are_tried_again(server, kind):
    server.kind, server.faults = kind, [503, "cut", 429]
    assert labels(f"{server.url}/a.parquet") == labels(POINTS)


@pytest.mark.parametrize(
    ("status", "tries", "message"),
    [
        (503, retries.ATTEMPTS, "the server answered 503"),
        (403, 1, "permission denied"),
        (404, 1, "no such file"),
    ],
)
def test_a_lasting_fault_is_named(server, status, tries, message):
    server.faults = [status] * 99
    with pytest.raises(distlm.DistlmError, match=rf"a\.csv: {message}") as error:
        labels(f"{server.url}/a.csv?signature=hunter2")
    assert server.seen.total() == tries
    assert "hunter2" not in str(error.value)


def test_an_empty_file(server):
    server.files["a.csv"] = b""
    with pytest.raises(distlm.InputError, match=r"a\.csv.*(empty|no records)"):
        labels(f"{server.url}/a.csv")


def test_options_for_s3_stay_away_from_it_and_its_own_arrive(server):
    options = {"key": KEY, "secret": SECRET, "token": SECRET, "region_name": "eu-west-1"}
    options |= {"client_kwargs": {"region_name": "eu-west-1"}, "config_kwargs": {}}
    options |= {"requester_pays": True, "headers": {"X-Mine": "yes"}}
    assert labels(f"{server.url}/a.csv", storage_options=options) == labels(POINTS)
    assert all(sent["X-Mine"] == "yes" and SECRET not in str(sent) for sent in server.headers)


@pytest.mark.parametrize(
    ("kind", "dates"),
    [
        ("ranges", (1, 2)),
        ("ranges", (None, None)),
        ("no ranges", (1, 1)),
        ("no size", (None, None)),
    ],
)
def test_a_replaced_file_of_the_same_size_is_noticed_with_no_etag(server, tmp_path, kind, dates):
    def serve(points, day):
        server.files["a.npy"] = written(lambda to: np.save(to, points))
        server.version = {"Last-Modified": f"Fri, 0{day} Jan 2027 00:00:00 GMT"} if day else {}
        return distlm.cluster(f"{server.url}/a.npy", 2, tmp_path, backend="local").info["token"]

    server.kind = kind
    assert serve(POINTS[::30], dates[0]) == serve(POINTS[::30], dates[0])
    with pytest.raises(distlm.InputError, match=r"a\.npy has changed"):
        serve(POINTS[::-30], dates[1])


def read(url):
    return open_source(url).description.estimated_records


def test_a_signed_url_arrives_as_it_is_spelled(server):
    signed = "/a.csv?credential=me%40here%2F2027%3A1&x=%7e+a&signature=ab/"
    server.moved = {"/old%2Fa.csv": signed, "/a%20%C3%A9%25.csv": "/a.csv?to=a b"}
    for given, sent in [
        (signed, {signed}),
        ("/old%2Fa.csv", {"/old%2Fa.csv", signed}),
        ("/a é%.csv", {"/a%20%C3%A9%25.csv", "/a.csv?to=a%20b"}),
    ]:
        server.targets.clear()
        assert read(server.url + given) > 1000
        assert set(server.targets) == sent


def test_the_proxy_variables_apply(server, monkeypatch):
    """The server plays the proxy too, which is asked for whole URLs."""
    monkeypatch.setenv("http_proxy", server.url.replace("//", "//me:hunter2@"))
    assert read(f"{server.url}/a.csv") > 1000
    assert set(server.targets) == {"/a.csv"}
    monkeypatch.setenv("no_proxy", "")
    server.targets.clear()
    assert read(f"{server.url}/a.csv") > 1000
    assert set(server.targets) == {f"{server.url}/a.csv"}
    assert server.headers[-1]["Proxy-Authorization"]
    with socket.socket() as deaf:
        deaf.bind((HOST, 0))
        monkeypatch.setenv("http_proxy", f"{HOST}:{deaf.getsockname()[1]}")
        with pytest.raises(distlm.DistlmError, match="cannot reach the proxy"):
            read(f"{server.url}/a.csv")
