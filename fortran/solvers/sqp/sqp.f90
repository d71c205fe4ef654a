!> Sequential quadratic programming with an active set (Spellucci 1998; Nocedal and Wright 2006,
!> chapter 18), for a smooth objective with bounds and smooth constraints.
module thalweg_sqp
    use thalweg_constrained_problem, only: constrained_problem
    use thalweg_constrained_source, only: fitted_steps, sixth_order_rule
    use thalweg_kinds, only: all_finite, dp, infinity, not_a_number
    use thalweg_sqp_recovery, only: sqp_run
    use thalweg_sqp_report, only: finalize, record, report
    use thalweg_sqp_restoration, only: weigh_rows
    use thalweg_sqp_state, only: elastic, regular, sqp_state
    use thalweg_sqp_stopping, only: kkt_error
    use thalweg_sqp_subproblem, only: guess_working_set, regular_step
    use thalweg_sqp_types, only: sqp_options, sqp_outcome
    use thalweg_status, only: status_iteration_limit, status_no_progress, status_optimal, &
        status_unbounded
    use thalweg_vectors, only: norm
    implicit none
    private
    public :: minimize_sqp

    ! So many steps of each sort call for another remedy.
    integer, parameter :: max_short_steps = 3, max_elastic_steps = 3, max_idle_steps = 3

contains

    subroutine minimize_sqp(problem, start, options, outcome)
        class(constrained_problem), intent(inout), target :: problem
        real(dp), intent(in) :: start(:)
        type(sqp_options), intent(in), target :: options
        type(sqp_outcome), intent(out), target :: outcome
        type(sqp_run) :: run
        logical :: found, proceed

        call check_options(options, outcome)
        call run%s%eval%open_constrained(problem, start, options, outcome)
        if (outcome%running()) call run%s%prepare(options, outcome)
        if (.not. outcome%running()) return
        call begin(run)
        do while (outcome%running())
            call solve_subproblem(run, found)
            if (found) then
                call test_optimality(run, proceed)
                if (.not. proceed) cycle
                found = run%search%run(run%s)
            end if
            if (found) call accept(run)
            if (.not. found) call run%recover()
        end do
        call finalize(run%s)
    end subroutine minimize_sqp

    pure subroutine check_options(options, outcome)
        type(sqp_options), intent(in) :: options
        type(sqp_outcome), intent(inout) :: outcome

        if (.not. options%safe_violation > 0) then
            call outcome%refuse("safe_violation must be positive.")
        else if (.not. options%max_objective_scaling >= 1) then
            call outcome%refuse("max_objective_scaling must be at least 1.")
        else if (options%difference_rule < fitted_steps .or. &
            options%difference_rule > sixth_order_rule) then
            call outcome%refuse("difference_rule must be 0, 1, 2 or 3.")
        end if
    end subroutine check_options

    !> Evaluate at the start and, if the objective is not safe there, move to where it is.
    subroutine begin(run)
        type(sqp_run), intent(inout) :: run
        ! Away from the constraints the merit may be unbounded, so iterates stay this many times
        ! the first violation or slope from them.
        real(dp), parameter :: farthest = 1.0e3_dp
        logical :: again

        associate (s => run%s)
            again = .true.
            do while (again)
                call evaluate_start(s)
                call s%eval%retry_start(again)
            end do
            if (.not. s%outcome%running()) return
            call s%measure()
            s%violation_limit = farthest*max(1.0_dp, norm(s%m, s%row_scales))
            call s%forget_curvature()
            if (.not. s%is_safe(s%point)) call run%regain_feasibility(1.0_dp)
            call guess_working_set(s)
            call s%begin_check()
        end associate
    end subroutine begin

    subroutine evaluate_start(s)
        type(sqp_state), intent(inout) :: s

        associate (eval => s%eval, outcome => s%outcome)
            s%point%x(:) = outcome%x
            eval%best%violations(:) = not_a_number
            outcome%constraint_failed = .not. eval%evaluate_constraints(s%point)
            call eval%check_start(.not. outcome%constraint_failed, "A constraint")
            if (.not. outcome%running()) return
            call eval%consider(s%point)
            if (s%is_safe(s%point)) then
                call eval%check_start(eval%evaluate_objective(s%point), "The function")
            end if
            ! The calls may have revealed that the functions round x.
            call eval%bounds%project(s%point%x)
            if (.not. outcome%running()) return
            if (s%source%evaluate(eval, s%point)) return
            outcome%constraint_failed = all_finite(s%point%gradient)
            call eval%check_start(outcome%constraint_failed, "The gradient")
            call eval%check_start(.false., "A constraint's gradient")
        end associate
    end subroutine evaluate_start

    !> Find a regular step or, if the linearized constraints conflict or have been a poor guide, an
    !> elastic one. Its multipliers complete what is known of the point, which is then reported.
    subroutine solve_subproblem(run, found)
        type(sqp_run), intent(inout) :: run
        logical, intent(out) :: found
        ! The first elastic step weighs a violation this much more than the objective, and each
        ! further one more again.
        real(dp), parameter :: first_penalty = 100, penalty_growth = 10
        ! A step this many times the size of x comes of a linearization that is all but singular.
        real(dp), parameter :: remote = 1.0e6_dp
        real(dp) :: penalty_parameter
        logical :: switched

        associate (s => run%s)
            found = run%short_steps < max_short_steps .or. s%eval%feasible(s%point)
            if (found) found = regular_step(s)
            if (found .and. s%source%is_forward()) then
                if (s%dependent()) then
                    call run%switch_to_central(switched)
                    if (switched) found = regular_step(s)
                end if
            end if
            if (found .and. run%elastic_steps == 0 .and. s%relative(s%step) > remote) then
                found = s%eval%feasible(s%point)
            end if
            if (found) then
                call run%kkt%assess(s)
                ! Elastic and regular steps must not take turns at undoing each other.
                if (s%eval%feasible(s%point)) run%elastic_violation = infinity
                if (s%point%violation() < run%elastic_violation/2) run%elastic_steps = 0
            else
                run%kkt = kkt_error()
                s%kind = elastic
                s%optimality = not_a_number
                run%short_steps = 0
                run%elastic_violation = min(run%elastic_violation, s%point%violation())
                run%elastic_steps = run%elastic_steps + 1
                if (run%elastic_steps <= max_elastic_steps) then
                    penalty_parameter = first_penalty*penalty_growth**(run%elastic_steps - &
                        1)*s%gradient_scale()
                    call weigh_rows(s, penalty_parameter)
                    found = run%relaxed%solve(s, elastic)
                end if
            end if
            if (s%kind == regular) call s%note_gradients()
            call record(s)
            if (run%unreported /= 0) call report(s, run%unreported)
            run%unreported = 0
        end associate
    end subroutine solve_subproblem

    !> Test the point. Do not `proceed` if the run ends here, or the step must be found anew.
    subroutine test_optimality(run, proceed)
        type(sqp_run), intent(inout) :: run
        logical, intent(out) :: proceed
        logical :: switched

        proceed = .false.
        associate (s => run%s, kkt => run%kkt)
            if (.not. s%outcome%running()) return
            ! Steps that the merit cannot judge are still good while they halve the residual.
            if (run%idle_steps == 0 .or. kkt%residual < run%least_residual/2) then
                run%least_residual = kkt%residual
                run%idle_steps = min(run%idle_steps, 1)
            end if
            if (s%point%value <= s%options%target .and. s%eval%feasible(s%point)) then
                call s%eval%check_target(s%point%value)
                call record(s)
            else if (kkt%optimal(s)) then
                if (kkt%forward_too_coarse(s)) then
                    call run%switch_to_central(switched)
                    if (switched) return
                end if
                call run%conclude(status_optimal)
            else if (s%outcome%iterations >= s%max_iterations) then
                call s%outcome%finish(status_iteration_limit)
            else if (run%interrupted .and. s%eval%feasible(s%point)) then
                call run%conclude(status_no_progress)
            else if (run%idle_steps >= max_idle_steps) then
                call run%recover()
            else
                proceed = .true.
            end if
        end associate
    end subroutine test_optimality

    !> Move to the trial point.
    subroutine accept(run)
        type(sqp_run), intent(inout) :: run
        real(dp), parameter :: short_fraction = 0.01_dp
        ! Forward differences cannot guide a step that is within this multiple of their own.
        real(dp), parameter :: resolution = 100
        ! Feasible iterates that have grown by this factor are taken to diverge.
        real(dp), parameter :: divergence = 1.0e20_dp
        logical :: switched

        associate (s => run%s)
            run%unreported = s%kind
            call s%advance()
            call run%watch_for_cusp()
            run%idle_steps = merge(run%idle_steps + 1, 0, run%search%idle)
            run%short_steps = merge(run%short_steps + 1, 0, s%step_fraction < short_fraction)
            if (s%hessian%ill_conditioned()) call s%forget_curvature()
            call run%watch_for_noise()
            if (s%last_length < resolution*sqrt(s%eval%problem%precision)) then
                call run%switch_to_central(switched)
                if (switched) return
            end if
            if (.not. s%eval%feasible(s%point)) return
            if (any(abs(s%point%x) > divergence*s%first_scale)) then
                call s%outcome%finish(status_unbounded)
            end if
        end associate
    end subroutine accept

end module thalweg_sqp
