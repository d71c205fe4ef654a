!> The iterations of the model-based method. Each tries one point: to go down, or to learn.
module thalweg_model_moves
    use thalweg_blas, only: dsyrk
    use thalweg_kinds, only: dp
    use thalweg_model_design, only: sample_axes
    use thalweg_model_state, only: model_state
    use thalweg_model_step, only: step_finder
    use thalweg_model_stopping, only: has_run_away, note_gradient, signal
    use thalweg_noise_watch, only: noise_watch
    use thalweg_observer, only: progress
    use thalweg_options, only: chosen, unlimited
    use thalweg_status, only: status_iteration_limit, status_no_progress, status_unbounded
    use thalweg_vectors, only: norm
    implicit none
    private
    public :: restart, refit, set_radius, adapt_frame, take_trust_step, take_geometry_step
    public :: is_trusted, visit, move, end_iteration

    !> Ratios of the actual to the predicted reduction: below the first a step has failed, and above
    !> the second the radius may grow.
    real(dp), parameter :: poor = 0.1_dp, good = 0.7_dp
    !> A step below this fraction of the resolution is not worth a call, except to meet constraints.
    real(dp), parameter :: least_length = 0.1_dp

    type, public :: search
        type(model_state) :: s
        type(step_finder) :: finder
        type(noise_watch) :: watch
        real(dp), allocatable :: direction(:)
        !> Geometry steps since the centre last moved or the resolution fell.
        integer :: repairs = 0
        !> The iteration at which the frame was last adapted, and restarts from dead ends.
        integer :: adapted = 0, rescues = 0
        !> Whether the models are those of the present points and radius.
        logical :: current = .false.
    end type search

contains

    !> Build new models about the centre, and move it to the best of their points.
    subroutine restart(run, given)
        type(search), intent(inout) :: run
        logical, intent(in) :: given
        logical :: failed
        integer :: i, j

        associate (s => run%s, models => run%s%models)
            call sample_axes(s, given)
            if (.not. s%eval%outcome%running()) return
            call models%fit(s%axes, s%radius, failed)
            if (failed) call s%eval%outcome%finish(status_no_progress, &
                "The function's values are too large to be modelled.")
            if (failed) return
            s%modelled = .true.
            run%repairs = 0
            call note_gradient(s)
            call s%set_weights()
            call run%finder%forget()
            call run%finder%linearize(s)
            if (s%m > 0) call run%finder%find_trust_step(s)
            do j = 2, models%count
                s%trial%x(:) = models%points(:, j)
                s%trial%value = models%values(0, j)
                s%trial%c(:) = models%values(1:, j)
                do i = 1, s%m
                    s%trial%violations(i) = s%eval%violation_of(i, s%trial%c(i))
                end do
                if (s%trial_gain() > 2*s%merit_noise()) call s%move_to_trial()
            end do
            run%current = .false.
        end associate
    end subroutine restart

    !> Bring the models and the Lagrangian up to date.
    subroutine refit(run)
        type(search), intent(inout) :: run
        logical :: failed

        associate (s => run%s)
            if (.not. run%current) then
                call s%models%fit(s%axes, s%radius, failed)
                if (failed) then
                    s%models%gradient(:, :) = 0
                    s%models%hessian(:, :, :) = 0
                end if
                call s%set_tolerances()
                call run%watch%follow(s)
                call s%options%poll(s%eval%outcome)
            end if
            run%current = .true.
            call run%finder%linearize(s)
        end associate
    end subroutine refit

    subroutine set_radius(run, radius)
        type(search), intent(inout) :: run
        real(dp), intent(in) :: radius
        real(dp) :: before

        before = run%s%radius
        run%s%radius = merge(radius, run%s%resolution, radius > 1.4_dp*run%s%resolution)
        if (run%s%radius /= before) run%current = .false.
    end subroutine set_radius

    !> From time to time, even out the curvature of the objective and the active constraints.
    subroutine adapt_frame(run)
        type(search), intent(inout) :: run
        ! No axis outgrows this many first steps, or the distance travelled. Curvature counts only
        ! where it changes the slope, over the radius, by this share of itself.
        real(dp), parameter :: reach = 4, slope_share = 0.3_dp
        real(dp) :: largest, travel
        logical :: failed
        integer :: i

        associate (s => run%s, k => run%s%k, iterations => run%s%eval%outcome%iterations)
            if (iterations - run%adapted < max(2, (k + 1)/2)) return
            run%adapted = iterations
            largest = max(maxval(abs(s%models%hessian(:, :, 0))), maxval(abs(s%curvature)), &
                norm(k, s%residual)/s%radius)
            if (.not. (largest > 1.0e-150_dp .and. largest < 1.0e150_dp)) return
            call dsyrk("L", "N", k, k, 1.0_dp, s%models%hessian(:, :, 0), k, 0.0_dp, &
                s%axes%change, k)
            do i = 1, s%m
                if (s%multipliers(i) == 0) cycle
                call dsyrk("L", "N", k, k, s%multipliers(i)**2, s%models%hessian(:, :, i), k, &
                    1.0_dp, s%axes%change, k)
            end do
            travel = maxval(abs(s%centre%x - s%check%history%start)/s%axes%scale, s%free)
            s%work(:) = min(s%axes%scale*max(reach, travel), &
                s%eval%bounds%upper - s%eval%bounds%lower)/s%radius
            call s%axes%adapt((slope_share*norm(k, s%residual) + s%merit_noise()/s%radius)/ &
                s%radius, s%work, failed)
            if (failed) return
            call s%models%transform(s%axes)
            call s%set_weights()
            run%current = .false.
        end associate
    end subroutine adapt_frame

    !> Try the models' step, if it is worth a call. The resolution is `exhausted` if the step was
    !> of no use although the radius could shrink no further.
    subroutine take_trust_step(run, advanced, exhausted)
        type(search), intent(inout) :: run
        logical, intent(out) :: advanced, exhausted
        real(dp) :: ratio, noise
        logical :: usable, short

        associate (s => run%s, finder => run%finder)
            call refit(run)
            call finder%find_trust_step(s)
            call finder%place_trial(s)
            advanced = .false.
            exhausted = s%radius <= s%resolution
            noise = s%merit_noise()
            short = finder%length < least_length*s%resolution
            if (short .and. .not. s%is_feasible()) short = &
                finder%restored < s%excess(s%models%constant(1:))/2
            if (short .or. .not. finder%gain > merge(0.0_dp, noise, s%is_noisy()) .or. &
                all(s%trial%x == s%centre%x)) then
                call set_radius(run, s%radius*merge(0.1_dp, 0.5_dp, short))
                return
            end if
            call visit(run, usable)
            ratio = -1
            if (usable) ratio = (s%trial_gain() + 2*noise)/(finder%gain + 2*noise)
            if (ratio > merge(poor, 0.0_dp, s%is_noisy()) .and. &
                (s%is_noisy() .or. s%trial_gain() > 0)) call move(run)
            advanced = ratio > merge(good, poor, finder%length < least_length*s%resolution) .and. &
                finder%gain > noise .and. all(s%trial%x == s%centre%x)
            if (.not. advanced) then
                call set_radius(run, max(min(s%radius, finder%length)/2, s%radius/10))
            else if (ratio < good) then
                call set_radius(run, max(s%radius/2, finder%length))
            else
                call set_radius(run, max(s%radius, 2*finder%length))
            end if
            call end_iteration(run)
        end associate
    end subroutine take_trust_step

    !> Evaluate at the trial point, and give it to the models unless it would swamp them.
    subroutine visit(run, usable)
        type(search), intent(inout) :: run
        logical, intent(out) :: usable
        real(dp), parameter :: leap = 1000
        real(dp) :: spread

        associate (s => run%s, outcome => run%s%eval%outcome)
            if (outcome%iterations >= chosen(s%options%max_iterations, unlimited)) then
                call outcome%finish(status_iteration_limit)
            end if
            call s%evaluate(usable)
            usable = usable .and. outcome%running()
            if (.not. usable) return
            call s%note_errors()
            spread = max(s%models%variation(0, s%radius), s%error_in(0), &
                maxval(s%models%values(0, :s%models%count)) - s%centre%value)
            usable = .not. (spread > 0 .and. s%trial%value - s%centre%value > leap*spread)
            s%met_failure = s%met_failure .or. .not. usable
            if (.not. usable) return
            call s%keep_trial()
            run%current = .false.
        end associate
    end subroutine visit

    subroutine move(run)
        type(search), intent(inout) :: run

        call run%s%move_to_trial()
        call run%s%check%history%note_value(run%s%centre%value)
        if (.not. run%s%is_noisy()) run%repairs = 0
        if (has_run_away(run%s)) call run%s%eval%outcome%finish(status_unbounded)
    end subroutine move

    subroutine end_iteration(run)
        type(search), intent(inout) :: run
        type(progress) :: state
        integer :: j

        associate (s => run%s, outcome => run%s%eval%outcome)
            if (.not. outcome%running()) return
            outcome%iterations = outcome%iterations + 1
            if (.not. associated(s%options%observer)) return
            if (.not. s%options%observer%attentive) return
            state = progress(outcome%iterations, outcome%calls, s%centre%value, 0.0_dp, &
                s%centre%violation())
            do j = 1, s%n
                state%optimality = max(state%optimality, &
                    abs(dot_product(s%axes%inverse(:, j), s%residual)))
            end do
            call s%options%report(s%centre%x, state, outcome)
        end associate
    end subroutine end_iteration

    !> Whether the models have lately been too accurate for their geometry to be worth a call.
    pure logical function is_trusted(run)
        type(search), intent(in) :: run
        real(dp) :: error
        integer :: i

        associate (s => run%s)
            is_trusted = s%tested >= size(s%errors, 1) .and. run%finder%length < s%resolution/2
            if (.not. is_trusted) return
            error = maxval(s%errors(:, 0))
            do i = 1, s%m
                error = error + abs(s%multipliers(i))*maxval(s%errors(:, i))
            end do
            is_trusted = error < signal(s, s%resolution)/10 .and. s%is_feasible()
        end associate
    end function is_trusted

    !> Sample the direction in which the slopes are least known, if their variance there is above
    !> the `limit`. Of its two senses take the one that the bounds, and then the models, favour.
    subroutine take_geometry_step(run, limit, taken)
        type(search), intent(inout) :: run
        real(dp), intent(in) :: limit
        logical, intent(out) :: taken
        real(dp) :: variance, along(2), gains(2)
        integer :: side

        associate (s => run%s, finder => run%finder)
            taken = .false.
            if (.not. s%eval%outcome%running()) return
            if (limit > 0 .and. run%repairs > 2*s%k) return
            call refit(run)
            call s%models%find_weakest(run%direction, variance)
            if (.not. variance > limit) return
            do side = 1, 2
                run%direction(:) = -run%direction
                call finder%find_step_along(s, run%direction, along(side))
                gains(side) = finder%gain
            end do
            ! Samples for a regression take the two senses in turn.
            if (limit == 0) gains = [modulo(run%repairs, 2), 1 - modulo(run%repairs, 2)]
            if (along(1) > 2*along(2) .or. (2*along(1) > along(2) .and. gains(1) > gains(2))) then
                run%direction(:) = -run%direction
            end if
            do side = 1, 2
                call finder%find_step_along(s, run%direction, along(1))
                run%direction(:) = -run%direction
                call finder%place_trial(s)
                if (along(1) < 0.01_dp .or. all(s%trial%x == s%centre%x)) cycle
                call visit(run, taken)
                if (taken) then
                    if (s%trial_gain() > 2*s%merit_noise()) call move(run)
                end if
                call end_iteration(run)
                if (taken) exit
            end do
            run%repairs = run%repairs + 1
        end associate
    end subroutine take_geometry_step

end module thalweg_model_moves
