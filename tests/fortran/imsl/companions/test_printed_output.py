"""What WRRRL, WRCRN and NCONF print."""

from support import fortran

PROGRAM = """\
use wrrrl_int
use wrcrn_int
real :: a(2, 3) = reshape([1.5, -20.25, 300.0, 4.0, 0.001234, 0.05], [2, 3])
complex(kind(1d0)) :: z(2) = [(2, -4), (1, 0.5)]
call erset(0, 0, 0)
call wrrrl("labels", a, ["alpha", "b    "], ["row", "x  ", "y  ", "z  "], fmt="(f7.2, 2(1x, w6.3))")
call wrrrl("numbers", 2, 3, a, 2, 1, "(1pe9.1)", ["NUMBER"], ["NUMBER"])
call wrrrl("none", a(:, 1), ["NONE"], ["NONE"])
call wrrrl("digits", a(:, 2:), ["NONE"], ["NONE"], fmt="(w5.2,v8.2)")
call wrcrn("row", z, nra=1, nca=2)
call wrrrl("bad", a, ["NONE"], ["NONE"], fmt="(a4)")
print "(i0)", n1rty(1)
call wrrrl("few", a, ["alpha"], ["NONE"])
print "(i0)", n1rty(1)
end
"""
EXPECTED = """
            labels
row          x       y       z
alpha     1.50     300  0.0012
b       -20.25       4  0.0500

             numbers
           1          2          3
1    1.5E+00    3.0E+02    1.2E-03
2               4.0E+00    5.0E-02

  none
    1.50
  -20.25

     digits
    300     0.001
      4     0.050

               row
                1                2
  ( 2.000,-4.000)  ( 1.000, 0.500)
5
5
"""


def test_labels_formats_and_complex_numbers(tmp_path):
    (tmp_path / "tables.f90").write_text(PROGRAM)
    assert fortran.Way().output([tmp_path / "tables.f90"], tmp_path) == EXPECTED


def test_nconf_prints_more_at_each_level(tmp_path):
    (tmp_path / "levels.f90").write_text("""
        subroutine fcn(m, me, n, x, active, f, g)
        real x(n), g(*)
        logical active(*)
        f = sum((x - 2)**4)
        if (active(1)) g(1) = 1 - sum(x)
        end
        external fcn
        real x(2), lower(2), upper(2)
        do level = 0, 3
            call nconf(fcn, 1, 0, 2, [0.1, 0.2], 1, lower, upper, [1.0, 1.0], level, 99, x, f)
            print "(a)", "="
        end do
        end
    """)
    silent, summary, lines, details, _ = (
        fortran.Way().output([tmp_path / "levels.f90"], tmp_path).split("=\n")
    )
    assert (silent, "Multipliers" in summary, "Iteration" in summary) == ("", True, False)
    assert "Iteration" in lines
    assert len(details) > len(lines)
