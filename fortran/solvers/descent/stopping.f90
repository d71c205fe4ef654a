!> When a method that has gradients should stop, and whether its last point is a minimum.
module thalweg_stopping
    use thalweg_gradient_source, only: gradient_source
    use thalweg_iterate, only: iterate
    use thalweg_kinds, only: dp, infinity
    use thalweg_objective_gateway, only: objective_gateway
    use thalweg_options, only: chosen
    use thalweg_status, only: status_false_convergence, status_no_progress, status_optimal, &
        status_reduction_converged, status_rounding_limit, status_running, status_slow_progress, &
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
        !> The relative length of the last step.
        real(dp) :: last_step = infinity
        real(dp), private :: first_gradient = 0, least_gradient = infinity
        real(dp), private :: last_reduction = infinity
        integer, private :: passes = 0, long_steps = 0, small_reductions = 0, idle_steps = 0
    contains
        procedure :: is_stationary
        procedure, non_overridable :: prepare, note_step, forget_steps, verdict, examine
    end type stopping_test

contains

    !> Settle the tolerances, given the start and its gradient.
    subroutine prepare(self, gate, point)
        class(stopping_test), intent(inout) :: self
        type(objective_gateway), intent(in) :: gate
        type(iterate), intent(in) :: point
        ! Without scales to go by, only a step this much longer than the start suggests divergence.
        real(dp), parameter :: far = 1.0e20_dp
        real(dp) :: scales

        associate (options => gate%options, precision => gate%problem%precision)
            self%tolerance = resolved(options, gate%problem%single, &
                tolerances(gradient=sqrt(precision), step=precision**(2/3.0_dp)))
            scales = sqrt(real(size(point%x), dp))
            if (allocated(options%typical_x)) scales = norm2(1/options%typical_x)
            self%max_step = classical_max_step(scaled_norm(gate, point%x), scales)
            self%max_step = chosen(options%max_step, self%max_step*merge(1.0_dp, far, options%classical))
        end associate
        self%first_gradient = scaled_gradient(gate, point)
    end subroutine prepare

    !> The gradient test. The classical one is relative to f, so a constant added to f loosens it.
    !> The other is absolute, or relative to the first gradient if that is small.
    logical function is_stationary(self, gate, point)
        class(stopping_test), intent(in) :: self
        type(objective_gateway), intent(in) :: gate
        type(iterate), intent(in) :: point
        real(dp) :: unit

        unit = min(1.0_dp, self%first_gradient)
        if (gate%options%classical) unit = max(abs(point%value), gate%options%typical_f)
        is_stationary = scaled_gradient(gate, point) <= self%tolerance%gradient*unit
    end function is_stationary

    !> Take note of a step from `point` to `trial`. One that a bound cut short counts for nothing.
    subroutine note_step(self, gate, source, point, trial, step, cut_short)
        class(stopping_test), intent(inout) :: self
        type(objective_gateway), intent(in) :: gate
        type(gradient_source), intent(in) :: source
        type(iterate), intent(in) :: point, trial
        real(dp), intent(in), contiguous :: step(:)
        logical, intent(in) :: cut_short
        real(dp) :: gradient

        self%long_steps = merge(self%long_steps + 1, 0, scaled_norm(gate, step) > 0.99_dp*self%max_step)
        self%last_step = infinity
        self%last_reduction = infinity
        if (cut_short) return
        self%last_step = relative_length(step, trial%x, source%typical)
        self%last_reduction = point%value - trial%value
        if (self%last_reduction > 2*gate%noise(trial%value)) then
            self%idle_steps = 0
            self%least_gradient = infinity
        else
            gradient = scaled_gradient(gate, trial)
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
    !> Unless it is status_optimal or status_unbounded, it stands only if examine() agrees.
    integer function verdict(self, gate, source, point, step)
        class(stopping_test), intent(inout) :: self
        type(objective_gateway), intent(in) :: gate
        type(gradient_source), intent(in) :: source
        type(iterate), intent(in) :: point
        real(dp), intent(in), contiguous :: step(:)
        real(dp) :: predicted

        verdict = status_running
        predicted = -dot(size(step), point%gradient, step)/2
        if (self%is_stationary(gate, point)) then
            self%passes = self%passes + 1
            if (gate%outcome%iterations == 0 .or. self%passes > max_polishing .or. source%forward .or. &
                relative_length(step, point%x, source%typical) <= self%tolerance%gradient/8) then
                verdict = status_optimal
            end if
            if (verdict == status_optimal) return
        end if

        self%small_reductions = merge(self%small_reductions + 1, 0, &
            max(self%last_reduction, predicted) <= self%tolerance%reduction*abs(point%value))
        if (self%long_steps >= max_long_steps) then
            verdict = status_unbounded
        else if (self%last_step <= self%tolerance%step) then
            verdict = status_step_converged
        else if (self%last_step <= self%tolerance%false_convergence) then
            verdict = status_false_convergence
        else if (self%small_reductions >= self%tolerance%patience) then
            verdict = status_reduction_converged
        else if (self%idle_steps >= max_idle) then
            verdict = status_no_progress
        else if (predicted <= gate%noise(point%value) .and. gate%outcome%iterations > 0) then
            if (relative_length(step, point%x, source%typical) <= sqrt(gate%problem%precision)) then
                verdict = status_no_progress
            end if
        end if
    end function verdict

    !> Test a point at which the method has stalled, and turn the verdict into the status that is
    !> true of it. The model may be what is at fault, so the function itself is probed downhill:
    !> along each axis, or if there are many, along the scaled gradient. `probe` is scratch.
    integer function examine(self, gate, source, point, verdict, probe) result(status)
        class(stopping_test), intent(in) :: self
        type(objective_gateway), intent(inout) :: gate
        type(gradient_source), intent(in) :: source
        type(iterate), intent(in) :: point
        integer, intent(in) :: verdict
        real(dp), intent(out), contiguous :: probe(:)
        integer, parameter :: many = 100
        real(dp) :: reach, largest
        logical :: minimum
        integer :: j

        reach = sqrt(sqrt(gate%problem%precision))
        if (size(probe) <= many) then
            do j = 1, size(probe)
                probe = point%x
                probe(j) = probe(j) - sign(reach*max(abs(probe(j)), source%typical(j)), point%gradient(j))
                minimum = gains_nothing(self, gate, point, probe, reach)
                if (.not. minimum) exit
            end do
        else
            do j = 1, size(probe)
                probe(j) = point%gradient(j)*max(abs(point%x(j)), source%typical(j))
                if (gate%bounds%blocks(j, point%x(j), -probe(j))) probe(j) = 0
            end do
            largest = max(maxval(abs(probe)), tiny(largest))
            probe = point%x - (reach*(probe/largest))*max(abs(point%x), source%typical)
            minimum = gains_nothing(self, gate, point, probe, reach)
        end if

        select case (verdict)
        case (status_step_converged)
            status = merge(verdict, status_slow_progress, minimum)
        case (status_reduction_converged)
            status = merge(verdict, status_no_progress, minimum)
        case default
            status = merge(status_rounding_limit, verdict, minimum)
        end select
    end function examine

    !> Whether the parabola through the point, its slope and a probe at relative distance `reach`
    !> has its minimum within the tolerances, or within the noise.
    logical function gains_nothing(self, gate, point, probe, reach)
        type(stopping_test), intent(in) :: self
        type(objective_gateway), intent(inout) :: gate
        type(iterate), intent(in) :: point
        real(dp), intent(inout), contiguous :: probe(:)
        real(dp), intent(in) :: reach
        real(dp) :: fall, bend, f, negligible

        call gate%bounds%admit(probe)
        fall = sum(point%gradient*(point%x - probe))
        negligible = max(16*gate%noise(point%value), self%tolerance%reduction*abs(point%value))
        gains_nothing = fall <= 16*gate%noise(point%value)
        if (gains_nothing) return
        call gate%sample(probe, f)
        bend = f - point%value + fall
        ! Far beyond this ratio the probe has met a wall or a failure, not the curvature.
        if (.not. (bend > 0 .and. bend < 1.0e12_dp*max(abs(point%value), fall, 1.0_dp))) return
        gains_nothing = fall*(fall/(4*bend)) <= negligible .or. &
            reach*fall/(2*bend) <= max(self%tolerance%step, 4*gate%problem%precision)
    end function gains_nothing

    !> The largest change in f, to first order, that a relative change in a free variable makes.
    pure real(dp) function scaled_gradient(gate, point) result(largest)
        type(objective_gateway), intent(in) :: gate
        type(iterate), intent(in) :: point
        real(dp) :: typical, g
        integer :: j

        largest = 0
        typical = 1
        do j = 1, size(point%x)
            g = point%gradient(j)
            if (g > 0 .and. point%x(j) <= gate%bounds%lower(j)) cycle
            if (g < 0 .and. point%x(j) >= gate%bounds%upper(j)) cycle
            if (allocated(gate%options%typical_x)) typical = gate%options%typical_x(j)
            largest = max(largest, abs(g)*max(abs(point%x(j)), typical))
        end do
    end function scaled_gradient

    !> The Euclidean length of a vector in units of the typical magnitudes that the user gave.
    pure real(dp) function scaled_norm(gate, v)
        type(objective_gateway), intent(in) :: gate
        real(dp), intent(in), contiguous :: v(:)

        if (allocated(gate%options%typical_x)) then
            scaled_norm = norm2(v/gate%options%typical_x)
        else
            scaled_norm = norm(size(v), v)
        end if
    end function scaled_norm

end module thalweg_stopping
