"""The programs in examples/fortran check their own answers, and between them call every routine."""

import re

import pytest

from support import fortran
from support.catalogue import ROUTINES
from support.shared import ROOT

EXAMPLES = sorted((ROOT / "examples" / "fortran").glob("*.f*"))


@fortran.every_way
@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_example_gets_its_answers(path, way, tmp_path):
    done = way.run(way.build([path], tmp_path))
    assert (done.returncode, "***" in done.stderr) == (0, False), done.stdout + done.stderr
    assert done.stdout


def test_every_routine_has_an_example():
    called = set(re.findall(r"CALL (\w+)", "".join(path.read_text() for path in EXAMPLES).upper()))
    assert not [r.name for r in ROUTINES if not {r.name, "D" + r.name} & called]
