!> The options and the outcome of a least-squares fit.
module thalweg_least_squares_types
    use thalweg_kinds, only: dp
    use thalweg_options, only: automatic, solver_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_sparse_matrix, only: sparse_matrix
    implicit none
    private

    !> Without typical_x, the variables are scaled by the norms of the Jacobian's columns.
    type, extends(solver_options), public :: least_squares_options
        !> Stop when the norm of the residuals is no more than this.
        real(dp) :: absolute_tolerance = automatic
        !> Factors in the classical gradient test: on the gradient's elements, and on the residuals.
        real(dp), allocatable :: gradient_weights(:), residual_weights(:)
        !> End with central differences, as a covariance needs, even if x does not.
        logical :: accurate_jacobian = .false.
        !> The start has passed the final check already, and is only being refined.
        logical :: refines = .false.
    end type least_squares_options

    !> The value is half the sum of squares. The Jacobian and what follows from it are left
    !> unallocated if the run ended before one was complete at x.
    type, extends(solver_outcome), public :: least_squares_outcome
        real(dp), allocatable :: residuals(:), jacobian(:, :), gradient(:)
        !> The step that led to x, and the Gauss-Newton step last computed.
        real(dp), allocatable :: last_step(:), model_step(:)
        !> The relative error to expect in a column of the Jacobian, for decisions on its rank.
        real(dp) :: jacobian_accuracy = 0
        !> Whether the Jacobian is any better than forward differences.
        logical :: is_central = .false.
    end type least_squares_outcome

    !> The same for a sparse fit. A matrix-free one has no Jacobian.
    type, extends(solver_outcome), public :: sparse_least_squares_outcome
        real(dp), allocatable :: residuals(:), gradient(:)
        !> The transpose of the Jacobian, sorted and without repeated entries.
        type(sparse_matrix) :: jacobian_rows
        real(dp) :: jacobian_accuracy = 0
    end type sparse_least_squares_outcome

end module thalweg_least_squares_types
