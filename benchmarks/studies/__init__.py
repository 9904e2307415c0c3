"""Measurements that are not races: counts of calls, coverage, scaling. Each has a `run(data)` that prints."""

NAMES = (
    "cutest",
    "estimation",
    "line_search",
    "methods",
    "nonsmooth",
    "reading",
    "resolves",
    "scenarios",
    "startup",
)
