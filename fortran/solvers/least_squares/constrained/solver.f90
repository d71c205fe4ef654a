!> Least squares under linear constraints, for a problem whose functions can be called (Hanson and
!> Krogh 1992).
module thalweg_constrained_fit
    use thalweg_constrained_fit_iteration, only: go_on_from_trial, max_iterations, resume
    use thalweg_constrained_fit_state, only: constrained_fit_options, constrained_fit_outcome, &
        need_trial, resumable_fit
    use thalweg_evaluator, only: evaluator
    use thalweg_final_check, only: final_check
    use thalweg_fit_check, only: begin_fit_check, check_fit, mark_fixed_columns
    use thalweg_kinds, only: dp, infinity
    use thalweg_linear_rows, only: linear_constraints, no_conflict
    use thalweg_phase_1, only: end_if_infeasible, phase_1, preprocess, repeat_phase_1, retry_phase_1
    use thalweg_polyhedron, only: polyhedron
    use thalweg_problems, only: residual_problem
    use thalweg_reduced_space, only: reduced_space
    use thalweg_residual_evaluator, only: residual_evaluator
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
        type(residual_evaluator), target :: eval
        type(resumable_fit) :: fit
        type(final_check) :: check

        call eval%open(problem, start, options, outcome)
        call find_region(eval, constraints, start, fit%region)
        call fit%prepare(problem%m, options, outcome)
        if (.not. outcome%running()) return
        call begin(fit, eval, start)
        do while (outcome%running())
            if (fit%need == need_trial) then
                call eval%residuals(fit%trial%x, fit%trial%r, fit%trial%cost)
                if (outcome%running()) call resume(fit)
            else
                call fit%source%evaluate(eval, fit%point%x, fit%point%r, fit%jacobian)
                if (outcome%running()) call resume(fit)
                if (fit%linearized) call note_gradient(fit, eval, check)
            end if
            if (outcome%succeeded() .or. is_stall(outcome%status)) call confirm(fit, eval, check)
        end do
        call finalize(fit, eval, outcome)
    end subroutine solve_constrained_fit

    subroutine note_gradient(fit, eval, check)
        type(resumable_fit), intent(inout) :: fit
        type(residual_evaluator), intent(inout) :: eval
        type(final_check), intent(inout) :: check
        logical :: stalled

        if (.not. allocated(check%history%peak)) call begin_fit_check(check, eval, fit%point%x, &
            fit%point%cost, fit%gradient, fit%options%absolute_tolerance)
        if (.not. allocated(check%history%peak)) return
        call check%history%note(fit%gradient)
        call check%history%note(fit%region%report%residual)
        if (eval%problem%has_jacobian .or. .not. eval%outcome%running()) return
        call check%interrupt(eval, fit%point%x, fit%point%cost, fit%source%typical, .false., &
            stalled)
        if (stalled) call eval%outcome%finish(status_no_progress)
    end subroutine note_gradient

    !> Put an ending to the final check, which may send the run on from a lower point.
    subroutine confirm(fit, eval, check)
        type(resumable_fit), intent(inout) :: fit
        type(residual_evaluator), intent(inout) :: eval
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
            call check_fit(check, eval, fit%source, status, max_iterations(fit), point%x, &
                point%cost, fit%gradient, fit%other, fit%full_reduction*point%cost, &
                fit%trial%x, fit%trial%r, fit%trial%cost, rows)
            if (.not. outcome%running()) return
            if (allocated(eval%scale)) fit%x_scale(:) = eval%scale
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
        type(evaluator), target :: eval
        type(polyhedron) :: region
        type(constrained_fit_outcome), target :: outcome

        call eval%attach(problem, start, options, outcome)
        call find_region(eval, constraints, start, region)
        x = start
        if (outcome%running()) x(:) = outcome%x
    end subroutine first_point

    !> Define the region, and move the outcome's x into it.
    subroutine find_region(eval, constraints, start, region)
        class(evaluator), intent(inout), target :: eval
        type(linear_constraints), intent(in) :: constraints
        real(dp), intent(in) :: start(:)
        type(polyhedron), intent(inout) :: region

        call region%define(constraints, eval%bounds, eval%options%observer, eval%outcome)
        call preprocess(region, start, eval%options, eval%outcome)
        if (eval%outcome%running()) call phase_1(region, eval%outcome%x, eval%outcome)
    end subroutine find_region

    subroutine begin(fit, eval, start)
        type(resumable_fit), intent(inout) :: fit
        type(residual_evaluator), intent(inout) :: eval
        real(dp), intent(in) :: start(:)
        logical :: was_single, again

        ! The first call may reveal that the function rounds x.
        do
            was_single = eval%bounds%single
            fit%trial%x(:) = fit%outcome%x
            call eval%residuals(fit%trial%x, fit%trial%r, fit%trial%cost)
            if (eval%bounds%single .eqv. was_single) then
                if (fit%region%report%conflict /= no_conflict) exit
                call eval%check_start(fit%trial%cost < infinity, &
                    "A residual, or the sum of squares,")
                call retry_phase_1(fit%region, eval, start, again)
            else
                call repeat_phase_1(fit%region, start, eval%options, eval%outcome, again)
            end if
            if (.not. again) exit
        end do
        call eval%bounds%project(fit%trial%x)
        call end_if_infeasible(fit%region, fit%outcome)
        call fit%source%prepare(eval, fit%trial%x)
        fit%differenced = .not. eval%problem%has_jacobian
        call resume(fit)
        ! What a projection leaves of a variable may be mere rounding, so the start is asked.
        if (fit%outcome%running()) fit%source%typical(:) = min(first_typical(start), fit%x_scale)
    end subroutine begin

    !> The evaluator's best point may be one of a difference, just outside the region, so the last
    !> iterate is returned whatever the ending.
    subroutine finalize(fit, eval, outcome)
        type(resumable_fit), intent(inout) :: fit
        type(residual_evaluator), intent(in) :: eval
        type(constrained_fit_outcome), intent(inout), target :: outcome

        if (fit%point%cost < infinity) then
            outcome%x(:) = fit%point%x
            outcome%value = fit%point%cost
            call move_alloc(fit%point%r, outcome%residuals)
        end if
        if (fit%linearized) then
            outcome%optimality = maxval(abs(fit%region%report%residual))
            outcome%jacobian_accuracy = fit%source%accuracy(eval)
            call mark_fixed_columns(eval, fit%jacobian, fit%gradient)
            call move_alloc(fit%jacobian, outcome%jacobian)
            call move_alloc(fit%gradient, outcome%gradient)
        end if
        call fit%region%finalize_report(outcome%x, outcome%constraints)
    end subroutine finalize

end module thalweg_constrained_fit
