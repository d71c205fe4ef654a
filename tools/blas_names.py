"""Print flags for the preprocessor that put a prefix on each BLAS and LAPACK routine of the core.

usage: blas_names.py PREFIX
"""

import re
import sys
from pathlib import Path

FOLDER = Path(__file__).parents[1] / "fortran" / "linalg" / "dense"

if __name__ == "__main__":
    text = (FOLDER / "blas.f90").read_text() + (FOLDER / "lapack.f90").read_text()
    names = re.findall(r"end (?:subroutine|function) (\w+)", text)
    print("-cpp", *(f"-D{name}={sys.argv[1]}{name}" for name in names))
