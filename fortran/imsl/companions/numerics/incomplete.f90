!> The incomplete gamma and beta ratios, with their complements. Each is a series or a continued
!> fraction, times a factor that is formed without cancellation (Loader 2000).
module thalweg_imsl_incomplete
    use thalweg_kinds, only: dp, eps, infinity
    implicit none
    private
    public :: gamma_ratio, beta_ratio, lower_gamma, log_beta

    !> Where the two tails of a distribution stand in a pair.
    integer, parameter, public :: lower = 1, upper = 2

    real(dp), parameter :: two_pi = 8*atan(1.0_dp)
    !> The terms needed grow as the root of the parameters, so this serves them up to 1e14.
    integer, parameter :: max_terms = 100000000

contains

    !> P(a, x) and Q(a, x), for a > 0 and x >= 0.
    pure function gamma_ratio(a, x) result(tails)
        real(dp), intent(in) :: a, x
        real(dp) :: tails(2), factor

        tails = merge([1, 0], [0, 1], x > 0)
        if (x == 0 .or. x == infinity) return
        factor = sqrt(a/two_pi)*exp(-stirling_error(a) - deviance(a, x))
        if (x < a + 1) then
            tails(lower) = min(1.0_dp, factor*gamma_series(a, x))
            tails(upper) = 1 - tails(lower)
        else
            tails(upper) = factor/gamma_fraction(a, x)
            tails(lower) = 1 - tails(upper)
        end if
    end function gamma_ratio

    !> The integral that P(a, x) normalizes. It may be finite though the gamma function overflows.
    pure real(dp) function lower_gamma(a, x)
        real(dp), intent(in) :: a, x
        real(dp) :: tails(2)

        if (x == 0) then
            lower_gamma = 0
        else if (x < a + 1) then
            lower_gamma = exp(a*log(x) - x + log(gamma_series(a, x)))
        else
            tails = gamma_ratio(a, x)
            lower_gamma = tails(lower)*gamma(a)
        end if
    end function lower_gamma

    pure real(dp) function gamma_series(a, x) result(total)
        real(dp), intent(in) :: a, x
        real(dp) :: term
        integer :: k

        term = 1/a
        total = term
        do k = 1, max_terms
            term = term*(x/(a + k))
            total = total + term
            if (term <= eps/4*total*(1 - x/(a + k + 1))) exit
        end do
    end function gamma_series

    !> Legendre's fraction, by the method of Lentz (1976).
    pure real(dp) function gamma_fraction(a, x) result(fraction)
        real(dp), intent(in) :: a, x
        real(dp) :: c, d
        integer :: k

        fraction = (x - a) + 1
        c = fraction
        d = 0
        do k = 1, max_terms
            call extend_fraction(k*(a - k), (x - a) + (2*k + 1), c, d, fraction)
            if (abs(c*d - 1) <= eps) exit
        end do
    end function gamma_fraction

    pure subroutine extend_fraction(numerator, denominator, c, d, fraction)
        real(dp), intent(in) :: numerator, denominator
        real(dp), intent(inout) :: c, d, fraction

        d = 1/(denominator + numerator*d)
        c = denominator + numerator/c
        fraction = fraction*(c*d)
    end subroutine extend_fraction

    !> I(x; a, b) and its complement. The caller gives y = 1 - x, which it may know better.
    pure function beta_ratio(a, b, x, y) result(tails)
        real(dp), intent(in) :: a, b, x, y
        real(dp) :: tails(2), factor

        tails = merge([1, 0], [0, 1], x > 0)
        if (x == 0 .or. y == 0) return
        factor = sqrt(a/(a + b)*(b/two_pi))*exp(stirling_error(a + b) - stirling_error(a) - &
            stirling_error(b) - deviance(a, (a + b)*x) - deviance(b, (a + b)*y))
        if (x*(b + 1) < y*(a + 1)) then
            tails(lower) = min(1.0_dp, factor/beta_fraction(a, b, x, y))
            tails(upper) = 1 - tails(lower)
        else
            tails(upper) = min(1.0_dp, factor/beta_fraction(b, a, y, x))
            tails(lower) = 1 - tails(upper)
        end if
    end function beta_ratio

    !> The contracted fraction of DiDonato and Morris (1992), which does not cancel near x = 1.
    pure real(dp) function beta_fraction(a, b, x, y) result(fraction)
        real(dp), intent(in) :: a, b, x, y
        real(dp) :: excess, c, d, shared
        integer :: m

        excess = a*y - b*x + 1
        fraction = a/(a + 1)*excess
        c = fraction
        d = 0
        do m = 1, max_terms
            shared = m*((b - m)*x)/(a + (2*m - 1))
            call extend_fraction((a + (m - 1))/(a + (2*m - 1))*((a + b + (m - 1))*x)*shared, &
                m + shared + (a + m)/(a + (2*m + 1))*(excess + m*(1 + y)), c, d, fraction)
            if (.not. abs(c*d - 1) > eps) exit
        end do
    end function beta_fraction

    pure real(dp) function log_beta(a, b)
        real(dp), intent(in) :: a, b

        log_beta = log(two_pi/a + two_pi/b)/2 + stirling_error(a) + stirling_error(b) - &
            stirling_error(a + b) - a*log_one_plus(b/a) - b*log_one_plus(a/b)
    end function log_beta

    !> The rounding of 1 + x is undone by the ratio (Goldberg 1991).
    pure real(dp) function log_one_plus(x)
        real(dp), intent(in) :: x
        real(dp) :: rounded

        rounded = 1 + x
        log_one_plus = x
        if (rounded /= 1) log_one_plus = log(rounded)*(x/(rounded - 1))
    end function log_one_plus

    !> The logarithm of the gamma function, less Stirling's formula for it.
    pure real(dp) function stirling_error(a)
        real(dp), intent(in) :: a
        ! Bernoulli's number of each even order k, over k (k - 1).
        real(dp), parameter :: series(*) = [1, -1, 1, -1, 1, -691, 1]/ &
            real([12, 360, 1260, 1680, 1188, 360360, 156], dp)
        integer :: k

        if (a < 10) then
            stirling_error = log_gamma(a) - (a - 0.5_dp)*log(a) + a - log(two_pi)/2
            return
        end if
        stirling_error = 0
        do k = size(series), 1, -1
            stirling_error = series(k) + stirling_error/a/a
        end do
        stirling_error = stirling_error/a
    end function stirling_error

    !> a log(a/x) + x - a, by a series where the terms would cancel.
    pure real(dp) function deviance(a, x)
        real(dp), intent(in) :: a, x
        real(dp) :: ratio, power
        integer :: k

        ratio = (a - x)/(a + x)
        if (abs(ratio) > 0.25_dp) then
            deviance = a*merge(log(a/x), log(a) - log(x), x > 1.0e-290_dp*a) + (x - a)
            return
        end if
        deviance = (a - x)*ratio
        power = 2*a*ratio
        do k = 3, 31, 2
            power = power*ratio**2
            deviance = deviance + power/k
        end do
    end function deviance

end module thalweg_imsl_incomplete
