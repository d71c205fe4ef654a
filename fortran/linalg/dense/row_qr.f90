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
    !> If those rows are upper triangular, saying so saves two thirds of the work. r(n, n), the
    !> norm of what the other columns cannot explain, is left undefined.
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
            do k = 1, n - 1
                call reflect(r, size(r, 1), self%rows, size(self%rows, 1), &
                    merge(min(k, m), m, triangular), n, k)
            end do
        end if
    end subroutine absorb

    !> Fold the first m elements of the block's column k into r(k, k), by a Householder reflection.
    pure subroutine reflect(r, ldr, block, ldb, m, n, k)
        integer, value :: ldr, ldb, m, n, k
        real(dp), intent(inout) :: r(ldr, n), block(ldb, n)
        ! Within this range the squares, and products of two of them, are safe.
        real(dp), parameter :: small = 1.0e-140_dp, large = 1.0e140_dp
        real(dp) :: square, length, diagonal, head, weight, a, b
        integer :: i, j

        square = dot(m, block(:, k), block(:, k))
        length = 1
        if (.not. (square > small .and. square + r(k, k)**2 < large)) then
            if (all(abs(block(:m, k)) < tiny(square))) return
            length = max(norm(m, block(:, k)), abs(r(k, k)))
            block(:m, k) = block(:m, k)/length
            r(k, k) = r(k, k)/length
            square = dot(m, block(:, k), block(:, k))
        end if
        diagonal = -sign(sqrt(r(k, k)**2 + square), r(k, k))
        head = r(k, k) - diagonal
        weight = 1/(head*diagonal)
        r(k, k) = diagonal*length

        ! Two columns at a time share the loads of column k, and overlap their latencies.
        do j = k + 1, n - 1, 2
            a = weight*(head*r(k, j) + dot(m, block(:, k), block(:, j)))
            b = weight*(head*r(k, j + 1) + dot(m, block(:, k), block(:, j + 1)))
            r(k, j) = r(k, j) + a*head
            r(k, j + 1) = r(k, j + 1) + b*head
            !GCC$ ivdep
            do i = 1, m
                block(i, j) = block(i, j) + a*block(i, k)
                block(i, j + 1) = block(i, j + 1) + b*block(i, k)
            end do
        end do
        if (modulo(n - k, 2) == 0) return
        a = weight*(head*r(k, n) + dot(m, block(:, k), block(:, n)))
        r(k, n) = r(k, n) + a*head
        block(:m, n) = block(:m, n) + a*block(:m, k)
    end subroutine reflect

end module thalweg_row_qr
