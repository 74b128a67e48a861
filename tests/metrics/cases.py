"""Planted data for each kind of metric, and a way to ask a metric for its distances."""

import shutil
import time
from contextlib import closing

import numpy as np
import psutil
from scipy import sparse

import distlm
from distlm import metrics
from distlm.core.points import concat
from distlm.core.workspace import Workspace
from distlm.pipeline.job import open_input
from distlm.sources import ReadOptions
from tests.data import absent, error

PROGRAMS = ("blast", "diamond", "mmseqs")


def need(metric):
    for program in getattr(metrics.resolve(metric), "programs", ()):
        if not shutil.which(program):
            absent(f"{program} is not installed")


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def all_pairs(data, metric, shards=1, rows=None):
    """The distances from the given rows to every point, computed as the shards would."""
    with open_input(data, metric, ReadOptions()) as (source, chosen):
        parts = [concat([b.points for b in split.batches()]) for split in source.splits(shards)]
    chosen = chosen.calibrated([chosen.statistics(part) for part in parts])
    queries, found = concat(parts)[rows or slice(None)], []
    for part in parts:
        with closing(chosen.prepare(part, Workspace())) as index:
            found.append(index.distances(queries))
    assert all(part.dtype == np.float32 and not np.signbit(part).any() for part in found)
    return np.concatenate(found, axis=1, dtype=np.float64) * chosen.unit


def solved(data, truth, metric, **options):
    """The run, once it is known to find the planted clusters alike on one shard and on three."""
    k = len(set(truth))
    one, three = (
        distlm.cluster(data, k, metric=metric, backend="local", shards=shards, **options)
        for shards in (1, 3)
    )
    assert error(truth, one.labels) == 0
    assert np.array_equal(one.labels, three.labels)
    assert np.array_equal(one.confidence, three.confidence)
    return three


def _planted(n, k, seed):
    rng = np.random.default_rng(seed)
    return rng, np.sort(rng.integers(k, size=n))


def reverse_complement(sequence):
    return sequence.translate(str.maketrans("ACGT", "TGCA"))[::-1]


def strings(letters, n=300, k=3, length=30, change=0.15, seed=0):
    """Copies of k random strings, with substitutions and a few deletions."""
    rng, truth = _planted(n, k, seed)
    letters, found = np.array(list(letters)), []
    for row in rng.integers(len(letters), size=(k, length))[truth]:
        row = np.where(rng.random(length) < change, rng.integers(len(letters), size=length), row)
        found.append("".join(letters[row[rng.random(length) > change / 10]]))
    return found, truth


def dna(n=300, k=3, length=100, change=0.05, seed=0):
    found, truth = strings("ACGT", n, k, length, change, seed)
    return [reverse_complement(s) if i % 2 else s for i, s in enumerate(found)], truth


def fingerprints(n=300, k=3, width=200, seed=0):
    rng, truth = _planted(n, k, seed)
    return (rng.random((k, width)) < 0.2)[truth] ^ (rng.random((n, width)) < 0.05), truth


def documents(n=300, k=3, width=50_000, seed=0):
    """Weighted words, most of them from the document's own topic."""
    rng, truth = _planted(n, k, seed)
    own = np.take_along_axis(
        rng.integers(width, size=(k, 40))[truth], rng.integers(40, size=(n, 50)), 1
    )
    columns = np.hstack([own, rng.integers(width, size=(n, 10))]).ravel()
    entries = rng.uniform(0.5, 1, len(columns)), (np.repeat(np.arange(n), 60), columns)
    return sparse.csr_array(entries, (n, width)), truth
