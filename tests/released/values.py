"""What a user can read from an object, as JSON data, and whether today's data still has all of it."""

import dataclasses
import inspect
import math

import numpy as np
import scipy.sparse as sp


def is_ours(kind):
    return kind.__module__.partition(".")[0] == "rgopt"


def public_names(thing):
    """Without those that it inherits from another package."""
    own = [vars(kind) for kind in type(thing).__mro__ if is_ours(kind)]
    fields = [field.name for field in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    names = set(fields).union(getattr(thing, "__dict__", ()), *own)
    return sorted(name for name in names if not name.startswith("_"))


def plain(thing):
    """Numbers that are not finite become strings, which JSON can hold."""
    if isinstance(thing, np.ndarray | np.generic):
        return plain(thing.tolist())
    if isinstance(thing, float):
        return thing if math.isfinite(thing) else str(thing)
    if isinstance(thing, str):
        return str(thing)
    if thing is None or isinstance(thing, int):
        return thing
    if sp.issparse(thing):
        return plain(thing.toarray())
    if isinstance(thing, dict):
        return {name: plain(member) for name, member in thing.items()}
    if isinstance(thing, list | tuple) or hasattr(thing, "__array__"):
        return [plain(member) for member in thing]
    if inspect.isfunction(thing):
        return thing.__name__
    if not is_ours(type(thing)):  # a distribution
        return {"mean": plain(thing.mean() if callable(thing.mean) else thing.mean)}
    members = {name: getattr(thing, name) for name in public_names(thing)}
    return {name: plain(member) for name, member in members.items() if not inspect.ismethod(member)}


def losses(then, now, tolerance=0.0, place=""):
    """A line for everything in `then` that `now` lacks or has changed. Dictionaries may have grown."""
    if isinstance(then, dict) and isinstance(now, dict):
        found = [f"{place}/{key} is gone" for key in then if key not in now]
        pairs = [(key, then[key], now[key]) for key in then if key in now]
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        found, pairs = [], zip(range(len(then)), then, now, strict=True)
    else:
        are_numbers = {type(then), type(now)} <= {int, float}
        is_same = (
            math.isclose(then, now, rel_tol=tolerance, abs_tol=tolerance) if are_numbers else then == now
        )
        return [] if is_same else [f"{place} was {then!r} and is {now!r}"]
    return found + [line for key, old, new in pairs for line in losses(old, new, tolerance, f"{place}/{key}")]
