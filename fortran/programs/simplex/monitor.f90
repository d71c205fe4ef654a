!> What happens between the iterations of either simplex method: limits, checks and reports.
module thalweg_simplex_monitor
    use thalweg_kinds, only: dp, eps, int64, not_a_number
    use thalweg_linear_types, only: simplex_options, simplex_outcome
    use thalweg_observer, only: progress
    use thalweg_simplex_state, only: simplex_state
    use thalweg_simplex_transfer, only: unload_point
    use thalweg_status, only: status_iteration_limit, status_numerical_failure, status_time_limit
    implicit none
    private
    public :: deadline_after, check_limits, count_iteration, report_progress

    ! Reading the clock costs as much as a tenth of the smallest iteration.
    integer, parameter :: clock_interval = 16
    ! A run has failed if it has this many setbacks, beyond one for every ten iterations.
    integer, parameter :: hopeless = 1000

contains

    !> What the clock will read in so many seconds.
    integer(int64) function deadline_after(seconds) result(deadline)
        real(dp), intent(in) :: seconds
        real(dp), parameter :: as_good_as_never = 1.0e9_dp
        integer(int64) :: now, rate

        deadline = huge(deadline)
        if (seconds < 0 .or. seconds > as_good_as_never) return
        call system_clock(now, rate)
        deadline = now + int(seconds*real(rate, dp), int64)
    end function deadline_after

    !> End the run if another iteration may not begin.
    subroutine check_limits(state, options, outcome)
        type(simplex_state), intent(in) :: state
        type(simplex_options), intent(in) :: options
        type(simplex_outcome), intent(inout) :: outcome
        integer(int64) :: now

        if (outcome%iterations >= options%max_iterations) then
            call outcome%finish(status_iteration_limit)
        end if
        if (state%setbacks > hopeless + outcome%iterations/10) then
            call outcome%finish(status_numerical_failure)
        end if
        if (modulo(outcome%iterations, clock_interval) /= 0) return
        call options%poll(outcome)
        if (state%deadline == huge(now)) return
        call system_clock(now)
        if (now >= state%deadline) call outcome%finish(status_time_limit)
    end subroutine check_limits

    subroutine count_iteration(state, options, outcome)
        type(simplex_state), intent(inout) :: state
        type(simplex_options), intent(in) :: options
        type(simplex_outcome), intent(inout) :: outcome

        outcome%iterations = outcome%iterations + 1
        if (state%factors%updates >= options%refactor_interval) state%stale = .true.
        if (options%check_interval < huge(0) .and. .not. state%stale) then
            if (modulo(outcome%iterations, options%check_interval) == 0) then
                state%stale = state%residual() > sqrt(eps)
            end if
        end if
        if (options%show_iterates) then
            call unload_point(state, outcome%x)
            call options%report(outcome%x, summary(state, outcome), outcome)
        end if
    end subroutine count_iteration

    subroutine report_progress(state, options, outcome)
        type(simplex_state), intent(in) :: state
        type(simplex_options), intent(in) :: options
        type(simplex_outcome), intent(inout) :: outcome
        real(dp) :: nothing(0)

        if (options%show_iterates .or. .not. options%show_progress) return
        call options%report(nothing, summary(state, outcome), outcome)
    end subroutine report_progress

    !> The infeasibilities are those of the scaled problem. Artificial bounds give no objective.
    pure type(progress) function summary(state, outcome)
        type(simplex_state), intent(in) :: state
        type(simplex_outcome), intent(in) :: outcome
        integer :: s

        summary%iteration = outcome%iterations
        summary%value = dot_product(state%true_cost, state%x)
        do s = 1, state%m
            summary%value = summary%value + state%true_cost(state%basic(s))*state%xb(s)
        end do
        summary%value = summary%value*state%objective_unit + state%constant
        if (state%artificial) summary%value = not_a_number
        summary%violation = state%primal_infeasibility()
        summary%optimality = state%dual_infeasibility()
    end function summary

end module thalweg_simplex_monitor
