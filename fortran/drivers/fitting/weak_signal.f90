!> A fit that gives up early on data which hold only noise. Such a fit has no minimum to find: a
!> peak narrows on one point, or a decay flattens, for as long as it is allowed to.
module thalweg_weak_signal
    use thalweg_covariance, only: covariance_estimate
    use thalweg_curve_fit, only: fit_curve
    use thalweg_data_problem, only: data_problem
    use thalweg_kinds, only: dp
    use thalweg_least_squares_types, only: least_squares_options, least_squares_outcome
    use thalweg_losses, only: loss_poisson
    use thalweg_poisson, only: deviance_residual
    use thalweg_status, only: status_evaluation_limit, status_no_progress
    implicit none
    private
    public :: fit_unless_noise

    ! Data that look like noise get the calls of this many Jacobians to show that they are not.
    integer, parameter :: probation = 60

contains

    !> As fit_curve, for a problem with uncorrelated observations. It gives up only if neighbouring
    !> observations are unrelated, and the fit so far is not significantly better than a constant.
    subroutine fit_unless_noise(problem, start, options, outcome, covariance)
        class(data_problem), intent(inout), target :: problem
        real(dp), intent(in) :: start(:)
        type(least_squares_options), intent(inout), target :: options
        type(least_squares_outcome), intent(out), target :: outcome
        type(covariance_estimate), intent(out) :: covariance
        real(dp) :: scatter, misfit
        integer :: allowed, spent, observations
        logical :: is_white

        allowed = options%max_calls
        call examine(problem, scatter, observations, is_white)
        ! With few observations to spare, the tests could not tell a signal if there were one.
        is_white = is_white .and. observations >= size(start) + 4
        if (is_white) options%max_calls = min(allowed, probation*(size(start) + 1))
        call fit_curve(problem, start, options, outcome, covariance)
        is_white = options%max_calls < allowed .and. outcome%calls >= options%max_calls
        options%max_calls = allowed
        if (.not. (is_white .and. outcome%status == status_evaluation_limit)) return

        ! Each parameter takes up some noise, and a search among m places finds about 2 log m more.
        misfit = sum(outcome%residuals**2)
        if ((scatter - misfit)*(observations - size(start)) < &
            misfit*(3*size(start) + 4*log(real(observations, dp)))) then
            call outcome%reopen()
            call outcome%finish(status_no_progress, "The data show no signal above their noise.")
        else
            spent = outcome%calls
            options%max_calls = allowed - spent
            call fit_curve(problem, start, options, outcome, covariance)
            options%max_calls = allowed
            outcome%calls = outcome%calls + spent
        end if
    end subroutine fit_unless_noise

    !> The sum of squares about a constant, and whether successive misfits pass for independent:
    !> their serial correlation is within three standard errors of zero (von Neumann 1941).
    pure subroutine examine(problem, scatter, observations, is_white)
        class(data_problem), intent(in) :: problem
        real(dp), intent(out) :: scatter
        integer, intent(out) :: observations
        logical, intent(out) :: is_white
        real(dp) :: mean, total, w, r, last, serial
        integer :: i

        mean = 0
        total = 0
        observations = 0
        w = 1
        do i = 1, problem%m
            if (allocated(problem%weights)) w = problem%weights(i)
            if (w == 0) cycle
            mean = mean + w**2*problem%observed(i)
            total = total + w**2
            observations = observations + 1
        end do
        mean = mean/max(total, tiny(w))
        scatter = 0
        serial = 0
        last = 0
        do i = 1, problem%m
            if (allocated(problem%weights)) w = problem%weights(i)
            if (w == 0) cycle
            r = w*(mean - problem%observed(i))
            if (problem%loss == loss_poisson) r = deviance_residual(mean, problem%observed(i))
            scatter = scatter + r**2
            serial = serial + r*last
            last = r
        end do
        is_white = abs(serial)*sqrt(real(observations, dp)) <= 3*scatter
    end subroutine examine

end module thalweg_weak_signal
