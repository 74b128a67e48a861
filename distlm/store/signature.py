"""What makes two runs the same run: their parameters and their input."""

import json
from collections.abc import Mapping
from typing import Any

from distlm.core.errors import InputError
from distlm.core.filesystem import Location

FORMAT_VERSION = 3
"""Earlier formats are read as they are. Format 1 has one level, and only the paper engine.
Format 2 has one outlier limit for a run, and no domains or updates."""


def signature(parameters: Mapping[str, Any], files: Mapping[str, str]) -> dict[str, Any]:
    """As it will read back from JSON."""
    return dict(json.loads(json.dumps({"parameters": parameters, "input": files})))


def differences(before: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    """The first few changes in words. Empty if there are none."""
    old, new = before["parameters"], now["parameters"]
    changes = [
        f"{name} was {_shown(old.get(name))} and is now {_shown(new.get(name))}"
        for name in {**new, **old}
        if old.get(name) != new.get(name)
    ]
    old, new = before["input"], now["input"]
    changes += [
        f"input {name} "
        + ("is new" if name not in old else "is gone" if name not in new else "has changed")
        for name in {**new, **old}
        if old.get(name) != new.get(name)
    ]
    return "; ".join(changes[:4] + [f"and {len(changes) - 4} more"] * (len(changes) > 4))


def check_format(document: Any, file: Location) -> None:
    if not isinstance(document, dict) or not {"format_version", "identity"} <= document.keys():
        raise InputError(f"{file}: not written by distlm. Choose another folder.")
    if document["format_version"] not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{file}: has format {document['format_version']}, and this distlm reads up to "
            f"{FORMAT_VERSION}. Upgrade distlm."
        )


def _shown(value: Any) -> str:
    return "the default" if value is None else str(value)
