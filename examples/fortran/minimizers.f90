!> Every minimizer on one function, in the manual's Fortran 90 style: first freely, and then with
!> x(1) held at or below 1/2. The function is exp(x) - e x + (y - x)**2.
module bowl
    use, intrinsic :: iso_fortran_env, only: dp => real64
    implicit none
    private
    public :: dp, fcn, grad, hess

contains

    subroutine fcn(n, x, f)
        integer, intent(in) :: n
        real(dp), intent(in) :: x(n)
        real(dp), intent(out) :: f
        f = exp(x(1)) - exp(1.0_dp)*x(1) + (x(2) - x(1))**2
    end subroutine fcn

    subroutine grad(n, x, g)
        integer, intent(in) :: n
        real(dp), intent(in) :: x(n)
        real(dp), intent(out) :: g(n)
        g = [exp(x(1)) - exp(1.0_dp) - 2*(x(2) - x(1)), 2*(x(2) - x(1))]
    end subroutine grad

    subroutine hess(n, x, h, ldh)
        integer, intent(in) :: n, ldh
        real(dp), intent(in) :: x(n)
        real(dp), intent(out) :: h(ldh, n)
        h(:2, 1) = [exp(x(1)) + 2, -2.0_dp]
        h(:2, 2) = [-2, 2]
    end subroutine hess

end module bowl

program minimizers
    use bowl, only: dp, fcn, grad, hess
    use imsl_libraries
    implicit none
    real(dp) :: x(2), xlb(2), xub(2)

    call uminf(fcn, x)
    call check("UMINF", 1.0_dp)
    call uming(fcn, grad, x)
    call check("UMING", 1.0_dp)
    call umidh(fcn, grad, x)
    call check("UMIDH", 1.0_dp)
    call umiah(fcn, grad, hess, x)
    call check("UMIAH", 1.0_dp)
    call umcgf(fcn, 1.0_dp, x, gradtl=1.0e-8_dp)
    call check("UMCGF", 1.0_dp)
    call umcgg(fcn, grad, 1.0_dp, x, gradtl=1.0e-8_dp)
    call check("UMCGG", 1.0_dp)
    call umpol(fcn, x, ftol=1.0e-9_dp)
    call check("UMPOL", 1.0_dp)

    xlb = -2
    xub = [0.5_dp, 2.0_dp]
    call bconf(fcn, 0, xlb, xub, x)
    call check("BCONF", 0.5_dp)
    call bcong(fcn, grad, 0, xlb, xub, x)
    call check("BCONG", 0.5_dp)
    call bcodh(fcn, grad, 0, xlb, xub, x)
    call check("BCODH", 0.5_dp)
    call bcoah(fcn, grad, hess, 0, xlb, xub, x)
    call check("BCOAH", 0.5_dp)
    call bcpol(fcn, 0, xlb, xub, x)
    call check("BCPOL", 0.5_dp)

contains

    subroutine check(name, expected)
        character(len=*), intent(in) :: name
        real(dp), intent(in) :: expected

        print "(a, 2f9.4)", name, x
        if (.not. all(abs(x - expected) < 1.0e-3_dp)) error stop "That is not the minimum."
    end subroutine check

end program minimizers
