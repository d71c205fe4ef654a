!> Random deviates, drawn from the uniform stream.
module thalweg_imsl_deviates
    use thalweg_imsl_stream, only: uniform
    use thalweg_kinds, only: dp
    implicit none
    private
    public :: normal_deviate, gamma_deviate, chi_squared_deviate, beta_deviate, binomial_deviate

contains

    !> The method of Kinderman and Ramage (1976): a triangle, three patches over it, and the tails.
    real(dp) function normal_deviate() result(x)
        real(dp), parameter :: edge = 2.216035867166471_dp, tails = 0.973310954173898_dp
        real(dp), parameter :: starts(3) = [0.884070402298758_dp, 0.911312780288703_dp, &
            0.958720824790463_dp]
        ! Each patch has an origin and a width, a bound that accepts at once, and a height.
        real(dp), parameter :: patches(4, 3) = reshape([ &
            0.479727404222441_dp, -0.595507138015940_dp, 0.805577924423817_dp, &
            0.053377549506886_dp, &
            0.479727404222441_dp, 1.105473661022070_dp, 0.872834976671790_dp, &
            0.049264496373128_dp, &
            edge, -0.630834801921960_dp, 0.755591531667601_dp, 0.034240503750111_dp], [4, 3])
        real(dp), parameter :: slope = starts(1)/edge**2, peak = 1/sqrt(8*atan(1.0_dp))
        real(dp) :: u, v, w

        u = uniform()
        if (u < starts(1)) then
            x = edge*(u/starts(1) + uniform() - 1)
            return
        end if
        do
            v = uniform()
            w = uniform()
            if (u >= tails) then
                x = sign(sqrt(edge**2 - 2*log(w)), (1 + tails)/2 - u)
                if (v*abs(x) < edge) return
                cycle
            end if
            associate (patch => patches(:, count(u >= starts)))
                x = patch(1) + patch(2)*min(v, w)
                if (x < 0) cycle
                if (max(v, w) <= patch(3)) exit
                if (patch(4)*abs(v - w) <= peak*exp(-x**2/2) - slope*(edge - x)) exit
            end associate
        end do
        x = sign(x, w - v)
    end function normal_deviate

    real(dp) function gamma_deviate(shape) result(x)
        real(dp), intent(in) :: shape

        if (shape == 1) then
            x = -log(uniform())
        else if (shape == 0.5_dp) then
            x = normal_deviate()**2/2
        else
            x = exp(log_gamma_deviate(shape))
        end if
    end function gamma_deviate

    !> The method of Marsaglia and Tsang (2000). The logarithm does not underflow for a small shape.
    real(dp) function log_gamma_deviate(shape) result(x)
        real(dp), intent(in) :: shape
        real(dp) :: d, z, cube

        d = merge(shape + 1, shape, shape < 1) - 1/3.0_dp
        do
            z = normal_deviate()
            cube = (1 + z/sqrt(9*d))**3
            if (cube <= 0) cycle
            if (log(uniform()) < z**2/2 + d*(1 - cube + log(cube))) exit
        end do
        x = log(d*cube)
        if (shape < 1) x = x + log(uniform())/shape
    end function log_gamma_deviate

    real(dp) function chi_squared_deviate(freedom) result(x)
        real(dp), intent(in) :: freedom
        integer :: k

        if (freedom >= 17 .or. freedom /= aint(freedom)) then
            x = 2*gamma_deviate(freedom/2)
            return
        end if
        x = 1
        do k = 1, int(freedom)/2
            x = x*uniform()
        end do
        x = -2*log(x)
        if (modulo(int(freedom), 2) == 1) x = x + normal_deviate()**2
    end function chi_squared_deviate

    real(dp) function beta_deviate(p, q) result(x)
        real(dp), intent(in) :: p, q

        x = log_gamma_deviate(p)
        x = 1/(1 + exp(log_gamma_deviate(q) - x))
    end function beta_deviate

    !> The median of n uniforms is a beta deviate, which settles half the trials (Devroye 1986).
    integer function binomial_deviate(trials, chance) result(successes)
        integer, intent(in) :: trials
        real(dp), intent(in) :: chance
        integer, parameter :: few = 16
        real(dp) :: p, median
        integer :: n, k

        successes = 0
        n = trials
        p = chance
        do while (n > few)
            k = n/2 + 1
            median = beta_deviate(real(k, dp), real(n - k + 1, dp))
            if (median < p) then
                successes = successes + k
                n = n - k
                p = (p - median)/(1 - median)
            else
                n = k - 1
                p = p/median
            end if
        end do
        do k = 1, n
            if (uniform() < p) successes = successes + 1
        end do
    end function binomial_deviate

end module thalweg_imsl_deviates
