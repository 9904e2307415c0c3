"""Turn a caller's arguments into private, read-only arrays, or say which entry is wrong."""

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = Array | sp.csr_array

INFINITE_BOUND = 1e20  # modelling tools write "no bound" as 1e20 or 1e30
PROBABILITY_SLACK = 1e-5  # admits 0.333333 three times


def floats(name: str, value: Any) -> Array:
    """A float copy of `value`, of any shape."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return value.copy()
    if value is None:
        raise ValueError(f"{name} is required")
    try:
        given = value.toarray() if sp.issparse(value) else np.asarray(value)
        if given.dtype.kind in "cSUMm":
            raise TypeError(f"found {given.dtype.name} entries")
        for place, entry in np.ndenumerate(given) if given.dtype == object else ():
            if isinstance(entry, str | bytes) or not (entry is None or hasattr(entry, "__float__")):
                raise TypeError(f"found {entry!r}" + (f" at {list(place)}" if place else ""))
        if np.ma.is_masked(value):
            raise TypeError("found masked entries")
        return np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be a regular array of real numbers: {error}") from None


def require(name: str, values: NDArray[Any], good: Mask, rule: str) -> None:
    """Raise for the first entry of `values` that is not `good`."""
    if np.count_nonzero(good) < good.size:
        where = np.unravel_index(np.argmin(good), good.shape)
        place = f"[{', '.join(map(str, where))}]" if where else ""
        raise ValueError(f"{name}{place} is {values[where]}, but {rule}")


def frozen(values: NDArray[Any]) -> NDArray[Any]:
    values.setflags(write=False)
    return values


def is_writable(value: Any) -> bool:
    """Whether this is an array or a sparse matrix that may be changed in place."""
    values = value.data if type(value) is sp.csr_array else value
    return isinstance(values, np.ndarray) and values.flags.writeable


def is_same(new: Any, old: Any) -> bool:
    """Whether these are equal and of one type; arrays and compressed matrices entry by entry."""
    if new is old:
        return True
    if type(new) is not type(old):
        return False
    if sp.issparse(new):
        parts = ("indptr", "indices", "data")
        return new.shape == old.shape and all(np.array_equal(getattr(new, k), getattr(old, k)) for k in parts)
    return bool(np.array_equal(new, old) if isinstance(new, np.ndarray) else new == old)


def finite(name: str, value: Any) -> Array:
    values = floats(name, value)
    require(name, values, np.isfinite(values), "must be finite")
    return frozen(values)


def finite_view(name: str, value: Any) -> Array:
    """As `finite`, but without a copy where none is needed; only for data that is not kept."""
    is_ready = type(value) is np.ndarray and value.dtype == np.float64 and value.flags.c_contiguous
    return value if is_ready and np.isfinite(value).all() else finite(name, value)


def nonnegative(name: str, value: Any) -> Array:
    values = finite(name, value)
    require(name, values, values >= 0, "must not be negative")
    return values


def scalar(name: str, value: Any) -> float:
    values = finite(name, value)
    if values.ndim:
        raise ValueError(f"{name} must be one number, not an array of shape {values.shape}")
    return float(values)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def bound(name: str, value: Any, missing: float) -> Array:
    """Bounds, with `missing` (an infinity) wherever there is none."""
    if value is None:
        return np.array(missing)
    if isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object):
        value = [missing if entry is None else entry for entry in value]
    values = floats(name, value)
    if np.count_nonzero(np.abs(values) < INFINITE_BOUND) == values.size:
        return values
    usable = values * np.sign(missing) > -INFINITE_BOUND
    require(name, values, usable, f"must be a number, None or {missing}")
    return np.where(np.abs(values) >= INFINITE_BOUND, missing, values)


def matrix(name: str, value: Any) -> Matrix:
    """A finite matrix: canonical CSR if it came sparse, else dense. A vector is one row."""
    if (
        hasattr(value, "columns")
        and hasattr(value, "sparse")
        and all(t.fill_value == 0 for t in value.dtypes)
    ):
        value = value.sparse.to_coo()  # a sparse pandas frame
    if not sp.issparse(value):
        dense = finite(name, value)
        if dense.ndim not in (1, 2):
            raise ValueError(f"{name} must be a matrix, not an array of shape {dense.shape}")
        return np.atleast_2d(dense)
    if value.dtype.kind == "c" or value.ndim > 2:
        raise ValueError(f"{name} must be a real matrix, not {value.dtype.name} of shape {value.shape}")
    rows = sp.csr_array(value.reshape(1, -1) if value.ndim == 1 else value, dtype=np.float64, copy=True)
    rows.sum_duplicates()
    good = np.isfinite(rows.data)
    if not good.all():
        k = np.argmin(good)
        i = np.searchsorted(rows.indptr, k, side="right") - 1
        raise ValueError(f"{name}[{i}, {rows.indices[k]}] is {rows.data[k]}, but must be finite")
    rows.eliminate_zeros()
    frozen(rows.data)
    return rows


def common_length(what: str, lengths: dict[str, int | None]) -> int | None:
    """The number of `what` on which all the named arguments agree; None if none of them says."""
    known = [(name, length) for name, length in lengths.items() if length is not None]
    for name, length in known[1:]:
        if length != known[0][1]:
            raise ValueError(f"{name} implies {length} {what}, but {known[0][0]} implies {known[0][1]}")
    return known[0][1] if known else None


def length(name: str, values: Array) -> int | None:
    """The length of a vector; None for a scalar, which fits any length."""
    if values.ndim > 1:
        raise ValueError(f"{name} must be a number or a vector, not an array of shape {values.shape}")
    return len(values) if values.ndim else None


def spread(values: Array, count: int) -> Array:
    """A scalar or a vector of `count` entries as a read-only vector."""
    return frozen(values if values.ndim else np.full(count, values))


def is_list(value: Any) -> bool:
    """Whether this is a list, a tuple, an array or a pandas series."""
    return isinstance(value, Sequence) or getattr(value, "ndim", 0) == 1


def names(name: str, value: Iterable[Any] | None) -> tuple[str, ...] | None:
    if value is None:
        return None
    if isinstance(value, str) or not isinstance(value, Iterable):
        raise ValueError(f"{name} must be a sequence of names, not {value!r}")
    labels = tuple(map(str, value))
    if len(set(labels)) < len(labels):
        first: dict[str, int] = {}
        for i, label in enumerate(labels):
            if first.setdefault(label, i) != i:
                raise ValueError(f"{name}[{i}] repeats {name}[{first[label]}], {label!r}")
    return labels
