"""Names for functions and callable objects, which are the same in every process."""

import inspect
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from numbers import Number
from typing import Any


def name_of(thing: Any) -> str:
    """That of a function or of an object's class. A `partial` is written as a call."""
    if isinstance(thing, str):
        return thing
    if isinstance(thing, partial):
        return _call(name_of(thing.func), thing.args, thing.keywords)
    return str(getattr(thing, "__name__", type(thing).__name__)).strip("<>")


def parameters_of(thing: Any) -> dict[str, Any]:
    """The numbers and words that an object keeps under the names of its constructor's parameters."""
    if inspect.isroutine(thing) or isinstance(thing, str | partial):
        return {}
    try:
        names = inspect.signature(type(thing)).parameters
    except (TypeError, ValueError):  # a compiled class
        return {}
    return {name: value for name in names if isinstance(value := getattr(thing, name, None), Number | str)}


def labels_of(things: Sequence[Any]) -> list[str]:
    """Their names. Objects of one name are told apart by their parameters, or else by numbers."""
    names = [name_of(thing) for thing in things]
    counts = Counter(names)
    return numbered(
        [
            _call(name, (), parameters) if counts[name] > 1 and (parameters := parameters_of(thing)) else name
            for name, thing in zip(names, things, strict=True)
        ]
    )


def numbered(names: Sequence[str]) -> list[str]:
    """Distinct names: those that occur more than once get "#1", "#2" and so on."""
    counts, taken, distinct = Counter(names), set(names), []
    last = dict.fromkeys(names, 0)
    for name in names:
        label = name
        while counts[name] > 1 and label in taken:
            last[name] += 1
            label = f"{name} #{last[name]}"
        distinct.append(label)
    return distinct


def _call(name: str, arguments: Sequence[Any], keywords: Mapping[str, Any]) -> str:
    shown = [*map(_brief, arguments), *(f"{key}={_brief(value)}" for key, value in keywords.items())]
    return f"{name}({', '.join(shown)})" if shown else name


def _brief(value: Any) -> str:
    if value is None or isinstance(value, Number | str):
        return str(value)
    return name_of(value) if callable(value) else "..."
