!> The status on one supplied derivative. It is called poor only when an estimate of known accuracy
!> contradicts it, and no credible difference bears it out.
module thalweg_classification
    use thalweg_kinds, only: dp, infinity, is_finite
    use thalweg_outcome, only: solver_outcome
    use thalweg_smoothed_slope, only: smoothed_slope
    use thalweg_step_sequence, only: max_levels, step_sequence
    use thalweg_vector_evaluator, only: vector_evaluator
    implicit none
    private
    public :: estimate_noise, last_digit, classify, confirms, agree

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

    !> An estimate of one derivative, and its likely error.
    type, public :: slope_estimate
        real(dp) :: slope = 0, error = infinity
    end type slope_estimate

    type, public :: check_state
        type(vector_evaluator) :: subject
        type(step_sequence) :: steps
        type(smoothed_slope) :: series
        !> For each function in this column: its best level, and what the last series gave.
        integer, allocatable :: best(:)
        type(slope_estimate), allocatable :: wider(:)
        !> For each function: the least error in its values, the most that it would change if one
        !> variable changed by its own size, and whether its status in this column is final.
        real(dp), allocatable :: noise(:), sway(:)
        logical, allocatable :: settled(:)
        !> The relative disagreement that always passes, and that which passes if a difference
        !> cannot do better.
        real(dp) :: strict = 0, lenient = 0
    end type check_state

    !> A disagreement counts when it is this many times the error to expect.
    real(dp), parameter, public :: safety = 3

contains

    !> A function is no more exact than its own last digit, or than the effect of those of x.
    pure subroutine estimate_noise(run, supplied)
        type(check_state), intent(inout) :: run
        real(dp), intent(in) :: supplied(:, :)
        integer :: i, j

        associate (subject => run%subject)
            do i = 1, subject%m
                run%noise(i) = last_digit(run, i)
            end do
            run%sway(:) = 0
            do j = 1, subject%n
                where (is_finite(supplied(:, j)))
                    run%sway = max(run%sway, abs(supplied(:, j))*subject%magnitude(j))
                    run%noise = run%noise + subject%roundoff()*abs(subject%x(j)*supplied(:, j))/2
                end where
            end do
        end associate
    end subroutine estimate_noise

    !> The most by which function i is rounded when it is stored.
    pure real(dp) function last_digit(run, i)
        type(check_state), intent(in) :: run
        integer, intent(in) :: i
        last_digit = run%subject%base%precision*abs(run%subject%center(i))/2 + &
            merge(real(tiny(1.0), dp), tiny(1.0_dp), run%subject%base%single)
    end function last_digit

    !> The status on one element from the levels so far, or from a series that is more accurate and
    !> agrees with them; and whether more levels could change it.
    pure subroutine classify(run, i, j, outcome, smoothed)
        type(check_state), intent(inout) :: run
        integer, intent(in) :: i, j
        type(check_outcome), intent(inout) :: outcome
        type(slope_estimate), intent(in), optional :: smoothed
        ! A status stands when the error is this small a part of the disagreement.
        real(dp), parameter :: decisive = 1.0e-3_dp
        type(slope_estimate) :: found
        real(dp) :: errors(max_levels), miss, excusable
        logical :: confirming(max_levels), confirmed, disputed, no_digit
        integer :: best, first, top

        top = run%steps%levels
        call run%steps%errors(i, run%noise(i), run%subject%base%precision, errors)
        associate (supplied => outcome%supplied(i, j), status => outcome%verdicts(i, j), &
            slope => run%steps%slope(i, :top), error => errors(:top))
            confirming(:top) = confirms(run, slope, error, supplied)
            best = minloc(error, dim=1, mask=confirming(:top) .or. .not. any(confirming(:top)))
            run%best(i) = best
            found = slope_estimate(slope(best), error(best))
            if (present(smoothed)) then
                ! A series would smooth over a singularity nearby.
                if (smoothed%error < found%error .and. agree(smoothed, found) .and. &
                    .not. run%steps%is_singular(i, best)) found = smoothed
            end if
            if (found%error < infinity) outcome%estimates(i, j) = found%slope
            outcome%errors(i, j) = found%error
            status = merge(check_unresolved, check_poor, is_finite(supplied))
            run%settled(i) = .not. is_finite(supplied)
            if (run%settled(i) .or. found%error == infinity) return

            miss = abs(found%slope - supplied)
            confirmed = confirms(run, found%slope, found%error, supplied)
            ! Longer steps may see a term that short ones lose in a sum, and shorter ones a peak
            ! that long ones step over.
            no_digit = miss > abs(supplied)/10
            first = merge(1, best, no_digit)
            disputed = any(abs(slope(first:) - supplied) <= min(safety*error(first:), miss/2) &
                .and. abs(slope(first:) - found%slope) > 2*(error(first:) + found%error))
            ! Levels that are all noise now and then agree, so such a slope needs twice the margin.
            excusable = run%strict*abs(supplied)/2 + safety*(merge(2, 1, no_digit)*found%error + &
                own_error(run, i, j, run%steps%curvature(i, best), error, no_digit))
            if (confirmed) then
                status = check_good
            else if (miss > excusable) then
                if (.not. disputed) status = check_poor
            else if (miss < run%lenient*abs(supplied)) then
                status = check_good
            else if (supplied == 0) then
                status = check_zero
            end if
            run%settled(i) = confirmed .or. (status == check_poor .and. &
                found%error < decisive*min(miss, abs(found%slope)))
            ! Once truncation rules, longer steps can only be worse.
            if (status /= check_poor .and. top > best + 4) run%settled(i) = .true.
        end associate
    end subroutine classify

    !> Whether an estimate is both accurate enough and near enough to bear out a derivative.
    elemental logical function confirms(run, slope, error, supplied)
        type(check_state), intent(in) :: run
        real(dp), intent(in) :: slope, error, supplied
        confirms = max(abs(slope - supplied), error) < run%strict*abs(supplied) .and. &
            error < infinity
    end function confirms

    !> Whether two estimates have known errors, which can explain their difference.
    pure logical function agree(one, other)
        type(slope_estimate), intent(in) :: one, other
        agree = abs(one%slope - other%slope) <= 2*(one%error + other%error) .and. &
            one%error + other%error < infinity
    end function agree

    !> The rounding error that a correct derivative may have: x is inexact, so it grows with the
    !> curvature. One that shares no digit with the difference may be all that is left of terms that
    !> cancel, which were perhaps as large as the function's other derivatives. `errors` are those
    !> of the levels.
    pure real(dp) function own_error(run, i, j, curvature, errors, no_digit)
        type(check_state), intent(in) :: run
        integer, intent(in) :: i, j
        real(dp), intent(in) :: curvature, errors(:)
        logical, intent(in) :: no_digit
        ! A variable far below its typical size is probably not added to numbers that large.
        real(dp), parameter :: most_absorbed = 100, roundings = 4
        real(dp) :: rounding, span, shown

        rounding = roundings*run%subject%roundoff()
        span = run%subject%magnitude(j)
        if (no_digit) then
            own_error = rounding*(roundings*abs(curvature)*span + run%sway(i)/span)
            return
        end if
        associate (x => abs(run%subject%x(j)), steps => run%steps%step(:size(errors)))
            span = min(span, most_absorbed*x)
            ! Were x added to larger numbers, steps too long to be lost there would be noisy.
            shown = minval(errors, mask=steps >= sqrt(run%subject%roundoff())*span)
            own_error = min(rounding*abs(curvature)*span, rounding*abs(curvature)*x + shown)
        end associate
    end function own_error

end module thalweg_classification
