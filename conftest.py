"""Settings shared by the tests and the docstring examples."""

import os

from hypothesis import settings
from threadpoolctl import threadpool_limits

# Test processes run side by side; BLAS threads on top of that only contend. The first line
# reaches the libraries that are loaded already, the others those to come and child processes.
threadpool_limits(1)
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile("quick", max_examples=20, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")
