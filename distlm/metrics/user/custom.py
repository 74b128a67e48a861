"""The user's own metric: a one-vs-all function, or a class that sets up for each shard."""

import importlib
import os
import socket
import sys
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from distlm.core.errors import InputError
from distlm.core.points import Floats, Points, count, is_sparse, is_strings
from distlm.core.wording import counted
from distlm.core.workspace import Workspace
from distlm.metrics.base import Index, Metric
from distlm.metrics.user.shipping import PortableCode, digest, unwrapped
from distlm.sources import ReadOptions, Source, open_source
from distlm.sources.coercion import as_objects
from distlm.sources.columns.buffers import string_array
from distlm.sources.files.listing import as_locations
from distlm.sources.memory import NAME

_AS_OBJECTS = ReadOptions(kind="objects")


@dataclass(frozen=True)
class Custom(Metric):
    name = "custom"
    kinds = ("objects", "vectors", "text", "protein", "nucleotide")
    holds_gil = True

    code: PortableCode

    @classmethod
    def of(cls, metric: Any) -> "Custom":
        """From the function or class itself, or from ``module:name``."""
        function = _imported(metric) if isinstance(metric, str) else metric
        inner = unwrapped(function)
        name = getattr(inner, "__qualname__", type(inner).__qualname__)
        label = metric if isinstance(metric, str) else f"{getattr(inner, '__module__', '')}:{name}"
        return cls(PortableCode(label, function))

    def wanted_kind(self) -> Any:
        return "objects"

    def open(self, data: Any, options: ReadOptions) -> Source:
        # Strings are held as text, because a run can store that and so label new data later.
        if options.kind in ("objects", "text") and not as_locations(data, _AS_OBJECTS):
            items = as_objects(data, NAME)
            if items is not None and all(map(_is_text, items)):
                return open_source(string_array(list(items)), replace(options, kind="text"))
        return open_source(data, options)

    def signature(self) -> dict[str, Any]:
        return {"metric": self.name, "the metric's code": digest(self.code.load())}

    def constants(self) -> dict[str, Any]:
        return {"function": self.code.label}

    def check(self) -> None:
        try:
            self.code.load()
        except ImportError as error:
            raise InputError(
                f"the metric {self.code.label} cannot be loaded on {socket.gethostname()}: "
                f"{error}. Install the packages that it imports on every node."
            ) from error

    def prepare(self, points: Points, workspace: Workspace) -> Index:
        return _CustomIndex(self.code, points)


def _is_text(item: Any) -> bool:
    """Whether it comes back from UTF-8 as it is. A subclass or a lone surrogate would not."""
    return type(item) in (str, np.str_) and item.encode(errors="replace").decode() == item


def _imported(spec: str) -> Any:
    module, _, name = spec.partition(":")
    if not all(part.isidentifier() for part in f"{module}.{name}".split(".")):
        raise InputError(f"metric {spec!r}: write module:name, such as mine:near for mine.py")
    if os.getcwd() not in sys.path:
        sys.path.insert(0, os.getcwd())
    importlib.invalidate_caches()
    try:
        found: Any = importlib.import_module(module)
    except ModuleNotFoundError as error:
        if not f"{module}.".startswith(f"{error.name}."):
            raise
        raise InputError(
            f"metric {spec!r}: there is no module {module!r} here or on the Python path"
            + ". Leave out the .py" * module.endswith(".py")
        ) from None
    for part in name.split("."):
        found = getattr(found, part, None)
    if not callable(found):
        raise InputError(f"metric {spec!r}: {module} has no function or class named {name!r}")
    return found


def _natural(points: Points) -> Any:
    if is_strings(points):
        return points.to_pylist()
    if is_sparse(points):
        return points
    if points.dtype == object:
        return list(points)
    # The array may be the caller's own, and later queries need it as it is.
    view = points.view()
    view.flags.writeable = False
    return view


class _CustomIndex(Index):
    def __init__(self, code: PortableCode, points: Points) -> None:
        self._label, self._n = code.label, count(points)
        function, natural = code.load(), _natural(points)
        is_class = isinstance(unwrapped(function), type)
        self._query = function(natural) if is_class else partial(_call, function, natural)
        self._close = getattr(self._query, "close", None)
        if not callable(self._query):
            raise InputError(f"the metric {self._label} needs a method __call__(self, query)")

    def distances(self, queries: Points) -> Floats:
        natural, out = _natural(queries), np.empty((count(queries), self._n), np.float32)
        for j in range(len(out)):
            out[j] = self._checked(self._query(natural[[j]] if is_sparse(natural) else natural[j]))
        return out

    def close(self) -> None:
        close, self._close = self._close, None
        if close:
            close()

    def _checked(self, result: Any) -> Floats:
        try:
            values = np.asarray(result)
            values = values.astype(np.float64) if values.dtype == object else values
        except (TypeError, ValueError):
            values = np.array(None)
        is_real = result is not None and values.dtype.kind in "biuf"
        if not is_real or values.shape not in ((self._n,), (1, self._n), (self._n, 1)):
            what = f"shape {values.shape}" if is_real else f"{result!r:.60}"
            raise InputError(
                f"the metric {self._label} returned {what} for {counted(self._n, 'point')}. "
                "It must return one number for each: the distances from the query to all "
                "of the points."
            )
        values = values.ravel()
        if not values.min() >= 0:
            at = int(np.argmin(values >= 0))
            raise InputError(
                f"the metric {self._label} returned {values[at]} for points[{at}]. A distance must "
                "be 0 or more, or inf for a pair that is unrelated."
            )
        with np.errstate(over="ignore"):
            # Distances are ordered by their bits, so -0.0 must become 0.0.
            return np.abs(values.astype(np.float32, copy=False))


def _call(function: Any, points: Any, query: Any) -> Any:
    return function(query, points)
