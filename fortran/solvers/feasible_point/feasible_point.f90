!> Minimization under linear constraints, by a feasible-point quasi-Newton method (Gill, Murray and
!> Wright 1981, chapter 5). Each step minimizes a BFGS model over the whole region, so that many
!> constraints can enter or leave the active set at once, and a line search follows it.
module thalweg_feasible_point
    use thalweg_bfgs, only: bfgs_factor
    use thalweg_feasible_stopping, only: feasible_stopping, value_noise
    use thalweg_final_check, only: final_check
    use thalweg_gradient_source, only: gradient_source
    use thalweg_iterate, only: iterate, swap
    use thalweg_kinds, only: all_finite, dp, infinity, is_finite
    use thalweg_line_search, only: line_search
    use thalweg_linear_rows, only: constraint_report, linear_constraints, no_conflict
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_observer, only: progress
    use thalweg_options, only: automatic, chosen, solver_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_phase_1, only: end_if_infeasible, phase_1, preprocess, repeat_phase_1, reproject, &
        retry_phase_1
    use thalweg_polyhedron, only: polyhedron
    use thalweg_problems, only: objective_problem
    use thalweg_recovery, only: end_or_go_on, is_proved
    use thalweg_reduced_space, only: reduced_space
    use thalweg_status, only: is_limit, status_iteration_limit, status_no_progress, &
        status_optimal, status_running, status_unbounded
    use thalweg_stencils, only: first_typical
    use thalweg_stopping, only: scaled_norm
    use thalweg_vectors, only: dot, norm
    implicit none
    private
    public :: minimize_feasible_point

    !> Sees more of a run than an observer does: the first feasible point, and each iterate.
    type, abstract, public :: active_set_monitor
    contains
        procedure(show_iterate), deferred :: show
    end type active_set_monitor

    abstract interface
        subroutine show_iterate(self, iteration, point, report)
            import :: active_set_monitor, constraint_report, iterate
            implicit none
            class(active_set_monitor), intent(inout) :: self
            integer, intent(in) :: iteration
            type(iterate), intent(in) :: point
            type(constraint_report), intent(in) :: report
        end subroutine show_iterate
    end interface

    type, extends(solver_options), public :: feasible_point_options
        !> Stop when the Euclidean norm of the Lagrangian's gradient is no more than this, rather
        !> than by the test on gradient_tolerance, which needs no scales.
        real(dp) :: residual_tolerance = automatic
        class(active_set_monitor), pointer :: monitor => null()
    end type feasible_point_options

    type, extends(solver_outcome), public :: feasible_point_outcome
        !> The gradient at the last iterate, to which the multipliers belong too.
        real(dp), allocatable :: gradient(:)
        type(constraint_report) :: constraints
    end type feasible_point_outcome

    !> The state of a run.
    type :: feasible_state
        type(objective_evaluator) :: eval
        type(gradient_source) :: source
        type(polyhedron) :: region
        type(bfgs_factor) :: hessian
        type(line_search) :: search
        type(feasible_stopping) :: stopping
        !> `reduced` is the point with the gradient of the Lagrangian in place of its own.
        type(iterate) :: point, trial, reduced
        !> The model's step from the point, the last step taken, and scratch.
        real(dp), allocatable :: step(:), taken(:), work(:)
        type(final_check) :: check
        integer :: max_iterations = 0
        !> Whether residual_tolerance is worth pursuing below the noise in f: the gradient is the
        !> user's, and the last step halved the residual.
        logical :: closing_in = .false.
    end type feasible_state

contains

    subroutine minimize_feasible_point(problem, constraints, start, options, outcome)
        class(objective_problem), intent(inout), target :: problem
        type(linear_constraints), intent(in) :: constraints
        real(dp), intent(in) :: start(:)
        type(feasible_point_options), intent(in), target :: options
        type(feasible_point_outcome), intent(out), target :: outcome
        type(feasible_state), target :: run
        integer :: status
        logical :: found

        call run%eval%open(problem, start, options, outcome)
        call run%region%define(constraints, run%eval%bounds, options%observer, outcome)
        call prepare(run, start)
        if (.not. outcome%running()) return
        call begin(run, start, options)
        run%max_iterations = chosen(options%max_iterations, 2000 + 200*size(start))

        do while (outcome%running())
            status = run%stopping%convergence_status(run%eval, run%source, run%reduced, run%step)
            if (status == status_no_progress .and. run%closing_in) status = status_running
            if (status /= status_running) then
                call conclude_or_recover(run, options, status)
            else if (outcome%iterations >= run%max_iterations) then
                call outcome%finish(status_iteration_limit)
            else
                call search_line(run, found)
                if (found) call advance(run, options)
                if (.not. found) call conclude_or_recover(run, options, status_no_progress)
            end if
        end do
        call finalize(run, outcome)
    end subroutine minimize_feasible_point

    !> Allocate everything, and move the outcome's x into the region.
    subroutine prepare(run, start)
        type(feasible_state), intent(inout) :: run
        real(dp), intent(in) :: start(:)
        integer :: n, stat

        associate (outcome => run%eval%outcome)
            if (.not. outcome%running()) return
            n = size(start)
            allocate (run%step(n), run%taken(n), run%work(n), stat=stat)
            if (stat == 0) call run%hessian%prepare(n, stat)
            call outcome%check_allocation(stat)
            call run%point%prepare(n, outcome)
            call run%trial%prepare(n, outcome)
            call run%reduced%prepare(n, outcome)
            call run%search%spare%prepare(n, outcome)
            call preprocess(run%region, start, run%eval%options, outcome)
            call phase_1(run%region, outcome%x, outcome)
        end associate
    end subroutine prepare

    !> Evaluate at the first point, and propose the first step.
    subroutine begin(run, start, options)
        type(feasible_state), intent(inout) :: run
        real(dp), intent(in) :: start(:)
        type(feasible_point_options), intent(in) :: options
        logical :: again

        associate (eval => run%eval, point => run%point)
            again = .true.
            do while (again)
                call evaluate_first(run, start)
                if (eval%outcome%running()) call run%source%prepare(eval, point%x, point%value)
                if (eval%outcome%running()) then
                    ! What a projection leaves of a variable may be mere rounding.
                    if (.not. allocated(options%typical_x)) then
                        run%source%typical(:) = min(first_typical(start), run%region%x_scale)
                    end if
                    call run%source%evaluate(eval, point%x, point%value, point%gradient)
                    call eval%check_start(all_finite(point%gradient), "The gradient")
                end if
                call retry_phase_1(run%region, eval, start, again)
            end do
            if (.not. eval%outcome%running()) return
            call assess(run)
            call run%stopping%prepare(eval, run%reduced)
            call run%check%begin(eval, point%x, point%value, point%gradient)
            if (.not. eval%outcome%running()) return
            call run%check%history%note(run%reduced%gradient)
            call run%check%history%explore(run%reduced%gradient)
        end associate
        run%stopping%residual_tolerance = options%residual_tolerance
        if (options%residual_tolerance >= 0) then
            run%stopping%tolerance%gradient = options%residual_tolerance
        end if
        call reset_model(run)
        if (associated(options%monitor)) call options%monitor%show(0, run%point, run%region%report)
    end subroutine begin

    !> The first call may reveal single precision. The run ends here if the rows leave no point.
    subroutine evaluate_first(run, start)
        type(feasible_state), intent(inout) :: run
        real(dp), intent(in) :: start(:)
        logical :: was_single, repeated

        associate (eval => run%eval, point => run%point, conflict => run%region%report%conflict)
            do
                was_single = eval%bounds%single
                if (conflict == no_conflict) then
                    call eval%first_value(point%x, point%value)
                else
                    point%x(:) = eval%outcome%x
                    call eval%value(point%x, point%value)
                end if
                if (eval%bounds%single .eqv. was_single) exit
                call repeat_phase_1(run%region, start, eval%options, eval%outcome, repeated)
                if (.not. repeated) exit
            end do
            call end_if_infeasible(run%region, eval%outcome)
        end associate
    end subroutine evaluate_first

    !> Find the multipliers that suit the point best, whatever the model.
    subroutine assess(run)
        type(feasible_state), intent(inout) :: run

        call run%region%project_gradient(run%point%x, run%point%gradient, run%step)
        call reduce(run)
    end subroutine assess

    pure subroutine reduce(run)
        type(feasible_state), intent(inout) :: run

        run%reduced%x(:) = run%point%x
        run%reduced%value = run%point%value
        run%reduced%gradient(:) = run%region%report%residual
    end subroutine reduce

    !> After assess(), start from a model whose first step is about as long as the sizes.
    subroutine reset_model(run)
        type(feasible_state), intent(inout) :: run
        real(dp) :: curvature

        run%work(:) = run%reduced%gradient*run%region%x_scale
        curvature = norm(size(run%work), run%work)
        call run%hessian%reset(merge(curvature, 1.0_dp, curvature > 0 .and. is_finite(curvature)))
        call propose(run)
    end subroutine reset_model

    !> The step to the model's minimum in the region, and its multipliers.
    subroutine propose(run)
        type(feasible_state), intent(inout) :: run

        call run%region%qp%set_factor(run%hessian%l)
        ! If the model is too near to singular for this, the zero step leads to its being reset.
        if (.not. run%region%step_from(run%point%x, run%point%gradient, run%step)) run%step(:) = 0
        call run%region%find_multipliers(run%point%x, run%point%gradient)
        call reduce(run)
    end subroutine propose

    !> Look for a point to move to, which is then the trial. Where the values can no longer
    !> tell a better point from a worse, the model's step is taken on trust.
    subroutine search_line(run, found)
        type(feasible_state), intent(inout) :: run
        logical, intent(out) :: found
        real(dp) :: noise, longest

        associate (eval => run%eval, point => run%point, trial => run%trial, step => run%step)
            found = .false.
            if (all(step == 0)) return
            noise = value_noise(eval, run%region, point)
            if (-dot(size(step), point%gradient, step) > 8*noise) then
                longest = min(run%region%room(point%x, step), &
                    run%stopping%max_step/scaled_norm(eval, step))
                call run%search%run(eval, run%source, point, step, 1.0_dp, longest, trial)
                found = run%search%found
            else if (.not. run%source%forward) then
                trial%x(:) = point%x + step
                call eval%bounds%project(trial%x)
                call evaluate_trial(run, noise, found)
            end if
            if (.not. found) return
            if (run%region%holds(trial%x)) return
            trial%value = infinity
            call reproject(run%region, trial%x, found)
            if (found) call evaluate_trial(run, noise, found)
        end associate
    end subroutine search_line

    !> Evaluate at the trial's x, with the gradient if the value is low enough to move there.
    subroutine evaluate_trial(run, noise, acceptable)
        type(feasible_state), intent(inout) :: run
        real(dp), intent(in) :: noise
        logical, intent(out) :: acceptable

        associate (trial => run%trial)
            trial%value = infinity
            if (any(trial%x /= run%point%x)) call run%eval%value(trial%x, trial%value)
            acceptable = trial%value <= run%point%value + 2*noise
            if (.not. acceptable) return
            call run%source%evaluate(run%eval, trial%x, trial%value, trial%gradient)
            acceptable = all_finite(trial%gradient)
        end associate
    end subroutine evaluate_trial

    !> Move to the trial point, learn from the step, and propose the next.
    subroutine advance(run, options)
        type(feasible_state), intent(inout) :: run
        type(feasible_point_options), intent(in) :: options
        ! Forward differences mislead once the steps are within this multiple of their own.
        real(dp), parameter :: close = 16
        real(dp) :: residual
        integer :: before

        associate (eval => run%eval, report => run%region%report)
            run%taken(:) = run%trial%x - run%point%x
            run%hessian%s(:) = run%taken/run%region%x_scale
            run%hessian%y(:) = (run%trial%gradient - run%point%gradient)*run%region%x_scale
            call run%hessian%update()
            call swap(run%point, run%trial)
            before = active_count(run)
            residual = norm(size(run%step), report%residual)
            call propose(run)
            run%closing_in = (options%residual_tolerance > 0 .or. &
                options%max_optimality < infinity) .and. eval%problem%has_gradient .and. &
                norm(size(run%step), report%residual) < residual/2
            ! A step that met a new constraint may be short for that reason alone.
            call run%stopping%note_step(eval, run%source, run%trial, run%reduced, run%taken, &
                cut_short=active_count(run) > before .and. run%point%value < run%trial%value)
            call end_iteration(run, options)
            if (run%source%forward .and. &
                run%stopping%last_step < close*sqrt(eval%problem%precision)) call use_central(run)
        end associate
    end subroutine advance

    !> Turn to central differences, unless they fail.
    subroutine use_central(run)
        type(feasible_state), intent(inout) :: run

        run%work(:) = run%point%gradient
        call run%source%use_central(run%eval, run%point%x, run%point%value, run%work)
        if (all_finite(run%work)) run%point%gradient(:) = run%work
        call propose(run)
    end subroutine use_central

    !> End the run, unless a better gradient may help or the final check finds a lower point.
    subroutine conclude_or_recover(run, options, status)
        type(feasible_state), intent(inout) :: run
        type(feasible_point_options), intent(in) :: options
        integer, intent(in) :: status
        type(reduced_space), allocatable :: rows

        call run%stopping%forget_steps()
        run%closing_in = .false.
        associate (eval => run%eval, outcome => run%eval%outcome)
            if (status == status_unbounded .or. .not. outcome%running()) then
                call outcome%finish(status)
                return
            else if (run%source%forward) then
                call use_central(run)
                return
            end if
            run%check%history%knows_curvature = active_count(run) >= size(run%step)
            if (run%stopping%is_stationary(eval, run%reduced)) then
                ! A tolerance on the residual is the caller's own test, which stands alone.
                if (options%residual_tolerance >= 0 .or. &
                    is_proved(run%check, eval, run%source, run%reduced, active_count(run))) then
                    call outcome%finish(status_optimal)
                    return
                end if
            else
                call resize(run)
                call run%region%gradient_mapping(run%point%x, run%point%gradient, &
                    run%reduced%gradient)
            end if
            call run%region%describe_at(run%point%x, rows)
            call end_or_go_on(run%check, eval, run%source, run%stopping, status, &
                run%max_iterations, run%point, run%reduced, run%trial, active_count(run), rows)
            if (.not. outcome%running()) return
            call swap(run%point, run%trial)
            run%trial%value = infinity
            run%search%spare%value = infinity
            call resize(run)
            call reset_model(run)
            if (run%check%moved) call end_iteration(run, options)
        end associate
    end subroutine conclude_or_recover

    pure integer function active_count(run)
        type(feasible_state), intent(in) :: run
        active_count = count(run%region%report%sides /= 0) + &
            count(run%region%report%bound_sides /= 0)
    end function active_count

    !> Bring the variables' sizes up to date, and with them the multipliers.
    subroutine resize(run)
        type(feasible_state), intent(inout) :: run
        integer :: j

        if (allocated(run%eval%scale) .or. .not. allocated(run%eval%options%typical_x)) then
            do j = 1, size(run%step)
                run%region%x_scale(j) = run%eval%size_of(j, run%point%x(j), run%source%typical(j))
            end do
            call run%region%rescale()
        end if
        call assess(run)
    end subroutine resize

    subroutine end_iteration(run, options)
        type(feasible_state), intent(inout) :: run
        type(feasible_point_options), intent(in) :: options

        associate (outcome => run%eval%outcome, report => run%region%report)
            outcome%iterations = outcome%iterations + 1
            call run%eval%check_target(run%point%value)
            call run%check%history%note(run%point%gradient)
            call run%check%history%note(report%residual)
            call run%check%history%explore(report%residual)
            if (associated(options%monitor)) then
                call options%monitor%show(outcome%iterations, run%point, report)
            end if
            call options%report(run%point%x, progress(outcome%iterations, outcome%calls, &
                run%point%value, maxval(abs(report%residual)), run%region%violation(run%point%x)), &
                outcome)
        end associate
    end subroutine end_iteration

    !> The evaluator's best point may be one of a difference, just outside the region. So a run that
    !> was cut short returns the lowest of the points that the searches tried.
    subroutine finalize(run, outcome)
        type(feasible_state), intent(inout) :: run
        type(feasible_point_outcome), intent(inout), target :: outcome

        if (all_finite(run%point%gradient)) then
            outcome%optimality = maxval(abs(run%region%report%residual))
            ! A limit that only cut the polishing short does not spoil a point that passed the test.
            if (is_limit(outcome%status) .and. .not. run%source%forward) then
                if (run%stopping%is_stationary(run%eval, run%reduced) .and. &
                    (run%stopping%residual_tolerance >= 0 .or. is_proved(run%check, run%eval, &
                    run%source, run%reduced, active_count(run)))) then
                    call outcome%revise(status_optimal)
                end if
            end if
            call move_alloc(run%point%gradient, outcome%gradient)
            if (.not. run%eval%problem%has_gradient .and. run%stopping%residual_tolerance < 0) then
                call run%eval%mark_unknown(outcome%gradient)
                call run%eval%mark_unknown(run%region%report%bound_multipliers)
            end if
        end if
        if (.not. outcome%succeeded()) then
            if (run%search%spare%value < run%trial%value) call swap(run%trial, run%search%spare)
            if (run%trial%value < run%point%value) then
                if (run%region%holds(run%trial%x)) call swap(run%point, run%trial)
            end if
        end if
        if (run%point%value < infinity) then
            outcome%x(:) = run%point%x
            outcome%value = run%point%value
        end if
        call run%region%finalize_report(outcome%x, outcome%constraints)
    end subroutine finalize

end module thalweg_feasible_point
