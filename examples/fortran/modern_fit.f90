!> `use thalweg`: a problem is a type that carries its own data, and a solver returns an outcome.
!> A line is fitted to data with one wild point, by least squares and then by a robust loss.
module line_fits
    use thalweg, only: dp, objective_problem, residual_problem
    implicit none
    private

    type, extends(residual_problem), public :: line_fit
        real(dp), allocatable :: t(:), y(:)
    contains
        procedure :: residuals
    end type line_fit

    !> Residuals that are much larger than `width` count for little.
    type, extends(objective_problem), public :: robust_fit
        type(line_fit) :: line
        real(dp) :: width
    contains
        procedure :: value
    end type robust_fit

contains

    subroutine residuals(self, x, r)
        class(line_fit), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: r(:)
        r = x(1) + x(2)*self%t - self%y
    end subroutine residuals

    subroutine value(self, x, f)
        class(robust_fit), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out) :: f
        real(dp) :: r(self%line%m)

        call self%line%residuals(x, r)
        f = sum(log(1 + (r/self%width)**2))
    end subroutine value

end module line_fits

program modern_fit
    use line_fits, only: line_fit, robust_fit
    use thalweg, only: dp, least_squares_options, least_squares_outcome, minimize_quasi_newton, &
        quasi_newton_options, quasi_newton_outcome, solve_least_squares, solver_outcome
    implicit none
    type(robust_fit) :: robust
    type(least_squares_outcome) :: plain_outcome
    type(quasi_newton_outcome) :: robust_outcome

    ! The line is 1 + 2t, but for the middle point.
    robust%line%t = [-2, -1, 0, 1, 2]
    robust%line%y = [-3, -1, 6, 3, 5]
    robust%line%m = size(robust%line%t)
    call solve_least_squares(robust%line, [0.0_dp, 0.0_dp], least_squares_options(), plain_outcome)
    call check("Least squares", plain_outcome, [2.0_dp, 2.0_dp])

    robust%width = 0.1_dp
    robust%lower = [0, 0]
    call minimize_quasi_newton(robust, plain_outcome%x, quasi_newton_options(max_iterations=100), &
        robust_outcome)
    call check("Robust", robust_outcome, [1.0_dp, 2.0_dp])

contains

    subroutine check(name, outcome, expected)
        character(len=*), intent(in) :: name
        class(solver_outcome), intent(in) :: outcome
        real(dp), intent(in) :: expected(:)

        print "(a)", trim(outcome%message())
        if (.not. outcome%succeeded()) error stop
        print "(a, ':', 2f8.4, ' after ', i0, ' calls')", name, outcome%x, outcome%calls
        if (any(abs(outcome%x - expected) > 1.0e-3_dp)) error stop "That is not the line."
    end subroutine check

end program modern_fit
