!> The interior-point and truncated Newton methods, through `use thalweg`.
module large_problems
    use thalweg, only: dp, hessian_product_problem, sparse_constrained_problem, sparse_matrix
    implicit none
    private

    !> Each pair of variables lies on a circle, where its sum is least at (-1, -1).
    type, extends(sparse_constrained_problem), public :: circles
    contains
        procedure :: value, gradient, constraints, sparse_jacobian
    end type circles

    !> The sum of exp(x) - 2 x.
    type, extends(hessian_product_problem), public :: exponentials
    contains
        procedure :: value => exponentials_value, gradient => exponentials_gradient, hessian_product
    end type exponentials

contains

    subroutine value(self, x, f)
        class(circles), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out) :: f
        f = sum(x)
    end subroutine value

    subroutine gradient(self, x, g)
        class(circles), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: g(:)
        g = 1
    end subroutine gradient

    subroutine constraints(self, x, c)
        class(circles), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: c(:)
        c = x(1::2)**2 + x(2::2)**2
    end subroutine constraints

    !> Every entry comes twice, as two halves.
    subroutine sparse_jacobian(self, x, j)
        class(circles), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        type(sparse_matrix), intent(inout) :: j
        integer :: columns(2*size(x)), k, stat

        columns = [(k, k=1, size(x)), (k, k=1, size(x))]
        call j%from_entries(size(x)/2, size(x), (columns + 1)/2, columns, [x, x], stat)
    end subroutine sparse_jacobian

    subroutine exponentials_value(self, x, f)
        class(exponentials), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out) :: f
        f = sum(exp(x) - 2*x)
    end subroutine exponentials_value

    subroutine exponentials_gradient(self, x, g)
        class(exponentials), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: g(:)
        g = exp(x) - 2
    end subroutine exponentials_gradient

    subroutine hessian_product(self, x, v, w)
        class(exponentials), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:), v(:)
        real(dp), intent(out), contiguous :: w(:)
        w = exp(x)*v
    end subroutine hessian_product

end module large_problems

program test_interior_point
    use checks, only: check, report
    use large_problems, only: circles, exponentials
    use thalweg, only: dp, interior_point_options, interior_point_outcome, &
        minimize_interior_point, minimize_truncated_newton, solver_options, status_infeasible, &
        status_invalid_input, truncated_newton_outcome
    implicit none
    integer, parameter :: n = 400, m = n/2
    type(circles) :: problem
    type(exponentials) :: smooth
    type(interior_point_options) :: options
    type(interior_point_outcome) :: outcome
    type(solver_options) :: plain
    type(truncated_newton_outcome) :: newton
    real(dp) :: start(n)
    integer :: k, cold

    start = [(sin(real(k, dp)) - 2, k=1, n)]
    allocate (problem%constraint_lower(m), problem%constraint_upper(m), source=2.0_dp)
    problem%has_gradient = .true.
    call problem%sparse_jacobian(start, problem%pattern)
    call solve_and_check("differences on a pattern")
    call check("a pattern spares calls", outcome%constraint_calls < 5*n)

    allocate (problem%has_constraint_gradient(m), source=[(modulo(k, 3) == 0, k=1, m)])
    call solve_and_check("some rows supplied")
    problem%has_constraint_gradient(:) = .true.
    call solve_and_check("all rows supplied")

    cold = outcome%iterations
    start = outcome%x
    call move_alloc(outcome%multipliers, options%multipliers)
    call move_alloc(outcome%bound_multipliers, options%bound_multipliers)
    call solve_and_check("a warm start")
    call check("a warm start is quick", outcome%iterations <= 1 .and. cold > 4)
    deallocate (options%bound_multipliers)
    call minimize_interior_point(problem, start, options, outcome)
    call check("half a warm start is refused", outcome%status == status_invalid_input)
    deallocate (options%multipliers)

    problem%by_rows = .true.
    call minimize_interior_point(problem, start, options, outcome)
    call check("a wrong shape is refused", outcome%status == status_invalid_input)
    problem%by_rows = .false.
    allocate (problem%lower(n), source=3.0_dp)
    call minimize_interior_point(problem, start, options, outcome)
    call check("bounds that miss the circles", outcome%status == status_infeasible)

    smooth%has_gradient = .true.
    call minimize_truncated_newton(smooth, start, plain, newton)
    call check("truncated Newton", newton%succeeded() .and. newton%hessians > 0 .and. &
        all(abs(newton%x - log(2.0_dp)) < 1.0e-4_dp))
    call report()

contains

    subroutine solve_and_check(what)
        character(len=*), intent(in) :: what

        call minimize_interior_point(problem, start, options, outcome)
        call check(what, outcome%succeeded() .and. all(abs(outcome%x + 1) < 1.0e-5_dp) .and. &
            all(abs(outcome%multipliers + 0.5_dp) < 1.0e-5_dp))
    end subroutine solve_and_check

end program test_interior_point
