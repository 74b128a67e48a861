"""The dense engine's ways to group the landmarks. Each is a file with `cut`, and one line here.

With default settings, `pipeline.engines.choose` picks another engine, whose grouping is in
`algorithm/communities/` or `algorithm/cover/`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distlm.algorithm.methods.base import Method

REGISTRY = {
    "auto": "auto",
    "expand": "expand",
    "graph": "graph",
    "paper": "paper",
}
"""Each name that `--method` takes, and its module. `graph` calls `mixture` where that applies."""


def method_named(name: str) -> "Method":
    return import_module(f"{__name__}.{REGISTRY[name]}").cut
