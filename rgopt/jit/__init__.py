"""How the kernels are compiled, and how they hold their data. Only this package knows numba."""

from rgopt.jit.compiler import compilation, kernel, step, summing_step
from rgopt.jit.records import Record
from rgopt.jit.spans import ByteTable, Floats, FloatTable, Ints, Words, floats, highest_bit, ints, lowest_bit

__all__ = [
    "ByteTable",
    "FloatTable",
    "Floats",
    "Ints",
    "Record",
    "Words",
    "compilation",
    "floats",
    "highest_bit",
    "ints",
    "kernel",
    "lowest_bit",
    "step",
    "summing_step",
]
