"""Libraries that only some formats need."""

from importlib import import_module
from typing import Any

from distlm.core.errors import InputError


def optional_module(module: str, extra: str, name: str) -> Any:
    """Import a module for reading the file `name`, or say which extra installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{name}: reading this format needs the module {module.partition('.')[0]}, on every "
            f"node. Install it with: pip install 'distlm[{extra}]'"
        ) from error
