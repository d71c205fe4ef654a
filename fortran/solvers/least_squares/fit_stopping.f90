!> When a least-squares run should stop. The tests look at the Gauss-Newton step from the point,
!> not at the step that the trust region allowed, so a small region never passes for convergence.
module thalweg_fit_stopping
    use thalweg_fit_rules, only: has_stopped_shrinking, is_within_noise
    use thalweg_fit_state, only: fit_state
    use thalweg_jacobian_source, only: jacobian_source
    use thalweg_kinds, only: dp, eps, infinity, single_eps
    use thalweg_least_squares_types, only: least_squares_options
    use thalweg_options, only: chosen
    use thalweg_residual_evaluator, only: residual_evaluator
    use thalweg_status, only: status_false_convergence, status_no_progress, status_optimal, &
        status_reduction_converged, status_rounding_limit, status_running, status_slow_progress, &
        status_step_converged, status_value_converged
    use thalweg_stencils, only: cube_root
    use thalweg_tolerances, only: resolved, tolerances
    implicit none
    private

    type, public :: fit_stopping
        type(tolerances) :: tolerance
        !> A cost this low ends the run.
        real(dp) :: enough = 0
        !> The actual reduction made by the last step.
        real(dp) :: last_reduction = infinity
        real(dp), private :: last_full_step = infinity
        integer, private :: small_reductions = 0
    contains
        procedure, non_overridable :: prepare, convergence_status, needs_central, is_exact, &
            is_stationary
        procedure, non_overridable :: examine, judge, judge_stall
    end type fit_stopping

contains

    subroutine prepare(self, eval, options)
        class(fit_stopping), intent(out) :: self
        type(residual_evaluator), intent(in) :: eval
        type(least_squares_options), intent(in) :: options
        real(dp) :: precision, absolute

        precision = eval%problem%precision
        self%tolerance = resolved(options, eval%rules, eval%problem%single, &
            tolerances(gradient=cube_root(precision)**2, step=2*sqrt(precision)))
        absolute = 0
        if (eval%rules%classical_tolerances) then
            absolute = merge(single_eps, eps, eval%problem%single)**2
        end if
        self%enough = chosen(options%absolute_tolerance, absolute)**2/2
    end subroutine prepare

    !> The test that a dense fit's linearized point passes, or status_running.
    integer function convergence_status(self, fit, options) result(proposed)
        class(fit_stopping), intent(inout) :: self
        type(fit_state), intent(in) :: fit
        type(least_squares_options), intent(in) :: options

        proposed = self%judge(fit%point%cost, self%is_stationary(fit, options), fit%full_length, &
            fit%model%system%full_reduction, fit%cost_noise())
    end function convergence_status

    !> The same from the relative length of the Gauss-Newton step, and its predicted reduction.
    integer function judge(self, cost, stationary, step, predicted, noise) result(proposed)
        class(fit_stopping), intent(inout) :: self
        real(dp), intent(in) :: cost, step, predicted, noise
        logical, intent(in) :: stationary

        self%small_reductions = merge(self%small_reductions + 1, 0, &
            max(predicted, self%last_reduction) <= self%tolerance%reduction*cost)

        proposed = status_running
        if (cost <= self%enough) then
            proposed = status_value_converged
        else if (stationary) then
            proposed = status_optimal
        else if (step <= self%tolerance%step) then
            proposed = status_step_converged
        else if (self%small_reductions >= self%tolerance%patience) then
            ! Unless the caller loosened the tolerance, a reduction lost in the noise is no warning.
            proposed = merge(status_rounding_limit, status_reduction_converged, &
                self%tolerance%patience > 1 .and. predicted <= noise)
        else if (has_stopped_shrinking(step, self%last_full_step, predicted, noise)) then
            proposed = status_rounding_limit
        end if
        self%last_full_step = step
    end function judge

    pure logical function is_stationary(self, fit, options)
        class(fit_stopping), intent(in) :: self
        type(fit_state), intent(in) :: fit
        type(least_squares_options), intent(in) :: options
        is_stationary = scaled_gradient(fit, options, fit%eval%rules%classical_test) <= &
            self%tolerance%gradient
    end function is_stationary

    !> Whether the residuals are no larger than their own errors.
    pure logical function is_exact(self, cost, source)
        class(fit_stopping), intent(in) :: self
        real(dp), intent(in) :: cost
        type(jacobian_source), intent(in) :: source
        is_exact = cost <= self%enough .or. sqrt(2*cost) <= 16*source%residual_noise()
    end function is_exact

    !> Whether the errors of forward differences now matter: they move the Gauss-Newton step by
    !> more than the tolerance, and by a fair part of its length.
    logical function needs_central(self, fit, ending)
        class(fit_stopping), intent(in) :: self
        type(fit_state), intent(inout) :: fit
        logical, intent(in) :: ending
        real(dp) :: step, error
        integer :: j

        step = fit%full_length
        needs_central = .false.
        if (.not. ending .and. step > 64*sqrt(sqrt(fit%source%precision))) return
        ! The error in a column is the noise over the step. It meets r with random signs.
        error = sqrt(fit%source%precision*2*fit%point%cost/size(fit%point%r))*fit%source%level
        do j = 1, size(fit%work)
            fit%work(j) = (-1)**j*error/max(abs(fit%point%x(j)), fit%source%typical(j))
        end do
        call fit%model%solve_normal(fit%work)
        error = fit%relative(fit%work)
        needs_central = error > max(self%tolerance%step, 4*sqrt(fit%source%precision))
        if (.not. ending) needs_central = needs_central .and. error > step/8
        ! A column that seemed to depend on the others may only have been inaccurate.
        if (ending .and. fit%model%system%is_deficient()) needs_central = .true.
    end function needs_central

    !> The status of a point from which no step, down to relative length `step`, lowers the cost.
    !> The model misses the curvature of large residuals, so only the gradient is believed.
    integer function examine(self, fit, options, step) result(status)
        class(fit_stopping), intent(in) :: self
        type(fit_state), intent(in) :: fit
        type(least_squares_options), intent(in) :: options
        real(dp), intent(in) :: step

        status = self%judge_stall(fit%point%cost, min(scaled_gradient(fit, options, .false.), &
            scaled_gradient(fit, options, .true.)), fit%model%system%full_reduction, step, &
            fit%source, fit%eval)
    end function examine

    !> The same from the scaled gradient, and the reduction that the Gauss-Newton step predicts.
    pure integer function judge_stall(self, cost, cosine, predicted, step, source, eval) &
        result(status)
        class(fit_stopping), intent(in) :: self
        real(dp), intent(in) :: cost, cosine, predicted, step
        type(jacobian_source), intent(in) :: source
        type(residual_evaluator), intent(in) :: eval

        if (self%is_exact(cost, source)) then
            status = status_value_converged
        else if (is_within_noise(cosine, predicted/cost, source%noise_in(cost, eval)/cost)) then
            status = status_rounding_limit
        else if (step <= self%tolerance%false_convergence) then
            status = status_false_convergence
        else
            ! Steps within a tight tolerance have met an obstacle, which deserves a warning.
            status = merge(status_slow_progress, status_no_progress, &
                step <= self%tolerance%step .and. self%tolerance%step > sqrt(source%precision))
        end if
    end function judge_stall

    !> The largest cosine between the residuals and a free column, or classically the largest
    !> relative change in the sum of squares for a relative change in a free variable.
    pure real(dp) function scaled_gradient(fit, options, classical) result(largest)
        type(fit_state), intent(in) :: fit
        type(least_squares_options), intent(in) :: options
        logical, intent(in) :: classical
        real(dp) :: g, squares, unit
        logical :: weighted
        integer :: j

        weighted = classical .and. allocated(options%residual_weights)
        squares = 2*fit%point%cost
        if (weighted) then
            unit = maxval(options%residual_weights)
            squares = sum((options%residual_weights/unit*fit%point%r)**2)
        end if
        largest = 0
        do j = 1, size(fit%point%x)
            g = fit%model%gradient(j)
            if (weighted) g = sum(fit%jacobian(:, j)*(options%residual_weights/unit)**2*fit%point%r)
            if (g == 0) cycle
            if (fit%eval%bounds%bounded) then
                if (fit%eval%bounds%blocks(j, fit%point%x(j), -g)) cycle
            end if
            if (classical) then
                g = g*max(abs(fit%point%x(j)), 1/fit%model%scale(j))
                if (allocated(options%gradient_weights)) g = g*options%gradient_weights(j)
            else
                g = g/fit%model%column_norms(j)
            end if
            largest = max(largest, abs(g))
        end do
        if (largest == 0) return
        largest = largest/merge(squares, sqrt(squares), classical)
    end function scaled_gradient

end module thalweg_fit_stopping
