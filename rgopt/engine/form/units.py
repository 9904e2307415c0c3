"""A scaling as kernels read it."""

from rgopt.jit import Floats, Record


class Units(Record):
    value: Floats  # by variable: the caller's value is this times the scaled one
    price: Floats

    def __init__(self, value: Floats, price: Floats) -> None:
        self.value, self.price = value, price
