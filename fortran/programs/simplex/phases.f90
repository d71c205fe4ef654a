!> The simplex method on one problem: which method runs when, and on which costs and bounds.
!>
!> The dual method may change the costs, and the primal method the bounds. Each undoes what the
!> other's changes leave behind, until a basis is feasible both ways for the true problem.
module thalweg_simplex_phases
    use thalweg_dual_simplex, only: dual_simplex, perturb_costs
    use thalweg_kinds, only: dp, infinity, int64
    use thalweg_linear_types, only: dual_steepest_edge, linear_program, simplex_options, &
        simplex_outcome
    use thalweg_primal_simplex, only: found_ray, reached_optimum, run_primal, stayed_infeasible
    use thalweg_simplex_state, only: simplex_state
    use thalweg_simplex_transfer, only: load_basis, load_problem, unload_solution
    use thalweg_status, only: status_infeasible, status_optimal, status_out_of_memory, &
        status_unbounded
    implicit none
    private
    public :: run_simplex

    ! The methods seldom take more than two turns each. The final check judges what is left.
    integer, parameter :: most_turns = 40
    ! The last reduced costs are held to this fraction of the tolerance: their errors reach the
    ! objective multiplied by the ranges of the variables.
    real(dp), parameter :: finishing_fraction = 0.01_dp
    ! A least violation of this many tolerances needs no second opinion.
    real(dp), parameter :: clear_margin = 10

contains

    !> Solve a problem with a tidy matrix. `strictness` multiplies the working tolerances. The
    !> status is optimal if the scaled problem was solved, which the caller must check.
    subroutine run_simplex(problem, options, deadline, strictness, outcome, basis)
        type(linear_program), intent(in) :: problem
        type(simplex_options), intent(in) :: options
        integer(int64), intent(in) :: deadline
        real(dp), intent(in) :: strictness
        type(simplex_outcome), intent(inout) :: outcome
        integer, intent(in), optional :: basis(:)
        type(simplex_state) :: state
        type(dual_simplex) :: dual
        integer :: stat

        call load_problem(state, problem, options, stat)
        if (stat == 0) call load_basis(state, stat, basis)
        if (stat == 0) call dual%create(state, stat)
        call outcome%check_allocation(stat)
        call outcome%allocate_solution(state%m, state%n)
        if (.not. outcome%running()) return
        state%deadline = deadline
        state%primal_tolerance = strictness*options%primal_tolerance
        state%dual_tolerance = strictness*options%dual_tolerance
        call restore(state, outcome)
        if (options%method == dual_steepest_edge .and. outcome%running()) then
            if (.not. present(basis) .or. &
                state%primal_infeasibility() > state%primal_tolerance) then
                call run_dual_phases(dual, state, options, outcome)
            end if
        end if
        state%dual_tolerance = finishing_fraction*state%dual_tolerance
        call alternate(dual, state, options, outcome)
        if (.not. outcome%running()) call restore(state, outcome)
        if (outcome%status == status_out_of_memory) return
        call state%compute_values(outcome, refine=.true.)
        call state%compute_duals(outcome, refine=.true.)
        call unload_solution(state, outcome)
        call outcome%finish(status_optimal)
    end subroutine run_simplex

    !> If the first phase finds no dual feasible basis, the second shifts the costs, and so either
    !> proves the problem infeasible or leaves the primal method a point to find a ray from.
    subroutine run_dual_phases(dual, state, options, outcome)
        type(dual_simplex), intent(inout) :: dual
        type(simplex_state), intent(inout) :: state
        type(simplex_options), intent(in) :: options
        type(simplex_outcome), intent(inout) :: outcome

        call state%rest_all()
        call perturb_costs(state)
        ! The first phase has no points of the problem to show. Shifted costs can stand in for it.
        if (state%dual_infeasibility() > state%dual_tolerance .and. &
            .not. options%show_iterates) then
            call set_artificial_bounds(state)
            call dual%run(state, options, outcome)
            call set_true_bounds(state)
            call state%rest_all()
        end if
        if (outcome%running() .and. .not. dual%gave_up) call dual%run(state, options, outcome)
        if (outcome%running()) call restore(state, outcome)
    end subroutine run_dual_phases

    !> The dual method judges infeasibility, since it can weigh a violation against its row's terms.
    !> If it gives up, the primal method's first phase takes over.
    subroutine alternate(dual, state, options, outcome)
        type(dual_simplex), intent(inout) :: dual
        type(simplex_state), intent(inout) :: state
        type(simplex_options), intent(in) :: options
        type(simplex_outcome), intent(inout) :: outcome
        real(dp) :: violation
        logical :: feasible, primal_first
        integer :: turn, ending

        ending = reached_optimum
        primal_first = options%method /= dual_steepest_edge .or. dual%gave_up
        do turn = 1, most_turns
            if (.not. outcome%running()) return
            violation = state%primal_infeasibility()
            feasible = violation <= state%primal_tolerance
            if (feasible .and. ending == found_ray) then
                call outcome%finish(status_unbounded)
            else if (feasible .and. state%dual_infeasibility() <= state%dual_tolerance) then
                return
            else if (feasible .or. primal_first) then
                if (dual%gave_up .and. .not. feasible) call restart(state, outcome)
                call run_primal(state, options, outcome, ending)
                primal_first = .false.
            else if (ending == stayed_infeasible .and. dual%gave_up .and. &
                violation > clear_margin*max(options%primal_tolerance, &
                options%absolute_tolerance)) then
                call outcome%finish(status_infeasible)
            else
                primal_first = .not. dual%gave_up
                call dual%run(state, options, outcome)
                primal_first = primal_first .and. dual%gave_up
            end if
            if (outcome%running()) call restore(state, outcome)
        end do
    end subroutine alternate

    !> The basis at which the dual method gave up is nearly singular, and no place to start from.
    subroutine restart(state, outcome)
        type(simplex_state), intent(inout) :: state
        type(simplex_outcome), intent(inout) :: outcome
        integer :: stat

        call load_basis(state, stat)
        call outcome%check_allocation(stat)
    end subroutine restart

    !> Return to the true costs and bounds, and solve for the basis by fresh factors.
    subroutine restore(state, outcome)
        type(simplex_state), intent(inout) :: state
        type(simplex_outcome), intent(inout) :: outcome
        integer :: j

        if (outcome%status == status_out_of_memory) return
        state%cost(:) = state%true_cost
        call set_true_bounds(state)
        do j = 1, state%n + state%m
            if (state%slot(j) == 0) call state%rest(j, state%move(j) < 0)
        end do
        call state%refactor(outcome)
        call state%compute_values(outcome)
        call state%compute_duals(outcome)
    end subroutine restore

    !> With these bounds every basis is dual feasible, and the optimum minimizes the sum of the dual
    !> infeasibilities under the true ones. Free variables weigh more, to bring them into the basis.
    pure subroutine set_artificial_bounds(state)
        type(simplex_state), intent(inout) :: state
        real(dp), parameter :: free_weight = 1000
        integer :: j

        state%artificial = .true.
        do j = 1, state%n + state%m
            state%lower(j) = merge(-1, 0, state%true_lower(j) == -infinity)
            state%upper(j) = merge(1, 0, state%true_upper(j) == infinity)
            if (state%upper(j) - state%lower(j) < 2) cycle
            state%lower(j) = -free_weight
            state%upper(j) = free_weight
        end do
        call state%rest_all()
    end subroutine set_artificial_bounds

    pure subroutine set_true_bounds(state)
        type(simplex_state), intent(inout) :: state

        state%artificial = .false.
        state%lower(:) = state%true_lower
        state%upper(:) = state%true_upper
    end subroutine set_true_bounds

end module thalweg_simplex_phases
