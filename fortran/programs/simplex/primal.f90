!> The primal simplex method for bounded variables, with Harris's ratio test (Maros 2003).
!> It keeps the basic variables feasible, widening the bounds in force where it must, and works
!> toward dual feasibility. Its first phase minimizes the sum of the infeasibilities.
module thalweg_primal_simplex
    use thalweg_kinds, only: dp, infinity
    use thalweg_linear_types, only: primal_least_cost, simplex_options, simplex_outcome
    use thalweg_primal_pricing, only: primal_pricing
    use thalweg_simplex_monitor, only: check_limits, count_iteration, report_progress
    use thalweg_simplex_state, only: nowhere, simplex_state
    implicit none
    private
    public :: run_primal

    !> How a run can end, short of ending the outcome.
    integer, parameter, public :: reached_optimum = 1, found_ray = 2, stayed_infeasible = 3
    integer, parameter :: going_on = 0

    ! Pivots below the first size are ignored, unless there is no other and the factors are fresh.
    real(dp), parameter :: least_pivot = 1.0e-7_dp, last_resort_pivot = 1.0e-10_dp
    ! After so many steps of length zero in a row, the bounds are widened by about this fraction.
    integer, parameter :: patience = 30
    real(dp), parameter :: perturbation = 1.0e-6_dp

    type :: primal_simplex
        type(primal_pricing) :: pricing
        logical :: first_phase = .true.
        integer :: stalled = 0, ending = going_on
    end type primal_simplex

contains

    !> Iterate, with the true costs, until `ending` is known by fresh factors or the outcome ends.
    subroutine run_primal(state, options, outcome, ending)
        type(simplex_state), intent(inout) :: state
        type(simplex_options), intent(in) :: options
        type(simplex_outcome), intent(inout) :: outcome
        integer, intent(out) :: ending
        type(primal_simplex) :: self
        integer :: q, stat

        call self%pricing%create(state, options%method /= primal_least_cost, stat)
        call outcome%check_allocation(stat)
        if (outcome%running()) call rebuild(self, state, options, outcome)
        do while (outcome%running() .and. self%ending == going_on)
            call self%pricing%choose(state, options%candidates, q)
            if (q /= 0) then
                call check_limits(state, options, outcome)
                if (outcome%running()) call iterate(self, state, q, options, outcome)
            else if (state%fresh) then
                self%ending = merge(stayed_infeasible, reached_optimum, self%first_phase)
            else
                call state%seek_confirmation()
            end if
            if (outcome%running() .and. state%stale) call rebuild(self, state, options, outcome)
        end do
        ending = self%ending
    end subroutine run_primal

    subroutine rebuild(self, state, options, outcome)
        type(primal_simplex), intent(inout) :: self
        type(simplex_state), intent(inout) :: state
        type(simplex_options), intent(in) :: options
        type(simplex_outcome), intent(inout) :: outcome
        logical :: changed

        call state%refactor(outcome)
        if (.not. outcome%running()) return
        call state%compute_values(outcome)
        if (self%first_phase) then
            state%cost = 0
            call charge_infeasibilities(self, state, changed)
        else
            call widen_bounds(state, 0.0_dp)
        end if
        call state%compute_duals(outcome)
        call report_progress(state, options, outcome)
    end subroutine rebuild

    !> Give each infeasible variable a unit cost, and let it move only as far as the bound that it
    !> violates. If there is none, the second phase begins.
    pure subroutine charge_infeasibilities(self, state, changed)
        type(primal_simplex), intent(inout) :: self
        type(simplex_state), intent(inout) :: state
        logical, intent(out) :: changed
        real(dp) :: cost
        integer :: s, j

        changed = .false.
        self%first_phase = .false.
        do s = 1, state%m
            j = state%basic(s)
            cost = 0
            state%lb(s) = state%lower(j)
            state%ub(s) = state%upper(j)
            if (state%xb(s) < state%lower(j) - state%primal_tolerance) then
                cost = -1
                state%lb(s) = -infinity
                state%ub(s) = state%lower(j)
            else if (state%xb(s) > state%upper(j) + state%primal_tolerance) then
                cost = 1
                state%lb(s) = state%upper(j)
                state%ub(s) = infinity
            end if
            self%first_phase = self%first_phase .or. cost /= 0
            changed = changed .or. cost /= state%cost(j)
            state%cost(j) = cost
        end do
        if (self%first_phase) return
        state%cost(:) = state%true_cost
        changed = .true.
    end subroutine charge_infeasibilities

    !> Widen the bounds of the basic variables to hold them, and further by a random margin.
    subroutine widen_bounds(state, margin)
        type(simplex_state), intent(inout) :: state
        real(dp), intent(in) :: margin
        real(dp) :: room
        integer :: s, j

        do s = 1, state%m
            j = state%basic(s)
            if (state%lb(s) /= state%lower(j) .or. state%ub(s) /= state%upper(j)) cycle
            if (margin == 0 .and. max(state%lb(s) - state%xb(s), state%xb(s) - state%ub(s)) <= &
                state%primal_tolerance) cycle
            room = margin*(1 + abs(state%xb(s)))*state%random()
            state%lower(j) = min(state%lower(j), state%xb(s) - room)
            state%upper(j) = max(state%upper(j), state%xb(s) + room)
            state%lb(s) = state%lower(j)
            state%ub(s) = state%upper(j)
        end do
    end subroutine widen_bounds

    subroutine iterate(self, state, q, options, outcome)
        type(primal_simplex), intent(inout) :: self
        type(simplex_state), intent(inout) :: state
        integer, intent(in) :: q
        type(simplex_options), intent(in) :: options
        type(simplex_outcome), intent(inout) :: outcome
        real(dp) :: direction, span, step
        integer :: k
        logical :: moved, changed

        direction = -sign(1.0_dp, state%d(q))
        span = merge(state%upper(q) - state%x(q), state%x(q) - state%lower(q), direction > 0)
        call state%find_column(q)
        call choose_leaving(state, direction, least_pivot, k, step)
        if (k == 0 .and. state%fresh) then
            call choose_leaving(state, direction, last_resort_pivot, k, step)
        end if
        moved = .true.
        if (step < span) then
            call pivot_on(self, state, q, k, direction*step, moved)
        else if (span < infinity) then
            call flip(state, q, direction*span)
        else
            call judge_ray(self, state, q)
            moved = .false.
        end if
        if (.not. moved) return
        self%stalled = merge(self%stalled + 1, 0, step <= state%primal_tolerance*least_pivot)
        if (self%first_phase .and. .not. state%stale) then
            call charge_infeasibilities(self, state, changed)
            if (changed) call state%compute_duals(outcome)
        end if
        if (self%stalled > patience) then
            call widen_bounds(state, perturbation)
            self%stalled = 0
        end if
        call count_iteration(state, options, outcome)
    end subroutine iterate

    !> Of the entries of the column that block within the tolerance, find the largest, and the step
    !> to its bound. Without any, `best` is 0 and the step is infinite.
    pure subroutine choose_leaving(state, direction, least, best, step)
        type(simplex_state), intent(in) :: state
        real(dp), intent(in) :: direction, least
        integer, intent(out) :: best
        real(dp), intent(out) :: step
        real(dp) :: longest, largest, alpha, gap
        integer :: pass, k, s

        longest = infinity
        largest = least
        best = 0
        step = infinity
        do pass = 1, 2
            do k = 1, state%column%count
                alpha = abs(state%column%value(k))
                if (alpha <= largest) cycle
                s = state%column%index(k)
                gap = merge(state%xb(s) - state%lb(s), state%ub(s) - state%xb(s), &
                    direction*state%column%value(k) > 0)
                if (pass == 1) then
                    longest = min(longest, max(0.0_dp, gap + state%primal_tolerance)/alpha)
                else if (gap < infinity .and. gap/alpha <= longest) then
                    best = k
                    largest = alpha
                    step = max(0.0_dp, gap/alpha)
                end if
            end do
        end do
    end subroutine choose_leaving

    !> Exchange variable q for the one at entry k of its column, unless the pivot is unsound.
    subroutine pivot_on(self, state, q, k, step, moved)
        type(primal_simplex), intent(inout) :: self
        type(simplex_state), intent(inout) :: state
        integer, intent(in) :: q, k
        real(dp), intent(in) :: step
        logical, intent(out) :: moved
        real(dp) :: pivot, reached
        integer :: p, j

        p = state%column%index(k)
        pivot = state%column%value(k)
        call state%factors%inverse_row(p, state%inverse_row)
        call state%find_row()
        moved = state%pivot_is_sound(pivot, state%row%element(q))
        if (.not. moved) then
            state%d(q) = 0  ! This passes the variable over until the duals are next computed.
            return
        end if
        call self%pricing%update_weights(state, p, q, pivot)
        j = state%basic(p)
        reached = state%xb(p) - step*pivot
        call state%exchange(p, q, pivot, step, state%d(q)/pivot, &
            state%upper(j) - reached < reached - state%lower(j))
        ! It may lie past its bound, within the tolerance. Moving it would upset the equations.
        if (step == 0) state%x(j) = reached
        if (state%true_lower(j) == state%true_upper(j)) state%move(j) = nowhere
        if (self%first_phase) then
            state%d(j) = state%d(j) - state%cost(j)
            state%cost(j) = 0
        end if
    end subroutine pivot_on

    !> Move variable q to its other bound.
    pure subroutine flip(state, q, step)
        type(simplex_state), intent(inout) :: state
        integer, intent(in) :: q
        real(dp), intent(in) :: step
        integer :: k, s

        do k = 1, state%column%count
            s = state%column%index(k)
            state%xb(s) = state%xb(s) - step*state%column%value(k)
        end do
        call state%rest(q, step > 0)
    end subroutine flip

    !> Nothing blocks variable q. That makes a ray if the factors are fresh, and if the objective
    !> falls along it by more than rounding errors can explain.
    pure subroutine judge_ray(self, state, q)
        type(primal_simplex), intent(inout) :: self
        type(simplex_state), intent(inout) :: state
        integer, intent(in) :: q
        real(dp), parameter :: significant = 1.0e-9_dp
        real(dp) :: slope, terms, term
        integer :: k

        state%stale = .not. state%fresh
        if (state%stale) return
        slope = state%cost(q)
        terms = abs(slope)
        do k = 1, state%column%count
            if (abs(state%column%value(k)) <= last_resort_pivot) cycle
            term = state%cost(state%basic(state%column%index(k)))*state%column%value(k)
            slope = slope - term
            terms = terms + abs(term)
        end do
        if (sign(1.0_dp, state%d(q))*slope > significant*terms .and. .not. self%first_phase) then
            self%ending = found_ray
        else
            state%d(q) = 0
        end if
    end subroutine judge_ray

end module thalweg_primal_simplex
