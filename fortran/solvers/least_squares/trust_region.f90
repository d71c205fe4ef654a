!> The search for a lower point within a trust region (More 1978).
module thalweg_fit_trust_region
    use thalweg_fit_extra_steps, only: broyden_steps, double_step, geodesic_acceleration
    use thalweg_fit_rules, only: acceptable, first_radius, good, poor, update_radius
    use thalweg_fit_state, only: fit_state
    use thalweg_kinds, only: dp, eps, infinity
    use thalweg_options, only: chosen
    use thalweg_tolerances, only: classical_max_step
    implicit none
    private

    ! A relative step this short is tiny: the errors of a Jacobian could well be what limits it.
    real(dp), parameter :: short = 1.0e-4_dp

    type, public :: fit_trust_region
        real(dp) :: radius = 0
        !> How many steps in a row had the greatest length allowed.
        integer :: long_steps = 0
        !> How many in a row were held by the region to a tiny length.
        integer :: short_steps = 0
        !> The relative length of the last step tried.
        real(dp) :: last_try = infinity
    contains
        procedure, non_overridable :: reset, search
    end type fit_trust_region

contains

    subroutine reset(self, fit)
        class(fit_trust_region), intent(inout) :: self
        type(fit_state), intent(inout) :: fit

        self%radius = first_radius(fit%model%scaled_length(fit%point%x), fit%model%cauchy_length())
        if (fit%eval%outcome%iterations > 0) return
        self%radius = chosen(fit%eval%options%initial_radius, self%radius)
    end subroutine reset

    !> True if a point to move to was found, which is then fit%trial. False once the steps are
    !> shorter than `shortest`, relative to x, or promise less than the noise. No evaluation is
    !> spent on lowering a cost that is low `enough`.
    logical function search(self, fit, shortest, enough) result(found)
        class(fit_trust_region), intent(inout) :: self
        type(fit_state), intent(inout) :: fit
        real(dp), intent(in) :: shortest, enough
        real(dp) :: longest, length, predicted, ratio, noise
        logical :: shrunk

        longest = max_step(fit)
        noise = fit%cost_noise()
        found = .false.
        shrunk = .false.
        do while (fit%eval%outcome%running())
            self%radius = min(self%radius, longest/1.1_dp)
            call fit%model%step(fit%eval%bounds, fit%point%x, self%radius, fit%trial%x, fit%work)
            fit%work(:) = fit%trial%x - fit%point%x
            length = fit%model%scaled_length(fit%work)
            predicted = fit%model%reduction(fit%work)
            self%last_try = fit%relative(fit%work)
            if (.not. self%last_try > merge(shortest, 0.0_dp, shrunk)) return
            if (shrunk .and. .not. predicted > noise/16) return

            call fit%eval%residuals(fit%trial%x, fit%trial%r, fit%trial%cost)
            if (predicted <= noise .and. fit%model%system%damping == 0) then
                found = fit%trial%cost <= fit%point%cost + noise
                if (found) return
            end if
            ratio = -1
            if (predicted > 0) ratio = (fit%point%cost - fit%trial%cost)/predicted
            if (ratio < good .and. predicted > 64*noise .and. fit%trial%cost < infinity) then
                call geodesic_acceleration(fit, length, poor*predicted)
                ratio = (fit%point%cost - fit%trial%cost)/predicted
            end if

            call update_radius(self%radius, length, ratio, shrunk)
            found = ratio >= acceptable
            if (found) exit
        end do
        if (.not. found) return
        self%short_steps = merge(self%short_steps + 1, 0, &
            fit%model%system%damping > 0 .and. self%last_try < short)
        if (fit%model%system%damping == 0 .and. ratio > good) then
            call extend_step(fit, length, longest, enough)
        end if
        self%long_steps = merge(self%long_steps + 1, 0, length > 0.8_dp*longest)
    end function search

    !> Make the most of a full Gauss-Newton step that went well.
    subroutine extend_step(fit, length, longest, enough)
        type(fit_state), intent(inout) :: fit
        real(dp), intent(in) :: length, longest, enough

        if (fit%augmented .or. fit%trial%cost <= enough) return
        if (2*length <= longest) then
            if (double_step(fit)) return
        end if
        call broyden_steps(fit, longest - length, enough)
    end subroutine extend_step

    pure real(dp) function max_step(fit)
        type(fit_state), intent(in) :: fit

        max_step = chosen(fit%eval%options%max_step, huge(eps))
        if (.not. fit%eval%rules%step_limits .or. fit%eval%options%max_step >= 0) return
        max_step = min(max_step, classical_max_step(sqrt(sum((fit%model%scale*fit%start)**2)), &
            sqrt(sum(fit%model%scale**2))))
    end function max_step

end module thalweg_fit_trust_region
