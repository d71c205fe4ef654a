!> When a method that has gradients should stop, and whether its last point is a minimum.
module thalweg_stopping
    use thalweg_bounds, only: free_part
    use thalweg_gradient_source, only: gradient_source
    use thalweg_iterate, only: iterate
    use thalweg_kinds, only: dp, infinity
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_options, only: chosen
    use thalweg_status, only: status_false_convergence, status_no_progress, status_optimal, &
        status_reduction_converged, status_running, status_slow_progress, &
        status_step_converged, status_unbounded
    use thalweg_tolerances, only: classical_max_step, max_long_steps, relative_length, resolved, &
        tolerances
    use thalweg_vectors, only: dot, norm
    implicit none
    private
    public :: scaled_norm

    ! Once the gradient test is passed, this many more steps may be spent on the last digits of x.
    integer, parameter :: max_polishing = 4
    ! So many steps in a row that lower neither f nor the gradient are only following noise.
    integer, parameter :: max_idle = 4

    type, public :: stopping_test
        type(tolerances) :: tolerance
        !> The longest step allowed, as scaled_norm measures it.
        real(dp) :: max_step = infinity
        !> The relative length of the last step, or if that is far from any tolerance, a part of it.
        real(dp) :: last_step = infinity
        !> Whether a start that passes the gradient test is still worth a step.
        logical :: doubts_start = .false.
        real(dp), private :: first_gradient = 0, least_gradient = infinity
        real(dp), private :: last_reduction = infinity
        integer, private :: passes = 0, long_steps = 0, small_reductions = 0, idle_steps = 0
    contains
        procedure :: is_stationary
        procedure, non_overridable :: prepare, note_step, forget_steps, convergence_status, &
            propose_status
    end type stopping_test

contains

    !> Settle the tolerances, given the start and its gradient.
    subroutine prepare(self, eval, point)
        class(stopping_test), intent(inout) :: self
        type(objective_evaluator), intent(in) :: eval
        type(iterate), intent(in) :: point
        ! Without scales to go by, only a step this much longer than the start suggests divergence.
        real(dp), parameter :: far = 1.0e20_dp
        real(dp) :: scales

        associate (options => eval%options, precision => eval%problem%precision)
            self%tolerance = resolved(options, eval%rules, eval%problem%single, &
                tolerances(gradient=sqrt(precision), step=4*precision))
            scales = sqrt(real(size(point%x), dp))
            if (allocated(options%typical_x)) scales = norm2(1/options%typical_x)
            self%max_step = classical_max_step(scaled_norm(eval, point%x), scales)
            if (.not. eval%rules%step_limits) self%max_step = far*self%max_step
            self%max_step = chosen(options%max_step, self%max_step)
        end associate
        ! Erring on the small side here, and on the large in scaled_gradient, keeps the test strict.
        self%first_gradient = min(scaled_gradient(eval, point), &
            maxval(abs(point%gradient*merge(point%x, 1.0_dp, point%x /= 0))))
    end subroutine prepare

    !> The gradient test. The classical one is relative to f, so a constant added to f loosens it.
    !> The other is absolute, or relative to the first gradient if that is small.
    logical function is_stationary(self, eval, point)
        class(stopping_test), intent(in) :: self
        type(objective_evaluator), intent(in) :: eval
        type(iterate), intent(in) :: point
        real(dp) :: unit, limit

        unit = min(1.0_dp, self%first_gradient)
        if (eval%rules%classical_test) unit = max(abs(point%value), eval%options%typical_f)
        limit = self%tolerance%gradient*unit
        is_stationary = scaled_gradient(eval, point, enough=limit) <= limit
        if (.not. (is_stationary .and. eval%options%max_optimality < infinity)) return
        is_stationary = &
            eval%bounds%projected_norm(point%x, point%gradient) < eval%options%max_optimality
    end function is_stationary

    !> Take note of a step from `point` to `trial`. One that a bound cut short counts for nothing.
    !> `intended` is its scaled norm before bounds and rounding, which can at most double it.
    subroutine note_step(self, eval, source, point, trial, step, cut_short, intended)
        class(stopping_test), intent(inout) :: self
        type(objective_evaluator), intent(in) :: eval
        type(gradient_source), intent(in) :: source
        type(iterate), intent(in) :: point, trial
        real(dp), intent(in), contiguous :: step(:)
        logical, intent(in) :: cut_short
        real(dp), intent(in), optional :: intended
        ! A step of this fraction of the greatest length has been held back by it.
        real(dp), parameter :: long = 0.99_dp
        real(dp) :: gradient
        logical :: is_long

        is_long = .true.
        if (present(intended)) is_long = 2*intended >= long*self%max_step
        if (is_long) is_long = scaled_norm(eval, step) >= long*self%max_step
        self%long_steps = merge(self%long_steps + 1, 0, is_long)
        self%last_step = infinity
        self%last_reduction = infinity
        if (cut_short) return
        self%last_step = relative_length(step, trial%x, source%typical, max(self%tolerance%step, &
            self%tolerance%false_convergence, 16*sqrt(eval%problem%precision)), eval%scale)
        self%last_reduction = point%value - trial%value
        if (self%last_reduction > 2*eval%noise(trial%value)) then
            self%idle_steps = 0
            self%least_gradient = infinity
        else
            gradient = scaled_gradient(eval, trial)
            self%idle_steps = merge(0, self%idle_steps + 1, gradient < self%least_gradient/2)
            if (self%idle_steps == 0) self%least_gradient = gradient
        end if
    end subroutine note_step

    !> Start the tests on steps afresh, after the model or the gradient has been replaced.
    subroutine forget_steps(self)
        class(stopping_test), intent(inout) :: self

        self%last_step = infinity
        self%last_reduction = infinity
        self%small_reductions = 0
        self%idle_steps = 0
    end subroutine forget_steps

    !> The status that a point suggests, given the model's step from it: status_running to go on.
    integer function convergence_status(self, eval, source, point, step) result(proposed)
        class(stopping_test), intent(inout) :: self
        type(objective_evaluator), intent(in) :: eval
        type(gradient_source), intent(in) :: source
        type(iterate), intent(in) :: point
        real(dp), intent(in), contiguous :: step(:)
        real(dp) :: negligible

        proposed = status_running
        if (self%is_stationary(eval, point)) then
            ! A default tolerance may be loose for a function on a small scale, so under it a step
            ! counts as polishing only if f is collapsing to zero or has all but stopped falling.
            if (eval%rules%classical_test .or. eval%options%gradient_tolerance >= 0 .or. &
                self%last_reduction > abs(point%value)/2 .or. &
                self%last_reduction <= self%tolerance%gradient*abs(point%value)) then
                self%passes = self%passes + 1
            end if
            proposed = status_optimal
            if (eval%outcome%iterations == 0 .and. .not. self%doubts_start) return
            if (source%forward .or. self%passes > max_polishing) return
            if (is_short(self%tolerance%gradient/8)) return
            proposed = status_running
        end if

        negligible = self%tolerance%reduction*abs(point%value)
        self%small_reductions = merge(self%small_reductions + 1, 0, &
            self%last_reduction <= negligible)
        if (self%small_reductions > 0) then
            if (.not. predicted() <= negligible) self%small_reductions = 0
        end if
        if (self%long_steps >= max_long_steps) then
            proposed = status_unbounded
        else if (self%last_step <= self%tolerance%step) then
            proposed = status_step_converged
        else if (self%last_step <= self%tolerance%false_convergence) then
            proposed = status_false_convergence
        else if (self%small_reductions >= self%tolerance%patience) then
            proposed = status_reduction_converged
        else if (self%idle_steps >= max_idle) then
            proposed = status_no_progress
        else if (eval%outcome%iterations > 0) then
            if (.not. is_short(sqrt(eval%problem%precision))) return
            if (predicted() <= eval%noise(point%value)) proposed = status_no_progress
        end if

    contains

        !> The reduction that the model expects of the step.
        pure real(dp) function predicted()
            predicted = -dot(size(step), point%gradient, step)/2
        end function predicted

        pure logical function is_short(limit)
            real(dp), intent(in) :: limit
            is_short = relative_length(step, point%x, source%typical, limit, eval%scale) <= limit
        end function is_short

    end function convergence_status

    !> The status of a point at which the method has stopped, unless the final check corrects it.
    !> If it is a stall, it may be `nearly` a success, which the run's history could confirm.
    subroutine propose_status(self, eval, point, proposed, status, nearly)
        class(stopping_test), intent(in) :: self
        type(objective_evaluator), intent(in) :: eval
        type(iterate), intent(in) :: point
        integer, intent(in) :: proposed
        integer, intent(out) :: status
        logical, intent(out) :: nearly
        real(dp), parameter :: slight = 1.0e-6_dp

        status = proposed
        if (proposed == status_reduction_converged .or. proposed == status_optimal) then
            status = status_no_progress
        else if (proposed == status_step_converged) then
            ! Steps within a tight tolerance have met an obstacle, which deserves a warning.
            status = merge(status_slow_progress, status_no_progress, &
                self%tolerance%step > sqrt(eval%problem%precision))
        end if
        if (self%is_stationary(eval, point)) status = status_optimal
        nearly = status == status_optimal
        if (nearly .or. .not. eval%rules%confirm_solution) return
        nearly = scaled_gradient(eval, point) <= &
            slight*max(min(1.0_dp, self%first_gradient), abs(point%value))
    end subroutine propose_status

    !> The largest change in f, to first order, that a relative change in a free variable makes.
    !> The search may end at any that exceeds `enough`.
    pure real(dp) function scaled_gradient(eval, point, enough) result(largest)
        type(objective_evaluator), intent(in) :: eval
        type(iterate), intent(in) :: point
        real(dp), intent(in), optional :: enough
        real(dp) :: typical, g, limit
        integer :: j

        limit = infinity
        if (present(enough)) limit = enough
        largest = 0
        typical = 1
        do j = 1, size(point%x)
            g = free_part(-point%gradient(j), point%x(j), eval%bounds%lower(j), &
                eval%bounds%upper(j))
            if (allocated(eval%options%typical_x)) typical = eval%options%typical_x(j)
            largest = max(largest, abs(g)*eval%size_of(j, point%x(j), typical))
            if (largest > limit) return
        end do
    end function scaled_gradient

    !> The Euclidean length of a vector in units of the typical magnitudes that the user gave.
    pure real(dp) function scaled_norm(eval, v)
        type(objective_evaluator), intent(in) :: eval
        real(dp), intent(in), contiguous :: v(:)

        if (allocated(eval%options%typical_x)) then
            scaled_norm = norm2(v/eval%options%typical_x)
        else
            scaled_norm = norm(size(v), v)
        end if
    end function scaled_norm

end module thalweg_stopping
