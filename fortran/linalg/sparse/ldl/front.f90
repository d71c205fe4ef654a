!> The dense arithmetic within one front of a sparse LDL' factorization. Recursion (Gustavson 1997)
!> turns nearly all of it into matrix products; plain loops do what is too small for those.
module thalweg_ldl_front
    use thalweg_blas, only: dgemm
    use thalweg_kinds, only: dp
    implicit none
    private
    public :: factorize_panel, subtract_product

    !> The most columns in one matrix product, for which `work` has room.
    integer, parameter, public :: depth = 256

contains

    !> Factor the first n columns of a symmetric matrix of order m, leaving L below the diagonal.
    !> A pivot of magnitude `least` or less is counted in `zeros`, and replaced by 1.
    pure recursive subroutine factorize_panel(m, n, a, lda, d, least, zeros, work)
        integer, value :: m, n, lda
        real(dp), intent(inout) :: a(lda, *), work(*)
        real(dp), intent(out) :: d(n)
        real(dp), value :: least
        integer, intent(inout) :: zeros
        integer, parameter :: narrow = 8
        real(dp) :: t, u
        integer :: half, i, j, k

        if (n > narrow) then
            half = narrow*((n + narrow)/(2*narrow))
            call factorize_panel(m, half, a, lda, d, least, zeros, work)
            call subtract_product(m - half, n - half, half, a(half + 1, 1), lda, d, &
                a(half + 1, half + 1), lda, work)
            call factorize_panel(m - half, n - half, a(half + 1, half + 1), lda, d(half + 1), &
                least, zeros, work)
            return
        end if
        do j = 1, n
            do k = 1, j - 1, 2
                t = a(j, k)*d(k)
                if (k + 1 < j) then
                    u = a(j, k + 1)*d(k + 1)
                    !GCC$ ivdep
                    do i = j, m
                        a(i, j) = a(i, j) - (t*a(i, k) + u*a(i, k + 1))
                    end do
                else
                    !GCC$ ivdep
                    do i = j, m
                        a(i, j) = a(i, j) - t*a(i, k)
                    end do
                end if
            end do
            d(j) = a(j, j)
            if (.not. abs(d(j)) > least) then
                zeros = zeros + 1
                d(j) = 1
            end if
            t = 1/d(j)
            do i = j + 1, m
                a(i, j) = a(i, j)*t
            end do
        end do
    end subroutine factorize_panel

    !> Subtract L D L' from the first n columns of C, on and below the diagonal. L is m by k.
    pure subroutine subtract_product(m, n, k, l, ldl, d, c, ldc, work)
        integer, value :: m, n, k, ldl, ldc
        real(dp), intent(in) :: l(ldl, *), d(k)
        real(dp), intent(inout) :: c(ldc, *), work(n, min(k, depth))
        integer :: first, j

        do first = 1, k, depth
            do j = first, min(k, first + depth - 1)
                work(:, j - first + 1) = l(:n, j)*d(j)
            end do
            call subtract_lower(m, n, min(depth, k - first + 1), l(1, first), ldl, work, n, c, ldc)
        end do
    end subroutine subtract_product

    !> C := C - A B' on and below the diagonal, and in a thin band above it.
    pure recursive subroutine subtract_lower(m, n, k, a, lda, b, ldb, c, ldc)
        integer, value :: m, n, k, lda, ldb, ldc
        real(dp), intent(in) :: a(lda, *), b(ldb, *)
        real(dp), intent(inout) :: c(ldc, *)
        integer, parameter :: band = 48
        integer :: half

        if (n <= band) then
            call dgemm("N", "T", m, n, k, -1.0_dp, a, lda, b, ldb, 1.0_dp, c, ldc)
            return
        end if
        half = 8*((n + 8)/16)
        call subtract_lower(half, half, k, a, lda, b, ldb, c, ldc)
        call dgemm("N", "T", m - half, half, k, -1.0_dp, a(half + 1, 1), lda, b, ldb, 1.0_dp, &
            c(half + 1, 1), ldc)
        call subtract_lower(m - half, n - half, k, a(half + 1, 1), lda, b(half + 1, 1), ldb, &
            c(half + 1, half + 1), ldc)
    end subroutine subtract_lower

end module thalweg_ldl_front
