"""Landmark Clustering on Ray, for data whose all-pairs distances are out of reach.

The names below, `distlm.plots` and `distlm.baselines` are the public interface. The subpackages
are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from distlm.core import moved
from distlm.core.errors import DistlmError, InputError, NoClusterError
from distlm.core.version import __version__ as __version__

if TYPE_CHECKING:
    from distlm.api.diagnose import diagnose
    from distlm.api.estimator import LandmarkClustering
    from distlm.api.functions import cluster, load
    from distlm.api.run import Run
    from distlm.api.session import Session


moved.install()

__all__ = [
    "DistlmError",
    "InputError",
    "LandmarkClustering",
    "NoClusterError",
    "Run",
    "Session",
    "cluster",
    "diagnose",
    "load",
]

# They load on first use, so that the command line starts at once.
_HOMES = {
    "cluster": "functions",
    "load": "functions",
    "diagnose": "diagnose",
    "LandmarkClustering": "estimator",
    "Run": "run",
    "Session": "session",
}


def __getattr__(name: str) -> Any:
    if name in ("baselines", "plots"):
        return import_module(f"distlm.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'distlm' has no attribute {name!r}")
    return getattr(import_module(f"distlm.api.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
