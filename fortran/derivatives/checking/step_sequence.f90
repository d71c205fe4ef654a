!> Second-order differences in one variable over a sequence of steps. No one step suits every
!> function, but each level's error shows in how it differs from the others.
module thalweg_step_sequence
    use thalweg_kinds, only: dp, infinity, is_finite, not_a_number
    use thalweg_outcome, only: solver_outcome
    use thalweg_stencils, only: central_points, forward_point, parabola_curvature, parabola_slope
    use thalweg_vector_evaluator, only: vector_evaluator
    implicit none
    private

    !> Not a power of two, so that the levels' rounding errors are unrelated.
    real(dp), parameter, public :: level_ratio = 2.3_dp
    integer, parameter, public :: max_levels = 72

    type, public :: step_sequence
        integer :: levels = 0
        real(dp) :: step(max_levels) = 0
        !> By function and level, the parabola through the three values.
        real(dp), allocatable :: slope(:, :), curvature(:, :)
        !> By level, how much the slope magnifies an error in the values.
        real(dp) :: amplification(max_levels) = 0
        real(dp), allocatable, private :: first(:), second(:)
    contains
        procedure, non_overridable :: prepare, climb, errors, unmoved, is_singular
    end type step_sequence

contains

    subroutine prepare(self, m, outcome)
        class(step_sequence), intent(inout) :: self
        integer, intent(in) :: m
        class(solver_outcome), intent(inout) :: outcome
        integer :: stat

        allocate (self%slope(m, max_levels), self%curvature(m, max_levels), self%first(m), &
            self%second(m), stat=stat)
        call outcome%check_allocation(stat)
    end subroutine prepare

    !> Add a level with step h in variable j. It never reaches across zero, where many functions
    !> end.
    subroutine climb(self, subject, j, h)
        class(step_sequence), intent(inout) :: self
        type(vector_evaluator), intent(inout) :: subject
        integer, intent(in) :: j
        real(dp), intent(in) :: h
        real(dp) :: x, a, b

        x = subject%x(j)
        if (h < 0.75_dp*abs(x)) then
            call central_points(subject%bounds, j, x, h, a, b)
        else
            a = forward_point(subject%bounds, j, x, merge(-2*h, 2*h, x < 0))
            b = subject%bounds%projected(j, x/2 + a/2)
        end if
        self%levels = self%levels + 1
        self%step(self%levels) = h
        associate (slope => self%slope(:, self%levels), curvature => self%curvature(:, self%levels))
            if (a == x .or. b == x .or. a == b) then
                slope = not_a_number
                curvature = not_a_number
                return
            end if
            call subject%sample_along(j, a, self%first)
            call subject%sample_along(j, b, self%second)
            a = a - x
            b = b - x
            slope = parabola_slope(a, self%first - subject%center, b, self%second - subject%center)
            curvature = &
                parabola_curvature(a, self%first - subject%center, b, self%second - subject%center)
        end associate
        self%amplification(self%levels) = merge(1, 4, (a > 0) .neqv. (b > 0))/min(abs(a), abs(b))
    end subroutine climb

    !> Whether function i had the same value at all three points of level k.
    elemental logical function unmoved(self, i, k)
        class(step_sequence), intent(in) :: self
        integer, intent(in) :: i, k
        unmoved = self%slope(i, k) == 0 .and. self%curvature(i, k) == 0
    end function unmoved

    !> The error to expect in each level's slope of function i, whose values are out by at least
    !> `noise`, and by a relative `precision`. It is infinite for a level that cannot be judged.
    pure subroutine errors(self, i, noise, precision, error)
        class(step_sequence), intent(in) :: self
        integer, intent(in) :: i
        real(dp), intent(in) :: noise, precision
        real(dp), intent(out) :: error(max_levels)
        real(dp), parameter :: drift_margin = 8
        real(dp) :: change(max_levels), roughness
        integer :: k, moving

        ! Curvatures that differ show noise that slopes happen to hide, and kinks.
        change = infinity
        do k = 2, self%levels
            change(k) = max(abs(self%slope(i, k) - self%slope(i, k - 1)), &
                abs(self%curvature(i, k) - self%curvature(i, k - 1))*self%step(k - 1)/3)
            if (.not. all(is_finite(self%slope(i, k - 1:k)))) change(k) = infinity
        end do

        ! What shorter steps took for a change of slope may be noise in the values. Truncation
        ! grows as the square of the step, so the next level overstates it by a known factor.
        error = infinity
        roughness = noise
        do k = 2, self%levels - 1
            if (change(k) == infinity) cycle
            roughness = max(roughness, change(k)/self%amplification(k - 1))
            ! Beside a minimum the values of a level may dwarf the one at x, and so do their errors.
            roughness = max(roughness, precision*abs(self%curvature(i, k))*self%step(k)**2)
            error(k) = max(change(k), change(k + 1)/level_ratio**2, roughness*self%amplification(k))
            if (drifts(self%slope(i, k - 1:k + 1))) error(k) = drift_margin*error(k)
        end do

        ! A step too short to move the function says nothing, if a longer one moves it.
        do moving = self%levels, 1, -1
            if (.not. self%unmoved(i, moving) .and. is_finite(self%slope(i, moving))) exit
        end do
        do k = 1, moving - 1
            if (self%unmoved(i, k)) error(k) = infinity
        end do
    end subroutine errors

    !> Whether the levels from k up show that function i is not smooth on the scale of their steps:
    !> its slopes drift, or its curvatures fall as the steps grow, as they do across a kink.
    pure logical function is_singular(self, i, k)
        class(step_sequence), intent(in) :: self
        integer, intent(in) :: i, k
        ! Noise seldom gives three jumps in the slope that are alike to within this fraction.
        real(dp), parameter :: alike = 0.3_dp
        real(dp) :: jumps(3)

        is_singular = .false.
        if (k + 3 > self%levels) return
        jumps = (self%curvature(i, k:k + 2) - self%curvature(i, k + 1:k + 3))*self%step(k:k + 2)
        is_singular = all(abs(jumps - jumps(3)) < alike*abs(jumps(3))) .or. &
            (drifts(self%slope(i, k:k + 2)) .and. drifts(self%slope(i, k + 1:k + 3)))
    end function is_singular

    !> Whether three slopes move steadily, as neither truncation nor noise makes them. The steps are
    !> then too long to see the limit, which may be far away: so it is with x log x near zero.
    pure logical function drifts(slopes)
        real(dp), intent(in) :: slopes(:)
        real(dp) :: ratio

        drifts = .false.
        if (slopes(2) == slopes(1)) return
        ratio = (slopes(3) - slopes(2))/(slopes(2) - slopes(1))
        drifts = 1/level_ratio < ratio .and. ratio < level_ratio
    end function drifts

end module thalweg_step_sequence
