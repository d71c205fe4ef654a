!> The normal equations of a sparse matrix J, factored. A dense row would fill J'J, so such rows
!> border it instead: [S'S + shift, D'; D, -I] has the same solution (Bjorck 1996, section 6.7).
module thalweg_normal_equations
    use thalweg_kinds, only: dp, int64
    use thalweg_observer, only: observer
    use thalweg_outcome, only: solver_outcome
    use thalweg_sparse_ldl, only: sparse_ldl
    use thalweg_sparse_matrix, only: sparse_matrix
    use thalweg_sparse_storage, only: reserve
    implicit none
    private

    type, public :: normal_equations
        integer :: n = 0
        type(sparse_ldl) :: factor
        !> The caller sets the first n before factorize().
        real(dp), allocatable :: shift(:)
        type(sparse_matrix), private :: matrix
        integer, allocatable, private :: dense(:)
        !> Column j of S has the entries first(k) of the rows, which go on to last(k), for k from
        !> start(j) to start(j + 1) - 1.
        integer, allocatable, private :: start(:), first(:), last(:)
        real(dp), allocatable, private :: work(:)
    contains
        procedure, non_overridable :: prepare, form, factorize, solve
    end type normal_equations

contains

    !> `rows` is the transpose of J, sorted and without repeated entries.
    subroutine prepare(self, rows, outcome)
        class(normal_equations), intent(out) :: self
        type(sparse_matrix), intent(in) :: rows
        class(solver_outcome), intent(inout) :: outcome
        integer :: longest, stat

        self%n = rows%rows
        call set_dense_rows_aside(self, rows, longest, stat)
        if (stat == 0) call index_columns(self, rows, longest, stat)
        if (stat == 0) call find_pattern(self, rows, stat)
        if (stat == 0) allocate (self%shift(self%matrix%rows), self%work(self%matrix%rows), &
            source=-1.0_dp, stat=stat)
        call outcome%check_allocation(stat)
        if (stat == 0) call self%factor%prepare(self%matrix, outcome)
    end subroutine prepare

    !> A row is dense if the clique that it makes would outweigh the rest of the matrix. So many of
    !> them that the border would be as large as J'J are left in it.
    pure subroutine set_dense_rows_aside(self, rows, longest, stat)
        type(normal_equations), intent(inout) :: self
        type(sparse_matrix), intent(in) :: rows
        integer, intent(out) :: longest, stat
        integer :: i, k

        associate (m => rows%columns, start => rows%start)
            longest = max(50, int(2*sqrt(real(rows%nonzeros(), dp))))
            if (count(start(2:m + 1) - start(:m) > longest) > self%n/4) longest = self%n
            allocate (self%dense(count(start(2:m + 1) - start(:m) > longest)), stat=stat)
            if (stat /= 0) return
            k = 0
            do i = 1, m
                if (start(i + 1) - start(i) <= longest) cycle
                k = k + 1
                self%dense(k) = i
            end do
        end associate
    end subroutine set_dense_rows_aside

    pure subroutine index_columns(self, rows, longest, stat)
        type(normal_equations), intent(inout) :: self
        type(sparse_matrix), intent(in) :: rows
        integer, intent(in) :: longest
        integer, intent(out) :: stat
        integer :: i, j, k

        allocate (self%start(self%n + 1), self%first(rows%nonzeros()), self%last(rows%nonzeros()), &
            stat=stat)
        if (stat /= 0) return
        self%start(:) = 0
        self%start(1) = 1
        do i = 1, rows%columns
            if (rows%start(i + 1) - rows%start(i) > longest) cycle
            do k = rows%start(i), rows%start(i + 1) - 1
                self%start(rows%index(k)) = self%start(rows%index(k)) + 1
            end do
        end do
        do j = 1, self%n
            self%start(j + 1) = self%start(j + 1) + self%start(j)
        end do
        do i = rows%columns, 1, -1
            if (rows%start(i + 1) - rows%start(i) > longest) cycle
            do k = rows%start(i), rows%start(i + 1) - 1
                j = rows%index(k)
                self%start(j) = self%start(j) - 1
                self%first(self%start(j)) = k
                self%last(self%start(j)) = rows%start(i + 1) - 1
            end do
        end do
    end subroutine index_columns

    !> The lower triangle of S'S, and then the dense rows as columns.
    pure subroutine find_pattern(self, rows, stat)
        type(normal_equations), intent(inout) :: self
        type(sparse_matrix), intent(in) :: rows
        integer, intent(out) :: stat
        integer, allocatable :: seen(:)
        integer :: j, k, p, used

        associate (a => self%matrix, n => self%n)
            a%rows = n + size(self%dense)
            a%columns = a%rows
            allocate (a%start(a%rows + 1), seen(n), source=0, stat=stat)
            if (stat /= 0) return
            a%start(1) = 1
            used = 0
            do j = 1, a%rows
                if (used + int(n, int64) > 2**29) stat = 1
                call reserve(a%index, used + n, stat)
                if (stat /= 0) return
                if (j > n) then
                    do p = rows%start(self%dense(j - n)), rows%start(self%dense(j - n) + 1) - 1
                        used = used + 1
                        a%index(used) = rows%index(p)
                    end do
                end if
                do k = self%start(min(j, n + 1)), self%start(min(j, n) + 1) - 1
                    do p = self%first(k), self%last(k)
                        if (seen(rows%index(p)) == j) cycle
                        seen(rows%index(p)) = j
                        used = used + 1
                        a%index(used) = rows%index(p)
                    end do
                end do
                a%start(j + 1) = used + 1
            end do
            allocate (a%value(used), stat=stat)
        end associate
    end subroutine find_pattern

    pure subroutine form(self, rows)
        class(normal_equations), intent(inout) :: self
        type(sparse_matrix), intent(in) :: rows
        integer :: j

        call multiply(self%n, self%start, self%first, self%last, rows%index, rows%value, &
            self%matrix%start, self%matrix%index, self%matrix%value, self%work)
        do j = 1, size(self%dense)
            associate (to => self%matrix%start(self%n + j:), from => rows%start(self%dense(j):))
                self%matrix%value(to(1):to(2) - 1) = rows%value(from(1):from(2) - 1)
            end associate
        end do
    end subroutine form

    !> Each column of the product is gathered in `total` (Gustavson 1978).
    pure subroutine multiply(n, start, first, last, index, value, to_start, to_index, to_value, &
        total)
        integer, intent(in) :: n, start(*), first(*), last(*), index(*), to_start(*), to_index(*)
        real(dp), intent(in) :: value(*)
        real(dp), intent(inout) :: to_value(*)
        real(dp), intent(out) :: total(n)
        integer :: j, k, p

        total = 0
        do j = 1, n
            do k = start(j), start(j + 1) - 1
                do p = first(k), last(k)
                    total(index(p)) = total(index(p)) + value(first(k))*value(p)
                end do
            end do
            do k = to_start(j), to_start(j + 1) - 1
                to_value(k) = total(to_index(k))
                total(to_index(k)) = 0
            end do
        end do
    end subroutine multiply

    !> False if rounding has left the shifted J'J short of positive definite.
    logical function factorize(self, watcher) result(definite)
        class(normal_equations), intent(inout) :: self
        class(observer), pointer, intent(in) :: watcher

        call self%factor%factorize(self%matrix%value, self%shift, watcher)
        definite = self%factor%positive == self%n .and. self%factor%zeros == 0
    end function factorize

    pure subroutine solve(self, b)
        class(normal_equations), intent(inout) :: self
        real(dp), intent(inout) :: b(self%n)

        if (size(self%dense) == 0) then
            call self%factor%solve(b)
        else
            self%work(:self%n) = b
            self%work(self%n + 1:) = 0
            call self%factor%solve(self%work)
            b = self%work(:self%n)
        end if
    end subroutine solve

end module thalweg_normal_equations
