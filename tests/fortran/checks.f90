!> Assertions for the Fortran test programs. A program makes its checks and then calls report.
module checks
    use, intrinsic :: iso_fortran_env, only: real32, real64
    implicit none
    private
    public :: check, check_close, check_error, report

    integer :: passed = 0, failed = 0

    !> check_close(what, actual, expected, tolerance): absolute, or relative for large numbers.
    interface check_close
        module procedure close_double, close_doubles, close_single, close_singles
    end interface check_close

contains

    subroutine check(what, holds)
        character(len=*), intent(in) :: what
        logical, intent(in) :: holds

        if (holds) then
            passed = passed + 1
        else
            failed = failed + 1
            print "(2a)", "FAILED: ", what
        end if
    end subroutine check

    !> The last routine must have ended with this error type and code.
    subroutine check_error(what, severity, code)
        use iercd_int, only: iercd
        use n1rty_int, only: n1rty
        character(len=*), intent(in) :: what
        integer, intent(in) :: severity, code
        integer :: found(2)

        found = [n1rty(1), iercd()]
        call check(what, all(found == [severity, code]))
        if (any(found /= [severity, code])) print "(a, 2i4)", "  type and code were", found
    end subroutine check_error

    subroutine close_doubles(what, actual, expected, tolerance)
        character(len=*), intent(in) :: what
        real(real64), intent(in) :: actual(:), expected(:), tolerance
        logical :: holds

        holds = size(actual) == size(expected)
        if (holds) holds = all(abs(actual - expected) <= tolerance*max(1.0_real64, abs(expected)))
        call check(what, holds)
        if (.not. holds) print "(a, *(1x, g0))", "  got", actual, "but expected", expected
    end subroutine close_doubles

    subroutine close_double(what, actual, expected, tolerance)
        character(len=*), intent(in) :: what
        real(real64), intent(in) :: actual, expected, tolerance
        call close_doubles(what, [actual], [expected], tolerance)
    end subroutine close_double

    subroutine close_singles(what, actual, expected, tolerance)
        character(len=*), intent(in) :: what
        real(real32), intent(in) :: actual(:), expected(:), tolerance
        call close_doubles(what, real(actual, real64), real(expected, real64), &
            real(tolerance, real64))
    end subroutine close_singles

    subroutine close_single(what, actual, expected, tolerance)
        character(len=*), intent(in) :: what
        real(real32), intent(in) :: actual, expected, tolerance
        call close_singles(what, [actual], [expected], tolerance)
    end subroutine close_single

    subroutine report()
        if (failed > 0 .or. passed == 0) error stop "some checks failed, or none was made"
        print "(a, i0, a)", "All ", passed, " checks hold."
    end subroutine report

end module checks
