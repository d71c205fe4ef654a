!> The modified Bessel functions of orders 0 and 1 (Abramowitz and Stegun 1964, chapter 9).
module thalweg_imsl_bessel
    use thalweg_kinds, only: dp, eps
    implicit none
    private
    public :: bessel_i, bessel_k

    real(dp), parameter :: pi = 4*atan(1.0_dp)
    real(dp), parameter, public :: euler = 0.57721566490153286_dp

contains

    !> By the power series, whose terms have one sign, or for large x by the asymptotic one.
    pure real(dp) function bessel_i(order, x) result(total)
        integer, intent(in) :: order
        real(dp), intent(in) :: x
        ! From here the asymptotic terms fall below rounding before they grow again.
        real(dp), parameter :: large = 20
        real(dp) :: term, half
        integer :: k

        term = 1
        total = 1
        k = 0
        do while (abs(term) > eps/4*total)
            k = k + 1
            if (abs(x) < large) then
                term = term*(x/2)**2/(k*(k + order))
            else
                term = term*((2*k - 1)**2 - 4*order**2)/(8*k*abs(x))
            end if
            total = total + term
        end do
        if (abs(x) < large) then
            if (order == 1) total = total*(x/2)
        else
            half = exp(abs(x)/2)
            total = half*(total/sqrt(2*pi*abs(x)))*half
            if (order == 1) total = sign(total, x)
        end if
    end function bessel_i

    !> The integral of exp(-x cosh t) cosh(order t) over t > 0, for which the trapezoidal rule
    !> converges geometrically (Trefethen and Weideman 2014).
    pure real(dp) function bessel_k(order, x) result(total)
        integer, intent(in) :: order
        real(dp), intent(in) :: x
        ! Below the one the leading term is exact to rounding, and above the other all underflows.
        real(dp), parameter :: small = 1.0e-10_dp, large = 750
        real(dp) :: h, term
        integer :: k

        total = 0
        if (x < small) total = merge(1/x, log(2.0_dp) - log(x) - euler, order == 1)
        if (x < small .or. x > large) return
        h = min(0.2_dp, 0.5_dp/sqrt(x))
        total = 0.5_dp
        term = 1
        k = 0
        do while (term > eps/4*total)
            k = k + 1
            term = exp(-2*x*sinh(k*h/2)**2)*cosh(order*k*h)
            total = total + term
        end do
        total = h*total*exp(-x)
    end function bessel_k

end module thalweg_imsl_bessel
