!> The standard normal distribution function and its inverse, from the intrinsic error functions.
module thalweg_imsl_gaussian
    use thalweg_kinds, only: dp, eps
    implicit none
    private
    public :: normal_probability, normal_quantile

    real(dp), parameter :: root_half = sqrt(0.5_dp), root_two_pi = sqrt(8*atan(1.0_dp))
    !> Newton's method doubles the digits, so a step this small leaves an error below rounding.
    real(dp), parameter :: last_step = sqrt(eps)/8
    integer, parameter :: max_steps = 20

contains

    elemental real(dp) function normal_probability(x)
        real(dp), intent(in) :: x
        normal_probability = erfc(-root_half*x)/2
    end function normal_probability

    !> For 0 < p < 1. The differences below are exact, so no digit of p is lost.
    elemental real(dp) function normal_quantile(p) result(x)
        real(dp), intent(in) :: p

        if (p < 0.25_dp) then
            x = -tail_quantile(p)
        else if (p > 0.75_dp) then
            x = tail_quantile(1 - p)
        else
            x = central_quantile(p - 0.5_dp)
        end if
    end function normal_quantile

    !> The x that has this area between 0 and itself.
    elemental real(dp) function central_quantile(area) result(x)
        real(dp), intent(in) :: area
        real(dp) :: step
        integer :: i

        x = root_two_pi*area
        do i = 1, max_steps
            step = (area - erf(root_half*x)/2)*root_two_pi*exp(x**2/2)
            x = x + step
            if (abs(step) <= last_step*abs(x)) exit
        end do
    end function central_quantile

    !> The x that has this area beyond it. The area's logarithm is concave in x, and the start is
    !> too large, so Newton's method comes down to the answer without overshooting.
    elemental real(dp) function tail_quantile(area) result(x)
        real(dp), intent(in) :: area
        real(dp) :: scaled, step
        integer :: i

        x = sqrt(-2*log(2*area))
        do i = 1, max_steps
            scaled = erfc_scaled(root_half*x)/2
            step = (log(scaled) - x**2/2 - log(area))*root_two_pi*scaled
            x = x + step
            if (abs(step) <= last_step*x) exit
        end do
    end function tail_quantile

end module thalweg_imsl_gaussian
