!> A straight line, whose fits and covariances are known in closed form.
module straight_line
    use thalweg, only: data_problem, dp
    implicit none
    private

    !> x(1) + x(2) t, plus x(3) t if there is a third parameter, which is then redundant.
    type, extends(data_problem), public :: line
        real(dp), allocatable :: t(:)
    contains
        procedure :: model
    end type line

contains

    subroutine model(self, x, values)
        class(line), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: values(:)
        values = x(1) + sum(x(2:))*self%t
    end subroutine model

end module straight_line

program test_curve_fit
    use checks, only: check, check_close, report
    use straight_line, only: line
    use thalweg, only: covariance_estimate, dp, estimate_covariance, fit_curve, infinity, &
        least_squares_options, least_squares_outcome
    use thalweg, only: loss_huber
    implicit none
    real(dp), parameter :: unit_errors(4) = [5/6.0_dp, -0.5_dp, -0.5_dp, 0.5_dp], near = 1.0e-6_dp
    type(line) :: problem
    type(least_squares_options) :: options
    type(least_squares_outcome) :: outcome
    type(covariance_estimate) :: errors, tied
    integer :: stat

    problem%m = 3
    problem%t = [0.0_dp, 1.0_dp, 2.0_dp]
    problem%observed = [0.0_dp, 2.0_dp, 1.0_dp]
    call fit_curve(problem, [3.0_dp, 3.0_dp], options, outcome, errors)
    call check_close("the line", outcome%x, [0.5_dp, 0.5_dp], near)
    call check_close("unit errors", reshape(errors%matrix, [4]), unit_errors, near)
    call errors%rescale(outcome%value, problem%m)
    call check_close("the scatter", reshape(errors%matrix, [4]), 1.5_dp*unit_errors, near)

    ! With x(1) = x(2) the model is x (1 + t), and the variance is 1/sum((1 + t)**2).
    call estimate_covariance(outcome%jacobian, near, [.false., .false.], tied, stat, &
        reshape([1.0_dp, -1.0_dp], [1, 2]))
    call check_close("tied parameters", reshape(tied%matrix, [4]), spread(1/14.0_dp, 1, 4), near)
    call estimate_covariance(outcome%jacobian, near, [.true., .false.], tied, stat)
    call check_close("a held parameter", tied%matrix(:, 2), [0.0_dp, 0.2_dp], near)

    call fit_curve(problem, [3.0_dp, 3.0_dp, 1.0_dp], options, outcome, errors)
    call check("a redundant slope", errors%rank == 2 .and. errors%matrix(2, 2) == infinity)
    call check_close("the intercept beside it", errors%matrix(1, 1), unit_errors(1), near)

    problem%error_factor = [2.0_dp, 0.0_dp, 0.0_dp, 0.0_dp, 2.0_dp, 0.0_dp, 0.0_dp, 0.0_dp, 2.0_dp]
    call fit_curve(problem, [3.0_dp, 3.0_dp], options, outcome, errors)
    call check_close("errors of two", reshape(errors%matrix, [4]), 4*unit_errors, near)
    deallocate (problem%error_factor)

    ! Huber's loss lets a central outlier pull with a force of 1, which four other points share.
    problem%m = 6
    problem%t = [-2.0_dp, -1.0_dp, 0.0_dp, 1.0_dp, 2.0_dp, 3.0_dp]
    problem%observed = [-2.0_dp, -1.0_dp, 50.0_dp, 1.0_dp, 2.0_dp, infinity]
    problem%weights = [1.0_dp, 1.0_dp, 1.0_dp, 1.0_dp, 1.0_dp, 0.0_dp]
    problem%loss = loss_huber
    call fit_curve(problem, [3.0_dp, 3.0_dp], options, outcome, errors)
    call check_close("a robust line", outcome%x, [0.25_dp, 1.0_dp], near)
    call check_close("its plain misfit", outcome%residuals(3), -49.75_dp, near)
    call check_close("its variance, from four points", errors%matrix(1, 1), 0.25_dp, near)
    call report()
end program test_curve_fit
