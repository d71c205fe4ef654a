!> The dual simplex method for bounded variables (Koberstein 2005). It keeps the reduced costs
!> feasible, shifting the costs in force where it must, and works toward primal feasibility.
module thalweg_dual_simplex
    use thalweg_dual_pricing, only: dual_pricing
    use thalweg_dual_ratio, only: dual_ratio_test
    use thalweg_kinds, only: dp, infinity
    use thalweg_linear_types, only: simplex_options, simplex_outcome
    use thalweg_simplex_monitor, only: check_limits, count_iteration, report_progress
    use thalweg_simplex_state, only: downward, either_way, nowhere, simplex_state, upward
    use thalweg_status, only: status_infeasible
    use thalweg_vectors, only: dot
    implicit none
    private
    public :: perturb_costs

    ! Pivots below the first size are ignored, unless there is no other and the factors are fresh.
    real(dp), parameter :: least_pivot = 1.0e-7_dp, last_resort_pivot = 1.0e-10_dp
    ! The size of the perturbations, relative to the costs.
    real(dp), parameter :: perturbation = 5.0e-6_dp
    ! After so many steps of length zero in a row, the costs are perturbed again.
    integer, parameter :: patience = 200
    ! Multipliers this many times the costs leave the reduced costs with no digits to go by. They
    ! grow so on an infeasible problem whose proof no single row of the tableau gives.
    real(dp), parameter :: divergence = 1.0e9_dp
    ! So many unsound pivots and singular bases show that the method is lost.
    integer, parameter :: most_setbacks = 100

    type, public :: dual_simplex
        !> Whether the method has left off, short of feasibility. It does that only once.
        logical :: gave_up = .false.
        type(dual_pricing), private :: pricing
        type(dual_ratio_test), private :: ratio
        integer, private :: stalled = 0
    contains
        procedure, non_overridable :: create, run
    end type dual_simplex

contains

    subroutine create(self, state, stat)
        class(dual_simplex), intent(out) :: self
        type(simplex_state), intent(in) :: state
        integer, intent(out) :: stat

        call self%pricing%create(state%m, stat)
        if (stat == 0) call self%ratio%create(state%n + state%m, stat)
    end subroutine create

    !> Iterate until the basis is primal feasible, by fresh factors, or the outcome has ended, or
    !> the method gives up.
    subroutine run(self, state, options, outcome)
        class(dual_simplex), intent(inout) :: self
        type(simplex_state), intent(inout) :: state
        type(simplex_options), intent(in) :: options
        type(simplex_outcome), intent(inout) :: outcome
        integer :: p

        call rebuild(self, state, options, outcome)
        do while (outcome%running())
            if (state%fresh .and. .not. self%gave_up) then
                self%gave_up = is_lost(state)
                if (self%gave_up) return
            end if
            call choose_leaving(self, state, p)
            if (p /= 0) then
                call check_limits(state, options, outcome)
                if (outcome%running()) call iterate(self, state, p, options, outcome)
            else if (state%fresh) then
                return
            else
                call state%seek_confirmation()
            end if
            if (outcome%running() .and. state%stale) call rebuild(self, state, options, outcome)
        end do
    end subroutine run

    pure logical function is_lost(state)
        type(simplex_state), intent(in) :: state
        real(dp) :: largest

        is_lost = state%setbacks > most_setbacks
        largest = maxval(abs(state%y))
        if (largest > divergence) then
            is_lost = is_lost .or. largest > divergence*maxval(abs(state%cost))
        end if
    end function is_lost

    subroutine rebuild(self, state, options, outcome)
        type(dual_simplex), intent(inout) :: self
        type(simplex_state), intent(inout) :: state
        type(simplex_options), intent(in) :: options
        type(simplex_outcome), intent(inout) :: outcome

        if (self%stalled > patience) then
            call perturb_costs(state)
            self%stalled = 0
        end if
        call state%refactor(outcome)
        if (.not. outcome%running()) return
        call state%compute_duals(outcome)
        call restore_dual_feasibility(state)
        call state%compute_values(outcome)
        call self%pricing%reset(state)
        call report_progress(state, options, outcome)
    end subroutine rebuild

    !> Choose slot p, and form its row of the inverse. That gives its exact weight, and if the
    !> updated one was far too small the choice is made again.
    pure subroutine choose_leaving(self, state, p)
        type(dual_simplex), intent(inout) :: self
        type(simplex_state), intent(inout) :: state
        integer, intent(out) :: p
        real(dp), parameter :: tolerable_error = 4
        real(dp) :: updated

        do
            call self%pricing%choose(state, p)
            if (p == 0) return
            call state%factors%inverse_row(p, state%inverse_row)
            updated = self%pricing%weight(p)
            self%pricing%weight(p) = max(tiny(updated), &
                dot(state%inverse_row%count, state%inverse_row%value, state%inverse_row%value))
            if (.not. self%pricing%weight(p) > tolerable_error*updated) return
            call self%pricing%review_slot(state, p)
        end do
    end subroutine choose_leaving

    subroutine iterate(self, state, p, options, outcome)
        type(dual_simplex), intent(inout) :: self
        type(simplex_state), intent(inout) :: state
        integer, intent(in) :: p
        type(simplex_options), intent(in) :: options
        type(simplex_outcome), intent(inout) :: outcome
        real(dp) :: bound, pivot, dual_step
        integer :: q
        logical :: high

        high = state%xb(p) > state%ub(p)
        bound = merge(state%ub(p), state%lb(p), high)
        call state%find_row()
        call choose_entering(self, state, p, state%xb(p) - bound, q, pivot)
        if (q == 0) then
            if (state%fresh) then
                call judge_dead_end(self, state, p, state%xb(p) - bound, options, outcome)
            end if
            state%stale = .not. state%fresh
            return
        end if
        dual_step = state%d(q)/state%row%value(self%ratio%entry)
        if (dual_step > 0 .neqv. high) then
            ! The reduced cost has the wrong sign, within the tolerance. A shift makes it zero.
            state%cost(q) = state%cost(q) - state%d(q)
            dual_step = 0
        end if
        self%stalled = merge(self%stalled + 1, 0, dual_step == 0)
        call self%pricing%update_weights(state, p, pivot)
        if (self%ratio%flips > 0) call flip_bounds(self, state)
        call state%exchange(p, q, pivot, (state%xb(p) - bound)/pivot, dual_step, high)
        call self%pricing%review(state, state%column)
        call count_iteration(state, options, outcome)
    end subroutine iterate

    !> Choose variable q, and form its column. q is 0 if there is none, or the factors went stale.
    subroutine choose_entering(self, state, p, excess, q, pivot)
        type(dual_simplex), intent(inout) :: self
        type(simplex_state), intent(inout) :: state
        integer, intent(in) :: p
        real(dp), intent(in) :: excess
        integer, intent(out) :: q
        real(dp), intent(out) :: pivot

        do while (.not. state%stale)
            call self%ratio%choose(state, excess, least_pivot)
            if (self%ratio%entry == 0 .and. state%fresh) then
                call self%ratio%choose(state, excess, last_resort_pivot)
            end if
            if (self%ratio%entry == 0) exit
            q = state%row%index(self%ratio%entry)
            call state%find_column(q)
            pivot = state%column%element(p)
            if (state%pivot_is_sound(pivot, state%row%value(self%ratio%entry))) return
            ! If fresh factors cannot agree on this entry, it is a rounding error.
            state%row%value(self%ratio%entry) = 0
        end do
        q = 0
        pivot = 0
    end subroutine choose_entering

    !> No variable can reduce the excess in slot p, so its row proves the problem infeasible,
    !> unless the excess is within the errors of the row's terms. Then the bound gives way.
    pure subroutine judge_dead_end(self, state, p, excess, options, outcome)
        type(dual_simplex), intent(inout) :: self
        type(simplex_state), intent(inout) :: state
        integer, intent(in) :: p
        real(dp), intent(in) :: excess
        type(simplex_options), intent(in) :: options
        type(simplex_outcome), intent(inout) :: outcome
        real(dp) :: terms
        integer :: j, k

        state%found%value(:state%m) = 0
        do k = 1, state%inverse_row%count
            state%found%value(state%inverse_row%index(k)) = abs(state%inverse_row%value(k))
        end do
        terms = 0
        do j = 1, state%n + state%m
            do k = state%a%start(j), state%a%start(j + 1) - 1
                terms = terms + state%found%value(state%a%index(k))*abs(state%a%value(k)* &
                    merge(state%x(j), state%xb(max(1, state%slot(j))), state%slot(j) == 0))
            end do
        end do
        j = state%basic(p)
        if (.not. state%artificial) then
            if (abs(excess) > max(options%relative_tolerance*terms, &
                options%absolute_tolerance/state%unit(j), &
                options%primal_tolerance/largest_effect(state, j))) then
                call outcome%finish(status_infeasible)
                return
            end if
            state%true_lower(j) = state%true_lower(j) + excess
            state%true_upper(j) = state%true_upper(j) + excess
        end if
        state%lower(j) = state%lower(j) + excess
        state%upper(j) = state%upper(j) + excess
        state%lb(p) = min(state%lower(j), state%xb(p))
        state%ub(p) = max(state%upper(j), state%xb(p))
        call self%pricing%review_slot(state, p)
    end subroutine judge_dead_end

    !> The violation, in the problem's units, that a unit of excess in variable j amounts to. Moving
    !> a variable back within its bounds shifts its rows. A row of tiny entries is itself violated
    !> by little, however far the variables are from satisfying it.
    pure real(dp) function largest_effect(state, j) result(effect)
        type(simplex_state), intent(in) :: state
        integer, intent(in) :: j
        ! The distance from a row counts only if it is this many times the row's violation.
        real(dp), parameter :: far = 1000
        real(dp) :: distance
        integer :: column, k

        effect = state%unit(j)
        if (j <= state%n) then
            do k = state%a%start(j), state%a%start(j + 1) - 1
                effect = max(effect, abs(state%a%value(k))*state%unit(state%n + state%a%index(k)))
            end do
            return
        end if
        distance = infinity
        do column = 1, state%n
            do k = state%a%start(column), state%a%start(column + 1) - 1
                if (state%n + state%a%index(k) /= j) cycle
                distance = min(distance, state%unit(column)/abs(state%a%value(k)))
            end do
        end do
        if (distance < infinity) effect = max(effect, distance/far)
    end function largest_effect

    pure subroutine flip_bounds(self, state)
        type(dual_simplex), intent(inout) :: self
        type(simplex_state), intent(inout) :: state
        real(dp) :: before
        integer :: j, k

        state%given%count = 0
        do k = 1, self%ratio%flips
            j = self%ratio%points(k)%variable
            before = state%x(j)
            call state%rest(j, state%move(j) == upward)
            call state%add_column(j, before - state%x(j))
        end do
        call state%factors%solve(state%given, state%found, entering=.false.)
        do k = 1, state%found%count
            j = state%found%index(k)
            state%xb(j) = state%xb(j) + state%found%value(k)
        end do
        call self%pricing%review(state, state%found)
    end subroutine flip_bounds

    !> Where a reduced cost has the wrong sign, flip the variable or else shift its cost.
    subroutine restore_dual_feasibility(state)
        type(simplex_state), intent(inout) :: state
        real(dp) :: wanted
        integer :: j

        do j = 1, state%n + state%m
            if (state%move(j) == either_way) then
                wanted = 0
            else if (state%move(j)*state%d(j) >= -state%dual_tolerance) then
                cycle
            else if (state%upper(j) - state%lower(j) < infinity) then
                call state%rest(j, state%move(j) == upward)
                cycle
            else
                wanted = state%move(j)*state%dual_tolerance*state%random()
            end if
            state%cost(j) = state%cost(j) + (wanted - state%d(j))
            state%d(j) = wanted
        end do
    end subroutine restore_dual_feasibility

    !> Move the costs by small random amounts, away from the bounds on their reduced costs, so that
    !> ties in the ratio test are rare and the method cannot cycle.
    subroutine perturb_costs(state)
        type(simplex_state), intent(inout) :: state
        real(dp) :: direction
        integer :: j

        do j = 1, state%n + state%m
            if (state%true_lower(j) == state%true_upper(j)) cycle
            if (state%move(j) == upward .or. state%move(j) == downward) then
                direction = state%move(j)
            else if (j > state%n) then
                cycle
            else
                direction = merge(upward, nowhere, state%true_lower(j) > -infinity)
                if (direction == nowhere .and. state%true_upper(j) < infinity) direction = downward
            end if
            state%cost(j) = state%cost(j) + &
                direction*perturbation*(1 + abs(state%true_cost(j)))*state%random()
        end do
    end subroutine perturb_costs

end module thalweg_dual_simplex
