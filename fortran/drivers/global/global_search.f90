!> The search for the lowest of many minima in a box. CMA-ES is started again and again, in turn
!> with large populations, which see through ripples, and with small ones, which try many valleys
!> (Hansen 2009). A run is dropped once it cannot win, and the best point is polished locally.
module thalweg_global_search
    use thalweg_constrained_evaluator, only: constrained_evaluator, constrained_point
    use thalweg_evolution_strategy, only: evolution_strategy, usual_population
    use thalweg_generation, only: generation
    use thalweg_global_types, only: global_options, global_outcome
    use thalweg_kinds, only: dp, infinity, is_finite
    use thalweg_local_polish, only: minimize_locally
    use thalweg_model_based_types, only: model_based_outcome
    use thalweg_model_state, only: open_any, usual_tolerance
    use thalweg_observer, only: progress
    use thalweg_options, only: chosen, unlimited
    use thalweg_problems, only: objective_problem
    use thalweg_random_stream, only: random_stream
    use thalweg_status, only: is_limit, is_success, status_evaluation_limit, status_infeasible, &
        status_iteration_limit, status_not_finite, status_out_of_memory, status_running, &
        status_step_converged, status_stopped, status_unbounded, status_value_converged
    use thalweg_trend, only: trend
    implicit none
    private
    public :: minimize_global

    !> The kinds of run: a large population; and a small one anywhere, beside the best point, or
    !> at the minimum of the trend.
    integer, parameter :: broad = 1, scattered = 2, nearby = 3, central = 4
    !> How they share the calls.
    real(dp), parameter :: shares(4) = [1.0_dp, 0.5_dp, 0.5_dp, 0.6_dp]

    type :: search
        type(constrained_evaluator) :: eval
        type(global_options), pointer :: options => null()
        type(evolution_strategy) :: strategy
        type(generation) :: members
        type(random_stream) :: random
        type(trend) :: funnel
        type(constrained_point) :: point
        !> The value at the lowest point that has been polished, and how that ended.
        real(dp) :: polished_value = infinity
        integer :: polished_status = status_running
        real(dp), allocatable :: mean(:), width(:)
        !> The free variables, the budget, and the part of it that is kept for the last polish.
        integer :: k = 0, budget = 0, reserve = 0
        !> The calls spent on each kind of run, and the size of the last large population.
        integer :: spent(4) = 0, population = 0
    end type search

contains

    !> The problem needs finite bounds, and may be a constrained_problem.
    subroutine minimize_global(problem, options, outcome)
        class(objective_problem), intent(inout), target :: problem
        type(global_options), intent(in), target :: options
        type(global_outcome), intent(out), target :: outcome
        type(search), target :: run
        integer :: kind, before
        logical :: promising

        call set_up(run, problem, options, outcome)
        if (.not. outcome%running()) return
        do while (outcome%running() .and. run%k > 0 .and. calls_left(run) > 0)
            kind = minloc(run%spent/shares, dim=1)
            if (outcome%runs == 0) kind = scattered
            before = outcome%calls
            outcome%runs = outcome%runs + 1
            call begin_run(run, kind)
            call evolve(run, promising)
            if (promising .and. run%eval%m > 0) call polish_leader(run)
            run%spent(kind) = run%spent(kind) + (outcome%calls - before)
        end do
        call finalize(run, outcome)
    end subroutine minimize_global

    subroutine set_up(run, problem, options, outcome)
        type(search), intent(inout), target :: run
        class(objective_problem), intent(inout), target :: problem
        type(global_options), intent(in), target :: options
        type(global_outcome), intent(inout), target :: outcome
        real(dp), parameter :: usual_calls = 4000
        integer :: n, stat

        call check_box(problem, options, outcome)
        if (.not. outcome%running()) return
        n = size(problem%lower)
        run%k = count(problem%lower < problem%upper)
        run%options => options
        allocate (run%width(n), run%mean(run%k), stat=stat)
        if (stat == 0) call run%funnel%prepare(run%k, stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        run%width(:) = problem%lower/2 + problem%upper/2
        if (allocated(options%guess)) run%width(:) = options%guess
        call open_any(run%eval, problem, run%width, options, outcome)
        if (outcome%running()) call run%point%make_room(n, run%eval%m, 0, outcome)
        if (.not. outcome%running()) return
        run%width(:) = problem%upper - problem%lower
        run%eval%tolerance(:) = chosen(options%feasibility_tolerance, usual_tolerance)
        run%budget = min(options%max_calls, options%max_evaluations)
        if (run%budget == unlimited) run%budget = int(min(usual_calls*n, real(unlimited, dp)))
        run%reserve = int(min(run%budget/2.0_dp, &
            max(40.0_dp*(run%k + 1), min(run%budget/10.0_dp, (100 + 5.0_dp*run%k)*(run%k + 1)))))
        call run%random%sow(options%seed)
        run%point%x(:) = outcome%x
        if (.not. run%eval%evaluate_constraints(run%point)) return
        if (.not. run%eval%evaluate_objective(run%point)) return
        if (run%eval%feasible(run%point)) call run%eval%check_target(run%point%value)
        if (outcome%succeeded()) call finalize(run, outcome)
    end subroutine set_up

    pure subroutine check_box(problem, options, outcome)
        class(objective_problem), intent(in) :: problem
        type(global_options), intent(in) :: options
        type(global_outcome), intent(inout) :: outcome

        if (.not. (allocated(problem%lower) .and. allocated(problem%upper))) then
            call outcome%refuse("lower and upper must both be given.")
        else if (size(problem%lower) /= size(problem%upper)) then
            call outcome%refuse("lower and upper differ in length.")
        else if (.not. all(is_finite(problem%upper - problem%lower))) then
            call outcome%refuse("lower and upper must be finite.")
        else if (allocated(options%guess)) then
            if (size(options%guess) == size(problem%lower)) return
            call outcome%refuse("guess must have an element for each variable.")
        end if
    end subroutine check_box

    pure integer function calls_left(run)
        type(search), intent(in) :: run
        calls_left = run%budget - run%reserve - run%eval%outcome%calls
    end function calls_left

    !> Choose a run's mean, spread and population. Spreads are fractions of the box, and those of
    !> small runs are drawn from a range, since nothing tells the size of a valley.
    subroutine begin_run(run, kind)
        type(search), intent(inout) :: run
        integer, intent(in) :: kind
        real(dp) :: u, v, sigma
        logical :: found
        integer :: j, population, stat

        call run%random%draw_uniform(u)
        call run%random%draw_uniform(v)
        population = usual_population(run%k)
        do j = 1, run%k
            call run%random%draw_uniform(run%mean(j))
        end do
        if (kind == broad) run%mean(:) = 0.1_dp + 0.8_dp*run%mean
        if (kind == nearby .or. all(run%spent == 0)) call scale_to_box(run, run%eval%best%x)
        found = .false.
        if (kind == central) call run%funnel%find_minimum(run%mean, found)
        select case (merge(scattered, kind, kind == central .and. .not. found))
        case (broad)
            ! Each population is twice the last, while the budget allows it enough generations.
            sigma = 0.15_dp
            run%population = max(population, min(2*max(run%population, population), &
                calls_left(run)/(8*(run%k + 5))))
            population = run%population
        case (nearby)
            sigma = 0.15_dp*0.01_dp**u
            population = nint(population*6**v)
        case (central)
            sigma = 0.015_dp*0.03_dp**u
        case default
            sigma = merge(0.2_dp, 0.1_dp*0.1_dp**u, all(run%spent == 0))
        end select
        call run%strategy%begin(run%mean, sigma, population, stat)
        if (stat == 0) call run%members%prepare(size(run%width), run%eval%m, population, stat)
        call run%eval%outcome%check_allocation(stat)
    end subroutine begin_run

    !> Run the strategy until it settles, stagnates or cannot win. It is `promising` unless it was
    !> dropped for that last reason.
    subroutine evolve(run, promising)
        type(search), intent(inout) :: run
        logical, intent(out) :: promising
        ! A run has settled if its spread is this fraction of the box, or its values agree so well.
        real(dp), parameter :: settled = 1.0e-11_dp, agreed = 1.0e-9_dp
        ! One that is no longer wide can fall by only a few times the scatter of its values.
        real(dp), parameter :: wide = 0.04_dp, hope = 3, memory = 0.6_dp
        real(dp) :: record, lowest, middle, scatter, widest, best_middle
        integer :: j, improved

        promising = .false.
        record = infinity
        if (run%eval%feasible(run%eval%best)) record = run%eval%best%value
        best_middle = infinity
        scatter = 0
        improved = 0
        associate (strategy => run%strategy, members => run%members, outcome => run%eval%outcome)
            do while (outcome%running() .and. calls_left(run) > 0)
                call take_generation(run)
                lowest = members%values(members%order(1))
                if (lowest == infinity) return
                middle = members%values(members%order((strategy%population + 1)/2))
                if (middle == infinity) middle = 2*abs(lowest)
                scatter = max(middle - lowest, memory*scatter)
                widest = 0
                do j = 1, run%k
                    widest = max(widest, strategy%deviation(j))
                end do
                if (widest > wide) call add_to_trend(run)
                if (widest > 0.5_dp) strategy%sigma = strategy%sigma*(0.5_dp/widest)
                if (middle < best_middle) improved = strategy%generation
                best_middle = min(best_middle, middle)
                if (strategy%generation < 4) cycle
                promising = lowest - hope*scatter < record .or. widest > wide
                if (.not. promising .or. strategy%degenerate) return
                if (widest < merge(1.0e-3_dp, settled, run%eval%m > 0)) return
                if (scatter <= agreed*abs(lowest) .and. members%tolerated == 0) return
                if (strategy%generation - improved > 20 + 30*run%k/strategy%population) return
            end do
        end associate
    end subroutine evolve

    subroutine add_to_trend(run)
        type(search), intent(inout) :: run
        integer :: i

        do i = 1, size(run%members%values)
            if (run%members%values(i) == infinity) cycle
            call scale_to_box(run, run%members%points(:, i))
            call run%funnel%add(run%mean, run%members%values(i))
        end do
    end subroutine add_to_trend

    !> Set run%mean to the free variables of x, scaled to [0, 1].
    pure subroutine scale_to_box(run, x)
        type(search), intent(inout) :: run
        real(dp), intent(in) :: x(:)
        integer :: axis, j

        axis = 0
        do j = 1, size(x)
            if (run%width(j) == 0) cycle
            axis = axis + 1
            run%mean(axis) = (x(j) - run%eval%bounds%lower(j))/run%width(j)
        end do
    end subroutine scale_to_box

    subroutine take_generation(run)
        type(search), intent(inout) :: run
        integer :: count

        associate (outcome => run%eval%outcome, best => run%eval%best, options => run%options)
            count = min(run%strategy%population, calls_left(run))
            call run%strategy%draw(run%random)
            call run%members%place(run%strategy, run%eval)
            call run%members%evaluate(run%eval, run%point, count, options%listener)
            call run%members%rank()
            call run%strategy%learn(run%members%order)
            if (.not. outcome%running()) return
            outcome%iterations = outcome%iterations + 1
            call options%report(best%x, progress(outcome%iterations, outcome%calls, best%value, &
                0.0_dp, best%violation()), outcome)
            if (outcome%iterations >= chosen(options%max_iterations, unlimited)) then
                call outcome%finish(status_iteration_limit)
            end if
        end associate
    end subroutine take_generation

    !> Ranking alone does not meet constraints exactly, so each run's leader is polished.
    subroutine polish_leader(run)
        type(search), intent(inout) :: run

        if (calls_left(run) <= 0 .or. run%members%values(run%members%order(1)) == infinity) return
        run%point%x(:) = run%members%points(:, run%members%order(1))
        call polish(run, min(calls_left(run), run%reserve))
    end subroutine polish_leader

    !> Minimize locally from run%point, and keep the outcome if it is the best so far.
    subroutine polish(run, calls)
        type(search), intent(inout) :: run
        integer, intent(in) :: calls
        type(model_based_outcome) :: local
        integer :: i

        associate (eval => run%eval, outcome => run%eval%outcome, point => run%point)
            if (.not. outcome%running() .or. calls <= 0) return
            call minimize_locally(eval%problem, point%x, run%options, calls, local)
            outcome%calls = outcome%calls + max(local%calls, 1)
            if (any(local%status == [status_stopped, status_out_of_memory, status_unbounded])) then
                call outcome%finish(local%status)
            end if
            if (.not. (allocated(local%constraints) .and. local%value < infinity)) return
            point%x(:) = local%x
            point%value = local%value
            point%c(:) = local%constraints
            do i = 1, eval%m
                point%violations(i) = eval%violation_of(i, point%c(i))
            end do
            ! The local method has measured what each constraint's rounding and noise allow.
            if (local%succeeded()) eval%tolerance(:) = max(eval%tolerance, abs(point%violations))
            if (local%status == status_value_converged) call eval%check_target(point%value)
            if (local%noise > 0 .and. local%succeeded() .and. calls_left(run) <= 0) then
                call eval%best%copy_values(point)
            end if
            call eval%consider(point)
            if (all(eval%best%x == local%x)) then
                run%polished_status = local%status
                run%polished_value = local%value
                outcome%noise = local%noise
            end if
        end associate
    end subroutine polish

    !> Polish the best point, and say what is known of it.
    subroutine finalize(run, outcome)
        type(search), intent(inout) :: run
        type(global_outcome), intent(inout), target :: outcome
        integer :: stat

        associate (best => run%eval%best, status => run%polished_status)
            if (.not. best%value < infinity) call outcome%finish(status_not_finite, &
                "The functions are NaN or infinite at every point that was tried.")
            if (outcome%running() .and. .not. (is_success(status) .and. &
                run%polished_value == best%value)) then
                status = status_running
                run%point%x(:) = best%x
                call polish(run, run%budget - outcome%calls)
            end if
            if (is_success(status)) then
                call outcome%finish(status_step_converged, "The point is a local minimum, and "// &
                    "the lowest that was found. That is no proof that there is none lower.")
            else if (.not. run%eval%feasible(best)) then
                call outcome%finish(status_infeasible)
            else if (status == status_running .or. is_limit(status)) then
                call outcome%finish(status_evaluation_limit, "The budget was spent before the "// &
                    "lowest point that was found could be confirmed as a local minimum.")
            end if
            call outcome%finish(status)
            outcome%x(:) = best%x
            outcome%value = best%value
            outcome%violation = best%violation()
            allocate (outcome%constraints, source=best%c, stat=stat)
            if (stat /= 0) call outcome%revise(status_out_of_memory)
        end associate
    end subroutine finalize

end module thalweg_global_search
