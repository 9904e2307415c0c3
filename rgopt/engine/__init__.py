"""The basic/superbasic/nonbasic engine; docs/architecture.md is its map."""
