!> Minimization without derivatives, within bounds and constraints, by quadratic models in a trust
!> region. The two radii and the alternation of trust-region and geometry steps are those of Powell
!> (2009), and constraints are met as by Ragonneau (2022). Under noise the radius is kept where the
!> function's changes stand clear of it, and the ratio is relaxed (Sun and Nocedal 2023).
module thalweg_model_based
    use thalweg_kinds, only: dp, is_finite, is_nan
    use thalweg_model_based_types, only: model_based_options, model_based_outcome
    use thalweg_model_design, only: choose_first_steps, evaluate_start
    use thalweg_model_moves, only: adapt_frame, is_trusted, restart, search, take_geometry_step, &
        take_trust_step
    use thalweg_model_refinement, only: refine
    use thalweg_model_report, only: report
    use thalweg_model_state, only: open_any, usual_tolerance
    use thalweg_options, only: chosen, unlimited
    use thalweg_problems, only: objective_problem
    use thalweg_status, only: status_infeasible, status_optimal
    implicit none
    private
    public :: minimize_model_based

contains

    !> The problem may be a constrained_problem. Its derivatives, if it has any, are not used.
    subroutine minimize_model_based(problem, start, options, outcome)
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: start(:)
        type(model_based_options), intent(in), target :: options
        type(model_based_outcome), intent(out), target :: outcome
        ! After a failed step, a slope with a greater variance than this is sampled again.
        real(dp), parameter :: weak = 10
        type(search), target :: run
        logical :: advanced, exhausted, repaired

        call set_up(run, problem, start, options, outcome)
        if (.not. outcome%running()) return
        call begin(run)
        do while (outcome%running())
            call adapt_frame(run)
            call take_trust_step(run, advanced, exhausted)
            if (advanced) cycle
            repaired = .false.
            if (.not. is_trusted(run)) call take_geometry_step(run, weak, repaired)
            if (exhausted .and. .not. repaired) call refine(run)
        end do
        call report(run%s, outcome)
    end subroutine minimize_model_based

    subroutine set_up(run, problem, start, options, outcome)
        type(search), intent(inout), target :: run
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: start(:)
        type(model_based_options), intent(in), target :: options
        type(model_based_outcome), intent(inout), target :: outcome
        ! Without a limit of the caller's, the calls for each variable.
        real(dp), parameter :: ample = 1000
        integer :: stat

        associate (s => run%s, eval => run%s%eval)
            if (options%initial_radius == 0 .or. .not. is_finite(options%initial_radius)) then
                call outcome%refuse("initial_radius must be positive and finite.")
            end if
            if (is_nan(options%final_radius)) call outcome%refuse("final_radius is NaN.")
            call open_any(eval, problem, start, options, outcome)
            if (.not. outcome%running()) return
            s%options => options
            call s%prepare(stat)
            if (stat == 0) call run%finder%prepare(s, stat)
            if (stat == 0) call run%watch%prepare(s%m, stat)
            if (stat == 0) allocate (run%direction(s%k), stat=stat)
            call outcome%check_allocation(stat)
            if (.not. outcome%running()) return
            eval%tolerance(:) = max(options%feasibility_tolerance, 0.0_dp)
            s%max_calls = min(options%max_calls, options%max_evaluations)
            if (min(s%max_calls, chosen(options%max_iterations, unlimited)) == unlimited) then
                s%max_calls = int(min(ample*(s%n + 1), real(unlimited, dp)))
            end if
        end associate
    end subroutine set_up

    !> Evaluate at the start, and build the first models.
    subroutine begin(run)
        type(search), intent(inout), target :: run

        associate (s => run%s, eval => run%s%eval, outcome => run%s%eval%outcome)
            call evaluate_start(s)
            if (.not. outcome%running()) return
            call s%check%begin(eval, s%centre%x, s%centre%value)
            s%check%f_absolute = s%options%absolute_tolerance
            s%check%x_absolute = max(s%options%final_radius, 0.0_dp)
            if (allocated(s%options%typical_x)) s%check%x_absolute = &
                s%check%x_absolute*minval(s%options%typical_x)
            if (s%k == 0) call outcome%finish(merge(status_optimal, status_infeasible, &
                s%centre%violation() <= chosen(s%options%feasibility_tolerance, usual_tolerance)))
            if (.not. outcome%running()) return
            call run%watch%adopt(s, 0.0_dp)
            call choose_first_steps(s)
            call restart(run, given=s%options%initial_radius > 0)
        end associate
    end subroutine begin

end module thalweg_model_based
