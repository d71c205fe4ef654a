!> The local minimization that ends a global search.
module thalweg_local_polish
    use thalweg_constrained_problem, only: constrained_problem
    use thalweg_global_types, only: global_options
    use thalweg_kinds, only: dp
    use thalweg_model_based, only: minimize_model_based
    use thalweg_model_based_types, only: model_based_options, model_based_outcome
    use thalweg_problems, only: objective_problem
    use thalweg_quasi_newton, only: minimize_quasi_newton, quasi_newton_options, &
        quasi_newton_outcome
    use thalweg_sqp, only: minimize_sqp
    use thalweg_sqp_types, only: sqp_options, sqp_outcome
    implicit none
    private
    public :: minimize_locally

    !> Beyond this many variables the models' algebra is too slow, and differences take over.
    integer, parameter :: model_limit = 60

contains

    !> The outcome has the shared fields and, unless the start was refused, the constraints.
    subroutine minimize_locally(problem, start, options, calls, outcome)
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: start(:)
        type(global_options), intent(in) :: options
        integer, intent(in) :: calls
        type(model_based_outcome), intent(out) :: outcome
        type(model_based_options) :: settings
        integer :: stat

        settings%max_calls = calls
        settings%target = options%target
        settings%feasibility_tolerance = options%feasibility_tolerance
        if (count(problem%lower < problem%upper) > model_limit) then
            call minimize_by_differences(problem, start, settings, outcome)
            return
        end if
        allocate (settings%typical_x(size(start)), stat=stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        settings%typical_x(:) = (problem%upper - problem%lower)/100
        where (settings%typical_x <= 0) settings%typical_x = 1
        call minimize_model_based(problem, start, settings, outcome)
    end subroutine minimize_locally

    subroutine minimize_by_differences(problem, start, settings, outcome)
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: start(:)
        type(model_based_options), intent(in) :: settings
        type(model_based_outcome), intent(inout) :: outcome
        type(sqp_options) :: with_constraints
        type(quasi_newton_options) :: with_bounds
        type(sqp_outcome) :: constrained
        type(quasi_newton_outcome) :: bounded
        integer :: stat

        select type (problem)
        class is (constrained_problem)
            if (size(problem%constraint_lower) > 0) then
                with_constraints%solver_options = settings%solver_options
                with_constraints%feasibility_tolerance = settings%feasibility_tolerance
                call minimize_sqp(problem, start, with_constraints, constrained)
                outcome%solver_outcome = constrained%solver_outcome
                call move_alloc(constrained%constraints, outcome%constraints)
                return
            end if
        end select
        with_bounds%solver_options = settings%solver_options
        call minimize_quasi_newton(problem, start, with_bounds, bounded)
        outcome%solver_outcome = bounded%solver_outcome
        allocate (outcome%constraints(0), stat=stat)
        call outcome%check_allocation(stat)
    end subroutine minimize_by_differences

end module thalweg_local_polish
