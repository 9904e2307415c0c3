"""Random problems with every kind of term, each solved in units that are mixed from 1e-6 to 1e6.

A problem is drawn with numbers near 1, where HiGHS or the proof in its own result settles the truth. The
solver then gets it in other units, and its answer is translated back and held against that truth.
`python -m tests.campaign 20000` runs so many problems, of each kind in turn;
`python -m tests.campaign 1 --kinds oracle --first 17` repeats one.
"""
