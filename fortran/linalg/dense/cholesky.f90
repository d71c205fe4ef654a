!> The lower factor of a matrix L L', and changes that keep it in O(n^2) or less (Gill, Golub,
!> Murray and Saunders 1974; Dennis and Schnabel 1983, section 9.2). L is zero above its diagonal.
module thalweg_cholesky
    use thalweg_kinds, only: dp
    use thalweg_lapack, only: dpotrf
    use thalweg_rotations, only: make_rotation, rotate
    implicit none
    private
    public :: add_outer_product, exchange_neighbours, factor_cholesky

    !> From this order LAPACK's blocked factorization and inverse beat plain loops (measured).
    integer, parameter, public :: least_blocked_order = 80

contains

    !> Replace the lower triangle of a symmetric matrix by its Cholesky factor, if it has one.
    !> `failed` is the first pivot that is not positive, or 0.
    pure subroutine factor_cholesky(n, l, failed)
        integer, intent(in) :: n
        real(dp), intent(inout), contiguous :: l(:, :)
        integer, intent(out) :: failed
        integer :: i, j, k

        if (n >= least_blocked_order) then
            call dpotrf("L", n, l, size(l, 1), failed)
            ! Some libraries let a NaN through; it spreads to the last pivot.
            if (failed == 0 .and. .not. l(n, n) > 0) failed = n
            return
        end if
        do j = 1, n
            do k = 1, j - 4, 4
                !GCC$ ivdep
                do i = j, n
                    l(i, j) = l(i, j) - ((l(j, k)*l(i, k) + l(j, k + 1)*l(i, k + 1)) + &
                        (l(j, k + 2)*l(i, k + 2) + l(j, k + 3)*l(i, k + 3)))
                end do
            end do
            do k = j - modulo(j - 1, 4), j - 1
                !GCC$ ivdep
                do i = j, n
                    l(i, j) = l(i, j) - l(j, k)*l(i, k)
                end do
            end do
            failed = j
            if (.not. l(j, j) > 0) return
            l(j, j) = sqrt(l(j, j))
            l(j + 1:n, j) = l(j + 1:n, j)*(1/l(j, j))
        end do
        failed = 0
    end subroutine factor_cholesky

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

end module thalweg_cholesky
