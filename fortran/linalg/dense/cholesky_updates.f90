!> Changes to a matrix L L' that keep its lower factor L, each in O(n^2) or less (Gill, Golub,
!> Murray and Saunders 1974; Dennis and Schnabel 1983, section 9.2). L is zero above its diagonal.
module thalweg_cholesky_updates
    use thalweg_kinds, only: dp
    use thalweg_rotations, only: make_rotation, rotate
    implicit none
    private
    public :: add_outer_product, exchange_neighbours

contains

    !> Replace L by the lower factor of (L + v u')(L + v u')'. u is destroyed.
    pure subroutine add_outer_product(l, v, u)
        real(dp), intent(inout), contiguous :: l(:, :), u(:)
        real(dp), intent(in), contiguous :: v(:)
        real(dp) :: c, s
        integer :: k, n

        n = size(v)
        do k = n - 1, 1, -1
            if (u(k + 1) == 0) cycle
            call make_rotation(u(k), u(k + 1), c, s)
            call rotate(n - k + 1, l(k:, k), l(k:, k + 1), c, s)
        end do
        l(:, 1) = l(:, 1) + u(1)*v
        do k = 1, n - 1
            call clear_superdiagonal(l, k)
        end do
    end subroutine add_outer_product

    !> Exchange variables k and k + 1.
    pure subroutine exchange_neighbours(l, k)
        real(dp), intent(inout), contiguous :: l(:, :)
        integer, intent(in) :: k
        real(dp) :: held
        integer :: j

        do j = 1, k + 1
            held = l(k, j)
            l(k, j) = l(k + 1, j)
            l(k + 1, j) = held
        end do
        call clear_superdiagonal(l, k)
    end subroutine exchange_neighbours

    pure subroutine clear_superdiagonal(l, k)
        real(dp), intent(inout), contiguous :: l(:, :)
        integer, intent(in) :: k
        real(dp) :: c, s

        call make_rotation(l(k, k), l(k, k + 1), c, s)
        call rotate(size(l, 1) - k, l(k + 1:, k), l(k + 1:, k + 1), c, s)
    end subroutine clear_superdiagonal

end module thalweg_cholesky_updates
