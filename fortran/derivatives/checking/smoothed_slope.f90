!> Slopes in one variable from Chebyshev series. A series can span an interval far wider than a
!> difference can, its many samples average their noise, and the terms that are cut off measure that
!> noise. So it finds slopes that rounding hides from differences.
module thalweg_smoothed_slope
    use thalweg_kinds, only: all_finite, dp, infinity, not_a_number
    use thalweg_outcome, only: solver_outcome
    use thalweg_vector_evaluator, only: vector_evaluator
    implicit none
    private

    !> The samples in a series, and its first term that is taken to be pure noise.
    integer, parameter :: nodes = 24, tail = 14

    type, public :: smoothed_slope
        !> By function and node, the change from the value at x.
        real(dp), allocatable, private :: deltas(:, :)
        !> The nodes in [-1, 1], and how far rounding moved each, in the variable's units.
        real(dp), private :: places(nodes) = 0, slips(nodes) = 0
        !> The derivative at x of each Chebyshev polynomial.
        real(dp), private :: weights(nodes - 1) = 0
    contains
        procedure, non_overridable :: prepare, sample, estimate
    end type smoothed_slope

contains

    subroutine prepare(self, m, outcome)
        class(smoothed_slope), intent(inout) :: self
        integer, intent(in) :: m
        class(solver_outcome), intent(inout) :: outcome
        integer :: stat

        allocate (self%deltas(m, nodes), stat=stat)
        call outcome%check_allocation(stat)
    end subroutine prepare

    !> Sample the functions as variable j moves by `reach` each way. The interval is shifted if it
    !> would come near zero.
    subroutine sample(self, subject, j, reach)
        class(smoothed_slope), intent(inout) :: self
        type(vector_evaluator), intent(inout) :: subject
        integer, intent(in) :: j
        real(dp), intent(in) :: reach
        real(dp), parameter :: pi = acos(-1.0_dp)
        real(dp) :: x, near, far, low, high, middle, radius, wanted, moved
        integer :: k

        x = subject%x(j)
        near = max(abs(x) - reach, abs(x)/4)
        far = near + 2*reach
        low = subject%bounds%projected(j, merge(-far, near, x < 0))
        high = subject%bounds%projected(j, merge(-near, far, x < 0))
        middle = low/2 + high/2
        radius = high/2 - low/2
        self%deltas(:, :) = not_a_number
        if (.not. radius > 0) return
        do k = 1, nodes
            self%places(k) = cos(pi*(k - 0.5_dp)/nodes)
            wanted = middle + radius*self%places(k)
            moved = subject%bounds%projected(j, wanted)
            self%slips(k) = moved - wanted
            call subject%sample_along(j, moved, self%deltas(:, k))
            self%deltas(:, k) = self%deltas(:, k) - subject%center
        end do
        self%weights = polynomial_slopes((x - middle)/radius)/radius
    end subroutine sample

    !> The slope of function i, which is roughly `guess`, and its error, if the values are out by up
    !> to `noise` or more. The error is infinite unless the terms fall to a level floor.
    pure subroutine estimate(self, i, guess, noise, slope, error)
        class(smoothed_slope), intent(in) :: self
        integer, intent(in) :: i
        real(dp), intent(in) :: guess, noise
        real(dp), intent(out) :: slope, error
        ! In standard deviations: the least term that is more than noise, and the error to expect.
        real(dp), parameter :: significant = 3, expected = 2
        real(dp) :: terms(nodes - 1), deviation
        integer :: degree

        slope = guess
        error = infinity
        terms = series(self%places, self%deltas(i, :) - guess*self%slips)
        if (.not. all_finite(terms)) return
        ! The deviation of a rounding error is about half of its bound.
        deviation = max(norm2(terms(tail:))/sqrt(real(nodes - tail, dp)), &
            noise/2*sqrt(2.0_dp/nodes))
        ! One more term of each parity is kept, since they may be just below the noise.
        degree = findloc(abs(terms) > significant*deviation, .true., 1, back=.true.) + 2
        if (degree >= tail) return
        slope = dot_product(terms(:degree), self%weights(:degree))
        error = expected*deviation*norm2(self%weights(:degree))
    end subroutine estimate

    !> The coefficients of T(1), T(2) and so on in the polynomial through the values at the nodes.
    pure function series(places, values) result(terms)
        real(dp), intent(in) :: places(nodes), values(nodes)
        real(dp) :: terms(nodes - 1)
        real(dp), dimension(nodes) :: previous, current, next
        integer :: k

        previous = 1
        current = places
        do k = 1, nodes - 1
            terms(k) = 2*dot_product(values, current)/nodes
            next = 2*places*current - previous
            previous = current
            current = next
        end do
    end function series

    !> The derivative of T(k) at t is k U(k - 1), by the polynomials of the second kind.
    pure function polynomial_slopes(t) result(slopes)
        real(dp), intent(in) :: t
        real(dp) :: slopes(nodes - 1)
        real(dp) :: second_kind(-1:nodes - 1)
        integer :: k

        second_kind(-1:0) = [0, 1]
        do k = 1, nodes - 1
            slopes(k) = k*second_kind(k - 1)
            second_kind(k) = 2*t*second_kind(k - 1) - second_kind(k - 2)
        end do
    end function polynomial_slopes

end module thalweg_smoothed_slope
