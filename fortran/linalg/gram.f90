!> The product A'A and its Cholesky factor: a quarter of the work of a QR factorization, and as good
!> a way to a Newton step when A is well conditioned.
module thalweg_gram
    use thalweg_blas, only: dsyrk
    use thalweg_kinds, only: dp
    use thalweg_lapack, only: dpotrf
    use thalweg_vectors, only: dot
    implicit none
    private
    public :: form_gram, factorize_gram

    ! From this many multiplications, and this order, the BLAS and LAPACK beat plain loops.
    integer, parameter :: blas_work = 1500, lapack_order = 32

contains

    !> Set the leading upper triangle of g to that of A'A.
    pure subroutine form_gram(a, g)
        real(dp), intent(in), contiguous :: a(:, :)
        real(dp), intent(inout), contiguous :: g(:, :)
        integer :: i, j, m, n

        m = size(a, 1)
        n = size(a, 2)
        if (n >= 8 .and. real(m, dp)*n*n >= 2*blas_work) then
            call dsyrk("U", "T", n, m, 1.0_dp, a, m, 0.0_dp, g, size(g, 1))
            return
        end if
        do j = 1, n
            do i = 1, j
                g(i, j) = dot(m, a(:, i), a(:, j))
            end do
        end do
    end subroutine form_gram

    !> Replace the leading upper triangle of order n by R, where R'R is the matrix, and column n + 1
    !> by the solution of R'q = that column. It stops, and `safe` is false, at a pivot that is not
    !> over least_pivot times its diagonal element.
    pure subroutine factorize_gram(n, ldg, g, least_pivot, safe)
        integer, value :: n, ldg
        real(dp), intent(inout) :: g(ldg, n + 1)
        real(dp), value :: least_pivot
        logical, intent(out) :: safe
        ! Squares below this may have lost digits to underflow.
        real(dp), parameter :: least_square = tiny(1.0_dp)/epsilon(1.0_dp)**2
        real(dp) :: pivot, reciprocal, total
        integer :: i, j, k, info

        info = 0
        if (n >= lapack_order) call dpotrf("U", n, g, ldg, info)
        safe = info == 0
        do k = 1, merge(n, 0, safe)
            total = dot(k - 1, g(:, k), g(:, k))
            pivot = merge(g(k, k)**2, g(k, k) - total, n >= lapack_order)
            safe = pivot > max(least_pivot*(pivot + total), least_square) .and. pivot < huge(pivot)
            if (.not. safe) return
            g(k, k) = sqrt(pivot)
            reciprocal = 1/g(k, k)
            do j = merge(n + 1, k + 1, n >= lapack_order), n + 1
                total = g(k, j)
                !GCC$ novector
                do i = 1, k - 1
                    total = total - g(i, k)*g(i, j)
                end do
                g(k, j) = total*reciprocal
            end do
        end do
    end subroutine factorize_gram

end module thalweg_gram
