!> A sparse matrix, stored by columns.
module thalweg_sparse_matrix
    use thalweg_kinds, only: dp
    use thalweg_sparse_storage, only: reserve
    implicit none
    private

    !> Column j holds value(k) in row index(k), for k from start(j) to start(j + 1) - 1.
    type, public :: sparse_matrix
        integer :: rows = 0, columns = 0
        integer, allocatable :: start(:), index(:)
        real(dp), allocatable :: value(:)
    contains
        procedure, non_overridable :: create, from_entries, from_dense, from_columns, tidy, nonzeros
    end type sparse_matrix

contains

    !> Allocate a matrix with room for so many entries. The caller fills it.
    subroutine create(self, rows, columns, entries, stat)
        class(sparse_matrix), intent(out) :: self
        integer, intent(in) :: rows, columns, entries
        integer, intent(out) :: stat

        self%rows = rows
        self%columns = columns
        allocate (self%start(columns + 1), self%index(entries), self%value(entries), stat=stat)
        if (stat == 0) self%start(1) = 1
    end subroutine create

    pure integer function nonzeros(self)
        class(sparse_matrix), intent(in) :: self
        nonzeros = self%start(self%columns + 1) - 1
    end function nonzeros

    !> Sort entries, whose indices must be in range, into columns. Duplicates are kept.
    subroutine from_entries(self, rows, columns, row, column, value, stat)
        class(sparse_matrix), intent(out) :: self
        integer, intent(in) :: rows, columns, row(:), column(:)
        real(dp), intent(in) :: value(:)
        integer, intent(out) :: stat
        integer :: j, k

        call self%create(rows, columns, size(value), stat)
        if (stat /= 0) return
        self%start(2:) = 0
        do k = 1, size(value)
            self%start(column(k)) = self%start(column(k)) + 1
        end do
        do j = 1, columns
            self%start(j + 1) = self%start(j + 1) + self%start(j)
        end do
        do k = size(value), 1, -1
            j = column(k)
            self%start(j) = self%start(j) - 1
            self%index(self%start(j)) = row(k)
            self%value(self%start(j)) = value(k)
        end do
    end subroutine from_entries

    subroutine from_dense(self, a, stat)
        class(sparse_matrix), intent(out) :: self
        real(dp), intent(in) :: a(:, :)
        integer, intent(out) :: stat
        integer :: i, j, k

        call self%create(size(a, 1), size(a, 2), count(a /= 0), stat)
        if (stat /= 0) return
        k = 1
        do j = 1, self%columns
            do i = 1, self%rows
                if (a(i, j) == 0) cycle
                self%index(k) = i
                self%value(k) = a(i, j)
                k = k + 1
            end do
            self%start(j + 1) = k
        end do
    end subroutine from_dense

    !> Copy some columns of a, into the storage that is there if it suffices.
    pure subroutine from_columns(self, a, chosen, stat)
        class(sparse_matrix), intent(inout) :: self
        type(sparse_matrix), intent(in) :: a
        integer, intent(in), contiguous :: chosen(:)
        integer, intent(inout) :: stat
        integer :: j, k, shift

        self%rows = a%rows
        self%columns = size(chosen)
        call reserve(self%start, size(chosen) + 1, stat)
        if (stat /= 0) return
        self%start(1) = 1
        do j = 1, size(chosen)
            self%start(j + 1) = self%start(j) + a%start(chosen(j) + 1) - a%start(chosen(j))
        end do
        call reserve(self%index, self%nonzeros(), stat)
        call reserve(self%value, self%nonzeros(), stat)
        if (stat /= 0) return
        do j = 1, size(chosen)
            shift = a%start(chosen(j)) - self%start(j)
            do k = self%start(j), self%start(j + 1) - 1
                self%index(k) = a%index(k + shift)
                self%value(k) = a%value(k + shift)
            end do
        end do
    end subroutine from_columns

    !> Add up duplicate entries, and drop zeros.
    pure subroutine tidy(self, stat)
        class(sparse_matrix), intent(inout) :: self
        integer, intent(out) :: stat
        real(dp), allocatable :: total(:)
        integer :: i, j, k, first, kept

        allocate (total(self%rows), source=0.0_dp, stat=stat)
        if (stat /= 0) return
        kept = 0
        do j = 1, self%columns
            first = self%start(j)
            self%start(j) = kept + 1
            do k = first, self%start(j + 1) - 1
                total(self%index(k)) = total(self%index(k)) + self%value(k)
            end do
            do k = first, self%start(j + 1) - 1
                i = self%index(k)
                if (total(i) == 0) cycle
                kept = kept + 1
                self%index(kept) = i
                self%value(kept) = total(i)
                total(i) = 0
            end do
        end do
        self%start(self%columns + 1) = kept + 1
    end subroutine tidy

end module thalweg_sparse_matrix
