!> The problems that callers extend: a function to minimize, and residuals to make small.
module thalweg_problems
    use thalweg_kinds, only: dp, eps, not_a_number, single_eps
    implicit none
    private

    !> What all problems with a user's function share.
    type, abstract, public :: function_problem
        !> Bounds on x. Leave one unallocated, or use infinity, for none.
        real(dp), allocatable :: lower(:), upper(:)
        !> The relative accuracy of the function's values.
        real(dp) :: precision = eps
        !> The function holds x in single precision, so it is given only such points.
        logical :: single = .false.
        !> Set this in any evaluation to end the run. That evaluation's result is not used.
        logical :: stop_requested = .false.
        !> Whether expect() is to be told of difference points before they are evaluated.
        logical :: looks_ahead = .false.
        !> The procedures cannot change the x that they are given, so it need not be a copy.
        logical :: protects_x = .false.
        !> The absolute error in f, or in each residual, if it is known. Otherwise it is measured.
        real(dp) :: noise = 0
    contains
        procedure, non_overridable :: use_single_precision
        procedure :: expect
    end type function_problem

    !> Minimize f(x) within the bounds. Derivatives that are not supplied come from differences.
    type, abstract, extends(function_problem), public :: objective_problem
        logical :: has_gradient = .false., has_hessian = .false.
    contains
        procedure(objective_value), deferred :: value
        procedure :: gradient, hessian
    end type objective_problem

    !> Minimize half the sum of squares of m residuals within the bounds.
    type, abstract, extends(function_problem), public :: residual_problem
        integer :: m = 0
        logical :: has_jacobian = .false.
    contains
        procedure(residual_values), deferred :: residuals
        procedure :: jacobian
    end type residual_problem

    abstract interface
        subroutine objective_value(self, x, f)
            import :: dp, objective_problem
            implicit none
            class(objective_problem), intent(inout) :: self
            real(dp), intent(in), contiguous :: x(:)
            real(dp), intent(out) :: f
        end subroutine objective_value

        subroutine residual_values(self, x, r)
            import :: dp, residual_problem
            implicit none
            class(residual_problem), intent(inout) :: self
            real(dp), intent(in), contiguous :: x(:)
            real(dp), intent(out), contiguous :: r(:)
        end subroutine residual_values
    end interface

contains

    !> Declare that the function works in single precision.
    pure subroutine use_single_precision(self)
        class(function_problem), intent(inout) :: self

        self%single = .true.
        self%precision = max(self%precision, single_eps)
    end subroutine use_single_precision

    !> The next evaluations will include x with element j replaced by moved(j), for each j where
    !> the two differ. A costly function can override this to compute them in parallel.
    subroutine expect(self, x, moved)
        class(function_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:), moved(:)
    end subroutine expect

    !> Override this and set has_gradient.
    subroutine gradient(self, x, g)
        class(objective_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: g(:)
        g = not_a_number
    end subroutine gradient

    !> Override this, filling both triangles, and set has_hessian.
    subroutine hessian(self, x, h)
        class(objective_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: h(:, :)
        h = not_a_number
    end subroutine hessian

    !> Override this and set has_jacobian. j(i, k) is the derivative of residual i by x(k).
    subroutine jacobian(self, x, j)
        class(residual_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: j(:, :)
        j = not_a_number
    end subroutine jacobian

end module thalweg_problems
