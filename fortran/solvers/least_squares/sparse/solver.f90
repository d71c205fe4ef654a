!> Sparse nonlinear least squares within bounds, by the Levenberg-Marquardt method (More 1978), with
!> the trust region and the stopping rules of the dense one.
module thalweg_sparse_levenberg_marquardt
    use thalweg_final_check, only: final_check
    use thalweg_fit_check, only: begin_fit_check, check_fit
    use thalweg_fit_rules, only: acceptable, first_radius, update_radius
    use thalweg_fit_state, only: fit_point, swap
    use thalweg_fit_stopping, only: fit_stopping
    use thalweg_history, only: many
    use thalweg_kinds, only: dp, eps, infinity
    use thalweg_least_squares_types, only: least_squares_options, sparse_least_squares_outcome
    use thalweg_options, only: chosen
    use thalweg_residual_evaluator, only: residual_evaluator
    use thalweg_sparse_model, only: sparse_model
    use thalweg_sparse_problem, only: sparse_residual_problem
    use thalweg_sparse_step, only: sparse_step
    use thalweg_status, only: is_success, status_iteration_limit, status_no_progress, &
        status_running, status_value_converged
    use thalweg_tolerances, only: relative_length
    implicit none
    private
    public :: solve_sparse_fit

    type :: sparse_fit
        type(residual_evaluator) :: eval
        type(sparse_model) :: model
        type(sparse_step) :: step
        type(fit_stopping) :: stopping
        type(final_check) :: check
        type(fit_point) :: point, trial
        real(dp), allocatable :: typical(:)
        !> The trust radius, and the relative length of the last step tried.
        real(dp) :: radius = 0, last_try = infinity
        integer :: max_iterations = 0
        logical :: linearized = .false., refines = .false.
    end type sparse_fit

contains

    subroutine solve_sparse_fit(problem, start, options, outcome)
        class(sparse_residual_problem), intent(inout), target :: problem
        real(dp), intent(in) :: start(:)
        type(least_squares_options), intent(in), target :: options
        type(sparse_least_squares_outcome), intent(out), target :: outcome
        type(sparse_fit) :: fit
        integer :: proposed

        call fit%eval%open(problem, start, options, outcome)
        if (outcome%running()) call begin(fit, problem, options)
        do while (outcome%running())
            proposed = convergence_status(fit)
            if (.not. outcome%running()) exit
            if (proposed /= status_running) then
                call conclude(fit, proposed)
            else if (outcome%iterations >= fit%max_iterations) then
                call outcome%finish(status_iteration_limit)
            else if (search(fit)) then
                call advance(fit)
            else if (outcome%running()) then
                call fit%step%find_full(fit%model, fit%eval, fit%point%x)
                call end_or_go_on(fit, fit%stopping%judge_stall(fit%point%cost, cosine(fit), &
                    fit%step%full_reduction, fit%last_try, fit%model%source%jacobian_source, &
                    fit%eval))
            end if
        end do
        call finalize(fit, outcome)
    end subroutine solve_sparse_fit

    subroutine begin(fit, problem, options)
        type(sparse_fit), intent(inout) :: fit
        class(sparse_residual_problem), intent(inout), target :: problem
        type(least_squares_options), intent(in) :: options
        integer :: m, n, stat

        m = problem%m
        n = size(fit%eval%outcome%x)
        if (options%classical .or. allocated(options%gradient_weights) .or. &
            allocated(options%residual_weights)) then
            call fit%eval%outcome%refuse("A sparse fit has no classical tests, nor their weights.")
        end if
        allocate (fit%point%x(n), fit%point%r(m), fit%trial%x(n), fit%trial%r(m), fit%typical(n), &
            stat=stat)
        if (stat == 0) call fit%model%prepare(m, n, stat)
        if (stat == 0) call fit%step%prepare(n, stat)
        call fit%eval%outcome%check_allocation(stat)
        if (.not. fit%eval%outcome%running()) return
        fit%max_iterations = chosen(options%max_iterations, 1000 + 100*min(n, 100))
        fit%refines = options%refines
        call fit%eval%first_residuals(fit%point%x, fit%point%r, fit%point%cost)
        call fit%model%source%attach(problem, fit%eval, fit%point%x)
        if (options%accurate_jacobian) fit%model%source%forward = .false.
        if (fit%eval%outcome%running()) call restart(fit)
        call fit%eval%check_start(fit%linearized, "The Jacobian")
        if (.not. fit%eval%outcome%running()) return
        fit%radius = chosen(options%initial_radius, fit%radius)
        call fit%stopping%prepare(fit%eval, options)
        call begin_fit_check(fit%check, fit%eval, fit%point%x, fit%point%cost, fit%model%gradient, &
            options%absolute_tolerance)
        ! Differences must suit a noise that was stated before they are of any use.
        if (problem%noise > 0 .and. .not. problem%has_jacobian) then
            fit%model%source%forward = .false.
            call end_or_go_on(fit, status_no_progress)
        end if
    end subroutine begin

    subroutine linearize(fit)
        type(sparse_fit), intent(inout) :: fit

        associate (model => fit%model, source => fit%model%source)
            fit%step%full_reduction = infinity
            fit%linearized = model%linearize(fit%eval, fit%point%x, fit%point%r)
            if (.not. fit%linearized) return
            call source%calibrate(fit%point%x, sqrt(2*fit%point%cost), model%column_norms)
            if (allocated(fit%eval%options%typical_x)) then
                fit%typical(:) = fit%eval%options%typical_x
                model%scale(:) = 1/fit%typical
            else
                fit%typical(:) = source%typical
                model%scale(:) = max(model%scale, model%column_norms, sqrt(tiny(1.0_dp)))
            end if
        end associate
    end subroutine linearize

    !> Begin at the point with new scales and a new region.
    subroutine restart(fit)
        type(sparse_fit), intent(inout) :: fit

        fit%model%scale(:) = 0
        fit%step%damping = 0
        call linearize(fit)
        if (fit%linearized) fit%radius = first_radius(fit%model%scaled_length(fit%point%x), &
            fit%model%cauchy_length(fit%eval))
    end subroutine restart

    !> Find the next step, unless the point passes a test without it, and judge by that.
    integer function convergence_status(fit) result(proposed)
        type(sparse_fit), intent(inout) :: fit
        real(dp) :: length, slope
        logical :: stationary

        slope = cosine(fit)
        stationary = slope <= fit%stopping%tolerance%gradient
        length = infinity
        fit%step%is_full = .false.
        if (stationary .or. fit%point%cost <= fit%stopping%enough) then
            fit%step%full_reduction = 0
        else
            ! Conjugate gradients alone underrate a step, so they work harder as the end nears.
            fit%model%forcing = max(min(1.0e-2_dp, slope, &
                sqrt(fit%point%cost/fit%check%history%start_value)), 1.0e-6_dp)
            fit%radius = min(fit%radius, chosen(fit%eval%options%max_step, huge(eps))/2)
            call fit%step%find(fit%model, fit%eval, fit%point%x, fit%radius)
            if (fit%step%full_reduction < infinity) length = relative(fit, fit%step%full)
        end if
        proposed = fit%stopping%judge(fit%point%cost, stationary, length, fit%step%full_reduction, &
            cost_noise(fit))
    end function convergence_status

    !> True if a point to move to was found, which is then fit%trial. The first step is in hand.
    logical function search(fit) result(found)
        type(sparse_fit), intent(inout) :: fit
        real(dp) :: shortest, ratio
        logical :: shrunk

        shortest = max(eps, fit%stopping%tolerance%false_convergence)
        if (fit%model%source%forward) shortest = max(shortest, sqrt(fit%model%source%precision))
        found = .false.
        shrunk = .false.
        associate (step => fit%step, noise => cost_noise(fit))
            do while (fit%eval%outcome%running())
                fit%last_try = relative(fit, step%p)
                if (.not. fit%last_try > merge(shortest, 0.0_dp, shrunk)) return
                if (shrunk .and. .not. abs(step%predicted) > noise/16) return
                ratio = -1
                if (step%predicted > 0) then
                    call try_step(fit)
                    found = step%predicted <= noise .and. step%is_full .and. &
                        fit%trial%cost <= fit%point%cost + noise
                    if (found) return
                    ratio = (fit%point%cost - fit%trial%cost)/step%predicted
                end if
                call update_radius(fit%radius, fit%model%scaled_length(step%p), ratio, shrunk)
                found = ratio >= acceptable
                if (found) return
                call step%find(fit%model, fit%eval, fit%point%x, fit%radius)
            end do
        end associate
    end function search

    !> A variable that the step takes to a bound must land exactly on it.
    subroutine try_step(fit)
        type(sparse_fit), intent(inout) :: fit

        associate (x => fit%point%x, p => fit%step%p, bounds => fit%eval%bounds)
            fit%trial%x(:) = x + p
            if (bounds%bounded) then
                where (p <= bounds%lower - x) fit%trial%x = bounds%lower
                where (p >= bounds%upper - x) fit%trial%x = bounds%upper
            end if
        end associate
        call fit%eval%residuals(fit%trial%x, fit%trial%r, fit%trial%cost)
    end subroutine try_step

    !> Move to the trial point. If the Jacobian is not finite there, come back and try nearer.
    subroutine advance(fit)
        type(sparse_fit), intent(inout) :: fit

        fit%stopping%last_reduction = fit%point%cost - fit%trial%cost
        ! The errors of forward differences would soon be a fair part of the step.
        if (fit%step%is_full .and. fit%last_try < sqrt(sqrt(fit%model%source%precision))) then
            fit%model%source%forward = .false.
        end if
        call swap(fit%point, fit%trial)
        call linearize(fit)
        if (fit%eval%outcome%running() .and. .not. fit%linearized) then
            call swap(fit%point, fit%trial)
            fit%radius = fit%model%scaled_length(fit%step%p)/4
            call linearize(fit)
            call require_jacobian(fit)
        end if
        if (.not. fit%linearized) return
        fit%check%history%peak(:) = max(fit%check%history%peak, abs(fit%model%gradient))
        call fit%eval%end_iteration(fit%point%x, fit%point%cost, fit%model%gradient)
    end subroutine advance

    !> The point passed a test. The step in hand often doubles its digits, so take that first.
    subroutine conclude(fit, proposed)
        type(sparse_fit), intent(inout) :: fit
        integer, intent(in) :: proposed
        real(dp) :: promise

        promise = fit%step%full_reduction
        if (fit%step%is_full .and. fit%eval%outcome%iterations < fit%max_iterations .and. &
            fit%eval%outcome%evaluations < fit%eval%options%max_evaluations) then
            call try_step(fit)
            if (fit%trial%cost <= fit%point%cost + cost_noise(fit)) call advance(fit)
        end if
        fit%step%full_reduction = promise
        call end_or_go_on(fit, merge(status_value_converged, proposed, &
            fit%stopping%is_exact(fit%point%cost, fit%model%source%jacobian_source)))
    end subroutine conclude

    !> Turn to central differences; or end with the status proposed, if the final check bears it
    !> out; or go on from a lower point.
    subroutine end_or_go_on(fit, status)
        type(sparse_fit), intent(inout) :: fit
        integer, intent(in) :: status
        logical :: supplied

        associate (eval => fit%eval, source => fit%model%source, point => fit%point)
            if (is_success(status) .and. fit%refines) call eval%outcome%finish(status)
            if (.not. eval%outcome%running()) return
            if (status == status_value_converged .or. .not. source%forward) then
                ! Like a supplied gradient, coloured differences spare the check most of the axes.
                supplied = eval%problem%has_jacobian
                eval%problem%has_jacobian = supplied .or. size(point%x) > many
                call check_fit(fit%check, eval, source%jacobian_source, status, &
                    fit%max_iterations, &
                    point%x, point%cost, fit%model%gradient, fit%model%gradient, &
                    fit%step%full_reduction, fit%trial%x, fit%trial%r, fit%trial%cost)
                eval%problem%has_jacobian = supplied
                if (.not. eval%outcome%running()) return
                call swap(point, fit%trial)
            end if
            source%forward = .false.
            call restart(fit)
            call require_jacobian(fit)
            if (fit%check%moved .and. fit%linearized) then
                call eval%end_iteration(point%x, point%cost, fit%model%gradient)
            end if
        end associate
    end subroutine end_or_go_on

    subroutine require_jacobian(fit)
        type(sparse_fit), intent(inout) :: fit
        if (fit%linearized) return
        call fit%eval%outcome%finish(status_no_progress, "The Jacobian is not finite.")
    end subroutine require_jacobian

    !> The largest cosine between the residuals and a free column.
    pure real(dp) function cosine(fit)
        type(sparse_fit), intent(in) :: fit
        integer :: j

        cosine = 0
        do j = 1, size(fit%point%x)
            if (.not. abs(fit%model%gradient(j)) > cosine*fit%model%column_norms(j)) cycle
            if (fit%eval%bounds%blocks(j, fit%point%x(j), -fit%model%gradient(j))) cycle
            cosine = abs(fit%model%gradient(j))/fit%model%column_norms(j)
        end do
        if (cosine > 0) cosine = cosine/sqrt(2*fit%point%cost)
    end function cosine

    pure real(dp) function relative(fit, step)
        type(sparse_fit), intent(in) :: fit
        real(dp), intent(in), contiguous :: step(:)
        relative = relative_length(step, fit%point%x, fit%typical, scale=fit%eval%scale)
    end function relative

    pure real(dp) function cost_noise(fit)
        type(sparse_fit), intent(in) :: fit
        cost_noise = fit%model%source%noise_in(fit%point%cost, fit%eval)
    end function cost_noise

    subroutine finalize(fit, outcome)
        type(sparse_fit), intent(inout) :: fit
        type(sparse_least_squares_outcome), intent(inout), target :: outcome

        if (.not. outcome%value <= huge(eps)) return
        if (outcome%succeeded()) fit%eval%best(:) = fit%point%r
        call move_alloc(fit%eval%best, outcome%residuals)
        if (.not. fit%linearized) return
        call fit%eval%finalize(fit%point%x, fit%point%cost, fit%model%gradient)
        ! The best point may be a difference point beside the last iterate.
        fit%step%p(:) = outcome%x - fit%point%x
        if (relative(fit, fit%step%p) > 4*fit%model%source%precision**(1/3.0_dp)) return
        outcome%jacobian_accuracy = fit%model%source%accuracy(fit%eval)
        call move_alloc(fit%model%gradient, outcome%gradient)
        associate (rows => fit%model%source%rows)
            outcome%jacobian_rows%rows = rows%rows
            outcome%jacobian_rows%columns = rows%columns
            call move_alloc(rows%start, outcome%jacobian_rows%start)
            call move_alloc(rows%index, outcome%jacobian_rows%index)
            call move_alloc(rows%value, outcome%jacobian_rows%value)
        end associate
    end subroutine finalize

end module thalweg_sparse_levenberg_marquardt
