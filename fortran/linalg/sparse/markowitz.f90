!> Elimination of the nucleus that the singletons leave, by Markowitz's rule with threshold
!> pivoting (Duff, Erisman and Reid 1986, chapters 7 and 9), and as a dense matrix once it is one.
module thalweg_markowitz
    use thalweg_kinds, only: dp, int64
    use thalweg_sparse_active_lines, only: active_lines, delist, enlist
    use thalweg_sparse_elimination, only: elimination, least_pivot
    use thalweg_sparse_matrix, only: sparse_matrix
    use thalweg_sparse_storage, only: reserve
    use thalweg_sparse_triangle, only: negligible
    implicit none
    private

    ! Looking at more rows and columns than this costs more than the fill that it saves.
    integer, parameter :: lines_searched = 4
    ! The fraction of nonzeros, and the order, from which dense elimination is quicker.
    real(dp), parameter :: dense_fraction = 0.6_dp
    integer, parameter :: least_dense_order = 8

    type, public :: nucleus
        private
        type(active_lines) :: rows, columns
        integer :: entries = 0
        !> The largest magnitude in each column, or a negative number if that is not known.
        real(dp), allocatable :: largest(:)
        !> Where each row was last seen in a column.
        integer, allocatable :: place(:)
        real(dp), allocatable :: dense(:)
        integer, allocatable :: dense_rows(:)
    contains
        procedure, non_overridable :: eliminate
    end type nucleus

contains

    !> Carry on until no acceptable pivot is left. A pivot is at least `threshold` times the
    !> largest entry of its column.
    pure subroutine eliminate(self, a, threshold, record, stat)
        class(nucleus), intent(inout) :: self
        type(sparse_matrix), intent(in) :: a
        real(dp), intent(in) :: threshold
        type(elimination), intent(inout) :: record
        integer, intent(inout) :: stat
        integer :: order, row, slot

        if (stat /= 0 .or. record%steps == a%rows) return
        call load(self, a, record, stat)
        do while (stat == 0 .and. record%steps < a%rows)
            order = a%rows - record%steps
            if (order >= least_dense_order .and. self%entries > dense_fraction*order*order) then
                call finish_dense(self, order, record, stat)
                return
            end if
            call find_pivot(self, order, threshold, row, slot)
            if (row == 0) return
            call pivot_on(self, row, slot, record, stat)
        end do
    end subroutine eliminate

    pure subroutine load(self, a, record, stat)
        type(nucleus), intent(inout) :: self
        type(sparse_matrix), intent(in) :: a
        type(elimination), intent(in) :: record
        integer, intent(inout) :: stat
        integer :: i, s, k, e

        call self%rows%lay_out(record%row_count, record%row_step, .false., stat)
        call self%columns%lay_out(record%slot_count, record%slot_step, .true., stat)
        call reserve(self%largest, a%rows, stat)
        call reserve(self%place, a%rows, stat)
        if (stat /= 0) return
        self%largest = -1
        self%place = 1
        self%entries = 0
        do s = 1, a%rows
            if (record%slot_step(s) /= 0) cycle
            e = self%columns%first(s)
            do k = a%start(s), a%start(s + 1) - 1
                i = a%index(k)
                if (record%row_step(i) /= 0) cycle
                self%columns%index(e) = i
                self%columns%value(e) = a%value(k)
                e = e + 1
                self%rows%index(self%rows%first(i) + self%rows%length(i)) = s
                self%rows%length(i) = self%rows%length(i) + 1
            end do
            self%columns%length(s) = e - self%columns%first(s)
            self%entries = self%entries + self%columns%length(s)
            call enlist(self%columns, s)
        end do
        do i = 1, a%rows
            if (record%row_step(i) == 0) call enlist(self%rows, i)
        end do
    end subroutine load

    !> Search the shortest columns and rows for the acceptable entry that can cause the least fill.
    pure subroutine find_pivot(self, order, threshold, row, slot)
        type(nucleus), intent(inout) :: self
        integer, intent(in) :: order
        real(dp), intent(in) :: threshold
        integer, intent(out) :: row, slot
        integer(int64) :: best, fill, others
        integer :: length, searched, i, s, e, k

        row = 0
        slot = 0
        best = huge(best)
        searched = 0
        do length = 1, order
            others = length - 1
            s = self%columns%head(length)
            do while (s /= 0)
                call measure(self, s)
                do e = self%columns%first(s), self%columns%first(s) + length - 1
                    fill = others*(self%rows%length(self%columns%index(e)) - 1)
                    if (fill >= best .or. .not. acceptable(self, s, e, threshold)) cycle
                    best = fill
                    row = self%columns%index(e)
                    slot = s
                end do
                searched = searched + 1
                if (row /= 0 .and. (searched >= lines_searched .or. best <= others**2)) return
                s = self%columns%next(s)
            end do
            i = self%rows%head(length)
            do while (i /= 0)
                do k = self%rows%first(i), self%rows%first(i) + length - 1
                    s = self%rows%index(k)
                    fill = others*(self%columns%length(s) - 1)
                    if (fill >= best) cycle
                    call measure(self, s)
                    if (.not. acceptable(self, s, place_of(self%columns, s, i), threshold)) cycle
                    best = fill
                    row = i
                    slot = s
                end do
                searched = searched + 1
                if (row /= 0 .and. (searched >= lines_searched .or. best <= others*length)) return
                i = self%rows%next(i)
            end do
        end do
    end subroutine find_pivot

    pure subroutine measure(self, s)
        type(nucleus), intent(inout) :: self
        integer, value :: s
        real(dp) :: largest
        integer :: e

        if (self%largest(s) >= 0) return
        largest = 0
        do e = self%columns%first(s), self%columns%first(s) + self%columns%length(s) - 1
            largest = max(largest, abs(self%columns%value(e)))
        end do
        self%largest(s) = largest
    end subroutine measure

    pure logical function acceptable(self, s, e, threshold)
        type(nucleus), intent(in) :: self
        integer, value :: s, e
        real(dp), value :: threshold
        acceptable = abs(self%columns%value(e)) >= max(threshold*self%largest(s), least_pivot)
    end function acceptable

    !> Where line k holds an index, which it must.
    pure integer function place_of(lines, k, index) result(e)
        type(active_lines), intent(in) :: lines
        integer, value :: k, index

        e = lines%first(k)
        do while (lines%index(e) /= index)
            e = e + 1
        end do
    end function place_of

    pure subroutine pivot_on(self, row, slot, record, stat)
        type(nucleus), intent(inout) :: self
        integer, intent(in) :: row, slot
        type(elimination), intent(inout) :: record
        integer, intent(inout) :: stat
        real(dp) :: pivot
        integer :: i, e, k, first

        call record%lower%reserve(self%columns%length(slot), stat)
        call record%upper%reserve(self%rows%length(row), stat)
        if (stat /= 0) return
        pivot = self%columns%value(place_of(self%columns, slot, row))
        call record%record_pivot(row, slot, pivot)
        call delist(self%columns, slot)
        first = record%lower%count + 1
        do e = self%columns%first(slot), self%columns%first(slot) + self%columns%length(slot) - 1
            i = self%columns%index(e)
            call delist(self%rows, i)
            self%rows%length(i) = self%rows%length(i) - 1
            k = place_of(self%rows, i, slot)
            self%rows%index(k) = self%rows%index(self%rows%first(i) + self%rows%length(i))
            if (i /= row) call record%lower%add(i, slot, self%columns%value(e)/pivot)
        end do
        self%entries = self%entries - self%columns%length(slot) - self%rows%length(row)
        do k = 0, self%rows%length(row) - 1
            call update_column(self, self%rows%index(self%rows%first(row) + k), row, first, &
                record, stat)
            if (stat /= 0) return
        end do
        do e = first, record%lower%count
            call enlist(self%rows, record%lower%row(e))
        end do
    end subroutine pivot_on

    !> Move the pivot row's entry of column s to the record, and subtract its multiples, for which
    !> the multipliers are the record's from `first` on.
    pure subroutine update_column(self, s, row, first, record, stat)
        type(nucleus), intent(inout) :: self
        integer, value :: s, row, first
        type(elimination), intent(inout) :: record
        integer, intent(inout) :: stat
        real(dp) :: above
        integer :: i, e, k, top, last, multipliers

        multipliers = record%lower%count - first + 1
        call delist(self%columns, s)
        if (self%columns%length(s) + multipliers - 1 > self%columns%room(s)) then
            call self%columns%widen(s, multipliers, stat)
            if (stat /= 0) return
        end if
        top = self%columns%first(s)
        last = top + self%columns%length(s) - 1
        do e = top, last
            self%place(self%columns%index(e)) = e
        end do
        e = self%place(row)
        above = self%columns%value(e)
        self%columns%index(e) = self%columns%index(last)
        self%columns%value(e) = self%columns%value(last)
        self%place(self%columns%index(e)) = e
        last = last - 1
        if (abs(above) > negligible) then
            call record%upper%add(row, s, above)
            do k = first, record%lower%count
                i = record%lower%row(k)
                e = self%place(i)
                if (e >= top .and. e <= last) then
                    if (self%columns%index(e) == i) then
                        self%columns%value(e) = self%columns%value(e) - above*record%lower%value(k)
                        cycle
                    end if
                end if
                last = last + 1
                self%columns%index(last) = i
                self%columns%value(last) = -above*record%lower%value(k)
                if (self%rows%length(i) == self%rows%room(i)) call self%rows%widen(i, 1, stat)
                if (stat /= 0) return
                self%rows%index(self%rows%first(i) + self%rows%length(i)) = s
                self%rows%length(i) = self%rows%length(i) + 1
                self%entries = self%entries + 1
            end do
        end if
        record%work = record%work + multipliers + self%columns%length(s)
        self%columns%length(s) = last - top + 1
        self%largest(s) = -1
        call enlist(self%columns, s)
    end subroutine update_column

    !> Take the columns from the shortest to the longest, with partial pivoting.
    pure subroutine finish_dense(self, order, record, stat)
        type(nucleus), intent(inout) :: self
        integer, intent(in) :: order
        type(elimination), intent(inout) :: record
        integer, intent(inout) :: stat
        integer :: i, s, e, length, rank

        if (int(order, int64)**2 > huge(0)) stat = 1
        if (stat /= 0) return
        call reserve(self%dense, order**2, stat)
        call reserve(self%dense_rows, order, stat)
        call record%lower%reserve(order**2/2, stat)
        call record%upper%reserve(order**2/2, stat)
        if (stat /= 0) return
        e = 0
        do i = 1, size(record%row_step)
            if (record%row_step(i) /= 0) cycle
            e = e + 1
            self%dense_rows(e) = i
            self%place(i) = e
        end do
        rank = 0
        do length = 1, order
            s = self%columns%head(length)
            do while (s /= 0)
                self%dense(rank*order + 1:(rank + 1)*order) = 0
                do e = self%columns%first(s), self%columns%first(s) + length - 1
                    self%dense(rank*order + self%place(self%columns%index(e))) = &
                        self%columns%value(e)
                end do
                call take_dense_column(order, rank, s, self%dense, self%dense_rows, self%place, &
                    record)
                s = self%columns%next(s)
            end do
        end do
        record%work = record%work + real(order, dp)**3/16
    end subroutine finish_dense

    !> Apply the steps so far to column rank + 1, and pivot in it unless it depends on the others.
    pure subroutine take_dense_column(order, rank, slot, a, rows, place, record)
        integer, intent(in) :: order, slot
        integer, intent(inout) :: rank, rows(order), place(*)
        real(dp), intent(inout) :: a(order, order)
        type(elimination), intent(inout) :: record
        real(dp) :: held
        integer :: i, j, k, p

        j = rank + 1
        do k = 1, rank
            if (abs(a(k, j)) <= negligible) cycle
            call subtract(order - k, a(k, j), a(k + 1, k), a(k + 1, j))
        end do
        p = rank + maxloc(abs(a(j:, j)), 1)
        if (.not. abs(a(p, j)) >= least_pivot) return
        do k = 1, j
            held = a(p, k)
            a(p, k) = a(j, k)
            a(j, k) = held
        end do
        rows([j, p]) = rows([p, j])
        place(rows(p)) = p
        place(rows(j)) = j
        call record%record_pivot(rows(j), slot, a(j, j))
        do i = 1, rank
            if (abs(a(i, j)) > negligible) call record%upper%add(rows(i), slot, a(i, j))
        end do
        do i = j + 1, order
            a(i, j) = a(i, j)/a(j, j)
            if (abs(a(i, j)) > negligible) call record%lower%add(rows(i), slot, a(i, j))
        end do
        rank = j
    end subroutine take_dense_column

    pure subroutine subtract(n, multiple, x, y)
        integer, value :: n
        real(dp), value :: multiple
        real(dp), intent(in) :: x(n)
        real(dp), intent(inout) :: y(n)
        y = y - multiple*x
    end subroutine subtract

end module thalweg_markowitz
