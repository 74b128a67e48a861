"""Every metric on a real Ray, in one module so that they share its start."""

import os
import sys
import threading
import traceback

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import distlm
from distlm import metrics
from distlm.core.errors import InputError
from distlm.core.workspace import Workspace
from distlm.metrics.proteins.scratch import Scratch
from tests.data import blobs, error, families
from tests.metrics import cases

pytestmark = pytest.mark.usefixtures("ray_cluster")
POINTS, TRUTH = blobs(120, k=3)
PLANTED = {
    **dict.fromkeys(cases.PROGRAMS, lambda: families(60)),
    "nucleotide": cases.dna,
    "levenshtein": lambda: cases.strings("abcdefgh_1"),
    "hamming": cases.fingerprints,
    "jaccard": lambda: cases.fingerprints(width=5000),
    "cosine": cases.documents,
    "precomputed": lambda: (cdist(POINTS, POINTS), TRUTH),
}


def on_ray(metric, data=POINTS, **options):
    return distlm.cluster(data, 3, metric=metric, backend="ray", shards=2, landmarks=24, **options)


@pytest.mark.parametrize("metric", PLANTED)
def test_planted(metric, tmp_path):
    cases.need(metric)
    data, truth = PLANTED[metric]()
    run = on_ray(metric, data, scratch=str(tmp_path))
    local = distlm.cluster(data, 3, metric=metric, backend="local", shards=1, landmarks=24)
    assert error(truth, run.labels) == 0
    assert np.array_equal(run.labels, local.labels)
    assert np.array_equal(run.confidence, local.confidence)
    assert not os.listdir(tmp_path)


def test_a_killed_actor_leaves_no_process_or_file(ray_cluster, tmp_path):
    @ray_cluster.remote
    class Searcher:
        def search(self):
            scratch = Scratch(Workspace(folder=str(tmp_path)))
            scratch.run("sh", "-c", "echo $$ >../pid.new; mv ../pid.new ../pid; exec sleep 600")

    actor = Searcher.remote()
    actor.search.remote()
    cases.wait_until((tmp_path / "pid").exists)
    ray_cluster.kill(actor)
    cases.wait_until(lambda: os.listdir(tmp_path) == ["pid"])
    cases.wait_until(lambda: cases.has_ended(int((tmp_path / "pid").read_text())))


def test_a_class_from_a_notebook():
    cell = """
import threading
class Near:
    def __init__(self, points):
        self.points, self.lock = points, threading.Lock()
    def __call__(self, query):
        return [len(query ^ point) for point in self.points]
"""
    names = {"__name__": "__main__"}
    exec(cell, names)
    bits, truth = cases.fingerprints()
    sets = [set(np.flatnonzero(row).tolist()) for row in bits]
    assert error(truth, on_ray(names["Near"], sets).labels) == 0


def test_modules_that_the_workers_cannot_import(tmp_path, monkeypatch):
    (tmp_path / "driver_helper.py").write_text("def size(x):\n    return abs(x).sum(axis=1)\n")
    (tmp_path / "driver_metric.py").write_text(
        "import driver_helper\ndef near(query, points):\n"
        "    return driver_helper.size(points - query)\n"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])
    metric = metrics.resolve("driver_metric:near")
    for name in ("driver_helper.py", "driver_metric.py"):
        (tmp_path / name).unlink()
    assert error(TRUTH, on_ray(metric).labels) == 0


def test_an_exception_keeps_its_type_and_traceback():
    def broken(query, points):
        return {}["my own"]

    with pytest.raises(KeyError, match="my own") as caught:
        on_ray(broken)
    assert "in broken" in "".join(traceback.format_exception(caught.value))


def test_what_cannot_travel_is_one_message():
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent to another process"):
        on_ray(lambda query, points: lock)
