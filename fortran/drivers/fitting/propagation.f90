!> The errors of functions of fitted parameters, to first order: the delta method.
module thalweg_propagation
    use thalweg_bounds, only: box
    use thalweg_data_problem, only: data_problem
    use thalweg_kinds, only: dp, infinity, is_finite
    use thalweg_outcome, only: solver_outcome
    use thalweg_profile, only: first_scale
    use thalweg_status, only: status_optimal, status_stopped
    use thalweg_stencils, only: central_points, cube_root, parabola_slope
    implicit none
    private
    public :: propagate_errors

    type, extends(solver_outcome), public :: propagation_outcome
        !> The model's m values, their standard errors, and their derivatives by the parameters.
        !> A value that depends on an undetermined parameter has an infinite error.
        real(dp), allocatable :: values(:), errors(:), slopes(:, :)
    end type propagation_outcome

contains

    !> Only the problem's model, m and bounds are used, so the model may be at any points.
    subroutine propagate_errors(problem, x, covariance, outcome)
        class(data_problem), intent(inout) :: problem
        real(dp), intent(in) :: x(:), covariance(:, :)
        type(propagation_outcome), intent(out) :: outcome
        type(box) :: bounds
        real(dp), allocatable :: beside(:, :)
        real(dp) :: point(size(x)), moved(2)
        integer :: i, j, k, m, stat

        m = problem%m
        if (any(shape(covariance) /= size(x))) then
            call outcome%refuse("covariance must have n rows and n columns.")
        end if
        call bounds%define(size(x), problem%lower, problem%upper, outcome)
        allocate (outcome%values(m), outcome%errors(m), outcome%slopes(m, size(x)), beside(m, 2), &
            source=0.0_dp, stat=stat)
        call outcome%check_allocation(stat)
        if (.not. outcome%running()) return
        problem%stop_requested = .false.
        call evaluate(problem, x, outcome%values, outcome)
        bounds%single = problem%single
        do j = 1, size(x)
            if (covariance(j, j) == 0) cycle
            call central_points(bounds, j, x(j), step(x(j), covariance(j, j), problem%precision), &
                moved(1), moved(2))
            if (any(moved == x(j))) cycle
            point = x
            do k = 1, 2
                point(j) = moved(k)
                call evaluate(problem, point, beside(:, k), outcome)
            end do
            outcome%slopes(:, j) = parabola_slope(moved(1) - x(j), beside(:, 1) - outcome%values, &
                moved(2) - x(j), beside(:, 2) - outcome%values)
        end do
        do i = 1, m
            outcome%errors(i) = combined_error(outcome%slopes(i, :), covariance)
        end do
        call outcome%finish(status_optimal, "The errors were propagated.")
    end subroutine propagate_errors

    subroutine evaluate(problem, x, values, outcome)
        class(data_problem), intent(inout) :: problem
        real(dp), intent(in) :: x(:)
        real(dp), intent(inout), contiguous :: values(:)
        type(propagation_outcome), intent(inout) :: outcome

        if (.not. outcome%running()) return
        outcome%calls = outcome%calls + 1
        call problem%model(x + 0, values)
        if (problem%stop_requested) call outcome%finish(status_stopped)
    end subroutine evaluate

    !> A small part of the standard error, kept short beside x and yet long enough for x to feel.
    pure real(dp) function step(x, variance, precision)
        real(dp), intent(in) :: x, variance, precision

        step = min(100*cube_root(precision), 0.1_dp)*first_scale(x, variance)
        step = min(step, max(16*cube_root(precision)*abs(x), step/64))
        step = max(step, 64*precision*abs(x))
    end function step

    pure real(dp) function combined_error(slopes, covariance) result(error)
        real(dp), intent(in) :: slopes(:), covariance(:, :)
        integer :: j

        error = 0
        do j = 1, size(slopes)
            if (slopes(j) == 0) cycle
            if (covariance(j, j) == infinity) then
                error = infinity
                return
            end if
            error = error + slopes(j)*sum(slopes*covariance(:, j), mask=slopes /= 0)
        end do
        if (is_finite(error)) error = sqrt(max(error, 0.0_dp))
    end function combined_error

end module thalweg_propagation
