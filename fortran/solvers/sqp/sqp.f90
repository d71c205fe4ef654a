!> Sequential quadratic programming with an active set (Spellucci 1998; Nocedal and Wright 2006,
!> chapter 18), for a smooth objective with bounds and smooth constraints.
module thalweg_sqp
    use thalweg_constrained_problem, only: constrained_problem
    use thalweg_constrained_source, only: fitted_steps, sixth_order_rule
    use thalweg_kinds, only: all_finite, dp, infinity, not_a_number
    use thalweg_sqp_account, only: record, report, settle
    use thalweg_sqp_course, only: sqp_run
    use thalweg_sqp_restoration, only: weigh_rows
    use thalweg_sqp_state, only: elastic, regular, sqp_state
    use thalweg_sqp_stopping, only: assessment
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

        call check_options(options, outcome)
        call run%s%gate%open_constrained(problem, start, options, outcome)
        if (outcome%running()) call run%s%prepare(options, outcome)
        if (.not. outcome%running()) return
        call begin(run)
        do while (outcome%running())
            if (.not. proposed(run)) then
                call run%recover()
            else if (worth_taking(run)) then
                if (run%search%run(run%s)) then
                    call accept(run)
                else
                    call run%recover()
                end if
            end if
        end do
        call settle(run%s)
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
                call s%gate%reconsider_start(again)
            end do
            if (.not. s%outcome%running()) return
            call s%measure()
            s%ceiling = farthest*max(1.0_dp, norm(s%m, s%row_scales))
            call s%forget_curvature()
            if (.not. s%is_safe(s%point)) call run%regain_feasibility(1.0_dp)
            call guess_working_set(s)
            call s%begin_check()
        end associate
    end subroutine begin

    subroutine evaluate_start(s)
        type(sqp_state), intent(inout) :: s

        associate (gate => s%gate, outcome => s%outcome)
            s%point%x(:) = outcome%x
            gate%best%excess(:) = not_a_number
            outcome%constraint_failed = .not. gate%evaluate_constraints(s%point)
            call gate%check_start(.not. outcome%constraint_failed, "A constraint")
            if (.not. outcome%running()) return
            call gate%consider(s%point)
            if (s%is_safe(s%point)) then
                call gate%check_start(gate%evaluate_objective(s%point), "The function")
            end if
            ! The calls may have revealed that the functions round x.
            call gate%bounds%admit(s%point%x)
            if (.not. outcome%running()) return
            if (s%source%evaluate(gate, s%point)) return
            outcome%constraint_failed = all_finite(s%point%gradient)
            call gate%check_start(outcome%constraint_failed, "The gradient")
            call gate%check_start(.false., "A constraint's gradient")
        end associate
    end subroutine evaluate_start

    !> Find a regular step or, if the linearized constraints conflict or have been a poor guide, an
    !> elastic one. Its multipliers complete what is known of the point, which is then reported.
    logical function proposed(run)
        type(sqp_run), intent(inout) :: run
        ! The first elastic step weighs a violation this much more than the objective, and each
        ! further one more again.
        real(dp), parameter :: first_stiffness = 100, stiffening = 10
        ! A step this many times the size of x comes of a linearization that is all but singular.
        real(dp), parameter :: remote = 1.0e6_dp
        real(dp) :: stiffness

        associate (s => run%s)
            proposed = run%short_steps < max_short_steps .or. s%gate%feasible(s%point)
            if (proposed) proposed = regular_step(s)
            if (proposed .and. s%source%is_forward()) then
                if (s%dependent()) then
                    if (run%sharpened()) proposed = regular_step(s)
                end if
            end if
            if (proposed .and. run%elastic_steps == 0 .and. s%relative(s%step) > remote) then
                proposed = s%gate%feasible(s%point)
            end if
            if (proposed) then
                call run%standing%assess(s)
                ! Elastic and regular steps must not take turns at undoing each other.
                if (s%gate%feasible(s%point)) run%elastic_violation = infinity
                if (s%point%violation() < run%elastic_violation/2) run%elastic_steps = 0
            else
                run%standing = assessment()
                s%kind = elastic
                s%optimality = not_a_number
                run%short_steps = 0
                run%elastic_violation = min(run%elastic_violation, s%point%violation())
                run%elastic_steps = run%elastic_steps + 1
                if (run%elastic_steps <= max_elastic_steps) then
                    stiffness = first_stiffness*stiffening**(run%elastic_steps - 1)*s%pull()
                    call weigh_rows(s, stiffness)
                    proposed = run%relaxed%solve(s, elastic)
                end if
            end if
            if (s%kind == regular) call s%note_forces()
            call record(s)
            if (run%unreported /= 0) call report(s, run%unreported)
            run%unreported = 0
        end associate
    end function proposed

    !> Test the point. False if the run ends here, or the step must be found anew.
    logical function worth_taking(run)
        type(sqp_run), intent(inout) :: run

        worth_taking = .false.
        associate (s => run%s, standing => run%standing)
            if (.not. s%outcome%running()) return
            ! Steps that the merit cannot judge are still good while they halve the residual.
            if (run%idle_steps == 0 .or. standing%residual < run%least_residual/2) then
                run%least_residual = standing%residual
                run%idle_steps = min(run%idle_steps, 1)
            end if
            if (s%point%value <= s%options%target .and. s%gate%feasible(s%point)) then
                call s%gate%check_target(s%point%value)
                call record(s)
            else if (standing%optimal(s)) then
                if (standing%forward_too_coarse(s)) then
                    if (run%sharpened()) return
                end if
                call run%conclude(status_optimal)
            else if (s%outcome%iterations >= s%max_iterations) then
                call s%outcome%finish(status_iteration_limit)
            else if (run%interrupted .and. s%gate%feasible(s%point)) then
                call run%conclude(status_no_progress)
            else if (run%idle_steps >= max_idle_steps) then
                call run%recover()
            else
                worth_taking = .true.
            end if
        end associate
    end function worth_taking

    !> Move to the trial point.
    subroutine accept(run)
        type(sqp_run), intent(inout) :: run
        real(dp), parameter :: short_share = 0.01_dp
        ! Forward differences cannot guide a step that is within this multiple of their own.
        real(dp), parameter :: resolution = 100
        ! Feasible iterates that have grown by this factor are taken to diverge.
        real(dp), parameter :: divergence = 1.0e20_dp

        associate (s => run%s)
            run%unreported = s%kind
            call s%advance()
            call run%watch_for_cusp()
            run%idle_steps = merge(run%idle_steps + 1, 0, run%search%idle)
            run%short_steps = merge(run%short_steps + 1, 0, s%share_taken < short_share)
            if (s%hessian%ill_conditioned()) call s%forget_curvature()
            call run%watch_for_noise()
            if (s%last_length < resolution*sqrt(s%gate%problem%precision)) then
                if (run%sharpened()) return
            end if
            if (.not. s%gate%feasible(s%point)) return
            if (any(abs(s%point%x) > divergence*s%first_sizes)) then
                call s%outcome%finish(status_unbounded)
            end if
        end associate
    end subroutine accept

end module thalweg_sqp
