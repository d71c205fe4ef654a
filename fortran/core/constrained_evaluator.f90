!> The evaluator to an objective with nonlinear constraints. The best point is the lowest of those
!> that meet the constraints or, while there is none, the one that violates them least.
module thalweg_constrained_evaluator
    use thalweg_bounds, only: check_bounds
    use thalweg_constrained_problem, only: constrained_problem
    use thalweg_iterate, only: iterate, swap
    use thalweg_kinds, only: all_finite, dp, infinity, not_a_number
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_options, only: solver_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_status, only: status_not_finite, status_stopped
    use thalweg_vectors, only: norm
    implicit none
    private
    public :: swap_points

    !> The value is NaN until the objective has been evaluated, and infinite if that failed.
    type, extends(iterate), public :: constrained_point
        !> The constraints, and how far each lies above (+) or below (-) its limits.
        real(dp), allocatable :: c(:), violations(:)
        !> Column i is the gradient of constraint i.
        real(dp), allocatable :: normals(:, :)
    contains
        procedure, non_overridable :: make_room, copy_values, violation
    end type constrained_point

    type, extends(objective_evaluator), public :: constrained_evaluator
        class(constrained_problem), pointer :: constrained => null()
        integer :: m = 0
        !> Evaluations of the constraints, those for differences included.
        integer :: constraint_calls = 0
        !> The excess up to which each constraint counts as met. The solver keeps it current.
        real(dp), allocatable :: tolerance(:)
        !> It has no derivatives.
        type(constrained_point) :: best
    contains
        procedure, non_overridable :: open_constrained, evaluate_constraints, evaluate_objective
        procedure, non_overridable :: constraint_values, complete_best, supplied_normals
        procedure, non_overridable :: violation_of, feasible, consider
    end type constrained_evaluator

contains

    !> `columns` is the number of normals to make room for.
    subroutine make_room(self, n, m, columns, outcome)
        class(constrained_point), intent(inout) :: self
        integer, intent(in) :: n, m, columns
        class(solver_outcome), intent(inout) :: outcome
        integer :: stat

        call self%prepare(n, outcome)
        self%value = not_a_number
        allocate (self%c(m), self%violations(m), self%normals(n, columns), source=not_a_number, &
            stat=stat)
        call outcome%check_allocation(stat)
    end subroutine make_room

    !> Take all but the derivatives from another point.
    pure subroutine copy_values(self, other)
        class(constrained_point), intent(inout) :: self
        type(constrained_point), intent(in) :: other

        self%x(:) = other%x
        self%value = other%value
        self%c(:) = other%c
        self%violations(:) = other%violations
    end subroutine copy_values

    !> The largest violation of a constraint.
    pure real(dp) function violation(self)
        class(constrained_point), intent(in) :: self

        violation = 0
        if (size(self%violations) > 0) violation = maxval(abs(self%violations))
    end function violation

    pure subroutine swap_points(a, b)
        type(constrained_point), intent(inout) :: a, b
        real(dp), allocatable :: held(:, :)

        call swap(a%iterate, b%iterate)
        call swap(a%c, b%c)
        call swap(a%violations, b%violations)
        call move_alloc(a%normals, held)
        call move_alloc(b%normals, a%normals)
        call move_alloc(held, b%normals)
    end subroutine swap_points

    subroutine open_constrained(self, problem, start, options, outcome)
        class(constrained_evaluator), intent(out) :: self
        class(constrained_problem), intent(inout), target :: problem
        real(dp), intent(in) :: start(:)
        class(solver_options), intent(in), target :: options
        class(solver_outcome), intent(inout), target :: outcome
        integer :: stat

        call self%objective_evaluator%open(problem, start, options, outcome)
        self%constrained => problem
        call check_limits(problem, outcome)
        if (.not. outcome%running()) return
        self%m = size(problem%constraint_lower)
        allocate (self%tolerance(self%m), source=0.0_dp, stat=stat)
        call outcome%check_allocation(stat)
        call self%best%make_room(size(start), self%m, 0, outcome)
        if (outcome%running()) self%best%x(:) = outcome%x
    end subroutine open_constrained

    pure subroutine check_limits(problem, outcome)
        class(constrained_problem), intent(in) :: problem
        class(solver_outcome), intent(inout) :: outcome

        if (.not. (allocated(problem%constraint_lower) .and. &
            allocated(problem%constraint_upper))) then
            call outcome%refuse("constraint_lower and constraint_upper must both be given.")
        else if (size(problem%constraint_lower) /= size(problem%constraint_upper)) then
            call outcome%refuse("constraint_lower and constraint_upper differ in length.")
        else
            call check_bounds(problem%constraint_lower, problem%constraint_upper, "constraint", &
                outcome, "constraint_lower and constraint_upper")
            if (.not. allocated(problem%has_constraint_gradient)) return
            if (size(problem%has_constraint_gradient) == size(problem%constraint_lower)) return
            call outcome%refuse("has_constraint_gradient needs an element for each constraint.")
        end if
    end subroutine check_limits

    !> Move the point into the bounds and evaluate the constraints there. False if one is not
    !> finite or the run has ended.
    logical function evaluate_constraints(self, point) result(usable)
        class(constrained_evaluator), intent(inout) :: self
        type(constrained_point), intent(inout) :: point
        integer :: i

        point%value = not_a_number
        usable = self%outcome%running() .and. all_finite(point%x)
        if (.not. usable) return
        call self%bounds%project(point%x)
        if (self%m == 0) return
        call self%constraint_values(point%x, point%c, difference=.false.)
        usable = all_finite(point%c)
        if (.not. usable) return
        do i = 1, self%m
            point%violations(i) = self%violation_of(i, point%c(i))
        end do
    end function evaluate_constraints

    !> The constraints at a point within the bounds; NaN if the run has ended. For a `difference`,
    !> only those that lack a gradient are needed.
    subroutine constraint_values(self, x, c, difference)
        class(constrained_evaluator), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: c(:)
        logical, intent(in) :: difference

        if (self%outcome%running()) then
            self%constraint_calls = self%constraint_calls + 1
            self%scratch(:) = x
            if (difference) call self%constrained%differenced_constraints(self%scratch, c)
            if (.not. difference) call self%constrained%constraints(self%scratch, c)
            if (self%end_call()) return
        end if
        c = not_a_number
    end subroutine constraint_values

    !> How far a value of constraint i lies above (+) or below (-) its limits.
    pure real(dp) function violation_of(self, i, c)
        class(constrained_evaluator), intent(in) :: self
        integer, intent(in) :: i
        real(dp), intent(in) :: c

        violation_of = c - max(self%constrained%constraint_lower(i), &
            min(self%constrained%constraint_upper(i), c))
    end function violation_of

    !> The objective, at a point whose constraints are known. False as for the constraints.
    logical function evaluate_objective(self, point) result(usable)
        class(constrained_evaluator), intent(inout) :: self
        type(constrained_point), intent(inout) :: point

        call self%value(point%x, point%value)
        usable = point%value < infinity
        if (usable) call self%consider(point)
    end function evaluate_objective

    !> A run that never reached the region where the objective is safe still owes its value.
    subroutine complete_best(self)
        class(constrained_evaluator), intent(inout) :: self

        if (self%outcome%calls >= self%options%max_calls .or. &
            any(self%outcome%status == [status_stopped, status_not_finite])) return
        self%outcome%calls = self%outcome%calls + 1
        self%scratch(:) = self%best%x
        call self%problem%value(self%scratch, self%best%value)
        if (self%problem%stop_requested) self%best%value = not_a_number
    end subroutine complete_best

    !> Keep a point if it is the best so far.
    subroutine consider(self, point)
        class(constrained_evaluator), intent(inout) :: self
        type(constrained_point), intent(in) :: point
        logical :: better

        if (self%feasible(self%best)) then
            better = self%feasible(point) .and. .not. point%value >= self%best%value
        else
            better = self%feasible(point) .or. &
                .not. norm(self%m, point%violations) > norm(self%m, self%best%violations)
        end if
        if (better) call self%best%copy_values(point)
    end subroutine consider

    pure logical function feasible(self, point)
        class(constrained_evaluator), intent(in) :: self
        type(constrained_point), intent(in) :: point
        feasible = all(abs(point%violations) <= self%tolerance)
    end function feasible

    !> The user's gradients of the constraints, or NaN if the run has ended.
    subroutine supplied_normals(self, point)
        class(constrained_evaluator), intent(inout) :: self
        type(constrained_point), intent(inout) :: point

        if (self%outcome%running()) then
            self%scratch(:) = point%x
            call self%constrained%constraint_gradients(self%scratch, point%normals)
            if (self%end_call()) return
        end if
        point%normals(:, :) = not_a_number
    end subroutine supplied_normals

end module thalweg_constrained_evaluator
