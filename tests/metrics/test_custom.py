import pickle
import subprocess
import sys
import threading
import traceback
from functools import partial

import numpy as np
import pytest
from scipy import sparse

import distlm
from distlm import metrics
from distlm.core.errors import InputError
from tests.data import ROOT, blobs, error
from tests.metrics.cases import solved

POINTS, TRUTH = blobs(120)
MODULE = """
import numpy as np

def near(query, points):
    return np.abs(points - query).sum(axis=1)

def broken(query, points):
    return 1 / 0
"""


def near(query, points):
    return np.abs(points - query).sum(axis=1)


def cluster(metric, data=POINTS, out=None, shards=2):
    return distlm.cluster(data, 4, out, metric=metric, backend="local", shards=shards, landmarks=20)


def test_a_function_gives_the_labels_of_the_built_in_metric():
    run = solved(POINTS, TRUTH, near, landmarks=20)
    assert np.array_equal(run.labels, cluster("manhattan").labels)


def test_a_class_is_built_once_a_shard_and_called_once_a_query():
    events = []

    class Near:
        def __init__(self, points, factor):
            events.append("built")
            self.points, self.factor, self.lock = points, factor, threading.Lock()

        def __call__(self, query):
            events.append("called")
            return self.factor * near(query, self.points)

        def close(self):
            events.append("closed")

    run = cluster(partial(Near, factor=2), shards=3)
    assert error(TRUTH, run.labels) == 0
    assert events == ["built"] * 3 + ["called"] * 3 * run.queries + ["closed"] * 3


@pytest.mark.parametrize(
    ("data", "whole", "one"),
    [
        (POINTS, np.ndarray, np.ndarray),
        (sparse.csr_array(POINTS), sparse.csr_array, sparse.csr_array),
        ([f" acgt-{i}.csv" for i in range(30)], list, str),
        ([{i, i + 1} for i in range(30)], list, set),
        ([(i, "a") for i in range(30)], list, tuple),
    ],
)
def test_points_arrive_in_their_natural_form(data, whole, one):
    def check(query, points):
        assert (type(points), type(query)) == (whole, one)
        if whole is list:
            assert all(item in data for item in [query, *points])
            return [int(point != query) for point in points]
        assert whole is not np.ndarray or not points.flags.writeable
        return np.ones(points.shape[0])

    cluster(check, data)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d[1:], r"shape \(59,\) for 60 points"),
        (lambda d: d[0], r"shape \(\) for 60 points"),
        (lambda d: None, "returned None"),
        (lambda d: ["far"] * len(d), "returned .'far'"),
        (lambda d: d + 1j, "one number for each"),
        (lambda d: d * np.nan, r"returned nan for points\[0\]"),
        (lambda d: -1 - 0 * d, r"returned -1.0 for points\[0\]"),
    ],
)
def test_results_are_checked(spoil, message):
    with pytest.raises(InputError, match=message):
        cluster(lambda query, points: spoil(near(query, points)))


def test_negative_zero_and_infinity():
    def same(query, points):
        return np.where(np.array(points) == query, -0.0, np.inf)

    assert error(TRUTH, cluster(same, TRUTH.tolist()).labels) == 0


def test_an_exception_keeps_its_traceback():
    def broken(query, points):
        raise OSError("my own")

    with pytest.raises(OSError, match="my own") as caught:
        cluster(broken)
    assert "in broken" in "".join(traceback.format_exception(caught.value))


def test_a_stored_run_needs_its_metric_again(tmp_path):
    def longer(query, points):
        return [abs(len(point) - len(query)) for point in points]

    words = ["a" * (1 + 20 * group + i % 5) for i, group in enumerate(TRUTH)]
    run = cluster(longer, words, tmp_path)
    assert np.array_equal(run.assign(words, backend="local").labels, run.labels)
    with pytest.raises(InputError, match=r"longer.*Give it again with --metric"):
        distlm.load(tmp_path).assign(words, backend="local")
    again = distlm.load(tmp_path).assign(words, metric=longer, backend="local")
    assert np.array_equal(again.labels, run.labels)


def test_a_changed_function_is_another_run(tmp_path):
    cluster(near, out=tmp_path)
    cluster(near, out=tmp_path)
    with pytest.raises(InputError, match="the metric's code was"):
        cluster(lambda query, points: near(query, points) ** 2, out=tmp_path)


def test_what_counts_as_a_change():
    def signature(source):
        names = {"__name__": "notebook", "partial": partial}
        exec(source, names)
        return metrics.resolve(names["f"]).signature()["the metric's code"]

    sources = [
        "P = 1\ndef g(x): return x ** P\ndef f(q, x): return [g(y) for y in x]",
        "def g(q, x, w): return x\nf = partial(g, w=[1])",
        "class f:\n def __call__(self, q): return q + 1",
        "class G:\n def __call__(self, q, x): return x\nf = G()\nf.p = 1",
        "def g(p): return lambda q, x: x * p\nf = g(1)",
    ]
    for source in sources:
        assert signature(source) == signature("# moved\n\n" + source)
        assert signature(source) != signature(source.replace("1", "2"))


def test_what_cannot_be_pickled_runs_on_threads_and_says_why_it_cannot_travel():
    lock = threading.Lock()

    def guarded(query, points):
        with lock:
            return near(query, points)

    cluster(guarded)
    with pytest.raises(InputError, match="cannot be sent to another process"):
        pickle.dumps(metrics.resolve(guarded))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("no_such_module:f", "there is no module 'no_such_module'"),
        ("json.py:loads", "Leave out the .py"),
        ("json:nothing", "no function or class named 'nothing'"),
        ("a/b.py:f", "write module:name"),
        ("custom", "unknown metric"),
        ([], "unknown metric"),
    ],
)
def test_bad_names(spec, message, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path[:])
    with pytest.raises(InputError, match=message):
        cluster(spec)


@pytest.mark.slow
def test_from_the_command_line(tmp_path):
    def command(*words):
        # -P leaves the current folder off the path, as the installed script does.
        words = [sys.executable, "-P", "-m", "distlm", *words]
        return subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)

    (tmp_path / "mine.py").write_text(MODULE)
    np.save(tmp_path / "x.npy", POINTS)
    assert command("cluster", "x.npy", "-k4", "-o", "a", "--metric=mine:near").returncode == 0
    assert error(TRUTH, distlm.load(tmp_path / "a").labels) == 0
    assert command("assign", "a", "x.npy", "-o", "b").returncode == 2
    assert command("assign", "a", "x.npy", "-o", "b", "--metric=mine:near").returncode == 0
    failed = command("cluster", "x.npy", "-k4", "-o", "c", "--metric=mine:broken")
    assert failed.returncode == 1
    assert 'mine.py", line 8, in broken' in failed.stderr


@pytest.mark.slow
def test_the_example():
    script = ROOT / "examples" / "custom_metric.py"
    lines = subprocess.check_output([sys.executable, script], text=True).splitlines()
    assert ["index 1.00" in line for line in lines] == [False, True, True]
