!> Checks of supplied derivatives against differences. An element is called poor only when a
!> difference of known accuracy contradicts it, and no credible difference bears it out.
module thalweg_checker
    use thalweg_kinds, only: dp, infinity, is_finite, not_a_number
    use thalweg_ladder, only: ladder, max_rungs, rung_ratio
    use thalweg_options, only: solver_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_probe, only: probe, the_gradient, the_value
    use thalweg_problems, only: objective_problem, residual_problem
    use thalweg_status, only: status_numerical_failure, status_optimal
    implicit none
    private
    public :: check_gradient, check_hessian, check_jacobian

    !> The verdicts: the supplied element is wrong; it is right; it disagrees with differences that
    !> cannot be trusted; or it and they are zero, which proves little.
    integer, parameter, public :: check_poor = 0, check_good = 1, check_unresolved = 2, &
        check_zero = 3

    !> Element (i, j) belongs to function i and variable j, so a gradient is one row. The outcome
    !> is a success unless an element is poor.
    type, extends(solver_outcome), public :: check_outcome
        integer, allocatable :: verdicts(:, :)
        !> The derivatives that were checked, the best differences, and their likely errors.
        real(dp), allocatable :: supplied(:, :), estimates(:, :), errors(:, :)
        !> The functions at x.
        real(dp), allocatable :: values(:)
    end type check_outcome

    type :: inquiry
        type(probe) :: subject
        type(ladder) :: steps
        !> For each function: the least error in its values, the most that it would change if one
        !> variable changed by its own size, and whether its verdict in this column is final.
        real(dp), allocatable :: noise(:), sway(:)
        logical, allocatable :: settled(:)
        !> The relative disagreement that always passes, and that which passes if a difference
        !> cannot do better.
        real(dp) :: strict = 0, lenient = 0
    end type inquiry

    !> A disagreement counts when it is this many times the error to expect.
    real(dp), parameter :: safety = 3

contains

    !> Check `gradient`, or without it the problem's own.
    subroutine check_gradient(problem, x, options, outcome, gradient)
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: x(:)
        class(solver_options), intent(in), target :: options
        type(check_outcome), intent(out), target :: outcome
        real(dp), intent(in), optional :: gradient(:)
        type(inquiry) :: run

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
        type(inquiry) :: run

        if (.not. problem%has_hessian) call outcome%refuse("There is no Hessian to check.")
        call run%subject%open(problem, the_gradient, x, options, outcome)
        call check(run, outcome)
    end subroutine check_hessian

    subroutine check_jacobian(problem, x, options, outcome)
        class(residual_problem), intent(inout), target :: problem
        real(dp), intent(in) :: x(:)
        class(solver_options), intent(in), target :: options
        type(check_outcome), intent(out), target :: outcome
        type(inquiry) :: run

        if (.not. problem%has_jacobian) call outcome%refuse("There is no Jacobian to check.")
        call run%subject%open(problem, x, options, outcome)
        call check(run, outcome)
    end subroutine check_jacobian

    subroutine check(run, outcome, gradient)
        type(inquiry), intent(inout) :: run
        type(check_outcome), intent(inout), target :: outcome
        real(dp), intent(in), optional :: gradient(:)
        integer :: j

        call run%subject%anchor()
        call set_up(run, outcome)
        if (.not. outcome%running()) return
        if (present(gradient)) then
            outcome%supplied(1, :) = gradient
        else
            call run%subject%supplied(outcome%supplied)
        end if
        call estimate_noise(run, outcome%supplied)
        do j = 1, run%subject%n
            call glance(run, j, outcome)
            if (.not. all(run%settled)) call scrutinize(run, j, outcome)
            if (.not. outcome%running()) return
        end do
        if (any(outcome%verdicts == check_poor)) then
            call outcome%finish(status_numerical_failure, "Differences contradict a derivative.")
        end if
        call outcome%finish(status_optimal, "No derivative was found to be wrong.")
    end subroutine check

    subroutine set_up(run, outcome)
        type(inquiry), intent(inout) :: run
        type(check_outcome), intent(inout), target :: outcome
        ! In single precision the classical tolerance, 2%, would let real mistakes through.
        real(dp), parameter :: loosest_strict = 0.003_dp
        integer :: m, n, stat

        if (.not. outcome%running()) return
        m = run%subject%m
        n = run%subject%n
        call run%steps%prepare(m, outcome)
        allocate (outcome%supplied(m, n), outcome%estimates(m, n), outcome%errors(m, n), &
            outcome%values(m), run%noise(m), run%sway(m), source=not_a_number, stat=stat)
        if (stat == 0) allocate (run%settled(m), stat=stat)
        if (stat == 0) allocate (outcome%verdicts(m, n), source=check_unresolved, stat=stat)
        call outcome%check_allocation(stat)
        if (.not. outcome%running()) return
        outcome%values(:) = run%subject%center
        run%lenient = 2*run%subject%base%precision**0.25_dp
        run%strict = min(run%lenient/2, loosest_strict)
    end subroutine set_up

    !> A function is no more exact than its own last digit, or than the effect of those of x.
    pure subroutine estimate_noise(run, supplied)
        type(inquiry), intent(inout) :: run
        real(dp), intent(in) :: supplied(:, :)
        integer :: j

        associate (subject => run%subject)
            run%noise(:) = subject%base%precision*abs(subject%center)/2 + &
                merge(real(tiny(1.0), dp), tiny(1.0_dp), subject%base%single)
            run%sway(:) = 0
            do j = 1, subject%n
                where (is_finite(supplied(:, j)))
                    run%sway = max(run%sway, abs(supplied(:, j))*subject%magnitude(j))
                    run%noise = run%noise + subject%roundoff()*abs(subject%x(j)*supplied(:, j))/2
                end where
            end do
        end associate
    end subroutine estimate_noise

    !> Settle, with two ordinary differences, the elements of column j that are plainly right.
    subroutine glance(run, j, outcome)
        type(inquiry), intent(inout) :: run
        integer, intent(in) :: j
        type(check_outcome), intent(inout), target :: outcome
        real(dp) :: h
        integer :: i

        associate (steps => run%steps, supplied => outcome%supplied(:, j), &
            subject => run%subject, estimates => outcome%estimates(:, j))
            steps%rungs = 0
            h = subject%base%precision**(1/3.0_dp)*subject%magnitude(j)
            call steps%climb(subject, j, h)
            ! The error of one difference could happen to match that of the derivative.
            call steps%climb(subject, j, h/rung_ratio)
            estimates = steps%slope(:, 1)
            outcome%errors(:, j) = max(run%noise*steps%gain(1), abs(estimates - supplied), &
                abs(steps%slope(:, 2) - supplied))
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
    end subroutine glance

    !> Judge the rest of column j by ever longer steps. Those beyond the cautious one may leave the
    !> function's domain, so they are taken only while a verdict is in doubt.
    subroutine scrutinize(run, j, outcome)
        type(inquiry), intent(inout) :: run
        integer, intent(in) :: j
        type(check_outcome), intent(inout), target :: outcome
        ! How far below its typical size a variable may act, and the longest step relative to it.
        real(dp), parameter :: finest_scale = 1.0e-12_dp, longest = 0.7_dp
        real(dp) :: h
        integer :: i

        associate (subject => run%subject)
            h = subject%roundoff()**0.75_dp* &
                max(abs(subject%x(j)), finest_scale*subject%magnitude(j))
            run%steps%rungs = 0
            do while (run%steps%rungs < max_rungs .and. outcome%running())
                call run%steps%climb(subject, j, h)
                h = rung_ratio*h
                if (h < cautious_step(run, j)) cycle
                do i = 1, subject%m
                    if (.not. run%settled(i)) call judge(run, i, j, outcome)
                end do
                if (all(run%settled) .or. h > longest*subject%magnitude(j)) exit
            end do
        end associate
    end subroutine scrutinize

    !> The verdict on one element from the rungs so far, and whether more could change it.
    pure subroutine judge(run, i, j, outcome)
        type(inquiry), intent(inout) :: run
        integer, intent(in) :: i, j
        type(check_outcome), intent(inout) :: outcome
        ! A verdict stands when the error is this small a part of the disagreement.
        real(dp), parameter :: decisive = 1.0e-3_dp
        real(dp) :: errors(max_rungs), miss, doubt
        logical :: confirms(max_rungs), disputed, no_digit
        integer :: best, first, top

        top = run%steps%rungs
        call run%steps%errors(i, run%noise(i), errors)
        associate (supplied => outcome%supplied(i, j), verdict => outcome%verdicts(i, j), &
            slope => run%steps%slope(i, :top), error => errors(:top))
            confirms(:top) = max(abs(slope - supplied), error) < run%strict*abs(supplied) .and. &
                error < infinity
            best = minloc(error, dim=1, mask=confirms(:top) .or. .not. any(confirms(:top)))
            if (error(best) < infinity) outcome%estimates(i, j) = slope(best)
            outcome%errors(i, j) = error(best)
            verdict = merge(check_unresolved, check_poor, is_finite(supplied))
            run%settled(i) = .not. is_finite(supplied)
            if (run%settled(i) .or. error(best) == infinity) return

            miss = abs(slope(best) - supplied)
            ! Longer steps may see a term that short ones lose in a sum, and shorter ones a peak
            ! that long ones step over.
            no_digit = miss > abs(supplied)/10
            first = merge(1, best, no_digit)
            disputed = any(abs(slope(first:) - supplied) <= min(safety*error(first:), miss/2) &
                .and. abs(slope(first:) - slope(best)) > 2*(error(first:) + error(best)))
            doubt = error(best) + own_error(run, i, j, run%steps%curvature(i, best), no_digit)
            if (confirms(best)) then
                verdict = check_good
            else if (miss > safety*doubt + run%strict*abs(supplied)/2) then
                if (.not. disputed) verdict = check_poor
            else if (miss < run%lenient*abs(supplied)) then
                verdict = check_good
            else if (supplied == 0) then
                verdict = check_zero
            end if
            run%settled(i) = confirms(best) .or. (verdict == check_poor .and. &
                error(best) < decisive*min(miss, abs(slope(best))))
            ! Once truncation rules, longer steps can only be worse.
            if (verdict /= check_poor .and. top > best + 4) run%settled(i) = .true.
        end associate
    end subroutine judge

    !> The rounding error that a correct derivative may have: x is inexact, so it grows with the
    !> curvature. One that shares no digit with the difference may be all that is left of terms that
    !> cancel, which were perhaps as large as the function's other derivatives.
    pure real(dp) function own_error(run, i, j, curvature, no_digit)
        type(inquiry), intent(in) :: run
        integer, intent(in) :: i, j
        real(dp), intent(in) :: curvature
        logical, intent(in) :: no_digit
        ! A variable far below its typical size is probably not added to numbers that large.
        real(dp), parameter :: most_absorbed = 100, roundings = 4
        real(dp) :: span

        associate (subject => run%subject)
            span = subject%magnitude(j)
            if (no_digit) then
                own_error = roundings*abs(curvature)*span + run%sway(i)/span
            else
                own_error = abs(curvature)*min(span, most_absorbed*abs(subject%x(j)))
            end if
            own_error = roundings*subject%roundoff()*own_error
        end associate
    end function own_error

    !> A step long enough to move any function that has a slope to speak of, yet near the point.
    pure real(dp) function cautious_step(run, j)
        type(inquiry), intent(in) :: run
        integer, intent(in) :: j
        real(dp), parameter :: least = 1.0e-3_dp
        cautious_step = max(least, run%lenient/2)*run%subject%magnitude(j)
    end function cautious_step

end module thalweg_checker
