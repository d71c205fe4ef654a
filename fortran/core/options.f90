!> Limits and tolerances. A method that needs more extends one of these types.
module thalweg_options
    use thalweg_kinds, only: dp, infinity
    use thalweg_observer, only: observer, progress
    use thalweg_outcome, only: solver_outcome
    use thalweg_status, only: status_stopped
    implicit none
    private
    public :: chosen, conventions_of

    !> Any negative limit or tolerance leaves the choice to the solver.
    integer, parameter, public :: automatic = -1
    integer, parameter, public :: unlimited = huge(0)

    !> What all solvers take, those for linear and quadratic programs included.
    type, public :: basic_options
        integer :: max_iterations = automatic
        class(observer), pointer :: observer => null()
    contains
        procedure, non_overridable :: report, poll
    end type basic_options

    !> What the solvers that call a function take.
    type, extends(basic_options), public :: solver_options
        !> Limits on every call of the function, and on those not spent on differences.
        integer :: max_calls = unlimited, max_evaluations = unlimited
        integer :: max_gradients = unlimited, max_hessians = unlimited
        !> On the scaled gradient, the relative step and the relative reduction of the function.
        real(dp) :: gradient_tolerance = automatic
        real(dp) :: step_tolerance = automatic
        real(dp) :: function_tolerance = automatic
        !> A relative step this short, at a point that is not stationary, is false convergence.
        real(dp) :: false_convergence_tolerance = automatic
        !> The longest step, and the first trust radius, in units of typical_x.
        real(dp) :: max_step = automatic, initial_radius = automatic
        !> Typical magnitudes of the variables. Without them the solver finds its own.
        real(dp), allocatable :: typical_x(:)
        !> Use the stopping tests and default tolerances of Dennis and Schnabel (1983, section 7.2),
        !> which rely on typical_x and typical_f, rather than tests that need no scales.
        logical :: classical = .false.
        real(dp) :: typical_f = 1
        !> Use central differences from the start, rather than once forward ones stall.
        logical :: central_differences = .false.
        !> The step of each variable's differences, absolute or relative to |x|. They serve until
        !> the final check finds a lower point that they missed.
        real(dp), allocatable :: difference_steps(:)
        logical :: relative_steps = .false.
        !> A minimization ends, with success, at the first iterate whose value is no more than this.
        real(dp) :: target = -infinity
        !> The first-order conditions count as met only if their unscaled error is below this too.
        real(dp) :: max_optimality = infinity
        !> The constants of the Wolfe conditions, for the methods that search along lines.
        real(dp) :: sufficient_decrease = automatic, curvature_condition = automatic
    end type solver_options

    !> What `classical` stands for. Each part of a solver reads only the field that concerns it.
    type, public :: conventions
        !> Whether the default tolerances, and the convergence test itself, are the classical ones.
        logical :: classical_tolerances = .false., classical_test = .false.
        !> Whether variables have the scale 1 unless one is given, and steps the classical limits.
        logical :: unit_scales = .false., step_limits = .false.
        !> Whether a point that passes the method's own test must pass the final check too.
        logical :: confirm_solution = .true.
        !> Whether another start is tried if the function is undefined at one that was not given.
        logical :: retry_start = .true.
        !> Whether a derivative that differences cannot give is returned as NaN, rather than zero.
        logical :: mark_unknown = .true.
    end type conventions

    !> chosen(setting, default) is the setting, unless that is automatic.
    interface chosen
        module procedure chosen_integer, chosen_real
    end interface chosen

contains

    pure type(conventions) function conventions_of(options) result(rules)
        class(solver_options), intent(in) :: options

        rules = conventions()
        if (options%classical) rules = conventions(classical_tolerances=.true., &
            classical_test=.true., unit_scales=.true., step_limits=.true., &
            confirm_solution=.false., retry_start=.false., mark_unknown=.false.)
    end function conventions_of

    !> Show an iterate to the observer, if there is one, and end the run if it asks.
    subroutine report(self, x, state, outcome)
        class(basic_options), intent(in) :: self
        real(dp), intent(in), contiguous :: x(:)
        type(progress), intent(in) :: state
        class(solver_outcome), intent(inout) :: outcome

        if (.not. associated(self%observer)) return
        call self%observer%observe(x, state)
        if (self%observer%stop_requested) call outcome%finish(status_stopped)
    end subroutine report

    !> Give the observer a chance to end the run in the middle of long arithmetic.
    subroutine poll(self, outcome)
        class(basic_options), intent(in) :: self
        class(solver_outcome), intent(inout) :: outcome

        if (.not. associated(self%observer)) return
        call self%observer%poll()
        if (self%observer%stop_requested) call outcome%finish(status_stopped)
    end subroutine poll

    elemental integer function chosen_integer(setting, default)
        integer, intent(in) :: setting, default
        chosen_integer = merge(setting, default, setting >= 0)
    end function chosen_integer

    elemental real(dp) function chosen_real(setting, default)
        real(dp), intent(in) :: setting, default
        chosen_real = merge(setting, default, setting >= 0)
    end function chosen_real

end module thalweg_options
