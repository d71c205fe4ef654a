!> The first iterate of the interior-point method: inside the bounds, and scaled by its gradients
!> (Waechter and Biegler 2006, sections 3.6 and 3.8).
module thalweg_barrier_start
    use thalweg_barrier_state, only: barrier_state
    use thalweg_kinds, only: dp, eps, infinity, not_a_number
    use thalweg_options, only: chosen
    implicit none
    private
    public :: allocate_state, set_start, pushed_inside, centre_multipliers, restart_at

    !> How far inside its bounds a variable starts, relative to their size and their distance.
    real(dp), parameter, public :: cold_push = 1.0e-2_dp
    real(dp), parameter :: warm_push = 1.0e-9_dp, warm_barrier = 1.0e-7_dp

contains

    elemental real(dp) function pushed_inside(x, lower, upper, push) result(inside)
        real(dp), intent(in) :: x, lower, upper, push

        inside = x
        if (lower > -infinity) inside = max(inside, lower + &
            push*min(max(1.0_dp, abs(lower)), upper - lower))
        if (upper < infinity) inside = min(inside, upper - &
            push*min(max(1.0_dp, abs(upper)), upper - lower))
    end function pushed_inside

    subroutine allocate_state(s)
        type(barrier_state), intent(inout) :: s
        integer :: n, m, stat

        n = size(s%outcome%x)
        m = s%eval%m
        s%n = n
        s%m = m
        call s%point%make_room(n, m, 0, s%outcome)
        call s%trial%make_room(n, m, 0, s%outcome)
        allocate (s%point%slack(m), s%point%residual(m), s%trial%slack(m), s%trial%residual(m), &
            s%y(m), s%work(m), source=0.0_dp, stat=stat)
        if (stat == 0) allocate (s%row_scale(m), s%typical(n), s%sizes(n), source=1.0_dp, stat=stat)
        if (stat == 0) allocate (s%free(n + m), s%kept(m), source=.false., stat=stat)
        if (stat == 0) allocate (s%outcome%gradient(n), s%outcome%bound_multipliers(n), &
            s%outcome%multipliers(m), s%outcome%constraints(m), source=not_a_number, stat=stat)
        call s%outcome%check_allocation(stat)
        if (stat == 0 .and. allocated(s%options%typical_x)) s%typical(:) = s%options%typical_x
    end subroutine allocate_state

    !> Start from the trial point, at which the functions and their derivatives are known.
    subroutine set_start(s, warm)
        type(barrier_state), intent(inout) :: s
        logical, intent(in) :: warm
        ! Inequalities are widened by this fraction of their size, so that they have an interior,
        ! but never by a telling part of a limit.
        real(dp), parameter :: widening = 1.0e-11_dp, most_of_limit = 1.0e-9_dp
        real(dp), allocatable :: lower(:), upper(:)
        real(dp) :: margin
        integer :: i, n, stat

        n = s%n
        allocate (lower(n + s%m), upper(n + s%m), stat=stat)
        call s%outcome%check_allocation(stat)
        if (stat /= 0) return
        call choose_scales(s)
        lower(:n) = s%eval%bounds%lower
        upper(:n) = s%eval%bounds%upper
        lower(n + 1:) = s%row_scale*s%eval%constrained%constraint_lower
        upper(n + 1:) = s%row_scale*s%eval%constrained%constraint_upper
        do i = 1, s%m
            associate (low => lower(n + i), high => upper(n + i), slack => s%trial%slack(i))
                slack = s%row_scale(i)*s%trial%c(i)
                margin = min(widening*min(1.0_dp, s%work(i)), s%row_scale(i)* &
                    chosen(s%options%feasibility_tolerance, 1.0_dp)/10)
                if (low /= 0) margin = min(margin, most_of_limit*abs(low))
                if (high /= 0) margin = min(margin, most_of_limit*abs(high))
                if (s%kept(i)) margin = -min(10*margin + 1.0e3_dp*eps*abs(slack), &
                    (slack - low)/2, (high - slack)/2)
                if (low < high) then
                    low = low - margin
                    high = high + margin
                end if
                if (.not. s%kept(i)) slack = pushed_inside(slack, low, high, &
                    merge(warm_push, cold_push, warm))
            end associate
        end do
        call s%list_bounds(lower, upper)
        if (.not. s%outcome%running()) return
        s%mu = chosen(s%options%initial_barrier, merge(warm_barrier, 0.1_dp, warm))
        call measure_room(s)
        call s%advance()
        s%z(:) = 1
        if (warm) call take_multipliers(s)
    end subroutine set_start

    !> Bring the largest element of each gradient within a range. Those of the scaled constraints
    !> are left in `work`.
    subroutine choose_scales(s)
        type(barrier_state), intent(inout) :: s
        real(dp), parameter :: most = 100, least_for_rows = 1.0e-2_dp
        ! A smaller gradient is more likely to vanish at the start than to be small everywhere.
        real(dp), parameter :: accident = 1.0e-6_dp
        real(dp) :: slope
        integer :: i, k

        slope = max(0.0_dp, maxval(abs(s%trial%gradient)*s%typical, &
            mask=s%eval%bounds%lower < s%eval%bounds%upper))
        if (slope > most) s%weight = most/slope
        if (slope < 1) slope = max(slope, 1.0e-4_dp*abs(s%trial%value))
        if (slope < 1 .and. .not. any(s%kept)) call sample_slope(s, slope)
        if (slope < 1 .and. slope > 1.0e-100_dp) s%weight = 1/slope
        associate (rows => s%trial%rows)
            do i = 1, s%m
                slope = 0
                do k = rows%start(i), rows%start(i + 1) - 1
                    slope = max(slope, abs(rows%value(k))*s%typical(rows%index(k)))
                end do
                if (slope > most) s%row_scale(i) = most/slope
                slope = max(slope, min(1.0_dp, abs(s%trial%violations(i))))
                if (slope < least_for_rows .and. slope > accident) then
                    s%row_scale(i) = least_for_rows/slope
                end if
                ! If the gradient vanishes, the value is all that shows the row's size.
                if (slope <= eps) slope = abs(s%trial%c(i))
                s%work(i) = merge(s%row_scale(i)*slope, 1.0_dp, slope > 0)
            end do
        end associate
    end subroutine choose_scales

    !> A gradient may be small only because the start is near a stationary point. So raise the
    !> `slope` to the mean one on the way to another point.
    subroutine sample_slope(s, slope)
        type(barrier_state), intent(inout) :: s
        real(dp), intent(inout) :: slope
        real(dp), parameter :: reach = 0.1_dp
        real(dp) :: f

        s%point%x(:) = pushed_inside(s%trial%x + reach*s%typical, s%eval%bounds%lower, &
            s%eval%bounds%upper, cold_push)
        call s%eval%bounds%project(s%point%x)
        call s%eval%sample(s%point%x, f)
        if (f < infinity) slope = max(slope, abs(f - s%trial%value)/(reach*s%n))
    end subroutine sample_slope

    pure subroutine measure_room(s)
        type(barrier_state), intent(inout) :: s
        integer :: k

        do k = 1, size(s%at)
            s%trial%room(k) = max(s%side(k)*(s%element(s%trial, s%at(k)) - s%limit(k)), &
                eps*abs(s%limit(k)), sqrt(tiny(eps)))
        end do
        call s%measure()
    end subroutine measure_room

    pure subroutine take_multipliers(s)
        type(barrier_state), intent(inout) :: s
        integer :: j, k

        s%y(:) = -s%weight*s%options%multipliers/s%row_scale
        do k = 1, size(s%at)
            j = s%at(k)
            if (j <= s%n) s%z(k) = s%side(k)*s%weight*s%options%bound_multipliers(j)
            if (j > s%n) s%z(k) = -s%side(k)*s%y(j - s%n)
            if (.not. s%z(k) > 0) s%z(k) = 0
            s%z(k) = max(s%z(k), min(s%mu/s%point%room(k), sqrt(s%mu)))
        end do
    end subroutine take_multipliers

    !> Keep each product of a distance and its multiplier within a factor of mu.
    pure subroutine centre_multipliers(s, mu, factor)
        type(barrier_state), intent(inout) :: s
        real(dp), intent(in) :: mu, factor
        s%z(:) = max(min(s%z, factor*mu/s%point%room), mu/(factor*s%point%room))
    end subroutine centre_multipliers

    !> Move to a point that meets the constraints, if the functions are defined there.
    subroutine restart_at(s, x, usable)
        type(barrier_state), intent(inout), target :: s
        real(dp), intent(in) :: x(:)
        logical, intent(out) :: usable
        real(dp), parameter :: push = 1.0e-12_dp
        integer :: i, k

        s%trial%x(:) = pushed_inside(x, s%eval%bounds%lower, s%eval%bounds%upper, push)
        usable = s%eval%evaluate_constraints(s%trial%constrained_point)
        if (usable) usable = s%eval%evaluate_objective(s%trial%constrained_point)
        if (usable) call s%differentiate(usable)
        if (.not. usable) return
        s%trial%slack(:) = merge(s%row_scale*s%trial%c, s%point%slack, s%free(s%n + 1:))
        do k = 1, size(s%at)
            i = s%at(k) - s%n
            if (i < 1) cycle
            if (s%side(k)*(s%trial%slack(i) - s%limit(k)) > 0) cycle
            s%trial%slack(i) = s%limit(k) + s%side(k)*push
        end do
        call measure_room(s)
        call s%advance()
        call centre_multipliers(s, s%mu, 1.0e3_dp)
    end subroutine restart_at

end module thalweg_barrier_start
