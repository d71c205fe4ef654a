!> Large problems whose procedures call Python. _callbacks/sparse_blocks.py describes them.
module thalweg_python_sparse_program
    use thalweg_bridge, only: thalweg_call
    use thalweg_kinds, only: dp
    use thalweg_link, only: python_link
    use thalweg_nonlinear_program, only: hessian_product_problem, sparse_constrained_problem
    use thalweg_outcome, only: solver_outcome
    use thalweg_python_matrices, only: call_for_matrix
    use thalweg_sparse_joining, only: append_columns, clear, swap_matrices
    use thalweg_sparse_matrix, only: sparse_matrix
    use thalweg_sparse_storage, only: entry_list
    implicit none
    private

    ! The objective and then each block has three callbacks: a function, and its two derivatives.
    integer, parameter :: first_derivative = 1, second_derivative = 2

    type, extends(sparse_constrained_problem), public :: python_sparse_program
        type(python_link), pointer :: link => null()
        class(solver_outcome), pointer :: outcome => null()
        !> Block k has the rows ends(k - 1) + 1 to ends(k). It is linear if it has no function.
        integer, allocatable :: ends(:)
        !> Whether a callback is compiled, and so fills a dense matrix. They count from 1 here.
        integer, allocatable :: compiled(:)
        !> The pattern holds the values of the linear rows.
        type(sparse_matrix), private :: given, turned
        type(entry_list), private :: entries
        real(dp), allocatable, private :: argument(:)
    contains
        procedure :: connect, expect, value, gradient, constraints, differenced_constraints
        procedure :: sparse_jacobian, lagrangian_hessian
    end type python_sparse_program

    !> The third callback takes x and v as one vector.
    type, extends(hessian_product_problem), public :: python_products
        type(python_link), pointer :: link => null()
        real(dp), allocatable :: argument(:)
    contains
        procedure :: value => product_value, gradient => product_gradient, hessian_product
        procedure :: expect => product_expect
    end type python_products

contains

    !> The pattern has been set, unless the outcome has ended. The options are read even then.
    subroutine connect(self, link, outcome)
        class(python_sparse_program), intent(inout) :: self
        type(python_link), intent(in), target :: link
        class(solver_outcome), intent(inout), target :: outcome
        integer, allocatable :: ends(:), kept(:)
        integer :: k, m, stat

        self%link => link
        self%outcome => outcome
        call link%describe(self)
        self%by_rows = .true.
        self%has_gradient = link%has_callback(first_derivative)
        self%has_objective_hessian = link%has_callback(second_derivative)
        call link%get("ends", ends)
        call link%get("compiled", self%compiled)
        call link%get("kept", kept)
        call link%get("row_lower", self%constraint_lower)
        call link%get("row_upper", self%constraint_upper)
        if (.not. outcome%running()) return
        stat = merge(0, 1, allocated(ends) .and. allocated(kept) .and. allocated(self%compiled))
        m = self%pattern%columns
        if (stat == 0) allocate (self%ends(0:size(ends)), self%has_constraint_gradient(m), &
            self%has_constraint_hessian(m), self%keep_feasible(m), &
            self%argument(self%pattern%rows + m + 1), stat=stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        self%keep_feasible(:) = kept /= 0
        self%ends(0) = 0
        self%ends(1:) = ends
        do k = 1, size(ends)
            self%has_constraint_gradient(self%ends(k - 1) + 1:ends(k)) = &
                is_known(self, k, first_derivative)
            self%has_constraint_hessian(self%ends(k - 1) + 1:ends(k)) = &
                is_known(self, k, second_derivative)
        end do
    end subroutine connect

    logical function is_known(self, k, derivative)
        class(python_sparse_program), intent(in) :: self
        integer, intent(in) :: k, derivative

        is_known = self%link%has_callback(3*k + derivative)
        if (.not. is_known) is_known = .not. self%link%has_callback(3*k)
    end function is_known

    subroutine value(self, x, f)
        class(python_sparse_program), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out) :: f
        real(dp) :: values(1)

        call self%link%evaluate(self, 0, x, 1, 1, values)
        f = values(1)
    end subroutine value

    subroutine gradient(self, x, g)
        class(python_sparse_program), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: g(:)
        call self%link%evaluate(self, first_derivative, x, size(g), 1, g)
    end subroutine gradient

    subroutine expect(self, x, moved)
        class(python_sparse_program), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:), moved(:)
        call self%link%expect(self, x, moved)
    end subroutine expect

    subroutine constraints(self, x, c)
        class(python_sparse_program), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: c(:)
        call fill_values(self, x, .true., c)
    end subroutine constraints

    subroutine differenced_constraints(self, x, c)
        class(python_sparse_program), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: c(:)
        call fill_values(self, x, .false., c)
    end subroutine differenced_constraints

    subroutine fill_values(self, x, every, c)
        class(python_sparse_program), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        logical, intent(in) :: every
        real(dp), intent(out), contiguous :: c(:)
        integer :: i, k, p, code

        c = 0
        do k = 1, ubound(self%ends, 1)
            associate (first => self%ends(k - 1) + 1, last => self%ends(k), a => self%pattern)
                if (self%stop_requested .or. last < first) cycle
                if (self%has_constraint_gradient(first) .and. .not. every) cycle
                if (self%link%has_callback(3*k)) then
                    code = thalweg_call(self%link%session, 3*k, size(x), x, last - first + 1, 1, &
                        c(first:last))
                    if (code < 0) self%stop_requested = .true.
                    if (code > 0) call self%use_single_precision()
                    cycle
                end if
                do i = first, last
                    do p = a%start(i), a%start(i + 1) - 1
                        c(i) = c(i) + a%value(p)*x(a%index(p))
                    end do
                end do
            end associate
        end do
    end subroutine fill_values

    subroutine sparse_jacobian(self, x, j)
        class(python_sparse_program), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        type(sparse_matrix), intent(inout) :: j
        integer :: k, rows, stat

        stat = 0
        call clear(j, size(x), stat)
        do k = 1, ubound(self%ends, 1)
            rows = self%ends(k) - self%ends(k - 1)
            if (self%link%has_callback(3*k + first_derivative)) then
                call fetch(self, 3*k + first_derivative, x, rows, size(x), "a constraint's jac")
                if (self%stop_requested) return
                if (self%given%rows /= size(x) .or. self%given%columns /= rows) then
                    self%given%columns = size(x)
                    if (stat == 0) call self%turned%transpose_of(self%given, stat)
                    call swap_matrices(self%given, self%turned)
                end if
                call append_columns(j, self%given, 1, rows, stat)
            else
                call append_columns(j, self%pattern, self%ends(k - 1) + 1, self%ends(k), stat)
            end if
        end do
        call check_allocation(self, stat)
    end subroutine sparse_jacobian

    !> Set `given` to the transpose of an m-by-n matrix or, if it does not have m columns, to the
    !> matrix itself. A square one that is not transposed has an empty column to spare.
    subroutine fetch(self, index, argument, m, n, name)
        class(python_sparse_program), intent(inout) :: self
        integer, intent(in) :: index, m, n
        real(dp), intent(in), contiguous :: argument(:)
        character(len=*), intent(in) :: name
        real(dp), allocatable :: dense(:, :)
        integer :: stat

        if (self%compiled(index + 1) /= 0) then
            allocate (dense(m, n), stat=stat)
            if (stat == 0) call self%link%evaluate(self, index, argument, m, n, dense)
            if (self%stop_requested) return
            if (stat == 0) call self%turned%from_dense(dense, stat)
            if (stat == 0) call self%given%transpose_of(self%turned, stat)
            call check_allocation(self, stat)
            return
        end if
        call call_for_matrix(self%link, self, index, argument, n, self%given)
        if (self%stop_requested) return
        if (self%given%columns /= m) self%given%rows = m
        call self%given%check(name, .false., self%outcome)
        self%stop_requested = .not. self%outcome%running()
    end subroutine fetch

    !> A constraint's callback takes x and its multipliers as one vector. Hessians are symmetric,
    !> so it does not matter whether they come by rows or by columns.
    subroutine lagrangian_hessian(self, x, weight, multipliers, h)
        class(python_sparse_program), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:), multipliers(:)
        real(dp), intent(in) :: weight
        type(sparse_matrix), intent(inout) :: h
        integer :: k, n, rows, stat

        n = size(x)
        stat = 0
        self%entries%count = 0
        call self%entries%reserve(0, stat)
        if (weight /= 0) then
            call fetch(self, second_derivative, x, n, n, "hess")
            if (self%stop_requested) return
            call add_lower(self%given, weight, self%entries, stat)
        end if
        do k = 1, ubound(self%ends, 1)
            if (.not. self%link%has_callback(3*k + second_derivative)) cycle
            rows = self%ends(k) - self%ends(k - 1)
            self%argument(:n) = x
            self%argument(n + 1:n + rows) = multipliers(self%ends(k - 1) + 1:self%ends(k))
            call fetch(self, 3*k + second_derivative, self%argument(:n + rows), n, n, &
                "a constraint's hess")
            if (self%stop_requested) return
            call add_lower(self%given, 1.0_dp, self%entries, stat)
        end do
        associate (list => self%entries)
            if (stat == 0) call h%from_entries(n, n, list%row(:list%count), &
                list%column(:list%count), list%value(:list%count), stat)
        end associate
        call check_allocation(self, stat)
    end subroutine lagrangian_hessian

    pure subroutine add_lower(a, factor, list, stat)
        type(sparse_matrix), intent(in) :: a
        real(dp), intent(in) :: factor
        type(entry_list), intent(inout) :: list
        integer, intent(inout) :: stat
        integer :: j, k

        call list%reserve(a%nonzeros(), stat)
        do j = 1, merge(a%columns, 0, stat == 0)
            do k = a%start(j), a%start(j + 1) - 1
                if (a%index(k) >= j) call list%add(a%index(k), j, factor*a%value(k))
            end do
        end do
    end subroutine add_lower

    subroutine check_allocation(self, stat)
        class(python_sparse_program), intent(inout) :: self
        integer, intent(in) :: stat

        call self%outcome%check_allocation(stat)
        if (stat /= 0) self%stop_requested = .true.
    end subroutine check_allocation

    subroutine product_value(self, x, f)
        class(python_products), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out) :: f
        real(dp) :: values(1)

        call self%link%evaluate(self, 0, x, 1, 1, values)
        f = values(1)
    end subroutine product_value

    subroutine product_gradient(self, x, g)
        class(python_products), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: g(:)
        call self%link%evaluate(self, first_derivative, x, size(g), 1, g)
    end subroutine product_gradient

    subroutine product_expect(self, x, moved)
        class(python_products), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:), moved(:)
        call self%link%expect(self, x, moved)
    end subroutine product_expect

    subroutine hessian_product(self, x, v, w)
        class(python_products), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:), v(:)
        real(dp), intent(out), contiguous :: w(:)

        self%argument(:size(x)) = x
        self%argument(size(x) + 1:) = v
        call self%link%evaluate(self, second_derivative, self%argument, size(w), 1, w)
    end subroutine hessian_product

end module thalweg_python_sparse_program
