!> A session's callbacks, as problems for the core.
module thalweg_python_problems
    use thalweg_bridge, only: thalweg_returns_sparse
    use thalweg_data_problem, only: data_problem
    use thalweg_descent_state, only: descent_outcome
    use thalweg_kinds, only: dp
    use thalweg_least_squares_types, only: least_squares_outcome
    use thalweg_link, only: python_link
    use thalweg_problems, only: objective_problem
    implicit none
    private

    integer, parameter :: the_function = 0, first_derivative = 1, second_derivative = 2
    integer, parameter :: the_loss = 2

    !> The callbacks are the function, and optionally its gradient and Hessian.
    type, extends(objective_problem), public :: python_objective
        type(python_link) :: link
    contains
        procedure :: connect => connect_objective, expect => expect_objective
        procedure :: finish => finish_descent, value, gradient, hessian
    end type python_objective

    !> The callbacks are the residuals or the model, and optionally their Jacobian and a loss.
    type, extends(data_problem), public :: python_residuals
        type(python_link) :: link
    contains
        procedure :: connect => connect_residuals, expect => expect_residuals
        procedure :: model, model_jacobian, supplied_loss, finish, has_sparse_jacobian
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
        integer :: stat

        self%link = link
        call link%describe(self)
        self%has_jacobian = link%has_callback(first_derivative)
        call link%get("observed", self%observed)
        call link%get("weights", self%weights)
        call link%get("error_factor", self%error_factor)
        call link%get("loss", self%loss)
        call link%get("loss_scale", self%loss_scale)
        call link%get("m", self%m)
        if (self%m <= 0) then
            call find_first_point(self, start, first)
            if (.not. allocated(first)) return
            self%m = link%output_size(the_function, first)
        end if
        call self%prepare(size(start), stat)
        call link%check_allocation(stat)
    end subroutine connect_residuals

    subroutine find_first_point(self, start, first)
        class(python_residuals), intent(in) :: self
        real(dp), intent(in), contiguous :: start(:)
        real(dp), allocatable, intent(out) :: first(:)
        integer :: stat

        allocate (first(size(start)), source=start, stat=stat)
        call self%link%check_allocation(stat)
        if (stat /= 0) return
        if (allocated(self%upper)) first(:) = min(first, self%upper)
        if (allocated(self%lower)) first(:) = max(first, self%lower)
    end subroutine find_first_point

    !> If the option "may_be_sparse" is set, the solver's first call of the Jacobian is made now,
    !> before a dense one is allocated.
    logical function has_sparse_jacobian(self, start) result(sparse)
        class(python_residuals), intent(in) :: self
        real(dp), intent(in), contiguous :: start(:)
        real(dp), allocatable :: first(:)

        sparse = .false.
        if (self%has_jacobian) call self%link%get("may_be_sparse", sparse)
        if (sparse) call find_first_point(self, start, first)
        sparse = allocated(first)
        if (sparse) sparse = &
            thalweg_returns_sparse(self%link%session, first_derivative, size(first), first) /= 0
    end function has_sparse_jacobian

    !> In place of link%finish, for a method that has gradients.
    subroutine finish_descent(self, outcome)
        class(python_objective), intent(in) :: self
        class(descent_outcome), intent(in) :: outcome

        call self%link%finish(outcome)
        call self%link%put("njev", outcome%gradients)
        call self%link%put("optimality", outcome%optimality)
        if (allocated(outcome%gradient)) call self%link%put("jac", outcome%gradient)
    end subroutine finish_descent

    !> In place of link%finish, for a fit whose residuals and Jacobian have been restored.
    subroutine finish(self, outcome)
        class(python_residuals), intent(in) :: self
        class(least_squares_outcome), intent(in) :: outcome

        call self%link%finish(outcome)
        call self%link%put("cost", outcome%value)
        call self%link%put("njev", outcome%gradients)
        call self%link%put("optimality", outcome%optimality)
        if (allocated(outcome%residuals)) call self%link%put("fun", outcome%residuals)
        if (.not. allocated(outcome%jacobian)) return
        call self%link%put("jac", outcome%jacobian)
        call self%link%put("grad", outcome%gradient)
        call self%link%put("jacobian_accuracy", outcome%jacobian_accuracy)
    end subroutine finish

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

    subroutine model(self, x, values)
        class(python_residuals), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: values(:)
        call self%link%evaluate(self, the_function, x, size(values), 1, values)
    end subroutine model

    subroutine model_jacobian(self, x, j)
        class(python_residuals), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: j(:, :)
        call self%link%evaluate(self, first_derivative, x, size(j, 1), size(x), j)
    end subroutine model_jacobian

    subroutine supplied_loss(self, z, rho)
        class(python_residuals), intent(inout) :: self
        real(dp), intent(in), contiguous :: z(:)
        real(dp), intent(out), contiguous :: rho(:, :)
        call self%link%evaluate(self, the_loss, z, 3, size(z), rho)
    end subroutine supplied_loss

    subroutine expect_residuals(self, x, moved)
        class(python_residuals), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:), moved(:)
        call self%link%expect(self, x, moved)
    end subroutine expect_residuals

end module thalweg_python_problems
