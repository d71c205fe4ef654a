!> A primal-dual interior-point method with a filter line search (Waechter and Biegler 2006), for
!> large nonlinear programs with sparse derivatives.
module thalweg_barrier
    use thalweg_barrier_curvature, only: irregular
    use thalweg_barrier_kept_rows, only: entry_watcher, nearby_problem
    use thalweg_barrier_report, only: finalize
    use thalweg_barrier_run, only: barrier_run
    use thalweg_barrier_start, only: allocate_state, cold_push, pushed_inside, set_start
    use thalweg_barrier_state, only: barrier_state
    use thalweg_barrier_types, only: interior_point_options, interior_point_outcome
    use thalweg_barrier_verification, only: is_small
    use thalweg_kinds, only: all_finite, dp
    use thalweg_nonlinear_program, only: sparse_constrained_problem
    use thalweg_observer, only: progress
    use thalweg_options, only: chosen
    use thalweg_status, only: status_infeasible, status_iteration_limit, status_no_progress, &
        status_optimal, status_out_of_memory, status_unbounded
    implicit none
    private
    public :: minimize_interior_point

    integer, parameter :: default_iterations = 3000, max_idle_steps = 4, max_short_steps = 10
    integer, parameter :: max_near_steps = 30

contains

    recursive subroutine minimize_interior_point(problem, start, options, outcome)
        class(sparse_constrained_problem), intent(inout), target :: problem
        real(dp), intent(in) :: start(:)
        type(interior_point_options), intent(in), target :: options
        type(interior_point_outcome), intent(out), target :: outcome
        type(barrier_run), target :: run
        logical :: found

        run%s%options => options
        run%s%outcome => outcome
        run%max_iterations = chosen(options%max_iterations, default_iterations)
        call run%s%eval%open_constrained(problem, start, options, outcome)
        if (outcome%running()) call check_input(problem, options, size(start), outcome)
        if (outcome%running()) call allocate_state(run%s)
        if (.not. outcome%running()) return
        call begin(run, problem)
        do while (outcome%running())
            call assess(run)
            call find_step(run, found)
            if (.not. outcome%running()) exit
            if (found .and. is_optimal(run)) then
                call run%conclude(status_optimal)
            else if (outcome%iterations >= run%max_iterations) then
                call outcome%finish(status_iteration_limit)
            else if (found .and. run%idle_steps < max_idle_steps) then
                call take_step(run)
            else
                call run%recover(found)
            end if
        end do
        call finalize(run%s, run%error, run%assessed)
    end subroutine minimize_interior_point

    pure subroutine check_input(problem, options, n, outcome)
        class(sparse_constrained_problem), intent(in) :: problem
        type(interior_point_options), intent(in) :: options
        integer, intent(in) :: n
        type(interior_point_outcome), intent(inout) :: outcome
        integer :: m

        m = size(problem%constraint_lower)
        if (.not. (options%initial_barrier /= 0 .and. options%initial_barrier < huge(1.0_dp))) then
            call outcome%refuse("initial_barrier must be positive and finite.")
        end if
        if (allocated(problem%has_constraint_hessian)) then
            if (size(problem%has_constraint_hessian) /= m) call outcome%refuse( &
                "has_constraint_hessian needs an element for each constraint.")
        end if
        if (allocated(problem%keep_feasible)) then
            if (size(problem%keep_feasible) /= m) call outcome%refuse( &
                "keep_feasible needs an element for each constraint.")
        end if
        if (allocated(options%multipliers) .neqv. allocated(options%bound_multipliers)) then
            call outcome%refuse("A warm start needs both multipliers and bound_multipliers.")
        else if (allocated(options%multipliers)) then
            if (size(options%multipliers) /= m .or. size(options%bound_multipliers) /= n) then
                call outcome%refuse("A warm start needs a multiplier for each constraint, and "// &
                    "a bound multiplier for each variable.")
            end if
        end if
    end subroutine check_input

    recursive subroutine begin(run, problem)
        type(barrier_run), intent(inout), target :: run
        class(sparse_constrained_problem), intent(inout), target :: problem
        integer :: i, stat
        logical :: warm

        associate (s => run%s, outcome => run%s%outcome)
            ! A run that was cut short may have had no multipliers to give.
            warm = allocated(s%options%multipliers)
            if (warm) warm = all_finite(s%options%multipliers)
            call evaluate_start(s, problem, warm)
            if (outcome%running()) call set_start(s, warm)
            if (.not. outcome%running()) return
            allocate (run%first, source=s%point%x, stat=stat)
            call outcome%check_allocation(stat)
            call run%check%begin(s%eval, s%point%x, s%point%value, s%point%gradient)
            call run%error%prepare(s)
            call run%search%prepare(s)
            if (outcome%running()) call s%curvature%prepare(s%eval, s%normals, s%point%x, s%sizes, &
                s%options%memory, free=.not. any(s%kept))
            if (outcome%running()) call run%system%prepare(s)
            if (warm .or. s%m == 0 .or. .not. outcome%running()) return
            ! The first analysis should see the pattern that the Hessian has in general.
            do i = 1, s%m
                s%work(i) = irregular(i)
            end do
            call s%curvature%evaluate(s%point%constrained_point, s%point%rows, s%sizes, 1.0_dp, &
                s%work, pattern=.true.)
            call run%system%estimate_multipliers(s)
        end associate
    end subroutine begin

    !> Make the trial point the start, moved inside the bounds and the rows that are kept.
    recursive subroutine evaluate_start(s, problem, warm)
        type(barrier_state), intent(inout), target :: s
        class(sparse_constrained_problem), intent(inout), target :: problem
        logical, intent(in) :: warm
        logical :: usable

        associate (eval => s%eval, trial => s%trial, outcome => s%outcome)
            if (allocated(problem%keep_feasible)) s%kept(:) = problem%keep_feasible .and. &
                problem%constraint_lower < problem%constraint_upper
            trial%x(:) = pushed_inside(outcome%x, eval%bounds%lower, eval%bounds%upper, &
                merge(cold_push**4, cold_push, warm))
            call eval%check_start(eval%evaluate_constraints(trial%constrained_point), &
                "A constraint")
            if (any(s%kept) .and. outcome%running()) then
                call s%normals%prepare(problem, eval, trial%x)
                call enter_kept_rows(s, problem)
            end if
            if (.not. outcome%running()) return
            call eval%check_start(eval%evaluate_objective(trial%constrained_point), "The function")
            ! The calls may have revealed that the functions round x.
            call eval%bounds%project(trial%x)
            if (outcome%running()) call s%objective%prepare(eval%objective_evaluator, trial%x, &
                trial%value)
            if (outcome%running() .and. .not. any(s%kept)) call s%normals%prepare(problem, eval, &
                trial%x)
            if (.not. outcome%running()) return
            call s%differentiate(usable)
            call eval%check_start(all_finite(trial%gradient), "The gradient")
            call eval%check_start(usable, "A constraint's gradient")
        end associate
    end subroutine evaluate_start

    recursive subroutine enter_kept_rows(s, problem)
        type(barrier_state), intent(inout), target :: s
        class(sparse_constrained_problem), intent(in) :: problem
        type(nearby_problem), target :: nearby
        type(entry_watcher), target :: watcher
        type(interior_point_options) :: options
        type(interior_point_outcome) :: outcome
        integer :: stat
        logical :: usable

        if (.not. s%outcome%running()) return
        call s%normals%evaluate(s%eval, s%trial%x, s%trial%rows, usable, s%trial%c)
        call s%eval%check_start(usable, "A constraint's gradient")
        if (.not. s%outcome%running()) return
        call nearby%define(problem, s%kept, s%trial%x, s%trial%c, s%trial%rows, stat)
        if (stat == 0) allocate (watcher%inside(s%n), stat=stat)
        call s%outcome%check_allocation(stat)
        if (stat /= 0) return
        if (nearby%is_inside(s%trial%x)) return
        watcher%problem => nearby
        options%observer => watcher
        call minimize_interior_point(nearby, s%trial%x, options, outcome)
        if (watcher%stop_requested) then
            s%trial%x(:) = watcher%inside
            call s%eval%check_start(s%eval%evaluate_constraints(s%trial%constrained_point), &
                "A constraint")
            if (any(s%kept .and. s%trial%violations /= 0)) call s%outcome%refuse( &
                "keep_feasible is for linear constraints only.")
        else if (outcome%status == status_out_of_memory .or. nearby%stop_requested) then
            call s%outcome%finish(status_out_of_memory)
        else
            call s%eval%best%copy_values(s%trial%constrained_point)
            call s%outcome%finish(status_infeasible, "No point was found strictly inside the "// &
                "bounds and the constraints that are to be kept feasible.")
        end if
    end subroutine enter_kept_rows

    !> Measure the iterate, show it, and lower the barrier as far as it allows.
    subroutine assess(run)
        type(barrier_run), intent(inout), target :: run
        ! Iterates or values that have grown by this factor are taken to diverge.
        real(dp), parameter :: divergence = 1.0e20_dp

        associate (s => run%s, error => run%error, outcome => run%s%outcome)
            call error%assess(s, run%system)
            run%assessed = .true.
            call s%eval%consider(s%point%constrained_point)
            if (is_small(s)) then
                s%trial%gradient(:) = error%unbalanced(:s%n)/s%weight
                call run%check%history%note(s%trial%gradient, s%point%value)
            end if
            if (run%unreported) call s%options%report(s%point%x, progress(outcome%iterations, &
                outcome%calls, s%point%value, error%optimality, s%point%violation()), outcome)
            run%unreported = .false.
            if (s%eval%feasible(s%point%constrained_point)) then
                call s%eval%check_target(s%point%value)
                if (any(abs(s%point%x) > divergence*max(abs(run%first), s%typical)) .or. &
                    s%weight*s%point%value < -divergence* &
                    max(1.0_dp, s%weight*abs(run%check%history%start_value))) then
                    call outcome%finish(status_unbounded)
                end if
            end if
            if (error%distance() < run%least_distance/2) then
                run%least_distance = error%distance()
                run%idle_steps = 0
                run%near_steps = 0
            end if
            do while (s%mu > error%least_barrier(s))
                if (.not. error%is_centred(s)) exit
                call run%lower_barrier()
            end do
        end associate
    end subroutine assess

    subroutine find_step(run, found)
        type(barrier_run), intent(inout), target :: run
        logical, intent(out) :: found

        associate (s => run%s)
            s%work(:) = s%row_scale*s%y
            if (s%outcome%running()) call s%curvature%evaluate(s%point%constrained_point, &
                s%point%rows, s%sizes, s%weight, s%work, pattern=.false.)
            call run%system%assemble(s, curved=.true., secants=.true.)
            call run%system%find_step(s, s%weight, s%mu, s%point%residual, found)
        end associate
    end subroutine find_step

    pure logical function is_optimal(run)
        type(barrier_run), intent(in) :: run

        is_optimal = run%error%is_stationary(run%s, run%system, 1.0_dp) .and. &
            run%error%optimality < run%s%options%max_optimality
        if (is_optimal .and. size(run%s%z) > 0) is_optimal = &
            maxval(run%s%z*run%s%point%room) <= 10*run%error%least_barrier(run%s)
    end function is_optimal

    subroutine take_step(run)
        type(barrier_run), intent(inout), target :: run
        real(dp), parameter :: short_fraction = 0.01_dp
        logical :: found, noisy

        if (run%is_nearly_stationary()) run%near_steps = run%near_steps + 1
        noisy = .false.
        if (is_small(run%s) .and. run%error%violation <= 1) call run%check%interrupt(run%s%eval, &
            run%s%point%x, run%s%point%value, run%s%typical, .false., noisy)
        if (noisy) then
            call run%conclude(status_no_progress)
            return
        end if
        call run%search%run(run%s, run%system, run%error, found)
        if (.not. found) then
            call run%recover(found=.true.)
            return
        end if
        call run%count_step()
        run%idle_steps = merge(run%idle_steps + 1, 0, run%search%idle)
        run%short_steps = merge(run%short_steps + 1, 0, run%error%violation > 1 .and. &
            run%search%fraction < short_fraction*run%system%step%primal)
        if (run%short_steps >= max_short_steps .or. run%near_steps >= max_near_steps) then
            run%idle_steps = max_idle_steps
        end if
        if (run%system%inconsistent) call run%system%estimate_multipliers(run%s)
    end subroutine take_step

end module thalweg_barrier
