!> The symmetric part of a matrix.
module thalweg_symmetric
    use thalweg_kinds, only: dp
    implicit none
    private
    public :: symmetrize

contains

    !> Average the two triangles. With `either_triangle`, one that is all zero was not filled in.
    pure subroutine symmetrize(h, either_triangle)
        real(dp), intent(inout), contiguous :: h(:, :)
        logical, intent(in) :: either_triangle
        ! The rows of a tile this wide stay in the cache while its columns are read.
        integer, parameter :: tile = 32
        logical :: upper, lower
        real(dp) :: weight
        integer :: i, j, first

        upper = .not. either_triangle
        lower = upper
        do j = 1, size(h, 2)
            if (.not. upper) upper = any(h(:j - 1, j) /= 0)
            if (.not. lower) lower = any(h(j + 1:, j) /= 0)
        end do
        weight = merge(0.5_dp, 1.0_dp, upper .and. lower)
        do first = 1, size(h, 1), tile
            do j = first + 1, size(h, 2)
                do i = first, min(first + tile, j) - 1
                    h(i, j) = weight*h(i, j) + weight*h(j, i)
                    h(j, i) = h(i, j)
                end do
            end do
        end do
    end subroutine symmetrize

end module thalweg_symmetric
