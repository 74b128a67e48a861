"""Keeps every test on this machine, and holds the fixtures that many share."""

import atexit
import gc
import os
import shutil
import signal
import sys
import tempfile
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path

import pytest

# Ray reads some of these when it is imported, so they are set before any test module loads.
_HOME = tempfile.mkdtemp(prefix="home")
atexit.register(shutil.rmtree, _HOME, ignore_errors=True)
# A Ray head asks cloud metadata addresses where it runs, unless its home holds this file.
Path(_HOME, "ray_bootstrap_config.yaml").write_text("{}\n")
os.environ.setdefault("MPLCONFIGDIR", os.path.expanduser("~/.cache/matplotlib"))
os.environ.update(
    HOME=_HOME,
    RAY_USAGE_STATS_ENABLED="0",
    RAY_USAGE_STATS_REPORT_URL="http://127.0.0.1:9",
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
    RAY_ENABLE_UV_RUN_RUNTIME_ENV="0",
    AWS_EC2_METADATA_DISABLED="true",
    BLAST_USAGE_REPORT="false",
    no_proxy="127.0.0.1",
)
os.environ.pop("RAY_ADDRESS", None)

# The tests start dozens of interpreters, and without bytecode each takes several times as long.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
# Idle BLAS and OpenMP threads would spin, on cores that other tests need.
os.environ.update(OPENBLAS_THREAD_TIMEOUT="4", OMP_WAIT_POLICY="passive")
# A shell that runs the tests in the background has them ignore Ctrl-C, and their children too.
signal.signal(signal.SIGINT, signal.default_int_handler)

from tests.s3 import moto, s3, seaweedfs  # noqa: E402, F401

_LONG_FILES = (
    "tests/backends/test_actors",
    "tests/backends/test_connection",
    "tests/deploy/test_submit",
    "tests/test_install",
    "tests/test_examples",
)
"""They start clusters or install the package. They go first, to even out the workers' loads."""
_NEXT_NEEDS_RAY = pytest.StashKey[bool]()
_SLOW_FIXTURES = {"ray_cluster", "s3", "moto", "browser"}


def pytest_addoption(parser):
    what = "leave out the tests that are marked slow, or need Ray, S3, a browser or shared data"
    parser.addoption("--fast", action="store_true", help=what)


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: left out by --fast")
    if config.getoption("--fast"):
        os.environ["DISTLM_TEST_FAST"] = "1"


def _is_slow(item):
    is_marked = item.get_closest_marker("slow") or item.nodeid.startswith(_LONG_FILES)
    return is_marked or _SLOW_FIXTURES & set(item.fixturenames)


def _needs_ray(item):
    return "ray_cluster" in getattr(item, "fixturenames", ())


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(config, items):
    """A worker takes a whole file at a time, or all the tests that share `ray_cluster`."""
    if config.getoption("--fast"):
        config.hook.pytest_deselected(items=list(filter(_is_slow, items)))
        items[:] = [item for item in items if not _is_slow(item)]
    for item in items if config.pluginmanager.hasplugin("xdist") else ():
        group = "ray" if _needs_ray(item) else item.nodeid.partition("::")[0]
        item.add_marker(pytest.mark.xdist_group(group))
    yield
    items.sort(key=lambda item: (not _needs_ray(item), not item.nodeid.startswith(_LONG_FILES)))


def pytest_collection_finish():
    # What the imports made lives to the end, and every full collection would walk through it.
    gc.freeze()


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_teardown(item, nextitem):
    item.config.stash[_NEXT_NEEDS_RAY] = _needs_ray(nextitem)


@pytest.fixture(scope="session", autouse=True)
def _kernels():
    """Two workers compile from opposite ends of the list, and each loads the other's half."""
    if worker := os.environ.get("PYTEST_XDIST_WORKER"):
        from distlm.core.jit import KERNELS

        root = Path(__file__).parents[1]
        for file in sorted(root.glob("distlm/**/*.py")):
            if "@kernel(" in file.read_text():
                import_module(".".join(file.relative_to(root).with_suffix("").parts))
        for kernel in KERNELS[:: 1 if worker == "gw0" else -1]:
            kernel.load()


@pytest.fixture(scope="session")
def _ray_ending():
    with ExitStack() as stack:
        yield stack


@pytest.fixture(scope="module")
def ray_cluster(_ray_ending, pytestconfig):
    """A real Ray with two CPUs, started as a user would. `backend="auto"` then means Ray.

    It stays up from one module to the next, for as long as the tests in line ask for it.
    """
    import ray

    if not ray.is_initialized():
        folder = tempfile.TemporaryDirectory(prefix="ray", dir="/tmp", ignore_cleanup_errors=True)
        _ray_ending.enter_context(folder)
        _ray_ending.callback(ray.shutdown, wait_for_processes=True)
        ray.init("local", num_cpus=2, include_dashboard=False, _temp_dir=folder.name)
    yield ray
    if not pytestconfig.stash.get(_NEXT_NEEDS_RAY, False):
        _ray_ending.close()
