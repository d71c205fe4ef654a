!> Errors, intervals and bands that are known in closed form, through `use thalweg`.
module known_answers
    use thalweg, only: batch_problem, covariance_estimate, data_problem, dp, fit_curve, infinity, &
        least_squares_options, least_squares_outcome, objective_problem, reduce_set, reduced_fit, &
        shared_problem
    implicit none
    private
    public :: straight, level

    real(dp), parameter, public :: times(3) = [0, 1, 2]
    real(dp), parameter, public :: sets(3, 2) = reshape([0, 2, 1, 5, 6, 8], [3, 2])

    !> Ten waiting times that add up to 20, with x as their mean.
    type, extends(objective_problem), public :: waiting
    contains
        procedure :: value
    end type waiting

    type, extends(data_problem) :: line
    contains
        procedure :: model
    end type line

    !> A line through each set, and one slope for both.
    type, extends(shared_problem), public :: parallel_lines
    contains
        procedure :: pass
    end type parallel_lines

    type, extends(batch_problem), public :: separate_lines
    contains
        procedure :: models
    end type separate_lines

contains

    subroutine straight(t, x, y)
        real(dp), intent(in) :: t(:), x(:)
        real(dp), intent(out) :: y(:)
        y = x(1) + x(2)*t
    end subroutine straight

    subroutine level(t, x, y)
        real(dp), intent(in) :: t(:), x(:)
        real(dp), intent(out) :: y(:)
        y = x(1) + 0*t
    end subroutine level

    subroutine value(self, x, f)
        class(waiting), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out) :: f
        f = 10*log(x(1)) + 20/x(1)
    end subroutine value

    subroutine model(self, x, values)
        class(line), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: values(:)
        call straight(times, x, values)
    end subroutine model

    subroutine pass(self, x, total)
        class(parallel_lines), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        type(reduced_fit), intent(inout) :: total
        type(line) :: one
        type(least_squares_options) :: options
        type(least_squares_outcome) :: fit
        type(covariance_estimate) :: errors
        type(reduced_fit) :: part
        integer :: k

        total%cost = 0
        total%dof = 3
        total%gradient(:) = 0
        total%factor(:, :) = 0
        one%m = 3
        one%lower = [-infinity, x]
        one%upper = [infinity, x]
        do k = 1, 2
            one%observed = sets(:, k)
            call fit_curve(one, [1.0_dp, x], options, fit, errors)
            call reduce_set(one, fit, [2], [-infinity], [infinity], part)
            total%cost = total%cost + part%cost
            total%gradient(:) = total%gradient + part%gradient
            total%factor(:, :) = hypot(total%factor, part%factor)
        end do
    end subroutine pass

    subroutine models(self, sets, x, values)
        class(separate_lines), intent(inout) :: self
        integer, intent(in), contiguous :: sets(:)
        real(dp), intent(in), contiguous :: x(:, :)
        real(dp), intent(out), contiguous :: values(:, :)
        integer :: i

        do i = 1, size(sets)
            call straight(times, x(:, i), values(:, i))
        end do
    end subroutine models

end module known_answers

program test_after_fit
    use checks, only: check, check_close, report
    use known_answers, only: level, parallel_lines, separate_lines, sets, straight, times, waiting
    use thalweg, only: batch_outcome, critical_value, dp, end_at_bound, end_at_level, &
        fit_in_lockstep, fit_model, fit_shared, fitted_model, known_errors, likelihood_errors, &
        likelihood_outcome, loss_poisson, profile_likelihood, profile_options, profile_outcome, &
        shared_outcome, status_invalid_input
    implicit none
    real(dp), parameter :: near = 1.0e-6_dp, z = 1.959963984540054_dp, ones(3) = 1
    real(dp), parameter :: student = tan(0.95_dp*acos(0.0_dp))
    real(dp), target :: observed(3, 2) = sets, weights(3, 2) = 1, lower(2, 2) = -9, upper(2, 2) = 9
    type(fitted_model) :: fit
    type(profile_options) :: options
    type(profile_outcome) :: intervals
    type(waiting) :: waits
    type(likelihood_outcome) :: errors
    type(parallel_lines) :: parallel
    type(shared_outcome) :: common
    type(separate_lines) :: separate
    type(batch_outcome) :: batch
    real(dp) :: y(1), half(1)
    integer :: stat

    call check_close("quantiles", [critical_value(0.95_dp, known_errors), &
        critical_value(0.95_dp, 1)], [z, student], 1.0e-12_dp)

    call fit_model(straight, times, sets(:, 1), [3.0_dp, 3.0_dp], fit)
    call check_close("errors from the scatter", fit%errors**2, [1.25_dp, 0.75_dp], near)
    call check_close("the criteria", [fit%aic, fit%bic], 3*log(0.5_dp) + [4.0_dp, 2*log(3.0_dp)], &
        near)
    call fit%profile(intervals)
    call check_close("the F test", intervals%limits(:, 2), &
        0.5_dp + [-1, 1]*student*fit%errors(2), near)
    call fit%predict([1.0_dp], y, half)
    call check_close("a confidence band", [y, half], [1.0_dp, student*sqrt(0.5_dp)], near)
    call fit%predict([1.0_dp], y, half, sigma=[1.0_dp])
    call check_close("a prediction band", half, [student*sqrt(2.0_dp)], near)

    call fit_model(straight, times, sets(:, 1), [3.0_dp, 3.0_dp], fit, sigma=2*ones, &
        absolute_sigma=.true., lower=[-9.0_dp, 0.0_dp])
    call fit%profile(intervals)
    call check_close("known sigma", intervals%limits(:, 2), [0.0_dp, 0.5_dp + z*sqrt(2.0_dp)], near)
    call check("a bound", all(intervals%ends(:, 2) == [end_at_bound, end_at_level]))

    call fit_model(level, times, sets(:, 1), [3.0_dp], fit, loss=loss_poisson)
    call check_close("counts", [fit%x, fit%errors**2, fit%aic], &
        [1.0_dp, 1/3.0_dp, 8 + 2*log(2.0_dp)], near)

    call fit_model(straight, times, sets(:2, 1), [3.0_dp, 3.0_dp], fit)
    call fit%profile(intervals)
    call check("unequal sizes", all([fit%status, intervals%status] == status_invalid_input))

    waits%lower = [0.01_dp]
    call likelihood_errors(waits, [2.0_dp], errors)
    call check_close("a likelihood's variance", errors%covariance(1, 1), 0.4_dp, 1.0e-4_dp)
    call profile_likelihood(waits, errors%x, errors%covariance, options, intervals)
    associate (ratio => intervals%limits(:, 1)/2)
        call check_close("its profile", 20*(log(ratio) + 1/ratio - 1), [z, z]**2, 1.0e-3_dp)
    end associate

    call fit_shared(parallel, [3.0_dp], common)
    call check_close("one slope", [common%x, common%covariance%matrix], [1.0_dp, 0.25_dp], near)

    separate%observed => observed
    separate%weights => weights
    separate%lower => lower
    separate%upper => upper
    call fit_in_lockstep(separate, upper/3, batch, stat)
    call check("lockstep finishes", stat == 0 .and. all(batch%done))
    call check_close("its slopes", [batch%x(2, :), batch%covariance(2, 2, :)], &
        [0.5_dp, 1.5_dp, 0.5_dp, 0.5_dp], near)
    call report()
end program test_after_fit
