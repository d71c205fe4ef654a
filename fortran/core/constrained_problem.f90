!> The problem of nonlinear programming, for callers to extend.
module thalweg_constrained_problem
    use thalweg_kinds, only: dp, not_a_number
    use thalweg_problems, only: objective_problem
    implicit none
    private

    !> Minimize f(x) within the bounds, subject to constraint_lower <= c(x) <= constraint_upper.
    type, abstract, extends(objective_problem), public :: constrained_problem
        !> An element for each constraint. An absent limit is infinite, and equal limits make an
        !> equation.
        real(dp), allocatable :: constraint_lower(:), constraint_upper(:)
        !> Whose gradients constraint_gradients supplies: none, if this is unallocated.
        logical, allocatable :: has_constraint_gradient(:)
    contains
        procedure(constraint_values), deferred :: constraints
        procedure :: constraint_gradients, differenced_constraints
    end type constrained_problem

    abstract interface
        !> Where the constraints are undefined, set one to NaN.
        subroutine constraint_values(self, x, c)
            import :: constrained_problem, dp
            implicit none
            class(constrained_problem), intent(inout) :: self
            real(dp), intent(in), contiguous :: x(:)
            real(dp), intent(out), contiguous :: c(:)
        end subroutine constraint_values
    end interface

contains

    !> Override this and set has_constraint_gradient. Column i is the gradient of constraint i.
    subroutine constraint_gradients(self, x, normals)
        class(constrained_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: normals(:, :)
        normals = not_a_number
    end subroutine constraint_gradients

    !> The constraints at a difference point. An override may skip those that have a gradient.
    subroutine differenced_constraints(self, x, c)
        class(constrained_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: c(:)
        call self%constraints(x, c)
    end subroutine differenced_constraints

end module thalweg_constrained_problem
