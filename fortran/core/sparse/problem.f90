!> A least-squares problem whose Jacobian is sparse, or is known only by its products.
module thalweg_sparse_problem
    use thalweg_kinds, only: dp, not_a_number
    use thalweg_problems, only: residual_problem
    use thalweg_sparse_matrix, only: sparse_matrix
    implicit none
    private

    !> Do one of three things: set `pattern`, for differences; override sparse_jacobian and set
    !> has_jacobian; or override the two products and set has_jacobian and matrix_free.
    type, abstract, extends(residual_problem), public :: sparse_residual_problem
        !> Where the Jacobian may be nonzero. Its values are not used.
        type(sparse_matrix) :: pattern
        !> Whether the pattern and the Jacobian are transposed, with a column for each residual.
        logical :: by_rows = .false.
        logical :: matrix_free = .false.
    contains
        procedure :: sparse_jacobian, linearize, jacobian_product, transposed_product
    end type sparse_residual_problem

contains

    !> j is as the last call left it. Its entries may come in any order and be repeated, and its
    !> pattern may change, at the cost of a new analysis.
    subroutine sparse_jacobian(self, x, j)
        class(sparse_residual_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        type(sparse_matrix), intent(inout) :: j
    end subroutine sparse_jacobian

    !> The products that follow are those of the Jacobian at x.
    subroutine linearize(self, x)
        class(sparse_residual_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
    end subroutine linearize

    !> w = J v.
    subroutine jacobian_product(self, v, w)
        class(sparse_residual_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: v(:)
        real(dp), intent(out), contiguous :: w(:)
        w = not_a_number
    end subroutine jacobian_product

    !> v = J'w.
    subroutine transposed_product(self, w, v)
        class(sparse_residual_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: w(:)
        real(dp), intent(out), contiguous :: v(:)
        v = not_a_number
    end subroutine transposed_product

end module thalweg_sparse_problem
