!> Passing a problem into the simplex method's scaled form, and its solution out.
module thalweg_simplex_transfer
    use thalweg_kinds, only: dp
    use thalweg_linear_types, only: at_lower, at_upper, at_zero, in_basis, linear_program, &
        simplex_options, simplex_outcome
    use thalweg_simplex_scaling, only: find_scales
    use thalweg_simplex_state, only: downward, either_way, nowhere, simplex_state
    implicit none
    private
    public :: load_problem, load_basis, unload_solution, unload_point

    ! More updates than this never pay, however sparse they are.
    integer, parameter :: most_updates = 2000

contains

    !> The problem's matrix must be tidy. A maximization becomes a minimization.
    subroutine load_problem(state, problem, options, stat)
        type(simplex_state), intent(out) :: state
        type(linear_program), intent(in) :: problem
        type(simplex_options), intent(in) :: options
        integer, intent(out) :: stat
        real(dp) :: cost_scale
        integer :: m, n, i, j, k, entries

        m = problem%matrix%rows
        n = problem%matrix%columns
        entries = problem%matrix%nonzeros()
        call allocate_state(state, m, n, entries, stat)
        if (stat /= 0) return
        call find_scales(problem, options, state%y, state%unit(:n), cost_scale, stat)
        state%unit(n + 1:) = 1/state%y
        state%a%start(:n + 1) = problem%matrix%start(:n + 1)
        state%a%index(:entries) = problem%matrix%index(:entries)
        do j = 1, n
            do k = state%a%start(j), state%a%start(j + 1) - 1
                state%a%value(k) = problem%matrix%value(k)*state%y(state%a%index(k))*state%unit(j)
            end do
        end do
        do i = 1, m
            state%a%start(n + i + 1) = entries + i + 1
            state%a%index(entries + i) = i
            state%a%value(entries + i) = -1
        end do
        if (problem%maximize) cost_scale = -cost_scale
        state%objective_unit = 1/cost_scale
        state%constant = problem%constant
        state%true_cost(:n) = problem%cost*state%unit(:n)*cost_scale
        state%true_cost(n + 1:) = 0
        state%true_lower(:n) = problem%lower/state%unit(:n)
        state%true_upper(:n) = problem%upper/state%unit(:n)
        state%true_lower(n + 1:) = problem%row_lower*state%y
        state%true_upper(n + 1:) = problem%row_upper*state%y
        state%cost(:) = state%true_cost
        state%lower(:) = state%true_lower
        state%upper(:) = state%true_upper
        state%factors%threshold = options%pivot_threshold
    end subroutine load_problem

    subroutine allocate_state(state, m, n, entries, stat)
        type(simplex_state), intent(inout) :: state
        integer, intent(in) :: m, n, entries
        integer, intent(out) :: stat
        integer :: updates

        state%m = m
        state%n = n
        updates = min(most_updates, 100 + m/4)
        allocate (state%unit(n + m), state%true_cost(n + m), state%true_lower(n + m), &
            state%true_upper(n + m), state%cost(n + m), state%lower(n + m), state%upper(n + m), &
            state%x(n + m), state%d(n + m), state%move(n + m), state%slot(n + m), state%basic(m), &
            state%xb(m), state%lb(m), state%ub(m), state%y(m), stat=stat)
        if (stat == 0) call state%a%create(m, n + m, entries + m, stat)
        if (stat == 0) call state%factors%create(m, updates, stat)
        call state%column%reserve(m + updates, stat)
        call state%found%reserve(m + updates, stat)
        call state%inverse_row%reserve(m, stat)
        call state%row%reserve(n + m, stat)
        call state%given%reserve(entries + m, stat)
    end subroutine allocate_state

    !> Start from the given basis, cut or filled to the right size, or from the logical variables.
    subroutine load_basis(state, stat, basis)
        type(simplex_state), intent(inout) :: state
        integer, intent(out) :: stat
        integer, intent(in), optional :: basis(:)
        integer :: j, filled

        state%fresh = .false.
        state%stale = .true.
        state%slot = 0
        filled = 0
        if (present(basis)) then
            do j = 1, state%n + state%m
                if (basis(j) == in_basis .and. filled < state%m) call project(state, j, filled)
            end do
        end if
        do j = state%n + 1, state%n + state%m
            if (state%slot(j) == 0 .and. filled < state%m) call project(state, j, filled)
        end do
        state%x = 0
        state%d = 0
        state%xb = 0
        state%y = 0
        state%move = nowhere
        do j = 1, state%n + state%m
            if (state%slot(j) /= 0) cycle
            if (present(basis)) then
                call state%rest(j, basis(j) == at_upper)
            else
                call state%rest(j, abs(state%upper(j)) < abs(state%lower(j)))
            end if
        end do
        call state%rows%create(state%a, state%move, stat)
    end subroutine load_basis

    pure subroutine project(state, j, filled)
        type(simplex_state), intent(inout) :: state
        integer, intent(in) :: j
        integer, intent(inout) :: filled

        filled = filled + 1
        state%basic(filled) = j
        state%slot(j) = filled
    end subroutine project

    !> The variables, in the problem's units.
    pure subroutine unload_point(state, x)
        type(simplex_state), intent(in) :: state
        real(dp), intent(out) :: x(state%n)
        integer :: s

        x = state%x(:state%n)
        do s = 1, state%m
            if (state%basic(s) <= state%n) x(state%basic(s)) = state%xb(s)
        end do
        x = x*state%unit(:state%n)
    end subroutine unload_point

    !> Set x, the duals, the reduced costs and the basis. A nonbasic variable whose bounds are equal
    !> is on the side that its reduced cost suits.
    pure subroutine unload_solution(state, outcome)
        type(simplex_state), intent(in) :: state
        type(simplex_outcome), intent(inout) :: outcome
        integer :: j

        call outcome%allocate_solution(state%m, state%n)
        if (.not. allocated(outcome%x)) return
        call unload_point(state, outcome%x)
        outcome%reduced_costs(:) = state%d(:state%n)*state%objective_unit/state%unit(:state%n)
        outcome%duals(:) = state%d(state%n + 1:)*state%objective_unit/state%unit(state%n + 1:)
        do j = 1, state%n + state%m
            if (state%slot(j) /= 0) then
                outcome%basis(j) = in_basis
            else if (state%move(j) == either_way) then
                outcome%basis(j) = at_zero
            else if (state%move(j) == nowhere) then
                outcome%basis(j) = merge(at_upper, at_lower, state%d(j) < 0)
            else
                outcome%basis(j) = merge(at_upper, at_lower, state%move(j) == downward)
            end if
        end do
    end subroutine unload_solution

end module thalweg_simplex_transfer
