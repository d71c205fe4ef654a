!> Least squares under linear constraints, for a problem whose functions can be called.
module thalweg_constrained_fit
    use thalweg_constrained_fit_iteration, only: go_on_from_trial, max_iterations, resume
    use thalweg_constrained_fit_state, only: constrained_fit_options, constrained_fit_outcome, &
        need_trial, resumable_fit
    use thalweg_feasible_start, only: end_if_infeasible, enter, entered_anew, reconsider_entry, &
        survey
    use thalweg_final_check, only: final_check
    use thalweg_fit_check, only: begin_fit_check, check_fit, mark_fixed_columns
    use thalweg_gateway, only: gateway
    use thalweg_kinds, only: dp, infinity
    use thalweg_linear_rows, only: linear_constraints, no_conflict
    use thalweg_polyhedron, only: polyhedron
    use thalweg_problems, only: residual_problem
    use thalweg_reduced_space, only: reduced_space
    use thalweg_residual_gateway, only: residual_gateway
    use thalweg_status, only: is_stall, status_no_progress
    use thalweg_stencils, only: first_typical
    implicit none
    private
    public :: solve_constrained_fit, first_point, constrained_fit_options, constrained_fit_outcome

contains

    subroutine solve_constrained_fit(problem, constraints, start, options, outcome)
        class(residual_problem), intent(inout), target :: problem
        type(linear_constraints), intent(in) :: constraints
        real(dp), intent(in) :: start(:)
        type(constrained_fit_options), intent(in), target :: options
        type(constrained_fit_outcome), intent(out), target :: outcome
        type(residual_gateway), target :: gate
        type(resumable_fit) :: fit
        type(final_check) :: check

        call gate%open(problem, start, options, outcome)
        call find_region(gate, constraints, start, fit%region)
        call fit%prepare(problem%m, options, outcome)
        if (.not. outcome%running()) return
        call begin(fit, gate, start)
        do while (outcome%running())
            if (fit%need == need_trial) then
                call gate%residuals(fit%trial%x, fit%trial%r, fit%trial%cost)
                if (outcome%running()) call resume(fit)
            else
                call fit%source%evaluate(gate, fit%point%x, fit%point%r, fit%jacobian)
                if (outcome%running()) call resume(fit)
                if (fit%linearized) call note_gradient(fit, gate, check)
            end if
            if (outcome%succeeded() .or. is_stall(outcome%status)) call confirm(fit, gate, check)
        end do
        call hand_over(fit, gate, outcome)
    end subroutine solve_constrained_fit

    subroutine note_gradient(fit, gate, check)
        type(resumable_fit), intent(inout) :: fit
        type(residual_gateway), intent(inout) :: gate
        type(final_check), intent(inout) :: check
        logical :: stalled

        if (.not. allocated(check%history%peak)) call begin_fit_check(check, gate, fit%point%x, &
            fit%point%cost, fit%gradient, fit%options%absolute_tolerance)
        if (.not. allocated(check%history%peak)) return
        call check%history%note(fit%gradient)
        call check%history%note(fit%region%report%residual)
        if (gate%problem%has_jacobian .or. .not. gate%outcome%running()) return
        call check%interrupt(gate, fit%point%x, fit%point%cost, fit%source%typical, .false., &
            stalled)
        if (stalled) call gate%outcome%finish(status_no_progress)
    end subroutine note_gradient

    !> Put an ending to the final check, which may send the run on from a lower point.
    subroutine confirm(fit, gate, check)
        type(resumable_fit), intent(inout) :: fit
        type(residual_gateway), intent(inout) :: gate
        type(final_check), intent(inout) :: check
        type(reduced_space), allocatable :: rows
        integer :: status

        if (.not. (fit%linearized .and. allocated(check%history%peak))) return
        associate (outcome => fit%outcome, point => fit%point)
            status = outcome%status
            call outcome%reopen()
            call fit%region%project_gradient(point%x, fit%gradient, fit%step)
            call fit%region%gradient_mapping(point%x, fit%gradient, fit%other)
            call fit%region%describe_at(point%x, rows)
            call check_fit(check, gate, fit%source, status, max_iterations(fit), point%x, &
                point%cost, fit%gradient, fit%other, fit%full_gain*point%cost, &
                fit%trial%x, fit%trial%r, fit%trial%cost, rows)
            if (.not. outcome%running()) return
            if (allocated(gate%scale)) fit%sizes(:) = gate%scale
            call go_on_from_trial(fit, check%moved)
        end associate
    end subroutine confirm

    !> The point at which solve_constrained_fit will make its first call, for a caller who has to
    !> make one to learn m. It is the start itself if the input is to be refused.
    subroutine first_point(problem, constraints, start, options, x)
        class(residual_problem), intent(inout), target :: problem
        type(linear_constraints), intent(in) :: constraints
        real(dp), intent(in) :: start(:)
        type(constrained_fit_options), intent(in), target :: options
        real(dp), intent(out) :: x(:)
        type(gateway), target :: gate
        type(polyhedron) :: region
        type(constrained_fit_outcome), target :: outcome

        call gate%attach(problem, start, options, outcome)
        call find_region(gate, constraints, start, region)
        x = start
        if (outcome%running()) x(:) = outcome%x
    end subroutine first_point

    !> Define the region, and move the outcome's x into it.
    subroutine find_region(gate, constraints, start, region)
        class(gateway), intent(inout), target :: gate
        type(linear_constraints), intent(in) :: constraints
        real(dp), intent(in) :: start(:)
        type(polyhedron), intent(inout) :: region

        call region%define(constraints, gate%bounds, gate%options%observer, gate%outcome)
        call survey(region, start, gate%options, gate%outcome)
        if (gate%outcome%running()) call enter(region, gate%outcome%x, gate%outcome)
    end subroutine find_region

    subroutine begin(fit, gate, start)
        type(resumable_fit), intent(inout) :: fit
        type(residual_gateway), intent(inout) :: gate
        real(dp), intent(in) :: start(:)
        logical :: was_single, again

        ! The first call may reveal that the function rounds x.
        do
            was_single = gate%bounds%single
            fit%trial%x(:) = fit%outcome%x
            call gate%residuals(fit%trial%x, fit%trial%r, fit%trial%cost)
            if (gate%bounds%single .eqv. was_single) then
                if (fit%region%report%conflict /= no_conflict) exit
                call gate%check_start(fit%trial%cost < infinity, &
                    "A residual, or the sum of squares,")
                call reconsider_entry(fit%region, gate, start, again)
            else
                again = entered_anew(fit%region, start, gate%options, gate%outcome)
            end if
            if (.not. again) exit
        end do
        call gate%bounds%admit(fit%trial%x)
        call end_if_infeasible(fit%region, fit%outcome)
        call fit%source%prepare(gate, fit%trial%x)
        fit%differenced = .not. gate%problem%has_jacobian
        call resume(fit)
        ! What a projection leaves of a variable may be mere rounding, so the start is asked.
        if (fit%outcome%running()) fit%source%typical(:) = min(first_typical(start), fit%sizes)
    end subroutine begin

    !> The gateway's best point may be one of a difference, just outside the region, so the last
    !> iterate is returned whatever the ending.
    subroutine hand_over(fit, gate, outcome)
        type(resumable_fit), intent(inout) :: fit
        type(residual_gateway), intent(in) :: gate
        type(constrained_fit_outcome), intent(inout), target :: outcome

        if (fit%point%cost < infinity) then
            outcome%x(:) = fit%point%x
            outcome%value = fit%point%cost
            call move_alloc(fit%point%r, outcome%residuals)
        end if
        if (fit%linearized) then
            outcome%optimality = maxval(abs(fit%region%report%residual))
            outcome%jacobian_accuracy = fit%source%accuracy(gate)
            call mark_fixed_columns(gate, fit%jacobian, fit%gradient)
            call move_alloc(fit%jacobian, outcome%jacobian)
            call move_alloc(fit%gradient, outcome%gradient)
        end if
        call fit%region%hand_over_report(outcome%x, outcome%constraints)
    end subroutine hand_over

end module thalweg_constrained_fit
