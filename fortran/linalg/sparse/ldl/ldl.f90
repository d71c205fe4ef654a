!> The factorization P A P' = L D L' of a sparse symmetric matrix, by the multifrontal method (Duff
!> and Reid 1983) with the pivots in an order fixed beforehand. It exists in any order if A is
!> quasi-definite (Vanderbei 1995), which callers ensure by a shift of the diagonal; iterative
!> refinement makes up for the shift, and for the growth that a small one allows.
module thalweg_sparse_ldl
    use thalweg_blas, only: dgemv, dtrsv
    use thalweg_kinds, only: dp
    use thalweg_ldl_analysis, only: ldl_analysis, supernode
    use thalweg_ldl_front, only: depth, factorize_panel, subtract_product
    use thalweg_observer, only: observer
    use thalweg_outcome, only: solver_outcome
    use thalweg_sparse_matrix, only: sparse_matrix
    use thalweg_status, only: status_out_of_memory
    use thalweg_text, only: text
    use thalweg_vectors, only: largest_magnitude
    implicit none
    private

    type, extends(ldl_analysis), public :: sparse_ldl
        !> The inertia. A pivot that is NaN counts as zero.
        integer :: positive = 0, negative = 0, zeros = 0
        !> The panels of L and then the stacks; and D, in the order of the factor.
        real(dp), allocatable :: store(:), d(:)
        real(dp), allocatable, private :: x(:), work(:), residual(:), trial(:)
    contains
        procedure, non_overridable :: prepare, factorize, solve, refine
    end type sparse_ldl

    !> A shift that cuts its row and column out of the system.
    real(dp), parameter, public :: decoupled = 1.0e100_dp

    ! Below so many multiplications, a call of the BLAS costs more than it saves.
    integer, parameter :: small_update = 300, small_solve = 400

contains

    !> Analyze the pattern, and allocate all that the other procedures need. Entry (i, j) stands for
    !> (j, i) too, so give one triangle. Repeated entries add up, and the diagonal may be absent.
    subroutine prepare(self, a, outcome)
        class(sparse_ldl), intent(out) :: self
        type(sparse_matrix), intent(in) :: a
        class(solver_outcome), intent(inout) :: outcome
        integer :: s, room, stat

        call self%analyze(a, stat)
        if (stat == 0) then
            room = 0
            do s = 1, size(self%nodes)
                associate (node => self%nodes(s))
                    room = max(room, (node%width + node%rows)*min(node%width, depth))
                end associate
            end do
            allocate (self%store(self%storage), self%d(self%n), self%x(self%n), self%work(room), &
                self%residual(self%n), self%trial(self%n), stat=stat)
        end if
        if (stat /= 0 .and. self%entries > 0) call outcome%finish(status_out_of_memory, &
            "The sparse factor is too large: it would hold "//trim(text(self%entries, 3))// &
            " entries.")
        call outcome%check_allocation(stat)
    end subroutine prepare

    !> Factor the matrix that has these values in the pattern prepared, plus a diagonal `shift`.
    !> If the watcher asks to stop, all the pivots count as zero.
    subroutine factorize(self, values, shift, watcher)
        class(sparse_ldl), intent(inout) :: self
        real(dp), intent(in) :: values(size(self%place)), shift(self%n)
        class(observer), pointer, intent(in) :: watcher
        integer, parameter :: fronts_between_polls = 256
        integer :: k, s

        self%store(:self%panels) = 0
        do k = 1, size(values)
            self%store(self%place(k)) = self%store(self%place(k)) + values(k)
        end do
        do k = 1, self%n
            self%x(k) = shift(self%order(k))
        end do
        self%zeros = 0
        do s = 1, size(self%nodes)
            call eliminate(self, s)
            if (self%nodes(s)%rows < depth .and. modulo(s, fronts_between_polls) /= 0) cycle
            if (.not. associated(watcher)) cycle
            call watcher%poll()
            if (.not. watcher%stop_requested) cycle
            self%d(:) = 1
            self%zeros = self%n
            exit
        end do
        self%negative = count(self%d < 0)
        self%positive = self%n - self%negative - self%zeros
    end subroutine factorize

    !> Factor the panel of supernode s, and add its Schur complement to its parent's front.
    pure subroutine eliminate(self, s)
        type(sparse_ldl), intent(inout) :: self
        integer, value :: s
        type(supernode) :: node, parent
        integer :: j, m, pending

        node = self%nodes(s)
        m = node%width + node%rows
        do j = 1, node%width
            associate (pivot => self%store(node%panel + (j - 1)*m + j))
                pivot = pivot + self%x(node%column + j)
            end associate
        end do
        call factorize_panel(m, node%width, self%store(node%panel + 1), m, &
            self%d(node%column + 1), tiny(1.0_dp), self%zeros, self%work)
        if (node%parent == 0) return
        parent = self%nodes(node%parent)
        if (parent%first_child == s) call clear(parent%rows, parent%update, self%store)
        if (node%rows == 0) return
        pending = node%width
        if (node%width > 1 .and. node%rows > small_update/(node%rows*node%width)) then
            if (node%first_child == 0) call clear(node%rows, node%update, self%store)
            call subtract_product(node%rows, node%rows, node%width, &
                self%store(node%panel + node%width + 1), m, self%d(node%column + 1), &
                self%store(node%update + 1), node%rows, self%work)
            pending = 0
        end if
        call extend_add(node, parent, pending, self%relative(node%index + 1), &
            self%d(node%column + 1), self%store)
    end subroutine eliminate

    pure subroutine clear(n, offset, store)
        integer, value :: n, offset
        real(dp), intent(inout) :: store(*)
        store(offset + 1:offset + n*n) = 0
    end subroutine clear

    !> Add a Schur complement to the parent's panel and to the parent's own Schur complement, with
    !> the products of so many columns of L as are `pending`.
    pure subroutine extend_add(node, parent, pending, relative, d, store)
        type(supernode), intent(in) :: node, parent
        integer, value :: pending
        integer, intent(in) :: relative(node%rows)
        real(dp), intent(in) :: d(node%width)
        real(dp), intent(inout) :: store(*)
        real(dp) :: t
        integer :: i, j, k, from, to

        do j = 1, node%rows
            to = parent%offset_of(relative(j))
            do k = 1, pending
                from = node%panel + (k - 1)*(node%width + node%rows) + node%width
                t = store(from + j)*d(k)
                do i = j, node%rows
                    store(to + relative(i)) = store(to + relative(i)) - t*store(from + i)
                end do
            end do
            if (node%first_child == 0 .and. pending > 0) cycle
            from = node%update + (j - 1)*node%rows
            do i = j, node%rows
                store(to + relative(i)) = store(to + relative(i)) + store(from + i)
            end do
        end do
    end subroutine extend_add

    !> Replace b by the solution for the matrix that was factored, shift included.
    pure subroutine solve(self, b)
        class(sparse_ldl), intent(inout) :: self
        real(dp), intent(inout) :: b(self%n)
        integer :: k

        do k = 1, self%n
            self%x(k) = b(self%order(k))
        end do
        call forward(self%nodes, self%row, self%store, self%x, self%work)
        self%x(:) = self%x/self%d
        call backward(self%nodes, self%row, self%store, self%x, self%work)
        do k = 1, self%n
            b(self%order(k)) = self%x(k)
        end do
    end subroutine solve

    pure subroutine forward(nodes, row, l, x, work)
        type(supernode), intent(in), contiguous :: nodes(:)
        integer, intent(in) :: row(*)
        real(dp), intent(in) :: l(*)
        real(dp), intent(inout) :: x(*), work(*)
        real(dp) :: t
        integer :: s, i, j, w, r, at, first, index

        do s = 1, size(nodes)
            w = nodes(s)%width
            r = nodes(s)%rows
            at = nodes(s)%panel
            first = nodes(s)%column
            index = nodes(s)%index
            if (w*(w + r) < small_solve .or. w == 1) then
                do j = 1, w
                    t = x(first + j)
                    !GCC$ novector
                    do i = j + 1, w
                        x(first + i) = x(first + i) - t*l(at + i)
                    end do
                    do i = 1, r
                        x(row(index + i)) = x(row(index + i)) - t*l(at + w + i)
                    end do
                    at = at + w + r
                end do
            else
                call dtrsv("L", "N", "U", w, l(at + 1), w + r, x(first + 1), 1)
                call dgemv("N", r, w, 1.0_dp, l(at + w + 1), w + r, x(first + 1), 1, 0.0_dp, &
                    work, 1)
                do i = 1, r
                    x(row(index + i)) = x(row(index + i)) - work(i)
                end do
            end if
        end do
    end subroutine forward

    pure subroutine backward(nodes, row, l, x, work)
        type(supernode), intent(in), contiguous :: nodes(:)
        integer, intent(in) :: row(*)
        real(dp), intent(in) :: l(*)
        real(dp), intent(inout) :: x(*), work(*)
        real(dp) :: t
        integer :: s, i, j, w, r, at, first, index

        do s = size(nodes), 1, -1
            w = nodes(s)%width
            r = nodes(s)%rows
            at = nodes(s)%panel
            first = nodes(s)%column
            index = nodes(s)%index
            if (w*(w + r) < small_solve .or. w == 1) then
                do j = w, 1, -1
                    at = nodes(s)%panel + (j - 1)*(w + r)
                    t = x(first + j)
                    !GCC$ novector
                    do i = r, 1, -1
                        t = t - l(at + w + i)*x(row(index + i))
                    end do
                    !GCC$ novector
                    do i = w, j + 1, -1
                        t = t - l(at + i)*x(first + i)
                    end do
                    x(first + j) = t
                end do
            else
                do i = 1, r
                    work(i) = x(row(index + i))
                end do
                call dgemv("T", r, w, -1.0_dp, l(at + w + 1), w + r, work, 1, 1.0_dp, &
                    x(first + 1), 1)
                call dtrsv("L", "T", "U", w, l(at + 1), w + r, x(first + 1), 1)
            end if
        end do
    end subroutine backward

    !> Refine a solution x of (A + diag(shift)) x = b, which need only be near the matrix that was
    !> factored. `error` is the largest residual times its weight. Steps end once that is at most 1,
    !> or when one fails to halve it.
    pure subroutine refine(self, a, shift, b, weights, x, error)
        class(sparse_ldl), intent(inout) :: self
        type(sparse_matrix), intent(in) :: a
        real(dp), intent(in) :: shift(self%n), b(self%n), weights(self%n)
        real(dp), intent(inout) :: x(self%n)
        real(dp), intent(out) :: error
        integer, parameter :: max_steps = 10
        real(dp) :: before
        integer :: step

        call a%symmetric_residual(shift, x, b, self%residual)
        self%x(:) = weights*self%residual
        error = largest_magnitude(self%n, self%x)
        do step = 1, max_steps
            if (.not. error > 1) return
            before = error
            call self%solve(self%residual)
            self%trial(:) = x + self%residual
            call a%symmetric_residual(shift, self%trial, b, self%residual)
            self%x(:) = weights*self%residual
            error = largest_magnitude(self%n, self%x)
            if (error < before) x = self%trial
            if (error < before/2) cycle
            if (.not. error < before) error = before
            return
        end do
    end subroutine refine

end module thalweg_sparse_ldl
