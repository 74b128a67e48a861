"""Kernels: Numba functions with fixed signatures, which release the GIL and are cached on disk."""

import os
import stat
import tempfile
import threading
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import numba
from numba import types

from distlm.core import fallback, kernel_cache

KERNELS: list["Kernel"] = []
_lock = threading.RLock()
_njit: Any = numba.njit


def reads(dtype: Any, ndim: int = 1) -> Any:
    """An array argument that is only read, so that one version serves Ray's read-only arrays."""
    return types.Array(dtype, ndim, "C", readonly=True)


def writes(dtype: Any, ndim: int = 1) -> Any:
    return types.Array(dtype, ndim, "C")


class Kernel:
    """Loaded from the cache, or compiled, at its first call."""

    def __init__(self, function: Callable[..., Any], signatures: tuple[tuple[Any, ...], ...]):
        # Numba names its cache files after the function, so other sources get other files.
        self._digest = kernel_cache.source_digest(function.__module__)
        function.__qualname__ += f"_{self._digest}"
        self._function = function
        self._signatures = signatures
        self._dispatcher: Any = None
        self.__doc__ = function.__doc__
        KERNELS.append(self)

    def __call__(self, *args: Any) -> Any:
        if self._dispatcher is None:
            self.load()
        return self._dispatcher(*args)

    def load(self) -> bool:
        """Make the kernel callable, and return whether that took a compilation."""
        with _lock:
            if self._dispatcher is not None:
                return False
            try:
                return self._compile(self._function)
            except Exception:
                name = self._function.__qualname__
                compiled = self._compile(fallback.plain_copy(self._function, name))
                fallback.warn_once()
                return compiled

    def _compile(self, function: Callable[..., Any]) -> bool:
        dispatcher = _cached(function)
        _skip_compiler_start(dispatcher)
        folder, stem = dispatcher.stats.cache_path, Path(function.__code__.co_filename).stem
        name = f"{stem}.{function.__qualname__}.lock"
        with kernel_cache.locked(Path(folder, name)) if folder else nullcontext():
            for signature in self._signatures:
                dispatcher.compile(signature)
        dispatcher.disable_compile()
        self._dispatcher = dispatcher
        compiled = bool(dispatcher.stats.cache_misses)
        if compiled and folder:
            kernel_cache.remove_stale(Path(folder), stem, self._digest)
        return compiled


def kernel(*signatures: tuple[Any, ...]) -> Callable[[Callable[..., Any]], Kernel]:
    return lambda function: Kernel(function, signatures)


def inline(function: Callable[..., Any]) -> Any:
    """A step that kernels call."""
    return _njit(function, forceinline=True, no_cpython_wrapper=True, error_model="numpy")


def step(function: Callable[..., Any]) -> Any:
    """A long step that kernels call, and that allocates nothing.

    It is compiled once however often they call it, and its slices count no references.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return _njit(function, error_model="numpy", **options)


def _cached(function: Callable[..., Any]) -> Any:
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return _njit(function, cache=True, **options)
    except RuntimeError:
        # Neither the installation nor the home folder can be written.
        folder = _private_temporary_folder()
        if folder is None:
            return _njit(function, **options)
        numba.config.CACHE_DIR = folder  # type: ignore[attr-defined]
        return _njit(function, cache=True, **options)


def _skip_compiler_start(dispatcher: Any) -> None:
    """Numba imports its whole compiler, and SciPy, before it looks in the cache.

    Every process would pay 0.3 s for that, and cached code needs only the runtime.
    """
    with suppress(ImportError, AttributeError):
        from numba.core.runtime import rtsys

        initialize, load = rtsys.initialize, dispatcher._cache._load_overload

        def load_overload(signature: Any, context: Any) -> Any:
            initialize(context)
            return load(signature, context)

        dispatcher._cache.load_overload = load_overload


def _private_temporary_folder() -> str | None:
    """The cache holds machine code, so a folder that someone else can write will not do."""
    folder = os.path.join(tempfile.gettempdir(), f"distlm-kernels-{os.getuid()}")
    try:
        os.makedirs(folder, mode=0o700, exist_ok=True)
    except OSError:
        return None
    found = os.lstat(folder)
    private = found.st_uid == os.getuid() and found.st_mode == stat.S_IFDIR | 0o700
    return folder if private else None
