!> The triangular factor of a QR factorization, built from blocks of rows. A block stays in the
!> cache while it is reduced, and a tall matrix is never copied whole. Q is not kept: a right-hand
!> side rides along as a last column.
module thalweg_row_qr
    use thalweg_kinds, only: dp
    use thalweg_lapack, only: dtpqrt
    use thalweg_vectors, only: dot, norm
    implicit none
    private

    ! From this many columns LAPACK's blocked reflections beat plain loops, and this is its block.
    integer, parameter :: blocked_columns = 32, panel = 16
    ! Rows in a block: 512 rows of a few hundred columns fit a second-level cache.
    integer, parameter :: block_rows = 512

    type, public :: row_block
        !> The caller fills the leading rows and columns, and absorb destroys them.
        real(dp), allocatable :: rows(:, :)
        real(dp), allocatable, private :: work(:, :, :)
    contains
        procedure, non_overridable :: prepare, absorb
    end type row_block

contains

    !> Make room for up to `rows` rows at a time, and at least for a square block.
    subroutine prepare(self, rows, columns, stat)
        class(row_block), intent(inout) :: self
        integer, intent(in) :: rows, columns
        integer, intent(out) :: stat

        allocate (self%rows(max(min(rows, block_rows), columns), columns), stat=stat)
        if (stat /= 0 .or. columns < blocked_columns) return
        allocate (self%work(panel, columns, 2), stat=stat)
    end subroutine prepare

    !> Replace the leading n-by-n triangle of r by the factor of it stacked on m rows of the block.
    !> If those rows are upper triangular, saying so saves two thirds of the work.
    subroutine absorb(self, r, m, n, triangular)
        class(row_block), intent(inout) :: self
        real(dp), intent(inout), contiguous :: r(:, :)
        integer, intent(in) :: m, n
        logical, intent(in) :: triangular
        integer :: k, info

        if (n >= blocked_columns .and. m > 1) then
            call dtpqrt(m, n, merge(m, 0, triangular), panel, r, size(r, 1), self%rows, &
                size(self%rows, 1), self%work(:, :, 1), panel, self%work(:, :, 2), info)
        else
            do k = 1, n
                call reflect(r, self%rows, merge(min(k, m), m, triangular), n, k)
            end do
        end if
    end subroutine absorb

    !> Fold the first m elements of the block's column k into r(k, k), by a Householder reflection.
    pure subroutine reflect(r, block, m, n, k)
        real(dp), intent(inout), contiguous :: r(:, :), block(:, :)
        integer, intent(in) :: m, n, k
        real(dp) :: pair(2), diagonal, head, amount
        integer :: i, j

        pair = [r(k, k), norm(m, block(:, k))]
        if (pair(2) < tiny(1.0_dp)) return
        diagonal = -sign(norm(2, pair), r(k, k))
        head = r(k, k) - diagonal
        r(k, k) = diagonal
        if (k == n) return
        block(:m, k) = block(:m, k)*(1/head)
        do j = k + 1, n
            amount = (head/diagonal)*(r(k, j) + dot(m, block(:, k), block(:, j)))
            r(k, j) = r(k, j) + amount
            !GCC$ ivdep
            do i = 1, m
                block(i, j) = block(i, j) + amount*block(i, k)
            end do
        end do
    end subroutine reflect

end module thalweg_row_qr
