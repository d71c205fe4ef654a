!> Direct search within bounds by a polytope. Left alone, a polytope flattens against a bound, or in
!> many dimensions of itself, and stops short. So from time to time a survey of the axes competes
!> with it, and no point is accepted until a survey and a fresh polytope have failed to better it.
module thalweg_polytope_search
    use thalweg_agreement, only: agreement, tests_for
    use thalweg_crease, only: crease_walk
    use thalweg_final_check, only: final_check
    use thalweg_kinds, only: dp, infinity, is_finite
    use thalweg_objective_gateway, only: objective_gateway
    use thalweg_options, only: chosen, unlimited
    use thalweg_polytope, only: polytope
    use thalweg_polytope_building, only: build_first, rebuild, vertex_count
    use thalweg_polytope_types, only: polytope_options, polytope_outcome
    use thalweg_problems, only: objective_problem
    use thalweg_resolution, only: come_to_rest
    use thalweg_status, only: is_success, status_evaluation_limit, status_iteration_limit, &
        status_running
    use thalweg_stencils, only: cube_root, first_typical
    use thalweg_survey, only: survey, unnoticed
    use thalweg_tolerances, only: relative_length
    implicit none
    private
    public :: minimize_polytope

    !> The polytope's turn between surveys, in evaluations for each vertex. A fresh polytope needs
    !> the usual turn to take the shape of a valley; the first is short, as its scale is a guess.
    real(dp), parameter :: first_turn = 4, usual_turn = 20
    !> How much larger the polytope that tests a claim is than the one that made it. Once a claim
    !> has proved false the function is probably rough, and small polytopes stick in its creases.
    real(dp), parameter :: first_widening = 4, later_widening = 64

    !> A first survey knows nothing of a valley's direction, and n more are needed to learn it. So
    !> its gain counts this many times over, and it may be followed by as many times n. The
    !> classical test forgoes that: a polytope rebuilt on a valley's floor passes it too soon.
    integer, parameter :: survey_favour = 16

    type :: search
        type(objective_gateway) :: gate
        type(polytope) :: shape
        type(survey) :: look
        type(agreement) :: tests
        type(final_check) :: check
        type(polytope_options), pointer :: options => null()
        real(dp), allocatable :: typical(:)
        integer :: max_iterations = unlimited, max_calls = unlimited, favour = 1
        !> The point on which a polytope last agreed, with the status that it earned there.
        real(dp), allocatable :: claim(:)
        real(dp) :: claimed_value = 0, widening = 1
        integer :: claimed_status = status_running
        !> The best point after the last walk along a crease, if there has been one.
        real(dp), allocatable :: crease_end(:)
    end type search

contains

    subroutine minimize_polytope(problem, start, options, outcome)
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: start(:)
        type(polytope_options), intent(in), target :: options
        type(polytope_outcome), intent(out), target :: outcome
        type(search), target :: run
        real(dp) :: pace, turn
        integer :: verdict
        logical :: outpaced, creased

        call set_up(run, problem, start, options, outcome)
        if (.not. outcome%running()) return
        call build_first(run%shape, run%look, run%gate, options, &
            least_rise=run%tests%least_gain(outcome%value))
        call choose_typical(run, options)
        turn = first_turn
        do while (outcome%running())
            call take_turn(run, turn, verdict, pace)
            if (verdict /= status_running) call weigh_claim(run, verdict)
            if (.not. outcome%running()) exit
            call take_surveys(run, pace, verdict /= status_running, outpaced, creased)
            if (creased) call follow_crease(run)
            if (.not. outcome%running()) exit
            if (verdict /= status_running) run%look%steps(:) = run%widening*run%look%steps
            if (verdict /= status_running .or. outpaced .or. creased) then
                call rebuild(run%shape, run%look, run%gate, options, least_rise=0.0_dp)
                turn = usual_turn
            else
                call run%shape%adopt(outcome%x, outcome%value)
                turn = 2*turn
            end if
        end do
        call wind_up(run, outcome)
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
                call run%gate%open(problem, options%vertices(:, 1), options, outcome)
            end if
        else
            call run%gate%open(problem, start, options, outcome)
        end if
        if (.not. outcome%running()) return
        call run%shape%prepare(size(start), vertex_count(size(start), options), outcome)
        call run%look%prepare(size(start), outcome)
        allocate (run%typical(size(start)), run%claim(size(start)), stat=stat)
        call outcome%check_allocation(stat)
        if (.not. outcome%running()) return

        run%options => options
        again = .true.
        do while (again)
            run%claim(:) = outcome%x
            call run%gate%value(run%claim, f)
            if (f == infinity .and. run%gate%barred .and. run%gate%rules%retry_start) then
                call leave_start(run, f)
            end if
            ! The call may have revealed that the function rounds x.
            call run%gate%bounds%admit(run%claim)
            call run%gate%check_start(f < infinity, "The function")
            call run%gate%reconsider_start(again)
        end do
        run%tests = tests_for(options, run%gate)
        call run%check%begin(run%gate, run%claim, f)
        run%check%x_absolute = run%tests%absolute
        if (run%tests%in_value < infinity) run%check%f_absolute = run%tests%in_value
        if (.not. run%gate%rules%classical_test) run%favour = survey_favour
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
            do j = 1, size(run%claim)
                run%claim(:) = run%gate%outcome%x
                if (allocated(run%options%vertices)) then
                    run%claim(:) = run%options%vertices(:, j + 1)
                else
                    run%claim(j) = run%claim(j) + &
                        fractions(k)*max(abs(run%claim(j)), first_typical(run%claim(j)))
                end if
                call run%gate%value(run%claim, f)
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
            run%typical(:) = min(1.0_dp, max(abs(run%claim), run%look%steps))
            where (run%typical == 0) run%typical = 1
        end if
    end subroutine choose_typical

    !> Move the polytope until its vertices agree, or for `turn` evaluations a vertex. `pace` is
    !> how much the function fell for each evaluation, over the second half of the turn.
    subroutine take_turn(run, turn, verdict, pace)
        type(search), intent(inout) :: run
        real(dp), intent(in) :: turn
        integer, intent(out) :: verdict
        real(dp), intent(out) :: pace
        real(dp) :: f
        integer :: half, first

        pace = 0
        verdict = status_running
        associate (outcome => run%gate%outcome)
            do half = 1, 2
                f = outcome%value
                first = outcome%calls
                do while (outcome%calls - first < turn*run%shape%k/2)
                    if (.not. outcome%running()) return
                    verdict = run%tests%verdict(run%shape, run%gate, run%typical)
                    if (verdict /= status_running) return
                    if (.not. may_iterate(run)) return
                    call run%shape%move(run%gate)
                    call end_iteration(run)
                end do
            end do
            pace = (f - outcome%value)/(outcome%calls - first)
        end associate
    end subroutine take_turn

    !> Take a survey, which may find a crease. If it promises to outpace the polytope instead,
    !> take more for as long as they find something new.
    subroutine take_surveys(run, pace, claimed, outpaced, creased)
        type(search), intent(inout) :: run
        real(dp), intent(in) :: pace
        logical, intent(in) :: claimed
        logical, intent(out) :: outpaced, creased
        ! A move that has just reached a valley's floor gains little, and the next turns along it.
        integer, parameter :: max_idle = 1
        real(dp) :: f, gain
        integer :: first, taken, idle

        call run%shape%extents(run%look%steps)
        call run%look%begin(run%gate, run%typical)
        outpaced = .false.
        creased = .false.
        idle = 0
        associate (outcome => run%gate%outcome)
            first = outcome%calls
            do taken = 1, run%favour*(size(run%typical) + 2)
                if (.not. may_iterate(run)) exit
                f = outcome%value
                call run%look%advance(run%gate, run%typical)
                if (taken == 1) then
                    if (may_be_stuck(run, claimed)) creased = run%look%finds_crease(run%gate)
                end if
                call end_iteration(run)
                if (creased) exit
                gain = f - outcome%value
                if (gain > 0) call run%look%level(2*gain/size(run%typical))
                if (taken == 1) outpaced = run%favour*gain > pace*(outcome%calls - first)
                if (.not. outpaced .or. unnoticed(run%gate, f, gain)) exit
                idle = idle + 1
                if (run%tests%is_new(run%gate, run%look%center%x, f, run%typical)) idle = 0
                if (idle > max_idle) exit
            end do
        end associate
    end subroutine take_surveys

    !> Whether a crease is worth looking for: the polytope has agreed or is small, and is not at the
    !> place where a walk along one has already ended.
    pure logical function may_be_stuck(run, claimed)
        type(search), intent(in) :: run
        logical, intent(in) :: claimed
        ! Over a longer relative distance than this, a smooth function may look like a crease.
        real(dp), parameter :: small = 1.0e-3_dp

        associate (x => run%look%center%x, precision => run%gate%problem%precision)
            may_be_stuck = claimed .or. &
                relative_length(run%look%steps, x, run%typical, scale=run%gate%scale) <= small
            if (.not. (may_be_stuck .and. allocated(run%crease_end))) return
            may_be_stuck = any(abs(x - run%crease_end) > &
                cube_root(precision)*max(abs(x), run%typical))
        end associate
    end function may_be_stuck

    !> Walk down a crease, and leave the survey with steps as short as the walk's last.
    subroutine follow_crease(run)
        type(search), intent(inout) :: run
        type(crease_walk) :: walk
        logical :: moving

        call walk%begin(run%gate, run%typical)
        moving = .true.
        do while (moving)
            if (.not. may_iterate(run)) return
            moving = walk%advance(run%gate, run%tests%least_gain(run%gate%outcome%value))
            call end_iteration(run)
        end do
        run%look%steps(:) = min(run%look%steps, walk%last_step*walk%sizes)
        call move_alloc(walk%sizes, run%crease_end)
        run%crease_end(:) = run%gate%outcome%x
    end subroutine follow_crease

    logical function may_iterate(run)
        type(search), intent(inout) :: run

        associate (outcome => run%gate%outcome)
            if (outcome%iterations >= run%max_iterations) then
                call outcome%finish(status_iteration_limit)
            end if
            if (outcome%calls >= run%max_calls) call outcome%finish(status_evaluation_limit)
            may_iterate = outcome%running()
        end associate
    end function may_iterate

    subroutine end_iteration(run)
        type(search), intent(inout) :: run

        associate (outcome => run%gate%outcome)
            if (outcome%running()) call run%gate%end_iteration(outcome%x, outcome%value)
        end associate
    end subroutine end_iteration

    !> The polytope agrees. End the run if that confirms the last claim and passes the final check,
    !> or else make a new one. Under noise no claim is ever confirmed, so the check decides alone.
    subroutine weigh_claim(run, verdict)
        type(search), intent(inout) :: run
        integer, intent(in) :: verdict
        integer :: status
        logical :: stands

        associate (gate => run%gate, outcome => run%gate%outcome)
            stands = claim_stands(run)
            status = verdict
            if (.not. gate%rules%confirm_solution) then
                if (stands) call come_to_rest(gate, verdict)
            else if (run%claimed_status /= status_running .or. run%check%noisy) then
                run%claim(:) = outcome%x
                run%claimed_value = outcome%value
                call run%check%examine(gate, run%claim, run%claimed_value, status, run%typical)
                if (status == status_running) then
                    call go_on(run)
                    return
                end if
                if (stands .or. run%check%noisy .or. .not. is_success(status)) then
                    call run%check%conclude(gate, status)
                end if
            end if
            run%widening = merge(first_widening, later_widening, run%claimed_status == &
                status_running)
            run%claim(:) = outcome%x
            run%claimed_value = outcome%value
            run%claimed_status = verdict
        end associate
    end subroutine weigh_claim

    !> Build a polytope where the final check has left the run, on the scales that it measured.
    subroutine go_on(run)
        type(search), intent(inout) :: run
        real(dp), parameter :: widening = 4

        if (.not. run%gate%outcome%running()) return
        run%gate%outcome%x(:) = run%check%x
        run%gate%outcome%value = run%check%value
        run%look%steps(:) = widening*run%gate%steps
        run%look%held(:) = run%gate%bounds%lower == run%gate%bounds%upper
        run%claimed_status = status_running
        run%widening = 1
        call rebuild(run%shape, run%look, run%gate, run%options, least_rise=0.0_dp)
    end subroutine go_on

    !> Whether a polytope has agreed, and nothing much better has been found since.
    pure logical function claim_stands(run)
        type(search), intent(in) :: run

        claim_stands = run%claimed_status /= status_running
        if (.not. claim_stands) return
        claim_stands = .not. run%tests%is_new(run%gate, run%claim, run%claimed_value, run%typical)
    end function claim_stands

    subroutine wind_up(run, outcome)
        type(search), intent(inout) :: run
        type(polytope_outcome), intent(inout), target :: outcome
        integer :: i, column, stat

        ! The classical tests ask for no second opinion, so one that is cut short does not count
        ! against a point that passed them.
        if (.not. run%gate%rules%confirm_solution .and. &
            outcome%status == status_evaluation_limit) then
            if (claim_stands(run)) then
                call outcome%reopen()
                call come_to_rest(run%gate, run%claimed_status)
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
    end subroutine wind_up

end module thalweg_polytope_search
