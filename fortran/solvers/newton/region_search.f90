!> The search for an acceptable step in a trust region, and the region's size and shape (Dennis and
!> Schnabel 1983, section 6.4.3). Values are cheap beside Hessians, so they are spent to save those.
module thalweg_region_search
    use thalweg_gradient_source, only: gradient_source
    use thalweg_hessian_source, only: hessian_source
    use thalweg_iterate, only: iterate, swap
    use thalweg_kinds, only: all_finite, dp, eps, infinity
    use thalweg_newton_model, only: newton_model
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_status, only: status_hessian_limit
    use thalweg_tolerances, only: relative_length
    use thalweg_vectors, only: dot, norm
    implicit none
    private

    ! Fractions of the predicted reduction: enough to take a step, to keep the radius, to raise it.
    real(dp), parameter :: sufficient = 1.0e-4_dp, fair = 0.1_dp, good = 0.75_dp
    ! A Newton step gains 1.2 times its prediction on x**4, where it should be three times as long.
    real(dp), parameter :: timid = 1.17_dp
    ! Negative curvature that so many ever shorter steps do not confirm is an error of the Hessian.
    integer, parameter :: max_trials = 60, max_saddle_trials = 12

    type, public :: region_search
        type(newton_model) :: model
        type(hessian_source) :: hessians
        real(dp) :: radius = 0, max_radius = infinity
        !> Whether the region takes its shape from the Hessian, rather than from typical_x.
        logical, private :: adapts = .false.
        !> Whether it has since taken its shape from the scales that the final check measured.
        logical, private :: follows_scale = .false.
        type(iterate), private :: spare
    contains
        procedure, non_overridable :: begin, restart, run
    end type region_search

contains

    !> Form the first model. A negative max_radius is none.
    subroutine begin(self, eval, source, point, max_step, max_radius)
        class(region_search), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        type(gradient_source), intent(in) :: source
        type(iterate), intent(in) :: point
        real(dp), intent(in) :: max_step, max_radius

        if (.not. eval%outcome%running()) return
        call self%model%prepare(size(point%x), eval%outcome)
        call self%spare%prepare(size(point%x), eval%outcome)
        call self%hessians%prepare(eval, size(point%x))
        if (.not. eval%outcome%running()) return
        call eval%check_start(self%hessians%evaluate(eval, point, source%typical, &
            self%model%hessian), "The Hessian")
        if (.not. eval%outcome%running()) return

        associate (options => eval%options)
            ! Any length that the caller states is in the caller's units.
            self%adapts = .not. (allocated(options%typical_x) .or. eval%rules%unit_scales .or. &
                max(options%initial_radius, options%max_step, max_radius) > 0)
            self%model%x_scale(:) = 1
            if (allocated(options%typical_x)) self%model%x_scale(:) = options%typical_x
            if (self%adapts) call self%model%balance_scale(point%x)
            self%max_radius = merge(min(max_step, max_radius), max_step, max_radius > 0)
            call reset(self, point)
            if (options%initial_radius > 0) self%radius = options%initial_radius
            self%radius = min(self%radius, self%max_radius)
        end associate
    end subroutine begin

    !> A radius that lets x change by its own size.
    subroutine reset(self, point)
        type(region_search), intent(inout) :: self
        type(iterate), intent(in) :: point

        self%spare%x(:) = point%x/self%model%x_scale
        self%radius = min(max(norm(size(point%x), self%spare%x), 1.0_dp), self%max_radius)
    end subroutine reset

    !> Form the model anew where the final check has left the run, in the scales that it measured.
    subroutine restart(self, eval, source, point)
        class(region_search), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        type(gradient_source), intent(in) :: source
        type(iterate), intent(in) :: point

        if (self%hessians%evaluate(eval, point, source%typical, self%model%subproblem%factor)) then
            call self%model%adopt_scratch()
        end if
        call reset(self, point)
        if (.not. (allocated(eval%scale) .and. (self%adapts .or. self%follows_scale))) return
        self%adapts = .false.
        self%follows_scale = .true.
        self%model%x_scale(:) = eval%scale
        self%radius = 1
    end subroutine restart

    !> Try the model's step, and shorter ones, until one is found. `trial` then holds its end, with
    !> the gradient, and the model the Hessian there. From a `saddle` it must bear the model out.
    subroutine run(self, eval, source, point, saddle, step, trial, found)
        class(region_search), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        type(gradient_source), intent(inout) :: source
        type(iterate), intent(in) :: point
        logical, intent(in) :: saddle
        real(dp), intent(inout), contiguous :: step(:)
        type(iterate), intent(inout) :: trial
        logical, intent(out) :: found
        real(dp) :: noise, delta
        logical :: may_reach
        integer :: attempt

        found = .false.
        may_reach = eval%outcome%iterations > 0 .or. .not. eval%options%initial_radius > 0
        noise = eval%noise(point%value)
        do attempt = 1, merge(max_saddle_trials, max_trials, saddle)
            if (.not. self%model%change < 0) return
            call visit(eval, point, step, trial)
            delta = trial%value - point%value
            if (-self%model%change <= 8*noise) then
                ! Values cannot judge this step, so the model is trusted, unless it has just failed.
                found = (delta < 0 .or. (attempt == 1 .and. delta <= 2*noise)) .and. .not. saddle
                if (found) self%radius = min(max(self%radius, 2*self%model%length), self%max_radius)
            else if (delta <= merge(fair, sufficient, saddle)*self%model%change) then
                found = .true.
                if (attempt == 1 .and. may_reach) call double_step(self, eval, point, step, trial)
                call resize(self, (trial%value - point%value)/self%model%change)
            end if
            if (found) then
                call differentiate(self, eval, source, trial, found)
                if (found) return
                delta = infinity
            end if
            if (.not. eval%outcome%running() .or. -self%model%change <= noise/8) return
            self%radius = self%model%length*cut(-dot(size(step), point%gradient, step), delta)
            call self%model%minimize(eval, point, self%radius, step)
            if (relative_length(step, point%x, source%typical, scale=eval%scale) <= eps) return
        end do
    end subroutine run

    !> Evaluate at the end of a step. A variable that it takes to a bound lands there exactly.
    subroutine visit(eval, point, step, trial)
        type(objective_evaluator), intent(inout) :: eval
        type(iterate), intent(in) :: point
        real(dp), intent(in), contiguous :: step(:)
        type(iterate), intent(inout) :: trial

        trial%x(:) = point%x + step
        if (eval%bounds%bounded) then
            where (step <= eval%bounds%lower - point%x) trial%x = eval%bounds%lower
            where (step >= eval%bounds%upper - point%x) trial%x = eval%bounds%upper
        end if
        call eval%value(trial%x, trial%value)
    end subroutine visit

    !> A Newton step that gained more than a quadratic could is tried at twice its length, which
    !> saves 7% of the calls.
    subroutine double_step(self, eval, point, step, trial)
        type(region_search), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        type(iterate), intent(in) :: point
        real(dp), intent(in), contiguous :: step(:)
        type(iterate), intent(inout) :: trial

        associate (model => self%model, further => self%spare)
            if (.not. (model%interior .and. trial%value - point%value < timid*model%change .and. &
                2*model%length <= self%max_radius)) return
            further%gradient(:) = 2*step
            call visit(eval, point, further%gradient, further)
            if (further%value < trial%value) call swap(trial, further)
        end associate
    end subroutine double_step

    !> Set the next radius from the fraction of its predicted reduction that a step achieved.
    pure subroutine resize(self, achieved)
        type(region_search), intent(inout) :: self
        real(dp), intent(in) :: achieved

        if (achieved < fair) then
            self%radius = self%model%length/2
        else if (achieved > good) then
            self%radius = min(max(self%radius, 2*self%model%length), self%max_radius)
        end if
    end subroutine resize

    !> The fraction of a failed step to try next, from the parabola through its slope and its rise.
    pure real(dp) function cut(reduction, delta)
        real(dp), intent(in) :: reduction, delta
        real(dp), parameter :: least = 0.25_dp, most = 0.5_dp

        cut = least
        if (delta + reduction > 0) cut = max(least, min(most, reduction/(2*(delta + reduction))))
    end function cut

    !> Form a point's gradient and Hessian. If they are `finite`, the model moves there. A point
    !> that is denied its Hessian only by the limit is still worth having, as the last.
    subroutine differentiate(self, eval, source, trial, finite)
        type(region_search), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        type(gradient_source), intent(inout) :: source
        type(iterate), intent(inout) :: trial
        logical, intent(out) :: finite

        call source%evaluate(eval, trial%x, trial%value, trial%gradient)
        finite = all_finite(trial%gradient)
        if (.not. finite) return
        if (self%hessians%evaluate(eval, trial, source%typical, self%model%subproblem%factor)) then
            call self%model%adopt_scratch()
            if (self%adapts) call self%model%balance_scale(trial%x)
        else
            finite = eval%outcome%status == status_hessian_limit
        end if
    end subroutine differentiate

end module thalweg_region_search
