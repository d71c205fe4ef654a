!> The final check, as the two least-squares methods call it.
module thalweg_fit_check
    use thalweg_final_check, only: final_check
    use thalweg_history, only: default_tolerance
    use thalweg_jacobian_source, only: jacobian_source
    use thalweg_kinds, only: dp, infinity
    use thalweg_reduced_space, only: reduced_space
    use thalweg_residual_evaluator, only: residual_evaluator
    use thalweg_status, only: is_success, status_iteration_limit, status_no_progress, &
        status_running
    implicit none
    private
    public :: begin_fit_check, check_fit, mark_fixed_columns

contains

    !> The tolerance on a cosine bounds a fraction of the cost.
    subroutine begin_fit_check(check, eval, x, cost, gradient, absolute_tolerance)
        type(final_check), intent(out) :: check
        type(residual_evaluator), intent(inout) :: eval
        real(dp), intent(in) :: x(:), cost, absolute_tolerance
        real(dp), intent(in), contiguous :: gradient(:)

        call check%begin(eval, x, cost, gradient)
        check%f_relative = max(check%f_relative, check%f_fraction)
        check%f_fraction = 0
        check%f_absolute = max(absolute_tolerance, 0.0_dp)**2/2
    end subroutine begin_fit_check

    !> End a fit with the status proposed, if the final check bears it out. Otherwise evaluate the
    !> point from which it is to go on, into `next_x`, `next_r` and `next_cost`. `promise` is the
    !> reduction that the Gauss-Newton step predicts.
    subroutine check_fit(check, eval, source, status, max_iterations, x, cost, gradient, residual, &
        promise, next_x, next_r, next_cost, constraints)
        type(final_check), intent(inout) :: check
        type(residual_evaluator), intent(inout) :: eval
        type(jacobian_source), intent(in) :: source
        integer, value :: status
        integer, intent(in) :: max_iterations
        real(dp), intent(in), contiguous :: x(:), gradient(:), residual(:)
        real(dp), intent(in) :: cost, promise
        real(dp), intent(out), contiguous :: next_x(:), next_r(:)
        real(dp), intent(out) :: next_cost
        type(reduced_space), intent(in), optional :: constraints
        real(dp) :: tolerance
        logical :: credible, proved

        next_cost = infinity
        if (.not. eval%outcome%running()) return
        associate (history => check%history, reduction => check%history%variation(cost))
            tolerance = max(check%f_absolute, default_tolerance*history%level(cost), &
                default_tolerance**3*reduction)
            credible = is_success(status) .and. &
                promise <= max(tolerance, history%fraction**2*cost) .and. &
                history%is_credible(eval, x, cost, residual, .not. eval%problem%has_jacobian, &
                source%typical, source%lost)
            ! No point is lower than zero.
            proved = is_success(status) .and. (.not. eval%rules%confirm_solution .or. &
                cost <= tolerance)
            if (credible .and. .not. proved) proved = history%proves(eval, x, cost, residual)
        end associate
        if (.not. proved) call check%examine(eval, x, cost, status, source%typical, gradient, &
            residual, credible, constraints)
        if (status /= status_running) call check%conclude(eval, status)
        if (check%moved .and. eval%outcome%iterations >= max_iterations) then
            call eval%outcome%finish(status_iteration_limit)
        end if
        if (.not. eval%outcome%running()) return
        next_x = check%x
        call eval%sample(next_x, next_r, next_cost)
        if (next_cost == infinity) call eval%outcome%finish(status_no_progress)
    end subroutine check_fit

    !> Differences say nothing of the derivatives by a fixed variable.
    pure subroutine mark_fixed_columns(eval, jacobian, gradient)
        type(residual_evaluator), intent(in) :: eval
        real(dp), intent(inout) :: jacobian(:, :), gradient(:)
        integer :: j

        if (eval%problem%has_jacobian) return
        call eval%mark_unknown(gradient)
        do j = 1, size(gradient)
            if (gradient(j) /= gradient(j)) jacobian(:, j) = gradient(j)
        end do
    end subroutine mark_fixed_columns

end module thalweg_fit_check
