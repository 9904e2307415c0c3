"""The public surface of the rgopt that is imported, as JSON data.

Objects are named by how a user gets them, since the modules and names of their classes are not public.
"""

import argparse
import functools
import inspect
import tempfile
from pathlib import Path
from unittest import mock

import rgopt
from tests.released.samples import independent, problem_with, terms
from tests.released.stored import run_command
from tests.released.values import plain, public_names

PROTOCOLS = ("__neg__", "__len__")
NOT_FOR_USERS = ("with_values",)  # of a scenario


def parameters(function):
    """In order, as "name" or "name=default", under their kinds. "*" and "**" stand for any further ones."""
    found = {"positional": [], "keyword": [], "other": []}
    for name, given in inspect.signature(function).parameters.items():
        text = name if given.default is given.empty else f"{name}={plain(given.default)!r}"
        if given.kind in (given.VAR_POSITIONAL, given.VAR_KEYWORD):
            found["other"].append("*" if given.kind is given.VAR_POSITIONAL else "**")
        elif given.kind is given.KEYWORD_ONLY:
            found["keyword"] += [] if name.startswith("_") else [text]
        else:
            found["positional"].append(f"/{text}" if given.kind is given.POSITIONAL_ONLY else text)
    return {kind: texts for kind, texts in found.items() if texts}


def names():
    """What kind of thing each exported name is."""
    return {
        path: "module" if inspect.ismodule(thing) else "class" if inspect.isclass(thing) else "function"
        for path, thing in _exported().items()
    }


def _exported():
    return {
        f"{path}.{name}": getattr(module, name)
        for path, module in (("rgopt", rgopt), ("rgopt.reformulate", rgopt.reformulate))
        for name in module.__all__
    }


def signatures():
    """Only the engine makes a PricingPoint, and the signature of an enum is Python's."""
    found = {
        path: parameters(thing)
        for path, thing in _exported().items()
        if callable(thing) and thing not in (rgopt.PricingPoint, rgopt.Status)
    }
    for path, thing in objects().items():
        for name in _members(thing):
            if inspect.ismethod(member := getattr(thing, name)) and name not in PROTOCOLS:
                found[f"{path}.{name}"] = parameters(member)
    return found


def attributes():
    """Of each object. Methods end in (), and keys of dictionaries stand in []."""
    return {
        path: [f"[{key}]" for key in thing]
        if isinstance(thing, dict)
        else [name + "()" * inspect.ismethod(getattr(thing, name)) for name in _members(thing)]
        for path, thing in objects().items()
    }


def _members(thing):
    if isinstance(thing, dict):
        return []
    offered = [name for name in PROTOCOLS if hasattr(thing, name)]
    return [name for name in public_names(thing) if name not in NOT_FOR_USERS] + offered


@functools.cache
def objects():
    """One of everything that a user can make or is handed."""
    found, own = {}, terms()
    lp, kinked, two_stage = problem_with(), problem_with(own["SimpleRecourse"]), problem_with(own["Recourse"])

    def keep(name):
        def function(argument):
            found[name] = argument

        return function

    result = rgopt.solve(
        kinked, trace=True, pricing=keep("PricingPoint"), callback=keep("callback's argument")
    )
    estimate = rgopt.solve(two_stage, sample=5, replications=2).estimate
    comparison = rgopt.compare(kinked, ["kink"])
    analyses = {
        "report()": rgopt.report(kinked, result),
        "ranging()": rgopt.ranging(kinked, result),
        "conflict()": rgopt.conflict(lp.replace(upper=0.1)),
    }
    with tempfile.TemporaryDirectory() as folder:
        rgopt.write_basis(kinked, result, file := Path(folder) / "basis.json")
        basis = rgopt.read_basis(file)
    linear = rgopt.linprog([-3, -2], A_ub=[[2, 1], [1, 1]], b_ub=[10, 8], callback=keep("linprog's callback"))
    return found | {
        **own,
        "Independent": independent(),
        "Recourse.scenario()": own["Recourse"].scenario(0),
        "Problem": kinked,
        "Result": result,
        **{f"Result.{name}": getattr(result, name) for name in ("partition", "trace", "counters", "timings")},
        "Result.scenarios": rgopt.solve(two_stage, details=["scenarios"]).scenarios,
        "Result.estimate": estimate,
        "Result.estimate.lower": estimate.lower,
        "Comparison": comparison,
        "Comparison.rows()[0]": comparison.rows()[0],
        **analyses,
        **{f"{k}.{part}": getattr(v, part) for k, v in analyses.items() for part in ("rows", "columns")},
        "report().terms[0]": analyses["report()"].terms[0],
        "read_basis()": basis,
        "linprog()": linear,
        "linprog().ineqlin": linear.ineqlin,
        "minimize()": rgopt.minimize(lambda x: x @ x, [1.0, 2.0], bounds=[(1, 3)] * 2),
    }


def statuses():
    return {status.name: status.value for status in rgopt.Status}


def commands(package):
    """For each command its arguments, taken from the parser as it is about to parse."""
    with mock.patch.object(
        argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit
    ) as parse:
        run_command(package)
    return _command(package, parse.call_args.args[0])


def _command(name, parser):
    found = {name: {}}
    for action in parser._actions:
        if isinstance(action.choices, dict):
            for word, inner in action.choices.items():
                found |= _command(f"{name} {word}", inner)
            continue
        argument = {"values": 1 if action.nargs is None else action.nargs}
        argument["required"] = action.required and action.nargs != "*"  # Pythons disagree on that one
        if action.option_strings and action.nargs != 0:
            argument["default"] = str(action.default) if isinstance(action.default, Path) else action.default
        if action.choices:
            argument["choices"] = list(action.choices)
        place = sum(not key.startswith("-") for key in found[name])
        found[name] |= dict.fromkeys(action.option_strings or [f"argument {place + 1}"], argument)
    return found
