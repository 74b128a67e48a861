"""The ways to group landmarks on all distances. Each is a file with `cut`, and one line here."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distlm.engines.paper.methods.base import Method

REGISTRY = {
    "auto": "auto",
    "expand": "expand",
    "graph": "graph",
    "paper": "paper",
}
"""Each name that `--method` takes, and its module. `graph` calls `mixture` where that applies."""


def method_named(name: str) -> "Method":
    return import_module(f"{__name__}.{REGISTRY[name]}").cut
