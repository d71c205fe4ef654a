!> Groups of variables that share no row of a sparse Jacobian, so that one difference serves a whole
!> group (Curtis, Powell and Reid 1974).
module thalweg_colouring
    use thalweg_sparse_matrix, only: sparse_matrix
    implicit none
    private
    public :: colour_variables

contains

    !> Give each variable the first colour that none of its rows has yet. `rows` has a column for
    !> each row of the Jacobian. A variable that is in no row gets 0.
    subroutine colour_variables(rows, colour, stat)
        type(sparse_matrix), intent(in) :: rows
        integer, allocatable, intent(out) :: colour(:)
        integer, intent(out) :: stat
        type(sparse_matrix) :: columns
        integer, allocatable :: barred(:)
        integer :: i, j, k, p

        call columns%transpose_of(rows, stat)
        if (stat == 0) allocate (colour(rows%rows), barred(0:rows%rows), source=0, stat=stat)
        if (stat /= 0) return
        do j = 1, rows%rows
            do k = columns%start(j), columns%start(j + 1) - 1
                i = columns%index(k)
                do p = rows%start(i), rows%start(i + 1) - 1
                    barred(colour(rows%index(p))) = j
                end do
            end do
            do while (barred(colour(j)) == j)
                colour(j) = colour(j) + 1
            end do
        end do
    end subroutine colour_variables

end module thalweg_colouring
