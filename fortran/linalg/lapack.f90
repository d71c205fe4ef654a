!> Interfaces to the LAPACK routines that the solvers use.
module thalweg_lapack
    use thalweg_kinds, only: dp
    implicit none
    private
    public :: dpotrf, dpstrf, dtrtri, dgeqrf, dgeqrt, dorgqr, dormqr, dtpqrt, dsyev

    interface
        pure subroutine dpotrf(uplo, n, a, lda, info)
            import :: dp
            implicit none
            character(len=1), intent(in) :: uplo
            integer, intent(in) :: n, lda
            real(dp), intent(inout) :: a(lda, *)
            integer, intent(out) :: info
        end subroutine dpotrf

        pure subroutine dpstrf(uplo, n, a, lda, piv, rank, tol, work, info)
            import :: dp
            implicit none
            character(len=1), intent(in) :: uplo
            integer, intent(in) :: n, lda
            real(dp), intent(in) :: tol
            real(dp), intent(inout) :: a(lda, *)
            real(dp), intent(out) :: work(*)
            integer, intent(out) :: piv(*), rank, info
        end subroutine dpstrf

        pure subroutine dtrtri(uplo, diag, n, a, lda, info)
            import :: dp
            implicit none
            character(len=1), intent(in) :: uplo, diag
            integer, intent(in) :: n, lda
            real(dp), intent(inout) :: a(lda, *)
            integer, intent(out) :: info
        end subroutine dtrtri

        pure subroutine dgeqrf(m, n, a, lda, tau, work, lwork, info)
            import :: dp
            implicit none
            integer, intent(in) :: m, n, lda, lwork
            real(dp), intent(inout) :: a(lda, *)
            real(dp), intent(out) :: tau(*), work(*)
            integer, intent(out) :: info
        end subroutine dgeqrf

        pure subroutine dgeqrt(m, n, nb, a, lda, t, ldt, work, info)
            import :: dp
            implicit none
            integer, intent(in) :: m, n, nb, lda, ldt
            real(dp), intent(inout) :: a(lda, *)
            real(dp), intent(out) :: t(ldt, *), work(*)
            integer, intent(out) :: info
        end subroutine dgeqrt

        pure subroutine dorgqr(m, n, k, a, lda, tau, work, lwork, info)
            import :: dp
            implicit none
            integer, intent(in) :: m, n, k, lda, lwork
            real(dp), intent(in) :: tau(*)
            real(dp), intent(inout) :: a(lda, *)
            real(dp), intent(out) :: work(*)
            integer, intent(out) :: info
        end subroutine dorgqr

        pure subroutine dormqr(side, trans, m, n, k, a, lda, tau, c, ldc, work, lwork, info)
            import :: dp
            implicit none
            character(len=1), intent(in) :: side, trans
            integer, intent(in) :: m, n, k, lda, ldc, lwork
            real(dp), intent(in) :: tau(*)
            real(dp), intent(inout) :: a(lda, *), c(ldc, *)
            real(dp), intent(out) :: work(*)
            integer, intent(out) :: info
        end subroutine dormqr

        pure subroutine dtpqrt(m, n, l, nb, a, lda, b, ldb, t, ldt, work, info)
            import :: dp
            implicit none
            integer, intent(in) :: m, n, l, nb, lda, ldb, ldt
            real(dp), intent(inout) :: a(lda, *), b(ldb, *)
            real(dp), intent(out) :: t(ldt, *), work(*)
            integer, intent(out) :: info
        end subroutine dtpqrt

        pure subroutine dsyev(jobz, uplo, n, a, lda, w, work, lwork, info)
            import :: dp
            implicit none
            character(len=1), intent(in) :: jobz, uplo
            integer, intent(in) :: n, lda, lwork
            real(dp), intent(inout) :: a(lda, *)
            real(dp), intent(out) :: w(*), work(*)
            integer, intent(out) :: info
        end subroutine dsyev
    end interface

end module thalweg_lapack
