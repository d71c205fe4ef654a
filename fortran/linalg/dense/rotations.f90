!> Plane rotations.
module thalweg_rotations
    use thalweg_kinds, only: dp
    implicit none
    private
    public :: make_rotation, rotate

contains

    !> The rotation that turns (a, b) into (r, 0). It leaves r, which is not negative, and 0.
    pure subroutine make_rotation(a, b, c, s)
        real(dp), intent(inout) :: a, b
        real(dp), intent(out) :: c, s
        real(dp), parameter :: least_safe = sqrt(tiny(1.0_dp)/epsilon(1.0_dp))
        real(dp) :: r

        r = sqrt(a*a + b*b)
        if (r < least_safe .or. r > huge(r)) r = hypot(a, b)
        c = 1
        s = 0
        if (r == 0) return
        c = a/r
        s = b/r
        a = r
        b = 0
    end subroutine make_rotation

    !> Replace x and y by c x + s y and c y - s x.
    pure subroutine rotate(n, x, y, c, s)
        integer, value :: n
        real(dp), intent(inout) :: x(n), y(n)
        real(dp), value :: c, s
        real(dp) :: held
        integer :: i

        do i = 1, n
            held = x(i)
            x(i) = c*held + s*y(i)
            y(i) = c*y(i) - s*held
        end do
    end subroutine rotate

end module thalweg_rotations
