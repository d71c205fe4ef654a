!> A curve fit in one call: a plain procedure and data go in, and values with error bars come out.
module thalweg_fit_model
    use thalweg_covariance, only: covariance_estimate
    use thalweg_curve_fit, only: fit_curve
    use thalweg_data_problem, only: data_problem
    use thalweg_fit_profile, only: profile_fit
    use thalweg_kinds, only: dp, not_a_number
    use thalweg_least_squares_types, only: least_squares_options, least_squares_outcome
    use thalweg_losses, only: loss_arctan, loss_linear, loss_poisson
    use thalweg_profile, only: profile_options, profile_outcome
    use thalweg_propagation, only: propagate_errors, propagation_outcome
    use thalweg_quantiles, only: critical_value, known_errors
    implicit none
    private
    public :: fit_model, curve_model

    abstract interface
        !> The model's values y at the points t, for the parameters x.
        subroutine curve_model(t, x, y)
            import :: dp
            implicit none
            real(dp), intent(in) :: t(:), x(:)
            real(dp), intent(out) :: y(:)
        end subroutine curve_model
    end interface

    type, extends(data_problem) :: curve_problem
        procedure(curve_model), pointer, nopass :: f => null()
        real(dp), allocatable :: t(:)
    contains
        procedure :: model
    end type curve_problem

    type, extends(least_squares_outcome), public :: fitted_model
        !> The standard errors of x, and its covariance. They are NaN if there is no Jacobian.
        real(dp), allocatable :: errors(:), covariance(:, :)
        !> The observations that are left over, and the information criteria.
        integer :: dof = 0
        real(dp) :: aic = not_a_number, bic = not_a_number
        type(curve_problem), private :: problem
        integer, private :: test_dof = known_errors
    contains
        procedure, non_overridable :: profile, predict
    end type fitted_model

contains

    !> `sigma` holds the standard deviations of y, which are only relative unless `absolute_sigma`
    !> is true. Equal bounds fix a parameter. `loss_scale` belongs to a robust loss.
    subroutine fit_model(f, t, y, start, fit, sigma, absolute_sigma, lower, upper, loss, &
        loss_scale, options)
        procedure(curve_model) :: f
        real(dp), intent(in) :: t(:), y(:), start(:)
        type(fitted_model), intent(out), target :: fit
        real(dp), intent(in), optional :: sigma(:), lower(:), upper(:), loss_scale
        logical, intent(in), optional :: absolute_sigma
        integer, intent(in), optional :: loss
        type(least_squares_options), intent(in), optional :: options
        type(least_squares_options) :: settings
        type(covariance_estimate) :: estimate
        logical :: absolute
        integer :: n, stat

        n = size(start)
        associate (problem => fit%problem)
            problem%f => f
            problem%m = size(y)
            if (present(loss)) problem%loss = loss
            if (present(loss_scale)) problem%loss_scale = loss_scale
            allocate (problem%t, source=t, stat=stat)
            if (stat == 0) allocate (problem%observed, source=y, stat=stat)
            if (stat == 0 .and. present(sigma)) allocate (problem%weights, source=sigma, stat=stat)
            if (stat == 0 .and. present(lower)) allocate (problem%lower, source=lower, stat=stat)
            if (stat == 0 .and. present(upper)) allocate (problem%upper, source=upper, stat=stat)
            if (stat == 0) allocate (fit%errors(n), fit%covariance(n, n), source=not_a_number, &
                stat=stat)
            call fit%check_allocation(stat)
            if (stat == 0) call check_data(problem, fit%least_squares_outcome)
            if (.not. fit%running()) return
            if (present(sigma)) problem%weights(:) = 1/sigma
            if (present(options)) settings = options
            call fit_curve(problem, start, settings, fit%least_squares_outcome, estimate)
            absolute = problem%loss == loss_poisson
            if (present(absolute_sigma)) absolute = absolute .or. absolute_sigma
        end associate
        if (allocated(estimate%matrix)) call summarize(fit, estimate, absolute)
    end subroutine fit_model

    pure subroutine check_data(problem, outcome)
        type(curve_problem), intent(in) :: problem
        type(least_squares_outcome), intent(inout) :: outcome

        if (size(problem%t) /= problem%m) call outcome%refuse("t and y must have the same size.")
        if (.not. problem%loss_scale > 0) call outcome%refuse("loss_scale must be positive.")
        if (problem%loss == loss_poisson) then
            if (any(problem%observed < 0)) call outcome%refuse("Counts must not be negative.")
            if (allocated(problem%weights)) call outcome%refuse("Counts take no sigma.")
        else if (problem%loss < loss_linear .or. problem%loss > loss_arctan) then
            call outcome%refuse("loss must be one of the named losses.")
        end if
        if (.not. allocated(problem%weights)) return
        if (size(problem%weights) /= problem%m .or. .not. all(problem%weights > 0)) then
            call outcome%refuse("sigma must have a positive element for each observation.")
        end if
    end subroutine check_data

    subroutine summarize(fit, estimate, absolute)
        type(fitted_model), intent(inout) :: fit
        type(covariance_estimate), intent(inout) :: estimate
        logical, intent(in) :: absolute
        real(dp) :: misfit
        integer :: observations, j

        observations = fit%problem%m
        if (allocated(fit%problem%weights)) observations = count(fit%problem%weights /= 0)
        fit%dof = observations - estimate%rank
        if (.not. absolute) fit%test_dof = fit%dof
        if (.not. absolute) call estimate%rescale(fit%value, observations)
        call move_alloc(estimate%matrix, fit%covariance)
        do j = 1, size(fit%errors)
            fit%errors(j) = sqrt(fit%covariance(j, j))
        end do
        if (fit%problem%loss == loss_poisson) then
            associate (y => fit%problem%observed)
                misfit = 2*(fit%value + sum(y - y*log(max(y, tiny(y))) + log_gamma(y + 1)))
            end associate
        else
            misfit = observations*log(2*fit%value/observations)
        end if
        fit%aic = misfit + 2*estimate%rank
        fit%bic = misfit + log(real(observations, dp))*estimate%rank
    end subroutine summarize

    !> Profile intervals for every parameter, at a level that is 0.95 by default.
    subroutine profile(self, intervals, level)
        class(fitted_model), intent(inout), target :: self
        type(profile_outcome), intent(out) :: intervals
        real(dp), intent(in), optional :: level
        type(profile_options) :: options

        if (.not. allocated(self%residuals)) then
            call intervals%refuse("There is no fit to profile.")
            return
        end if
        if (present(level)) options%level = level
        options%dof = self%test_dof
        call profile_fit(self%problem, self%x, self%covariance, options, intervals)
    end subroutine profile

    !> The curve y at the points t, and the half-width of its confidence band. With `sigma`, in the
    !> units of the fit's, the band is that of a new observation. A failure leaves NaN.
    subroutine predict(self, t, y, half_width, level, sigma)
        class(fitted_model), intent(in) :: self
        real(dp), intent(in) :: t(:)
        real(dp), intent(out) :: y(size(t)), half_width(size(t))
        real(dp), intent(in), optional :: level, sigma(size(t))
        type(curve_problem) :: curve
        type(propagation_outcome) :: band
        type(profile_options) :: defaults
        integer :: stat

        y = not_a_number
        half_width = not_a_number
        allocate (curve%t, source=t, stat=stat)
        if (stat /= 0 .or. .not. allocated(self%residuals)) return
        curve%f => self%problem%f
        curve%m = size(t)
        if (allocated(self%problem%lower)) curve%lower = self%problem%lower
        if (allocated(self%problem%upper)) curve%upper = self%problem%upper
        call propagate_errors(curve, self%x, self%covariance, band)
        if (.not. band%succeeded()) return
        y = band%values
        half_width = band%errors
        if (present(sigma)) half_width = hypot(half_width, &
            sigma*merge(sqrt(2*self%value/max(self%dof, 1)), 1.0_dp, self%test_dof > 0))
        if (present(level)) defaults%level = level
        half_width = half_width*critical_value(defaults%level, self%test_dof)
    end subroutine predict

    subroutine model(self, x, values)
        class(curve_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: values(:)
        call self%f(self%t, x, values)
    end subroutine model

end module thalweg_fit_model
