!> The minimum of a function of one variable in an interval, from its values and derivatives:
!> cubic interpolation (Davidon 1959), the secant method once the values are too close to tell
!> apart, and bisection whenever those are slow.
module thalweg_slope_search
    use thalweg_kinds, only: dp, infinity, is_finite, not_a_number
    use thalweg_line, only: line, negligible, sample, univariate_options, univariate_outcome
    use thalweg_options, only: chosen
    use thalweg_problems, only: objective_problem
    use thalweg_status, only: status_optimal, status_rounding_limit, status_running, &
        status_step_converged
    implicit none
    private
    public :: minimize_with_slope

    type, extends(sample) :: tangent
        real(dp) :: slope = not_a_number
    end type tangent

    type :: descent
        !> The function falls from `best` and has a minimum before the nearest point, on that side,
        !> of `fences`. `other` is the latest other point whose slope is known.
        type(tangent) :: best, other
        real(dp) :: fences(2) = 0
        !> The last two moves. Interpolation is trusted while its moves shrink quickly.
        real(dp) :: last_move = infinity, earlier_move = infinity
        !> Whether `best` was aimed at as a minimum, rather than met by chance.
        logical :: aimed = .false.
    end type descent

    !> Values within this many rounding errors of each other say less than the slopes do.
    real(dp), parameter :: blurred = 16

contains

    !> The problem must supply its derivative, and have finite bounds.
    subroutine minimize_with_slope(problem, guess, options, outcome)
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: guess
        type(univariate_options), intent(in), target :: options
        type(univariate_outcome), intent(out), target :: outcome
        type(line) :: along
        type(descent) :: run
        type(sample) :: checked
        real(dp) :: flat
        integer :: status

        if (.not. problem%has_gradient) call outcome%refuse("The problem must supply its gradient.")
        call along%open_interval(problem, guess, options, outcome)
        if (.not. outcome%running()) return
        flat = chosen(options%gradient_tolerance, 0.0_dp)
        call start(along, run)
        status = status_running
        do while (outcome%running() .and. status == status_running)
            if (abs(run%best%slope) <= flat) then
                if (.not. slips(along, run)) status = status_optimal
            else if (abs(gap(run)) <= along%tolerance(run%best%x)) then
                status = status_step_converged
            else if (along%may_iterate()) then
                call advance(along, run, status)
                call along%end_iteration(run%best%sample)
            end if
        end do
        outcome%lower = min(run%best%x, run%best%x + gap(run))
        outcome%upper = max(run%best%x, run%best%x + gap(run))
        checked = run%best%sample
        call along%conclude(checked, status)
        if (checked%x /= run%best%x) then
            status = outcome%status
            call outcome%reopen()
            run%best = with_slope(along, checked)
            call outcome%finish(status)
        end if
        if (.not. outcome%succeeded()) outcome%x(1) = run%best%x
        if (.not. outcome%succeeded() .and. is_finite(run%best%f)) outcome%value = run%best%f
        outcome%slope = run%best%slope
        if (run%best%x == along%lower .and. run%best%slope > flat) outcome%at_bound = -1
        if (run%best%x == along%upper .and. run%best%slope < -flat) outcome%at_bound = 1
    end subroutine minimize_with_slope

    !> Begin at the lowest of the guess and the two bounds.
    subroutine start(along, run)
        type(line), intent(inout) :: along
        type(descent), intent(inout) :: run
        type(sample) :: guess
        type(tangent) :: edge
        integer :: side

        run%fences = [along%lower, along%upper]
        guess = along%first_of([along%eval%outcome%x(1)])
        run%best = with_slope(along, guess)
        call along%eval%check_start(is_finite(run%best%slope), "The derivative")
        do side = 1, 2
            if (run%fences(side) == guess%x) cycle
            edge = tangent(sample=along%at(run%fences(side)))
            if (edge%f < run%best%f) edge = with_slope(along, edge%sample)
            if (.not. (edge%f < run%best%f .and. is_finite(edge%slope))) cycle
            run%best = edge
        end do
        if (run%best%x /= guess%x) run%fences(merge(2, 1, run%best%x < guess%x)) = guess%x
    end subroutine start

    !> Evaluate one more point between the best one and its fence.
    subroutine advance(along, run, status)
        type(line), intent(inout) :: along
        type(descent), intent(inout) :: run
        integer, intent(inout) :: status
        type(sample) :: point
        type(tangent) :: tried
        real(dp) :: move, reach, x
        logical :: aimed

        reach = along%reach(run%best%x)
        move = interpolated(run, blurred*along%eval%noise(run%best%f))
        aimed = move/gap(run) >= 0 .and. move/gap(run) < 1 .and. abs(move) < run%earlier_move/2
        run%earlier_move = run%last_move
        if (.not. aimed) then
            move = gap(run)/2
            run%earlier_move = abs(gap(run))
        else if (abs(move) < negligible*reach .or. max(abs(move), run%last_move) < reach) then
            ! The minimum seems to be here, and a point just beyond it will prove that.
            move = sign(min(reach, abs(gap(run))/2), gap(run))
        end if
        run%last_move = abs(move)
        x = along%eval%bounds%projected(1, run%best%x + move)
        if (x == run%best%x .or. any(x == run%fences)) then
            x = along%eval%bounds%projected(1, run%best%x + gap(run)/2)
        end if
        if (x == run%best%x .or. any(x == run%fences)) then
            status = status_rounding_limit
        else
            point = along%at(x)
            tried = with_slope(along, point)
            call take(along, run, tried, aimed .and. is_finite(run%other%slope))
        end if
    end subroutine advance

    subroutine take(along, run, point, aimed)
        type(line), intent(in) :: along
        type(descent), intent(inout) :: run
        type(tangent), intent(in) :: point
        logical, intent(in) :: aimed
        type(tangent) :: loser
        logical :: better

        if (.not. along%eval%outcome%running()) return
        if (.not. is_finite(point%slope)) then
            better = .false.
        else if (abs(point%f - run%best%f) > blurred*along%eval%noise(run%best%f)) then
            better = point%f < run%best%f
        else if ((point%slope > 0) .eqv. (run%best%slope > 0)) then
            better = .true.
        else
            better = abs(point%slope) < abs(run%best%slope)
        end if
        loser = point
        if (better) then
            loser = run%best
            run%best = point
            run%aimed = aimed
        end if
        run%fences(merge(1, 2, loser%x < run%best%x)) = loser%x
        if (is_finite(loser%slope)) run%other = loser
    end subroutine take

    !> The move to the minimum of the cubic, or the zero of the secant, that fits the two tangents.
    !> With one tangent, it is minus the slope.
    pure real(dp) function interpolated(run, blur) result(move)
        type(descent), intent(in) :: run
        real(dp), intent(in) :: blur
        ! The cubic differs from the secant by a small part of the rise, which must stand clear.
        real(dp), parameter :: clear = 100
        real(dp) :: span, unit, near, far, z, root

        move = -run%best%slope
        if (.not. is_finite(run%other%slope)) return
        span = run%other%x - run%best%x
        unit = max(abs(run%best%slope), abs(run%other%slope))
        near = run%best%slope/unit
        far = run%other%slope/unit
        move = infinity
        if (near /= far) move = span*near/(near - far)
        if (abs(run%other%f - run%best%f) <= clear*blur) return
        z = near + far - 3*((run%other%f - run%best%f)/span/unit)
        if (.not. z*z > near*far) return
        root = sign(sqrt(z*z - near*far), span)
        if (far - near + 2*root /= 0) move = span*(root + z - near)/(far - near + 2*root)
    end function interpolated

    !> Whether the function is lower a little to one side of a flat point that was met by chance,
    !> which may be a summit or a ledge. If so, the search goes on from there.
    logical function slips(along, run)
        type(line), intent(inout) :: along
        type(descent), intent(inout) :: run
        real(dp), parameter :: part = 0.01_dp
        type(tangent) :: point
        integer :: side

        slips = .false.
        if (run%aimed) return
        do side = 1, 2
            if (run%fences(side) == run%best%x) cycle
            point = tangent(sample=along%at((1 - part)*run%best%x + part*run%fences(side)))
            if (.not. point%f < run%best%f - blurred*along%eval%noise(run%best%f)) cycle
            point = with_slope(along, point%sample)
            slips = is_finite(point%slope)
            if (slips) call take(along, run, point, aimed=.true.)
            if (slips) return
        end do
    end function slips

    !> From the best point to the fence that it faces.
    pure real(dp) function gap(run)
        type(descent), intent(in) :: run

        gap = run%fences(merge(1, 2, run%best%slope > 0)) - run%best%x
        gap = max(-huge(gap), min(huge(gap), gap))
    end function gap

    type(tangent) function with_slope(along, point)
        type(line), intent(inout) :: along
        type(sample), intent(in) :: point
        real(dp) :: slope(1)

        with_slope = tangent(sample=point)
        if (point%f == infinity) return
        if (.not. along%eval%begin_gradient()) return
        call along%eval%supplied_gradient([point%x], slope)
        with_slope%slope = slope(1)
    end function with_slope

end module thalweg_slope_search
