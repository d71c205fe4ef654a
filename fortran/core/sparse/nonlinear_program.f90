!> Large problems, for callers to extend: a nonlinear program whose derivatives are sparse, and an
!> objective whose Hessian is known only by its products.
module thalweg_nonlinear_program
    use thalweg_constrained_problem, only: constrained_problem
    use thalweg_kinds, only: dp
    use thalweg_problems, only: objective_problem
    use thalweg_sparse_matrix, only: sparse_matrix
    implicit none
    private

    !> The derivatives that are not supplied come from differences or from secants.
    type, abstract, extends(constrained_problem), public :: sparse_constrained_problem
        !> Where the rows that lack has_constraint_gradient may be nonzero: anywhere, if it is not
        !> set. Its values are not used.
        type(sparse_matrix) :: pattern
        !> Whether the pattern and the Jacobian are transposed, with a column for each constraint.
        logical :: by_rows = .false.
        !> Which terms lagrangian_hessian supplies. Count a linear constraint among them.
        logical :: has_objective_hessian = .false.
        logical, allocatable :: has_constraint_hessian(:)
        !> The linear inequalities that must hold wherever the objective is evaluated.
        logical, allocatable :: keep_feasible(:)
    contains
        procedure :: sparse_jacobian, lagrangian_hessian
    end type sparse_constrained_problem

    type, abstract, extends(objective_problem), public :: hessian_product_problem
    contains
        procedure(multiply_by_hessian), deferred :: hessian_product
    end type hessian_product_problem

    abstract interface
        !> w = H v, for the Hessian at x.
        subroutine multiply_by_hessian(self, x, v, w)
            import :: dp, hessian_product_problem
            implicit none
            class(hessian_product_problem), intent(inout) :: self
            real(dp), intent(in), contiguous :: x(:), v(:)
            real(dp), intent(out), contiguous :: w(:)
        end subroutine multiply_by_hessian
    end interface

contains

    !> Override this and set has_constraint_gradient. j is as the last call left it. Its entries may
    !> come in any order and be repeated. One in a new place costs a new analysis.
    subroutine sparse_jacobian(self, x, j)
        class(sparse_constrained_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        type(sparse_matrix), intent(inout) :: j
    end subroutine sparse_jacobian

    !> The Hessian of weight f + sum(multipliers c), in the manner of sparse_jacobian. Entries above
    !> the diagonal are not read. The factor of a term that is not supplied is zero.
    subroutine lagrangian_hessian(self, x, weight, multipliers, h)
        class(sparse_constrained_problem), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:), multipliers(:)
        real(dp), intent(in) :: weight
        type(sparse_matrix), intent(inout) :: h
        integer :: stat

        call h%create(size(x), size(x), 0, stat)
        if (stat == 0) h%start(:) = 1
    end subroutine lagrangian_hessian

end module thalweg_nonlinear_program
