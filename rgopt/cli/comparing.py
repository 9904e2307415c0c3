"""The values of the flags that say what is compared: rules, and sets of options."""

import argparse
import json
import runpy
import sys
from collections import Counter
from pathlib import Path
from typing import Any

from rgopt.model.options import PRICING_RULES
from rgopt.studies.variants import as_rule

WORDS = {"true": True, "false": False, "none": None}


def rule(text: str) -> Any:
    """A built-in rule's name, or the function, callable object or class that FILE.py:NAME names."""
    if text in PRICING_RULES:
        return text
    file, _, name = text.rpartition(":")
    if not file:
        raise argparse.ArgumentTypeError(f"unknown rule {text!r}; choose from {', '.join(PRICING_RULES)}")
    sys.path.append(str(Path(file).resolve().parent))  # so that it may import the modules beside it
    try:
        found = as_rule(runpy.run_path(file).get(name))
    except Exception as error:
        raise argparse.ArgumentTypeError(f"{file}: {type(error).__name__}: {error}") from None
    if not callable(found):
        raise argparse.ArgumentTypeError(f"{file} defines no function, class or callable object {name!r}")
    return found


def rules(text: str) -> dict[str, Any]:
    """By their names, or with their files where two have one name."""
    entries = [entry.strip() for entry in text.split(",")]
    if len(set(entries)) < len(entries):
        raise argparse.ArgumentTypeError(f"{text!r} names a rule twice")
    names = [entry.rpartition(":")[2] for entry in entries]
    counts = Counter(names)
    return {
        name if counts[name] == 1 else entry: rule(entry) for name, entry in zip(names, entries, strict=True)
    }


def variant(text: str) -> tuple[str, dict[str, Any]]:
    """From LABEL:OPTION=VALUE,... Without a label, the whole text is the label."""
    label, _, assignments = text.partition(":")
    if "=" in label:
        label = assignments = text
    if not label:
        raise argparse.ArgumentTypeError(f"{text!r} has an empty label")
    options = {}
    for assignment in filter(None, assignments.split(",")):
        name, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise argparse.ArgumentTypeError(f"{assignment!r} in {text!r} is not OPTION=VALUE")
        options[name.replace("-", "_")] = _value(name, value)
    return label, options


def _value(option: str, text: str) -> Any:
    if option == "pricing":
        return rule(text)
    if text.lower() in WORDS and option != "regularization":  # which has the choice "none"
        return WORDS[text.lower()]
    try:
        return json.loads(text)
    except ValueError:
        return text
