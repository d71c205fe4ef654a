!> The error handler: it records an error, prints it and stops the program, as ERSET directs.
!> A routine reports once, as it returns, so calls made by its callbacks leave no trace.
module thalweg_imsl_errors
    use, intrinsic :: iso_c_binding, only: c_int
    use, intrinsic :: iso_fortran_env, only: int64
    use thalweg_imsl_settings, only: alert, fatal, for_errors, note, prints, record_error, &
        stops, terminal, unit_number, warning
    use thalweg_outcome, only: solver_outcome
    use thalweg_status, only: status_invalid_input, status_not_finite, status_out_of_memory
    use thalweg_text, only: text
    implicit none
    private
    public :: note, alert, warning, fatal, terminal
    public :: raise, clear_error, conclude, refuse, too_small, too_few, out_of_memory

    !> The codes of terminal errors, for which the manual lists none.
    integer, parameter, public :: bad_argument = 1, bad_start = 2, no_memory = 3
    !> The code of a fatal error for an ending that a routine's table does not list.
    integer, parameter, public :: unlisted_failure = 99

    !> A row of a routine's table of errors: the type and code that stand for a solver's status.
    type, public :: error_row
        integer :: status, severity, code
    end type error_row

    !> Whether an array is too small for a length, or for a matrix. If so, that is raised.
    interface too_small
        module procedure vector_too_small, matrix_too_small
    end interface too_small

    interface
        !> Unlike STOP it adds no line of its own. The runtime flushes every unit as it ends.
        subroutine c_exit(status) bind(c, name="exit")
            import :: c_int
            implicit none
            integer(c_int), value :: status
        end subroutine c_exit
    end interface

contains

    subroutine clear_error()
        call record_error(0, 0)
    end subroutine clear_error

    subroutine raise(routine, severity, code, message)
        character(len=*), intent(in) :: routine, message
        integer, intent(in) :: severity, code
        character(len=*), parameter :: titles(5) = &
            [character(len=8) :: "NOTE", "ALERT", "WARNING", "FATAL", "TERMINAL"]

        call record_error(severity, code)
        if (prints(severity)) then
            call print_wrapped(trim(titles(severity))//" ERROR "//trim(text(code))//" from "// &
                routine//". "//trim(message))
        end if
        if (stops(severity)) call c_exit(1_c_int)
    end subroutine raise

    !> Raise a terminal error for a bad argument.
    subroutine refuse(routine, message)
        character(len=*), intent(in) :: routine, message
        call raise(routine, terminal, bad_argument, message)
    end subroutine refuse

    !> Report how a solver ended, by the routine's table. A success that it omits is no error.
    subroutine conclude(routine, outcome, table)
        character(len=*), intent(in) :: routine
        class(solver_outcome), intent(in) :: outcome
        type(error_row), intent(in) :: table(:)
        type(error_row), parameter :: refusals(*) = [ &
            error_row(status_invalid_input, terminal, bad_argument), &
            error_row(status_not_finite, terminal, bad_start), &
            error_row(status_out_of_memory, terminal, no_memory)]
        type(error_row) :: row
        integer :: i

        row = error_row(outcome%status, merge(0, fatal, outcome%succeeded()), unlisted_failure)
        do i = 1, size(refusals)
            if (refusals(i)%status == outcome%status) row = refusals(i)
        end do
        do i = 1, size(table)
            if (table(i)%status == outcome%status) row = table(i)
        end do
        if (row%severity == 0) then
            call clear_error()
        else
            call raise(routine, row%severity, row%code, outcome%message())
        end if
    end subroutine conclude

    !> Whether a count is below its least value. If so, that is raised.
    logical function too_few(routine, name, actual, least)
        character(len=*), intent(in) :: routine, name
        integer, intent(in) :: actual, least

        too_few = actual < least
        if (.not. too_few) return
        call refuse(routine, name//" is "//trim(text(actual))//", but must be at least "// &
            trim(text(least))//".")
    end function too_few

    !> Whether an allocation has failed. If so, that is raised.
    logical function out_of_memory(routine, stat)
        character(len=*), intent(in) :: routine
        integer, intent(in) :: stat

        out_of_memory = stat /= 0
        if (out_of_memory) call raise(routine, terminal, no_memory, "There is not enough memory.")
    end function out_of_memory

    logical function vector_too_small(routine, name, actual, needed) result(small)
        character(len=*), intent(in) :: routine, name
        integer, intent(in) :: actual, needed

        small = actual < needed
        if (.not. small) return
        call refuse(routine, name//" has "//trim(text(actual))//" elements, but needs "// &
            trim(text(needed))//".")
    end function vector_too_small

    logical function matrix_too_small(routine, name, actual, leading, columns, rows) result(small)
        character(len=*), intent(in) :: routine, name
        integer, intent(in) :: actual, leading, columns, rows

        small = rows > 0 .and. columns > 0 .and. actual < int(leading, int64)*(columns - 1) + rows
        if (.not. small) return
        call refuse(routine, name//" has "//trim(text(actual))//" elements, too few for "// &
            trim(text(rows))//" rows and "//trim(text(columns))// &
            " columns with a leading dimension of "//trim(text(leading))//".")
    end function matrix_too_small

    !> Print in one statement, so that the messages of several threads do not interleave.
    subroutine print_wrapped(message)
        character(len=*), intent(in) :: message
        integer, parameter :: width = 72
        character(len=width) :: lines(2*len(message)/width + 2)
        integer :: first, last, filled, i, ignored

        first = 1
        filled = 0
        do while (first <= len(message))
            last = min(first + width - 1, len(message))
            if (last < len(message)) then
                i = index(message(first:last + 1), " ", back=.true.)
                if (i > 1) last = first + i - 1
            end if
            filled = filled + 1
            lines(filled) = message(first:last)
            first = last + 1
        end do
        ! A closed or read-only unit must not turn a warning into a crash. The output unit is left
        ! alone, since the call may come from a function in a PRINT statement, which holds its lock.
        write (unit_number(for_errors), "(/, *(' *** ', a, :, /))", iostat=ignored) &
            (trim(lines(i)), i=1, filled)
        flush (unit_number(for_errors), iostat=ignored)
    end subroutine print_wrapped

end module thalweg_imsl_errors
