!> What a method with gradients does when it has stopped: it ends, or goes on from a lower point.
module thalweg_recovery
    use thalweg_final_check, only: final_check
    use thalweg_gradient_source, only: gradient_source
    use thalweg_iterate, only: iterate
    use thalweg_kinds, only: all_finite
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_reduced_space, only: reduced_space
    use thalweg_status, only: is_success, status_iteration_limit, status_no_progress, &
        status_optimal, status_rounding_limit, status_running
    use thalweg_stopping, only: stopping_test
    implicit none
    private
    public :: is_proved, end_or_go_on

contains

    !> Whether a point that seems stationary needs no examination. The classical tests stand alone.
    pure logical function is_proved(check, eval, source, point, active)
        type(final_check), intent(in) :: check
        type(objective_evaluator), intent(in) :: eval
        type(gradient_source), intent(in) :: source
        type(iterate), intent(in) :: point
        !> The number of constraints and bounds that are active.
        integer, intent(in) :: active

        is_proved = .not. eval%rules%confirm_solution
        if (is_proved .or. .not. is_credible(check, eval, source, point, active)) return
        is_proved = check%history%proves(eval, point%x, point%value, point%gradient)
    end function is_proved

    pure logical function is_credible(check, eval, source, point, active)
        type(final_check), intent(in) :: check
        type(objective_evaluator), intent(in) :: eval
        type(gradient_source), intent(in) :: source
        type(iterate), intent(in) :: point
        integer, intent(in) :: active

        is_credible = check%history%is_credible(eval, point%x, point%value, point%gradient, &
            .not. eval%problem%has_gradient, source%typical, source%lost, active)
    end function is_credible

    !> End the run at `point`, or else leave in `trial` the point to go on from, with its gradient.
    !> `reduced` is the point with the gradient of the Lagrangian, if there are `constraints`.
    subroutine end_or_go_on(check, eval, source, stopping, proposed, max_iterations, point, &
        reduced, trial, active, constraints)
        type(final_check), intent(inout) :: check
        type(objective_evaluator), intent(inout) :: eval
        type(gradient_source), intent(inout) :: source
        class(stopping_test), intent(in) :: stopping
        integer, intent(in) :: proposed, max_iterations, active
        type(iterate), intent(in) :: point, reduced
        type(iterate), intent(inout) :: trial
        type(reduced_space), intent(in), optional :: constraints
        integer :: status
        logical :: nearly

        call stopping%propose_status(eval, reduced, proposed, status, nearly)
        if (nearly .and. is_proved(check, eval, source, reduced, active)) then
            if (status /= status_optimal) status = status_rounding_limit
        else
            call check%examine(eval, point%x, point%value, status, source%typical, point%gradient, &
                reduced%gradient, nearly .and. is_credible(check, eval, source, reduced, active), &
                constraints)
        end if
        ! A test on steps or reductions that stopped the method at a minimum gets the credit.
        if (status == status_rounding_limit .and. is_success(proposed) .and. &
            proposed /= status_optimal .and. .not. check%noisy) status = proposed
        if (status /= status_running) call check%conclude(eval, status)
        if (check%moved .and. eval%outcome%iterations >= max_iterations) then
            call eval%outcome%finish(status_iteration_limit)
        end if
        if (.not. eval%outcome%running()) return
        trial%x(:) = check%x
        trial%value = check%value
        call source%evaluate(eval, trial%x, trial%value, trial%gradient)
        if (.not. all_finite(trial%gradient)) call eval%outcome%finish(status_no_progress)
    end subroutine end_or_go_on

end module thalweg_recovery
