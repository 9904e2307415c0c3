"""Short drivers over the engine, each a sequence of master problems."""
