"""Make an LP or QP smaller, mainly by recovering the costs that it spells out. `chain.py` is the way in."""
