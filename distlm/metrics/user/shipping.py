"""A user's code: sent to workers that cannot import it, and told from an edited version."""

import hashlib
import os
import pickle
import site
import sys
import sysconfig
import types
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from distlm.core.errors import InputError

_PLAIN = (bool, int, float, complex, str, bytes, type(None), np.generic)


class PortableCode:
    """Holds the object itself until it must travel, so that threads need nothing pickled."""

    def __init__(self, label: str, content: Any = None, packed: bytes | None = None) -> None:
        self.label, self._content, self._packed = label, content, packed

    def load(self) -> Any:
        if self._content is None and self._packed:
            self._content = pickle.loads(self._packed)
        return self._content

    def __reduce__(self) -> tuple[Any, ...]:
        self._packed = self._packed or self._pack()
        return PortableCode, (self.label, None, self._packed)

    def _pack(self) -> bytes:
        from ray import cloudpickle

        already = cloudpickle.cloudpickle.list_registry_pickle_by_value()
        with ExitStack() as stack:
            for module in _own_modules(self._content):
                if module.__name__ not in already:
                    cloudpickle.register_pickle_by_value(module)
                    stack.callback(cloudpickle.unregister_pickle_by_value, module)
            try:
                return bytes(cloudpickle.dumps(self._content))
            except (TypeError, pickle.PicklingError) as error:
                raise InputError(
                    f"the metric {self.label} cannot be sent to another process: {error}. Make it "
                    "a class that opens such things in __init__, or use the backend 'local'."
                ) from error


def unwrapped(function: Any) -> Any:
    return unwrapped(function.func) if isinstance(function, partial) else function


def _own_modules(function: Any) -> Iterator[types.ModuleType]:
    """Its module and those imported from the same folder, unless that holds installed packages."""
    home = _root(sys.modules.get(getattr(unwrapped(function), "__module__", ""))) or os.getcwd()
    installed = [sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()]
    if os.path.realpath(home) not in map(os.path.realpath, installed):
        for name, module in list(sys.modules.items()):
            is_own = name.partition(".")[0] != "distlm" and _root(module) == home
            if is_own and module.__name__ == name:
                yield module


def _root(module: Any) -> str | None:
    """The folder on the Python path from which a module was imported."""
    known = vars(module) if isinstance(module, types.ModuleType) else {}
    if not str(path := known.get("__file__")).endswith(".py"):
        return None
    path = os.path.abspath(str(path))
    for _ in range(module.__name__.count(".") + 1 + path.endswith(f"{os.sep}__init__.py")):
        path = os.path.dirname(path)
    return path


def digest(function: Any) -> str:
    """Changes with the code and the plain values that it names, and not with comments or lines."""
    found, home = hashlib.sha256(), getattr(unwrapped(function), "__module__", None)
    for part in _parts(function, home, {}):
        found.update(part.encode(errors="replace") if isinstance(part, str) else part)
        found.update(b"\0")
    return found.hexdigest()[:12]


def _parts(item: Any, home: str | None, seen: dict[int, Any]) -> Iterator[str | bytes]:
    """Code outside the module `home` counts by its name. Lists and dicts are often caches."""
    inner: list[Any] = []
    if isinstance(item, _PLAIN):
        yield repr(item)
    elif isinstance(item, tuple | frozenset):
        inner = list(item) if isinstance(item, tuple) else sorted(item, key=repr)
    elif isinstance(item, np.ndarray) and not item.dtype.hasobject:
        yield item.flat[: 1 << 20].tobytes()
    elif id(item) not in seen:
        seen[id(item)] = item
        if isinstance(item, types.CodeType):
            inner = [item.co_code, item.co_names, item.co_consts]
        elif isinstance(item, partial):
            arguments = [*item.args, *item.keywords, *item.keywords.values()]
            inner = [item.func, *map(_frozen, arguments)]
        elif isinstance(item, types.MethodType | staticmethod | classmethod):
            inner = [item.__func__, getattr(item, "__self__", None)]
        elif callable(item) and hasattr(item, "__wrapped__"):
            inner = [item.__wrapped__]
        elif getattr(item, "__module__", None) == home:
            inner = _members(item)
        elif callable(item):
            yield getattr(item, "__name__", "")
    for member in inner:
        yield from _parts(member, home, seen)


def _frozen(value: Any) -> Any:
    if isinstance(value, list | tuple | dict):
        return tuple(map(_frozen, value.items() if isinstance(value, dict) else value))
    return value


def _members(item: Any) -> list[Any]:
    if isinstance(item, types.FunctionType):
        cells = [cell.cell_contents for cell in item.__closure__ or () if _is_filled(cell)]
        named = [item.__globals__.get(name) for name in _names(item.__code__)]
        return [
            item.__code__,
            item.__defaults__,
            *(item.__kwdefaults__ or {}).items(),
            *cells,
            *named,
        ]
    members = [
        pair for pair in getattr(item, "__dict__", {}).items() if pair[0] != "__firstlineno__"
    ]
    return [*members, item.__bases__ if isinstance(item, type) else type(item)]


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _is_filled(cell: types.CellType) -> bool:
    try:
        return cell.cell_contents is not None
    except ValueError:
        return False
