!> `use thalweg`, with constraints: the mix of three assets that has the least variance, as a
!> quadratic program, and the one that has the greatest entropy, as a general function.
module entropy
    use thalweg, only: dp, objective_problem
    implicit none
    private

    !> The divergence of x from a prior mix.
    type, extends(objective_problem), public :: divergence
        real(dp), allocatable :: prior(:)
    contains
        procedure :: value, gradient
    end type divergence

contains

    subroutine value(self, x, f)
        class(divergence), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out) :: f
        f = sum(x*log(x/self%prior))
    end subroutine value

    subroutine gradient(self, x, g)
        class(divergence), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: g(:)
        g = 1 + log(x/self%prior)
    end subroutine gradient

end module entropy

program modern_constraints
    use entropy, only: divergence
    use thalweg, only: dp, feasible_point_options, feasible_point_outcome, linear_constraints, &
        minimize_feasible_point, qp_options, qp_outcome, quadratic_program, &
        solve_quadratic_program, solver_outcome
    implicit none
    real(dp), parameter :: whole(1, 3) = 1

    call least_variance()
    call nearest_to_the_prior()

contains

    !> Independent assets are weighted by the reciprocals of their variances, 1, 2 and 2.
    subroutine least_variance()
        type(quadratic_program) :: problem
        type(qp_outcome) :: outcome

        problem%hessian = reshape([1, 0, 0, 0, 2, 0, 0, 0, 2], [3, 3])
        problem%gradient = [0, 0, 0]
        problem%rows = whole
        problem%row_lower = [1]
        problem%row_upper = [1]
        call solve_quadratic_program(problem, qp_options(), outcome)
        call check("Least variance", outcome, [0.5_dp, 0.25_dp, 0.25_dp])
    end subroutine least_variance

    !> With the first share capped, the others keep their ratio.
    subroutine nearest_to_the_prior()
        type(divergence) :: problem
        type(linear_constraints) :: budget
        type(feasible_point_outcome) :: outcome

        problem%prior = [0.7_dp, 0.2_dp, 0.1_dp]
        problem%has_gradient = .true.
        problem%lower = spread(1.0e-9_dp, 1, 3)
        problem%upper = [0.4_dp, 1.0_dp, 1.0_dp]
        budget%matrix = whole
        budget%lower = [1]
        budget%upper = [1]
        call minimize_feasible_point(problem, budget, problem%prior, feasible_point_options(), &
            outcome)
        call check("Greatest entropy", outcome, [0.4_dp, 0.4_dp, 0.2_dp])
    end subroutine nearest_to_the_prior

    subroutine check(name, outcome, expected)
        character(len=*), intent(in) :: name
        class(solver_outcome), intent(in) :: outcome
        real(dp), intent(in) :: expected(:)

        print "(a)", trim(outcome%message())
        if (.not. outcome%succeeded()) error stop
        print "(a, ':', 3f8.4)", name, outcome%x
        if (any(abs(outcome%x - expected) > 1.0e-6_dp)) error stop "That is not the best mix."
    end subroutine check

end program modern_constraints
