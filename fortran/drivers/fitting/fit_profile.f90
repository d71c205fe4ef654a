!> Profile intervals for a least-squares fit.
module thalweg_fit_profile
    use thalweg_constrained_fit, only: constrained_fit_options, constrained_fit_outcome, &
        solve_constrained_fit
    use thalweg_data_problem, only: data_problem
    use thalweg_kinds, only: dp, infinity
    use thalweg_least_squares_types, only: least_squares_options, least_squares_outcome
    use thalweg_levenberg_marquardt, only: solve_least_squares
    use thalweg_linear_rows, only: linear_constraints
    use thalweg_options, only: solver_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_problems, only: residual_problem
    use thalweg_profile, only: check_profile_input, first_scale, profile_options, profile_outcome, &
        profiler, trace_profiles
    use thalweg_residual_evaluator, only: residual_evaluator
    use thalweg_status, only: status_infeasible
    implicit none
    private
    public :: profile_fit

    type, extends(profiler) :: fit_profiler
        class(residual_problem), pointer :: problem => null()
        type(linear_constraints), pointer :: constraints => null()
        type(least_squares_options) :: options
    contains
        procedure :: refit
    end type fit_profiler

contains

    !> x is the fit's solution, and `covariance` that of its errors. Give options%dof if they were
    !> estimated from the scatter.
    subroutine profile_fit(problem, x, covariance, options, outcome, constraints)
        class(residual_problem), intent(inout), target :: problem
        real(dp), intent(in) :: x(:), covariance(:, :)
        type(profile_options), intent(in) :: options
        type(profile_outcome), intent(out), target :: outcome
        type(linear_constraints), intent(in), target, optional :: constraints
        type(solver_options), target :: plain
        type(residual_evaluator) :: eval
        type(fit_profiler) :: fits
        real(dp), allocatable :: r(:), point(:), lower(:), upper(:)
        real(dp) :: cost
        integer :: j, stat

        call check_profile_input(x, covariance, options, outcome)
        call eval%open(problem, x, plain, outcome)
        if (.not. outcome%running()) return
        allocate (r(problem%m), point(size(x)), stat=stat)
        select type (problem)
        class is (data_problem)
            if (stat == 0) call problem%prepare(size(x), stat)
        end select
        call outcome%check_allocation(stat)
        if (stat == 0) call eval%first_residuals(point, r, cost)
        if (.not. outcome%running()) return

        fits%problem => problem
        if (present(constraints)) fits%constraints => constraints
        fits%bounds = eval%bounds
        if (options%dof > 0) fits%variance = 2*cost/options%dof
        fits%noise = max(1.0e3_dp*problem%precision*cost, 2*eval%stated_noise(cost))
        call choose_options(fits, point, [(covariance(j, j), j=1, size(x))], cost)

        call move_alloc(problem%lower, lower)
        call move_alloc(problem%upper, upper)
        allocate (problem%lower(size(x)), problem%upper(size(x)), stat=stat)
        call outcome%check_allocation(stat)
        if (stat == 0) call trace_profiles(fits, point, covariance, options, outcome)
        call move_alloc(lower, problem%lower)
        call move_alloc(upper, problem%upper)
    end subroutine profile_fit

    !> A refit needs its cost to a small part of the variance, and no final check. So it must be
    !> told the steps for its differences, if the usual ones would be long beside an error.
    subroutine choose_options(fits, x, variances, cost)
        type(fit_profiler), intent(inout) :: fits
        real(dp), intent(in) :: x(:), variances(:), cost

        associate (options => fits%options, precision => fits%problem%precision, &
            errors => first_scale(x, variances))
            options%refines = fits%problem%noise == 0
            options%function_tolerance = 1.0e-4_dp*fits%variance/max(cost, fits%variance, tiny(x))
            options%step_tolerance = 4*precision
            if (all(errors > 64*sqrt(precision)*abs(x))) return
            options%difference_steps = max(errors/16, 64*precision*abs(x))
            options%central_differences = .true.
        end associate
    end subroutine choose_options

    subroutine refit(self, j, x, run)
        class(fit_profiler), intent(inout) :: self
        integer, intent(in) :: j
        real(dp), intent(in) :: x(:)
        type(solver_outcome), intent(out) :: run
        type(least_squares_outcome) :: free
        type(constrained_fit_options) :: options
        type(constrained_fit_outcome) :: constrained

        self%problem%lower(:) = self%bounds%lower
        self%problem%upper(:) = self%bounds%upper
        self%problem%lower(j) = x(j)
        self%problem%upper(j) = x(j)
        if (associated(self%constraints)) then
            call solve_constrained_fit(self%problem, self%constraints, x, options, constrained)
            run = constrained%solver_outcome
            if (run%status == status_infeasible) run%value = infinity
        else
            call solve_least_squares(self%problem, x, self%options, free)
            run = free%solver_outcome
        end if
    end subroutine refit

end module thalweg_fit_profile
