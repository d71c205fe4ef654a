!> What the SQP method takes and returns.
module thalweg_sqp_types
    use thalweg_constrained_source, only: fitted_steps
    use thalweg_kinds, only: dp, infinity, not_a_number
    use thalweg_options, only: automatic, solver_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_sqp_journal, only: sqp_journal
    implicit none
    private

    !> Of the shared tolerances, gradient_tolerance bounds the relative residual of the first-order
    !> conditions, and function_tolerance the relative change in the objective that is still due.
    type, extends(solver_options), public :: sqp_options
        !> The violation that a constraint may keep. By default it shrinks with a small constraint.
        real(dp) :: feasibility_tolerance = automatic
        !> The objective is evaluated only where the violations add up to no more than this.
        real(dp) :: safe_violation = infinity
        !> The first working set holds the inequalities that lie within this distance.
        real(dp) :: binding_distance = 0
        !> A multiplier of the wrong sign counts as zero if it is smaller than this.
        real(dp) :: multiplier_tolerance = 0
        !> The relative accuracy of the gradients, below which the residual need not fall.
        real(dp) :: gradient_precision = 0
        !> The objective is scaled up or down by at most this factor.
        real(dp) :: max_objective_scaling = infinity
        !> One of the rules of thalweg_constrained_source.
        integer :: difference_rule = fitted_steps
        !> How far a central difference may reach across a bound on which its variable lies.
        real(dp) :: bound_overstep = 0
        class(sqp_journal), pointer :: journal => null()
    end type sqp_options

    !> At a solution, gradient = (the constraints' gradients) multipliers + bound_multipliers. So a
    !> multiplier is positive at a lower limit and negative at an upper one. The three are NaN if a
    !> run that was cut short returns a point at which they were not formed.
    type, extends(solver_outcome), public :: sqp_outcome
        real(dp), allocatable :: gradient(:), multipliers(:), bound_multipliers(:)
        !> The constraints at x, and the largest amount by which one is violated.
        real(dp), allocatable :: constraints(:)
        real(dp) :: violation = not_a_number
        !> Evaluations of the constraints, those for differences included.
        integer :: constraint_calls = 0
        !> With status_not_finite: whether a constraint was at fault, rather than the objective.
        logical :: constraint_failed = .false.
    end type sqp_outcome

end module thalweg_sqp_types
