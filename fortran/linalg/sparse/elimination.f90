!> The record of a sparse Gaussian elimination, and its first stage: the pivots that need no
!> arithmetic because they are alone in their column or row (Suhl and Suhl 1990).
module thalweg_sparse_elimination
    use thalweg_kinds, only: dp
    use thalweg_sparse_matrix, only: sparse_matrix
    use thalweg_sparse_storage, only: entry_list, reserve
    implicit none
    private

    !> No smaller pivot is taken: the matrix, which is scaled, counts as singular instead.
    real(dp), parameter, public :: least_pivot = 1.0e-11_dp

    !> The columns of the square matrix are called slots, and the steps are numbered from 1.
    type, public :: elimination
        integer :: steps = 0
        !> The step at which each row and slot was pivoted on, or 0.
        integer, allocatable :: row_step(:), slot_step(:)
        real(dp), allocatable :: pivot(:)
        !> The multipliers, and the entries of the pivot rows, by row and slot.
        type(entry_list) :: lower, upper
        !> The entries left in each row and slot once the singletons are gone.
        integer, allocatable :: row_count(:), slot_count(:)
        !> Operations on entries, which tell the cost of the factorization.
        real(dp) :: work = 0
        integer, allocatable, private :: row_start(:), row_slots(:), stack(:)
    contains
        procedure, non_overridable :: take_singletons, record_pivot
    end type elimination

contains

    pure subroutine record_pivot(self, row, slot, pivot)
        class(elimination), intent(inout) :: self
        integer, value :: row, slot
        real(dp), value :: pivot

        self%steps = self%steps + 1
        self%row_step(row) = self%steps
        self%slot_step(slot) = self%steps
        self%pivot(self%steps) = pivot
    end subroutine record_pivot

    !> Begin the elimination of a square matrix.
    pure subroutine take_singletons(self, a, stat)
        class(elimination), intent(inout) :: self
        type(sparse_matrix), intent(in) :: a
        integer, intent(inout) :: stat
        integer :: m, s, k, entries

        m = a%rows
        if (.not. allocated(self%stack)) then
            allocate (self%row_step(m), self%slot_step(m), self%pivot(m), self%row_count(m), &
                self%slot_count(m), self%row_start(m + 1), self%stack(m + 1), stat=stat)
            if (stat /= 0) return
        end if
        self%steps = 0
        self%row_step = 0
        self%slot_step = 0
        self%lower%count = 0
        self%upper%count = 0
        entries = a%nonzeros()
        do s = 1, m
            k = a%start(s)
            if (a%start(s + 1) /= k + 1) cycle
            if (self%row_step(a%index(k)) /= 0 .or. abs(a%value(k)) < least_pivot) cycle
            call record_pivot(self, a%index(k), s, a%value(k))
        end do
        self%work = entries
        call reserve(self%row_slots, entries, stat)
        call self%lower%reserve(entries, stat)
        call self%upper%reserve(entries, stat)
        if (stat /= 0) return
        call index_rows(self, a)
        call take_column_singletons(self, a)
        call take_row_singletons(self, a)
        call record_pivot_rows(self, a)
    end subroutine take_singletons

    !> Count what remains, and list the slots in which each remaining row has an entry.
    pure subroutine index_rows(self, a)
        type(elimination), intent(inout) :: self
        type(sparse_matrix), intent(in) :: a
        integer :: i, s, k, next, remaining

        self%row_count = 0
        do s = 1, a%rows
            if (self%slot_step(s) /= 0) cycle
            remaining = 0
            do k = a%start(s), a%start(s + 1) - 1
                i = a%index(k)
                self%row_count(i) = self%row_count(i) + 1
                remaining = remaining + merge(1, 0, self%row_step(i) == 0)
            end do
            self%slot_count(s) = remaining
        end do
        next = 1
        do i = 1, a%rows
            next = next + self%row_count(i)
            self%row_start(i) = next
        end do
        self%row_start(a%rows + 1) = next
        do s = 1, a%rows
            if (self%slot_step(s) /= 0) cycle
            do k = a%start(s), a%start(s + 1) - 1
                i = a%index(k)
                self%row_start(i) = self%row_start(i) - 1
                self%row_slots(self%row_start(i)) = s
            end do
        end do
    end subroutine index_rows

    !> Taking the newest singleton first gives neighbouring steps to the unknowns that depend on one
    !> another, so a sparse solve touches few lines of the cache.
    pure subroutine take_column_singletons(self, a)
        type(elimination), intent(inout) :: self
        type(sparse_matrix), intent(in) :: a
        integer :: i, s, k, height

        height = 0
        do s = 1, a%rows
            if (self%slot_step(s) /= 0) cycle
            self%stack(height + 1) = s
            height = height + merge(1, 0, self%slot_count(s) == 1)
        end do
        do while (height > 0)
            s = self%stack(height)
            height = height - 1
            if (self%slot_count(s) /= 1) cycle
            k = a%start(s)
            do while (self%row_step(a%index(k)) /= 0)
                k = k + 1
            end do
            if (abs(a%value(k)) < least_pivot) cycle
            i = a%index(k)
            call record_pivot(self, i, s, a%value(k))
            do k = self%row_start(i), self%row_start(i + 1) - 1
                s = self%row_slots(k)
                self%slot_count(s) = self%slot_count(s) - 1
                self%stack(height + 1) = s
                height = height + merge(1, 0, self%slot_count(s) == 1)
            end do
        end do
    end subroutine take_column_singletons

    !> These pivots change no other entry, so they are stable whatever their size.
    pure subroutine take_row_singletons(self, a)
        type(elimination), intent(inout) :: self
        type(sparse_matrix), intent(in) :: a
        integer :: i, s, k, height
        real(dp) :: pivot

        height = 0
        do i = 1, a%rows
            self%stack(height + 1) = i
            height = height + merge(1, 0, self%row_step(i) == 0 .and. self%row_count(i) == 1)
        end do
        do while (height > 0)
            i = self%stack(height)
            height = height - 1
            if (self%row_count(i) /= 1) cycle
            k = self%row_start(i)
            do while (self%slot_step(self%row_slots(k)) /= 0)
                k = k + 1
            end do
            s = self%row_slots(k)
            k = a%start(s)
            do while (a%index(k) /= i)
                k = k + 1
            end do
            pivot = a%value(k)
            if (abs(pivot) < least_pivot) cycle
            call record_pivot(self, i, s, pivot)
            do k = a%start(s), a%start(s + 1) - 1
                i = a%index(k)
                if (self%row_step(i) /= 0) cycle
                call self%lower%add(i, s, a%value(k)/pivot)
                self%row_count(i) = self%row_count(i) - 1
                self%stack(height + 1) = i
                height = height + merge(1, 0, self%row_count(i) == 1)
            end do
        end do
    end subroutine take_row_singletons

    !> The rows of the singleton pivots pass into the upper factor as they are.
    pure subroutine record_pivot_rows(self, a)
        type(elimination), intent(inout) :: self
        type(sparse_matrix), intent(in) :: a
        integer :: s, k, next, own, step

        next = 1
        do s = 1, a%rows
            own = merge(self%slot_step(s), huge(0), self%slot_step(s) /= 0)
            do k = a%start(s), a%start(s + 1) - 1
                step = self%row_step(a%index(k))
                self%upper%row(next) = a%index(k)
                self%upper%column(next) = s
                self%upper%value(next) = a%value(k)
                next = next + merge(1, 0, step /= 0 .and. step < own)
            end do
        end do
        self%upper%count = next - 1
    end subroutine record_pivot_rows

end module thalweg_sparse_elimination
