"""Each command and each dependency once, for `make test-lowest`, whose install has no extras."""

import importlib.util
import json
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import distlm
from distlm.cli.main import main
from distlm.core.filesystem import Location
from tests.data import blobs, error, families, write_fasta
from tests.metrics import cases
from tests.s3 import HOST, OFFLINE, Endpoint

POINTS, TRUTH = blobs(200, k=3)


def test_pandas_is_absent():
    assert importlib.util.find_spec("pandas") is None


@pytest.mark.parametrize("k", ["3", "auto"])
@pytest.mark.parametrize("name", ["a.csv", "a.npy", "a.parquet", "a.jsonl", "a.fa"])
def test_the_commands(name, k, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savetxt("a.csv", POINTS, delimiter=",")
    np.save("a.npy", POINTS)
    pq.write_table(pa.table({"x": list(POINTS)}), "a.parquet")
    lines = (json.dumps({"x": point}) + "\n" for point in POINTS.tolist())
    (tmp_path / "a.jsonl").write_text("".join(lines))
    sequences, classes = families(200)
    write_fasta(tmp_path / "a.fa", sequences, list(map(str, range(200))))
    truth = classes if name == "a.fa" else TRUTH
    (tmp_path / "truth.tsv").write_text("".join(map("{}\t{}\n".format, range(200), truth)))

    for line in (
        f"cluster {name} -k {k} -o run",
        f"assign run {name} -o again",
        "export run -o labels.tsv",
        "export run --format mmseqs -o members.tsv",
        "describe run",
        "report run",
        "score run labels.tsv",
        "score again run",
    ):
        assert main(line.split()) == 0, line
    capsys.readouterr()
    assert main(["score", "again", "truth.tsv", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["error"] == 0
    assert error(truth, distlm.load("run").labels) == 0


@pytest.mark.parametrize(
    ("metric", "case"),
    [("levenshtein", partial(cases.strings, "abcdefgh_1")), ("cosine", cases.documents)],
)
def test_data_in_memory(metric, case):
    data, truth = case()
    assert distlm.cluster(data, 3, metric=metric).score(truth).error == 0


def test_the_estimator_and_diagnose():
    assert error(TRUTH, distlm.LandmarkClustering(3).fit(POINTS).predict(POINTS)) == 0
    assert distlm.diagnose(POINTS, TRUTH).summary()


def test_the_web_and_s3_clients(tmp_path, monkeypatch):
    for name, value in OFFLINE.items():
        monkeypatch.setenv(name, value)
    (tmp_path / "bucket").mkdir()
    np.save(file := tmp_path / "bucket/a.npy", POINTS)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer((HOST, 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        served = Endpoint(server.server_address[1])
        try:
            assert error(TRUTH, distlm.cluster(f"{served.endpoint}/bucket/a.npy", 3).labels) == 0
            place = Location.of("s3://bucket/a.npy", served.options)
            assert place.fs.cat_file(place.path) == file.read_bytes()
        finally:
            server.shutdown()


def test_on_ray(tmp_path):
    run = distlm.cluster(POINTS, 3, tmp_path, backend="ray", shards=2)
    assert error(TRUTH, run.labels) == 0
