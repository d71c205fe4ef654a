"""DUNLSF, with its default parameters, fits NIST's data to the certified values."""

import re

import numpy as np
import pytest

from support import fortran
from support.nist import digits, regressions
from support.shared import needs_shared

PROGRAM = """
module observations
    implicit none
    integer :: which
    double precision :: xs(2, 250), ys(250)
end module

program fit
    use observations
    implicit none
    external :: residuals
    integer :: m, n, iparam(6), n1rty, status
    double precision :: guess(9), b(9), scale(250), rparam(7), fvec(250), fjac(250, 9)
    scale = 1
    call erset(0, 0, 0)
    do
        read (*, *, iostat=status) which, m, n, guess(:n), xs(:, :m), ys(:m)
        if (status /= 0) exit
        iparam(1) = 0
        call dunlsf(residuals, m, n, guess, scale, scale, iparam, rparam, b, fvec, fjac, 250)
        print "(i2, *(es25.16e3))", n1rty(1), b(:n)
    end do
end program

subroutine residuals(m, n, b, f)
    use observations
    implicit none
    double precision, parameter :: pi = acos(-1d0)
    integer :: m, n
    double precision :: b(n), f(m)
    associate (x => xs(1, :m), x1 => xs(1, :m), x2 => xs(2, :m))
        select case (which)
{cases}
        end select
    end associate
    f = f - ys(:m)
end subroutine
"""


def as_fortran(formula):
    formula = re.sub(r"b(\d)", r"b(\1)", formula).replace("arctan", "atan")
    return formula.replace(".5", ".5d0")


@needs_shared
@pytest.mark.parametrize(("start", "least"), [(0, 26), (1, 27)])
def test_dunlsf_reaches_the_certified_values(start, least, tmp_path):
    problems = regressions()
    cases = [f"case ({k})\nf = {as_fortran(p.formula)}" for k, p in enumerate(problems)]
    source = tmp_path / "fit.f90"
    source.write_text(PROGRAM.replace("{cases}", "\n".join(cases)))
    lines = []
    for k, p in enumerate(problems):
        xs = np.broadcast_to(p.x, (2, p.y.size)).T
        numbers = [*p.starts[start], *xs.ravel(), *p.y]
        lines.append(f"{k} {p.y.size} {p.certified.size} {' '.join(map(str, numbers))}\n")
    program = fortran.build([source], tmp_path, ["-ffree-line-length-none"])

    rows = [
        np.array(row.split(), float)
        for row in fortran.run(program, stdin="".join(lines)).stdout.splitlines()
    ]
    found = {
        p.name: (row[0], digits(row[1:], p.certified))
        for p, row in zip(problems, rows, strict=True)
    }
    wrong = {name: run for name, run in found.items() if run[0] > 2 or run[1] < 5}
    assert len(problems) - len(wrong) >= least, wrong
