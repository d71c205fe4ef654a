!> Powell's (1970) hybrid method: dogleg steps in a trust region, on a Jacobian that is kept up by
!> secant updates and formed anew only when they fail.
module thalweg_root_descent
    use thalweg_fit_rules, only: acceptable
    use thalweg_kinds, only: all_finite, dp, infinity
    use thalweg_options, only: chosen
    use thalweg_root_state, only: root_state
    use thalweg_root_stopping, only: test_convergence
    use thalweg_status, only: status_unbounded
    use thalweg_tolerances, only: max_long_steps
    implicit none
    private
    public :: descend

    !> Ratios of actual to predicted reduction: a step has failed below one, and done well above
    !> the other.
    real(dp), parameter :: poor = 0.1_dp, good = 0.5_dp
    !> After so many failures in a row the Jacobian is formed anew.
    integer, parameter :: max_failures = 2
    !> The descent has stalled if so many Jacobians in a row leave this fraction of the norm.
    integer, parameter :: max_slow = 3
    real(dp), parameter :: slow_fraction = 0.95_dp
    !> A point this many times worse tells of the curvature out there, not of the slope here.
    real(dp), parameter :: wild = 1000

    type :: descent_record
        logical :: natural = .false.
        real(dp) :: radius = 0
        !> Since the last Jacobian: failures in a row, and all steps that did not halve the norm.
        integer :: failures = 0, slow_steps = 0
        !> How many Jacobians have not improved on the mark.
        integer :: slow_jacobians = 0
        real(dp) :: mark = infinity
        !> How many steps in a row had the greatest length allowed.
        integer :: long_steps = 0
    end type descent_record

contains

    !> Go on from the point until the run ends, or until the residuals stop falling. In that case
    !> the Jacobian is fresh, unless it is not finite.
    !>
    !> A `natural` descent also takes a step that passes Deuflhard's (2004, section 3.3) natural
    !> monotonicity test, even uphill. That test is blind to the scales of the equations, and so is
    !> not held up in a curved valley. It saves a quarter of the calls on the standard problems,
    !> and few on others.
    subroutine descend(state, natural)
        type(root_state), intent(inout) :: state
        logical, intent(in) :: natural
        type(descent_record) :: record
        logical :: is_vain

        record%natural = natural
        state%model%scale(:) = 0
        call renew(state, record)
        if (.not. state%is_fresh) return
        record%radius = first_radius(state)
        do
            call test_convergence(state)
            call state%check_limit()
            if (record%long_steps >= max_long_steps) then
                call state%eval%outcome%finish(status_unbounded, "Five steps in a row had the "// &
                    "greatest length allowed. The root may be far away, or at infinity.")
            end if
            if (.not. state%eval%outcome%running() .or. record%slow_jacobians >= max_slow) return
            call state%model%dogleg(record%radius, state%step)
            is_vain = .not. (all_finite(state%step) .and. &
                state%exceeds(state%step, state%source%precision))
            if (is_vain .and. state%is_fresh) return
            if (.not. is_vain) call take_step(state, record)
            if (state%is_fresh .or. .not. state%eval%outcome%running()) cycle
            ! Slow steps are put up with until they have cost as much as a Jacobian.
            if (is_vain .or. record%failures >= max_failures .or. &
                record%slow_steps > state%model%n + 1) then
                call test_convergence(state)
                call renew(state, record)
                if (.not. state%is_fresh) return
            end if
        end do
    end subroutine descend

    real(dp) function first_radius(state) result(radius)
        type(root_state), intent(inout) :: state

        radius = state%model%length(state%point%x)
        ! A start near zero says nothing of the distance to go.
        radius = state%options%radius_factor*max(radius, state%point%norm/100)
        radius = min(chosen(state%options%initial_radius, radius), longest(state))
    end function first_radius

    pure real(dp) function longest(state)
        type(root_state), intent(in) :: state
        longest = chosen(state%options%max_step, huge(longest))
    end function longest

    subroutine renew(state, record)
        type(root_state), intent(inout) :: state
        type(descent_record), intent(inout) :: record

        call state%linearize()
        record%failures = 0
        record%slow_steps = 0
        record%slow_jacobians = record%slow_jacobians + 1
        if (state%point%norm > slow_fraction*record%mark) return
        record%slow_jacobians = 0
        record%mark = state%point%norm
    end subroutine renew

    !> Try the step, learn from it, and move if it did well enough.
    subroutine take_step(state, record)
        type(root_state), intent(inout) :: state
        type(descent_record), intent(inout) :: record
        real(dp) :: length, ratio
        logical :: is_wild

        associate (model => state%model, point => state%point, trial => state%trial)
            length = model%length(state%step)
            call state%try()
            ratio = merit(state, record%natural)
            is_wild = .not. trial%norm < wild*point%norm
            record%failures = merge(record%failures + 1, 0, ratio < poor)
            if (trial%norm > point%norm/2) record%slow_steps = record%slow_steps + 1
            if (ratio < poor) then
                record%radius = min(record%radius, length)/merge(4, 2, is_wild)
            else if (ratio >= good) then
                record%radius = min(max(record%radius, 2*length), longest(state))
            end if

            if (ratio < acceptable .and. state%is_fresh .and. record%failures > max_failures) then
                ! The updates have not helped, and the Jacobian here is still at hand.
                if (record%failures == max_failures + 1) call model%factorize(state%jacobian)
            else if (ratio >= acceptable .or. .not. is_wild) then
                call model%update(state%step, trial%f)
            end if
            if (ratio >= acceptable) then
                record%long_steps = merge(record%long_steps + 1, 0, length > 0.99_dp*longest(state))
                call state%move()
            end if
            call model%centre(point%f)
        end associate
    end subroutine take_step

    !> The ratio of the actual to the predicted reduction in the sum of squares. It counts as good
    !> in a natural descent if the model puts the trial nearer to the root than the point.
    real(dp) function merit(state, natural) result(ratio)
        type(root_state), intent(inout) :: state
        logical, intent(in) :: natural
        real(dp) :: predicted, distance

        associate (model => state%model, point => state%point, trial => state%trial)
            ratio = -1
            if (trial%norm < point%norm) then
                predicted = 1 - (model%predicted_norm(state%step)/point%norm)**2
                if (predicted > 0) ratio = (1 - (trial%norm/point%norm)**2)/predicted
            end if
            if (.not. natural .or. ratio >= good .or. trial%norm == infinity) return
            distance = model%length(model%newton)
            if (model%correction_length(trial%f) < distance) ratio = good
        end associate
    end function merit

end module thalweg_root_descent
