!> The older library reports in an argument, IER. It prints a warning, and does not stop.
module thalweg_imsl_older_status
    use thalweg_imsl_errors, only: conclude, error_row, raise, warning
    use thalweg_kinds, only: dp, eps
    use thalweg_outcome, only: solver_outcome
    use thalweg_status, only: status_invalid_input
    implicit none
    private
    public :: give_ier, digits_reached

    !> The IER that stands for a solver's status.
    type, public :: ier_row
        integer :: status, ier
    end type ier_row

contains

    !> A failure that the table omits has the IER `otherwise`, and is terminal if it is a refusal.
    subroutine give_ier(routine, outcome, table, otherwise, ier)
        character(len=*), intent(in) :: routine
        class(solver_outcome), intent(in) :: outcome
        type(ier_row), intent(in) :: table(:)
        integer, intent(in) :: otherwise
        integer, intent(out) :: ier
        integer :: row

        row = findloc(table%status, outcome%status, dim=1)
        ier = merge(0, otherwise, outcome%succeeded())
        if (row > 0) ier = table(row)%ier
        if (ier == 0 .or. (row == 0 .and. outcome%status >= status_invalid_input)) then
            call conclude(routine, outcome, [error_row ::])
        else
            call raise(routine, warning, ier, outcome%message())
        end if
    end subroutine give_ier

    !> How many digits of x a step would leave as they are. Those of a number below 0.1 are counted
    !> from there.
    pure real(dp) function digits_reached(step, x)
        real(dp), intent(in) :: step(:), x(:)
        digits_reached = -log10(max(eps, min(1.0_dp, maxval(abs(step)/max(abs(x), 0.1_dp)))))
    end function digits_reached

end module thalweg_imsl_older_status
