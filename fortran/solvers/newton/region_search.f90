!> The search for an acceptable step in a trust region, and the region's size and shape (Dennis and
!> Schnabel 1983, section 6.4.3). Values are cheap beside Hessians, so they are spent to save those.
module thalweg_region_search
    use thalweg_gradient_source, only: gradient_source
    use thalweg_hessian_source, only: hessian_source
    use thalweg_iterate, only: iterate, swap
    use thalweg_kinds, only: all_finite, dp, eps, infinity
    use thalweg_newton_model, only: newton_model
    use thalweg_objective_gateway, only: objective_gateway
    use thalweg_status, only: status_hessian_limit
    use thalweg_tolerances, only: relative_length
    use thalweg_vectors, only: dot, norm
    implicit none
    private

    ! Shares of the predicted reduction: enough to take a step, to keep the radius, to raise it.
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
    subroutine begin(self, gate, source, point, max_step, max_radius)
        class(region_search), intent(inout) :: self
        type(objective_gateway), intent(inout) :: gate
        type(gradient_source), intent(in) :: source
        type(iterate), intent(in) :: point
        real(dp), intent(in) :: max_step, max_radius

        if (.not. gate%outcome%running()) return
        call self%model%prepare(size(point%x), gate%outcome)
        call self%spare%prepare(size(point%x), gate%outcome)
        call self%hessians%prepare(gate, size(point%x))
        if (.not. gate%outcome%running()) return
        call gate%check_start(self%hessians%evaluate(gate, point, source%typical, &
            self%model%hessian), "The Hessian")
        if (.not. gate%outcome%running()) return

        associate (options => gate%options)
            ! Any length that the caller states is in the caller's units.
            self%adapts = .not. (allocated(options%typical_x) .or. gate%rules%unit_scales .or. &
                max(options%initial_radius, options%max_step, max_radius) > 0)
            self%model%units(:) = 1
            if (allocated(options%typical_x)) self%model%units(:) = options%typical_x
            if (self%adapts) call self%model%balance_units(point%x)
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

        self%spare%x(:) = point%x/self%model%units
        self%radius = min(max(norm(size(point%x), self%spare%x), 1.0_dp), self%max_radius)
    end subroutine reset

    !> Form the model anew where the final check has left the run, in the scales that it measured.
    subroutine restart(self, gate, source, point)
        class(region_search), intent(inout) :: self
        type(objective_gateway), intent(inout) :: gate
        type(gradient_source), intent(in) :: source
        type(iterate), intent(in) :: point

        if (self%hessians%evaluate(gate, point, source%typical, self%model%ball%factor)) then
            call self%model%adopt_scratch()
        end if
        call reset(self, point)
        if (.not. (allocated(gate%scale) .and. (self%adapts .or. self%follows_scale))) return
        self%adapts = .false.
        self%follows_scale = .true.
        self%model%units(:) = gate%scale
        self%radius = 1
    end subroutine restart

    !> Try the model's step, and shorter ones, until one is found. `trial` then holds its end, with
    !> the gradient, and the model the Hessian there. From a `saddle` it must bear the model out.
    subroutine run(self, gate, source, point, saddle, step, trial, found)
        class(region_search), intent(inout) :: self
        type(objective_gateway), intent(inout) :: gate
        type(gradient_source), intent(inout) :: source
        type(iterate), intent(in) :: point
        logical, intent(in) :: saddle
        real(dp), intent(inout), contiguous :: step(:)
        type(iterate), intent(inout) :: trial
        logical, intent(out) :: found
        real(dp) :: noise, rise
        logical :: may_reach
        integer :: attempt

        found = .false.
        may_reach = gate%outcome%iterations > 0 .or. .not. gate%options%initial_radius > 0
        noise = gate%noise(point%value)
        do attempt = 1, merge(max_saddle_trials, max_trials, saddle)
            if (.not. self%model%change < 0) return
            call visit(gate, point, step, trial)
            rise = trial%value - point%value
            if (-self%model%change <= 8*noise) then
                ! Values cannot judge this step, so the model is trusted, unless it has just failed.
                found = (rise < 0 .or. (attempt == 1 .and. rise <= 2*noise)) .and. .not. saddle
                if (found) self%radius = min(max(self%radius, 2*self%model%length), self%max_radius)
            else if (rise <= merge(fair, sufficient, saddle)*self%model%change) then
                found = .true.
                if (attempt == 1 .and. may_reach) call double_step(self, gate, point, step, trial)
                call resize(self, (trial%value - point%value)/self%model%change)
            end if
            if (found) then
                found = differentiated(self, gate, source, trial)
                if (found) return
                rise = infinity
            end if
            if (.not. gate%outcome%running() .or. -self%model%change <= noise/8) return
            self%radius = self%model%length*cut(-dot(size(step), point%gradient, step), rise)
            call self%model%minimize(gate, point, self%radius, step)
            if (relative_length(step, point%x, source%typical, scale=gate%scale) <= eps) return
        end do
    end subroutine run

    !> Evaluate at the end of a step. A variable that it takes to a bound lands there exactly.
    subroutine visit(gate, point, step, trial)
        type(objective_gateway), intent(inout) :: gate
        type(iterate), intent(in) :: point
        real(dp), intent(in), contiguous :: step(:)
        type(iterate), intent(inout) :: trial

        trial%x(:) = point%x + step
        if (gate%bounds%bounded) then
            where (step <= gate%bounds%lower - point%x) trial%x = gate%bounds%lower
            where (step >= gate%bounds%upper - point%x) trial%x = gate%bounds%upper
        end if
        call gate%value(trial%x, trial%value)
    end subroutine visit

    !> A Newton step that gained more than a quadratic could is tried at twice its length, which
    !> saves 7% of the calls.
    subroutine double_step(self, gate, point, step, trial)
        type(region_search), intent(inout) :: self
        type(objective_gateway), intent(inout) :: gate
        type(iterate), intent(in) :: point
        real(dp), intent(in), contiguous :: step(:)
        type(iterate), intent(inout) :: trial

        associate (model => self%model, further => self%spare)
            if (.not. (model%interior .and. trial%value - point%value < timid*model%change .and. &
                2*model%length <= self%max_radius)) return
            further%gradient(:) = 2*step
            call visit(gate, point, further%gradient, further)
            if (further%value < trial%value) call swap(trial, further)
        end associate
    end subroutine double_step

    !> Set the next radius from the share of its predicted reduction that a step achieved.
    pure subroutine resize(self, achieved)
        type(region_search), intent(inout) :: self
        real(dp), intent(in) :: achieved

        if (achieved < fair) then
            self%radius = self%model%length/2
        else if (achieved > good) then
            self%radius = min(max(self%radius, 2*self%model%length), self%max_radius)
        end if
    end subroutine resize

    !> The share of a failed step to try next, from the parabola through its slope and its rise.
    pure real(dp) function cut(fall, rise)
        real(dp), intent(in) :: fall, rise
        real(dp), parameter :: least = 0.25_dp, most = 0.5_dp

        cut = least
        if (rise + fall > 0) cut = max(least, min(most, fall/(2*(rise + fall))))
    end function cut

    !> Whether a point has a finite gradient and Hessian. If so, the model moves there. A point
    !> that is denied its Hessian only by the limit is still worth having, as the last.
    logical function differentiated(self, gate, source, trial)
        type(region_search), intent(inout) :: self
        type(objective_gateway), intent(inout) :: gate
        type(gradient_source), intent(inout) :: source
        type(iterate), intent(inout) :: trial

        call source%evaluate(gate, trial%x, trial%value, trial%gradient)
        differentiated = all_finite(trial%gradient)
        if (.not. differentiated) return
        if (self%hessians%evaluate(gate, trial, source%typical, self%model%ball%factor)) then
            call self%model%adopt_scratch()
            if (self%adapts) call self%model%balance_units(trial%x)
        else
            differentiated = gate%outcome%status == status_hessian_limit
        end if
    end function differentiated

end module thalweg_region_search
