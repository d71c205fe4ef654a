!> Profile intervals for a negative log-likelihood. The refits work in standard errors from their
!> start, and begin with the Hessian at the estimate, so most end within an iteration.
module thalweg_likelihood_profile
    use thalweg_bounds, only: box
    use thalweg_cholesky, only: factor_cholesky
    use thalweg_constrained_problem, only: constrained_problem
    use thalweg_kinds, only: dp, eps, infinity, is_finite
    use thalweg_likelihood_errors, only: likelihood_noise
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_options, only: solver_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_problems, only: objective_problem
    use thalweg_profile, only: check_profile_input, first_scale, profile_options, profile_outcome, &
        profiler, trace_profiles
    use thalweg_quasi_newton, only: minimize_quasi_newton, quasi_newton_options, &
        quasi_newton_outcome
    use thalweg_sqp, only: minimize_sqp
    use thalweg_sqp_types, only: sqp_options, sqp_outcome
    use thalweg_status, only: status_stopped
    use thalweg_triangular, only: square_lower
    implicit none
    private
    public :: profile_likelihood

    !> The likelihood at origin + scale*u, less its value at a limit.
    type, extends(constrained_problem) :: standardized
        class(objective_problem), pointer :: original => null()
        class(constrained_problem), pointer :: constrained => null()
        type(box) :: bounds
        real(dp), allocatable :: origin(:), scale(:), x(:)
        real(dp) :: reference = 0
    contains
        procedure :: value, gradient, constraints
    end type standardized

    type, extends(profiler) :: likelihood_profiler
        type(standardized) :: problem
        type(quasi_newton_options) :: options
    contains
        procedure :: refit
    end type likelihood_profiler

contains

    !> x minimizes the problem, which may be a constrained_problem, and `covariance` is from
    !> likelihood_errors.
    subroutine profile_likelihood(problem, x, covariance, options, outcome)
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: x(:), covariance(:, :)
        type(profile_options), intent(in) :: options
        type(profile_outcome), intent(out), target :: outcome
        type(solver_options), target :: plain
        type(objective_evaluator) :: eval
        type(likelihood_profiler) :: fits
        real(dp), allocatable :: point(:)
        real(dp) :: f
        integer :: n, j, stat

        n = size(x)
        call check_profile_input(x, covariance, options, outcome)
        call eval%open(problem, x, plain, outcome)
        if (.not. outcome%running()) return
        associate (u => fits%problem)
            allocate (point(n), u%origin(n), u%scale(n), u%x(n), u%lower(n), u%upper(n), &
                fits%options%first_factor(n, n), fits%options%difference_steps(n), stat=stat)
            call outcome%check_allocation(stat)
            if (stat == 0) call eval%first_value(point, f)
            if (.not. outcome%running()) return
            u%original => problem
            select type (problem)
            class is (constrained_problem)
                if (allocated(problem%constraint_lower)) then
                    if (size(problem%constraint_lower) > 0) u%constrained => problem
                    u%constraint_lower = problem%constraint_lower
                    u%constraint_upper = problem%constraint_upper
                end if
            end select
            u%bounds = eval%bounds
            u%scale(:) = first_scale(point, [(covariance(j, j), j=1, n)])
            u%reference = f + outcome%critical**2/2
            u%has_gradient = problem%has_gradient
            u%noise = likelihood_noise(problem, f)/2
            fits%bounds = eval%bounds
            fits%noise = 16*u%noise
        end associate
        call choose_options(fits, point, covariance, outcome%critical)
        call trace_profiles(fits, point, covariance, options, outcome)
    end subroutine profile_likelihood

    subroutine choose_options(fits, x, covariance, critical)
        type(likelihood_profiler), intent(inout) :: fits
        real(dp), intent(in) :: x(:), covariance(:, :), critical
        integer :: n, j, failed

        n = size(x)
        associate (options => fits%options, l => fits%options%first_factor, u => fits%problem)
            ! In these units the classical test is absolute, and bounds the error in a limit.
            options%classical = .true.
            options%gradient_tolerance = 0.02_dp*min(critical, 2.0_dp)
            options%max_step = huge(x)
            do j = 1, n
                l(:, j) = covariance(:, j)/u%scale/u%scale(j)
                where (.not. is_finite(l(:, j))) l(:, j) = 0
                l(j, j) = 1 + 1.0e4_dp*eps
            end do
            call factor_cholesky(n, l, failed)
            if (failed == 0) call square_lower(l, inverse=.true.)
            do j = 1, n
                options%difference_steps(j) = max(1.0e3_dp*eps*abs(x(j))/u%scale(j), &
                    4*sqrt(max(u%noise, 1.0e3_dp*eps)/merge(l(j, j), 1.0_dp, failed == 0)))
            end do
            if (failed == 0) call factor_cholesky(n, l, failed)
        end associate
        if (failed /= 0) deallocate (fits%options%first_factor)
    end subroutine choose_options

    !> Constraints call for the dearer method only if the minimum without them breaks one.
    subroutine refit(self, j, x, run)
        class(likelihood_profiler), intent(inout) :: self
        integer, intent(in) :: j
        real(dp), intent(in) :: x(:)
        type(solver_outcome), intent(out) :: run
        type(quasi_newton_outcome) :: free
        type(sqp_options) :: options
        type(sqp_outcome) :: constrained
        logical :: settled

        associate (u => self%problem, zero => 0*x)
            u%origin(:) = x
            u%lower(:) = (self%bounds%lower - x)/u%scale
            u%upper(:) = (self%bounds%upper - x)/u%scale
            u%lower(j) = 0
            u%upper(j) = 0
            settled = .false.
            if (is_met(u, zero)) then
                call minimize_quasi_newton(u, zero, self%options, free)
                run = free%solver_outcome
                settled = .not. allocated(run%x) .or. run%status == status_stopped
                if (.not. settled) settled = is_met(u, run%x)
            end if
            if (.not. settled) then
                options%gradient_tolerance = 1.0e-4_dp
                options%function_tolerance = 1.0e-5_dp
                options%difference_steps = max(self%options%difference_steps, 1.0e-5_dp)
                call minimize_sqp(u, zero, options, constrained)
                constrained%calls = constrained%calls + run%calls
                run = constrained%solver_outcome
                if (.not. (run%succeeded() .or. constrained%violation <= 0)) run%value = infinity
            end if
            if (u%original%stop_requested) call run%revise(status_stopped)
            run%value = run%value + u%reference
            if (.not. allocated(run%x)) return
            call place(u, run%x)
            run%x(:) = u%x
        end associate
    end subroutine refit

    !> Whether every constraint is an inequality that holds at u.
    logical function is_met(problem, u)
        type(standardized), intent(inout) :: problem
        real(dp), intent(in), contiguous :: u(:)
        real(dp), allocatable :: c(:)
        integer :: stat

        is_met = .not. associated(problem%constrained)
        if (is_met) return
        allocate (c(size(problem%constraint_lower)), stat=stat)
        if (stat /= 0 .or. any(problem%constraint_lower == problem%constraint_upper)) return
        call problem%constraints(u, c)
        is_met = all(c >= problem%constraint_lower .and. c <= problem%constraint_upper)
    end function is_met

    subroutine place(self, u)
        class(standardized), intent(inout) :: self
        real(dp), intent(in) :: u(:)

        self%x(:) = self%origin + self%scale*u
        call self%bounds%project(self%x)
    end subroutine place

    subroutine value(self, x, f)
        class(standardized), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out) :: f

        call place(self, x)
        call self%original%value(self%x, f)
        self%stop_requested = self%original%stop_requested
        if (.not. self%stop_requested) f = f - self%reference
    end subroutine value

    subroutine gradient(self, x, g)
        class(standardized), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: g(:)

        call place(self, x)
        call self%original%gradient(self%x, g)
        self%stop_requested = self%original%stop_requested
        if (.not. self%stop_requested) g = g*self%scale
    end subroutine gradient

    subroutine constraints(self, x, c)
        class(standardized), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: c(:)

        call place(self, x)
        call self%constrained%constraints(self%x, c)
        self%stop_requested = self%original%stop_requested
    end subroutine constraints

end module thalweg_likelihood_profile
