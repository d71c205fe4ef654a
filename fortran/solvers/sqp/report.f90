!> Telling the observer and the journal of an iteration, and the outcome of the point to return.
module thalweg_sqp_report
    use thalweg_kinds, only: dp, is_nan, not_a_number
    use thalweg_observer, only: progress
    use thalweg_sqp_journal, only: complete, detailed, sqp_journal, summary
    use thalweg_sqp_state, only: regular, sqp_state
    use thalweg_triangular, only: multiply_lower
    implicit none
    private
    public :: report, record, finalize

contains

    !> Show the point that a step of the given kind has reached.
    subroutine report(s, kind)
        type(sqp_state), intent(inout) :: s
        integer, intent(in) :: kind
        character(len=*), parameter :: kinds(3) = [character(len=9) :: "", "elastic", "restoring"]

        if (associated(s%options%journal)) then
            call s%options%journal%iteration(s%outcome%iterations, s%point%value, &
                s%point%violation(), s%optimality, kinds(kind))
            if (s%options%journal%level >= summary) call write_details(s, s%options%journal)
        end if
        call s%options%report(s%point%x, progress(s%outcome%iterations, s%outcome%calls, &
            s%point%value, s%optimality, s%point%violation()), s%outcome)
    end subroutine report

    subroutine write_details(s, journal)
        type(sqp_state), intent(inout) :: s
        class(sqp_journal), intent(inout) :: journal
        integer :: i

        call journal%numbers("share of the step taken", [s%step_fraction])
        call journal%numbers("sum of violations", [sum(abs(s%point%violations))])
        call journal%numbers("largest penalty weight", [max(0.0_dp, maxval(s%penalties))])
        call journal%numbers("size of the working set", [real(count(s%multipliers /= 0), dp)])
        if (journal%level < detailed) return
        call journal%numbers("x", s%point%x)
        call journal%numbers("multipliers", s%multipliers)
        call journal%numbers("multipliers of the bounds", s%bound_multipliers)
        do i = 1, s%m
            if (s%multipliers(i) == 0) cycle
            call journal%member("working constraint", i, s%point%c(i:i))
            if (journal%level < complete) cycle
            call journal%numbers("its gradient", s%point%normals(:, i))
        end do
        if (journal%level < complete) return
        call journal%numbers("gradient of the objective", s%point%gradient)
        do i = 1, s%n
            s%work(:) = s%hessian%l(i, :)
            call multiply_lower(s%n, s%hessian%l, s%work)
            call journal%member("quasi-Newton row", i, s%work)
        end do
    end subroutine write_details

    !> Keep the gradient and the multipliers of a regular step, if the point is the one to return.
    subroutine record(s)
        type(sqp_state), intent(inout) :: s

        if (s%outcome%succeeded()) call s%eval%best%copy_values(s%point)
        if (any(s%point%x /= s%eval%best%x)) return
        s%recorded(:) = s%point%x
        s%outcome%gradient(:) = s%point%gradient
        s%outcome%optimality = s%optimality
        s%outcome%multipliers(:) = merge(s%multipliers, not_a_number, s%kind == regular)
        s%outcome%bound_multipliers(:) = merge(s%bound_multipliers, not_a_number, s%kind == regular)
    end subroutine record

    !> Return the best point, with what is known there.
    subroutine finalize(s)
        type(sqp_state), intent(inout) :: s

        associate (outcome => s%outcome, best => s%eval%best)
            if (is_nan(best%value)) call s%eval%complete_best()
            outcome%x(:) = best%x
            outcome%value = best%value
            outcome%constraints(:) = best%c
            outcome%violation = best%violation()
            outcome%constraint_calls = s%eval%constraint_calls
            if (.not. s%eval%problem%has_gradient) call s%eval%mark_unknown(outcome%gradient)
            if (.not. s%source%exact(s%eval)) call s%eval%mark_unknown(outcome%bound_multipliers)
            if (all(s%recorded == best%x)) return
            outcome%gradient(:) = not_a_number
            outcome%multipliers(:) = not_a_number
            outcome%bound_multipliers(:) = not_a_number
            outcome%optimality = not_a_number
        end associate
    end subroutine finalize

end module thalweg_sqp_report
