"""The roles of a variable in a partition. Saved iterates hold these numbers, so they must not change."""

BASIC, NONBASIC, SUPERBASIC = 0, 1, 2
ROLE_NAMES = ("basic", "nonbasic", "superbasic")
