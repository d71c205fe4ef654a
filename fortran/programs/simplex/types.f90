!> A linear program, the options for solving it, and its solution.
module thalweg_linear_types
    use thalweg_kinds, only: dp, infinity, not_a_number
    use thalweg_options, only: automatic, basic_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_sparse_matrix, only: sparse_matrix
    use thalweg_status, only: status_out_of_memory
    implicit none
    private

    !> Where a variable, or the value of a row, stands in a basis. Only a free one is at zero.
    integer, parameter, public :: at_lower = 0, in_basis = 1, at_upper = 2, at_zero = 3

    !> The dual method with steepest edges; the primal with steepest edges, or with Dantzig's rule.
    integer, parameter, public :: dual_steepest_edge = 0, primal_steepest_edge = 1, &
        primal_least_cost = 2

    !> Minimize, or maximize, cost.x + constant with row_lower <= matrix x <= row_upper and
    !> lower <= x <= upper. An absent bound is infinite. Duplicate entries of the matrix add up.
    type, public :: linear_program
        type(sparse_matrix) :: matrix
        real(dp), allocatable :: cost(:), lower(:), upper(:), row_lower(:), row_upper(:)
        real(dp) :: constant = 0
        logical :: maximize = .false.
    contains
        procedure, non_overridable :: allocate_vectors
    end type linear_program

    type, extends(basic_options), public :: simplex_options
        integer :: method = dual_steepest_edge
        !> Presolve is left out anyway with a basis, with given scales, and with show_iterates.
        logical :: presolve = .true.
        !> The basis to start from: the variables, then the rows. Any such list will do, since
        !> a basis that is singular, too large or too small is repaired.
        integer, allocatable :: basis(:)
        !> How far a bound may be violated, and a reduced cost may have the wrong sign.
        real(dp) :: primal_tolerance = 1.0e-7_dp, dual_tolerance = 1.0e-7_dp
        !> A violation that cannot be removed is also put up with if it is within this fraction of
        !> the terms that cause it, or within this amount.
        real(dp) :: relative_tolerance = 1.0e-12_dp, absolute_tolerance = 0
        !> In seconds.
        real(dp) :: time_limit = infinity
        !> Whether the observer sees x after each iteration, or an empty x at each factorization.
        logical :: show_iterates = .false., show_progress = .false.
        !> The primal method stops pricing when it has found so many candidates.
        integer :: candidates = huge(0)
        !> The most iterations between factorizations, and between checks of the residual.
        integer :: refactor_interval = huge(0), check_interval = huge(0)
        !> The least ratio of a pivot of the factorization to the largest entry in its column.
        real(dp) :: pivot_threshold = 0.1_dp
        !> Factors for the rows, the columns and the costs, in place of the solver's own.
        real(dp), allocatable :: row_scale(:), column_scale(:)
        real(dp) :: cost_scale = automatic
    end type simplex_options

    !> x and the arrays here describe the last basis, whether or not it is optimal.
    type, extends(solver_outcome), public :: simplex_outcome
        !> The derivatives of the objective by the active bound of each row and of each variable.
        real(dp), allocatable :: duals(:), reduced_costs(:)
        !> The matrix times x.
        real(dp), allocatable :: row_values(:)
        !> at_lower, in_basis, at_upper or at_zero: the variables, then the rows.
        integer, allocatable :: basis(:)
        !> The largest violation of a bound or a row.
        real(dp) :: violation = not_a_number
    contains
        procedure, non_overridable :: allocate_solution
    end type simplex_outcome

contains

    !> Allocate the costs and the bounds to suit the matrix.
    pure subroutine allocate_vectors(self, stat)
        class(linear_program), intent(inout) :: self
        integer, intent(out) :: stat

        associate (m => self%matrix%rows, n => self%matrix%columns)
            allocate (self%cost(n), self%lower(n), self%upper(n), self%row_lower(m), &
                self%row_upper(m), stat=stat)
        end associate
    end subroutine allocate_vectors

    !> Allocate the arrays, unless that has been done. If it fails x is left unallocated.
    pure subroutine allocate_solution(self, m, n)
        class(simplex_outcome), intent(inout) :: self
        integer, intent(in) :: m, n
        integer :: stat

        if (allocated(self%x)) return
        allocate (self%duals(m), self%reduced_costs(n), self%row_values(m), self%basis(n + m), &
            stat=stat)
        if (stat == 0) allocate (self%x(n), stat=stat)
        if (stat /= 0) self%status = status_out_of_memory
    end subroutine allocate_solution

end module thalweg_linear_types
