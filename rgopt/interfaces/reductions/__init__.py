"""Undo what a modelling language does to a problem. Each reduction has a `problem` and can `restore`."""
