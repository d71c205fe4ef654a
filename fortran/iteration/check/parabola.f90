!> The slope and curvature of f along a line, over a step that is found by trial: long enough to
!> stand clear of the noise, and no longer (after Gill, Murray, Saunders and Wright 1983).
module thalweg_parabola
    use thalweg_kinds, only: dp, infinity
    use thalweg_neighbourhood, only: neighbourhood
    use thalweg_stencils, only: parabola_curvature, parabola_slope
    implicit none
    private
    public :: fit_parabola

    !> How the search for a step ended: with one that suits; with f level as far as was looked; with
    !> a change too great even over the least step; with a jump from too little to too much; with
    !> no room to move; or with its trials spent.
    integer, parameter, public :: resolved = 1, level = 2, steep = 3, jump = 4, pinned = 5, &
        unsettled = 6

    ! A variable that shows no slope over this many natural lengths is followed no further.
    real(dp), parameter :: plateau = 50

    !> The sizes of changes in f, from the least to the greatest.
    type, public :: levels
        !> A change that means nothing; the second difference that a step should have; and the
        !> change over the distance that is a variable's scale.
        real(dp) :: noise = 0, target = 0, variation = 0
        !> A change that rounding alone could make, or 0 if coarser errors could hide a slope.
        real(dp) :: invisible = 0
    end type levels

    type, public :: parabola
        integer :: kind = unsettled
        !> The step, whose sign is that of a side with room, and the change in f over it.
        real(dp) :: step = 0, change = 0
        !> The first and second differences, for that step.
        real(dp) :: first = 0, second = 0
        !> The square of the step over the ideal one.
        real(dp) :: excess = 1
        !> Whether only one side could be sampled, and whether f failing was the cause.
        logical :: one_sided = .false., walled = .false.
    contains
        procedure, non_overridable :: is_held, promise
    end type parabola

contains

    !> Search from the length `guess`. Beyond the `natural` length steps grow cautiously, as the
    !> function may not be meant to go there, and they stop at `longest`.
    subroutine fit_parabola(near, direction, guess, natural, longest, wanted, trials, line)
        type(neighbourhood), intent(inout) :: near
        real(dp), intent(in), contiguous :: direction(:)
        real(dp), intent(in) :: guess, natural, longest
        type(levels), intent(in) :: wanted
        integer, intent(in) :: trials
        type(parabola), intent(out) :: line
        real(dp) :: room(2), changes(2), h, least, most, too_short, too_long, window
        integer :: trial, wall

        room = near%room(direction)
        least = max(near%least_length(direction), 1.0e-24_dp*natural)
        window = min(100.0_dp, wanted%target/(10*wanted%noise))
        too_short = 0
        too_long = infinity
        wall = 0
        h = guess
        do trial = 1, trials
            most = min(max(longest, 2*least), max(minval(room), maxval(room)/2))
            line%kind = pinned
            if (most < least .or. .not. near%eval%outcome%running()) return
            ! A power of two keeps the offsets exact.
            h = set_exponent(1.0_dp, exponent(min(max(h, 2*least), most)))
            call sample(near, direction, h, room, wanted, line, changes)
            line%kind = resolved
            if (line%excess <= window .and. line%excess*window >= 1) return
            if (line%excess < 1) then
                too_short = h
                line%kind = level
                if (2*h > most) return
                if (h >= plateau*natural .and. &
                    maxval(abs(changes)) < wanted%invisible*(h/natural)) return
                h = min(h*min(1/sqrt(max(line%excess, tiny(h))), 1.0e3_dp), &
                    next_reach(h/natural)*natural)
                h = max(h, 2*too_short)
            else
                too_long = h
                wall = failing_side(line, changes, wanted)
                h = h*merge(1.0e-4_dp, max(1/sqrt(line%excess), 1.0e-6_dp), line%excess == infinity)
                h = min(h*sqrt(2.0_dp), too_long/2)
            end if
            if (too_long > 2*max(too_short, least)) then
                if (h >= too_long .or. h < 2*too_short) h = sqrt(2*too_short)*sqrt(too_long)
            else if (wall /= 0) then
                room(wall) = 0
                line%walled = .true.
                h = too_long
                too_short = 0
                too_long = infinity
            else
                line%kind = merge(jump, steep, too_short > 0)
                if (line%excess < infinity) return
                line = parabola(merge(level, pinned, too_short > 0), sign(too_short, line%step), &
                    one_sided=line%one_sided, walled=too_short == 0)
                return
            end if
            line%kind = unsettled
        end do
    end subroutine fit_parabola

    !> How far a step may grow from h, in natural lengths. Most functions that ever overflow do so
    !> within a thousand of them.
    pure real(dp) function next_reach(h)
        real(dp), intent(in) :: h
        next_reach = max(0.01_dp, min(100*h, 1.0_dp), merge(10, 1000, h < 1000)*h)
    end function next_reach

    !> Evaluate at h and -h or, where one side lacks the room, at 2h and h on the other.
    subroutine sample(near, direction, h, room, wanted, line, changes)
        type(neighbourhood), intent(inout) :: near
        real(dp), intent(in), contiguous :: direction(:)
        real(dp), intent(in) :: h, room(2)
        type(levels), intent(in) :: wanted
        type(parabola), intent(inout) :: line
        real(dp), intent(out) :: changes(2)
        real(dp) :: other

        line%one_sided = minval(room) < h
        line%step = merge(-h, h, line%one_sided .and. room(2) > room(1))
        other = merge(2, -1, line%one_sided)
        call near%evaluate(other*line%step, direction)
        changes(2) = near%last%value - near%centre%value
        call near%evaluate(line%step, direction)
        changes(1) = near%last%value - near%centre%value
        line%change = changes(1)
        line%first = parabola_slope(1.0_dp, changes(1), other, changes(2))
        line%second = parabola_curvature(1.0_dp, changes(1), other, changes(2))
        line%excess = infinity
        if (maxval(changes) == infinity) return
        line%excess = max(abs(line%second)/wanted%target, &
            (line%first/wanted%target)*(line%first/wanted%variation))
    end subroutine sample

    !> The side, 1 for forwards, on which f fails or leaps to a penalty; or else 0.
    pure integer function failing_side(line, changes, wanted) result(side)
        type(parabola), intent(in) :: line
        real(dp), intent(in) :: changes(2)
        type(levels), intent(in) :: wanted
        real(dp), parameter :: leap = 1.0e6_dp

        side = maxloc(changes, dim=1)
        if (line%one_sided .or. &
            .not. changes(side) > leap*max(abs(changes(3 - side)), wanted%target)) side = 0
    end function failing_side

    !> Whether a bound or a wall bars one way, and f plainly rises the other.
    elemental logical function is_held(self)
        class(parabola), intent(in) :: self
        is_held = self%kind == pinned .or. (self%one_sided .and. self%first > abs(self%second))
    end function is_held

    !> The reduction that the parabola promises, with at least the given curvature.
    elemental real(dp) function promise(self, least)
        class(parabola), intent(in) :: self
        real(dp), intent(in) :: least
        promise = self%first*(self%first/max(abs(self%second), least))/2
    end function promise

end module thalweg_parabola
