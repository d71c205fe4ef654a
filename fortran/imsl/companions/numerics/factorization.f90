!> The LU or the Cholesky factors of a square matrix, by LAPACK, with their condition and solutions.
module thalweg_imsl_factorization
    use thalweg_kinds, only: dp
    use thalweg_lapack, only: dpotrf
    implicit none
    private

    !> The kind in which residuals are summed: the next beyond double precision, if there is one.
    integer, parameter :: xp = merge(selected_real_kind(18), dp, selected_real_kind(18) > 0)

    !> The factors are laid out as LAPACK's are. Cholesky's is upper triangular, and has no pivots.
    type, public :: factorization
        real(dp), allocatable :: factors(:, :)
        integer, allocatable :: pivots(:)
        !> Whether a pivot was zero or, for Cholesky's method, not positive.
        logical :: failed = .false.
        !> An estimate of one over the condition number in the 1-norm.
        real(dp) :: rcond = 0
    contains
        procedure :: factor_general, factor_definite, solve, refine
    end type factorization

    interface
        subroutine dgetrf(m, n, a, lda, ipiv, info)
            import :: dp
            implicit none
            integer, intent(in) :: m, n, lda
            real(dp), intent(inout) :: a(lda, *)
            integer, intent(out) :: ipiv(*), info
        end subroutine dgetrf

        subroutine dgetrs(trans, n, nrhs, a, lda, ipiv, b, ldb, info)
            import :: dp
            implicit none
            character(len=1), intent(in) :: trans
            integer, intent(in) :: n, nrhs, lda, ipiv(*), ldb
            real(dp), intent(in) :: a(lda, *)
            real(dp), intent(inout) :: b(ldb, *)
            integer, intent(out) :: info
        end subroutine dgetrs

        subroutine dgecon(norm, n, a, lda, anorm, rcond, work, iwork, info)
            import :: dp
            implicit none
            character(len=1), intent(in) :: norm
            integer, intent(in) :: n, lda
            real(dp), intent(in) :: a(lda, *), anorm
            real(dp), intent(out) :: rcond, work(*)
            integer, intent(out) :: iwork(*), info
        end subroutine dgecon

        subroutine dpotrs(uplo, n, nrhs, a, lda, b, ldb, info)
            import :: dp
            implicit none
            character(len=1), intent(in) :: uplo
            integer, intent(in) :: n, nrhs, lda, ldb
            real(dp), intent(in) :: a(lda, *)
            real(dp), intent(inout) :: b(ldb, *)
            integer, intent(out) :: info
        end subroutine dpotrs

        subroutine dpocon(uplo, n, a, lda, anorm, rcond, work, iwork, info)
            import :: dp
            implicit none
            character(len=1), intent(in) :: uplo
            integer, intent(in) :: n, lda
            real(dp), intent(in) :: a(lda, *), anorm
            real(dp), intent(out) :: rcond, work(*)
            integer, intent(out) :: iwork(*), info
        end subroutine dpocon
    end interface

contains

    !> The pivots are chosen as if every row had the same largest element.
    subroutine factor_general(self, a, stat)
        class(factorization), intent(out) :: self
        real(dp), intent(in) :: a(:, :)
        integer, intent(out) :: stat
        real(dp), allocatable :: sizes(:), work(:)
        integer, allocatable :: iwork(:)
        integer :: n, j, info

        n = size(a, 1)
        allocate (self%factors(n, n), self%pivots(n), sizes(n), work(4*n), iwork(n), stat=stat)
        if (stat /= 0) return
        sizes(:) = 0
        do j = 1, n
            sizes(:) = max(sizes, abs(a(:, j)))
        end do
        where (sizes == 0) sizes = 1
        do j = 1, n
            self%factors(:, j) = a(:, j)/sizes
        end do
        call dgetrf(n, n, self%factors, n, self%pivots, info)
        self%failed = info /= 0
        do j = 1, n
            if (self%pivots(j) /= j) sizes([j, self%pivots(j)]) = sizes([self%pivots(j), j])
        end do
        do j = 1, n
            self%factors(:, j) = self%factors(:, j)*sizes
            self%factors(j + 1:, j) = self%factors(j + 1:, j)/sizes(j)
        end do
        if (self%failed) return
        call dgecon("1", n, self%factors, n, one_norm(a), self%rcond, work, iwork, info)
    end subroutine factor_general

    !> A is read from its upper triangle, which is copied to the lower.
    subroutine factor_definite(self, a, stat)
        class(factorization), intent(out) :: self
        real(dp), intent(inout) :: a(:, :)
        integer, intent(out) :: stat
        real(dp), allocatable :: work(:)
        integer, allocatable :: iwork(:)
        integer :: n, j, info

        n = size(a, 1)
        allocate (self%factors(n, n), work(3*n), iwork(n), stat=stat)
        if (stat /= 0) return
        do j = 1, n - 1
            a(j + 1:, j) = a(j, j + 1:)
        end do
        self%factors(:, :) = a
        call dpotrf("U", n, self%factors, n, info)
        self%failed = info /= 0
        if (self%failed) return
        call dpocon("U", n, self%factors, n, one_norm(a), self%rcond, work, iwork, info)
    end subroutine factor_definite

    pure real(dp) function one_norm(a)
        real(dp), intent(in) :: a(:, :)
        integer :: j

        one_norm = 0
        do j = 1, size(a, 2)
            one_norm = max(one_norm, sum(abs(a(:, j))))
        end do
    end function one_norm

    subroutine solve(self, transposed, x)
        class(factorization), intent(in) :: self
        logical, intent(in) :: transposed
        real(dp), intent(inout), contiguous :: x(:, :)
        integer :: n, info

        n = size(x, 1)
        if (allocated(self%pivots)) then
            call dgetrs(merge("T", "N", transposed), n, 1, self%factors, n, self%pivots, x, n, info)
        else
            call dpotrs("U", n, 1, self%factors, n, x, n, info)
        end if
    end subroutine solve

    !> Correct x by its residuals in extended precision, while the corrections shrink (Moler 1967).
    subroutine refine(self, a, b, transposed, x, stat)
        class(factorization), intent(in) :: self
        real(dp), intent(in) :: a(:, :), b(:, :)
        logical, intent(in) :: transposed
        real(dp), intent(inout) :: x(:, :)
        integer, intent(out) :: stat
        real(dp), allocatable :: correction(:, :)
        real(dp) :: last
        integer :: i

        allocate (correction(size(x), 1), stat=stat)
        if (stat /= 0) return
        last = maxval(abs(x))
        do while (last > epsilon(last)*maxval(abs(x)))
            do i = 1, size(x)
                if (transposed) then
                    correction(i, 1) = real(b(i, 1) - sum(real(a(:, i), xp)*x(:, 1)), dp)
                else
                    correction(i, 1) = real(b(i, 1) - sum(real(a(i, :), xp)*x(:, 1)), dp)
                end if
            end do
            call self%solve(transposed, correction)
            if (.not. maxval(abs(correction)) < last/2) return
            last = maxval(abs(correction))
            x = x + correction
        end do
    end subroutine refine

end module thalweg_imsl_factorization
