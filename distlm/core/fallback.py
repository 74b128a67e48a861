"""Plain versions of kernels, for a Numba or LLVM that cannot compile their vector operations.

Each operation has a `plain` twin in which a register is a short array. A kernel is copied with the
twins in place of the operations, so it gives the same results, far more slowly.
"""

import dis
import re
import warnings
from functools import cache
from types import CellType, FunctionType, ModuleType
from typing import Any

import numba

_njit: Any = numba.njit


@cache
def warn_once() -> None:
    warnings.warn(
        f"Numba {numba.__version__} cannot compile some vector operations. Plain kernels take "
        "over, with the same results but far more slowly. Upgrade distlm, or use an older Numba.",
        RuntimeWarning,
        stacklevel=1,
    )


def plain_copy(function: Any, name: str) -> FunctionType:
    names = function.__code__.co_names
    scope = function.__globals__.copy()
    used = {it.argval for it in dis.get_instructions(function) if it.opname == "LOAD_GLOBAL"}
    scope |= {it: _plain(scope[it], it, names) for it in used & scope.keys()}
    values = [cell.cell_contents for cell in function.__closure__ or ()]
    cells = tuple(CellType(_plain(value, name, names)) for value in values)
    copy = FunctionType(function.__code__, scope, name, function.__defaults__, cells)
    # Cached machine code is linked by name, so no two functions may share one.
    parts = name, "plain", function.__code__.co_firstlineno, *(v for v in values if type(v) is int)
    copy.__qualname__ = re.sub(r"\W", "_", "_".join(map(str, parts)))
    return copy


def _plain(value: Any, name: str, names: tuple[str, ...]) -> Any:
    if isinstance(value, ModuleType) and value.__name__.startswith("distlm."):
        module, members = ModuleType(value.__name__), vars(value)
        vars(module).update({it: _plain(members[it], it, ()) for it in names if it in members})
        return module
    function = getattr(value, "plain", None) or getattr(value, "py_func", None)
    return _compiled(function, name) if function else value


@cache
def _compiled(function: FunctionType, name: str) -> Any:
    return _njit(plain_copy(function, name), error_model="numpy", no_cpython_wrapper=True)
