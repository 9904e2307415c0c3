"""What the machine code of a kernel depends on, as a key for the cache.

numba looks at the kernel's own file only. But it compiles in the callees, the layouts of records and the
values of global names, wherever these come from. The files of the callees and of this package count by their
text. Layouts and values count as they are, so that editing other files costs no compilation.
"""

import functools
import hashlib
from collections.abc import Iterator
from enum import Enum, EnumType
from numbers import Number
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher

from rgopt.jit.records import RecordType, numba_type

OWN_FILES = sorted(str(path) for path in Path(__file__).parent.glob("*.py"))


def fingerprint(function: Any) -> str:
    lines = [*map(_file_digest, OWN_FILES), *_describe_function(function, set())]
    return hashlib.sha256("\n".join(lines).encode()).hexdigest()


@functools.cache
def _file_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest() if Path(path).is_file() else path


@functools.cache
def _layout(kind: Any) -> str:
    """A digest of a type; that of a record covers its fields and the records in them."""
    fields = kind.layout if isinstance(kind, RecordType) else {}
    members = [f"{name} {_layout(member)}" for name, (_, member) in fields.items()]
    return hashlib.sha256(f"{kind} {members}".encode()).hexdigest()


def _names(code: CodeType) -> tuple[str, ...]:
    """The global names and the attributes that the code mentions, in inner functions too."""
    return sum((_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)), code.co_names)


def _look_up(names: tuple[str, ...], namespace: dict[str, Any]) -> tuple[Any, ...]:
    return tuple(namespace[name] for name in names if name in namespace)


def _describe_function(function: Any, seen: set[Any]) -> Iterator[str]:
    """Its text, its arguments' layouts, and the values that it and its callees take from outside."""
    yield _file_digest(function.__code__.co_filename)
    yield from (_layout(numba_type(annotation)) for annotation in function.__annotations__.values())
    names = _names(function.__code__)
    enclosed = tuple(cell.cell_contents for cell in function.__closure__ or ())
    yield from _describe(
        (_look_up(names, function.__globals__), enclosed, function.__defaults__), names, seen
    )


def _describe(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """In words that are the same in every process. Of a module, only the `names` count."""
    if isinstance(value, Number | str | bytes | Enum | np.generic | np.dtype):
        yield repr(value)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif isinstance(value, tuple):
        yield str(getattr(value, "_fields", len(value)))
        for member in value:
            yield from _describe(member, names, seen)
    elif isinstance(value, EnumType):
        yield repr(value.__members__)
    elif isinstance(value, ModuleType):
        yield value.__name__
        # What another package holds depends on what has been imported so far.
        if value.__name__.startswith("rgopt") and (value, names) not in seen:
            seen.add((value, names))
            yield from _describe(_look_up(names, vars(value)), names, seen)
    elif callable(value):
        yield f"{getattr(value, '__module__', '')}.{getattr(value, '__name__', '')}"
        if isinstance(value, Dispatcher) and value not in seen:
            seen.add(value)
            yield from _describe_function(value.py_func, seen)
