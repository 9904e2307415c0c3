"""Send small problems down the routes of large ones."""

import math

import pytest

from rgopt.engine.strategy import interior, race
from rgopt.linalg.symmetric import analysis, choice, libraries


def take_the_path(monkeypatch):
    monkeypatch.setattr(race, "first_steps", lambda form: 0)
    monkeypatch.setattr(race, "expected_work", lambda *counts: math.inf)


def take_sweeps(monkeypatch):
    """They then go on to the end, however slowly."""
    monkeypatch.setattr(interior, "MIN_SWEPT_ENTRIES", 0)
    monkeypatch.setattr(interior, "LONG_LINES", 0)
    monkeypatch.setattr(interior, "share_of_sweeps", lambda error: 1e3)


def use_cholmod(monkeypatch):
    """For every definite matrix that is not small and full. Return the list of those that it is given."""
    pytest.importorskip("sksparse.cholmod", reason="the extra 'cholmod' is not installed")
    given = []
    monkeypatch.setattr(analysis, "SMALL_ORDER", 0)
    monkeypatch.setattr(analysis, "DENSE_PASSES", 1e9)
    monkeypatch.setattr(analysis, "NARROW", 0)
    monkeypatch.setattr(choice, "HEAVY", 0)
    monkeypatch.setattr(choice, "Cholmod", lambda lower: given.append(lower) or libraries.Cholmod(lower))
    return given
