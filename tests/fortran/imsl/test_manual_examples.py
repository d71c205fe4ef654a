"""The manual's example programs compile and run unchanged, as its judge decides."""

import json
import re
import shlex
import shutil
import subprocess
import sys

import pytest

from support import fortran
from support.shared import SHARED, needs_shared

MANUAL = SHARED / "manual"
NAMES = sorted(path.stem for path in (MANUAL / "examples").glob("*.f90"))

pytestmark = [needs_shared, pytest.mark.parametrize("name", NAMES or ["absent"])]


def judge(manual, name, flags):
    # Two examples pass a variable that they never set, which the judge zeroes only for gfortran.
    if name in ("fdjac", "uvmid") and not fortran.IS_GFORTRAN:
        flags = ["-fno-automatic", *flags]
    command = [sys.executable, manual / "check_examples.py", "--fc", fortran.COMPILER]
    done = subprocess.run(
        [*command, "--flags", shlex.join(flags), name], capture_output=True, text=True
    )
    assert "1 passed, 0 failed" in done.stdout, done.stdout + done.stderr


def test_example_prints_what_the_manual_shows(name):
    judge(MANUAL, name, fortran.link_flags())


@pytest.mark.slow
def test_example_prints_the_same_when_optimized_and_linked_statically(name):
    judge(MANUAL, name, ["-O2", *fortran.link_flags(static=True)])


def test_example_gives_the_same_answers_in_double_precision(name, tmp_path):
    """The compiler promotes the reals, and the generics follow. Only externals change name."""
    examples = tmp_path / "examples"
    examples.mkdir()
    shutil.copy(MANUAL / "check_examples.py", tmp_path)
    source = (MANUAL / "examples" / f"{name}.f90").read_text()
    (examples / f"{name}.f90").write_text(re.sub(r"\b(B7NLS|B10LS|B11LS)\b", r"D\1", source))
    expected = json.loads((MANUAL / "examples" / "expected.json").read_text())
    spec = expected["examples"][name]
    spec["message"] = spec["message"] and spec["message"].replace(" from ", " from D")
    (examples / "expected.json").write_text(json.dumps(expected))
    judge(tmp_path, name, ["-fdefault-real-8", "-fdefault-double-8", *fortran.link_flags()])
