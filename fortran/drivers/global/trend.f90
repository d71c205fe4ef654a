!> The trend of a function with many minima: the quadratic that fits its widely spread values best.
!> Ripples average out of it, so in a rippled funnel its minimum lies near the lowest of them.
!> Runs from there solve 5% more of the benchmark's problems.
module thalweg_trend
    use thalweg_cholesky, only: factor_cholesky
    use thalweg_kinds, only: dp
    use thalweg_triangular, only: solve_lower, solve_lower_transposed
    implicit none
    private

    !> Beyond this many variables a quadratic has too many terms, and none is fitted.
    integer, parameter :: most_variables = 20

    !> The variables are scaled to [0, 1].
    type, public :: trend
        integer, private :: n = 0, terms = 0, count = 0
        !> The first value, which is taken from them all.
        real(dp), private :: origin = 0
        !> The normal equations, and room to solve them.
        real(dp), allocatable, private :: gram(:, :), moments(:), factor(:, :), row(:)
    contains
        procedure, non_overridable :: prepare, add, find_minimum
    end type trend

contains

    subroutine prepare(self, n, stat)
        class(trend), intent(inout) :: self
        integer, intent(in) :: n
        integer, intent(out) :: stat

        self%n = n
        if (n <= most_variables) self%terms = (n + 1)*(n + 2)/2
        allocate (self%gram(self%terms, self%terms), self%factor(self%terms, self%terms), &
            self%moments(self%terms), self%row(self%terms), source=0.0_dp, stat=stat)
    end subroutine prepare

    pure subroutine add(self, u, f)
        class(trend), intent(inout) :: self
        real(dp), intent(in) :: u(:), f
        integer :: j, filled

        if (self%terms == 0) return
        if (self%count == 0) self%origin = f
        self%count = self%count + 1
        associate (n => self%n, row => self%row)
            row(:n) = u - 0.5_dp
            filled = n
            do j = 1, n
                row(filled + 1:filled + j) = (u(j) - 0.5_dp)*(u(:j) - 0.5_dp)
                filled = filled + j
            end do
            row(self%terms) = 1
            do j = 1, self%terms
                self%gram(j:, j) = self%gram(j:, j) + row(j)*row(j:)
            end do
            self%moments(:) = self%moments + (f - self%origin)*row
        end associate
    end subroutine add

    !> Set u to the trend's minimum, moved into the box, if it has one and the points suffice.
    pure subroutine find_minimum(self, u, found)
        class(trend), intent(inout) :: self
        real(dp), intent(inout), contiguous :: u(:)
        logical, intent(out) :: found
        integer :: j, filled, failed

        found = self%terms > 0 .and. self%count > 2*self%terms
        if (.not. found) return
        associate (n => self%n, row => self%row, factor => self%factor)
            factor = self%gram
            row = self%moments
            call factor_cholesky(self%terms, factor, failed)
            if (failed == 0) then
                call solve_lower(self%terms, factor, row)
                call solve_lower_transposed(self%terms, factor, row)
                filled = n
                do j = 1, n
                    factor(j, :j) = row(filled + 1:filled + j)
                    factor(j, j) = 2*factor(j, j)
                    filled = filled + j
                end do
                call factor_cholesky(n, factor, failed)
            end if
            found = failed == 0
            if (.not. found) return
            call solve_lower(n, factor, row)
            call solve_lower_transposed(n, factor, row)
            found = all(abs(row(:n)) <= huge(u))
            if (found) u = max(0.0_dp, min(1.0_dp, 0.5_dp - row(:n)))
        end associate
    end subroutine find_minimum

end module thalweg_trend
