!> A session's objective and constraints, as a problem for the core. The constraints come in
!> blocks, one for each of the user's objects: a function with or without a Jacobian, or a matrix.
module thalweg_python_nonlinear
    use thalweg_bridge, only: thalweg_call
    use thalweg_constrained_problem, only: constrained_problem
    use thalweg_kinds, only: dp, int64
    use thalweg_link, only: python_link
    use thalweg_outcome, only: solver_outcome
    use thalweg_sqp_journal, only: sqp_journal
    use thalweg_vectors, only: dot
    implicit none
    private

    ! After these callbacks come the function and the Jacobian of each block.
    integer, parameter :: the_function = 0, the_gradient = 1, the_printer = 2

    type :: row_block
        integer :: first = 1, last = 0
        !> The block's callback, or 0 if it is linear and its rows follow `offset` in the matrix.
        integer :: callback = 0, offset = 0
        logical :: differenced = .false.
    end type row_block

    type, extends(constrained_problem), public :: python_constrained
        type(python_link) :: link
        type(row_block), allocatable :: blocks(:)
        !> The rows of the linear blocks, one after another; and room for any block's Jacobian.
        real(dp), allocatable :: matrix(:), jacobian(:)
    contains
        procedure :: connect, expect, value, gradient
        procedure :: constraints, differenced_constraints, constraint_gradients
    end type python_constrained

    !> Hands each line to a callback, as a vector of character codes.
    type, extends(sqp_journal), public :: python_journal
        type(python_constrained), pointer :: problem => null()
    contains
        procedure :: emit
    end type python_journal

contains

    !> The option "blocks" holds two numbers for each block: its rows, or -1 to learn them from a
    !> first call, and how many pairs of "limits" it has. One pair serves any number of rows.
    subroutine connect(self, link, start, outcome)
        class(python_constrained), intent(inout) :: self
        type(python_link), intent(in) :: link
        real(dp), intent(in), contiguous :: start(:)
        class(solver_outcome), intent(inout) :: outcome
        real(dp), allocatable :: shapes(:), limits(:), first(:)
        integer :: k, rows, m, linear, widest, stat

        self%link = link
        call link%describe(self)
        self%has_gradient = link%has_callback(the_gradient)
        call link%get("blocks", shapes)
        call link%get("limits", limits)
        call link%get("matrix", self%matrix)
        stat = merge(0, 1, allocated(shapes) .and. allocated(limits))
        if (stat == 0) allocate (self%blocks(size(shapes)/2), first(size(start)), stat=stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        first(:) = start
        if (allocated(self%upper)) first = min(first, self%upper)
        if (allocated(self%lower)) first = max(first, self%lower)
        m = 0
        linear = 0
        widest = 0
        do k = 1, size(self%blocks)
            associate (this => self%blocks(k), callback => the_printer + 2*k - 1)
                rows = nint(shapes(2*k - 1))
                if (rows < 0) rows = max(0, link%output_size(callback, first))
                this = row_block(m + 1, m + rows, callback, linear, &
                    .not. link%has_callback(callback + 1))
                m = m + rows
                if (link%has_callback(callback)) then
                    if (.not. this%differenced) widest = max(widest, rows)
                else
                    this = row_block(this%first, m, 0, linear, .false.)
                    linear = linear + rows*size(start)
                end if
            end associate
        end do
        allocate (self%constraint_lower(m), self%constraint_upper(m), &
            self%has_constraint_gradient(m), self%jacobian(widest*size(start, kind=int64)), &
            stat=stat)
        call outcome%check_allocation(stat)
        if (stat == 0) call spread_limits(self, nint(shapes(2::2)), limits)
    end subroutine connect

    !> Each block's lower limits are followed by its upper ones.
    pure subroutine spread_limits(self, pairs, limits)
        type(python_constrained), intent(inout) :: self
        integer, intent(in) :: pairs(:)
        real(dp), intent(in) :: limits(:)
        integer :: i, k, used, own

        used = 0
        do k = 1, size(self%blocks)
            do i = self%blocks(k)%first, self%blocks(k)%last
                own = used + min(pairs(k), i - self%blocks(k)%first + 1)
                self%constraint_lower(i) = limits(own)
                self%constraint_upper(i) = limits(own + pairs(k))
                self%has_constraint_gradient(i) = .not. self%blocks(k)%differenced
            end do
            used = used + 2*pairs(k)
        end do
    end subroutine spread_limits

    subroutine value(self, x, f)
        class(python_constrained), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out) :: f
        real(dp) :: values(1)

        call self%link%evaluate(self, the_function, x, 1, 1, values)
        f = values(1)
    end subroutine value

    subroutine gradient(self, x, g)
        class(python_constrained), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: g(:)
        call self%link%evaluate(self, the_gradient, x, size(g), 1, g)
    end subroutine gradient

    subroutine expect(self, x, moved)
        class(python_constrained), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:), moved(:)
        call self%link%expect(self, x, moved)
    end subroutine expect

    subroutine constraints(self, x, c)
        class(python_constrained), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: c(:)
        call fill_values(self, x, .true., c)
    end subroutine constraints

    subroutine differenced_constraints(self, x, c)
        class(python_constrained), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: c(:)
        call fill_values(self, x, .false., c)
    end subroutine differenced_constraints

    subroutine fill_values(self, x, every, c)
        class(python_constrained), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        logical, intent(in) :: every
        real(dp), intent(out), contiguous :: c(:)
        integer :: i, k, n, code

        n = size(x)
        c = 0
        do k = 1, size(self%blocks)
            associate (this => self%blocks(k))
                if (self%stop_requested .or. .not. (every .or. this%differenced)) cycle
                if (this%callback == 0) then
                    do i = 0, this%last - this%first
                        c(this%first + i) = dot(n, self%matrix(this%offset + i*n + 1:), x)
                    end do
                    cycle
                end if
                ! As for the objective, a failure ends the run and float32 lowers the precision.
                code = thalweg_call(self%link%session, this%callback, n, x, &
                    this%last - this%first + 1, 1, c(this%first:this%last))
                if (code < 0) self%stop_requested = .true.
                if (code > 0) call self%use_single_precision()
            end associate
        end do
    end subroutine fill_values

    subroutine constraint_gradients(self, x, normals)
        class(python_constrained), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: normals(:, :)
        integer :: i, k, n, rows

        n = size(x)
        do k = 1, size(self%blocks)
            associate (this => self%blocks(k))
                if (self%stop_requested .or. this%differenced) cycle
                rows = this%last - this%first + 1
                if (this%callback /= 0) then
                    call self%link%evaluate(self, this%callback + 1, x, rows, n, self%jacobian)
                end if
                do i = 1, rows
                    if (this%callback == 0) then
                        normals(:, this%first + i - 1) = &
                            self%matrix(this%offset + (i - 1)*n + 1:this%offset + i*n)
                    else
                        normals(:, this%first + i - 1) = self%jacobian(i:rows*n:rows)
                    end if
                end do
            end associate
        end do
    end subroutine constraint_gradients

    subroutine emit(self, line)
        class(python_journal), intent(inout) :: self
        character(len=*), intent(in) :: line
        real(dp) :: ignored(1)
        integer :: k

        call self%problem%link%evaluate(self%problem, the_printer, &
            [(real(iachar(line(k:k)), dp), k=1, len(line))], 1, 1, ignored)
    end subroutine emit

end module thalweg_python_nonlinear
