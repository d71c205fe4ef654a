!> The rows and columns of the simplex tableau for a given basis, for the analyses that follow a
!> solve. The variables are x and then the row values, and all is held in scaled units.
module thalweg_tableau
    use thalweg_kinds, only: dp
    use thalweg_linear_types, only: at_lower, at_upper, in_basis, linear_program, simplex_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_simplex_scaling, only: find_scales
    use thalweg_sparse_lu, only: sparse_lu
    use thalweg_sparse_matrix, only: sparse_matrix
    use thalweg_sparse_storage, only: packed_vector
    use thalweg_status, only: status_numerical_failure
    implicit none
    private

    !> A smaller entry is taken for a rounding error.
    real(dp), parameter :: negligible = 1.0e-9_dp

    type, public :: tableau
        !> The caller's variables are `unit` times these.
        real(dp), allocatable :: unit(:), lower(:), upper(:), value(:)
        !> The variable in each slot of the basis.
        integer, allocatable :: basic(:)
        !> The last row or column found: the rates at which one changes with the others.
        type(packed_vector) :: rates
        !> What the caller fills for find_row: a combination of slots.
        type(packed_vector) :: given
        !> [A, -I] and its transpose.
        type(sparse_matrix), private :: columns, rows
        type(sparse_lu), private :: factors
        type(packed_vector), private :: solution
        real(dp), allocatable, private :: total(:)
        logical, allocatable, private :: is_basic(:)
    contains
        procedure, non_overridable :: build, find_row, find_column, select
    end type tableau

contains

    !> The problem is valid. The basis must be one that the simplex method returned.
    subroutine build(self, problem, basis, outcome)
        class(tableau), intent(out) :: self
        type(linear_program), intent(in) :: problem
        integer, intent(in) :: basis(:)
        class(solver_outcome), intent(inout) :: outcome
        integer :: j, m, n, stat

        m = problem%matrix%rows
        n = problem%matrix%columns
        if (size(basis) /= n + m .or. count(basis == in_basis) /= m) then
            call outcome%refuse("basis is not a basis of this problem.")
            return
        end if
        allocate (self%unit(n + m), self%lower(n + m), self%upper(n + m), self%value(n + m), &
            self%total(n + m), source=0.0_dp, stat=stat)
        if (stat == 0) allocate (self%basic(m), self%is_basic(n + m), stat=stat)
        call self%rates%reserve(n + m, stat)
        call self%given%reserve(max(m, problem%matrix%nonzeros()), stat)
        call self%solution%reserve(m, stat)
        if (stat == 0) call scale_problem(self, problem, stat)
        if (stat == 0) call self%factors%create(m, 0, stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        self%is_basic(:) = basis == in_basis
        m = 0
        do j = 1, size(basis)
            if (basis(j) == at_lower) self%value(j) = self%lower(j)
            if (basis(j) == at_upper) self%value(j) = self%upper(j)
            if (basis(j) == in_basis) m = m + 1
            if (basis(j) == in_basis) self%basic(m) = j
        end do
        call self%factors%factorize(self%columns, self%basic, stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        if (self%factors%found_rank() < m) call outcome%finish(status_numerical_failure)
        if (outcome%running()) call find_values(self)
    end subroutine build

    subroutine scale_problem(self, problem, stat)
        type(tableau), intent(inout) :: self
        type(linear_program), intent(in) :: problem
        integer, intent(out) :: stat
        type(simplex_options) :: defaults
        real(dp) :: cost
        integer :: i, k, m, n

        m = problem%matrix%rows
        n = problem%matrix%columns
        k = problem%matrix%nonzeros()
        call find_scales(problem, defaults, self%total(:m), self%unit(:n), cost, stat)
        if (stat == 0) call self%columns%create(m, n + m, k + m, stat)
        if (stat /= 0) return
        self%unit(n + 1:) = 1/self%total(:m)
        self%columns%start(:n + 1) = problem%matrix%start(:n + 1)
        self%columns%index(:k) = problem%matrix%index(:k)
        self%columns%value(:k) = problem%matrix%value(:k)
        self%columns%value(k + 1:) = -1
        do i = 1, m
            self%columns%start(n + i + 1) = k + i + 1
            self%columns%index(k + i) = i
        end do
        call self%columns%scale(self%total, self%unit)
        self%total(:) = 0
        self%lower(:n) = problem%lower/self%unit(:n)
        self%upper(:n) = problem%upper/self%unit(:n)
        self%lower(n + 1:) = problem%row_lower/self%unit(n + 1:)
        self%upper(n + 1:) = problem%row_upper/self%unit(n + 1:)
        call self%columns%tidy(stat)
        if (stat == 0) call self%rows%transpose_of(self%columns, stat)
    end subroutine scale_problem

    pure subroutine find_values(self)
        type(tableau), intent(inout) :: self
        integer :: i, m

        m = size(self%basic)
        call self%columns%add_product(self%value, self%total)
        self%given%count = m
        do i = 1, m
            self%given%index(i) = i
            self%given%value(i) = -self%total(i)
        end do
        self%total(:m) = 0
        call self%factors%solve(self%given, self%solution, .false.)
        do i = 1, self%solution%count
            self%value(self%basic(self%solution%index(i))) = self%solution%value(i)
        end do
    end subroutine find_values

    !> Make `given` one slot alone.
    pure subroutine select(self, slot)
        class(tableau), intent(inout) :: self
        integer, intent(in) :: slot

        self%given%count = 1
        self%given%index(1) = slot
        self%given%value(1) = 1
    end subroutine select

    !> The rate of the `given` combination of basic variables with each nonbasic one.
    pure subroutine find_row(self)
        class(tableau), intent(inout) :: self
        real(dp) :: least
        integer :: i, j, k, pass

        call self%factors%solve_transposed(self%given, self%solution)
        least = negligible*maxval(abs(self%given%value(:self%given%count)))
        self%rates%count = 0
        do pass = 1, 2
            do i = 1, self%solution%count
                associate (row => self%solution%index(i))
                    do k = self%rows%start(row), self%rows%start(row + 1) - 1
                        j = self%rows%index(k)
                        if (self%is_basic(j)) cycle
                        if (pass == 1) then
                            self%total(j) = self%total(j) - &
                                self%solution%value(i)*self%rows%value(k)
                        else
                            if (abs(self%total(j)) > least) then
                                call append(self%rates, j, self%total(j))
                            end if
                            self%total(j) = 0
                        end if
                    end do
                end associate
            end do
        end do
    end subroutine find_row

    !> The rate of each basic variable with nonbasic variable j.
    pure subroutine find_column(self, j)
        class(tableau), intent(inout) :: self
        integer, intent(in) :: j
        integer :: k

        self%given%count = 0
        do k = self%columns%start(j), self%columns%start(j + 1) - 1
            call append(self%given, self%columns%index(k), -self%columns%value(k))
        end do
        call self%factors%solve(self%given, self%solution, .false.)
        self%rates%count = 0
        do k = 1, self%solution%count
            if (abs(self%solution%value(k)) <= negligible) cycle
            call append(self%rates, self%basic(self%solution%index(k)), self%solution%value(k))
        end do
    end subroutine find_column

    pure subroutine append(vector, index, value)
        type(packed_vector), intent(inout) :: vector
        integer, value :: index
        real(dp), value :: value

        vector%count = vector%count + 1
        vector%index(vector%count) = index
        vector%value(vector%count) = value
    end subroutine append

end module thalweg_tableau
