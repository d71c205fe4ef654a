"""Every Fortran program named test_* below this folder builds against the library and passes.

A template (.fypp) is expanded once for each precision, with K set to "s" or "d", KIND to the name
of the kind, and PREFIX to "" or "d".
"""

from pathlib import Path

import fypp
import pytest

from support import fortran

HERE = Path(__file__).parent
PRECISIONS = [("s", "real32", ""), ("d", "real64", "d")]
PROGRAMS = [
    pytest.param(path, precision, id=path.stem + (f"-{precision[0]}" if precision else ""))
    for path in sorted(HERE.rglob("test_*.f*"))
    for precision in (PRECISIONS if path.suffix == ".fypp" else [None])
]


def source_of(path, precision, folder):
    if precision is None:
        return path
    options = fypp.FyppOptions()
    options.includes = [str(HERE)]
    options.defines = [
        f"{k}={v!r}" for k, v in zip(("K", "KIND", "PREFIX"), precision, strict=True)
    ]
    source = folder / f"{path.stem}.f90"
    fypp.Fypp(options).process_file(str(path), str(source))
    return source


@fortran.every_way
@pytest.mark.parametrize(("path", "precision"), PROGRAMS)
def test_program_passes_its_checks(path, precision, way, tmp_path):
    sources = [fortran.CHECKS, source_of(path, precision, tmp_path)]
    flags = ["-fcheck=bounds", "-fopenmp"]
    if "use thalweg_" in path.read_text():
        flags.append(f"-I{fortran.INTERNAL_MODULES}")
    assert "checks hold" in way.output(sources, tmp_path, flags)
