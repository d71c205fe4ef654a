!> The box of greatest volume, in the manual's Fortran 90 style: first when its length and girth add
!> up to at most 6, which is a linear constraint, and then when its surface is at most 24.
module box
    use, intrinsic :: iso_fortran_env, only: dp => real64
    implicit none
    private
    public :: dp, volume, volume_gradient, fcn, grad

contains

    !> Negated, since the routines minimize.
    subroutine volume(n, x, f)
        integer, intent(in) :: n
        real(dp), intent(in) :: x(n)
        real(dp), intent(out) :: f
        f = -product(x)
    end subroutine volume

    subroutine volume_gradient(n, x, g)
        integer, intent(in) :: n
        real(dp), intent(in) :: x(n)
        real(dp), intent(out) :: g(n)
        g = -cshift(x, 1)*cshift(x, 2)
    end subroutine volume_gradient

    !> The objective for iact = 0, and otherwise a constraint that must not be negative.
    subroutine fcn(x, iact, value, ierr)
        real(dp), intent(in) :: x(3)
        integer, intent(in) :: iact
        real(dp), intent(out) :: value
        logical, intent(out) :: ierr

        ierr = .false.
        if (iact == 0) call volume(3, x, value)
        if (iact == 1) value = 24 - 2*sum(x*cshift(x, 1))
    end subroutine fcn

    subroutine grad(x, iact, g)
        real(dp), intent(in) :: x(3)
        integer, intent(in) :: iact
        real(dp), intent(out) :: g(3)

        if (iact == 0) call volume_gradient(3, x, g)
        if (iact == 1) g = -2*(sum(x) - x)
    end subroutine grad

end module box

program constraints
    use box, only: dp, fcn, grad, volume, volume_gradient
    use lconf_int
    use lcong_int
    use nnlpf_int
    use nnlpg_int
    implicit none
    real(dp), parameter :: girth(1, 3) = reshape([1, 2, 2], [1, 3])
    real(dp), parameter :: guess(3) = [0.5_dp, 1.0_dp, 0.7_dp]
    real(dp) :: x(3), xlb(3), xub(3)

    xlb = 0
    xub = 10
    call lconf(volume, 0, girth, [6.0_dp], xlb, xub, x, xguess=guess, acc=1.0e-6_dp)
    call check("LCONF", [2, 1, 1])
    call lcong(volume, volume_gradient, 0, girth, [6.0_dp], xlb, xub, x, xguess=guess)
    call check("LCONG", [2, 1, 1])
    call nnlpf(fcn, 1, 0, 0, xlb, xub, x, xguess=guess)
    call check("NNLPF", [2, 2, 2])
    call nnlpg(fcn, grad, 1, 0, 0, xlb, xub, x, xguess=guess)
    call check("NNLPG", [2, 2, 2])

contains

    subroutine check(name, sides)
        character(len=*), intent(in) :: name
        integer, intent(in) :: sides(3)

        print "(a, 3f9.4)", name, x
        if (.not. all(abs(x - sides) < 1.0e-4_dp)) error stop "A larger box exists."
    end subroutine check

end program constraints
