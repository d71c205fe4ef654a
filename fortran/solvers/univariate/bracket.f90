!> An interval about the lowest point found, and the points that narrow it: golden sections
!> (Kiefer 1953), and the bottoms of parabolas under the safeguard of Brent (1973, chapter 5).
module thalweg_bracket
    use thalweg_kinds, only: dp, infinity, is_finite, is_nan, not_a_number
    use thalweg_line, only: golden_part, negligible, sample
    use thalweg_stencils, only: parabola_curvature, parabola_slope
    implicit none
    private

    integer, parameter, public :: below = 1, above = 2

    type, public :: bracket
        !> An end is either no lower than the best point, or a bound that has not been evaluated.
        type(sample) :: ends(2), best
        !> The next lowest points, which shape the parabola.
        type(sample) :: second = sample(0, infinity), third = sample(0, infinity)
        !> The last two moves. A parabola is trusted while its moves shrink quickly.
        real(dp) :: last_move = infinity, earlier_move = infinity
        !> Whether the end of the interval has been tried in the hope that the minimum is there.
        logical :: tried_end = .false.
    contains
        procedure, non_overridable :: take, room, side_of, admits
        procedure, non_overridable :: to_bottom, golden_move, next_move
    end type bracket

contains

    !> Narrow the interval by a point within it. A tie moves the best point only if `preferred`.
    pure subroutine take(self, point, preferred)
        class(bracket), intent(inout) :: self
        type(sample), intent(in) :: point
        logical, intent(in) :: preferred
        type(sample) :: loser

        if (point%f < self%best%f .or. (preferred .and. point%f == self%best%f)) then
            loser = self%best
            self%best = point
        else
            loser = point
        end if
        self%ends(self%side_of(loser%x)) = loser
        if (loser%f <= self%second%f) then
            self%third = self%second
            self%second = loser
        else if (loser%f <= self%third%f) then
            self%third = loser
        end if
    end subroutine take

    !> The distances from the best point to the two ends.
    pure function room(self)
        class(bracket), intent(in) :: self
        real(dp) :: room(2)
        room = min(huge(room), abs(self%ends%x - self%best%x))
    end function room

    pure integer function side_of(self, x)
        class(bracket), intent(in) :: self
        real(dp), intent(in) :: x
        side_of = merge(below, above, x < self%best%x)
    end function side_of

    !> Whether x is a new point within the interval.
    pure logical function admits(self, x)
        class(bracket), intent(in) :: self
        real(dp), intent(in) :: x
        admits = self%ends(below)%x < x .and. x < self%ends(above)%x .and. x /= self%best%x
    end function admits

    !> The move to the bottom of the parabola through the three lowest points. It is infinite if
    !> they lie on a line or an arch, and NaN if there are not three.
    pure real(dp) function to_bottom(self) result(move)
        class(bracket), intent(in) :: self
        real(dp) :: unit, a, delta_a, curvature

        move = not_a_number
        if (self%third%f == infinity .or. self%third%f == self%best%f) return
        ! In units of the third point's offset and rise, so that no scale overflows.
        unit = self%third%x - self%best%x
        a = (self%second%x - self%best%x)/unit
        delta_a = (self%second%f - self%best%f)/(self%third%f - self%best%f)
        if (a == 0 .or. a == 1 .or. .not. is_finite(a)) return
        curvature = parabola_curvature(a, delta_a, 1.0_dp, 1.0_dp)
        if (curvature > 0) then
            move = -unit*parabola_slope(a, delta_a, 1.0_dp, 1.0_dp)/curvature
        else
            move = sign(infinity, -unit)
        end if
    end function to_bottom

    !> The golden section of the longer side.
    pure real(dp) function golden_move(self)
        class(bracket), intent(in) :: self
        real(dp) :: room(2)

        room = self%room()
        golden_move = golden_part*merge(-room(below), room(above), room(below) > room(above))
    end function golden_move

    !> The next move from the best point, towards an interval within `reach` on both sides.
    !> `interpolated` says that it aims at the minimum rather than at narrowing the interval.
    pure subroutine next_move(self, reach, move, interpolated)
        class(bracket), intent(inout) :: self
        real(dp), intent(in) :: reach
        real(dp), intent(out) :: move
        logical, intent(out) :: interpolated
        real(dp) :: room(2), trusted
        integer :: side

        room = self%room()
        move = self%to_bottom()
        side = merge(below, above, move < 0)
        trusted = self%earlier_move/2
        self%earlier_move = self%last_move
        interpolated = abs(move) < min(trusted, room(side) - negligible*reach) .and. &
            abs(move) > negligible*reach .and. room(side) > reach
        if (interpolated) then
            self%last_move = abs(move)
        else if (abs(move) < min(trusted, reach) .or. (minval(room) <= reach .and. &
            self%tried_end .and. self%last_move == infinity)) then
            ! The minimum seems to be here, and a higher point on the longer side will prove it.
            move = sign(reach, self%golden_move())
            self%last_move = reach
        else if (abs(move) >= room(side) .and. is_nan(self%ends(side)%f) .and. &
            room(side) > reach .and. .not. self%tried_end) then
            move = sign(room(side) - reach/2, move)
            self%tried_end = .true.
            self%last_move = infinity
        else
            move = sign(max(reach, abs(self%golden_move())), self%golden_move())
            self%earlier_move = maxval(room)
            self%last_move = abs(move)
        end if
    end subroutine next_move

end module thalweg_bracket
