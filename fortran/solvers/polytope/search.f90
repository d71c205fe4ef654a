!> Direct search within bounds (Nelder and Mead 1965). Left alone, a polytope flattens against a
!> bound or of itself, and stops short. So from time to time a poll of the axes competes
!> with it, and no point is accepted until a poll and a fresh polytope have failed to better it.
module thalweg_polytope_search
    use thalweg_coordinate_poll, only: coordinate_poll, unnoticed
    use thalweg_final_check, only: final_check
    use thalweg_kinds, only: dp, infinity, is_finite
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_options, only: chosen, unlimited
    use thalweg_polytope, only: polytope
    use thalweg_polytope_building, only: build_first, rebuild, vertex_count
    use thalweg_polytope_convergence, only: convergence_test, tests_for
    use thalweg_polytope_types, only: polytope_options, polytope_outcome
    use thalweg_problems, only: objective_problem
    use thalweg_r_algorithm, only: r_algorithm
    use thalweg_resolution, only: come_to_rest
    use thalweg_status, only: is_success, status_evaluation_limit, status_iteration_limit, &
        status_running
    use thalweg_stencils, only: cube_root, first_typical
    use thalweg_tolerances, only: relative_length
    implicit none
    private
    public :: minimize_polytope

    !> The polytope's turn between polls, in evaluations for each vertex. A fresh polytope needs
    !> the usual turn to take the shape of a valley; the first is short, as its scale is a guess.
    real(dp), parameter :: first_turn = 4, usual_turn = 20
    !> How much larger the polytope that tests a candidate is than the one that made it. Once a
    !> candidate has proved false the function is probably rough, and small polytopes stick in its
    !> kinks.
    real(dp), parameter :: first_widening = 4, later_widening = 64

    !> A first poll knows nothing of a valley's direction, and n more are needed to learn it. So
    !> its gain counts this many times over, and it may be followed by as many times n. The
    !> classical test forgoes that: a polytope rebuilt on a valley's floor passes it too soon. This
    !> saves 19% of the calls.
    integer, parameter :: poll_favour = 16

    type :: search
        type(objective_evaluator) :: eval
        type(polytope) :: shape
        type(coordinate_poll) :: poll
        type(convergence_test) :: tests
        type(final_check) :: check
        type(polytope_options), pointer :: options => null()
        real(dp), allocatable :: typical(:)
        integer :: max_iterations = unlimited, max_calls = unlimited, favour = 1
        !> The point on which a polytope last agreed, with the status that it earned there.
        real(dp), allocatable :: candidate(:)
        real(dp) :: candidate_value = 0, widening = 1
        integer :: candidate_status = status_running
        !> The best point after the last descent along a kink, if there has been one.
        real(dp), allocatable :: kink_end(:)
    end type search

contains

    subroutine minimize_polytope(problem, start, options, outcome)
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: start(:)
        type(polytope_options), intent(in), target :: options
        type(polytope_outcome), intent(out), target :: outcome
        type(search), target :: run
        real(dp) :: pace, turn
        integer :: proposed
        logical :: outpaced, kinked

        call set_up(run, problem, start, options, outcome)
        if (.not. outcome%running()) return
        call build_first(run%shape, run%poll, run%eval, options, &
            least_delta=run%tests%least_reduction(outcome%value))
        call choose_typical(run, options)
        turn = first_turn
        do while (outcome%running())
            call take_turn(run, turn, proposed, pace)
            if (proposed /= status_running) call test_candidate(run, proposed)
            if (.not. outcome%running()) exit
            call take_polls(run, pace, proposed /= status_running, outpaced, kinked)
            if (kinked) call follow_kink(run)
            if (.not. outcome%running()) exit
            if (proposed /= status_running) run%poll%steps(:) = run%widening*run%poll%steps
            if (proposed /= status_running .or. outpaced .or. kinked) then
                call rebuild(run%shape, run%poll, run%eval, options, least_delta=0.0_dp)
                turn = usual_turn
            else
                call run%shape%adopt(outcome%x, outcome%value)
                turn = 2*turn
            end if
        end do
        call finalize(run, outcome)
    end subroutine minimize_polytope

    subroutine set_up(run, problem, start, options, outcome)
        type(search), intent(inout), target :: run
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: start(:)
        type(polytope_options), intent(in), target :: options
        type(polytope_outcome), intent(inout), target :: outcome
        real(dp) :: f, n
        logical :: again
        integer :: stat

        if (.not. is_finite(options%side)) call outcome%refuse("side must be finite.")
        if (allocated(options%vertices)) then
            if (any(shape(options%vertices) /= [size(start), size(start) + 1])) then
                call outcome%refuse("vertices must have n rows and n + 1 columns.")
            else if (.not. all(is_finite(options%vertices))) then
                call outcome%refuse("vertices must be finite.")
            else
                call run%eval%open(problem, options%vertices(:, 1), options, outcome)
            end if
        else
            call run%eval%open(problem, start, options, outcome)
        end if
        if (.not. outcome%running()) return
        call run%shape%prepare(size(start), vertex_count(size(start), options), outcome)
        call run%poll%prepare(size(start), outcome)
        allocate (run%typical(size(start)), run%candidate(size(start)), stat=stat)
        call outcome%check_allocation(stat)
        if (.not. outcome%running()) return

        run%options => options
        again = .true.
        do while (again)
            run%candidate(:) = outcome%x
            call run%eval%value(run%candidate, f)
            if (f == infinity .and. run%eval%barred .and. run%eval%rules%retry_start) then
                call leave_start(run, f)
            end if
            ! The call may have revealed that the function rounds x.
            call run%eval%bounds%project(run%candidate)
            call run%eval%check_start(f < infinity, "The function")
            call run%eval%retry_start(again)
        end do
        run%tests = tests_for(options, run%eval)
        call run%check%begin(run%eval, run%candidate, f)
        run%check%x_absolute = run%tests%absolute
        if (run%tests%in_value < infinity) run%check%f_absolute = run%tests%in_value
        if (.not. run%eval%rules%classical_test) run%favour = poll_favour
        run%max_iterations = chosen(options%max_iterations, unlimited)
        if (min(run%max_iterations, options%max_calls, options%max_evaluations) == unlimited) then
            n = size(start)
            run%max_calls = int(min(n*(2000 + 200*n), real(unlimited, dp)))
        end if
    end subroutine set_up

    !> The function is infinite at the start. Try the caller's other vertices, or else steps both
    !> ways along each axis, shorter and longer than a first polytope's, and start where it does
    !> not.
    subroutine leave_start(run, f)
        type(search), intent(inout) :: run
        real(dp), intent(inout) :: f
        real(dp), parameter :: fractions(*) = [0.05_dp, -0.05_dp, 0.5_dp, -0.5_dp]
        integer :: j, k

        do k = 1, merge(1, size(fractions), allocated(run%options%vertices))
            do j = 1, size(run%candidate)
                run%candidate(:) = run%eval%outcome%x
                if (allocated(run%options%vertices)) then
                    run%candidate(:) = run%options%vertices(:, j + 1)
                else
                    run%candidate(j) = run%candidate(j) + &
                        fractions(k)*max(abs(run%candidate(j)), first_typical(run%candidate(j)))
                end if
                call run%eval%value(run%candidate, f)
                if (f < infinity) return
            end do
        end do
    end subroutine leave_start

    !> Without given sizes, a variable that tends to zero is measured against its first steps.
    pure subroutine choose_typical(run, options)
        type(search), intent(inout) :: run
        type(polytope_options), intent(in) :: options

        if (allocated(options%typical_x)) then
            run%typical(:) = options%typical_x
        else
            run%typical(:) = min(1.0_dp, max(abs(run%candidate), run%poll%steps))
            where (run%typical == 0) run%typical = 1
        end if
    end subroutine choose_typical

    !> Move the polytope until its vertices agree, or for `turn` evaluations a vertex. `pace` is
    !> how much the function fell for each evaluation, over the second half of the turn.
    subroutine take_turn(run, turn, proposed, pace)
        type(search), intent(inout) :: run
        real(dp), intent(in) :: turn
        integer, intent(out) :: proposed
        real(dp), intent(out) :: pace
        real(dp) :: f
        integer :: half, first

        pace = 0
        proposed = status_running
        associate (outcome => run%eval%outcome)
            do half = 1, 2
                f = outcome%value
                first = outcome%calls
                do while (outcome%calls - first < turn*run%shape%k/2)
                    if (.not. outcome%running()) return
                    proposed = run%tests%convergence_status(run%shape, run%eval, run%typical)
                    if (proposed /= status_running) return
                    if (.not. may_iterate(run)) return
                    call run%shape%move(run%eval)
                    call end_iteration(run)
                end do
            end do
            pace = (f - outcome%value)/(outcome%calls - first)
        end associate
    end subroutine take_turn

    !> Take a poll, which may find a kink. If it promises to outpace the polytope instead,
    !> take more for as long as they find something new.
    subroutine take_polls(run, pace, has_candidate, outpaced, kinked)
        type(search), intent(inout) :: run
        real(dp), intent(in) :: pace
        logical, intent(in) :: has_candidate
        logical, intent(out) :: outpaced, kinked
        ! A move that has just reached a valley's floor gains little, and the next turns along it.
        integer, parameter :: max_idle = 1
        real(dp) :: f, reduction
        integer :: first, taken, idle

        call run%shape%extents(run%poll%steps)
        call run%poll%begin(run%eval, run%typical)
        outpaced = .false.
        kinked = .false.
        idle = 0
        associate (outcome => run%eval%outcome)
            first = outcome%calls
            do taken = 1, run%favour*(size(run%typical) + 2)
                if (.not. may_iterate(run)) exit
                f = outcome%value
                call run%poll%advance(run%eval, run%typical)
                if (taken == 1) then
                    if (may_be_stuck(run, has_candidate)) kinked = run%poll%finds_kink(run%eval)
                end if
                call end_iteration(run)
                if (kinked) exit
                reduction = f - outcome%value
                if (reduction > 0) call run%poll%level(2*reduction/size(run%typical))
                if (taken == 1) outpaced = run%favour*reduction > pace*(outcome%calls - first)
                if (.not. outpaced .or. unnoticed(run%eval, f, reduction)) exit
                idle = idle + 1
                if (run%tests%is_new(run%eval, run%poll%center%x, f, run%typical)) idle = 0
                if (idle > max_idle) exit
            end do
        end associate
    end subroutine take_polls

    !> Whether a kink is worth looking for: the polytope has agreed or is small, and is not at the
    !> place where a descent along one has already ended.
    pure logical function may_be_stuck(run, has_candidate)
        type(search), intent(in) :: run
        logical, intent(in) :: has_candidate
        ! Over a longer relative distance than this, a smooth function may look like a kink.
        real(dp), parameter :: small = 1.0e-3_dp

        associate (x => run%poll%center%x, precision => run%eval%problem%precision)
            may_be_stuck = has_candidate .or. &
                relative_length(run%poll%steps, x, run%typical, scale=run%eval%scale) <= small
            if (.not. (may_be_stuck .and. allocated(run%kink_end))) return
            may_be_stuck = any(abs(x - run%kink_end) > &
                cube_root(precision)*max(abs(x), run%typical))
        end associate
    end function may_be_stuck

    !> Descend down a kink, and leave the poll with steps as short as the descent's last.
    subroutine follow_kink(run)
        type(search), intent(inout) :: run
        type(r_algorithm) :: shor
        logical :: moving

        call shor%begin(run%eval, run%typical)
        moving = .true.
        do while (moving)
            if (.not. may_iterate(run)) return
            moving = shor%advance(run%eval, run%tests%least_reduction(run%eval%outcome%value))
            call end_iteration(run)
        end do
        run%poll%steps(:) = min(run%poll%steps, shor%last_step*shor%x_scale)
        call move_alloc(shor%x_scale, run%kink_end)
        run%kink_end(:) = run%eval%outcome%x
    end subroutine follow_kink

    logical function may_iterate(run)
        type(search), intent(inout) :: run

        associate (outcome => run%eval%outcome)
            if (outcome%iterations >= run%max_iterations) then
                call outcome%finish(status_iteration_limit)
            end if
            if (outcome%calls >= run%max_calls) call outcome%finish(status_evaluation_limit)
            may_iterate = outcome%running()
        end associate
    end function may_iterate

    subroutine end_iteration(run)
        type(search), intent(inout) :: run

        associate (outcome => run%eval%outcome)
            if (outcome%running()) call run%eval%end_iteration(outcome%x, outcome%value)
        end associate
    end subroutine end_iteration

    !> The polytope agrees. End the run if that confirms the last candidate and passes the final
    !> check, or else make a new one. Under noise no candidate is ever confirmed, so the check
    !> decides alone.
    subroutine test_candidate(run, proposed)
        type(search), intent(inout) :: run
        integer, intent(in) :: proposed
        integer :: status
        logical :: stands

        associate (eval => run%eval, outcome => run%eval%outcome)
            stands = candidate_stands(run)
            status = proposed
            if (.not. eval%rules%confirm_solution) then
                if (stands) call come_to_rest(eval, proposed)
            else if (run%candidate_status /= status_running .or. run%check%noisy) then
                run%candidate(:) = outcome%x
                run%candidate_value = outcome%value
                call run%check%examine(eval, run%candidate, run%candidate_value, status, &
                    run%typical)
                if (status == status_running) then
                    call go_on(run)
                    return
                end if
                if (stands .or. run%check%noisy .or. .not. is_success(status)) then
                    call run%check%conclude(eval, status)
                end if
            end if
            run%widening = merge(first_widening, later_widening, run%candidate_status == &
                status_running)
            run%candidate(:) = outcome%x
            run%candidate_value = outcome%value
            run%candidate_status = proposed
        end associate
    end subroutine test_candidate

    !> Build a polytope where the final check has left the run, on the scales that it measured.
    subroutine go_on(run)
        type(search), intent(inout) :: run
        real(dp), parameter :: widening = 4

        if (.not. run%eval%outcome%running()) return
        run%eval%outcome%x(:) = run%check%x
        run%eval%outcome%value = run%check%value
        run%poll%steps(:) = widening*run%eval%steps
        run%poll%held(:) = run%eval%bounds%lower == run%eval%bounds%upper
        run%candidate_status = status_running
        run%widening = 1
        call rebuild(run%shape, run%poll, run%eval, run%options, least_delta=0.0_dp)
    end subroutine go_on

    !> Whether a polytope has agreed, and nothing much better has been found since.
    pure logical function candidate_stands(run)
        type(search), intent(in) :: run

        candidate_stands = run%candidate_status /= status_running
        if (.not. candidate_stands) return
        candidate_stands = .not. run%tests%is_new(run%eval, run%candidate, run%candidate_value, &
            run%typical)
    end function candidate_stands

    subroutine finalize(run, outcome)
        type(search), intent(inout) :: run
        type(polytope_outcome), intent(inout), target :: outcome
        integer :: i, column, stat

        ! The classical tests ask for no second opinion, so one that is cut short does not count
        ! against a point that passed them.
        if (.not. run%eval%rules%confirm_solution .and. &
            outcome%status == status_evaluation_limit) then
            if (candidate_stands(run)) then
                call outcome%reopen()
                call come_to_rest(run%eval, run%candidate_status)
            end if
        end if
        call run%shape%adopt(outcome%x, outcome%value)
        outcome%radius = run%shape%radius()
        allocate (outcome%vertices, mold=run%shape%x, stat=stat)
        if (stat == 0) allocate (outcome%values, mold=run%shape%f, stat=stat)
        if (stat /= 0) return
        do i = 1, size(outcome%values)
            column = run%shape%rank(min(i, run%shape%k))
            outcome%vertices(:, i) = run%shape%x(:, column)
            outcome%values(i) = run%shape%f(column)
        end do
    end subroutine finalize

end module thalweg_polytope_search
