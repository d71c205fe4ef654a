"""`thalweg check` finds what a program calls, however the program is written or saved."""

import json
import subprocess
import sys

import pytest

from support import fortran
from support.shared import ROOT
from thalweg._cli.check import names
from thalweg._cli.main import main

FIXED = """\
C     CALL UMPOL (IN A COMMENT), caf\xe9
      PROGRAM OLD
      REAL BETA(3), X(2), FUNCTIONS(3)
      COMMON /WORK/ TIN(4), N
      CHARACTER*8 FIN
      EXTERNAL FCN, B10LS, UMCGF
      CONST(T) = 2*T
      CALLUMINF = LEN(FIN(1:2))
   10 IF (BETA(1) .GT. TIN(2)) CALL U4
     &INF (IPARAM, RPARAM)
      C A L L  Z B R E N (F, 0.0, 0.0, A, B, MAXFN)                     OLD00100
*     between the lines
      WRITE (6, *) 'CALL BCONF(X)', 'DON''T !', CSVAL
C     of a statement
     1   (X, N, BREAK, COEF), GAMMA(X), CONST(X) ! CALL BCPOL
   20 FORMAT (5HDON'T, F8.2)
\tCALL IVPRK (4HA'B!, DERIV(FCN),
\t1 B10LS)
      CALL LINRG (A); CALL MINE
      END
      SUBROUTINE LINRG (QDAG)
      CALL QDAG (BETA(1.0, 2.0), SDOT(N, X, 1, X, 1))
      END
      SUBROUTINE FCN
      END
"""
FOUND = {
    "provided": {"U4INF", "ZBREN", "CSVAL", "B10LS", "BETA"},
    "blas": {"SDOT"},
    "unknown": {"MINE"},
    "missing": {"IVPRK", "DERIV"},
}
FREE = """\
module data
  real, dimension(3) :: beta
  type point
    real :: tin(2)
  contains
    procedure :: lslrg
  end type
  interface
    subroutine dlsarg(n)
    end subroutine
  end interface
contains
  pure real(kind(1.0)) function erfc(x) result(y)
  end function
end module data
program new
  use data
  use umpol_int, only: search => umpol
  use gamma_int; use nnlpf_int; use ivpag_int; use linear_operators; use my_int
  include 'link_fnl_shared.h'
  include 'link_fnl_unheard_of.h'
call search(f, x)
  if (beta(1) > p%tdf(2)) call &  ! call bconf(x)
    ! between the lines
    & nn&
    &lpf(f, "a string that goes &
    &on: call bcpol(x); fdf(1)", gamma(x), erfc(x), erf(x))
  call p%lslrg(tin(0.1, 2.0))
  call dlsarg(n); call cpu_time(t); call inner
  call dl2lrg(n)
contains
  subroutine inner
    print *, beta(2), d_chidf(x, y)
  end subroutine
end
subroutine without_module
  call nnlpg(f)
end
"""


@pytest.fixture
def check(tmp_path, capsys):
    def run(*names, **contents):
        for name, content in contents.items():
            path = tmp_path / name.replace("_", ".")
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        names = names or [name.replace("_", ".") for name in contents]
        status = main(["check", "--json", *(str(tmp_path / name) for name in names)])
        out, err = capsys.readouterr()
        if status == 2:
            return err
        report = json.loads(out)
        assert status == bool(report["missing"])
        return {verdict: set(found) for verdict, found in report.items() if found}

    return run


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["latin-1", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("case", [str.upper, str.lower])
def test_fixed_form_however_it_was_saved(check, case, encoding, ending):
    assert check(old_FOR=case(FIXED).replace("\n", ending).encode(encoding)) == FOUND


def test_free_form(check):
    assert check(new_f90=FREE) == {
        "provided": {"UMPOL", "NNLPF", "GAMMA", "TIN", "DLSARG"},
        "missing": {
            "IVPAG_INT", "LINEAR_OPERATORS", "link_fnl_unheard_of.h", "DL2LRG", "NNLPG", "D_CHIDF"
        },
    }  # fmt: skip


def test_the_lines_outweigh_the_suffix(check):
    assert check(old_f90=FIXED) == check(old_txt=FIXED + "\x1a") == FOUND
    assert check(new_f=FREE) == check(new_f90=FREE)


def test_declarations_and_definitions_are_found_in_other_files(check):
    main = "use shared\ninclude 'ARRAYS.INC'\nx = beta(1) + tin(2) + fdf(3)\ncall ivprk\nend\n"
    others = {
        "b_f90": "module shared\nreal tin(2)\nend\n",
        "c_f": "      SUBROUTINE IVPRK\n      END",
    }
    arrays = "dimension beta(2)\ninclude 'arrays.inc'\n"
    assert check(".", a_f90=main, arrays_inc=arrays, **others) == {"provided": {"FDF"}}


def test_object_files_and_archives(check, tmp_path):
    source = "use rnun_int\nreal r(2)\ncall rnun(r)\ncall dzbren(f)\ncall ivprk\ncall nnlpf\nend\n"
    (tmp_path / "a.f90").write_text(source)
    (tmp_path / "b.f90").write_text("subroutine ivprk\nprint *, erf(rand())\nend\n")
    flags = fortran.pkg_config("--cflags")
    subprocess.run([fortran.COMPILER, *flags, "-c", "a.f90", "b.f90"], cwd=tmp_path, check=True)
    subprocess.run(["ar", "rc", "both.a", "a.o", "b.o"], cwd=tmp_path, check=True)
    expected = {"provided": {"RNUN", "DZBREN"}, "missing": {"NNLPF"}}
    assert check("a.o") == check("a.f90") == expected | {"missing": {"NNLPF", "IVPRK"}}
    assert check("both.a") == check("a.o", "b.f90") == expected


def test_a_file_that_cannot_be_read_is_named(check):
    assert "absent.f: No such file" in check("absent.f")
    assert "holds no Fortran sources" in check(".")
    assert "picture.png is neither" in check(
        picture_png=b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\1\0\x08\6"
    )
    assert "no symbols in" in check(cut_o=b"\x7fELF\x02")
    assert "empty.f is empty" in check(empty_f="")
    assert check("empty.f", "old.f", old_f=FIXED.replace("caf", "\0")) == FOUND


def test_the_command_prints_a_report(tmp_path):
    (tmp_path / "old.f").write_text(FIXED)
    command = [sys.executable, "-m", "thalweg", "check"]
    done = subprocess.run([*command, "old.f"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1
    assert "Missing (2):\n  DERIV        old.f:17\n  IVPRK        old.f:17\n" in done.stdout
    examples = sorted((ROOT / "examples/fortran").glob("*.f"))
    assert subprocess.check_output([*command, *examples], text=True).endswith("is missing.\n")


def test_the_lists_are_those_of_the_library():
    installed = fortran.PREFIX / "include" / "thalweg"
    modules = {p.stem.upper() for p in installed.glob("*.mod") if not p.name.startswith("thalweg")}
    assert modules == names.MODULES
    assert {path.name for path in installed.glob("*.h")} == names.INCLUDES
