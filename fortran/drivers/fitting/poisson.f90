!> The likelihood of counts as a sum of squares: deviance residuals (McCullagh and Nelder 1989).
module thalweg_poisson
    use thalweg_kinds, only: dp, eps, not_a_number
    implicit none
    private
    public :: deviance_residual, smooth_residual, smooth_slope, fisher_weight

    ! An empty bin's residual at a mean of zero. A mean can end about its square below zero.
    real(dp), parameter :: lift = 1.0e-4_dp

contains

    !> The signed root of twice the log-likelihood that is lost by expecting `mean` of `counted`.
    !> It is not finite if the mean is negative, or is zero where something was counted.
    elemental real(dp) function deviance_residual(mean, counted) result(r)
        real(dp), intent(in) :: mean, counted
        ! Within this, a series avoids the cancellation in the logarithm.
        real(dp), parameter :: near = 0.1_dp
        real(dp) :: v, series
        integer :: k

        r = not_a_number
        if (.not. (mean >= 0 .and. counted >= 0)) return
        if (counted == 0) then
            r = sqrt(2*mean)
            return
        end if
        v = (mean - counted)/(mean + counted)
        if (abs(v) < near) then
            series = 0
            do k = 17, 3, -2
                series = series*v**2 + 1.0_dp/k
            end do
            r = v*sqrt(2*(mean + counted - 2*counted*v*series))
        else if (mean > 0) then
            r = sign(sqrt(2*(mean - counted - counted*log(mean/counted))), v)
        end if
    end function deviance_residual

    !> What a solver is given. Sparse counts often have their minimum where the mean of an empty bin
    !> vanishes, and its root has an infinite slope. So the root is lifted, and goes on below zero
    !> as its steep tangent.
    elemental real(dp) function smooth_residual(mean, counted) result(r)
        real(dp), intent(in) :: mean, counted

        if (counted == 0 .and. mean >= 0) then
            r = sqrt(lift**2 + 2*mean)
        else if (counted == 0) then
            r = lift + mean/lift
        else
            r = deviance_residual(mean, counted)
        end if
    end function smooth_residual

    !> The derivative of the smooth residual by the mean.
    elemental real(dp) function smooth_slope(mean, counted) result(slope)
        real(dp), intent(in) :: mean, counted

        if (counted == 0) then
            slope = 1/max(smooth_residual(mean, counted), lift)
        else if (mean == counted) then
            slope = 1/sqrt(mean)
        else
            slope = (mean - counted)/(mean*smooth_residual(mean, counted))
        end if
    end function smooth_slope

    !> The reciprocal of a count's standard deviation. The floor keeps a mean that has all but
    !> vanished from magnifying the rounding errors of a difference.
    elemental real(dp) function fisher_weight(mean)
        real(dp), intent(in) :: mean
        fisher_weight = 1/sqrt(max(mean, sqrt(eps)))
    end function fisher_weight

end module thalweg_poisson
