"""The kernels' cache follows every source file that can change their machine code."""

import importlib
import sys

import pytest

KERNEL = """
from numba import int64
from distlm.core.jit import kernel
{imports}

@kernel((int64,))
def apply(x):
    return {body}
"""
FILES = {
    "__init__": "",
    "constants": "STEP = 1\n",
    "steps": (
        "from distlm.core.jit import inline\n"
        "from sample.constants import (\n    STEP,\n)\n"
        "@inline\ndef step(x):\n    return x + STEP\n"
    ),
    "stepping": KERNEL.format(imports="from sample import steps", body="steps.step(x)"),
    "doubling": KERNEL.format(imports="", body="2 * x"),
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    from distlm.core import jit

    (tmp_path / "sample").mkdir()
    for name, text in FILES.items():
        (tmp_path / f"sample/{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(jit, "KERNELS", [])
    monkeypatch.setattr(jit.numba.config, "CACHE_DIR", "")
    yield tmp_path / "sample"
    forget()


def forget():
    from distlm.core import kernel_cache

    for name in [name for name in sys.modules if name.partition(".")[0] == "sample"]:
        del sys.modules[name]
    kernel_cache.source_digest.cache_clear()
    kernel_cache._read.cache_clear()


def afresh(name):
    """Whether a newly imported kernel had to be compiled, and its result for 10."""
    forget()
    kernel = importlib.import_module(f"sample.{name}").apply
    return kernel.load(), kernel(10)


def test_a_kernel_is_compiled_again_when_and_only_when_something_it_imports_changes(package):
    assert (afresh("stepping"), afresh("doubling")) == ((True, 11), (True, 20))
    assert afresh("stepping") == (False, 11)
    n_files = len(list(package.glob("__pycache__/*")))

    (package / "constants.py").write_text("STEP = 2\n")
    assert (afresh("stepping"), afresh("doubling")) == ((True, 12), (False, 20))
    (package / "steps.py").write_text(FILES["steps"].replace("+", "-"))
    assert afresh("stepping") == (True, 8)
    assert len(list(package.glob("__pycache__/*"))) == n_files
