!> Telling the outcome of the interior-point method which point to return, and what is known there.
module thalweg_barrier_report
    use thalweg_barrier_state, only: barrier_state
    use thalweg_barrier_stopping, only: barrier_error
    use thalweg_kinds, only: dp
    use thalweg_status, only: status_infeasible
    implicit none
    private
    public :: finalize

contains

    !> Return the point that passed the test, or else the best one. The error has been `assessed`
    !> if it is that of the last iterate.
    subroutine finalize(s, error, assessed)
        type(barrier_state), intent(inout) :: s
        type(barrier_error), intent(in) :: error
        logical, intent(in) :: assessed
        integer :: j, k

        associate (outcome => s%outcome, best => s%eval%best)
            if (outcome%succeeded()) call best%copy_values(s%point%constrained_point)
            outcome%x(:) = best%x
            outcome%value = best%value
            outcome%constraints(:) = best%c
            outcome%violation = best%violation()
            outcome%constraint_calls = s%eval%constraint_calls
            outcome%used_secants = s%curvature%has_secants
            if (.not. assessed .or. outcome%status == status_infeasible) return
            if (any(best%x /= s%point%x)) return
            outcome%optimality = error%optimality
            outcome%gradient(:) = s%point%gradient
            outcome%multipliers(:) = -s%row_scale*s%y/s%weight
            outcome%bound_multipliers(:) = merge(0.0_dp, error%unbalanced(:s%n)/s%weight, &
                s%free(:s%n))
            do k = 1, size(s%at)
                j = s%at(k)
                if (j > s%n) exit
                outcome%bound_multipliers(j) = outcome%bound_multipliers(j) + &
                    s%side(k)*s%z(k)/s%weight
            end do
            if (.not. s%eval%problem%has_gradient) call s%eval%mark_unknown(outcome%gradient)
            if (.not. s%is_exact()) call s%eval%mark_unknown(outcome%bound_multipliers)
        end associate
    end subroutine finalize

end module thalweg_barrier_report
