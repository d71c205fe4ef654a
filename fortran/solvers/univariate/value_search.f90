!> The minimum of a function of one variable, from its values alone: stride downhill until the
!> function rises, then narrow the bracket (Brent 1973, chapter 5).
module thalweg_value_search
    use thalweg_bracket, only: above, below, bracket
    use thalweg_kinds, only: dp, is_finite, is_nan
    use thalweg_line, only: golden_part, line, sample, univariate_options, univariate_outcome
    use thalweg_problems, only: objective_problem
    use thalweg_resolution, only: is_vast, least_step
    use thalweg_status, only: status_nonconvex, status_rounding_limit, status_step_converged, &
        status_unbounded
    implicit none
    private
    public :: minimize_from_guess, minimize_in_interval

contains

    !> Search from a guess, or from the options' bracket, within the problem's bounds if it has any.
    subroutine minimize_from_guess(problem, guess, options, outcome)
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: guess
        type(univariate_options), intent(in), target :: options
        type(univariate_outcome), intent(out), target :: outcome
        type(line) :: along
        type(bracket) :: around
        integer :: status

        if (.not. is_finite(options%first_step)) call outcome%refuse("first_step must be finite.")
        if (.not. (1 < options%least_growth .and. options%least_growth <= options%most_growth)) then
            call outcome%refuse("least_growth must exceed 1, and not exceed most_growth.")
        end if
        call along%open(problem, guess, options, outcome)
        if (.not. outcome%running()) return
        around%ends = [sample(along%lower), sample(along%upper)]
        if (allocated(options%bracket)) then
            call take_bracket(along, options%bracket, around)
        else if (.not. along%eval%rules%retry_start) then
            around%best = along%first_of([guess])
            call bracket_minimum(along, options, around)
        else
            ! A caller who gave no guess should not fail because the function is undefined at it.
            around%best = along%first_of([guess, guess + options%first_step])
            call bracket_minimum(along, options, around)
        end if
        call narrow(along, options, around, outcome, status)
        call finish(along, around, status, outcome)
    end subroutine minimize_from_guess

    !> Search between the problem's bounds, which must be finite. The function may be undefined on
    !> them: only `classical` golden sections go there, at the end, if the interval still does.
    subroutine minimize_in_interval(problem, options, outcome)
        class(objective_problem), intent(inout), target :: problem
        type(univariate_options), intent(in), target :: options
        type(univariate_outcome), intent(out), target :: outcome
        real(dp), parameter :: parts(*) = [golden_part, 1 - golden_part, 0.1_dp, 0.9_dp]
        type(line) :: along
        type(bracket) :: around
        type(sample) :: edge
        integer :: status, side

        call along%open_interval(problem, 0.0_dp, options, outcome)
        if (.not. outcome%running()) return
        around%ends = [sample(along%lower), sample(along%upper)]
        around%best = along%first_of((1 - parts)*along%lower + parts*along%upper)
        call narrow(along, options, around, outcome, status)
        do side = below, merge(below - 1, above, .not. along%eval%rules%confirm_solution)
            call look_at_end(along, around, side, edge)
            if (.not. edge%f < around%best%f) cycle
            around = bracket(ends=[sample(along%lower), sample(along%upper)], best=around%best)
            call around%take(edge, preferred=.false.)
            around%tried_end = .true.
            call narrow(along, options, around, outcome, status)
        end do
        call finish(along, around, status, outcome)
    end subroutine minimize_in_interval

    !> Sample just inside one end of the interval, unless the search has ended there. The bounds
    !> then close on that point, so that the final check keeps off the end too.
    subroutine look_at_end(along, around, side, edge)
        type(line), intent(inout) :: along
        type(bracket), intent(in) :: around
        integer, intent(in) :: side
        type(sample), intent(out) :: edge
        real(dp) :: bound, gap, x

        bound = merge(along%lower, along%upper, side == below)
        gap = around%best%x - bound
        x = bound + sign(min(along%reach(bound), abs(gap), &
            max(1.0e-6_dp*abs(gap), least_step(along%eval, bound)))/2, gap)
        if (abs(gap) > along%tolerance(around%best%x)) edge = along%at(x)
        if (side == below) along%eval%bounds%lower(1) = x
        if (side == above) along%eval%bounds%upper(1) = x
    end subroutine look_at_end

    subroutine take_bracket(along, points, around)
        type(line), intent(inout) :: along
        real(dp), intent(in) :: points(:)
        type(bracket), intent(inout) :: around
        type(sample) :: first, last

        associate (outcome => along%eval%outcome)
            if (size(points) /= 3) then
                call outcome%refuse("bracket must have three points.")
            else if (.not. all(points > along%lower .and. points < along%upper)) then
                call outcome%refuse("bracket must be finite, and inside the bounds.")
            else if (.not. (minval(points) < points(2) .and. points(2) < maxval(points))) then
                call outcome%refuse("The middle point of the bracket must lie between the others.")
            end if
            if (.not. outcome%running()) return
            around%best = along%first_of(points(2:2))
            first = along%at(points(1))
            last = along%at(points(3))
            if (.not. around%best%f < min(first%f, last%f)) then
                call outcome%refuse("The middle point of the bracket must be the lowest.")
            end if
        end associate
        call around%take(first, preferred=.false.)
        call around%take(last, preferred=.false.)
    end subroutine take_bracket

    !> Stride out until the function is higher on both sides of the best point, or a bound is met.
    !> A level stretch settles nothing, so it is crossed, within reason.
    subroutine bracket_minimum(along, options, around)
        type(line), intent(inout) :: along
        type(univariate_options), intent(in) :: options
        type(bracket), intent(inout) :: around
        integer, parameter :: max_level_strides = 20
        ! A descent over this many first steps is taken to have no bottom.
        real(dp), parameter :: endless = 1.0e100_dp
        type(sample) :: point
        real(dp) :: first_step, step, from, aim
        integer :: side, level_strides
        logical :: closed(2)

        from = around%best%x
        first_step = max(merge(abs(options%first_step), 1.0_dp, options%first_step /= 0), &
            along%reach(from))
        step = sign(first_step, options%first_step)
        level_strides = 0
        closed = .false.
        do while (.not. all(closed))
            side = merge(below, above, step < 0)
            if (from == around%ends(side)%x) then
                closed(side) = .true.
            else
                if (.not. along%may_iterate()) return
                point = along%at(max(-huge(from), min(huge(from), from + step)))
                if (point%f == around%best%f .and. level_strides < max_level_strides) then
                    level_strides = level_strides + 1
                else
                    closed(merge(3 - side, side, point%f < around%best%f)) = .true.
                    call around%take(point, preferred=.false.)
                end if
                call along%end_iteration(around%best)
                from = point%x
            end if
            if (closed(side)) then
                from = around%best%x
                step = -sign(first_step, step)
                level_strides = 0
            end if

            aim = around%to_bottom()/step
            if (.not. is_finite(aim)) aim = options%least_growth
            step = step*max(options%least_growth, min(options%most_growth, aim))
            if (closed(side) .or. is_finite(around%ends(side)%x)) cycle
            if (abs(step)/endless > max(1.0_dp, first_step) .or. is_vast(along%eval)) then
                call along%eval%outcome%finish(status_unbounded)
                return
            end if
        end do
    end subroutine bracket_minimum

    subroutine narrow(along, options, around, outcome, status)
        type(line), intent(inout) :: along
        type(univariate_options), intent(in) :: options
        type(bracket), intent(inout) :: around
        type(univariate_outcome), intent(inout), target :: outcome
        integer, intent(out) :: status
        type(sample) :: point
        real(dp) :: tolerance, move, x, noise
        integer :: lean
        logical :: strict, interpolated

        strict = options%golden .and. along%eval%rules%classical_test
        noise = along%eval%noise(around%best%f)
        status = status_step_converged
        interpolated = .false.
        lean = 0
        ! A best point on a bound is tested first by a short move inward.
        if (any(around%room() == 0)) around%tried_end = .true.
        do while (outcome%running())
            tolerance = along%tolerance(around%best%x)
            if (merge(sum(around%room()), maxval(around%room()), strict) <= tolerance) exit
            if (options%golden) then
                move = around%golden_move()
            else
                call around%next_move(along%reach(around%best%x), move, interpolated)
            end if
            x = along%eval%bounds%projected(1, around%best%x + move)
            if (.not. around%admits(x)) then
                x = along%eval%bounds%projected(1, around%best%x + around%golden_move())
            end if
            if (.not. around%admits(x)) then
                status = status_rounding_limit
                exit
            end if
            if (.not. along%may_iterate()) exit
            point = along%at(x)
            noise = max(noise, along%eval%noise(around%best%f))
            if (strict .and. outcome%running()) call check_unimodal(around, point, noise, outcome)
            if (.not. outcome%running()) exit
            if (strict .and. point%f == around%best%f .and. lean == 0) lean = leaning(along, around)
            call around%take(point, preferred=interpolated .or. move*lean > 0)
            call along%end_iteration(around%best)
        end do
        if (strict .and. outcome%status /= status_nonconvex) call try_ends(along, around)
    end subroutine narrow

    subroutine finish(along, around, status, outcome)
        type(line), intent(inout) :: along
        type(bracket), intent(inout) :: around
        integer, intent(in) :: status
        type(univariate_outcome), intent(inout), target :: outcome

        if (outcome%status == status_nonconvex) return
        outcome%lower = around%ends(below)%x
        outcome%upper = around%ends(above)%x
        call along%conclude(around%best, status)
        if (around%best%x == along%lower) outcome%at_bound = -1
        if (around%best%x == along%upper) outcome%at_bound = 1
    end subroutine finish

    !> End the run if a new point stands clear above both its neighbours. The outcome then holds
    !> those three points, as evidence.
    subroutine check_unimodal(around, point, noise, outcome)
        type(bracket), intent(in) :: around
        type(sample), intent(in) :: point
        !> The largest rounding error met so far. Near the minimum, where terms cancel, the value
        !> itself would understate it.
        real(dp), intent(in) :: noise
        type(univariate_outcome), intent(inout) :: outcome
        real(dp), parameter :: clear = 64
        type(sample) :: beyond

        beyond = around%ends(around%side_of(point%x))
        if (.not. is_finite(point%f)) return
        if (.not. point%f - beyond%f > clear*noise) return
        call outcome%finish(status_nonconvex, "The function does not appear to be unimodal: "// &
            "it is higher at a point than on either side of it.")
        outcome%lower = min(around%best%x, beyond%x)
        outcome%upper = max(around%best%x, beyond%x)
        outcome%peak = point
    end subroutine check_unimodal

    !> Which way ties are to go: up, unless the lower end shows that they lie on a plateau, such as
    !> a penalty, with lower ground before it.
    integer function leaning(along, around)
        type(line), intent(inout) :: along
        type(bracket), intent(in) :: around
        type(sample) :: lower_end

        lower_end = around%ends(below)
        if (is_nan(lower_end%f)) lower_end = along%at(lower_end%x)
        leaning = merge(-1, 1, lower_end%f < around%best%f)
    end function leaning

    !> Move the best point to an end that was never evaluated, if that is lower.
    subroutine try_ends(along, around)
        type(line), intent(inout) :: along
        type(bracket), intent(inout) :: around
        integer :: side

        do side = below, above
            if (.not. is_nan(around%ends(side)%f)) cycle
            around%ends(side) = along%at(around%ends(side)%x)
            if (around%ends(side)%f < around%best%f) around%best = around%ends(side)
        end do
    end subroutine try_ends

end module thalweg_value_search
