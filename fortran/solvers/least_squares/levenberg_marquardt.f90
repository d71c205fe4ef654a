!> Nonlinear least squares within bounds, by the Levenberg-Marquardt method in its trust-region
!> form (More 1978; Dennis and Schnabel 1983, chapter 10).
module thalweg_levenberg_marquardt
    use thalweg_evaluator, only: check_lengths
    use thalweg_fit_check, only: begin_fit_check, check_fit, mark_fixed_columns
    use thalweg_fit_rules, only: telling
    use thalweg_fit_state, only: fit_state, swap
    use thalweg_fit_stopping, only: fit_stopping
    use thalweg_fit_trust_region, only: fit_trust_region
    use thalweg_kinds, only: dp, eps
    use thalweg_least_squares_types, only: least_squares_options, least_squares_outcome
    use thalweg_options, only: chosen
    use thalweg_problems, only: residual_problem
    use thalweg_status, only: is_success, status_gradient_limit, status_iteration_limit, &
        status_no_progress, status_optimal, status_running, status_step_converged, &
        status_unbounded, status_value_converged
    use thalweg_stencils, only: cube_root
    use thalweg_tolerances, only: max_long_steps
    implicit none
    private
    public :: solve_least_squares

    ! After this many tiny steps in a row, the Jacobian is suspected.
    integer, parameter :: max_short_steps = 12

contains

    subroutine solve_least_squares(problem, start, options, outcome)
        class(residual_problem), intent(inout), target :: problem
        real(dp), intent(in) :: start(:)
        type(least_squares_options), intent(in), target :: options
        type(least_squares_outcome), intent(out), target :: outcome
        type(fit_state) :: fit
        type(fit_stopping) :: stopping
        type(fit_trust_region) :: region
        integer :: proposed

        call check_lengths("gradient_weights", options%gradient_weights, size(start), outcome)
        call check_lengths("residual_weights", options%residual_weights, problem%m, outcome)
        call fit%eval%open(problem, start, options, outcome)
        call fit%prepare()
        if (outcome%running()) call fit%linearize()
        if (outcome%running()) call fit%eval%check_start(fit%linearized, "The Jacobian")
        if (outcome%running()) call stopping%prepare(fit%eval, options)
        if (outcome%running()) call region%reset(fit)
        if (outcome%running()) call begin_fit_check(fit%check, fit%eval, fit%point%x, &
            fit%point%cost, fit%model%gradient, options%absolute_tolerance)
        fit%max_iterations = chosen(options%max_iterations, 1000 + 100*min(size(start), 10000))
        fit%is_known = options%refines
        ! Differences must suit a noise that was stated before they are of any use.
        if (outcome%running() .and. problem%noise > 0 .and. .not. problem%has_jacobian) then
            call end_or_go_on(fit, region, status_no_progress)
        end if

        do while (outcome%running())
            proposed = stopping%convergence_status(fit, options)
            if (must_use_central(fit, stopping, options, proposed)) then
                fit%source%forward = .false.
                call relinearize(fit)
            else if (proposed /= status_running) then
                call conclude(fit, stopping, region, options, proposed, &
                    may_step=outcome%iterations < fit%max_iterations)
            else if (region%long_steps >= max_long_steps) then
                call outcome%finish(status_unbounded, "Five steps in a row had the greatest "// &
                    "length allowed. The minimum may be far away, or at infinity.")
            else if (outcome%iterations >= fit%max_iterations) then
                call outcome%finish(status_iteration_limit)
            else if (outcome%gradients >= options%max_gradients) then
                call outcome%finish(status_gradient_limit)
            else if (region%short_steps >= max_short_steps) then
                region%short_steps = 0
                if (.not. (problem%has_jacobian .or. fit%eval%has_steps())) then
                    call conclude_or_recover(fit, stopping, region, options)
                end if
            else if (region%search(fit, shortest_step(fit, stopping), stopping%enough)) then
                call advance(fit, stopping, region)
            else if (outcome%running()) then
                call conclude_or_recover(fit, stopping, region, options)
            end if
        end do
        call finalize(fit, outcome)
    end subroutine solve_least_squares

    logical function must_use_central(fit, stopping, options, proposed)
        type(fit_state), intent(inout) :: fit
        type(fit_stopping), intent(in) :: stopping
        type(least_squares_options), intent(in) :: options
        integer, intent(in) :: proposed

        must_use_central = fit%source%forward .and. &
            fit%eval%outcome%gradients < options%max_gradients
        if (.not. must_use_central) return
        if (proposed /= status_running .and. &
            (options%accurate_jacobian .or. fit%eval%has_steps())) then
            return
        end if
        must_use_central = proposed /= status_value_converged
        if (must_use_central) must_use_central = stopping%needs_central(fit, &
            proposed /= status_running)
    end function must_use_central

    !> A forward difference is wrong about any step that is shorter than its own.
    pure real(dp) function shortest_step(fit, stopping)
        type(fit_state), intent(in) :: fit
        type(fit_stopping), intent(in) :: stopping

        shortest_step = max(eps, stopping%tolerance%false_convergence)
        if (fit%eval%rules%step_limits) shortest_step = max(shortest_step, stopping%tolerance%step)
        if (fit%source%forward) shortest_step = max(shortest_step, sqrt(fit%source%precision))
    end function shortest_step

    !> Move to the trial point. If the Jacobian is not finite there, come back and try nearer.
    subroutine advance(fit, stopping, region)
        type(fit_state), intent(inout) :: fit
        type(fit_stopping), intent(inout) :: stopping
        type(fit_trust_region), intent(inout) :: region

        call move_to_trial(fit, stopping)
        if (fit%point%cost <= stopping%enough) then
            call fit%differentiate(keep_jacobian=.false.)
        else
            call fit%learn(stopping%last_reduction)
            call fit%linearize()
        end if
        if (fit%linearized) then
            call fit%check%history%note(fit%model%gradient)
            call fit%eval%end_iteration(fit%point%x, fit%point%cost, fit%model%gradient)
        else if (fit%eval%outcome%running()) then
            call swap(fit%point, fit%trial)
            call fit%secant%forget()
            region%radius = fit%model%scaled_length(fit%last_step)/4
            call relinearize(fit)
            call fit%eval%end_iteration(fit%point%x, fit%point%cost, fit%model%gradient)
        end if
    end subroutine advance

    subroutine move_to_trial(fit, stopping)
        type(fit_state), intent(inout) :: fit
        type(fit_stopping), intent(inout) :: stopping

        stopping%last_reduction = fit%point%cost - fit%trial%cost
        fit%last_step(:) = fit%trial%x - fit%point%x
        call swap(fit%point, fit%trial)
    end subroutine move_to_trial

    subroutine relinearize(fit)
        type(fit_state), intent(inout) :: fit

        call fit%linearize()
        if (fit%linearized) return
        call fit%eval%outcome%finish(status_no_progress, "The Jacobian is not finite.")
    end subroutine relinearize

    !> The point passed a test. The step already computed often doubles its digits for one more
    !> evaluation, so take that if the limits allow, and end unless it shows that more is to be had.
    subroutine conclude(fit, stopping, region, options, proposed, may_step)
        type(fit_state), intent(inout) :: fit
        type(fit_stopping), intent(inout) :: stopping
        type(fit_trust_region), intent(inout) :: region
        type(least_squares_options), intent(in) :: options
        integer, intent(in) :: proposed
        logical, intent(in) :: may_step
        real(dp) :: promised
        logical :: tiny_step, doubtful, holds

        ! Within this distance a new difference would be no more accurate than the old.
        tiny_step = fit%full_length <= 4*sqrt(fit%source%precision)
        promised = fit%model%system%full_reduction
        doubtful = proposed == status_step_converged .and. tiny_step .and. &
            promised > max(telling*fit%point%cost, 16*fit%cost_noise())
        stopping%last_reduction = 0
        if (proposed /= status_value_converged .and. may_step) then
            call try_last_step(fit, holds)
            if (holds) then
                call move_to_trial(fit, stopping)
                if (doubtful .and. .not. stopping%is_exact(fit%point%cost, fit%source)) then
                    call relinearize(fit)
                else
                    call fit%differentiate(keep_jacobian=tiny_step .and. &
                        .not. fit%eval%problem%has_jacobian)
                end if
                call fit%eval%end_iteration(fit%point%x, fit%point%cost, fit%model%gradient)
            end if
        end if

        if (.not. fit%eval%outcome%running()) return
        if (stopping%is_exact(fit%point%cost, fit%source)) then
            call end_or_go_on(fit, region, status_value_converged)
        else if (doubtful) then
            if (stopping%last_reduction > promised/8) return
            call conclude_or_recover(fit, stopping, region, options)
        else if (stopping%is_stationary(fit, options)) then
            call end_or_go_on(fit, region, status_optimal)
        else
            call end_or_go_on(fit, region, proposed)
        end if
    end subroutine conclude

    !> Try the Gauss-Newton step, if it is modest and the budget would cover a Jacobian after it.
    !> This saves 15% of the calls.
    subroutine try_last_step(fit, holds)
        type(fit_state), intent(inout) :: fit
        logical, intent(out) :: holds
        ! Calls that a column may take, if its step is revised at every try.
        integer, parameter :: most_calls = 8

        associate (outcome => fit%eval%outcome, options => fit%eval%options, &
            step => fit%full_length)
            holds = step > eps .and. step < 1 .and. &
                outcome%gradients < options%max_gradients .and. &
                outcome%evaluations < options%max_evaluations .and. &
                outcome%calls < options%max_calls - most_calls*size(fit%start)
        end associate
        if (.not. holds) return
        fit%trial%x(:) = fit%point%x + fit%full_step
        call fit%eval%residuals(fit%trial%x, fit%trial%r, fit%trial%cost)
        holds = fit%trial%cost <= fit%point%cost + fit%cost_noise()
    end subroutine try_last_step

    !> No lower point was found. Turn to central differences, or else ask the final check.
    subroutine conclude_or_recover(fit, stopping, region, options)
        type(fit_state), intent(inout) :: fit
        type(fit_stopping), intent(inout) :: stopping
        type(fit_trust_region), intent(inout) :: region
        type(least_squares_options), intent(in) :: options

        if (fit%source%forward) then
            fit%source%forward = .false.
            call restart(fit, region)
        else
            call end_or_go_on(fit, region, stopping%examine(fit, options, region%last_try))
        end if
    end subroutine conclude_or_recover

    !> End with the status proposed, if the final check bears it out, or go on from a lower point.
    subroutine end_or_go_on(fit, region, status)
        type(fit_state), intent(inout) :: fit
        type(fit_trust_region), intent(inout) :: region
        integer, intent(in) :: status

        associate (eval => fit%eval, point => fit%point)
            if (is_success(status) .and. fit%is_known) call eval%outcome%finish(status)
            call check_fit(fit%check, eval, fit%source, status, fit%max_iterations, point%x, &
                point%cost, fit%model%gradient, fit%model%gradient, &
                fit%model%system%full_reduction, fit%trial%x, fit%trial%r, fit%trial%cost)
            if (.not. eval%outcome%running()) return
            call swap(point, fit%trial)
            fit%source%forward = .false.
            region%short_steps = 0
            call restart(fit, region)
            if (fit%check%moved .and. fit%linearized) then
                call eval%end_iteration(point%x, point%cost, fit%model%gradient)
            end if
        end associate
    end subroutine end_or_go_on

    !> Scales learnt from a poor Jacobian, or far from here, may be what blocks the way.
    subroutine restart(fit, region)
        type(fit_state), intent(inout) :: fit
        type(fit_trust_region), intent(inout) :: region

        fit%model%scale(:) = 0
        call fit%secant%forget()
        call relinearize(fit)
        if (fit%linearized) call region%reset(fit)
    end subroutine restart

    subroutine finalize(fit, outcome)
        type(fit_state), intent(inout) :: fit
        type(least_squares_outcome), intent(inout), target :: outcome

        if (.not. outcome%value <= huge(eps)) return
        if (outcome%succeeded()) fit%eval%best(:) = fit%point%r
        call move_alloc(fit%eval%best, outcome%residuals)
        if (fit%linearized) then
            call fit%eval%finalize(fit%point%x, fit%point%cost, fit%model%gradient)
            ! The best point may be a difference point beside the last iterate.
            fit%work(:) = outcome%x - fit%point%x
            if (fit%relative(fit%work) <= 4*cube_root(fit%source%precision)) then
                call mark_fixed_columns(fit%eval, fit%jacobian, fit%model%gradient)
                outcome%is_central = .not. fit%source%forward
                outcome%jacobian_accuracy = fit%source%accuracy(fit%eval)
                call move_alloc(fit%jacobian, outcome%jacobian)
                call move_alloc(fit%model%gradient, outcome%gradient)
            end if
        end if
        call move_alloc(fit%last_step, outcome%last_step)
        call move_alloc(fit%full_step, outcome%model_step)
    end subroutine finalize

end module thalweg_levenberg_marquardt
