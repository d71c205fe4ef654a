!> A search for the Wolfe conditions along a direction, bent by the bounds (Nocedal and Wright
!> 2006, sections 3.5 and 16.7). Gradients, which may cost n evaluations, are formed only at points
!> that are low enough. Where values drown in noise, slopes alone decide (Hager and Zhang 2005).
module thalweg_line_search
    use thalweg_gradient_source, only: gradient_source
    use thalweg_iterate, only: iterate, swap, swap_places
    use thalweg_kinds, only: dp, eps, infinity, is_finite, not_a_number
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_outcome, only: solver_outcome
    use thalweg_tolerances, only: relative_length
    implicit none
    private

    ! The limit on the trials in one search that need a gradient.
    integer, parameter :: max_slopes = 8
    ! A step grows by a factor between these while no minimum is bracketed.
    real(dp), parameter :: least_growth = 2, most_growth = 10

    type, public :: line_search
        !> The fraction of the linear prediction that a step must achieve.
        real(dp) :: sufficient = 1.0e-4_dp
        !> The slope must rise to this fraction of the first one, and if `strong`, not pass minus
        !> that.
        real(dp) :: flattening = 0.9_dp
        logical :: strong = .false.
        !> Whether to try the minimum of the first parabola even if the first step would do. On a
        !> quadratic that makes the search exact, for one more value and no more gradients.
        logical :: exact = .false.
        !> The limit on the trials in one search, those that lengthen the first step aside.
        integer :: max_trials = 60
        !> Whether a step was found, and its length in units of the direction.
        logical :: found = .false.
        real(dp) :: length = 0
        !> Whether that step was cut short to land on a bound.
        logical :: landed = .false.
        !> Scratch, which is free between searches.
        type(iterate) :: spare
    contains
        procedure, non_overridable :: prepare, run
    end type line_search

    !> A point of the path. `linear` is the change in f that the first gradient predicts there.
    type :: trial_step
        real(dp) :: t = 0, value = infinity, slope = not_a_number, linear = 0
    end type trial_step

contains

    !> The spare gradient is seldom needed. Left unfilled, it takes no memory until it is.
    subroutine prepare(self, n, outcome)
        class(line_search), intent(inout) :: self
        integer, intent(in) :: n
        class(solver_outcome), intent(inout) :: outcome
        integer :: stat

        allocate (self%spare%x(n), self%spare%gradient(n), stat=stat)
        call outcome%check_allocation(stat)
    end subroutine prepare

    !> Search from `point`, trying first_length and never passing max_length. If a step is found,
    !> `trial` holds its end, with the gradient. That point is for the caller to keep: the evaluator
    !> is told only of those that the search passes over.
    subroutine run(self, eval, source, point, direction, first_length, max_length, trial)
        class(line_search), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        type(gradient_source), intent(inout) :: source
        type(iterate), intent(in) :: point
        real(dp), intent(in), contiguous :: direction(:)
        real(dp), intent(in) :: first_length, max_length
        type(iterate), intent(inout) :: trial
        type(trial_step) :: origin, low, high, here
        real(dp) :: t, breakpoint, noise, shortest
        integer :: attempt, slopes

        self%found = .false.
        self%landed = .false.
        origin = trial_step(0.0_dp, point%value, &
            eval%bounds%path_slope(point%x, direction, point%gradient))
        if (.not. (origin%slope < 0 .and. is_finite(origin%slope))) return
        noise = eval%noise(point%value)
        ! Most searches end at once, and never need these two.
        breakpoint = not_a_number
        shortest = not_a_number
        low = origin
        high = trial_step(infinity)
        slopes = 0

        here = visit(eval, point, direction, min(first_length, max_length), trial)
        call extrapolate(self, eval, point, direction, max_length, noise, here, high, trial)
        if (self%exact .and. high%t == infinity) then
            call try_vertex(self, eval, point, direction, max_length, noise, here, trial)
        end if
        do attempt = 1, self%max_trials
            if (meets_armijo(self, here, low, origin, merge(0.0_dp, noise, source%forward)) .or. &
                (here%t == breakpoint .and. here%value <= origin%value + noise)) then
                call source%evaluate(eval, trial%x, trial%value, trial%gradient)
                slopes = slopes + 1
                here%slope = eval%bounds%path_slope(trial%x, direction, trial%gradient)
                if (.not. is_finite(here%slope)) here%value = infinity
            end if
            if (is_finite(here%slope)) then
                self%length = here%t
                self%landed = here%t == breakpoint
                self%found = self%landed .or. meets_curvature(self, here, origin, max_length)
                if (self%found) return
            end if
            if (trial%value < point%value) call eval%keep_best(trial%x, trial%value)
            if (is_finite(here%slope)) then
                if (here%slope*(here%t - low%t) >= 0) high = low
                low = here
                call swap(trial, self%spare)
            else
                high = here
            end if
            if (.not. eval%outcome%running() .or. slopes >= max_slopes) exit
            if (attempt == self%max_trials) exit

            t = next_length(low, high, origin, noise, max_length)
            if (attempt == 1) then
                shortest = resolution(eval, source, point%x, direction)
                breakpoint = eval%bounds%first_breakpoint(point%x, direction)
            end if
            if (abs(t - low%t) < shortest .or. (low%t == 0 .and. -origin%slope*t < noise/8)) t = 0
            ! A path that bends may only lead downhill as far as its first breakpoint.
            if (low%t == 0 .and. breakpoint < high%t) then
                if (t < breakpoint .or. high%linear >= 0) t = breakpoint
            end if
            if (t == 0 .or. t == low%t) exit
            here = visit(eval, point, direction, t, trial)
        end do

        self%found = low%t > 0 .and. low%value < origin%value
        if (self%found) call swap(trial, self%spare)
    end subroutine run

    !> Lengthen the step, by values alone, while they show that the slope is still steep.
    subroutine extrapolate(self, eval, point, direction, max_length, noise, here, high, trial)
        type(line_search), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        type(iterate), intent(in) :: point
        real(dp), intent(in), contiguous :: direction(:)
        real(dp), intent(in) :: max_length, noise
        type(trial_step), intent(inout) :: here, high
        type(iterate), intent(inout) :: trial
        type(trial_step) :: further
        real(dp) :: achieved, growth

        do while (here%t < max_length .and. here%linear < -8*noise)
            achieved = (here%value - point%value)/here%linear
            if (.not. achieved > (1 + self%flattening)/2) return
            growth = max(least_growth, 1/max(2*(1 - achieved), 1/most_growth))
            further = visit(eval, point, direction, min(growth*here%t, max_length), self%spare, &
                unless=here%linear)
            if (.not. further%value < here%value) then
                high = further
                return
            end if
            here = further
            call swap_places(trial, self%spare)
        end do
    end subroutine extrapolate

    !> Move to the minimum of the parabola through the origin, its slope and `here`, if it is lower.
    subroutine try_vertex(self, eval, point, direction, max_length, noise, here, trial)
        type(line_search), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        type(iterate), intent(in) :: point
        real(dp), intent(in), contiguous :: direction(:)
        real(dp), intent(in) :: max_length, noise
        type(trial_step), intent(inout) :: here
        type(iterate), intent(inout) :: trial
        ! A step within this fraction of the minimum is not worth another value.
        real(dp), parameter :: near = 0.01_dp
        type(trial_step) :: vertex
        real(dp) :: second_difference, ratio

        second_difference = here%value - point%value - here%linear
        if (.not. (second_difference > 100*noise .and. here%value < point%value)) return
        ratio = min(-here%linear/(2*second_difference), most_growth, max_length/here%t)
        if (abs(ratio - 1) <= near) return
        vertex = visit(eval, point, direction, ratio*here%t, self%spare, unless=here%linear)
        if (.not. vertex%value < here%value) return
        here = vertex
        call swap_places(trial, self%spare)
    end subroutine try_vertex

    !> Evaluate at length t, unless the bounds have bent the path uphill, or have stopped it at the
    !> point whose linear prediction is `unless`.
    type(trial_step) function visit(eval, point, direction, t, trial, unless) result(here)
        type(objective_evaluator), intent(inout) :: eval
        type(iterate), intent(in) :: point
        real(dp), intent(in), contiguous :: direction(:)
        real(dp), intent(in) :: t
        type(iterate), intent(inout) :: trial
        real(dp), intent(in), optional :: unless

        here = trial_step(t)
        call eval%bounds%move(point%x, t, direction, point%gradient, trial%x, here%linear)
        if (present(unless)) then
            if (here%linear == unless) return
        end if
        if (here%linear < 0 .and. is_finite(here%linear)) then
            call eval%unkept_value(trial%x, here%value)
        end if
        trial%value = here%value
    end function visit

    !> Whether a point is low enough to deserve a gradient.
    pure logical function meets_armijo(self, here, low, origin, noise)
        type(line_search), intent(in) :: self
        type(trial_step), intent(in) :: here, low, origin
        real(dp), intent(in) :: noise

        if (-here%linear <= 8*noise) then
            meets_armijo = here%value <= origin%value + 2*noise
        else
            meets_armijo = here%value < low%value .and. &
                here%value <= origin%value + self%sufficient*here%linear
        end if
    end function meets_armijo

    !> Whether the slope has flattened enough, or the step can go no further.
    pure logical function meets_curvature(self, here, origin, max_length)
        type(line_search), intent(in) :: self
        type(trial_step), intent(in) :: here, origin
        real(dp), intent(in) :: max_length

        if (here%slope < 0) then
            meets_curvature = here%slope >= self%flattening*origin%slope .or. here%t >= max_length
        else
            meets_curvature = here%slope <= -self%flattening*origin%slope .or. &
                (.not. self%strong .and. here%value < origin%value)
        end if
    end function meets_curvature

    !> The minimum of the cubic, parabola or secant that the two ends allow, kept off both of them.
    pure real(dp) function next_length(low, high, origin, noise, max_length) result(t)
        type(trial_step), intent(in) :: low, high, origin
        real(dp), intent(in) :: noise, max_length
        real(dp), parameter :: margin = 0.1_dp
        real(dp) :: width, reduction, delta, lift, fraction, a, b

        if (high%t == infinity) then
            fraction = max(1 - low%slope/origin%slope, 1/most_growth)
            t = min(max_length, low%t*max(1 + margin, 1/fraction))
            return
        end if
        width = high%t - low%t
        reduction = -low%slope*width
        lift = high%value - low%value + reduction
        delta = high%slope*width
        fraction = 0.5_dp
        if (high%value == infinity) then
            fraction = 0.25_dp
        else if (.not. delta > 0) then
            if (lift > 0) fraction = min(0.5_dp, reduction/(2*lift))
        else if (reduction + delta <= 8*noise) then
            fraction = reduction/(reduction + delta)
        else
            a = (delta + reduction - 2*lift)/(reduction + delta)
            b = lift/(reduction + delta) - a
            reduction = reduction/(reduction + delta)
            if (b*b + 3*a*reduction > 0) fraction = reduction/max(b + sqrt(b*b + 3*a*reduction), &
                eps)
        end if
        t = low%t + width*max(margin, min(1 - margin, fraction))
    end function next_length

    !> The shortest change of length worth trying. A forward difference is wrong about any step
    !> that is shorter than its own.
    pure real(dp) function resolution(eval, source, x, direction)
        type(objective_evaluator), intent(in) :: eval
        type(gradient_source), intent(in) :: source
        real(dp), intent(in), contiguous :: x(:), direction(:)

        resolution = merge(sqrt(eval%problem%precision), eps, source%forward)/ &
            relative_length(direction, x, source%typical, scale=eval%scale)
    end function resolution

end module thalweg_line_search
