!> What the interior-point method for nonlinear programs takes and returns.
module thalweg_barrier_types
    use thalweg_kinds, only: dp, not_a_number
    use thalweg_options, only: automatic, solver_options
    use thalweg_outcome, only: solver_outcome
    implicit none
    private

    !> Of the shared tolerances, gradient_tolerance bounds the relative residual of the first-order
    !> conditions, and function_tolerance the relative change in the objective that is still due.
    type, extends(solver_options), public :: interior_point_options
        !> The violation that a constraint may keep. By default it shrinks with a small constraint.
        real(dp) :: feasibility_tolerance = automatic
        !> The first barrier parameter, for the objective as the method scales it.
        real(dp) :: initial_barrier = automatic
        !> If positive, so many secant pairs stand for the second derivatives that are not supplied.
        !> By default differences do, where those derivatives turn out to be sparse.
        integer :: memory = automatic
        !> For a warm start, both of these from an earlier outcome.
        real(dp), allocatable :: multipliers(:), bound_multipliers(:)
    end type interior_point_options

    !> At a solution, gradient = (the constraints' gradients) multipliers + bound_multipliers. So a
    !> multiplier is positive at a lower limit and negative at an upper one. The three are NaN if a
    !> run that was cut short returns a point at which they were not formed.
    type, extends(solver_outcome), public :: interior_point_outcome
        real(dp), allocatable :: gradient(:), multipliers(:), bound_multipliers(:)
        !> The constraints at x, and the largest amount by which one is violated.
        real(dp), allocatable :: constraints(:)
        real(dp) :: violation = not_a_number
        !> Evaluations of the constraints, those for differences included.
        integer :: constraint_calls = 0
        integer :: factorizations = 0
        !> Whether secant pairs stood for any second derivatives.
        logical :: used_secants = .false.
    end type interior_point_outcome

end module thalweg_barrier_types
