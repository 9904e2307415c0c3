"""Records: objects with named fields that Python and kernels share.

A subclass of `Record` lists its fields as annotations: `int`, `float`, `bool`, a span or another record.
The fields live in one block of 8-byte words, after a tag of the class, and a kernel receives only the block's
address. Kernels may change numbers and array entries. Only Python puts in an array or a record, and so keeps
it alive. Names that start with an underscore are Python's alone.
"""

import ctypes
import inspect
import zlib
from array import array
from typing import Any, ClassVar, Self

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, unbox

from rgopt.jit.spans import Span, keep_apart

_NUMBERS = {int: types.int64, float: types.float64, bool: types.boolean, None: types.none}


class RecordType(types.Type):
    """The numba type of a record class: for each field, its first word and its type."""

    def __init__(self, name: str, layout: dict[str, tuple[int, Any]]) -> None:
        self.layout, self.tag = layout, zlib.crc32(name.encode())
        self._dtypes: dict[tuple[str, ...], Any] = {}
        super().__init__(name)

    def common_dtype(self, names: tuple[str, ...]) -> Any:
        if names not in self._dtypes:
            kinds = {self.layout[name][1] for name in names}
            if len(kinds) > 1 or getattr(kind := kinds.pop(), "ndim", 0) != 1:
                raise TypeError(f"{', '.join(names)} are not vectors of one type")
            self._dtypes[names] = kind.dtype
        return self._dtypes[names]

    def require(self, name: str, record: Any) -> None:
        if record._numba_type_ is not self:
            raise TypeError(f"{name} must be a {self}")


def numba_type(annotation: Any) -> Any:
    """The type that a field, argument or result with this annotation has in compiled code."""
    if hasattr(annotation, "__metadata__"):
        return annotation.__metadata__[0]
    if getattr(annotation, "__origin__", None) is tuple:
        return types.Tuple([numba_type(member) for member in annotation.__args__])
    return getattr(annotation, "_numba_type_", None) or _NUMBERS[annotation]


# PyArray_DATA of NumPy's C interface is the word after the object's header. Reading it there is several times
# quicker than `array.ctypes.data`, and a small solve sets some two hundred fields.
_WORD_AT, _HEADER = ctypes.c_size_t.from_address, object.__basicsize__


def _number(word: int, kind: Any) -> property:
    """Python's view of a number in a record's block."""

    def set_integer(record: Any, value: Any) -> None:
        record._q[word] = int(value)

    def set_float(record: Any, value: Any) -> None:
        record._d[word] = value

    if kind == types.float64:
        return property(lambda record: record._d[word], set_float)
    if kind == types.boolean:
        return property(lambda record: record._q[word] != 0, set_integer)
    return property(lambda record: record._q[word], set_integer)


class _Reference:
    """Writes where a record lies. With no `__get__`, reading finds the object itself."""

    def __init__(self, name: str, word: int, kind: Any) -> None:
        self.name, self.word, self.kind = name, word, kind

    def __set__(self, record: Any, value: Any) -> None:
        self.kind.require(self.name, value)
        record._q[self.word], record.__dict__[self.name] = value._address, value


class _ArrayReference(_Reference):
    def __set__(self, record: Any, value: Any) -> None:
        block, word, kind = record._q, self.word, self.kind
        if value.dtype is not kind.dtype or value.ndim != kind.ndim or not value.flags.c_contiguous:
            kind.require(self.name, value)
        block[word], block[word + 1] = _WORD_AT(id(value) + _HEADER).value, len(value)
        if kind.ndim == 2:
            block[word + 2] = value.shape[1]
        record.__dict__[self.name] = value


class Record:
    """Numbers start at zero and arrays empty; a field that is a record must be set before use."""

    _numba_type_: ClassVar[RecordType]
    _words: ClassVar[dict[str, int]]  # the first of each field
    _blank: ClassVar["array[int]"]
    _has_floats: ClassVar[bool]
    _q: "array[int]"
    _d: "memoryview[float]"
    _address: int

    def __init_subclass__(cls) -> None:
        layout, word = {}, 1
        for name, annotation in inspect.get_annotations(cls).items():
            if not name.startswith("_"):
                kind = numba_type(annotation)
                layout[name] = word, kind
                reference = _ArrayReference if isinstance(kind, Span) else _Reference
                setattr(
                    cls,
                    name,
                    _number(word, kind) if kind in _NUMBERS.values() else reference(name, word, kind),
                )
                word += 1 + (kind.ndim if isinstance(kind, Span) else 0)
        cls._words = {name: word for name, (word, _) in layout.items()}
        cls._numba_type_ = RecordType(f"{cls.__module__}.{cls.__name__}", layout)
        cls._blank = array("q", [cls._numba_type_.tag] + [0] * (word - 1))
        cls._has_floats = any(kind == types.float64 for _, kind in layout.values())

    def __new__(cls, *_args: Any, **_keywords: Any) -> Any:
        record = object.__new__(cls)
        record._q = block = cls._blank[:]
        record._address = block.buffer_info()[0]
        if cls._has_floats:
            record._d = memoryview(block).cast("B").cast("d")
        return record

    def copy(self) -> Self:
        """It shares the arrays and the records in this one."""
        twin: Self = self.__new__(type(self))
        twin._q[:] = self._q
        twin.__dict__ = self.__dict__ | twin.__dict__
        return twin

    def allocate(self, length: int, *names: str) -> None:
        """Give each of these vector fields, which must be of one type, so many zeros.

        They are cut from one array, which is several times quicker than setting them one by one.
        """
        block, words, attributes = self._q, self._words, self.__dict__
        table = np.zeros((len(names), length), self._numba_type_.common_dtype(names))
        address, stride = _WORD_AT(id(table) + _HEADER).value, length * table.itemsize
        for name, vector in zip(names, table):  # noqa: B905
            word, attributes[name] = words[name], vector
            block[word] = address
            block[word + 1] = length
            address += stride

    def __getstate__(self) -> dict[str, Any]:
        """Addresses mean nothing to a copy, so the fields are set anew."""
        numbers = {name: getattr(self, name) for name in self._words if name not in vars(self)}
        state = {name: value for name, value in numbers.items() if not isinstance(value, _Reference)}
        return state | {
            name: value for name, value in vars(self).items() if name not in ("_q", "_d", "_address")
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            setattr(self, name, value)


@register_model(RecordType)
class _RecordModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: RecordType) -> None:
        super().__init__(manager, kind, ir.IntType(64).as_pointer())


@unbox(RecordType)
def _unbox(kind: RecordType, record: Any, c: Any) -> Any:
    builder, word = c.builder, ir.IntType(64)
    block = cgutils.alloca_once_value(builder, word.as_pointer()(None))
    is_error = cgutils.alloca_once_value(builder, cgutils.true_bit)
    address = c.pyapi.object_getattr_string(record, "_address")
    with builder.if_then(cgutils.is_not_null(builder, address), likely=True):
        builder.store(builder.bitcast(c.pyapi.long_as_voidptr(address), word.as_pointer()), block)
        c.pyapi.decref(address)
        builder.store(
            builder.icmp_unsigned("!=", builder.load(builder.load(block)), word(kind.tag)), is_error
        )
    with builder.if_then(builder.load(is_error), likely=False):
        c.pyapi.err_set_string("PyExc_TypeError", f"an argument must be a {kind}")
    return NativeValue(builder.load(block), is_error=builder.load(is_error))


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
    if kind not in _NUMBERS.values():
        raise TypeError(f"a kernel cannot replace {record.name}.{name}")
    value = context.cast(builder, args[1], given, _stored(kind))
    keep_apart(
        builder, builder.store(value, _word(builder, args[0], word, value.type)), f"{record.name}.{name}"
    )
