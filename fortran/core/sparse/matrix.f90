!> A sparse matrix, stored by columns.
module thalweg_sparse_matrix
    use thalweg_kinds, only: all_finite, dp, int64
    use thalweg_outcome, only: solver_outcome
    use thalweg_sparse_storage, only: reserve
    use thalweg_text, only: text
    implicit none
    private

    !> Column j holds value(k) in row index(k), for k from start(j) to start(j + 1) - 1.
    type, public :: sparse_matrix
        integer :: rows = 0, columns = 0
        integer, allocatable :: start(:), index(:)
        real(dp), allocatable :: value(:)
    contains
        procedure, non_overridable :: create, from_entries, from_dense, from_columns, tidy, nonzeros
        procedure, non_overridable :: transpose_of, copy_of, to_dense, scale, check
        procedure, non_overridable :: add_product, transposed_product, symmetric_residual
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

    subroutine copy_of(self, a, stat)
        class(sparse_matrix), intent(out) :: self
        type(sparse_matrix), intent(in) :: a
        integer, intent(out) :: stat

        call self%create(a%rows, a%columns, a%nonzeros(), stat)
        if (stat /= 0) return
        self%start(:) = a%start(:a%columns + 1)
        self%index(:) = a%index(:a%nonzeros())
        self%value(:) = a%value(:a%nonzeros())
    end subroutine copy_of

    !> The transpose, whose columns are sorted.
    subroutine transpose_of(self, a, stat)
        class(sparse_matrix), intent(out) :: self
        type(sparse_matrix), intent(in) :: a
        integer, intent(out) :: stat
        integer :: i, j, k

        call self%create(a%columns, a%rows, a%nonzeros(), stat)
        if (stat /= 0) return
        self%start(2:) = 0
        do k = 1, a%nonzeros()
            self%start(a%index(k)) = self%start(a%index(k)) + 1
        end do
        do i = 1, a%rows
            self%start(i + 1) = self%start(i + 1) + self%start(i)
        end do
        do j = a%columns, 1, -1
            do k = a%start(j + 1) - 1, a%start(j), -1
                i = a%index(k)
                self%start(i) = self%start(i) - 1
                self%index(self%start(i)) = j
                self%value(self%start(i)) = a%value(k)
            end do
        end do
    end subroutine transpose_of

    !> Refuse a caller's matrix unless it is well formed and, if `finite`, has finite values.
    pure subroutine check(self, name, finite, outcome)
        class(sparse_matrix), intent(in) :: self
        character(len=*), intent(in) :: name
        logical, intent(in) :: finite
        class(solver_outcome), intent(inout) :: outcome
        ! This leaves room in 32-bit counts for what the solvers add to a matrix.
        integer, parameter :: largest_size = 2**29
        integer :: entries

        if (.not. (allocated(self%start) .and. allocated(self%index) .and. &
            allocated(self%value))) then
            call outcome%refuse(name//" has not been set.")
        else if (min(self%rows, self%columns) < 0 .or. size(self%start) <= self%columns) then
            call outcome%refuse("The sizes of "//name//" do not match its column starts.")
        else if (self%start(1) /= 1 .or. &
            any(self%start(2:self%columns + 1) < self%start(:self%columns)) .or. &
            self%nonzeros() > min(size(self%index), size(self%value))) then
            call outcome%refuse("The column starts of "//name//" must rise from its first "// &
                "entry to the end of its entries.")
        end if
        if (.not. outcome%running()) return
        entries = self%nonzeros()
        if (int(entries, int64) + self%rows + self%columns > largest_size) then
            call outcome%refuse("The rows, columns and nonzeros of "//name//" number more "// &
                "than "//trim(text(largest_size))//" together.")
        else if (count(self%index(:entries) < 1 .or. self%index(:entries) > self%rows) > 0) then
            call outcome%refuse("A row index of "//name//" lies outside its "// &
                trim(text(self%rows))//" rows.")
        else if (finite .and. .not. all_finite(self%value(:entries))) then
            call outcome%refuse("An entry of "//name//" is a NaN or an infinity.")
        end if
    end subroutine check

    pure subroutine to_dense(self, a)
        class(sparse_matrix), intent(in) :: self
        real(dp), intent(out) :: a(self%rows, self%columns)
        integer :: j, k

        a = 0
        do j = 1, self%columns
            do k = self%start(j), self%start(j + 1) - 1
                a(self%index(k), j) = a(self%index(k), j) + self%value(k)
            end do
        end do
    end subroutine to_dense

    !> Multiply each row, and each column, by its factor.
    pure subroutine scale(self, by_row, by_column)
        class(sparse_matrix), intent(inout) :: self
        real(dp), intent(in) :: by_row(self%rows), by_column(self%columns)
        integer :: j, k

        do j = 1, self%columns
            do k = self%start(j), self%start(j + 1) - 1
                self%value(k) = self%value(k)*by_row(self%index(k))*by_column(j)
            end do
        end do
    end subroutine scale

    !> y := y + A x.
    pure subroutine add_product(self, x, y)
        class(sparse_matrix), intent(in) :: self
        real(dp), intent(in) :: x(self%columns)
        real(dp), intent(inout) :: y(self%rows)
        integer :: j, k

        do j = 1, self%columns
            do k = self%start(j), self%start(j + 1) - 1
                y(self%index(k)) = y(self%index(k)) + self%value(k)*x(j)
            end do
        end do
    end subroutine add_product

    !> y = A'x.
    pure subroutine transposed_product(self, x, y)
        class(sparse_matrix), intent(in) :: self
        real(dp), intent(in) :: x(self%rows)
        real(dp), intent(out) :: y(self%columns)
        real(dp) :: total
        integer :: j, k

        do j = 1, self%columns
            total = 0
            !GCC$ novector
            do k = self%start(j), self%start(j + 1) - 1
                total = total + self%value(k)*x(self%index(k))
            end do
            y(j) = total
        end do
    end subroutine transposed_product

    !> r = b - (A + diag(shift)) x, where each entry off the diagonal stands for its mirror image
    !> too.
    pure subroutine symmetric_residual(self, shift, x, b, r)
        class(sparse_matrix), intent(in) :: self
        real(dp), intent(in) :: shift(self%columns), x(self%columns), b(self%columns)
        real(dp), intent(out) :: r(self%columns)
        real(dp) :: total
        integer :: i, j, k

        r = b - shift*x
        do j = 1, self%columns
            total = 0
            do k = self%start(j), self%start(j + 1) - 1
                i = self%index(k)
                r(i) = r(i) - self%value(k)*x(j)
                if (i /= j) total = total + self%value(k)*x(i)
            end do
            r(j) = r(j) - total
        end do
    end subroutine symmetric_residual

end module thalweg_sparse_matrix
