"""What a program sees of an error: the message, its unit, the stop, and each thread's state."""

import re

import pytest

from support import fortran

pytestmark = fortran.every_way

# LINRG warns (3/1) of the first matrix, fails (4/2) on the second, and refuses (5/1) an order of 0.
PROGRAM = """\
      PROGRAM ERRORS
      USE OMP_LIB
      CHARACTER*20 WHAT
      CALL GET_COMMAND_ARGUMENT (1, WHAT)
      PRINT *, 'before'
      IF (WHAT .EQ. 'warning') K = INVERT(3)
      IF (WHAT .EQ. 'fatal') K = INVERT(4)
      IF (WHAT .EQ. 'terminal') K = INVERT(5)
      IF (WHAT .EQ. 'printing') PRINT *, INVERT(3)
      IF (WHAT .EQ. 'stopping') PRINT *, INVERT(4)
      IF (WHAT .EQ. 'actions') THEN
         CALL ERSET (4, 0, 0)
         K = INVERT(4)
         PRINT *, N1RTY(1), IERCD(), N1RTY(1)
         K = INVERT(0)
         PRINT *, N1RTY(1), IERCD()
         CALL ERSET (4, 1, -1)
         K = INVERT(4)
         CALL ERSET (0, 0, 2)
         K = INVERT(4)
      ELSE IF (WHAT .EQ. 'strict') THEN
         CALL ERSET (3, -1, 1)
         K = INVERT(3)
      ELSE IF (WHAT .EQ. 'units') THEN
         OPEN (12, FILE='log.txt')
         CALL UMACH (-3, 12)
         CALL UMACH (-2, 12)
         CALL UMACH (1, NIN)
         CALL UMACH (2, NOUT)
         PRINT *, NIN, NOUT
         CALL WRIRN ('Table', 1, 1, 7, 1, 0)
         K = INVERT(4)
      ELSE IF (WHAT .EQ. 'threads') THEN
         CALL ERSET (0, 0, 0)
         CALL RNSET (1)
C$OMP PARALLEL NUM_THREADS(4) PRIVATE(ME, K, R, ISEED)
         ME = OMP_GET_THREAD_NUM()
         IF (ME .EQ. 3) CALL ERSET (0, 1, -1)
         IF (ME .EQ. 3) CALL RNSET (2)
         DO 10 K = 1, 1000
            CALL RNUN (1, R)
   10    CONTINUE
C$OMP BARRIER
         CALL RNGET (ISEED)
         K = INVERT(ME+2)
C$OMP BARRIER
         PRINT *, ME, N1RTY(1), ISEED
C$OMP END PARALLEL
      END IF
      PRINT *, 'after'
      END

      FUNCTION INVERT (LEVEL)
      REAL A(2,2), B(2,2)
      A = RESHAPE([1.0, 0.0, 0.0, 1.0], [2,2])
      IF (LEVEL .EQ. 3) A(2,2) = 1.0E-9
      IF (LEVEL .EQ. 4) A(2,2) = 0.0
      CALL LINRG (MERGE(0, 2, LEVEL .EQ. 5), A, 2, B, 2)
      INVERT = LEVEL
      END
"""
SINGULAR = " *** FATAL ERROR 2 from LINRG. The matrix is singular."


@pytest.fixture(scope="module")
def programs():
    return {}


@pytest.fixture
def run(way, programs, tmp_path):
    if way not in programs:
        (tmp_path / "errors.f").write_text(PROGRAM)
        programs[way] = way.build([tmp_path / "errors.f"], tmp_path, ["-fopenmp"])

    def run(what):
        done = way.run(programs[way], what)
        return done.returncode, done.stdout.split(), done.stderr.strip("\n").splitlines()

    return run


def test_a_warning_is_printed_in_wrapped_lines_and_the_program_goes_on(run):
    status, output, errors = run("warning")
    assert (status, output) == (0, ["before", "after"])
    assert errors[0].startswith(" *** WARNING ERROR 1 from LINRG. ")
    assert len(errors) > 1
    assert all(line.startswith(" *** ") and len(line) < 80 for line in errors)


def test_grave_errors_stop_the_program_and_keep_its_output(run):
    assert run("fatal") == (1, ["before"], [SINGULAR])
    refusal = " *** TERMINAL ERROR 1 from LINRG. N is 0, but must be at least 1."
    assert run("terminal") == (1, ["before"], [refusal])


def test_an_error_may_arise_within_a_print_statement(run):
    assert run("printing")[:2] == (0, ["before", "3", "after"])
    assert run("stopping") == (1, ["before"], [SINGULAR])


def test_erset_changes_each_action_and_restores_it(run):
    assert run("actions") == (1, ["before", "4", "2", "4", "0", "0"], [SINGULAR])
    status, output, errors = run("strict")
    assert (status, output, "WARNING" in errors[0]) == (1, ["before"], True)


def test_umach_redirects_tables_and_messages(run, programs, way):
    assert run("units") == (1, ["before", "5", "12"], [])
    log = (programs[way].parent / "log.txt").read_text()
    assert log.split() == ["Table", "7", *SINGULAR.split()]


def test_threads_inherit_the_actions_and_keep_their_own_errors_and_seeds(run):
    status, output, errors = run("threads")
    rows = sorted(re.findall(r"(\d+) (\d+) (\d+)", " ".join(output)))
    shared, own = (
        str(pow(16807, 3000, 2**31 - 1)),
        str(2 * pow(16807, 1000, 2**31 - 1) % (2**31 - 1)),
    )
    assert rows == [("0", "0", shared), ("1", "3", shared), ("2", "4", shared), ("3", "5", own)]
    assert (status, len(errors), "TERMINAL" in errors[0]) == (0, 1, True)
