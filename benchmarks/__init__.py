"""Measurements. Run each from the repository root: `python -m benchmarks.NAME`."""

import os

# Every solver and peer gets one BLAS thread. This must be set before NumPy loads.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
