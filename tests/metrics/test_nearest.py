"""The lists of nearest landmarks are those of the exact distances, however they are found."""

import os
import subprocess
import sys

import numpy as np
import pytest

from distlm import metrics
from distlm.core import simd
from distlm.core.workspace import Workspace
from distlm.metrics.nearest import VACANT, distances_of, landmarks_of
from tests.data import ROOT, blobs


def awkward(kind, width):
    rng = np.random.default_rng(width)
    points = blobs(333, k=5, width=width, spread=2)[0]
    if kind == "ties":
        return np.round(points / 3) + np.float32(0.5)
    if kind == "tight and far apart":
        return points * np.float32(1e-3) + np.float32(1000) * (rng.random((333, 1)) < 0.5)
    if kind == "all scales":
        return points * np.float32(10) ** rng.integers(-15, 15, (333, 1)).astype(np.float32)
    if kind == "overflowing":
        points[::7] *= np.float32(1e25)
    return points


def check(name, points, m):
    index, landmarks = metrics.resolve(name).prepare(points, Workspace()), points[::2]
    nearest = np.full((len(points), m), VACANT)
    index.fold(landmarks[:5], 0, nearest)
    index.fold(landmarks[5:100], 5, nearest)
    index.fold(landmarks[100:], 100, nearest)
    distances = index.distances(landmarks).T
    order = np.argsort(distances, axis=1, kind="stable")[:, :m]
    wanted = np.take_along_axis(distances, order, axis=1)
    assert np.array_equal(distances_of(nearest), wanted)
    assert np.array_equal(landmarks_of(nearest), np.where(np.isinf(wanted), 0, order))


@pytest.mark.parametrize("name", ["euclidean", "cosine", "manhattan"])
@pytest.mark.parametrize(
    "kind", ["plain", "ties", "tight and far apart", "all scales", "overflowing"]
)
def test_equal_to_sorting_all_distances(name, kind):
    for width, m in ((1, 3), (7, 24), (64, 1), (131, 8)):
        check(name, awkward(kind, width).astype(np.float32), m)


@pytest.mark.skipif("+avx2" not in simd.FEATURES, reason="needs a processor with AVX2")
@pytest.mark.slow
def test_with_narrower_registers_and_no_byte_dot_product():
    script = (
        "from tests.metrics.test_nearest import *\n"
        "assert (simd.BYTES, simd.BYTE_LIMIT) == (32, 63)\n"
        "check('euclidean', awkward('plain', 131), 24)"
    )
    older = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, env=os.environ | older, check=True)
