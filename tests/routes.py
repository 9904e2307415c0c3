"""Send small problems down the routes of large ones."""

import math

from rgopt.engine.strategy import interior, race


def take_the_path(monkeypatch):
    monkeypatch.setattr(race, "first_steps", lambda form: 0)
    monkeypatch.setattr(race, "expected_work", lambda *counts: math.inf)


def take_sweeps(monkeypatch):
    """They then go on to the end, however slowly."""
    monkeypatch.setattr(interior, "MIN_SWEPT_ENTRIES", 0)
    monkeypatch.setattr(interior, "LONG_LINES", 0)
    monkeypatch.setattr(interior, "share_of_sweeps", lambda error: 1e3)
