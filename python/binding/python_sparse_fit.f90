!> A sparse least-squares problem whose procedures call Python.
module thalweg_python_sparse_fit
    use thalweg_kinds, only: dp
    use thalweg_least_squares_types, only: sparse_least_squares_outcome
    use thalweg_link, only: python_link
    use thalweg_python_matrices, only: call_for_matrix
    use thalweg_sparse_fit, only: robust_loss
    use thalweg_sparse_matrix, only: sparse_matrix
    use thalweg_sparse_problem, only: sparse_residual_problem
    implicit none
    private
    public :: put_sparse_outcome

    !> For a matrix-free problem, the Jacobian's callback only moves to the point.
    integer, parameter :: the_function = 0, the_jacobian = 1, the_loss = 2, the_product = 3, &
        the_transposed_product = 4

    type, extends(sparse_residual_problem), public :: python_sparse_residuals
        type(python_link), pointer :: link => null()
    contains
        procedure :: connect
        procedure :: residuals, sparse_jacobian, linearize, jacobian_product, transposed_product
    end type python_sparse_residuals

    type, extends(robust_loss), public :: python_loss
        type(python_link), pointer :: link => null()
    contains
        procedure :: supplied_loss
    end type python_loss

contains

    !> `start` is within the bounds. The option "m" spares a compiled function the question.
    subroutine connect(self, link, start, loss)
        class(python_sparse_residuals), intent(inout) :: self
        type(python_link), intent(in), target :: link
        real(dp), intent(in), contiguous :: start(:)
        type(python_loss), intent(inout) :: loss

        self%link => link
        loss%link => link
        call link%describe(self)
        call link%get("loss", loss%loss)
        call link%get("loss_scale", loss%loss_scale)
        call link%get("m", self%m)
        if (self%m <= 0) self%m = link%output_size(the_function, start)
        self%by_rows = .true.
        self%has_jacobian = link%has_callback(the_jacobian)
        self%matrix_free = link%has_callback(the_product)
    end subroutine connect

    subroutine put_sparse_outcome(link, outcome)
        type(python_link), intent(in) :: link
        type(sparse_least_squares_outcome), intent(in) :: outcome

        call link%finish(outcome)
        call link%put("cost", outcome%value)
        call link%put("njev", outcome%gradients)
        call link%put("optimality", outcome%optimality)
        if (allocated(outcome%residuals)) call link%put("fun", outcome%residuals)
        if (.not. allocated(outcome%gradient)) return
        call link%put("grad", outcome%gradient)
        call link%put("jacobian_accuracy", outcome%jacobian_accuracy)
    end subroutine put_sparse_outcome

    subroutine residuals(self, x, r)
        class(python_sparse_residuals), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: r(:)
        call self%link%evaluate(self, the_function, x, size(r), 1, r)
    end subroutine residuals

    subroutine sparse_jacobian(self, x, j)
        class(python_sparse_residuals), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        type(sparse_matrix), intent(inout) :: j
        call call_for_matrix(self%link, self, the_jacobian, x, size(x), j)
    end subroutine sparse_jacobian

    subroutine linearize(self, x)
        class(python_sparse_residuals), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp) :: rows(1)

        call self%link%evaluate(self, the_jacobian, x, 1, 1, rows)
    end subroutine linearize

    subroutine jacobian_product(self, v, w)
        class(python_sparse_residuals), intent(inout) :: self
        real(dp), intent(in), contiguous :: v(:)
        real(dp), intent(out), contiguous :: w(:)
        call self%link%evaluate(self, the_product, v, size(w), 1, w)
    end subroutine jacobian_product

    subroutine transposed_product(self, w, v)
        class(python_sparse_residuals), intent(inout) :: self
        real(dp), intent(in), contiguous :: w(:)
        real(dp), intent(out), contiguous :: v(:)
        call self%link%evaluate(self, the_transposed_product, w, size(v), 1, v)
    end subroutine transposed_product

    subroutine supplied_loss(self, z, rho)
        class(python_loss), intent(inout) :: self
        real(dp), intent(in), contiguous :: z(:)
        real(dp), intent(out), contiguous :: rho(:, :)
        call self%link%evaluate(self, the_loss, z, 3, size(z), rho)
    end subroutine supplied_loss

end module thalweg_python_sparse_fit
