!> Interfaces to the LAPACK routines that the solvers use.
module thalweg_lapack
    use thalweg_kinds, only: dp
    implicit none
    private
    public :: dpotrf, dpotri, dtrtri, dgeqrf, dorgqr, dtpqrt, dgelsy, dgesvd, dsyev

    interface
        pure subroutine dpotrf(uplo, n, a, lda, info)
            import :: dp
            implicit none
            character(len=1), intent(in) :: uplo
            integer, intent(in) :: n, lda
            real(dp), intent(inout) :: a(lda, *)
            integer, intent(out) :: info
        end subroutine dpotrf

        pure subroutine dpotri(uplo, n, a, lda, info)
            import :: dp
            implicit none
            character(len=1), intent(in) :: uplo
            integer, intent(in) :: n, lda
            real(dp), intent(inout) :: a(lda, *)
            integer, intent(out) :: info
        end subroutine dpotri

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

        pure subroutine dorgqr(m, n, k, a, lda, tau, work, lwork, info)
            import :: dp
            implicit none
            integer, intent(in) :: m, n, k, lda, lwork
            real(dp), intent(inout) :: a(lda, *)
            real(dp), intent(in) :: tau(*)
            real(dp), intent(out) :: work(*)
            integer, intent(out) :: info
        end subroutine dorgqr

        pure subroutine dtpqrt(m, n, l, nb, a, lda, b, ldb, t, ldt, work, info)
            import :: dp
            implicit none
            integer, intent(in) :: m, n, l, nb, lda, ldb, ldt
            real(dp), intent(inout) :: a(lda, *), b(ldb, *)
            real(dp), intent(out) :: t(ldt, *), work(*)
            integer, intent(out) :: info
        end subroutine dtpqrt

        pure subroutine dgelsy(m, n, nrhs, a, lda, b, ldb, jpvt, rcond, rank, work, lwork, info)
            import :: dp
            implicit none
            integer, intent(in) :: m, n, nrhs, lda, ldb, lwork
            real(dp), intent(inout) :: a(lda, *), b(ldb, *)
            integer, intent(inout) :: jpvt(*)
            real(dp), intent(in) :: rcond
            integer, intent(out) :: rank, info
            real(dp), intent(out) :: work(*)
        end subroutine dgelsy

        pure subroutine dgesvd(jobu, jobvt, m, n, a, lda, s, u, ldu, vt, ldvt, work, lwork, info)
            import :: dp
            implicit none
            character(len=1), intent(in) :: jobu, jobvt
            integer, intent(in) :: m, n, lda, ldu, ldvt, lwork
            real(dp), intent(inout) :: a(lda, *)
            real(dp), intent(out) :: s(*), u(ldu, *), vt(ldvt, *), work(*)
            integer, intent(out) :: info
        end subroutine dgesvd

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
