!> The product A'A and its Cholesky factor: a quarter of the work of a QR factorization, and as good
!> a way to a Newton step when A is well conditioned. The matrices here are bordered: an upper
!> triangle of order n, with a right-hand side as column n + 1.
module thalweg_gram
    use thalweg_blas, only: dsyrk
    use thalweg_kinds, only: dp
    use thalweg_lapack, only: dpotrf
    use thalweg_vectors, only: dot
    implicit none
    private
    public :: form_gram, square_triangle, factorize_gram

    !> Forming A'A squares the condition of A. With an exact gradient that only slows convergence,
    !> and not noticeably while each pivot keeps this fraction of its diagonal element.
    real(dp), parameter, public :: safe_pivot = 1.0e-7_dp

    ! From this many multiplications, and this order, the BLAS and LAPACK beat plain loops.
    integer, parameter :: blas_work = 1500, lapack_order = 32

contains

    !> Set the leading upper triangle of g to that of A'A.
    pure subroutine form_gram(m, n, a, g, ldg)
        integer, value :: m, n, ldg
        real(dp), intent(in) :: a(m, n)
        real(dp), intent(inout) :: g(ldg, n)
        integer :: i, j

        if (n >= 8 .and. real(m, dp)*n*n >= 2*blas_work) then
            call dsyrk("U", "T", n, m, 1.0_dp, a, m, 0.0_dp, g, ldg)
            return
        end if
        do j = 1, n
            do i = 1, j
                g(i, j) = dot(m, a(:, i), a(:, j))
            end do
        end do
    end subroutine form_gram

    !> From R and q, form R'R and R'q.
    pure subroutine square_triangle(n, ld, r, g)
        integer, value :: n, ld
        real(dp), intent(in) :: r(ld, n + 1)
        real(dp), intent(inout) :: g(ld, n + 1)
        integer :: i, j

        do j = 1, n + 1
            do i = 1, min(j, n)
                g(i, j) = dot(i, r(:, i), r(:, j))
            end do
        end do
    end subroutine square_triangle

    !> From G and b, find R and q with R'R = G + shift*I and R'q = b. It stops, and `safe` is false,
    !> at a pivot that is not over least_pivot times its diagonal element.
    pure subroutine factorize_gram(n, ld, g, shift, least_pivot, r, safe)
        integer, value :: n, ld
        real(dp), intent(in) :: g(ld, n + 1)
        real(dp), value :: shift, least_pivot
        real(dp), intent(inout) :: r(ld, n + 1)
        logical, intent(out) :: safe
        ! Squares below this may have lost digits to underflow.
        real(dp), parameter :: least_square = tiny(1.0_dp)/epsilon(1.0_dp)**2
        real(dp) :: pivot, reciprocal
        logical :: blocked
        integer :: j, k, info

        safe = .false.
        blocked = n >= lapack_order
        if (blocked) then
            do k = 1, n
                r(:k, k) = g(:k, k)
                r(k, k) = r(k, k) + shift
            end do
            call dpotrf("U", n, r, ld, info)
            if (info /= 0) return
        end if
        do k = 1, n
            pivot = g(k, k) + shift - dot(k - 1, r(:, k), r(:, k))
            if (.not. pivot > max(least_pivot*(g(k, k) + shift), least_square)) return
            if (.not. blocked) r(k, k) = sqrt(pivot)
            reciprocal = 1/r(k, k)
            do j = merge(n + 1, k + 1, blocked), n + 1
                r(k, j) = (g(k, j) - dot(k - 1, r(:, k), r(:, j)))*reciprocal
            end do
        end do
        safe = .true.
    end subroutine factorize_gram

end module thalweg_gram
