!> What stands between a stationary point and success. A small problem gets the shared final check.
!> That is dense, so a large one has its derivatives compared with its values along one line.
module thalweg_barrier_verification
    use thalweg_barrier_curvature, only: irregular
    use thalweg_barrier_state, only: barrier_state
    use thalweg_barrier_stopping, only: barrier_error
    use thalweg_final_check, only: final_check
    use thalweg_history, only: many
    use thalweg_kinds, only: all_finite, dp
    use thalweg_reduced_space, only: reduced_space
    use thalweg_status, only: is_success
    implicit none
    private
    public :: is_small, examine, compare_slopes

contains

    !> Where a gradient costs n calls, the check is cheap beside the run for as long as it fits.
    pure logical function is_small(s)
        type(barrier_state), intent(in) :: s

        is_small = s%n <= many .or. (.not. s%eval%problem%has_gradient .and. &
            real(s%n, dp)*s%m < 1.0e6_dp)
        is_small = is_small .and. s%m <= 10*many .and. .not. any(s%kept)
    end function is_small

    !> Turn a proposed status into the one that the shared check finds true. The point is `convex`
    !> if the inertia of its true Hessian is that of a minimum.
    subroutine examine(s, error, check, convex, status)
        type(barrier_state), intent(inout), target :: s
        type(barrier_error), intent(in) :: error
        type(final_check), intent(inout) :: check
        logical, intent(in) :: convex
        integer, intent(inout) :: status
        type(reduced_space), allocatable :: rows
        real(dp), allocatable :: normals(:, :), residual(:)
        integer :: j, stat
        logical :: credible

        allocate (normals(s%n, s%m), residual(s%n), stat=stat)
        if (stat == 0 .and. s%m > 0) allocate (rows, stat=stat)
        if (stat == 0 .and. s%m > 0) then
            call s%point%rows%to_dense(normals)
            call rows%define(normals, s%eval%constrained%constraint_lower, &
                s%eval%constrained%constraint_upper, stat)
        end if
        call s%outcome%check_allocation(stat)
        if (stat /= 0) return
        check%f_absolute = (error%function_tolerance*error%level + &
            merge(2*error%gap, 0.0_dp, is_success(status)))/s%weight
        if (s%m > 0) then
            rows%values(:) = s%point%c
            rows%tolerance(:) = max(s%eval%tolerance, 2*abs(s%point%violations))
            ! The barrier leaves a constraint that bears a force a little short of its limit.
            s%work(:) = s%row_scale*s%y/s%weight
            where (s%y < -sqrt(s%mu) .and. -s%work*(rows%values - rows%lower) <= check%f_absolute)
                rows%lower = max(rows%lower, min(rows%values, rows%upper))
            else where (s%y > sqrt(s%mu) .and. s%work*(rows%upper - rows%values) <= &
                check%f_absolute)
                rows%upper = min(rows%upper, max(rows%values, rows%lower))
            end where
        end if
        residual(:) = error%residual(:s%n)/s%weight
        check%history%knows_curvature = convex
        credible = is_success(status) .and. convex
        ! The barrier may have pushed a variable out on to a plateau.
        do j = 1, s%n
            if (abs(s%point%x(j)) <= 10*max(abs(check%history%start(j)), s%typical(j))) cycle
            if (check%history%has_overshot(j, s%point%x(j), s%point%value)) credible = .false.
        end do
        if (credible) credible = check%history%is_credible(s%eval, s%point%x, s%point%value, &
            residual, .not. s%is_exact(), s%typical, s%objective%lost)
        if (credible) then
            if (check%history%proves(s%eval, s%point%x, s%point%value, residual)) return
        end if
        call check%examine(s%eval, s%point%x, s%point%value, status, s%typical, s%point%gradient, &
            residual, credible, rows)
    end subroutine examine

    !> Compare the slopes that the derivatives give with those of the values, on a short step and,
    !> if they differ, on a longer one. A wrong derivative misses by the same amount on both, which
    !> noise and truncation do not. `culprit` is 0 for the objective, the number of a constraint,
    !> or -1. `noise` is that of the objective. Rows that are kept feasible hold towards `inside`.
    !> A function may be singular at a bound, so a variable near one barely moves. It then has a
    !> turn of its own, if the Hessian's `diagonal` shows the objective to be smooth there.
    subroutine compare_slopes(s, inside, culprit, noise, diagonal)
        type(barrier_state), intent(inout) :: s
        real(dp), intent(in), contiguous :: inside(:)
        integer, intent(out) :: culprit
        real(dp), intent(out) :: noise
        real(dp), intent(in), optional :: diagonal(:)
        real(dp), parameter :: longer = 30
        real(dp), allocatable :: d(:), inward(:), values(:, :), miss(:, :)
        real(dp) :: h, room, length, ignored
        integer :: j, stat

        culprit = -1
        noise = 0
        allocate (d(s%n), inward(s%n), values(0:s%m, 0:4), miss(0:s%m, 2), source=0.0_dp, stat=stat)
        call s%outcome%check_allocation(stat)
        if (stat /= 0) return
        h = min(s%eval%problem%precision**(1/3.0_dp), 1/(8*longer))
        associate (x => s%point%x, lower => s%eval%bounds%lower, upper => s%eval%bounds%upper)
            do j = 1, s%n
                room = min(x(j) - lower(j), upper(j) - x(j))
                length = irregular(j)*min(s%sizes(j), upper(j) - lower(j))
                d(j) = sign(min(length, room/(40*longer*h)), irregular(j + s%n) - 0.75_dp)
                if (abs(d(j)) < length .and. present(diagonal)) then
                    if (abs(diagonal(j))*room < 1.0e-3_dp*s%weight*abs(s%point%gradient(j))) then
                        inward(j) = merge(length, -length, x(j) - lower(j) < upper(j) - x(j))
                    end if
                end if
            end do
            if (any(s%kept)) then
                where (abs(d) < s%sizes/4 .and. lower < upper) inward = 1
                d(:) = merge(0.0_dp, inside - x, any(inward /= 0))
                inward(:) = 0
            end if
            where (h*abs(d) < 100*s%eval%problem%precision*abs(x)) d = 0
            where (h*abs(inward) < 100*s%eval%problem%precision*abs(x)) inward = 0
        end associate
        call compare_along(d, noise)
        if (culprit >= 0) return
        call compare_along(inward, ignored)
        if (culprit > 0) culprit = -1

    contains

        subroutine compare_along(direction, noise)
            real(dp), intent(in), contiguous :: direction(:)
            real(dp), intent(out) :: noise
            real(dp) :: longer_noise

            noise = 0
            if (all(direction == 0)) return
            call sample_line(s, h, direction, values, miss(:, 1), noise)
            if (all(miss(:, 1) == 0)) return
            call sample_line(s, longer*h, direction, values, miss(:, 2), longer_noise)
            culprit = findloc(abs(miss(:, 1) - miss(:, 2)) < abs(miss(:, 2))/10, .true., dim=1) - 1
        end subroutine compare_along

    end subroutine compare_slopes

    !> `miss` is the error in each function's slope along d, or zero if that may be the error of
    !> the differences, which their third differences show.
    subroutine sample_line(s, h, d, values, miss, noise)
        type(barrier_state), intent(inout) :: s
        real(dp), intent(in) :: h
        real(dp), intent(in), contiguous :: d(:)
        real(dp), intent(out), contiguous :: values(0:, 0:), miss(0:)
        real(dp), intent(out) :: noise
        ! Derivatives that are right to this fraction are right enough.
        real(dp), parameter :: harmless = 1.0e-4_dp
        real(dp) :: v(0:4), slope, scale, third
        integer :: i, k

        miss = 0
        noise = 0
        values(0, 0) = s%point%value
        values(1:, 0) = s%point%c
        do k = 1, 4
            s%trial%x(:) = s%point%x + k*h*d
            call s%eval%bounds%project(s%trial%x)
            call s%eval%sample(s%trial%x, values(0, k))
            if (s%m > 0) call s%eval%constraint_values(s%trial%x, values(1:, k), .false.)
            if (.not. all_finite(values(:, k))) return
        end do
        do i = 0, s%m
            if (i == 0) then
                slope = sum(s%point%gradient*d)
                scale = norm2(s%point%gradient*d)
            else
                slope = 0
                scale = 0
                do k = s%point%rows%start(i), s%point%rows%start(i + 1) - 1
                    third = s%point%rows%value(k)*d(s%point%rows%index(k))
                    slope = slope + third
                    scale = max(scale, abs(third))
                end do
            end if
            v = values(i, :) - values(i, 0)
            third = max(abs(v(3) - 3*v(2) + 3*v(1)), abs(v(4) - 3*v(3) + 3*v(2) - v(1)))
            if (i == 0) noise = third/2
            miss(i) = (3*v(1) - 1.5_dp*v(2) + v(3)/3)/h - slope
            if (abs(miss(i)) <= harmless*scale + &
                10*(third + s%eval%problem%precision*abs(values(i, 0)))/h) miss(i) = 0
        end do
    end subroutine sample_line

end module thalweg_barrier_verification
