!> The messages of CHGRD, CHHES and CHJAC. Programs' outputs are compared with the manual's, so the
!> wording, and the routine that each message names, are part of the interface.
module thalweg_imsl_verdicts
    use thalweg_checker, only: check_outcome, check_poor, check_unresolved, check_zero
    use thalweg_imsl_errors, only: clear_error, conclude, error_row, fatal, raise, warning
    use thalweg_text, only: text
    implicit none
    private
    public :: report_verdicts

contains

    !> Report the first element that has the gravest status. `what` is "gradient", "Hessian" or
    !> "Jacobian".
    subroutine report_verdicts(routine, what, outcome)
        character(len=*), intent(in) :: routine, what
        type(check_outcome), intent(in) :: outcome
        character(len=len(routine)) :: inner
        character(len=:), allocatable :: element
        character(len=16) :: number
        integer :: verdict, at(2)

        if (.not. allocated(outcome%verdicts)) then
            call conclude(routine, outcome, [error_row ::])
            return
        end if
        verdict = check_zero
        if (any(outcome%verdicts == check_unresolved)) verdict = check_unresolved
        if (any(outcome%verdicts == check_poor)) verdict = check_poor
        at = findloc(outcome%verdicts, verdict)
        if (at(1) == 0) then
            call clear_error()
            return
        end if

        element = "X("//trim(text(at(2)))//")"
        if (verdict == check_poor) then
            if (what == "Hessian") element = "X("//trim(text(at(1)))//") and "//element
            element = "with respect to "//element
            if (what == "Jacobian") element = "for function "//trim(text(at(1)))//" "//element
            call raise(routine, fatal, 1, "The "//what//" evaluation "//element// &
                " is a poor estimate.")
            return
        end if

        ! Warnings come from the workspace form, as C2JAC is to CHJAC.
        inner = routine
        inner(len(inner) - 3:len(inner) - 3) = "2"
        write (number, "(es16.6)") outcome%x(at(2))
        element = "at the point "//element//" = "//trim(adjustl(number))
        if (what /= "gradient") element = "for function "//trim(text(at(1)))//" "//element
        element = "The numerical value of the "//what//" evaluation "//element
        if (verdict == check_zero) then
            call raise(inner, warning, 2, element//" and the user-supplied value are both "// &
                "zero. The "//what//" for this function should probably be re-checked at "// &
                "another value for this point.")
        else
            call raise(inner, warning, 3, element//" is too uncertain to confirm or refute the "// &
                "user-supplied value.")
        end if
    end subroutine report_verdicts

end module thalweg_imsl_verdicts
