"""Compile each function once, for the signature in its annotations, and cache it safely."""

import contextlib
import functools
import gc
import inspect
import operator
import pickle
import threading
import time
import warnings
import zlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

from numba import config
from numba.core import caching
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from rgopt.jit.fingerprint import fingerprint
from rgopt.jit.records import numba_type
from rgopt.jit.spans import Span

Function = TypeVar("Function", bound=Callable[..., Any])

YOUNG_OBJECTS = 100_000  # between garbage collections, while compiling
# Kernels allocate nothing, so they need no reference counts; a division by zero gives inf or NaN.
_OPTIONS = {"nopython": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Compilation(threading.local):
    """What a solve needs to know of compiling, per thread."""

    def __init__(self) -> None:
        self.seconds = 0.0  # spent so far on compiling and loading kernels
        self.is_running = False
        self.announce: Callable[[], None] | None = None  # called when a kernel is not in the cache


compilation = _Compilation()


class _Files(caching.IndexDataCacheFile):
    """A cache that cannot be read or written only costs time."""

    def load(self, key: Any) -> Any:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            return super().load(key)

    def save(self, key: Any, data: Any) -> None:
        """The code goes first: under a new index, another process would take the old code for new."""
        name = self._data_name(zlib.crc32(repr(key[1]).encode()))  # one file for each kind of processor
        with contextlib.suppress(OSError):
            self._save_data(name, data)
            try:
                others = self._load_index()
            except (EOFError, pickle.UnpicklingError):
                others = {}
            self._save_index(others | {key: name})


class _Cache(caching.FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        variant = "checked" if config.BOUNDSCHECK else "fast"
        name = (
            f"{function.__module__}.{function.__name__}.{variant}.{self._impl.filename_base.split('.')[-1]}"
        )
        self._cache_file = _Files(self._cache_path, name, fingerprint(function))

    def load_overload(self, signature: Any, context: Any) -> Any:
        loaded = super().load_overload(signature, context)
        if loaded is None and compilation.announce:
            compilation.announce()
        return loaded


@functools.cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        "rgopt cannot keep its compiled code; set NUMBA_CACHE_DIR to a writable folder", stacklevel=1
    )


@contextlib.contextmanager
def _rare_collections() -> Iterator[None]:
    """Compiling makes millions of objects, and each full garbage collection would walk all of numba."""
    thresholds = gc.get_threshold()
    gc.set_threshold(thresholds[0] and max(thresholds[0], YOUNG_OBJECTS), *thresholds[1:])
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


class _Step(CPUDispatcher):
    def compile(self, _requested: Any) -> Any:
        annotations = inspect.get_annotations(self.py_func)
        result = numba_type(annotations.pop("return"))
        entry = super().compile(result(*map(numba_type, annotations.values())))
        self._can_compile = False
        return entry

    def __call__(self, *_args: Any) -> Any:
        raise TypeError(f"{self.py_func.__name__} can be called from compiled code only")


class _Kernel(_Step):
    """There is one signature, so numba's search for it, which takes microseconds, is skipped.

    Once it is loaded, a kernel of records and numbers is called without any Python in between.
    """

    __call__: Any = property(operator.attrgetter("_call"))

    def compile(self, requested: Any) -> Any:
        if not isinstance(self._cache, _Cache):
            try:
                self._cache: Any = _Cache(self.py_func)
            except RuntimeError:  # numba found no folder to write to
                _warn_of_no_cache()
        return super().compile(requested)

    def _call(self, *args: Any) -> Any:
        """The first call. What `_load` returns takes this method's place."""
        self.__dict__["_call"] = call = self._load()
        return call(*args)

    def _load(self) -> Callable[..., Any]:
        started, compilation.is_running = time.perf_counter(), True
        try:
            with (
                global_compiler_lock,
                _rare_collections(),
            ):  # another thread may be compiling this very kernel
                if self._can_compile:
                    self.compile(None)
        finally:
            compilation.seconds += time.perf_counter() - started
            compilation.is_running = False
        ((kinds, compiled),) = self.overloads.items()
        named = enumerate(zip(inspect.get_annotations(self.py_func), kinds, strict=False))
        entry = compiled.entry_point
        arrays = [(place, name, kind.require) for place, (name, kind) in named if isinstance(kind, Span)]

        def with_checked_arrays(*args: Any) -> Any:
            for place, name, require in arrays:
                require(name, args[place])
            return entry(*args)

        return with_checked_arrays if arrays else entry


def kernel(function: Function) -> Function:
    """Compile a function of records, spans and numbers that Python calls. It releases the GIL."""
    return cast(Function, _Kernel(function, targetoptions=_OPTIONS | {"nogil": True}))


def step(function: Function, **options: Any) -> Function:
    """Compile a function that only other compiled functions call."""
    return cast(Function, _Step(function, targetoptions=_OPTIONS | {"no_cpython_wrapper": True} | options))


def summing_step(function: Function) -> Function:
    """A `step` whose sums may be reordered, so that dense loops use vector instructions."""
    return step(function, fastmath={"reassoc", "contract"})


def inlined_step(function: Function) -> Function:
    """A `step` that is called for so little work at a time that the call must not remain one."""
    return step(function, forceinline=True)
