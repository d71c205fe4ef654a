!> Gradients, Hessians and Jacobians by differences with the fixed steps of Dennis and Schnabel
!> (1983, algorithms A5.4.1 and A5.6.1 to A5.6.4): a root of the function's precision, times the
!> size of the variable. A step changes only where the function is not finite, or at a bound.
module thalweg_fixed_differences
    use thalweg_kinds, only: all_finite, dp, is_finite, not_a_number
    use thalweg_options, only: solver_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_problems, only: objective_problem, residual_problem
    use thalweg_status, only: status_numerical_failure, status_optimal
    use thalweg_stencils, only: central_points, forward_point, parabola_curvature, parabola_slope
    use thalweg_symmetric, only: symmetrize
    use thalweg_text, only: text
    use thalweg_vector_evaluator, only: the_gradient, the_value, vector_evaluator
    implicit none
    private
    public :: central_gradient, forward_gradient, forward_jacobian
    public :: hessian_from_values, hessian_from_gradients

    !> Element (i, j) is the derivative of function i by variable j, so a gradient is one row.
    type, extends(solver_outcome), public :: difference_outcome
        real(dp), allocatable :: derivatives(:, :)
    end type difference_outcome

    !> The roots of the precision that balance truncation and rounding.
    real(dp), parameter :: square_root = 1/2.0_dp, cube_root = 1/3.0_dp
    !> A step that meets NaN on both sides is cut by this factor, up to this many times.
    real(dp), parameter :: cut = 0.1_dp
    integer, parameter :: max_cuts = 4

contains

    !> 2n calls.
    subroutine central_gradient(problem, x, options, outcome)
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: x(:)
        class(solver_options), intent(in), target :: options
        type(difference_outcome), intent(out), target :: outcome
        type(vector_evaluator) :: subject
        real(dp) :: precision
        integer :: j
        logical :: coarser

        call subject%open(problem, the_value, x, options, outcome)
        call allocate_derivatives(subject%m, size(x), outcome)
        if (.not. outcome%running()) return
        do j = 1, size(x)
            precision = problem%precision
            outcome%derivatives(1, j) = central_slope(subject, j)
            call note_precision(subject, precision, coarser)
            if (coarser) outcome%derivatives(1, j) = central_slope(subject, j)
        end do
        call conclude(outcome)
    end subroutine central_gradient

    !> n calls, and one more unless the value at x is `known`.
    subroutine forward_gradient(problem, x, options, outcome, known)
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: x(:)
        class(solver_options), intent(in), target :: options
        type(difference_outcome), intent(out), target :: outcome
        real(dp), intent(in), optional :: known
        type(vector_evaluator) :: subject

        call subject%open(problem, the_value, x, options, outcome)
        if (present(known)) call subject%set_base_point([known])
        call forward_columns(subject, outcome)
        call conclude(outcome)
    end subroutine forward_gradient

    !> n calls, and one more unless the residuals at x are `known`.
    subroutine forward_jacobian(problem, x, options, outcome, known)
        class(residual_problem), intent(inout), target :: problem
        real(dp), intent(in) :: x(:)
        class(solver_options), intent(in), target :: options
        type(difference_outcome), intent(out), target :: outcome
        real(dp), intent(in), optional :: known(:)
        type(vector_evaluator) :: subject

        call subject%open(problem, x, options, outcome)
        call subject%set_base_point(known)
        call forward_columns(subject, outcome)
        call conclude(outcome)
    end subroutine forward_jacobian

    !> The symmetric part of the gradient's Jacobian: n gradients, and one more unless `known`.
    subroutine hessian_from_gradients(problem, x, options, outcome, known)
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: x(:)
        class(solver_options), intent(in), target :: options
        type(difference_outcome), intent(out), target :: outcome
        real(dp), intent(in), optional :: known(:)
        type(vector_evaluator) :: subject

        call subject%open(problem, the_gradient, x, options, outcome)
        call subject%set_base_point(known)
        call forward_columns(subject, outcome)
        call conclude(outcome)
        if (allocated(outcome%derivatives)) call symmetrize(outcome%derivatives, .false.)
    end subroutine hessian_from_gradients

    !> n (n + 3)/2 calls, and one more unless the value at x is `known`.
    subroutine hessian_from_values(problem, x, options, outcome, known)
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: x(:)
        class(solver_options), intent(in), target :: options
        type(difference_outcome), intent(out), target :: outcome
        real(dp), intent(in), optional :: known
        type(vector_evaluator) :: subject
        real(dp), allocatable :: near(:), delta(:)
        real(dp) :: precision, far, far_delta, corner(1), held
        integer :: i, j, stat
        logical :: coarser

        call subject%open(problem, the_value, x, options, outcome)
        if (present(known)) call subject%set_base_point([known])
        call subject%set_base_point()
        allocate (near(size(x)), delta(size(x)), stat=stat)
        call outcome%check_allocation(stat)
        call allocate_derivatives(size(x), size(x), outcome)
        if (.not. outcome%running()) return
        associate (h => outcome%derivatives, here => subject%x)
            do j = 1, size(x)
                do
                    precision = problem%precision
                    call one_sided_pair(subject, j, near(j), delta(j), far, far_delta)
                    call note_precision(subject, precision, coarser)
                    if (.not. coarser) exit
                end do
                h(j, j) = parabola_curvature(near(j) - here(j), delta(j), far - here(j), far_delta)
                held = here(j)
                here(j) = near(j)
                do i = 1, j - 1
                    call subject%sample_along(i, near(i), corner)
                    h(i, j) = ((corner(1) - subject%center(1) - delta(i)) - delta(j))/ &
                        (near(i) - here(i))/(near(j) - held)
                    h(j, i) = h(i, j)
                end do
                here(j) = held
                if (.not. outcome%running()) return
            end do
        end associate
        call conclude(outcome)
    end subroutine hessian_from_values

    subroutine forward_columns(subject, outcome)
        type(vector_evaluator), intent(inout) :: subject
        type(difference_outcome), intent(inout), target :: outcome
        real(dp) :: precision, moved
        integer :: j
        logical :: coarser

        call subject%set_base_point()
        call allocate_derivatives(subject%m, subject%n, outcome)
        if (.not. outcome%running()) return
        do j = 1, subject%n
            associate (column => outcome%derivatives(:, j))
                do
                    precision = subject%base%precision
                    call finite_step(subject, j, step(subject, j, square_root), moved, column)
                    call note_precision(subject, precision, coarser)
                    if (.not. coarser) exit
                end do
                column = (column - subject%center)/(moved - subject%x(j))
            end associate
        end do
    end subroutine forward_columns

    !> Where one side is barred or not finite, a parabola on the other has the same order.
    real(dp) function central_slope(subject, j) result(slope)
        type(vector_evaluator), intent(inout) :: subject
        integer, intent(in) :: j
        real(dp) :: x, near, far, near_delta, far_delta, ahead(1), behind(1)

        x = subject%x(j)
        call central_points(subject%bounds, j, x, abs(step(subject, j, cube_root)), far, near)
        if (near < x .and. x < far) then
            call subject%sample_along(j, far, ahead)
            call subject%sample_along(j, near, behind)
            slope = (ahead(1) - behind(1))/(far - near)
            if (is_finite(slope)) return
        end if
        call subject%set_base_point()
        slope = not_a_number
        if (.not. subject%outcome%running()) return
        call one_sided_pair(subject, j, near, near_delta, far, far_delta)
        slope = parabola_slope(near - x, near_delta, far - x, far_delta)
    end function central_slope

    !> Variable j moved one and two steps to the same side, and how much a lone function rises.
    subroutine one_sided_pair(subject, j, near, near_delta, far, far_delta)
        type(vector_evaluator), intent(inout) :: subject
        integer, intent(in) :: j
        real(dp), intent(out) :: near, near_delta, far, far_delta
        real(dp) :: f(1)

        call finite_step(subject, j, 2*step(subject, j, cube_root), far, f)
        far_delta = f(1) - subject%center(1)
        near = subject%bounds%projected(j, subject%x(j)/2 + far/2)
        call subject%sample_along(j, near, f)
        near_delta = f(1) - subject%center(1)
    end subroutine one_sided_pair

    !> Move variable j by h or else by -h, or by less, to where the functions are finite.
    subroutine finite_step(subject, j, h, moved, values)
        type(vector_evaluator), intent(inout) :: subject
        integer, intent(in) :: j
        real(dp), intent(in) :: h
        real(dp), intent(out) :: moved
        real(dp), intent(out), contiguous :: values(:)
        integer :: attempt

        values = not_a_number
        do attempt = 0, 2*max_cuts + 1
            moved = forward_point(subject%bounds, j, subject%x(j), (-1)**attempt*cut**(attempt/2)*h)
            if (moved == subject%x(j)) return
            call subject%sample_along(j, moved, values)
            if (all_finite(values)) return
        end do
    end subroutine finite_step

    !> The step leads away from zero, and upward from zero itself.
    pure real(dp) function step(subject, j, root)
        type(vector_evaluator), intent(in) :: subject
        integer, intent(in) :: j
        real(dp), intent(in) :: root

        step = subject%base%precision**root*subject%magnitude(j)
        if (subject%x(j) < 0) step = -step
    end function step

    !> A call may have just revealed that the function is `coarser` than its step assumed.
    subroutine note_precision(subject, assumed, coarser)
        type(vector_evaluator), intent(inout) :: subject
        real(dp), intent(in) :: assumed
        logical, intent(out) :: coarser

        coarser = subject%base%precision > assumed
        if (coarser) call subject%bounds%project(subject%x)
    end subroutine note_precision

    subroutine allocate_derivatives(rows, columns, outcome)
        integer, intent(in) :: rows, columns
        type(difference_outcome), intent(inout) :: outcome
        integer :: stat

        if (.not. outcome%running()) return
        allocate (outcome%derivatives(rows, columns), source=not_a_number, stat=stat)
        call outcome%check_allocation(stat)
    end subroutine allocate_derivatives

    subroutine conclude(outcome)
        type(difference_outcome), intent(inout) :: outcome
        integer :: j

        if (.not. outcome%running()) return
        do j = 1, size(outcome%derivatives, 2)
            if (all_finite(outcome%derivatives(:, j))) cycle
            call outcome%finish(status_numerical_failure, "No finite difference was found in "// &
                "variable "//trim(text(j))//" (counting from 1): the function is not finite "// &
                "beside the point, or the variable cannot move.")
        end do
        call outcome%finish(status_optimal, "Every difference is finite.")
    end subroutine conclude

end module thalweg_fixed_differences
