!> Nonlinear least squares under linear constraints: a trust-region method on a tensor model, whose
!> iterates are feasible (after Hanson and Krogh 1992). It never calls the function. A driver
!> supplies what fit%need asks for and calls resume(), until the outcome has ended.
module thalweg_constrained_fit_iteration
    use thalweg_constrained_fit_state, only: augmented, linear, need_jacobian, need_start, &
        need_trial, resumable_fit, tensor
    use thalweg_constrained_fit_step, only: damped_step, fit_model, fit_to_radius, &
        follow_curvature, learn_curvature, predict, radius_slack
    use thalweg_constrained_fit_stopping, only: count_stagnation, needs_central, point_status, &
        stall_status, step_status
    use thalweg_fit_rules, only: acceptable, brisk, update_radius
    use thalweg_fit_state, only: swap
    use thalweg_kinds, only: all_finite, dp, eps, infinity
    use thalweg_observer, only: progress
    use thalweg_options, only: chosen
    use thalweg_phase_1, only: reproject
    use thalweg_status, only: status_gradient_limit, status_iteration_limit, status_no_progress, &
        status_not_finite, status_running, status_unbounded
    use thalweg_vectors, only: dot, norm
    implicit none
    private
    public :: resume, go_on_from_trial, max_iterations

contains

    !> Take what the driver has supplied, and go on until the next need or the end.
    subroutine resume(fit)
        type(resumable_fit), intent(inout) :: fit

        select case (fit%need)
        case (need_start)
            call swap(fit%point, fit%trial)
            if (fit%point%cost < infinity) then
                call ask_for_jacobian(fit)
            else
                call fit%outcome%finish(status_not_finite, "A residual, or the sum of squares, "// &
                    "is NaN or infinite at the starting point.")
            end if
        case (need_jacobian)
            call take_jacobian(fit)
        case default
            call take_trial(fit)
        end select
    end subroutine resume

    !> Start again from a trial point that the driver has chosen, with central differences.
    subroutine go_on_from_trial(fit, moved)
        type(resumable_fit), intent(inout) :: fit
        logical, intent(in) :: moved

        call swap(fit%point, fit%trial)
        call fit%remember()
        if (moved) fit%outcome%iterations = fit%outcome%iterations + 1
        fit%moved = moved
        fit%linear_steps = 0
        call turn_central(fit)
        call restart(fit)
    end subroutine go_on_from_trial

    pure integer function max_iterations(fit)
        type(resumable_fit), intent(in) :: fit
        max_iterations = chosen(fit%options%max_iterations, 1000 + 100*size(fit%step))
    end function max_iterations

    pure subroutine ask_for_jacobian(fit)
        type(resumable_fit), intent(inout) :: fit

        fit%need = need_jacobian
        fit%linearized = .false.
    end subroutine ask_for_jacobian

    !> Judge the point, and unless that ends the run, propose a step from it.
    subroutine take_jacobian(fit)
        type(resumable_fit), intent(inout) :: fit
        real(dp) :: last_damping
        integer :: status

        last_damping = fit%damping
        call measure_columns(fit)
        if (.not. fit%linearized) then
            call retreat(fit)
            return
        end if
        if (fit%instructive) call learn_curvature(fit)
        fit%instructive = .false.
        call fit_model(fit)
        call measure_full_step(fit)
        status = point_status(fit)
        associate (outcome => fit%outcome, options => fit%options)
            if (fit%moved) call options%report(fit%point%x, progress(outcome%iterations, &
                outcome%calls, fit%point%cost, maxval(abs(fit%region%report%residual)), &
                fit%region%violation(fit%point%x)), outcome)
            fit%moved = .false.
            fit%shrunk = .false.
            if (status /= status_running) then
                call conclude(fit, status)
            else if (outcome%iterations >= max_iterations(fit)) then
                call outcome%finish(status_iteration_limit)
            else if (outcome%gradients >= options%max_gradients) then
                call outcome%finish(status_gradient_limit)
            else
                if (fit%radius == 0) call choose_radius(fit)
                if (fit%best_model == augmented) call damped_step(fit, 0.0_dp, is_augmented=.true.)
                if (fit%length > radius_slack*fit%radius) call fit_to_radius(fit, last_damping/4)
                call propose(fit)
            end if
        end associate
    end subroutine take_jacobian

    !> The gradient and the scales, if the Jacobian is finite.
    subroutine measure_columns(fit)
        type(resumable_fit), intent(inout) :: fit
        real(dp) :: length
        integer :: j, m

        m = size(fit%point%r)
        do j = 1, size(fit%gradient)
            fit%column_norms(j) = norm(m, fit%jacobian(:, j))
            fit%gradient(j) = dot(m, fit%jacobian(:, j), fit%point%r)
        end do
        fit%linearized = all_finite(fit%column_norms) .and. all_finite(fit%gradient)
        if (.not. fit%linearized) return
        length = sqrt(2*fit%point%cost)
        call fit%source%calibrate(fit%point%x, length, fit%column_norms)
        fit%peak(:) = max(fit%peak, fit%column_norms)
        if (allocated(fit%options%typical_x)) then
            fit%scale(:) = max(maxval(fit%peak*fit%options%typical_x), length, sqrt(tiny(eps)))/ &
                fit%options%typical_x
        else
            ! However faint a column is, moving its variable by its own size counts for as much as
            ! the residuals. Otherwise a variable with no effect yet would be thrown far away.
            fit%scale(:) = max(fit%peak, length/max(abs(fit%point%x), fit%x_scale), sqrt(tiny(eps)))
        end if
    end subroutine measure_columns

    !> The undamped step, with the multipliers and the measures of optimality that it gives.
    subroutine measure_full_step(fit)
        type(resumable_fit), intent(inout) :: fit
        real(dp) :: cost

        call damped_step(fit, 0.0_dp, is_augmented=.false.)
        call fit%region%find_multipliers(fit%point%x, fit%gradient)
        cost = max(fit%point%cost, tiny(cost))
        fit%last_full_step = fit%full_step
        fit%full_step = infinity
        fit%full_reduction = 1
        if (fit%length < infinity) then
            fit%full_step = fit%relative(fit%step)
            fit%full_reduction = fit%model%reduction(fit%z, tensor=.false.)/cost
        end if
        ! Those multipliers are poor if the step is long, as it is where J is near to singular.
        if (fit%length > sqrt(cost)/100 .and. any(fit%region%report%sides /= 0) .or. &
            fit%length == infinity) then
            call fit%region%project_gradient(fit%point%x, fit%gradient, fit%other)
        end if
        fit%other(:) = merge(fit%column_norms, fit%scale, fit%column_norms > 0)
        fit%cosine = maxval(abs(fit%region%report%residual)/fit%other)/sqrt(2*cost)
    end subroutine measure_full_step

    !> A radius that lets x change by its own size, or if x is near zero, promises real progress.
    pure subroutine choose_radius(fit)
        type(resumable_fit), intent(inout) :: fit
        real(dp), parameter :: least_promise = 1.0e-3_dp
        real(dp) :: slope

        fit%other(:) = fit%region%report%residual/fit%scale
        slope = max(norm(size(fit%other), fit%other), tiny(eps))
        fit%other(:) = fit%scale*fit%point%x
        fit%radius = max(norm(size(fit%other), fit%other), sqrt(2*fit%point%cost), &
            least_promise*fit%cosine**2*fit%point%cost/slope)
        if (fit%outcome%iterations > 0 .or. .not. fit%options%initial_radius > 0) return
        fit%radius = fit%options%initial_radius*unit_length(fit)
    end subroutine choose_radius

    !> The scaled length of a step of one in the options' terms.
    pure real(dp) function unit_length(fit)
        type(resumable_fit), intent(in) :: fit

        unit_length = 1
        if (allocated(fit%options%typical_x)) unit_length = fit%scale(1)*fit%options%typical_x(1)
    end function unit_length

    !> Turn the linear model's step into a trial point, unless it is too slight to be worth one.
    subroutine propose(fit)
        type(resumable_fit), intent(inout) :: fit
        real(dp) :: shortest
        integer :: used
        logical :: feasible

        if (fit%length == infinity) then
            call stall(fit)
            return
        end if
        call predict(fit)
        used = merge(augmented, linear, fit%best_model == augmented)
        if (fit%best_model == tensor .and. fit%model%terms > 0 .and. &
            fit%predictions(linear) > 64*fit%noise()) then
            if (follow_curvature(fit)) used = tensor
            call predict(fit)
        end if
        fit%reduction = fit%predictions(used)
        fit%trial%x(:) = fit%point%x + fit%step
        call fit%region%bounds%project(fit%trial%x)
        if (.not. fit%region%holds(fit%trial%x)) then
            call reproject(fit%region, fit%trial%x, feasible)
            if (.not. feasible) fit%trial%x(:) = fit%point%x
        end if

        ! A forward difference is wrong about any step that is shorter than its own.
        shortest = merge(sqrt(fit%source%precision), eps, fit%source%forward)
        if (all(fit%trial%x == fit%point%x) .or. fit%shrunk .and. &
            .not. (fit%relative(fit%step) > shortest .and. fit%reduction > fit%noise()/16)) then
            call stall(fit)
        else
            fit%need = need_trial
        end if
    end subroutine propose

    !> Move to the trial point, or try a shorter step on a model that has learnt from this one.
    subroutine take_trial(fit)
        type(resumable_fit), intent(inout) :: fit
        ! Residuals that have grown by more than this say nothing of the function nearby.
        real(dp), parameter :: wild = 1.0e4_dp
        real(dp) :: reduction, ratio
        logical :: lost_in_noise, stagnant

        reduction = 1 - fit%trial%cost/fit%point%cost
        ratio = -1
        if (fit%reduction > 0) ratio = reduction/fit%reduction
        if (reduction > -infinity) fit%closing = step_status(fit, reduction)
        lost_in_noise = fit%damping == 0 .and. fit%full_reduction <= fit%noise()
        if (reduction > -wild .and. maxval(fit%predictions) - minval(fit%predictions) > &
            4*fit%noise()) then
            fit%best_model = minloc(abs(reduction - fit%predictions), dim=1)
        end if

        if ((lost_in_noise .or. fit%closing /= status_running) .and. reduction >= -fit%noise()) then
            call advance(fit, use_central=lost_in_noise)
        else if (fit%closing /= status_running) then
            call conclude(fit, fit%closing)
        else if (ratio >= acceptable) then
            call count_stagnation(fit, reduction, stagnant)
            if (stagnant) fit%closing = status_unbounded
            call resize(fit, ratio)
            call prepare_to_learn(fit, reduction)
            call advance(fit, use_central=.false.)
        else
            call resize(fit, ratio)
            if (reduction > -wild) call fit%remember()
            call fit_model(fit)
            call fit_to_radius(fit, 4*fit%damping)
            call propose(fit)
        end if
    end subroutine take_trial

    pure subroutine resize(fit, ratio)
        type(resumable_fit), intent(inout) :: fit
        real(dp), intent(in) :: ratio

        call update_radius(fit%radius, fit%length, ratio, fit%shrunk)
        if (fit%options%max_step > 0) then
            fit%radius = min(fit%radius, fit%options%max_step*unit_length(fit)/radius_slack)
        end if
    end subroutine resize

    !> Brisk progress shows that the residuals are small, and voids the secant estimate. A step that
    !> is too short changes the Jacobian by little more than its errors.
    pure subroutine prepare_to_learn(fit, reduction)
        type(resumable_fit), intent(inout) :: fit
        real(dp), intent(in) :: reduction
        integer :: j

        if (reduction > brisk .or. fit%options%max_terms == 0) then
            call forget_secant(fit)
            return
        end if
        fit%step(:) = fit%trial%x - fit%point%x
        fit%instructive = reduction > 16*fit%noise() .and. (.not. fit%source%forward .or. &
            fit%relative(fit%step) > 256*sqrt(fit%source%precision))
        do j = 1, merge(size(fit%step), 0, fit%instructive)
            fit%secant%y(j) = dot(size(fit%trial%r), fit%jacobian(:, j), fit%trial%r)
        end do
    end subroutine prepare_to_learn

    pure subroutine forget_secant(fit)
        type(resumable_fit), intent(inout) :: fit

        fit%has_secant = .false.
        fit%instructive = .false.
        if (fit%best_model == augmented) fit%best_model = tensor
    end subroutine forget_secant

    subroutine advance(fit, use_central)
        type(resumable_fit), intent(inout) :: fit
        logical, intent(in) :: use_central
        logical :: same_jacobian

        if (fit%closing /= status_running) then
            if (needs_central(fit, fit%closing)) call turn_central(fit)
        else if (use_central .and. fit%source%forward) then
            call turn_central(fit)
        end if
        ! Within this distance a new difference would be no more accurate than the old.
        same_jacobian = fit%closing /= status_running .and. fit%differenced .and. &
            fit%full_step <= 4*sqrt(fit%source%precision)
        call swap(fit%point, fit%trial)
        call fit%remember()
        fit%outcome%iterations = fit%outcome%iterations + 1
        fit%moved = .true.
        if (same_jacobian) then
            call take_jacobian(fit)
        else
            call ask_for_jacobian(fit)
        end if
    end subroutine advance

    !> What forward differences led to is void.
    pure subroutine turn_central(fit)
        type(resumable_fit), intent(inout) :: fit

        fit%source%forward = .false.
        fit%closing = status_running
        fit%full_step = infinity
    end subroutine turn_central

    !> End the run with a status, unless it needs a better Jacobian to stand on.
    subroutine conclude(fit, status)
        type(resumable_fit), intent(inout) :: fit
        integer, value :: status

        if (status == status_unbounded) then
            call fit%outcome%finish(status, "The residuals have levelled off, but the trust "// &
                "region limits every step. The minimum may be far away, or at infinity.")
        else if (needs_central(fit, status) .and. &
            fit%outcome%gradients < fit%options%max_gradients) then
            call turn_central(fit)
            call ask_for_jacobian(fit)
        else
            call fit%outcome%finish(status)
        end if
    end subroutine conclude

    !> The Jacobian is not finite. Go back to the last point, if there is one, and try nearer.
    subroutine retreat(fit)
        type(resumable_fit), intent(inout) :: fit

        if (fit%moved) then
            fit%point%x(:) = fit%past_x(:, 1)
            fit%point%r(:) = fit%past_r(:, 1)
            fit%point%cost = dot(size(fit%point%r), fit%point%r, fit%point%r)/2
            fit%radius = fit%length/4
            fit%stored = 0
            fit%moved = .false.
            fit%closing = status_running
            call forget_secant(fit)
        else if (fit%radius == 0 .and. fit%outcome%iterations == 0) then
            call fit%outcome%finish(status_not_finite, &
                "The Jacobian is NaN or infinite at the starting point.")
        else
            call fit%outcome%finish(status_no_progress, &
                "The Jacobian is not finite at the best point.")
        end if
    end subroutine retreat

    !> No step lowers the cost.
    subroutine stall(fit)
        type(resumable_fit), intent(inout) :: fit

        if (fit%source%forward) then
            call turn_central(fit)
            call restart(fit)
        else
            call fit%outcome%finish(stall_status(fit))
        end if
    end subroutine stall

    !> Forget what was learnt from a poor Jacobian, or far from here.
    pure subroutine restart(fit)
        type(resumable_fit), intent(inout) :: fit

        fit%peak(:) = 0
        fit%radius = 0
        fit%stored = 0
        fit%full_step = infinity
        call forget_secant(fit)
        call ask_for_jacobian(fit)
    end subroutine restart

end module thalweg_constrained_fit_iteration
