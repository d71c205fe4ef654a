!> The LU factors of a sparse basis, kept up to date by the method of Forrest and Tomlin (1972).
!>
!> B = L R^-1 U D, where L and U are unit triangles, D is diagonal, and R holds one row operation
!> for each update. The factors are indexed by step of the elimination. An update retires the step
!> of the column that leaves and adds a step at the end, so nothing is renumbered or searched for:
!> entries that point to a retired step stay, and what they compute there is ignored.
module thalweg_sparse_lu
    use thalweg_kinds, only: dp, int64
    use thalweg_markowitz, only: nucleus
    use thalweg_sparse_elimination, only: elimination
    use thalweg_sparse_matrix, only: sparse_matrix
    use thalweg_sparse_storage, only: packed_vector
    use thalweg_sparse_triangle, only: add_multiple, mark, negligible, triangle, work_vector
    implicit none
    private

    type, public :: sparse_lu
        !> The least ratio of a pivot to the largest entry in its column.
        real(dp) :: threshold = 0.1_dp
        !> Updates since the last factorization, and the entries that they added.
        integer :: updates = 0, growth = 0
        !> The operations that the last factorization took.
        real(dp) :: work = 0
        integer, private :: m = 0, max_updates = 0
        !> A compact copy of the basis, over which the elimination makes several passes.
        type(sparse_matrix), private :: b
        type(elimination), private :: record
        type(nucleus), private :: remainder
        type(triangle), private :: l_columns, l_rows, u_columns, u_rows
        !> For each step: its row, its slot, and the reciprocal of its pivot, or 0 once it retires.
        integer, allocatable, private :: row_of(:), slot_of(:)
        real(dp), allocatable, private :: reciprocal(:)
        !> Update k adds a combination of steps, operations(start(k):start(k + 1) - 1), to
        !> step retired(k), and calls the sum step m + k.
        type(packed_vector), private :: operations
        integer, allocatable, private :: start(:), retired(:)
        !> What the last solves that were asked to remember left for an update.
        type(packed_vector), private :: spike, pivot_row
        type(work_vector), private :: x
    contains
        procedure, non_overridable :: create, factorize, found_rank, pair_dependent, update
        procedure, non_overridable :: solve, solve_at, solve_transposed, inverse_row
    end type sparse_lu

contains

    !> Prepare for matrices of order m, and for so many updates between factorizations.
    subroutine create(self, m, max_updates, stat)
        class(sparse_lu), intent(out) :: self
        integer, intent(in) :: m, max_updates
        integer, intent(out) :: stat

        self%m = m
        self%max_updates = max_updates
        allocate (self%row_of(m), self%slot_of(m + max_updates), self%reciprocal(m + max_updates), &
            self%start(max_updates + 1), self%retired(max_updates), stat=stat)
        if (stat == 0) call self%x%create(m + max_updates, stat)
        call self%spike%reserve(m, stat)
        call self%pivot_row%reserve(m + max_updates, stat)
    end subroutine create

    !> Factorize the matrix whose slot s is column chosen(s) of a. Solve only if its rank is full.
    pure subroutine factorize(self, a, chosen, stat)
        class(sparse_lu), intent(inout) :: self
        type(sparse_matrix), intent(in) :: a
        integer, intent(in) :: chosen(self%m)
        integer, intent(out) :: stat

        stat = 0
        self%updates = 0
        self%growth = 0
        self%start(1) = 1
        call self%b%from_columns(a, chosen, stat)
        if (stat /= 0) return
        call self%record%take_singletons(self%b, stat)
        call self%remainder%eliminate(self%b, self%threshold, self%record, stat)
        if (stat == 0 .and. self%found_rank() == self%m) call assemble(self, stat)
    end subroutine factorize

    pure integer function found_rank(self)
        class(sparse_lu), intent(in) :: self
        found_rank = self%record%steps
    end function found_rank

    !> Advance to the next slot and the next row that found no pivot; start both from 0. Unit
    !> columns for those rows, in those slots, make the matrix regular.
    pure subroutine pair_dependent(self, slot, row)
        class(sparse_lu), intent(in) :: self
        integer, intent(inout) :: slot, row

        slot = slot + findloc(self%record%slot_step(slot + 1:), 0, 1)
        row = row + findloc(self%record%row_step(row + 1:), 0, 1)
    end subroutine pair_dependent

    !> Renumber the record by step, and store each triangle by columns and by rows.
    pure subroutine assemble(self, stat)
        type(sparse_lu), intent(inout) :: self
        integer, intent(inout) :: stat
        integer :: k, spare, lines

        do k = 1, self%m
            self%row_of(self%record%row_step(k)) = k
            self%slot_of(self%record%slot_step(k)) = k
            self%reciprocal(k) = 1/self%record%pivot(k)
        end do
        associate (m => self%m, l => self%record%lower, u => self%record%upper)
            do k = 1, l%count
                l%row(k) = self%record%row_step(l%row(k))
                l%column(k) = self%record%slot_step(l%column(k))
            end do
            do k = 1, u%count
                u%row(k) = self%record%row_step(u%row(k))
                u%column(k) = self%record%slot_step(u%column(k))
                u%value(k) = u%value(k)*self%reciprocal(u%column(k))
            end do
            self%work = self%record%work + l%count + u%count
            ! Factorizing again pays long before the updates have filled this.
            spare = int(min(2*real(l%count + u%count, dp) + 10.0_dp*m + 2000, huge(0)/16.0_dp))
            lines = m + self%max_updates
            call self%l_columns%assemble(m, m, l%column(:l%count), l%row(:l%count), &
                l%value(:l%count), 0, stat)
            call self%l_rows%assemble(m, m, l%row(:l%count), l%column(:l%count), &
                l%value(:l%count), 0, stat)
            call self%u_columns%assemble(m, lines, u%column(:u%count), u%row(:u%count), &
                u%value(:u%count), spare, stat)
            call self%u_rows%assemble(m, lines, u%row(:u%count), u%column(:u%count), &
                u%value(:u%count), 4*spare, stat)
        end associate
        call self%operations%reserve(spare, stat)
    end subroutine assemble

    !> Solve B x = b, where b may repeat an index. `entering` says that b may replace a column.
    pure subroutine solve(self, b, x, entering)
        class(sparse_lu), intent(inout) :: self
        type(packed_vector), intent(in) :: b
        type(packed_vector), intent(inout) :: x
        logical, intent(in) :: entering
        integer :: k, step, next

        call substitute(self, b, entering)
        call self%x%gather(self%m + self%updates, x)
        call self%x%clear(self%m + self%updates)
        next = 1
        do k = 1, x%count
            step = x%index(k)
            x%index(next) = self%slot_of(step)
            x%value(next) = x%value(k)*self%reciprocal(step)
            next = next + merge(1, 0, self%reciprocal(step) /= 0)
        end do
        x%count = next - 1
    end subroutine solve

    !> Solve B x = b for those elements of x only that `pattern` has, and in its order.
    pure subroutine solve_at(self, b, pattern, x)
        class(sparse_lu), intent(inout) :: self
        type(packed_vector), intent(in) :: b, pattern
        real(dp), intent(inout) :: x(*)
        integer :: k, step

        call substitute(self, b, .false.)
        do k = 1, pattern%count
            step = self%record%slot_step(pattern%index(k))
            x(k) = self%x%value(step)*self%reciprocal(step)
        end do
        call self%x%clear(self%m + self%updates)
    end subroutine solve_at

    pure subroutine substitute(self, b, entering)
        type(sparse_lu), intent(inout) :: self
        type(packed_vector), intent(in) :: b
        logical, intent(in) :: entering

        call self%x%load(b, self%record%row_step)
        call self%l_columns%forward(self%m, self%x)
        call apply_operations(self%m, self%updates, self%start, self%retired, &
            self%operations%index, self%operations%value, self%x%value, self%x%marks)
        if (entering) call self%x%gather(self%m + self%updates, self%spike)
        call self%u_columns%backward(self%m + self%updates, self%x)
    end subroutine substitute

    pure subroutine apply_operations(m, updates, start, retired, index, value, x, marks)
        integer, intent(in) :: m, updates, start(*), retired(*), index(*)
        real(dp), intent(in) :: value(*)
        real(dp), intent(inout) :: x(*)
        integer(int64), intent(inout) :: marks(0:*)
        real(dp) :: total, other
        integer :: k, e

        do k = 1, updates
            total = x(retired(k))
            x(retired(k)) = 0
            other = 0
            ! Two sums hide the latency of an addition. The update made the length even.
            do e = start(k), start(k + 1) - 1, 2
                total = total + value(e)*x(index(e))
                other = other + value(e + 1)*x(index(e + 1))
            end do
            total = total + other
            x(m + k) = total
            e = shiftr(m + k, 6)
            marks(e) = ior(marks(e), shiftl(merge(1_int64, 0_int64, total /= 0), iand(m + k, 63)))
        end do
    end subroutine apply_operations

    !> Solve transpose(B) y = c, where c does not repeat an index.
    pure subroutine solve_transposed(self, c, y)
        class(sparse_lu), intent(inout) :: self
        type(packed_vector), intent(in) :: c
        type(packed_vector), intent(inout) :: y
        integer :: k, step

        do k = 1, c%count
            step = self%record%slot_step(c%index(k))
            self%x%value(step) = c%value(k)*self%reciprocal(step)
            call mark(self%x%marks, step)
        end do
        call self%u_rows%forward(self%m + self%updates, self%x)
        call finish_transposed(self, y)
    end subroutine solve_transposed

    !> The row of the inverse for a slot whose column may be replaced.
    pure subroutine inverse_row(self, slot, y)
        class(sparse_lu), intent(inout) :: self
        integer, intent(in) :: slot
        type(packed_vector), intent(inout) :: y
        integer :: step

        step = self%record%slot_step(slot)
        self%x%value(step) = self%reciprocal(step)
        call mark(self%x%marks, step)
        call self%u_rows%forward(self%m + self%updates, self%x)
        call self%x%gather(self%m + self%updates, self%pivot_row)
        call finish_transposed(self, y)
    end subroutine inverse_row

    pure subroutine finish_transposed(self, y)
        type(sparse_lu), intent(inout) :: self
        type(packed_vector), intent(inout) :: y
        real(dp) :: known
        integer :: k, e

        do k = self%updates, 1, -1
            known = self%x%value(self%m + k)
            self%x%value(self%m + k) = 0
            self%x%value(self%retired(k)) = known
            if (abs(known) <= negligible) then
                self%x%value(self%retired(k)) = 0
                cycle
            end if
            call mark(self%x%marks, self%retired(k))
            call add_multiple(known, self%start(k), self%start(k + 1) - 1, self%operations%index, &
                self%operations%value, self%x%value)
            if (.not. self%x%marked) cycle
            do e = self%start(k), self%start(k + 1) - 1
                call mark(self%x%marks, self%operations%index(e))
            end do
        end do
        call self%l_rows%backward(self%m, self%x)
        call self%x%gather(self%m, y)
        call self%x%clear(self%m + self%updates)
        do k = 1, y%count
            y%index(k) = self%row_of(y%index(k))
        end do
    end subroutine finish_transposed

    !> Replace the column of the slot last given to inverse_row by the last entering column, whose
    !> solution has `pivot` in that slot. Unless `done`, there was no room: factorize instead.
    pure subroutine update(self, slot, pivot, done)
        class(sparse_lu), intent(inout) :: self
        integer, intent(in) :: slot
        real(dp), intent(in) :: pivot
        logical, intent(out) :: done
        real(dp) :: scaled
        integer :: old, new, k, i, next

        next = self%start(self%updates + 1)
        done = self%updates < self%max_updates .and. &
            self%pivot_row%count < size(self%operations%index) - next
        if (.not. done) return
        old = self%record%slot_step(slot)
        self%updates = self%updates + 1
        new = self%m + self%updates
        self%retired(self%updates) = old
        self%record%slot_step(slot) = new
        self%slot_of(new) = slot
        self%reciprocal(new) = self%reciprocal(old)/pivot
        scaled = 1/self%reciprocal(old)
        self%reciprocal(old) = 0
        do k = 1, self%pivot_row%count
            i = self%pivot_row%index(k)
            self%operations%index(next) = i
            self%operations%value(next) = scaled*self%pivot_row%value(k)
            next = next + merge(1, 0, self%reciprocal(i) /= 0)
        end do
        self%operations%index(next) = old
        self%operations%value(next) = 0
        self%start(self%updates + 1) = next + modulo(next - 1, 2)
        self%growth = self%growth + next - self%start(self%updates) + self%spike%count

        call self%u_columns%open_line(old, 0)
        call self%u_rows%open_line(old, 0)
        call self%u_columns%open_line(new, self%spike%count)
        call self%u_rows%open_line(new, 0)
        do k = 1, self%spike%count
            i = self%spike%index(k)
            if (i == old) cycle
            scaled = self%spike%value(k)*self%reciprocal(new)
            call self%u_columns%append(new, i, scaled, done)
            call self%u_rows%append(i, new, scaled, done)
        end do
    end subroutine update

end module thalweg_sparse_lu
