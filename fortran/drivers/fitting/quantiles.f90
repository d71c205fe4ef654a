!> The half-width of a confidence interval, in standard errors (Abramowitz and Stegun 1964, 26.7).
module thalweg_quantiles
    use thalweg_kinds, only: dp, eps, infinity, not_a_number
    implicit none
    private
    public :: critical_value

    !> The degrees of freedom of errors that are known, rather than estimated from the scatter.
    integer, parameter, public :: known_errors = -1

    real(dp), parameter :: half_pi = acos(0.0_dp)
    integer, parameter :: max_steps = 200

contains

    !> The t that Student's variable stays within with probability `level`, or a normal variable
    !> for known_errors. Its square is the quantile of F(1, dof), or of chi-square(1).
    pure real(dp) function critical_value(level, dof) result(t)
        real(dp), intent(in) :: level
        integer, intent(in) :: dof
        ! From here on, the expansion in 1/dof is good to ten digits.
        integer, parameter :: many = 500
        real(dp) :: terms(4), z

        t = not_a_number
        if (.not. (level > 0 .and. level < 1)) return
        t = normal_value(level)
        if (dof == 0) then
            t = infinity
        else if (dof >= many) then
            z = t**2
            terms = [(z + 1)/4, ((5*z + 16)*z + 3)/96, (((3*z + 19)*z + 17)*z - 15)/384, &
                ((((79*z + 776)*z + 1482)*z - 1920)*z - 945)/92160]
            t = t*(1 + sum(terms/real(dof, dp)**[1, 2, 3, 4]))
        else if (dof > 0) then
            t = student_value(level, dof, t)
        end if
    end function critical_value

    !> Newton's method on the logarithm of the tail, which is concave.
    pure real(dp) function normal_value(level) result(z)
        real(dp), intent(in) :: level
        real(dp) :: step
        integer :: k

        z = 0
        do k = 1, max_steps
            step = log(erfc(z)/(1 - level))*erfc_scaled(z)*sqrt(half_pi/2)
            z = z + step
            if (abs(step) <= sqrt(eps)*z) exit
        end do
        z = sqrt(2.0_dp)*z
    end function normal_value

    !> With t = sqrt(dof) tan(angle), the density is a power of the cosine. Its integral is concave,
    !> so Newton's method rises steadily from the normal value z.
    pure real(dp) function student_value(level, dof, z) result(t)
        real(dp), intent(in) :: level, z
        integer, intent(in) :: dof
        real(dp) :: angle, part, whole, power, step
        integer :: k, p

        angle = atan(z/sqrt(real(dof, dp)))
        do k = 1, max_steps
            ! The integrals of cos**p to the angle and to pi/2, raised two powers at a time.
            if (mod(dof, 2) == 1) then
                part = angle
                whole = half_pi
                power = 1
            else
                part = sin(angle)
                whole = 1
                power = cos(angle)
            end if
            do p = 3 - mod(dof, 2), dof - 1, 2
                part = (power*cos(angle)*sin(angle) + (p - 1)*part)/p
                whole = (p - 1)*whole/p
                power = power*cos(angle)**2
            end do
            step = (level*whole - part)/power
            if (.not. step > 4*eps*angle) exit
            angle = min(angle + step, half_pi)
        end do
        t = sqrt(real(dof, dp))*tan(angle)
    end function student_value

end module thalweg_quantiles
