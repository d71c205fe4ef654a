!> What the least-squares methods share: the choice of the trust radius (More 1978), and the
!> rules by which noise ends a fit. Reductions and noise are fractions of the cost.
module thalweg_fit_rules
    use thalweg_kinds, only: dp
    implicit none
    private
    public :: first_radius, update_radius, is_within_noise, has_stopped_shrinking

    !> Ratios of actual to predicted reduction: enough to move, poor, and good.
    real(dp), parameter, public :: acceptable = 1.0e-4_dp, poor = 0.25_dp, good = 0.75_dp
    !> While steps remove more than this, Gauss-Newton is doing well without a secant term.
    real(dp), parameter, public :: brisk = 0.5_dp
    !> A reduction that belies a tiny step: some x is far larger than its range, or J is wrong.
    real(dp), parameter, public :: telling = 1.0e-3_dp

contains

    !> A radius that lets x change by its own size, or if x is near zero, reach the Cauchy point.
    pure real(dp) function first_radius(size, cauchy) result(radius)
        real(dp), intent(in) :: size, cauchy
        real(dp), parameter :: near_zero = 1.0e-3_dp

        radius = merge(cauchy, size, size < near_zero*cauchy)
        if (.not. radius > 0) radius = 1
    end function first_radius

    !> `shrunk` says whether the radius has been cut at this point.
    pure subroutine update_radius(radius, length, ratio, shrunk)
        real(dp), intent(inout) :: radius
        real(dp), intent(in) :: length, ratio
        logical, intent(inout) :: shrunk

        if (ratio < poor) then
            ! Where a parabola along the step has its minimum.
            radius = min(radius, length)*max(0.25_dp, min(0.5_dp, 1/(2 - ratio)))
            shrunk = .true.
        else if (ratio > good) then
            radius = max(radius, length*merge(2, 3, shrunk .or. ratio < 0.9_dp))
        end if
    end subroutine update_radius

    !> Whether noise explains a stall. The cosine between the residuals and a column is believed
    !> even if the model has only a thousandth of the true curvature, but never above 0.1.
    pure logical function is_within_noise(cosine, predicted, noise)
        real(dp), intent(in) :: cosine, predicted, noise
        is_within_noise = cosine <= min(32*sqrt(noise), 0.1_dp) .or. predicted <= 16*noise
    end function is_within_noise

    !> Below the noise in the cost, steps are trusted only for as long as they shrink.
    pure logical function has_stopped_shrinking(step, last_step, predicted, noise)
        real(dp), intent(in) :: step, last_step, predicted, noise
        has_stopped_shrinking = predicted <= noise .and. step > 0.9_dp*last_step
    end function has_stopped_shrinking

end module thalweg_fit_rules
