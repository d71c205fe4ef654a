!> The check of a solution against the problem as it was given. It uses x and the duals only, and
!> nothing of the method that found them.
module thalweg_linear_optimality
    use thalweg_kinds, only: all_finite, dp, eps, is_finite
    use thalweg_linear_types, only: in_basis, linear_program, simplex_options, simplex_outcome
    use thalweg_status, only: status_optimal, status_unbounded
    implicit none
    private
    public :: assess

    !> An accurate solution meets the tolerances but for the rounding errors of its sums. An
    !> acceptable one meets them relative to the sizes of the terms.
    integer, parameter, public :: accurate = 2, acceptable = 1, inaccurate = 0

    ! The relative error that a sum is allowed for rounding, that of its terms included.
    real(dp), parameter :: rounding = 64*eps
    ! The tolerance of an accurate sum shrinks with its terms, since they may only be in small
    ! units, but no further than the method's working tolerances can follow.
    real(dp), parameter :: least_terms = 1.0e-4_dp

contains

    !> Complete the outcome from its x and duals, and grade it. An unbounded problem needs only a
    !> feasible x. That, or an optimum, is first moved within its bounds, which it may miss by the
    !> tolerance.
    pure subroutine assess(problem, options, outcome, grade)
        type(linear_program), intent(in) :: problem
        type(simplex_options), intent(in) :: options
        type(simplex_outcome), intent(inout) :: outcome
        integer, intent(out) :: grade
        real(dp), allocatable :: sizes(:)
        integer :: stat, primal_grade

        grade = inaccurate
        allocate (sizes(problem%matrix%rows), stat=stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        if (all_finite(outcome%x) .and. all_finite(outcome%duals)) grade = accurate
        if (any(outcome%status == [status_optimal, status_unbounded])) then
            outcome%x(:) = max(problem%lower, min(problem%upper, outcome%x))
        end if
        ! Adding zero turns -0 into 0.
        outcome%x(:) = outcome%x + 0
        outcome%duals(:) = outcome%duals + 0
        outcome%value = problem%constant + dot_product(problem%cost, outcome%x)
        if (.not. is_finite(outcome%value)) grade = inaccurate
        call check_rows(problem, options, outcome, sizes, grade)
        primal_grade = grade
        call check_duals(problem, options, outcome, sizes, grade)
        if (outcome%status == status_unbounded) grade = primal_grade
        if (.not. (all_finite(sizes) .and. all_finite(outcome%reduced_costs))) grade = inaccurate
    end subroutine assess

    !> sizes(i) becomes the sum of the magnitudes of row i's terms.
    pure subroutine check_rows(problem, options, outcome, sizes, grade)
        type(linear_program), intent(in) :: problem
        type(simplex_options), intent(in) :: options
        type(simplex_outcome), intent(inout) :: outcome
        real(dp), intent(out) :: sizes(:)
        integer, intent(inout) :: grade
        real(dp) :: term, excess, conflict
        integer :: i, j, k

        outcome%row_values = 0
        outcome%violation = 0
        sizes = 0
        do j = 1, problem%matrix%columns
            outcome%violation = max(outcome%violation, problem%lower(j) - outcome%x(j), &
                outcome%x(j) - problem%upper(j))
            if (outcome%x(j) == 0) cycle
            do k = problem%matrix%start(j), problem%matrix%start(j + 1) - 1
                i = problem%matrix%index(k)
                term = problem%matrix%value(k)*outcome%x(j)
                outcome%row_values(i) = outcome%row_values(i) + term
                sizes(i) = sizes(i) + abs(term)
            end do
        end do
        conflict = bearable_conflict(sizes, options)
        do i = 1, problem%matrix%rows
            excess = max(problem%row_lower(i) - outcome%row_values(i), &
                outcome%row_values(i) - problem%row_upper(i))
            outcome%violation = max(outcome%violation, excess)
            grade = min(grade, max(graded(excess, sizes(i), options%primal_tolerance), &
                merge(acceptable, inaccurate, excess <= conflict)))
        end do
    end subroutine check_rows

    !> A multiplier may be positive only at a lower bound, and negative only at an upper one.
    pure subroutine check_duals(problem, options, outcome, sizes, grade)
        type(linear_program), intent(in) :: problem
        type(simplex_options), intent(in) :: options
        type(simplex_outcome), intent(inout) :: outcome
        real(dp), intent(in) :: sizes(:)
        integer, intent(inout) :: grade
        real(dp) :: sense, d, terms, term, error, largest, conflict, gain
        integer :: i, j, k

        sense = merge(-1, 1, problem%maximize)
        outcome%optimality = 0
        gain = 0
        do j = 1, problem%matrix%columns
            d = problem%cost(j)
            terms = abs(d)
            do k = problem%matrix%start(j), problem%matrix%start(j + 1) - 1
                term = problem%matrix%value(k)*outcome%duals(problem%matrix%index(k))
                d = d - term
                terms = terms + abs(term)
            end do
            error = misplaced(sense*d, outcome%x(j), problem%lower(j), problem%upper(j), &
                options%primal_tolerance*(1 + abs(outcome%x(j))))
            outcome%optimality = max(outcome%optimality, error)
            grade = min(grade, graded(error, terms, options%dual_tolerance))
            if (error > rounding*terms) gain = gain + error*span(problem%lower(j), problem%upper(j))
            outcome%reduced_costs(j) = merge(0.0_dp, d + 0, outcome%basis(j) == in_basis)
        end do
        largest = max(0.0_dp, maxval(abs(outcome%duals)))
        conflict = bearable_conflict(sizes, options)
        do i = 1, problem%matrix%rows
            error = misplaced(sense*outcome%duals(i), outcome%row_values(i), problem%row_lower(i), &
                problem%row_upper(i), max(conflict, options%primal_tolerance*(1 + sizes(i))))
            outcome%optimality = max(outcome%optimality, error)
            grade = min(grade, graded(error, largest, options%dual_tolerance))
            if (error > 0) gain = gain + error*span(problem%row_lower(i), problem%row_upper(i))
        end do
        ! However small, a wrong sign may still matter over a wide range.
        if (gain > options%dual_tolerance*(1 + abs(outcome%value))) grade = min(grade, acceptable)
    end subroutine check_duals

    !> A conflict that is put up with lands in one row, though it stems from the terms of many.
    pure real(dp) function bearable_conflict(sizes, options)
        real(dp), intent(in) :: sizes(:)
        type(simplex_options), intent(in) :: options
        bearable_conflict = max(options%relative_tolerance*sum(sizes), options%absolute_tolerance)
    end function bearable_conflict

    !> The distance between two bounds, or 0 if one is absent.
    pure real(dp) function span(lower, upper)
        real(dp), intent(in) :: lower, upper
        span = merge(upper - lower, 0.0_dp, is_finite(upper - lower))
    end function span

    !> The size of a multiplier, unless the bound that it belongs to is within `reach` of the value.
    pure real(dp) function misplaced(multiplier, value, lower, upper, reach)
        real(dp), intent(in) :: multiplier, value, lower, upper, reach
        misplaced = merge(0.0_dp, abs(multiplier), &
            merge(value - lower, upper - value, multiplier > 0) <= reach)
    end function misplaced

    pure integer function graded(error, terms, tolerance)
        real(dp), intent(in) :: error, terms, tolerance

        if (error <= tolerance*max(least_terms, min(terms, 1.0_dp)) + rounding*terms) then
            graded = accurate
        else
            graded = merge(acceptable, inaccurate, error <= tolerance*(1 + terms))
        end if
    end function graded

end module thalweg_linear_optimality
