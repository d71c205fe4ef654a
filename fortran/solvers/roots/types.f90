!> What the solvers of equations take and return.
module thalweg_root_types
    use thalweg_kinds, only: dp, not_a_number
    use thalweg_options, only: automatic, solver_options
    use thalweg_outcome, only: solver_outcome
    implicit none
    private

    !> Of the shared tolerances only step_tolerance applies: it bounds the relative error in x.
    !> Without typical_x, the variables are scaled by the norms of the Jacobian's columns.
    type, extends(solver_options), public :: root_options
        !> Any point where no residual is larger than this counts as a root.
        real(dp) :: absolute_tolerance = 0
        !> Unless initial_radius is given, the first radius is this multiple of the scaled start.
        real(dp) :: radius_factor = 100
        !> How many diagonals of the Jacobian lie below and above the main one, if it is banded.
        integer :: lower_bandwidth = automatic, upper_bandwidth = automatic
        !> Whether to look further afield when the residuals stop falling short of a root.
        logical :: escapes = .true.
    end type root_options

    !> The value is half the sum of squares.
    type, extends(solver_outcome), public :: root_outcome
        real(dp), allocatable :: residuals(:)
        !> The last model of the Jacobian is q times the transpose of the lower triangle l. It is a
        !> secant approximation. Both are unallocated if there was none.
        real(dp), allocatable :: q(:, :), l(:, :)
    end type root_outcome

    !> The root is found to within absolute_tolerance + step_tolerance*|x|.
    type, extends(solver_options), public :: scalar_root_options
        real(dp) :: absolute_tolerance = 0
        !> Any point where |f| is no more than this counts as a root.
        real(dp) :: value_tolerance = 0
        !> From a guess, without a derivative: the step to the second point, unless it is zero.
        real(dp) :: first_step = 0
    end type scalar_root_options

    !> The root is x(1), and the value is f there, with its sign.
    type, extends(solver_outcome), public :: scalar_root_outcome
        !> The other end of the last bracket, if there was one.
        real(dp) :: other_end = not_a_number
    end type scalar_root_outcome

end module thalweg_root_types
