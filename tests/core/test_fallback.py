"""Kernels whose vector operations do not compile give way to plain ones."""

from pathlib import Path

import numpy as np
import pytest
from numba import float32, int8

import distlm
from distlm.core import jit, llvm, simd
from distlm.core.jit import inline, reads, writes
from distlm.sequences import lanes


@inline
def squared(values, totals):
    return simd.add_square(simd.load(totals, 0), simd.load(values, 0))


def work(values, totals, codes):
    simd.store(totals, 0, squared(values, totals))
    found = lanes.running_maximum(lanes.pick(codes, 3, lanes.load(codes, 0)))
    simd.store(codes, 0, simd.add(found, lanes.splat(codes, 120)))


def results():
    rng = np.random.default_rng(0)
    values, totals = rng.random((2, 16), np.float32)
    # The exact sum lies just above a tie of float32, and in float64 it is that tie.
    values[0], totals[0] = 1 + 2**-12, 2**-80
    codes = rng.integers(0, 32, 64, np.int8)
    jit.Kernel(work, ((reads(float32), writes(float32), writes(int8)),))(values, totals, codes)
    return totals.tolist(), codes.tolist()


def test_a_plain_kernel_takes_over_with_a_warning_and_the_same_bits(monkeypatch):
    def changed(*args):
        raise AttributeError("make_array")

    monkeypatch.setattr(jit, "KERNELS", [])
    monkeypatch.setattr(jit, "_cached", jit.numba.njit)
    monkeypatch.setattr(jit.kernel_cache, "source_digest", lambda module: "")
    wanted = results()
    assert wanted[0][0] == 1 + 2**-11 + 2**-23
    monkeypatch.setattr(llvm, "address", changed)
    jit.fallback.warn_once.cache_clear()
    with pytest.warns(RuntimeWarning, match="Plain kernels take over"):
        assert results() == wanted


def test_no_intrinsic_is_defined_without_a_plain_twin():
    files = Path(distlm.__file__).parent.rglob("*.py")
    marks = ("@intrinsic", "intrinsic(")
    users = [file for file in files if any(mark in file.read_text() for mark in marks)]
    assert [file.name for file in users] == ["simd.py"]
