"""Run suites of cases with several solvers, keep the results, and report them."""
