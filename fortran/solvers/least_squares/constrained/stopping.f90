!> When a constrained fit should stop. The tests on steps count only for a full one, so that a
!> small trust region never passes for convergence.
module thalweg_constrained_fit_stopping
    use thalweg_constrained_fit_state, only: resumable_fit
    use thalweg_fit_rules, only: has_stopped_shrinking, is_within_noise, telling
    use thalweg_kinds, only: dp, eps
    use thalweg_options, only: chosen
    use thalweg_status, only: status_no_progress, status_optimal, status_reduction_converged, &
        status_rounding_limit, status_running, status_step_converged, status_value_converged
    use thalweg_tolerances, only: relative_length
    use thalweg_vectors, only: norm
    implicit none
    private
    public :: point_status, step_status, stall_status, count_stagnation, needs_central
    public :: classical_tolerance

    !> The default of the classical tests on the length of the residuals.
    real(dp), parameter, public :: classical_reduction = 1.0e-5_dp
    ! So many steps in a row show a pattern: see `linear_steps` and `stagnation`.
    integer, parameter :: patience = 5

contains

    !> The default of the other classical tests, for arithmetic of the given precision.
    pure real(dp) function classical_tolerance(precision)
        real(dp), intent(in) :: precision
        classical_tolerance = min(1.0e-5_dp, sqrt(precision))
    end function classical_tolerance

    !> The test that the linearized point passes, or status_running.
    pure integer function point_status(fit) result(status)
        type(resumable_fit), intent(in) :: fit
        real(dp) :: length, absolute

        length = sqrt(2*fit%point%cost)
        absolute = merge(classical_tolerance(fit%source%precision), 0.0_dp, &
            fit%rules%classical_tolerances)
        if (length <= chosen(fit%options%absolute_tolerance, absolute)) then
            status = status_value_converged
        else if (length <= 2*fit%source%residual_noise()) then
            status = merge(status_rounding_limit, status_value_converged, fit%rules%classical_test)
        else if (fit%closing /= status_running) then
            status = fit%closing
        else if (fit%cosine <= chosen(fit%options%gradient_tolerance, &
            fit%source%precision**(2/3.0_dp))) then
            status = status_optimal
        else if (has_stopped_shrinking(fit%full_step, fit%last_full_step, fit%full_reduction, &
            fit%noise())) then
            status = status_rounding_limit
        else if (fit%linear_steps >= patience) then
            status = status_step_converged
        else
            status = status_running
        end if
    end function point_status

    !> The test that the trial passes, or status_running. It lowered the cost by the fraction
    !> `reduction`.
    integer function step_status(fit, reduction) result(status)
        type(resumable_fit), intent(inout) :: fit
        real(dp), intent(in) :: reduction
        real(dp) :: length, tolerance
        logical :: short, vanishing

        status = status_running
        if (fit%damping > 0) return
        fit%step(:) = fit%trial%x - fit%point%x
        associate (options => fit%options, precision => fit%source%precision)
            if (fit%rules%classical_test) then
                ! The quadratic terms may have shortened the step, and they may be wrong.
                length = norm(size(fit%step), fit%step)* &
                    max(1.0_dp, fit%full_step/max(fit%relative(fit%step), tiny(eps)))
                fit%outcome%absolute_step = length <= options%absolute_step_tolerance
                tolerance = chosen(options%step_tolerance, classical_tolerance(precision))
                short = fit%outcome%absolute_step .or. &
                    length <= tolerance*norm(size(fit%step), fit%trial%x)
            else
                tolerance = chosen(options%step_tolerance, 2*sqrt(precision))
                short = fit%full_step <= tolerance
                if (fit%full_step <= 4*sqrt(precision) .and. &
                    reduction > max(telling, fit%noise())) then
                    short = .false.
                end if
                ! A zero at which the Jacobian is singular is approached at a steady rate, and if
                ! it lies at x = 0 the relative steps never shrink.
                vanishing = reduction > 0.5_dp .or. &
                    sqrt(fit%point%cost) < 1.0e3_dp*eps*maxval(fit%peak*fit%x_scale)
                fit%linear_steps = merge(fit%linear_steps + 1, 0, vanishing .and. &
                    relative_length(fit%step, fit%point%x, fit%x_scale) <= 2*sqrt(eps))
            end if
        end associate
        if (short) then
            status = status_step_converged
        else if (is_slight(fit, reduction) .and. &
            fit%full_reduction <= reduction_tolerance(fit)) then
            status = status_reduction_converged
        end if
    end function step_status

    !> The tolerance on a fraction of the cost. The classical one is on its square root.
    pure real(dp) function reduction_tolerance(fit)
        type(resumable_fit), intent(in) :: fit

        if (fit%rules%classical_test) then
            reduction_tolerance = 2*chosen(fit%options%function_tolerance, classical_reduction)
        else
            reduction_tolerance = chosen(fit%options%function_tolerance, 0.0_dp)
        end if
    end function reduction_tolerance

    !> Whether the trial changed the cost by next to nothing, and the model said that it would.
    pure logical function is_slight(fit, reduction)
        type(resumable_fit), intent(in) :: fit
        real(dp), intent(in) :: reduction
        real(dp) :: tolerance, allowed_error

        tolerance = reduction_tolerance(fit)
        allowed_error = merge(classical_reduction, tolerance, fit%rules%classical_tolerances)
        allowed_error = 2*chosen(fit%options%prediction_tolerance, allowed_error)
        is_slight = abs(reduction) < tolerance .and. abs(reduction - fit%reduction) <= &
            allowed_error .and. abs(max(reduction, 0.0_dp) - fit%reduction) <= tolerance
    end function is_slight

    !> Take note of an accepted trial. `stagnant`: the cost has levelled off although the gradient
    !> has not and the trust region holds every step back, as happens when the minimum is at
    !> infinity.
    subroutine count_stagnation(fit, reduction, stagnant)
        type(resumable_fit), intent(inout) :: fit
        real(dp), intent(in) :: reduction
        logical, intent(out) :: stagnant
        ! Shorter steps may just be following a narrow valley.
        real(dp), parameter :: long_step = 0.01_dp

        fit%step(:) = fit%trial%x - fit%point%x
        fit%stagnation = merge(fit%stagnation + 1, 0, fit%damping > 0 .and. &
            is_slight(fit, reduction) .and. fit%cosine**2 > reduction_tolerance(fit) .and. &
            fit%relative(fit%step) > long_step)
        stagnant = fit%stagnation >= patience
    end subroutine count_stagnation

    !> The status of a point from which no step lowers the cost. The model may miss the curvature
    !> of large residuals, so a small gradient is believed whatever the model promises.
    pure integer function stall_status(fit) result(status)
        type(resumable_fit), intent(in) :: fit

        status = merge(status_rounding_limit, status_no_progress, &
            is_within_noise(fit%cosine, fit%full_reduction, fit%noise()))
    end function stall_status

    !> Whether a status was reached by forward differences whose errors could have decided it.
    pure logical function needs_central(fit, status)
        type(resumable_fit), intent(in) :: fit
        integer, intent(in) :: status
        real(dp) :: tolerance

        needs_central = fit%source%forward
        if (.not. needs_central .or. fit%options%accurate_jacobian) return
        select case (status)
        case (status_value_converged)
            tolerance = 1
        case (status_reduction_converged)
            tolerance = reduction_tolerance(fit)
        case (status_step_converged)
            tolerance = max(fit%options%step_tolerance, 0.0_dp)
        case (status_optimal)
            tolerance = fit%options%gradient_tolerance
        case default
            tolerance = 0
        end select
        needs_central = tolerance < 64*sqrt(fit%source%precision)
    end function needs_central

end module thalweg_constrained_fit_stopping
