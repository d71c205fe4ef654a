"""Loading the extension, with one BLAS thread where a second pool would only fight NumPy's.

OpenBLAS's idle threads spin for a while after each call. So where NumPy has one copy of it and the
solvers another, each pool takes the cores from the other. A copy reads its number of threads once,
as it is loaded, so one that NumPy has loaded already is not affected, and nor is any other.
"""

import os
from importlib import import_module

#: With more cores than this, large factorizations gain more from threads than the fight costs.
_FEW_CORES = 4
_SETTINGS = ("OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS", "OMP_NUM_THREADS")


def cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _load_extension() -> None:
    import_module("numpy")
    is_limited = cores() <= _FEW_CORES and not any(name in os.environ for name in _SETTINGS)
    if is_limited:
        os.environ[_SETTINGS[0]] = "1"
    try:
        import_module("._core", __package__)
    finally:
        if is_limited:
            del os.environ[_SETTINGS[0]]


_load_extension()
