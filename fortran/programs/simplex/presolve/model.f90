!> A linear program that can be edited, as a minimization. Each entry of the matrix is on a chain
!> for its row and on one for its column, and each edit queues the lines that deserve another look.
module thalweg_presolve_model
    use thalweg_kinds, only: dp, int64
    use thalweg_linear_types, only: linear_program
    implicit none
    private
    public :: difference

    !> A difference this small, relative to its terms, is a rounding error.
    real(dp), parameter, public :: noise = 1.0e-12_dp

    type, public :: matrix_entry
        real(dp) :: value
        integer :: row, column
        !> The neighbours on the two chains, or 0 at an end.
        integer :: left, right, above, below
    end type matrix_entry

    !> The rows, or the columns.
    type, public :: line_set
        integer, allocatable :: head(:), length(:)
        real(dp), allocatable :: lower(:), upper(:)
        logical, allocatable :: alive(:), queued(:)
        !> A ring that holds `waiting` lines after the place `front`.
        integer, allocatable :: queue(:)
        integer :: front = 0, waiting = 0
    contains
        procedure, non_overridable :: enqueue, dequeue
    end type line_set

    type, public :: editable_program
        type(line_set) :: rows, columns
        type(matrix_entry), allocatable :: entries(:)
        real(dp), allocatable :: cost(:)
        real(dp) :: constant = 0
        !> The largest term that has gone into each row's bounds, by which their errors are judged.
        real(dp), allocatable :: magnitude(:)
        !> Whether each row has changed since its range was last found.
        logical, allocatable :: changed(:)
        !> Entries past `used` are free, and so are those on the chain from `vacant`.
        integer :: used = 0, vacant = 0, nonzeros = 0
        !> The entries visited so far.
        integer(int64) :: work = 0
    contains
        procedure, non_overridable :: load, extract, touch_row, touch_column, find, add_to_entry
        procedure, non_overridable :: remove_row, remove_column, shift_row
    end type editable_program

contains

    !> a - b, or zero if that is what rounding left of it.
    elemental real(dp) function difference(a, b)
        real(dp), intent(in) :: a, b

        difference = a - b
        if (abs(difference) < noise*abs(b)) difference = 0
    end function difference

    pure subroutine create_lines(self, lower, upper, stat)
        type(line_set), intent(out) :: self
        real(dp), intent(in) :: lower(:), upper(:)
        integer, intent(out) :: stat
        integer :: n, k

        n = size(lower)
        allocate (self%head(n), self%length(n), self%lower(n), self%upper(n), self%alive(n), &
            self%queued(n), self%queue(n), stat=stat)
        if (stat /= 0) return
        self%head = 0
        self%length = 0
        self%lower(:) = lower
        self%upper(:) = upper
        self%alive = .true.
        self%queued = .true.
        do k = 1, n
            self%queue(k) = k
        end do
        self%waiting = n
    end subroutine create_lines

    pure subroutine enqueue(self, k)
        class(line_set), intent(inout) :: self
        integer, value :: k
        integer :: place

        if (self%queued(k)) return
        self%queued(k) = .true.
        self%waiting = self%waiting + 1
        place = self%front + self%waiting
        self%queue(merge(place - size(self%queue), place, place > size(self%queue))) = k
    end subroutine enqueue

    pure subroutine dequeue(self, k)
        class(line_set), intent(inout) :: self
        integer, intent(out) :: k

        k = self%queue(self%front + 1)
        self%front = merge(0, self%front + 1, self%front + 1 == size(self%queue))
        self%waiting = self%waiting - 1
        self%queued(k) = .false.
    end subroutine dequeue

    !> Copy a problem with a tidy matrix. There is room for the matrix to grow by half.
    subroutine load(self, problem, stat)
        class(editable_program), intent(out) :: self
        type(linear_program), intent(in) :: problem
        integer, intent(out) :: stat
        real(dp) :: sense
        integer :: j, k

        associate (a => problem%matrix)
            allocate (self%entries(a%nonzeros() + a%nonzeros()/2 + 100), self%cost(a%columns), &
                self%magnitude(a%rows), self%changed(a%rows), stat=stat)
            if (stat == 0) call create_lines(self%rows, problem%row_lower, problem%row_upper, stat)
            if (stat == 0) call create_lines(self%columns, problem%lower, problem%upper, stat)
            if (stat /= 0) return
            do j = a%columns, 1, -1
                do k = a%start(j + 1) - 1, a%start(j), -1
                    call insert(self, a%index(k), j, a%value(k))
                end do
            end do
        end associate
        sense = merge(-1, 1, problem%maximize)
        self%cost(:) = sense*problem%cost
        self%constant = sense*problem%constant
        self%magnitude = 0
        self%changed = .true.
    end subroutine load

    !> What is left, with the rows and the columns in their old order.
    subroutine extract(self, maximize, problem, stat)
        class(editable_program), intent(in) :: self
        logical, intent(in) :: maximize
        type(linear_program), intent(out) :: problem
        integer, intent(out) :: stat
        integer, allocatable :: new_row(:)
        real(dp) :: sense
        integer :: i, j, e, m, n, k

        call problem%matrix%create(count(self%rows%alive), count(self%columns%alive), &
            self%nonzeros, stat)
        if (stat == 0) call problem%allocate_vectors(stat)
        if (stat == 0) allocate (new_row(size(self%rows%alive)), stat=stat)
        if (stat /= 0) return
        sense = merge(-1, 1, maximize)
        problem%maximize = maximize
        problem%constant = sense*self%constant
        m = 0
        do i = 1, size(new_row)
            if (.not. self%rows%alive(i)) cycle
            m = m + 1
            new_row(i) = m
            problem%row_lower(m) = self%rows%lower(i)
            problem%row_upper(m) = self%rows%upper(i)
        end do
        n = 0
        k = 1
        do j = 1, size(self%cost)
            if (.not. self%columns%alive(j)) cycle
            n = n + 1
            problem%cost(n) = sense*self%cost(j)
            problem%lower(n) = self%columns%lower(j)
            problem%upper(n) = self%columns%upper(j)
            e = self%columns%head(j)
            do while (e /= 0)
                problem%matrix%index(k) = new_row(self%entries(e)%row)
                problem%matrix%value(k) = self%entries(e)%value
                k = k + 1
                e = self%entries(e)%below
            end do
            problem%matrix%start(n + 1) = k
        end do
    end subroutine extract

    pure subroutine touch_row(self, i)
        class(editable_program), intent(inout) :: self
        integer, value :: i

        self%changed(i) = .true.
        call enqueue(self%rows, i)
    end subroutine touch_row

    !> Note a change in the bounds of column j, which changes the ranges of its rows.
    pure subroutine touch_column(self, j)
        class(editable_program), intent(inout) :: self
        integer, value :: j
        integer :: e

        call enqueue(self%columns, j)
        self%work = self%work + self%columns%length(j)
        e = self%columns%head(j)
        do while (e /= 0)
            call touch_row(self, self%entries(e)%row)
            e = self%entries(e)%below
        end do
    end subroutine touch_column

    pure subroutine insert(self, i, j, value)
        type(editable_program), intent(inout) :: self
        integer, value :: i, j
        real(dp), value :: value
        integer :: e

        if (self%vacant /= 0) then
            e = self%vacant
            self%vacant = self%entries(e)%left
        else
            self%used = self%used + 1
            e = self%used
        end if
        self%entries(e) = matrix_entry(value, i, j, 0, self%rows%head(i), 0, self%columns%head(j))
        if (self%rows%head(i) /= 0) self%entries(self%rows%head(i))%left = e
        if (self%columns%head(j) /= 0) self%entries(self%columns%head(j))%above = e
        self%rows%head(i) = e
        self%columns%head(j) = e
        self%rows%length(i) = self%rows%length(i) + 1
        self%columns%length(j) = self%columns%length(j) + 1
        self%nonzeros = self%nonzeros + 1
    end subroutine insert

    pure subroutine remove(self, e)
        type(editable_program), intent(inout) :: self
        integer, value :: e
        type(matrix_entry) :: old

        old = self%entries(e)
        if (old%left == 0) self%rows%head(old%row) = old%right
        if (old%left /= 0) self%entries(old%left)%right = old%right
        if (old%right /= 0) self%entries(old%right)%left = old%left
        if (old%above == 0) self%columns%head(old%column) = old%below
        if (old%above /= 0) self%entries(old%above)%below = old%below
        if (old%below /= 0) self%entries(old%below)%above = old%above
        self%rows%length(old%row) = self%rows%length(old%row) - 1
        self%columns%length(old%column) = self%columns%length(old%column) - 1
        self%nonzeros = self%nonzeros - 1
        self%entries(e)%left = self%vacant
        self%vacant = e
        call touch_row(self, old%row)
        call enqueue(self%columns, old%column)
    end subroutine remove

    !> The entry in row i and column j, or 0.
    pure subroutine find(self, i, j, e)
        class(editable_program), intent(inout) :: self
        integer, value :: i, j
        integer, intent(out) :: e

        self%work = self%work + min(self%rows%length(i), self%columns%length(j))
        if (self%rows%length(i) < self%columns%length(j)) then
            e = self%rows%head(i)
            do while (e /= 0)
                if (self%entries(e)%column == j) return
                e = self%entries(e)%right
            end do
        else
            e = self%columns%head(j)
            do while (e /= 0)
                if (self%entries(e)%row == i) return
                e = self%entries(e)%below
            end do
        end if
    end subroutine find

    !> The caller has made sure that there is room for a new entry.
    pure subroutine add_to_entry(self, i, j, amount)
        class(editable_program), intent(inout) :: self
        integer, value :: i, j
        real(dp), value :: amount
        integer :: e

        call find(self, i, j, e)
        if (e == 0) then
            if (amount /= 0) call insert(self, i, j, amount)
        else
            self%entries(e)%value = difference(self%entries(e)%value, -amount)
            if (self%entries(e)%value == 0) call remove(self, e)
        end if
        call touch_row(self, i)
    end subroutine add_to_entry

    pure subroutine remove_row(self, i)
        class(editable_program), intent(inout) :: self
        integer, value :: i

        self%rows%alive(i) = .false.
        do while (self%rows%head(i) /= 0)
            call remove(self, self%rows%head(i))
        end do
    end subroutine remove_row

    pure subroutine remove_column(self, j)
        class(editable_program), intent(inout) :: self
        integer, value :: j

        self%columns%alive(j) = .false.
        do while (self%columns%head(j) /= 0)
            call remove(self, self%columns%head(j))
        end do
    end subroutine remove_column

    !> Move a constant term of row i into its bounds.
    pure subroutine shift_row(self, i, term)
        class(editable_program), intent(inout) :: self
        integer, value :: i
        real(dp), value :: term

        if (term == 0) return
        self%magnitude(i) = max(self%magnitude(i), abs(term))
        self%rows%lower(i) = self%rows%lower(i) - term
        self%rows%upper(i) = self%rows%upper(i) - term
        if (abs(self%rows%lower(i)) < 0.01_dp*noise*self%magnitude(i)) self%rows%lower(i) = 0
        if (abs(self%rows%upper(i)) < 0.01_dp*noise*self%magnitude(i)) self%rows%upper(i) = 0
    end subroutine shift_row

end module thalweg_presolve_model
