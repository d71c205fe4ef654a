!> The first points of the models: two along each variable (Powell 2009), at a distance that is
!> lengthened while the functions show no change, and shortened while they fail or leap.
module thalweg_model_design
    use thalweg_kinds, only: dp, infinity, is_finite
    use thalweg_model_state, only: model_state
    use thalweg_resolution, only: least_step
    implicit none
    private
    public :: evaluate_start, choose_first_steps, sample_axes

    !> What a step did to the functions.
    integer, parameter :: suits = 0, too_long = 1, too_short = 2

contains

    !> Make the start the centre. If the objective is infinite there, as behind a barrier, a first
    !> step along some variable may still find a place to begin.
    subroutine evaluate_start(s)
        type(model_state), intent(inout) :: s
        logical :: usable, again
        integer :: j, side

        again = .true.
        do while (again)
            s%centre%x(:) = s%eval%outcome%x
            s%trial%x(:) = s%centre%x
            call s%evaluate(usable)
            if (s%eval%barred) call choose_first_steps(s)
            do j = 1, merge(s%n, 0, s%eval%barred)
                do side = 1, -1, -2
                    if (usable .or. .not. s%free(j)) exit
                    s%trial%x(:) = s%centre%x
                    s%trial%x(j) = s%trial%x(j) + side*s%axes%scale(j)
                    call s%evaluate(usable)
                end do
            end do
            ! The call may have revealed that the function rounds x.
            call s%eval%bounds%project(s%trial%x)
            call s%eval%check_start(all(is_finite(s%trial%c)), "A constraint")
            call s%eval%check_start(usable, "The function")
            call s%eval%retry_start(again)
        end do
        call s%centre%copy_values(s%trial)
    end subroutine evaluate_start

    subroutine choose_first_steps(s)
        type(model_state), intent(inout) :: s
        real(dp), parameter :: fraction = 0.5_dp
        integer :: j

        associate (options => s%options, steps => s%axes%scale, x => s%centre%x)
            do j = 1, s%n
                if (options%initial_radius > 0) then
                    steps(j) = options%initial_radius
                    if (allocated(options%typical_x)) steps(j) = steps(j)*options%typical_x(j)
                else if (allocated(options%typical_x)) then
                    steps(j) = fraction*options%typical_x(j)
                else
                    steps(j) = fraction*merge(abs(x(j)), 1.0_dp, abs(x(j)) > sqrt(tiny(x)))
                end if
            end do
        end associate
    end subroutine choose_first_steps

    !> Begin the models again about the centre, with steps of about the frame's scale. Steps that
    !> are `given` change only if the functions fail.
    subroutine sample_axes(s, given)
        type(model_state), intent(inout) :: s
        logical, intent(in) :: given
        integer :: j

        call s%models%forget()
        s%models%centre(:) = s%centre%x
        s%models%constant(0) = s%centre%value
        s%models%constant(1:) = s%centre%c
        s%radius = 1
        s%resolution = 1
        s%modelled = .false.
        s%tested = 0
        s%multipliers(:) = 0
        call s%trial%copy_values(s%centre)
        call s%keep_trial()
        do j = 1, s%n
            if (s%free(j) .and. s%eval%outcome%running()) call sample_axis(s, j, given)
        end do
        call s%axes%reset(s%free)
    end subroutine sample_axes

    subroutine sample_axis(s, j, given)
        type(model_state), intent(inout) :: s
        integer, intent(in) :: j
        logical, intent(in) :: given
        integer, parameter :: max_trials = 12, patience = 4
        real(dp) :: above, below, longest, side, factor
        integer :: trial, verdict, last

        associate (h => s%axes%scale(j), x => s%centre%x(j))
            above = s%eval%bounds%upper(j) - x
            below = x - s%eval%bounds%lower(j)
            longest = max(min(above, below), max(above, below)/2)
            h = min(max(h, 16*least_step(s%eval, x)), longest)
            longest = min(longest, max(h, abs(x), 1.0_dp))
            last = suits
            do trial = 1, max_trials
                side = merge(1, -1, above >= h)
                call try(s, j, side*h, given, verdict)
                if (verdict == too_long .and. side > 0 .and. below >= 2*h .and. &
                    .not. s%trial%value < infinity) then
                    side = -1
                    call try(s, j, side*h, given, verdict)
                end if
                if (verdict == too_short .and. (last == too_long .or. h >= longest)) verdict = suits
                if (verdict == suits) then
                    call s%keep_trial()
                    call try(s, j, merge(-h, 2*side*h, side > 0 .and. below >= h), given, verdict)
                    if (verdict /= too_long) call s%keep_trial()
                    if (verdict /= too_long .or. given .or. trial > 2) return
                    call s%models%retract()
                end if
                factor = merge(0.1_dp, 10.0_dp, verdict == too_long)
                if (verdict == last) factor = factor**min(trial, 4)
                if (verdict == too_short .and. trial > patience) factor = longest/h
                h = min(max(factor*h, least_step(s%eval, x)), longest)
                last = verdict
            end do
        end associate
    end subroutine sample_axis

    subroutine try(s, j, move, given, verdict)
        type(model_state), intent(inout) :: s
        integer, intent(in) :: j
        real(dp), intent(in) :: move
        logical, intent(in) :: given
        integer, intent(out) :: verdict
        ! Changes beside the size of f: one that leaps, and one that a short step makes for nothing.
        real(dp), parameter :: leap = 1.0e4_dp, slight = 1.0e-4_dp, clear = 20
        real(dp) :: least
        logical :: usable
        integer :: i

        s%trial%x(:) = s%centre%x
        s%trial%x(j) = s%trial%x(j) + move
        call s%evaluate(usable)
        verdict = merge(suits, too_long, usable)
        if (given .or. .not. usable) return
        associate (f => s%centre%value, c => s%centre%c)
            verdict = too_long
            if (s%trial%value - f > leap*max(abs(f), 1.0_dp)) return
            verdict = suits
            least = merge(slight, 0.0_dp, abs(move) < 0.1_dp .and. .not. allocated(s%eval%scale))
            if (abs(s%trial%value - f) > max(clear*s%error_in(0), least*abs(f))) return
            do i = 1, s%m
                if (s%is_noisy()) exit
                if (abs(s%trial%c(i) - c(i)) > max(clear*s%error_in(i), least*abs(c(i)))) return
            end do
        end associate
        verdict = too_short
    end subroutine try

end module thalweg_model_design
