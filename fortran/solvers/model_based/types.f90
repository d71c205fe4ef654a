!> What the model-based method takes and returns.
module thalweg_model_based_types
    use thalweg_kinds, only: dp, not_a_number
    use thalweg_options, only: automatic, solver_options
    use thalweg_outcome, only: solver_outcome
    implicit none
    private

    !> initial_radius is the length of the first steps. Both radii are in units of typical_x, or
    !> absolute without it. Left alone, the first steps suit each variable, and the run goes on for
    !> as long as f can tell. function_tolerance is a relative change in f not worth seeking.
    type, extends(solver_options), public :: model_based_options
        real(dp) :: final_radius = automatic
        !> An absolute change in f that is not worth seeking.
        real(dp) :: absolute_tolerance = 0
        !> The violation that a constraint may keep. By default it shrinks with a small constraint,
        !> and grows with a noisy one.
        real(dp) :: feasibility_tolerance = automatic
    end type model_based_options

    !> The derivatives and multipliers are those of the last models, and NaN if there were none.
    !> gradient = (the constraints' gradients) multipliers + bound_multipliers at a solution.
    type, extends(solver_outcome), public :: model_based_outcome
        real(dp), allocatable :: gradient(:), hessian(:, :), multipliers(:), bound_multipliers(:)
        !> The constraints at x, and the largest amount by which one is violated.
        real(dp), allocatable :: constraints(:)
        real(dp) :: violation = not_a_number
        integer :: constraint_calls = 0
        !> The last radius, and the points on which the models rest, with the objective at each.
        real(dp) :: radius = not_a_number
        real(dp), allocatable :: points(:, :), values(:)
    end type model_based_outcome

end module thalweg_model_based_types
