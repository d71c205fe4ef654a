!> A session's callbacks, as problems for the core.
module thalweg_python_problems
    use thalweg_kinds, only: dp
    use thalweg_link, only: python_link
    use thalweg_problems, only: objective_problem, residual_problem
    implicit none
    private

    integer, parameter :: the_function = 0, first_derivative = 1, second_derivative = 2

    !> The callbacks are the function, and optionally its gradient and Hessian.
    type, extends(objective_problem), public :: python_objective
        type(python_link) :: link
    contains
        procedure :: connect => connect_objective, expect => expect_objective
        procedure :: value, gradient, hessian
    end type python_objective

    !> The callbacks are the residuals, and optionally their Jacobian.
    type, extends(residual_problem), public :: python_residuals
        type(python_link) :: link
    contains
        procedure :: connect => connect_residuals, expect => expect_residuals
        procedure :: residuals, jacobian
    end type python_residuals

contains

    subroutine connect_objective(self, link)
        class(python_objective), intent(inout) :: self
        type(python_link), intent(in) :: link

        self%link = link
        call link%describe(self)
        self%has_gradient = link%has_callback(first_derivative)
        self%has_hessian = link%has_callback(second_derivative)
    end subroutine connect_objective

    !> Unless the option "m" gives the number of residuals, the solver's first call is made now,
    !> at the start moved into the bounds, to learn it.
    subroutine connect_residuals(self, link, start)
        class(python_residuals), intent(inout) :: self
        type(python_link), intent(in) :: link
        real(dp), intent(in), contiguous :: start(:)
        real(dp), allocatable :: first(:)

        self%link = link
        call link%describe(self)
        self%has_jacobian = link%has_callback(first_derivative)
        call link%get("m", self%m)
        if (self%m > 0) return
        first = start
        if (allocated(self%upper)) first = min(first, self%upper)
        if (allocated(self%lower)) first = max(first, self%lower)
        self%m = link%output_size(the_function, first)
    end subroutine connect_residuals

    subroutine value(self, x, f)
        class(python_objective), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out) :: f
        real(dp) :: values(1)

        call self%link%evaluate(self, the_function, x, 1, 1, values)
        f = values(1)
    end subroutine value

    subroutine gradient(self, x, g)
        class(python_objective), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: g(:)
        call self%link%evaluate(self, first_derivative, x, size(g), 1, g)
    end subroutine gradient

    subroutine hessian(self, x, h)
        class(python_objective), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: h(:, :)
        call self%link%evaluate(self, second_derivative, x, size(x), size(x), h)
    end subroutine hessian

    subroutine expect_objective(self, x, moved)
        class(python_objective), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:), moved(:)
        call self%link%expect(self, x, moved)
    end subroutine expect_objective

    subroutine residuals(self, x, r)
        class(python_residuals), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: r(:)
        call self%link%evaluate(self, the_function, x, size(r), 1, r)
    end subroutine residuals

    subroutine jacobian(self, x, j)
        class(python_residuals), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: j(:, :)
        call self%link%evaluate(self, first_derivative, x, size(j, 1), size(x), j)
    end subroutine jacobian

    subroutine expect_residuals(self, x, moved)
        class(python_residuals), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:), moved(:)
        call self%link%expect(self, x, moved)
    end subroutine expect_residuals

end module thalweg_python_problems
