import os

# The tests run in a process for each core, so further threads of the BLAS would only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
