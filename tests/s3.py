"""Two real S3 servers on the loopback interface, and a proxy that makes them unreliable."""

import http.client
import itertools
import json
import os
import random
import shutil
import socket
import subprocess
import sys
import threading
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from distlm.core.filesystem import Location
from tests.data import ROOT, absent

HOST = "127.0.0.1"
KEY, SECRET = "test-access-key", "test-secret-0123456789"

# Bucket names are part of the requests that the proxy draws its faults from, so none is random.
_BUCKET_NUMBERS = itertools.count()

_PORTS = ("", ".grpc")

OFFLINE = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
}


@dataclass(frozen=True)
class Endpoint:
    port: int

    @property
    def endpoint(self):
        return f"http://{HOST}:{self.port}"

    @property
    def options(self):
        """For `storage_options`."""
        return {"endpoint_url": self.endpoint, "key": KEY, "secret": SECRET}

    @property
    def env(self):
        """The variables to add to a subprocess's environment."""
        login = {"AWS_ACCESS_KEY_ID": KEY, "AWS_SECRET_ACCESS_KEY": SECRET}
        return OFFLINE | login | {"AWS_ENDPOINT_URL": self.endpoint}

    @property
    def fs(self):
        return Location.of("s3://any", self.options).fs

    def new_bucket(self):
        name = f"bucket-{next(_BUCKET_NUMBERS)}"
        self.fs.call_s3("create_bucket", Bucket=name)
        return f"s3://{name}"


@pytest.fixture(scope="module", params=["moto", "seaweedfs"])
def s3(request):
    """Each server in turn. Long tests, and those whose proxy gives every answer, take `moto`."""
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="session")
def moto():
    [port] = _free_ports(1)
    with _serving(
        [sys.executable, "-m", "moto.server", "-H", HOST, "-p", str(port)], port
    ) as found:
        yield found


@pytest.fixture(scope="session")
def seaweedfs(tmp_path_factory):
    """Unlike moto, it checks signatures and keeps its objects in a tree of folders."""
    weed = shutil.which("weed") or shutil.which(ROOT / "build/seaweedfs/bin/weed")
    if not weed:
        absent("SeaweedFS is not installed: `weed` is neither on the PATH nor in build/seaweedfs")
    folder = tmp_path_factory.mktemp("weed")
    login = {"name": "tests", "credentials": [{"accessKey": KEY, "secretKey": SECRET}]}
    users = [login | {"actions": ["Admin"]}, {"name": "anonymous", "actions": ["Read"]}]
    (folder / "users.json").write_text(json.dumps({"identities": users}))
    names = [f"{it}.port{kind}" for it in ("s3", "master", "volume", "filer") for kind in _PORTS]
    flags = dict(zip(names, _free_ports(len(names)), strict=True)) | {
        "ip": HOST,
        "dir": folder,
        "s3.config": folder / "users.json",
        "s3.port.iceberg": 0,
        "master.peers": "none",
        "master.telemetry": "false",
        "master.volumeSizeLimitMB": 64,
        "volume.max": 1000,
    }
    command = [weed, "server", "-s3", *(f"-{name}={value}" for name, value in flags.items())]
    with _serving(command, flags["s3.port"], folder) as found:
        yield found


def _free_ports(count):
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server((HOST, 0))) for _ in range(count)]
        return [it.getsockname()[1] for it in held]


@contextmanager
def _serving(command, port, folder=None):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in OFFLINE.items():
            patch.setenv(name, value)
        # SeaweedFS would make seven volumes for each bucket.
        patch.setenv("WEED_MASTER_VOLUME_GROWTH_COPY_1", "1")
        patch.delenv("AWS_PROFILE", raising=False)
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        server = subprocess.Popen(command, cwd=folder, **quiet)
        try:
            _wait_for(server, port)
            yield Endpoint(port)
        finally:
            server.kill()
            server.wait()


def _wait_for(server, port):
    deadline = time.monotonic() + 60
    while server.poll() is None and time.monotonic() < deadline:
        with suppress(OSError), socket.create_connection((HOST, port), 1):
            return
        time.sleep(0.05)
    raise RuntimeError(f"the server did not start: {server.args}")


_REFUSALS = {
    "500": (500, "InternalError"),
    "503": (503, "SlowDown"),
    "403": (403, "InvalidAccessKeyId"),
}


def refusal(status, code):
    return status, f"<Error><Code>{code}</Code><Message>Injected {code}</Message></Error>".encode()


class _Relay(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def relay(self):
        proxy = self.server.proxy
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        fault = proxy.draw(f"{self.command} {self.path} {self.headers.get('Range')}")
        answer = refusal(*_REFUSALS[fault]) if fault in _REFUSALS else proxy.rule(self, body)
        if answer:
            status, reply = answer
            headers = [("Content-Length", str(len(reply)))]
            reply = b"" if self.command == "HEAD" else reply
        else:
            status, headers, reply = self.forward(body)
        if fault == "cut":
            # The request has taken effect, which is the harder case for a write.
            self.close_connection, reply = True, reply[: len(reply) // 2]
            if not reply:
                return
        proxy.count(len(reply))
        self.send_response_only(status)
        for name, value in headers:
            if name.lower() not in ("connection", "transfer-encoding"):
                self.send_header(name, value)
        self.end_headers()
        self.wfile.write(reply)

    def forward(self, body):
        upstream = http.client.HTTPConnection(HOST, self.server.proxy.upstream.port, timeout=60)
        try:
            headers = {k: v for k, v in self.headers.items() if k.lower() != "expect"}
            upstream.request(self.command, self.path, body, headers)
            response = upstream.getresponse()
            reply, headers = response.read(), response.getheaders()
        finally:
            upstream.close()
        if response.getheader("Content-Length") is None:
            headers.append(("Content-Length", str(len(reply))))
        return response.status, headers, reply

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay

    def handle(self):
        with suppress(ConnectionError):
            super().handle()

    def log_message(self, *args):
        """Requests are counted, not printed."""


class FaultyProxy:
    """Stands in front of the `s3` fixture, with the same `endpoint`, `options`, `env` and `fs`.

    A share `rate` of requests meets one of `faults`: "500", "503" (SlowDown), "cut" (carried out,
    but the reply stops halfway) or "403" (a rejected key). The draw depends on the seed, the
    request and how often it was made, never on timing. No request fails more than `streak` times
    in a row, so bounded retries always get through.

    `rule(request, body)` plays a policy, or another make of store: it returns a status and a reply
    of its own, or None to let the request through.
    """

    def __init__(
        self, upstream, rate=0.2, seed=0, faults=("500", "503", "cut"), streak=3, rule=None
    ):
        self.upstream, self.rate, self.seed, self.faults = upstream, rate, seed, faults
        self.streak, self.rule = streak, rule or (lambda request, body: None)
        self.injected = Counter()
        self.requests = self.bytes_served = 0
        self._seen, self._failures = Counter(), Counter()
        self._lock = threading.Lock()

    def draw(self, request):
        with self._lock:
            self.requests += 1
            self._seen[request] += 1
            rng = random.Random(f"{self.seed} {request} {self._seen[request]}")
            if rng.random() >= self.rate or self._failures[request] >= self.streak:
                self._failures[request] = 0
                return None
            fault = rng.choice(self.faults)
            self._failures[request] += 1
            self.injected[fault] += 1
            return fault

    def count(self, n_bytes):
        with self._lock:
            self.bytes_served += n_bytes

    def __enter__(self):
        self._server = ThreadingHTTPServer((HOST, 0), _Relay)
        self._server.proxy = self
        self._server.socket.listen(128)
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        self._front = front = Endpoint(self._server.server_address[1])
        self.endpoint, self.options, self.env = front.endpoint, front.options, front.env
        return self

    @property
    def fs(self):
        return self._front.fs

    def __exit__(self, *exception):
        self._server.shutdown()
        self._server.server_close()
