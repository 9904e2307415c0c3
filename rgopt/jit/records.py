"""Records: objects with named fields that Python and kernels share.

A subclass of `Record` lists its fields as annotations: `int`, `float`, `bool`, a span or another record.
The fields live in one block of 8-byte words, and a kernel receives only the block's address. Kernels
may change numbers and array entries. Only Python puts in an array or a record, and so keeps it alive.
Names that start with an underscore are Python's alone.
"""

import inspect
from typing import Any, ClassVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, unbox

from rgopt.jit.spans import Span, keep_apart

_NUMBERS = {int: types.int64, float: types.float64, bool: types.boolean, None: types.none}
_WORD_FORMAT = {types.int64: "q", types.float64: "d", types.boolean: "q"}


class RecordType(types.Type):
    """The numba type of a record class: for each field, its first word and its type."""

    def __init__(self, name: str, layout: dict[str, tuple[int, Any]]) -> None:
        self.layout = layout
        super().__init__(name)


def numba_type(annotation: Any) -> Any:
    """The type that a field, argument or result with this annotation has in compiled code."""
    if hasattr(annotation, "__metadata__"):
        return annotation.__metadata__[0]
    if getattr(annotation, "__origin__", None) is tuple:
        return types.Tuple([numba_type(member) for member in annotation.__args__])
    return getattr(annotation, "_numba_type_", None) or _NUMBERS[annotation]


class _Number:
    """Python's view of a number in a record's block."""

    def __init__(self, word: int, kind: Any) -> None:
        self.word, self.view = word, "_" + _WORD_FORMAT[kind]
        self.convert = {types.int64: int, types.float64: float, types.boolean: bool}[kind]

    def __get__(self, record: Any, _owner: Any) -> Any:
        return self if record is None else self.convert(getattr(record, self.view)[self.word])

    def __set__(self, record: Any, value: Any) -> None:
        getattr(record, self.view)[self.word] = self.convert(value)


class _Reference:
    """Writes where an array or record lies. With no `__get__`, reading finds the object itself."""

    def __init__(self, name: str, word: int, kind: Any) -> None:
        self.name, self.word, self.kind = name, word, kind

    def __set__(self, record: Any, value: Any) -> None:
        kind = self.kind
        if isinstance(kind, Span):
            if value.dtype != kind.dtype or value.ndim != kind.ndim or not value.flags.c_contiguous:
                raise TypeError(f"{self.name} must be a contiguous {kind}")
            words = (value.ctypes.data, *value.shape)
        elif value._numba_type_ is kind:
            words = (value._address,)
        else:
            raise TypeError(f"{self.name} must be a {kind}")
        for word, content in enumerate(words, self.word):
            record._q[word] = content
        record.__dict__[self.name] = value


class Record:
    """Numbers start at zero and arrays empty; a field that is a record must be set before use."""

    _numba_type_: ClassVar[RecordType]
    _word_count: ClassVar[int]
    _q: "memoryview[int]"
    _d: "memoryview[float]"
    _address: int

    def __init_subclass__(cls) -> None:
        layout, word = {}, 0
        for name, annotation in inspect.get_annotations(cls).items():
            if not name.startswith("_"):
                kind = numba_type(annotation)
                layout[name] = word, kind
                setattr(
                    cls, name, _Number(word, kind) if kind in _WORD_FORMAT else _Reference(name, word, kind)
                )
                word += 1 + (kind.ndim if isinstance(kind, Span) else 0)
        cls._numba_type_, cls._word_count = RecordType(f"{cls.__module__}.{cls.__name__}", layout), word

    def __new__(cls, *_args: Any, **_keywords: Any) -> Any:
        record = super().__new__(cls)
        block = np.zeros(cls._word_count, dtype=np.int64)
        raw = block.data.cast("B")
        record._q, record._d, record._address = raw.cast("q"), raw.cast("d"), block.ctypes.data
        return record


@register_model(RecordType)
class _RecordModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: RecordType) -> None:
        super().__init__(manager, kind, ir.IntType(64).as_pointer())


@unbox(RecordType)
def _unbox(kind: RecordType, record: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(record, "_address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(c.builder.bitcast(pointer, c.context.get_value_type(kind)))


@infer_getattr
class _Fields(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, kind: RecordType, name: str) -> Any:
        return kind.layout[name][1] if name in kind.layout else None


def _word(builder: Any, block: Any, word: int, content: Any) -> Any:
    return builder.bitcast(builder.gep(block, [ir.IntType(64)(word)], inbounds=True), content.as_pointer())


def _stored(kind: Any) -> Any:
    return types.int64 if kind == types.boolean else kind


@lower_getattr_generic(RecordType)
def _get_field(context: Any, builder: Any, record: RecordType, block: Any, name: str) -> Any:
    word, kind = record.layout[name]

    def load(offset: int, content: Any) -> Any:
        value = builder.load(_word(builder, block, word + offset, content))
        return keep_apart(builder, value, f"{record.name}.{name}")

    content = context.get_value_type(_stored(kind))
    if not isinstance(kind, Span):
        return context.cast(builder, load(0, content), _stored(kind), kind)
    span = content(ir.Undefined)
    for offset, member in enumerate(content.elements):
        span = builder.insert_value(span, load(offset, member), offset)
    return span


@lower_setattr_generic(RecordType)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    record, given = signature.args
    word, kind = record.layout[name]
    if kind not in _WORD_FORMAT:
        raise TypeError(f"a kernel cannot replace {record.name}.{name}")
    value = context.cast(builder, args[1], given, _stored(kind))
    keep_apart(
        builder, builder.store(value, _word(builder, args[0], word, value.type)), f"{record.name}.{name}"
    )
