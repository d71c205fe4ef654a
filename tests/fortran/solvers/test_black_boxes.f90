!> Functions for the methods that use only values.
module black_boxes
    use thalweg, only: constrained_problem, dp, generation_listener, objective_problem
    implicit none
    private

    !> A bowl about (1, 2, ...), with ripples of the given height.
    type, extends(objective_problem), public :: bowl
        real(dp) :: ripple = 0
        integer :: calls = 0
    contains
        procedure :: value => bowl_value
    end type bowl

    !> The sum of the variables, with their sum of squares as a constraint.
    type, extends(constrained_problem), public :: plane
    contains
        procedure :: value => plane_value, constraints
    end type plane

    type, extends(generation_listener), public :: counter
        integer :: generations = 0
    contains
        procedure :: expect
    end type counter

contains

    subroutine bowl_value(self, x, f)
        class(bowl), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out) :: f
        integer :: j

        self%calls = self%calls + 1
        f = sum([((x(j) - j)**2 + self%ripple*(1 - cos(7*(x(j) - j))), j=1, size(x))])
    end subroutine bowl_value

    subroutine plane_value(self, x, f)
        class(plane), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out) :: f
        f = sum(x)
    end subroutine plane_value

    subroutine constraints(self, x, c)
        class(plane), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: c(:)
        c = sum(x**2)
    end subroutine constraints

    subroutine expect(self, points)
        class(counter), intent(inout) :: self
        real(dp), intent(in), contiguous :: points(:, :)
        if (size(points) > 0) self%generations = self%generations + 1
    end subroutine expect

end module black_boxes

program test_black_boxes
    use black_boxes, only: bowl, counter, plane
    use checks, only: check, check_close, report
    use thalweg, only: dp, global_options, global_outcome, minimize_global, minimize_model_based, &
        model_based_options, model_based_outcome, status_invalid_input
    implicit none
    real(dp), parameter :: near = 1.0e-5_dp, origin(2) = 0
    type(bowl) :: problem
    type(plane) :: circle
    type(counter), target :: listener
    type(model_based_options) :: options
    type(model_based_outcome) :: outcome
    type(global_options) :: search
    type(global_outcome) :: found

    ! A gradient that is claimed is never asked for: this one would be NaN.
    problem%has_gradient = .true.
    call minimize_model_based(problem, origin, options, outcome)
    call check("a bowl", outcome%succeeded() .and. outcome%calls == problem%calls)
    call check_close("its minimum", outcome%x, [1.0_dp, 2.0_dp], near)

    circle%constraint_lower = [2.0_dp]
    circle%constraint_upper = [2.0_dp]
    call minimize_model_based(circle, origin, options, outcome)
    call check("a circle, from its centre", outcome%succeeded())
    call check_close("its lowest point", outcome%x, [-1.0_dp, -1.0_dp], near)
    call check_close("its multiplier", outcome%multipliers, [-0.5_dp], 1.0e-3_dp)

    options%initial_radius = 0
    call minimize_model_based(problem, origin, options, outcome)
    call check("a radius of zero", outcome%status == status_invalid_input)

    call minimize_global(problem, search, found)
    call check("a search without bounds", found%status == status_invalid_input)

    problem%ripple = 5
    problem%calls = 0
    problem%lower = [-6.0_dp, -6.0_dp, -6.0_dp]
    problem%upper = [5.0_dp, 5.0_dp, 5.0_dp]
    search%listener => listener
    call minimize_global(problem, search, found)
    call check("many minima", found%succeeded() .and. found%calls == problem%calls)
    call check_close("the lowest", found%x, [1.0_dp, 2.0_dp, 3.0_dp], near)
    call check("each generation is announced", listener%generations == found%iterations)

    circle%lower = [-0.5_dp, -3.0_dp]
    circle%upper = [3.0_dp, 3.0_dp]
    call minimize_global(circle, search, found)
    call check_close("an arc", found%x, [-0.5_dp, -sqrt(1.75_dp)], near)
    call report()
end program test_black_boxes
