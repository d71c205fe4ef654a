!> Checks of supplied derivatives against differences. Each column gets a screening, then a sequence
!> of steps, and then series, for as long as some status in it is in doubt.
module thalweg_checker
    use thalweg_classification, only: agree, check_good, check_outcome, check_poor, check_state, &
        check_unresolved, check_zero, classify, confirms, estimate_noise, last_digit, safety, &
        slope_estimate
    use thalweg_kinds, only: dp, is_finite, not_a_number
    use thalweg_options, only: solver_options
    use thalweg_problems, only: objective_problem, residual_problem
    use thalweg_status, only: status_numerical_failure, status_optimal
    use thalweg_stencils, only: cube_root
    use thalweg_step_sequence, only: level_ratio, max_levels
    use thalweg_vector_evaluator, only: the_gradient, the_value
    implicit none
    private
    public :: check_gradient, check_hessian, check_jacobian
    public :: check_outcome, check_poor, check_good, check_unresolved, check_zero

contains

    !> Check `gradient`, or without it the problem's own.
    subroutine check_gradient(problem, x, options, outcome, gradient)
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: x(:)
        class(solver_options), intent(in), target :: options
        type(check_outcome), intent(out), target :: outcome
        real(dp), intent(in), optional :: gradient(:)
        type(check_state) :: run

        if (.not. present(gradient)) then
            if (.not. problem%has_gradient) call outcome%refuse("There is no gradient to check.")
        else if (size(gradient) /= size(x)) then
            call outcome%refuse("gradient must have as many elements as x.")
        end if
        call run%subject%open(problem, the_value, x, options, outcome)
        call check(run, outcome, gradient)
    end subroutine check_gradient

    !> Check the problem's Hessian against its gradient.
    subroutine check_hessian(problem, x, options, outcome)
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: x(:)
        class(solver_options), intent(in), target :: options
        type(check_outcome), intent(out), target :: outcome
        type(check_state) :: run

        if (.not. problem%has_hessian) call outcome%refuse("There is no Hessian to check.")
        call run%subject%open(problem, the_gradient, x, options, outcome)
        call check(run, outcome)
    end subroutine check_hessian

    subroutine check_jacobian(problem, x, options, outcome)
        class(residual_problem), intent(inout), target :: problem
        real(dp), intent(in) :: x(:)
        class(solver_options), intent(in), target :: options
        type(check_outcome), intent(out), target :: outcome
        type(check_state) :: run

        if (.not. problem%has_jacobian) call outcome%refuse("There is no Jacobian to check.")
        call run%subject%open(problem, x, options, outcome)
        call check(run, outcome)
    end subroutine check_jacobian

    subroutine check(run, outcome, gradient)
        type(check_state), intent(inout) :: run
        type(check_outcome), intent(inout), target :: outcome
        real(dp), intent(in), optional :: gradient(:)
        integer :: j

        call run%subject%set_base_point()
        call set_up(run, outcome)
        if (.not. outcome%running()) return
        if (present(gradient)) then
            outcome%supplied(1, :) = gradient
        else
            call run%subject%supplied(outcome%supplied)
        end if
        call estimate_noise(run, outcome%supplied)
        do j = 1, run%subject%n
            call screen(run, j, outcome)
            if (.not. all(run%settled)) call refine(run, j, outcome)
            call smooth(run, j, outcome)
            if (.not. outcome%running()) return
        end do
        if (any(outcome%verdicts == check_poor)) then
            call outcome%finish(status_numerical_failure, "Differences contradict a derivative.")
        end if
        call outcome%finish(status_optimal, "No derivative was found to be wrong.")
    end subroutine check

    subroutine set_up(run, outcome)
        type(check_state), intent(inout) :: run
        type(check_outcome), intent(inout), target :: outcome
        ! In single precision the classical tolerance, 2%, would let real mistakes through.
        real(dp), parameter :: loosest_strict = 0.003_dp
        integer :: m, n, stat

        if (.not. outcome%running()) return
        m = run%subject%m
        n = run%subject%n
        call run%steps%prepare(m, outcome)
        call run%series%prepare(m, outcome)
        allocate (outcome%supplied(m, n), outcome%estimates(m, n), outcome%errors(m, n), &
            outcome%values(m), run%noise(m), run%sway(m), source=not_a_number, stat=stat)
        if (stat == 0) allocate (run%settled(m), run%wider(m), stat=stat)
        if (stat == 0) allocate (run%best(m), source=0, stat=stat)
        if (stat == 0) allocate (outcome%verdicts(m, n), source=check_unresolved, stat=stat)
        call outcome%check_allocation(stat)
        if (.not. outcome%running()) return
        outcome%values(:) = run%subject%center
        run%lenient = 2*run%subject%base%precision**0.25_dp
        run%strict = min(run%lenient/2, loosest_strict)
    end subroutine set_up

    !> Settle, with two ordinary differences, the elements of column j that are plainly right.
    subroutine screen(run, j, outcome)
        type(check_state), intent(inout) :: run
        integer, intent(in) :: j
        type(check_outcome), intent(inout), target :: outcome
        real(dp) :: h
        integer :: i

        associate (steps => run%steps, supplied => outcome%supplied(:, j), &
            subject => run%subject, estimates => outcome%estimates(:, j))
            steps%levels = 0
            h = cube_root(subject%base%precision)*subject%magnitude(j)
            call steps%climb(subject, j, h)
            ! The error of one difference could happen to match that of the derivative.
            call steps%climb(subject, j, h/level_ratio)
            estimates = steps%slope(:, 1)
            outcome%errors(:, j) = max(run%noise*steps%amplification(1), &
                abs(estimates - supplied), abs(steps%slope(:, 2) - supplied))
            run%settled(:) = is_finite(estimates + steps%slope(:, 2) + supplied) .and. &
                outcome%errors(:, j) < run%strict/safety*abs(supplied)
            where (run%settled) outcome%verdicts(:, j) = check_good

            ! A function that ignores the variable also ignores a much longer step.
            if (.not. any(supplied == 0 .and. estimates == 0)) return
            call steps%climb(subject, j, cautious_step(run, j))
            do i = 1, subject%m
                if (supplied(i) /= 0 .or. .not. all(steps%unmoved(i, [1, 2, 3]))) cycle
                run%settled(i) = .true.
                outcome%verdicts(i, j) = check_zero
            end do
        end associate
    end subroutine screen

    !> Judge the rest of column j by ever longer steps. Those beyond the cautious one may leave the
    !> function's domain, so they are taken only while a status is in doubt.
    subroutine refine(run, j, outcome)
        type(check_state), intent(inout) :: run
        integer, intent(in) :: j
        type(check_outcome), intent(inout), target :: outcome
        ! How far below its typical size a variable may act, and the longest step relative to it.
        real(dp), parameter :: finest_scale = 1.0e-12_dp, longest = 0.7_dp
        real(dp) :: h
        integer :: i

        associate (subject => run%subject)
            h = subject%roundoff()**0.75_dp* &
                max(abs(subject%x(j)), finest_scale*subject%magnitude(j))
            run%steps%levels = 0
            do while (run%steps%levels < max_levels .and. outcome%running())
                call run%steps%climb(subject, j, h)
                h = level_ratio*h
                if (h < cautious_step(run, j)) cycle
                do i = 1, subject%m
                    if (.not. run%settled(i)) call classify(run, i, j, outcome)
                end do
                if (all(run%settled) .or. h > longest*subject%magnitude(j)) exit
            end do
        end associate
    end subroutine refine

    !> Judge by series the elements of column j that rounding has left in doubt. The intervals
    !> shrink through the steps of the sequence.
    subroutine smooth(run, j, outcome)
        type(check_state), intent(inout) :: run
        integer, intent(in) :: j
        type(check_outcome), intent(inout), target :: outcome
        ! In levels above and below the best: wider series fail to converge, and narrower are noisy.
        integer, parameter :: widest = 6, narrowest = 4
        integer :: i, level

        run%settled(:) = .not. in_doubt(run, outcome%verdicts(:, j), outcome%estimates(:, j), &
            outcome%errors(:, j), outcome%supplied(:, j))
        if (all(run%settled)) return
        run%wider(:) = slope_estimate()
        do level = run%steps%levels, 1, -1
            run%settled(:) = run%settled .or. level < run%best - narrowest
            if (all(run%settled .or. level > run%best + widest)) cycle
            call run%series%sample(run%subject, j, run%steps%step(level))
            do i = 1, run%subject%m
                if (.not. run%settled(i)) call compare_series(run, i, j, outcome)
            end do
        end do
    end subroutine smooth

    !> Judge an element by the last series but one, if the last bears it out.
    pure subroutine compare_series(run, i, j, outcome)
        type(check_state), intent(inout) :: run
        integer, intent(in) :: i, j
        type(check_outcome), intent(inout) :: outcome
        type(slope_estimate) :: wider, narrower

        wider = run%wider(i)
        call run%series%estimate(i, outcome%estimates(i, j), last_digit(run, i), narrower%slope, &
            narrower%error)
        run%wider(i) = narrower
        if (.not. agree(wider, narrower)) return
        wider%error = max(wider%error, abs(wider%slope - narrower%slope))
        if (wider%error < outcome%errors(i, j)) call classify(run, i, j, outcome, wider)
        ! Once noise rules, shorter intervals can only be worse.
        run%settled(i) = narrower%error >= outcome%errors(i, j) .or. .not. in_doubt(run, &
            outcome%verdicts(i, j), outcome%estimates(i, j), outcome%errors(i, j), &
            outcome%supplied(i, j))
    end subroutine compare_series

    !> Whether an element is neither refuted nor confirmed, though its size is known.
    elemental logical function in_doubt(run, status, estimate, error, supplied)
        type(check_state), intent(in) :: run
        integer, intent(in) :: status
        real(dp), intent(in) :: estimate, error, supplied
        in_doubt = status /= check_poor .and. error < abs(supplied) .and. &
            .not. confirms(run, estimate, error, supplied)
    end function in_doubt

    !> A step long enough to move any function that has a slope to speak of, yet near the point.
    pure real(dp) function cautious_step(run, j)
        type(check_state), intent(in) :: run
        integer, intent(in) :: j
        real(dp), parameter :: least = 1.0e-3_dp
        cautious_step = max(least, run%lenient/2)*run%subject%magnitude(j)
    end function cautious_step

end module thalweg_checker
