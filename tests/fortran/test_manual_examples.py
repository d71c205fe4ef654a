"""The manual's example programs compile and run unchanged, as its judge decides."""

import shlex
import subprocess
import sys

import pytest

from support import fortran
from support.shared import SHARED, needs_shared

MANUAL = SHARED / "manual"
NAMES = sorted(path.stem for path in (MANUAL / "examples").glob("*.f90"))


@needs_shared
@pytest.mark.parametrize("name", NAMES or ["absent"])
def test_example_prints_what_the_manual_shows(name):
    flags = shlex.join(fortran.link_flags())
    judge = [sys.executable, MANUAL / "check_examples.py", "--fc", fortran.COMPILER]
    done = subprocess.run([*judge, "--flags", flags, name], capture_output=True, text=True)
    assert "1 passed, 0 failed" in done.stdout, done.stdout + done.stderr
