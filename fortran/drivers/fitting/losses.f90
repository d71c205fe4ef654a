!> Robust losses rho(z) of a squared residual z, each with rho(0) = 0 and rho'(0) = 1 (Huber 1964).
module thalweg_losses
    use thalweg_kinds, only: dp
    implicit none
    private
    public :: loss_terms, shrinkage

    !> A supplied loss is one that the problem computes itself. loss_poisson is no function of z,
    !> but the deviance of counts: see thalweg_poisson.
    integer, parameter, public :: loss_linear = 0, loss_soft_l1 = 1, loss_huber = 2, &
        loss_cauchy = 3, loss_arctan = 4, loss_supplied = 5, loss_poisson = 6

contains

    !> rho and its first two derivatives, in forms that do not cancel when z is small.
    pure function loss_terms(loss, z) result(rho)
        integer, intent(in) :: loss
        real(dp), intent(in) :: z
        real(dp) :: rho(3), t

        rho = [z, 1.0_dp, 0.0_dp]
        select case (loss)
        case (loss_soft_l1)
            t = sqrt(1 + z)
            rho = [2*z/(1 + t), 1/t, -1/(2*t*(1 + z))]
        case (loss_huber)
            t = sqrt(z)
            if (z > 1) rho = [2*t - 1, 1/t, -1/(2*t*z)]
        case (loss_cauchy)
            t = 1/(1 + z)
            rho = [log(1 + z), t, -t**2]
            if (z < 1) rho(1) = 2*atanh(z/(2 + z))
        case (loss_arctan)
            t = 1/(1 + z**2)
            rho = [atan(z), t, -2*z*t**2]
        case default
        end select
    end function loss_terms

    !> sqrt(rho/z): the factor on a residual that makes its square equal to its loss.
    pure real(dp) function shrinkage(z, rho)
        real(dp), intent(in) :: z, rho(3)
        ! Below this, two terms of the series are better than a supplied rho that may cancel.
        real(dp), parameter :: small = 1.0e-6_dp

        if (z < small) then
            shrinkage = sqrt(rho(2) - rho(3)*z/2)
        else
            shrinkage = sqrt(rho(1)/z)
        end if
    end function shrinkage

end module thalweg_losses
