!> A quadratic program, the options for solving it, and what comes back.
module thalweg_qp_types
    use thalweg_kinds, only: dp, eps, not_a_number
    use thalweg_options, only: basic_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_sparse_matrix, only: sparse_matrix
    implicit none
    private

    !> Minimize gradient'x + x'(hessian)x/2 subject to row_lower <= (rows)x <= row_upper and
    !> lower <= x <= upper. Limits that are infinite or unallocated are absent; so may the rows be.
    type, public :: quadratic_program
        !> n by n. Its symmetric part is used, which gives the same objective.
        real(dp), allocatable :: hessian(:, :)
        real(dp), allocatable :: gradient(:)
        !> m by n.
        real(dp), allocatable :: rows(:, :)
        real(dp), allocatable :: row_lower(:), row_upper(:), lower(:), upper(:)
        !> The relative error in the data.
        real(dp) :: precision = eps
    end type quadratic_program

    !> The same with sparse matrices, whose repeated entries add up. The Hessian has both triangles.
    type, public :: sparse_quadratic_program
        type(sparse_matrix) :: hessian, rows
        real(dp), allocatable :: gradient(:), row_lower(:), row_upper(:), lower(:), upper(:)
        real(dp) :: precision = eps
    end type sparse_quadratic_program

    type, extends(basic_options), public :: qp_options
        !> If the Hessian is not positive definite, add a multiple of the identity that makes it so,
        !> and solve that problem instead.
        logical :: make_definite = .false.
        !> A warm start: a guess at the active side of each bound and then of each row, of which
        !> only the sign matters; and at x, which helps only if the Hessian is singular.
        integer, allocatable :: sides(:)
        real(dp), allocatable :: start(:)
    end type qp_options

    !> `optimality` is the largest element of the gradient of the Lagrangian.
    type, extends(solver_outcome), public :: qp_outcome
        !> gradient + (hessian)x = (rows)'row_multipliers + bound_multipliers. So a multiplier is
        !> positive at a lower limit, and negative at an upper one.
        real(dp), allocatable :: row_multipliers(:), bound_multipliers(:)
        !> For each bound and then each row: -1 if active at its lower limit, 1 at its upper, or 0.
        integer, allocatable :: sides(:)
        !> The largest violation of a row. The bounds hold exactly.
        real(dp) :: violation = not_a_number
        !> The multiple of the identity that make_definite added. `value` leaves it out.
        real(dp) :: shift = 0
        !> Whether the Hessian was too far from symmetric for rounding to be the cause.
        logical :: asymmetric = .false.
        !> Whether the answer is from the interior-point method, rather than the active-set method.
        logical :: interior = .false.
    end type qp_outcome

end module thalweg_qp_types
