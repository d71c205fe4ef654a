"""The layout of WRRRN and WRIRN."""

from support import fortran

PROGRAM = """\
use imsl_libraries
real :: row(4) = [1.9996, -1.0, 0.5, -0.0001]
integer :: i, square(3, 3) = reshape([1, 2, 3, 4, 5, 6, 7, 8, -90], [3, 3])
call wrrrn("Row", row, 1, 4, 1)
call wrrrn("A column", [0.82287d0, 0.91144d0])
call wrirn("Upper", square, itring=1)
call wrirn("Below", square, itring=-2)
call dwrrrn("Corner", 2, 2, dble(square)*100, 3, 0)
call wrrrn("Special", [1.5e-20, amach(6), -amach(2)], nca=3)
call wrrrn("Huge", [1d200])
call wrirn("Wide", [(1000000*i, i=1, 9)], nca=9)
call wrrrn("Empty", row(:0))
call erset(0, 0, 0)
call wrrrn("Too many", row, 5)
print "(i0)", n1rty(1)
call wrirn("No such triangle", square, itring=3)
print "(i0)", n1rty(1)
end
"""
EXPECTED = """
              Row
       1       2       3       4
   2.000  -1.000   0.500   0.000

A column
1  0.8229
2  0.9114

     Upper
     1    2    3
1    1    4    7
2         5    8
3            -90

  Below
   1  2  3
2  2
3  3  6

    Corner
       1      2
1  100.0  400.0
2  200.0  500.0

              Special
           1           2           3
   1.500E-20         NaN  -3.403E+38

    Huge
  1.000E+200

                                  Wide
        1        2        3        4        5        6        7        8
  1000000  2000000  3000000  4000000  5000000  6000000  7000000  8000000

        9
  9000000

Empty
5
5
"""


@fortran.every_way
def test_tables_have_the_documented_layout(way, tmp_path):
    (tmp_path / "tables.f90").write_text(PROGRAM)
    assert way.output([tmp_path / "tables.f90"], tmp_path) == EXPECTED
