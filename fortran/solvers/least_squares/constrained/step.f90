!> The steps of a constrained fit: the minimum of the damped linear model over the region, with
!> the damping that the trust radius calls for, and then of the tensor model with that damping.
module thalweg_constrained_fit_step
    use thalweg_constrained_fit_state, only: augmented, linear, resumable_fit, tensor
    use thalweg_kinds, only: all_finite, dp, eps, infinity
    use thalweg_options, only: chosen
    use thalweg_triangular, only: multiply_lower_transposed
    use thalweg_vectors, only: dot, norm
    implicit none
    private
    public :: fit_model, damped_step, fit_to_radius, follow_curvature, predict, learn_curvature

    !> A step counts as having the length of the radius if it is within this factor of it.
    real(dp), parameter, public :: radius_slack = 1.2_dp
    ! This keeps a column that all but underflows from making the factor singular.
    real(dp), parameter :: least_damping = 1.0e-200_dp

contains

    !> Build the model at the point, from its Jacobian and the past points.
    subroutine fit_model(fit)
        type(resumable_fit), intent(inout) :: fit
        real(dp) :: nearest

        fit%region%x_scale(:) = 1/fit%scale
        call fit%region%rescale()
        fit%z(:) = fit%scale*fit%point%x
        nearest = chosen(fit%options%nearness_tolerance, sqrt(fit%source%precision))* &
            norm(size(fit%z), fit%z)
        call fit%model%choose_terms(fit%point%x, fit%past_x(:, :fit%stored), fit%scale, nearest, &
            fit%options%max_condition)
        call fit%model%factorize(fit%point%r, fit%jacobian, fit%past_r, fit%scale)
    end subroutine fit_model

    !> Set fit%step, its scaled form fit%z and its length, which is infinite if there is no step.
    subroutine damped_step(fit, damping, is_augmented)
        type(resumable_fit), intent(inout) :: fit
        real(dp), intent(in) :: damping
        logical, intent(in) :: is_augmented
        ! The least damping of a column, relative to its norm. The quadratic program works with the
        ! square of the factor. With the first it is at its limit if J is singular, and may find no
        ! step where there is one.
        real(dp), parameter :: floors(2) = [1, 64]*sqrt(eps)
        integer :: attempt

        fit%damping = damping
        do attempt = 1, size(floors)
            fit%penalty(:) = merge(fit%column_norms/fit%scale, 1.0_dp, fit%column_norms > 0)
            fit%penalty(:) = sqrt((floors(attempt)*fit%penalty)**2 + max(damping, least_damping))
            if (is_augmented) then
                call fit%model%linearize(fit%penalty, secant_factor=fit%secant%l, scale=fit%scale)
            else
                call fit%model%linearize(fit%penalty)
            end if
            fit%length = infinity
            if (.not. model_minimum(fit, fit%step)) cycle
            fit%z(:) = fit%step*fit%scale
            fit%length = norm(size(fit%z), fit%z)
            if (fit%length > 0) exit
        end do
    end subroutine damped_step

    logical function model_minimum(fit, step) result(found)
        type(resumable_fit), intent(inout) :: fit
        real(dp), intent(out), contiguous :: step(:)

        fit%model%slope(:) = fit%model%slope*fit%scale
        call fit%region%qp%set_factor(fit%model%factor)
        found = fit%region%step_from(fit%point%x, fit%model%slope, step)
    end function model_minimum

    !> Find the damping whose step has the length of the radius, starting from a guess. The length
    !> falls as the damping rises, and no faster; the search is in the logarithms of both.
    subroutine fit_to_radius(fit, guess)
        type(resumable_fit), intent(inout) :: fit
        real(dp), intent(in) :: guess
        integer, parameter :: max_attempts = 16
        real(dp), parameter :: first_guess = 1.0e-2_dp, stride = 6
        real(dp) :: low(2), high(2), here(2), boldness, fraction
        integer :: attempt

        low = [-infinity, infinity]
        high = [infinity, -infinity]
        here(1) = log(merge(guess, first_guess, guess > 0))
        boldness = 2
        do attempt = 1, max_attempts
            call damped_step(fit, exp(here(1)), fit%best_model == augmented)
            here(2) = log(max(tiny(eps), min(huge(eps), fit%length/fit%radius)))
            if (abs(here(2)) <= log(radius_slack) .or. .not. fit%outcome%running()) return
            if (here(2) > 0) low = here
            if (here(2) < 0) high = here
            if (low(1) > -infinity .and. high(1) < infinity) then
                fraction = max(0.15_dp, min(0.85_dp, low(2)/(low(2) - high(2))))
                here(1) = low(1) + fraction*(high(1) - low(1))
            else if (here(2) < 0 .and. fit%damping <= least_damping) then
                return
            else
                here(1) = here(1) + sign(min(boldness*abs(here(2)), stride*attempt), here(2))
                boldness = 3*boldness
            end if
        end do
        if (high(1) < infinity) call damped_step(fit, exp(high(1)), fit%best_model == augmented)
    end subroutine fit_to_radius

    !> Move the step towards the minimum of the damped tensor model, by Newton's method on it.
    !> False, and the step stands, if the model promises too little there to be believed.
    logical function follow_curvature(fit) result(followed)
        type(resumable_fit), intent(inout) :: fit
        integer, parameter :: max_iterations = 8, max_halvings = 4
        real(dp), parameter :: settled = 1.0e-3_dp, least_promise = 1.0e-3_dp
        real(dp) :: best, merit, reach, before
        integer :: iteration, halving

        ! The trial point is free until the step is known, so it holds the best step meanwhile.
        associate (kept => fit%trial%x, z => fit%z)
            kept = fit%step
            reach = max(radius_slack*fit%radius, fit%length)
            best = penalized_reduction(fit)
            do iteration = 1, max_iterations
                before = best
                z = kept*fit%scale
                call fit%model%linearize(fit%penalty, about=z)
                if (.not. all_finite(fit%model%slope)) exit
                if (.not. model_minimum(fit, fit%other)) exit
                do halving = 0, max_halvings
                    z = fit%other*fit%scale
                    merit = penalized_reduction(fit)
                    if (merit > best .and. norm(size(z), z) <= reach) then
                        best = merit
                        kept = fit%other
                        exit
                    end if
                    fit%other(:) = (fit%other + kept)/2
                end do
                if (.not. best - before > settled*min(abs(best), fit%point%cost - best)) exit
            end do
            followed = best > least_promise*fit%predictions(linear)*fit%point%cost
            if (followed) fit%step(:) = kept
            z = fit%step*fit%scale
        end associate
    end function follow_curvature

    real(dp) function penalized_reduction(fit)
        type(resumable_fit), intent(inout) :: fit
        penalized_reduction = fit%model%reduction(fit%z, tensor=.true.) - &
            sum((fit%penalty*fit%z)**2)/2
    end function penalized_reduction

    !> The fraction of the cost that each model expects the step to remove.
    subroutine predict(fit)
        type(resumable_fit), intent(inout) :: fit

        fit%predictions(:) = fit%model%reduction(fit%z, tensor=.false.)
        if (fit%model%terms > 0) fit%predictions(tensor) = fit%model%reduction(fit%z, tensor=.true.)
        if (fit%has_secant) then
            fit%other(:) = fit%step
            call multiply_lower_transposed(size(fit%z), fit%secant%l, fit%other)
            fit%predictions(augmented) = fit%predictions(augmented) - dot(size(fit%z), fit%other, &
                fit%other)/2
        end if
        fit%predictions(:) = fit%predictions/fit%point%cost
    end subroutine predict

    !> Update the secant estimate, whose y holds the old Jacobian's product with the new residuals
    !> (Dennis, Gay and Welsch 1981). Only positive curvature is learnt: that is the kind which
    !> makes Gauss-Newton steps overshoot, and it keeps the subproblems convex.
    pure subroutine learn_curvature(fit)
        type(resumable_fit), intent(inout) :: fit
        integer :: j

        associate (secant => fit%secant)
            secant%s(:) = fit%point%x - fit%past_x(:, 1)
            secant%y(:) = fit%gradient - secant%y
            if (.not. fit%has_secant) then
                if (.not. dot(size(fit%z), secant%s, secant%y) > 0) return
                fit%has_secant = .true.
                call secant%reset(1.0_dp)
                do j = 1, size(fit%z)
                    secant%l(j, j) = fit%scale(j)
                end do
            end if
            call secant%update()
        end associate
    end subroutine learn_curvature

end module thalweg_constrained_fit_step
