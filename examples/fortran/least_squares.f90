!> Locate a receiver from its distances to four beacons, in the manual's Fortran 90 style.
module beacons
    use, intrinsic :: iso_fortran_env, only: dp => real64
    implicit none
    private
    public :: dp, fcn, jac

    real(dp), parameter :: east(4) = [0, 6, 3, 15], north(4) = [0, 0, 10, 9]
    real(dp), parameter :: distances(4) = [5, 5, 6, 13]

contains

    subroutine fcn(m, n, x, f)
        integer, intent(in) :: m, n
        real(dp), intent(in) :: x(n)
        real(dp), intent(out) :: f(m)
        f = hypot(x(1) - east, x(2) - north) - distances
    end subroutine fcn

    subroutine jac(m, n, x, fjac, ldfjac)
        integer, intent(in) :: m, n, ldfjac
        real(dp), intent(in) :: x(n)
        real(dp), intent(out) :: fjac(ldfjac, n)
        fjac(:m, 1) = (x(1) - east)/hypot(x(1) - east, x(2) - north)
        fjac(:m, 2) = (x(2) - north)/hypot(x(1) - east, x(2) - north)
    end subroutine jac

end module beacons

program least_squares
    use bclsf_int
    use bclsj_int
    use bcnls_int
    use beacons, only: dp, fcn, jac
    use ggues_int
    use unlsf_int
    use unlsj_int
    implicit none
    real(dp), parameter :: guess(2) = [5, 5]
    real(dp) :: x(2), xlb(2), xub(2), start(2), road(1, 2)
    integer :: ido, i

    call unlsf(fcn, 4, x, xguess=guess)
    call check("UNLSF")
    call unlsj(fcn, jac, 4, x, xguess=guess)
    call check("UNLSJ")

    xlb = 1
    xub = 9
    call bclsf(fcn, 4, 0, xlb, xub, x, xguess=guess)
    call check("BCLSF")
    ! Starts that are spread over the box guard against a local minimum.
    ido = 0
    do i = 1, 4
        call ggues(xlb, xub, 4, ido, start)
        call bclsj(fcn, jac, 4, 0, xlb, xub, x, xguess=start)
        call check("BCLSJ")
    end do

    ! The receiver is known to be on the road x + y = 7.
    road = 1
    call bcnls(fcn, 4, road, [7.0_dp], [7.0_dp], [0], xlb, xub, x, xguess=guess)
    call check("BCNLS")

contains

    subroutine check(name)
        character(len=*), intent(in) :: name

        print "(a, 2f9.4)", name, x
        if (.not. all(abs(x - [3, 4]) < 1.0e-4_dp)) error stop "The receiver is not there."
    end subroutine check

end program least_squares
