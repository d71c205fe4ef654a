!> A curve fit with error bars, profile intervals and a band, from a plain procedure.
module half_life
    use thalweg, only: dp
    implicit none
    private
    public :: activity

contains

    subroutine activity(t, x, y)
        real(dp), intent(in) :: t(:), x(:)
        real(dp), intent(out) :: y(:)
        y = x(1)*0.5_dp**(t/x(2))
    end subroutine activity

end module half_life

program error_bars
    use half_life, only: activity
    use thalweg, only: dp, fit_model, fitted_model, loss_poisson, profile_outcome
    implicit none
    character(len=9), parameter :: names(2) = ["activity ", "half-life"]
    real(dp), parameter :: minutes(8) = [0, 1, 2, 3, 4, 6, 8, 10]
    real(dp), parameter :: counts(8) = [43, 26, 21, 12, 11, 4, 3, 0]
    type(fitted_model) :: fit
    type(profile_outcome) :: intervals
    real(dp) :: y(1), half_width(1)
    integer :: j

    call fit_model(activity, minutes, counts, [30.0_dp, 1.0_dp], fit, loss=loss_poisson)
    print "(a)", trim(fit%message())
    if (.not. fit%succeeded()) error stop
    call fit%profile(intervals, level=0.95_dp)
    do j = 1, 2
        print "(a, f8.3, ' +- ', f5.3, ', or at 95% from ', f6.3, ' to ', f6.3)", names(j), &
            fit%x(j), fit%errors(j), intervals%limits(:, j)
    end do
    call fit%predict([5.0_dp], y, half_width)
    print "(a, f5.2, ' +- ', f4.2, ' at 95%')", "The activity after 5 minutes is ", y, half_width
    if (intervals%limits(1, 2) > 2 .or. intervals%limits(2, 2) < 2) error stop "It is 2 minutes."
end program error_bars
