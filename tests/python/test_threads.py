"""Our BLAS keeps to one thread on a few cores, and nothing else about the process changes."""

import json
import os
import subprocess
import sys

import pytest

PROGRAM = """
import json, os, numpy, threadpoolctl
os.sched_getaffinity = lambda _: range({cores})
def pools():
    return {{p["filepath"]: p["num_threads"] for p in threadpoolctl.threadpool_info()}}
numpys, environment = pools(), dict(os.environ)
import thalweg
assert environment == dict(os.environ) and numpys.items() <= pools().items()
print(json.dumps([threads for path, threads in pools().items() if path not in numpys]))
"""


@pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="there is only one core")
@pytest.mark.parametrize(
    ("cores", "setting", "is_one"),
    [(2, {}, True), (16, {}, False), (2, {"OPENBLAS_NUM_THREADS": "2"}, False)],
)
def test_the_threads_of_our_own_blas(cores, setting, is_one):
    plain = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    command = [sys.executable, "-c", PROGRAM.format(cores=cores)]
    ours = json.loads(subprocess.check_output(command, env=plain | setting))
    if not ours:
        pytest.skip("NumPy and the solvers share one BLAS")
    assert (ours == [1]) == is_one
