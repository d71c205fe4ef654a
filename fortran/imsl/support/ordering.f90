!> The order of some numbers, by a merge sort. Equal numbers keep their order, and NaNs go last.
module thalweg_imsl_ordering
    use thalweg_kinds, only: dp, int64, is_nan
    implicit none
    private
    public :: find_order

contains

    !> keys(order) ascends.
    pure subroutine find_order(keys, order, stat)
        real(dp), intent(in) :: keys(:)
        integer, allocatable, intent(out) :: order(:)
        integer, intent(out) :: stat
        integer, allocatable :: merged(:)
        integer(int64) :: run, first, middle, last, n
        integer :: i

        n = size(keys)
        allocate (order(n), merged(n), stat=stat)
        if (stat /= 0) return
        do i = 1, size(keys)
            order(i) = i
        end do
        run = 1
        do while (run < n)
            do first = 1, n, 2*run
                middle = min(first + run - 1, n)
                last = min(middle + run, n)
                call merge_runs(keys, order(first:middle), order(middle + 1:last), &
                    merged(first:last))
            end do
            order(:) = merged
            run = 2*run
        end do
    end subroutine find_order

    pure subroutine merge_runs(keys, left, right, merged)
        real(dp), intent(in) :: keys(:)
        integer, intent(in) :: left(:), right(:)
        integer, intent(out) :: merged(:)
        integer :: i, j

        i = 1
        j = 1
        do while (i <= size(left) .and. j <= size(right))
            if (keys(left(i)) <= keys(right(j)) .or. is_nan(keys(right(j)))) then
                merged(i + j - 1) = left(i)
                i = i + 1
            else
                merged(i + j - 1) = right(j)
                j = j + 1
            end if
        end do
        if (i <= size(left)) merged(i + j - 1:) = left(i:)
        if (j <= size(right)) merged(i + j - 1:) = right(j:)
    end subroutine merge_runs

end module thalweg_imsl_ordering
