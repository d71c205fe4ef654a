!> Student's and Fisher's distributions, two quantiles, and the bivariate normal distribution.
module thalweg_imsl_distributions
    use thalweg_imsl_gaussian, only: normal_probability
    use thalweg_imsl_incomplete, only: beta_ratio, gamma_ratio, lower, upper
    use thalweg_imsl_quadrature, only: integral, integrand, integrate
    use thalweg_kinds, only: dp, eps, infinity
    use thalweg_problems, only: objective_problem
    use thalweg_root_scalar, only: find_bracketed_root
    use thalweg_root_types, only: scalar_root_options, scalar_root_outcome
    implicit none
    private
    public :: student_tails, fisher_tails, chi_squared_quantile, student_quantile, bivariate_normal

    real(dp), parameter :: pi = 4*atan(1.0_dp)

    !> The logarithm of a tail over its wanted size, as a function of log x. The variable is
    !> chi-squared, or else the absolute value of Student's.
    type, extends(objective_problem) :: tail_equation
        logical :: is_student = .false.
        real(dp) :: freedom = 1, wanted(2) = 0
    contains
        procedure :: value => tail_excess
    end type tail_equation

    !> The derivative of the bivariate distribution by the logarithm of the angle acos |rho|.
    type, extends(integrand) :: correlation_slope
        real(dp) :: gap = 0, product = 0
    contains
        procedure :: at => slope_at
    end type correlation_slope

contains

    !> The chances that Student's variable is nearer to zero than t, and that it is further.
    pure function absolute_tails(t, freedom) result(tails)
        real(dp), intent(in) :: t, freedom
        ! Beyond this the square could overflow, and the tail is a power to all digits.
        real(dp), parameter :: far = 1.0e100_dp
        real(dp) :: tails(2)

        tails = fisher_tails(min(abs(t), far)**2, 1.0_dp, freedom)
        if (abs(t) > far) tails(upper) = tails(upper)*(far/abs(t))**freedom
    end function absolute_tails

    pure function student_tails(t, freedom) result(tails)
        real(dp), intent(in) :: t, freedom
        real(dp) :: tails(2)

        tails = absolute_tails(t, freedom)
        tails = [1 + tails(lower), tails(upper)]/2
        if (t < 0) tails = tails([upper, lower])
    end function student_tails

    pure function fisher_tails(f, numerator, denominator) result(tails)
        real(dp), intent(in) :: f, numerator, denominator
        real(dp) :: tails(2), odds

        odds = f*(numerator/denominator)
        tails = beta_ratio(numerator/2, denominator/2, &
            merge(1.0_dp, odds/(1 + odds), odds == infinity), 1/(1 + odds))
    end function fisher_tails

    real(dp) function chi_squared_quantile(p, freedom)
        real(dp), intent(in) :: p, freedom
        chi_squared_quantile = quantile(.false., freedom, [p, 1 - p])
    end function chi_squared_quantile

    real(dp) function student_quantile(p, freedom)
        real(dp), intent(in) :: p, freedom
        student_quantile = sign(quantile(.true., freedom, [abs(2*p - 1), 2*min(p, 1 - p)]), 2*p - 1)
    end function student_quantile

    !> The x that has these two tails, or 0 or infinity if it is out of range.
    real(dp) function quantile(is_student, freedom, tails) result(x)
        logical, intent(in) :: is_student
        real(dp), intent(in) :: freedom, tails(2)
        type(tail_equation) :: equation
        type(scalar_root_options) :: options
        type(scalar_root_outcome) :: outcome

        x = 0
        if (tails(lower) == 0) return
        equation%is_student = is_student
        equation%freedom = freedom
        equation%wanted = tails
        options%absolute_tolerance = eps
        options%step_tolerance = 0
        call find_bracketed_root(equation, log(tiny(x)), log(huge(x)/2), options, outcome)
        if (outcome%iterations > 0) then
            x = exp(outcome%x(1))
        else if (tails(upper) < tails(lower)) then
            x = infinity
        end if
    end function quantile

    !> The smaller tail is used, since it has all its digits.
    subroutine tail_excess(self, x, f)
        class(tail_equation), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out) :: f
        real(dp) :: tails(2)
        integer :: side

        if (self%is_student) then
            tails = absolute_tails(exp(x(1)), self%freedom)
        else
            tails = gamma_ratio(self%freedom/2, exp(x(1))/2)
        end if
        side = minloc(self%wanted, dim=1)
        f = log(tails(side)/self%wanted(side))
    end subroutine tail_excess

    !> Plackett's (1954) integral over the correlation, from 0 or -1, so that no term is negative.
    real(dp) function bivariate_normal(x, y, rho) result(p)
        real(dp), intent(in) :: x, y, rho
        ! A normal tail is zero beyond the one, and angles span no more e-folds than the other.
        real(dp), parameter :: far = 40, span = 45
        type(correlation_slope) :: slope
        type(integral) :: rest
        real(dp) :: low, high, angle

        low = max(-far, min(x, y, far))
        high = min(far, max(x, y, -far))
        p = normal_probability(low)
        if (rho == 1) return
        if (rho >= 0) then
            p = p*normal_probability(high)
        else
            p = max(0.0_dp, p - normal_probability(-high))
        end if
        if (rho == 0 .or. rho == -1) return
        slope%gap = low - sign(1.0_dp, rho)*high
        slope%product = sign(1.0_dp, rho)*low*high
        angle = log(acos(abs(rho)))
        rest%absolute_tolerance = eps*p
        rest%relative_tolerance = 1.0e-13_dp
        if (rho > 0) then
            call integrate(slope, angle, log(pi/2), 31, .false., rest)
        else
            call integrate(slope, angle - span, angle, 31, .false., rest)
        end if
        p = min(1.0_dp, p + rest%value)
    end function bivariate_normal

    real(dp) function slope_at(self, x)
        class(correlation_slope), intent(in) :: self
        real(dp), intent(in) :: x

        associate (angle => exp(x))
            slope_at = angle/(2*pi)*exp(-(self%gap/sin(angle))**2/2 - self%product/(1 + cos(angle)))
        end associate
    end function slope_at

end module thalweg_imsl_distributions
