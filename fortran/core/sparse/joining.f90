!> Sparse matrices that are put together from others, in storage that is used again.
module thalweg_sparse_joining
    use thalweg_sparse_matrix, only: sparse_matrix
    use thalweg_sparse_storage, only: reserve
    implicit none
    private
    public :: clear, append_columns, swap_matrices

contains

    !> Leave a matrix with so many rows and no columns.
    pure subroutine clear(a, rows, stat)
        type(sparse_matrix), intent(inout) :: a
        integer, intent(in) :: rows
        integer, intent(inout) :: stat

        a%rows = rows
        a%columns = 0
        call reserve(a%start, 1, stat)
        call reserve(a%index, 0, stat)
        call reserve(a%value, 0, stat)
        if (stat == 0) a%start(1) = 1
    end subroutine clear

    !> Put columns `first` to `last` of b after those of a.
    pure subroutine append_columns(a, b, first, last, stat)
        type(sparse_matrix), intent(inout) :: a
        type(sparse_matrix), intent(in) :: b
        integer, intent(in) :: first, last
        integer, intent(inout) :: stat
        integer :: used, from, more, columns

        if (stat /= 0) return
        used = a%nonzeros()
        from = b%start(first)
        more = b%start(last + 1) - from
        columns = a%columns + last - first + 1
        if (more > huge(0) - used - 1) stat = 1
        call reserve(a%start, columns + 1, stat)
        call reserve(a%index, used + more, stat)
        call reserve(a%value, used + more, stat)
        if (stat /= 0) return
        a%start(a%columns + 2:columns + 1) = b%start(first + 1:last + 1) + (used + 1 - from)
        a%index(used + 1:used + more) = b%index(from:from + more - 1)
        a%value(used + 1:used + more) = b%value(from:from + more - 1)
        a%columns = columns
    end subroutine append_columns

    pure subroutine swap_matrices(a, b)
        type(sparse_matrix), intent(inout) :: a, b
        type(sparse_matrix) :: held

        call move(a, held)
        call move(b, a)
        call move(held, b)
    end subroutine swap_matrices

    pure subroutine move(from, to)
        type(sparse_matrix), intent(inout) :: from, to

        to%rows = from%rows
        to%columns = from%columns
        call move_alloc(from%start, to%start)
        call move_alloc(from%index, to%index)
        call move_alloc(from%value, to%value)
    end subroutine move

end module thalweg_sparse_joining
