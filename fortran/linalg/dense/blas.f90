!> Interfaces to the BLAS routines that the solvers use.
module thalweg_blas
    use thalweg_kinds, only: dp
    implicit none
    private
    public :: dgemm, daxpy, drot, dgemv, dger, dtrsv, dsyrk, dtrsm

    interface
        pure subroutine dgemm(transa, transb, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc)
            import :: dp
            implicit none
            character(len=1), intent(in) :: transa, transb
            integer, intent(in) :: m, n, k, lda, ldb, ldc
            real(dp), intent(in) :: alpha, beta, a(lda, *), b(ldb, *)
            real(dp), intent(inout) :: c(ldc, *)
        end subroutine dgemm

        pure subroutine daxpy(n, alpha, x, incx, y, incy)
            import :: dp
            implicit none
            integer, intent(in) :: n, incx, incy
            real(dp), intent(in) :: alpha, x(*)
            real(dp), intent(inout) :: y(*)
        end subroutine daxpy

        pure subroutine drot(n, x, incx, y, incy, c, s)
            import :: dp
            implicit none
            integer, intent(in) :: n, incx, incy
            real(dp), intent(inout) :: x(*), y(*)
            real(dp), intent(in) :: c, s
        end subroutine drot

        pure subroutine dgemv(trans, m, n, alpha, a, lda, x, incx, beta, y, incy)
            import :: dp
            implicit none
            character(len=1), intent(in) :: trans
            integer, intent(in) :: m, n, lda, incx, incy
            real(dp), intent(in) :: alpha, a(lda, *), x(*), beta
            real(dp), intent(inout) :: y(*)
        end subroutine dgemv

        pure subroutine dger(m, n, alpha, x, incx, y, incy, a, lda)
            import :: dp
            implicit none
            integer, intent(in) :: m, n, incx, incy, lda
            real(dp), intent(in) :: alpha, x(*), y(*)
            real(dp), intent(inout) :: a(lda, *)
        end subroutine dger

        pure subroutine dtrsv(uplo, trans, diag, n, a, lda, x, incx)
            import :: dp
            implicit none
            character(len=1), intent(in) :: uplo, trans, diag
            integer, intent(in) :: n, lda, incx
            real(dp), intent(in) :: a(lda, *)
            real(dp), intent(inout) :: x(*)
        end subroutine dtrsv

        pure subroutine dsyrk(uplo, trans, n, k, alpha, a, lda, beta, c, ldc)
            import :: dp
            implicit none
            character(len=1), intent(in) :: uplo, trans
            integer, intent(in) :: n, k, lda, ldc
            real(dp), intent(in) :: alpha, a(lda, *), beta
            real(dp), intent(inout) :: c(ldc, *)
        end subroutine dsyrk

        pure subroutine dtrsm(side, uplo, trans, diag, m, n, alpha, a, lda, b, ldb)
            import :: dp
            implicit none
            character(len=1), intent(in) :: side, uplo, trans, diag
            integer, intent(in) :: m, n, lda, ldb
            real(dp), intent(in) :: alpha, a(lda, *)
            real(dp), intent(inout) :: b(ldb, *)
        end subroutine dtrsm
    end interface

end module thalweg_blas
