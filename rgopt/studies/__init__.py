"""Solves side by side: `compare` on one problem, and `study` on many. The benchmarks share the parts."""
