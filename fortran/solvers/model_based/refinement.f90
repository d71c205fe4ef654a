!> What the model-based method does when its resolution is exhausted: lower it, sample through the
!> noise, or put the centre to the final check.
module thalweg_model_refinement
    use thalweg_kinds, only: dp, golden
    use thalweg_model_moves, only: end_iteration, move, refit, restart, search, set_radius, &
        take_geometry_step, visit
    use thalweg_model_stopping, only: examine_centre, is_resolved, least_resolution, signal
    use thalweg_status, only: status_infeasible, status_no_progress, status_running
    implicit none
    private
    public :: refine

contains

    !> The models can do no more at this resolution. Lower it, unless noise forbids or it is done.
    subroutine refine(run)
        type(search), intent(inout), target :: run
        ! The changes over a radius should be this many times the noise. At that radius the run
        ! goes on until so many calls for each variable have gained nothing.
        integer, parameter :: margin = 20, patience = 6
        real(dp) :: clear, before
        logical :: found

        associate (s => run%s)
            if (.not. s%eval%outcome%running()) return
            call refit(run)
            clear = margin*s%merit_noise()
            if (s%is_noisy() .and. signal(s, s%resolution/2) < clear) then
                if (run%watch%idle_calls(s) > patience*(s%k + 1)) then
                    call conclude(run)
                    return
                end if
                if (signal(s, s%resolution) < clear .and. s%resolution < 2) then
                    s%resolution = 2*s%resolution
                    call set_radius(run, s%resolution)
                end if
                call take_geometry_step(run, 0.0_dp, found)
                if (.not. found) call conclude(run)
                return
            end if
            if (.not. s%is_noisy() .and. is_resolved(s) .or. &
                s%resolution <= 1.01_dp*least_resolution(s)) then
                call conclude(run)
                return
            end if
            call run%watch%probe(s, found)
            run%current = run%current .and. .not. found
            if (found) return
            before = s%resolution
            s%resolution = max(before/merge(2, 5, s%is_noisy()), least_resolution(s))
            run%repairs = 0
            s%met_failure = .false.
            call set_radius(run, before/2)
        end associate
    end subroutine refine

    !> End the run, unless the final check or a new start can take it further.
    subroutine conclude(run)
        type(search), intent(inout), target :: run
        ! The models are no evidence while a slope has a greater variance than this.
        real(dp), parameter :: blind = 100
        integer :: status
        logical :: taken

        associate (s => run%s, outcome => run%s%eval%outcome)
            taken = .not. s%is_noisy()
            do while (taken)
                call take_geometry_step(run, blind, taken)
            end do
            if (.not. outcome%running()) return
            call take_last_step(run, taken)
            if (taken) return
            call restore(run)
            if (.not. outcome%running()) return
            if (.not. s%is_feasible()) then
                call rescue(run)
                return
            end if
            call refit(run)
            call examine_centre(s, run%finder%length < s%resolution/2, status)
            if (.not. outcome%running()) return
            if (status == status_running) then
                call go_on(run)
            else
                call s%check%conclude(s%eval, status)
            end if
        end associate
    end subroutine conclude

    !> A step that was too short to teach the models anything still adds digits to the answer. If
    !> it proves long, and good, the run has `resumed`.
    subroutine take_last_step(run, resumed)
        type(search), intent(inout) :: run
        logical, intent(out) :: resumed
        logical :: usable

        associate (s => run%s, finder => run%finder)
            resumed = .false.
            call refit(run)
            call finder%find_trust_step(s)
            call finder%place_trial(s)
            if (all(s%trial%x == s%centre%x) .or. .not. finder%gain > 0) return
            call visit(run, usable)
            if (usable) then
                resumed = finder%length > s%resolution/2 .and. &
                    s%trial_gain() > max(finder%gain/2, 4*s%merit_noise())
                if (s%trial_gain() > -merge(2, 0, s%is_noisy())*s%merit_noise()) call move(run)
            end if
            call end_iteration(run)
        end associate
    end subroutine take_last_step

    !> Take normal steps alone, until the centre is feasible or they fail.
    subroutine restore(run)
        type(search), intent(inout) :: run
        integer, parameter :: max_steps = 30
        logical :: usable
        integer :: step

        associate (s => run%s)
            do step = 1, max_steps
                if (s%is_feasible() .or. .not. s%eval%outcome%running()) return
                call refit(run)
                s%models%constant(1:) = s%centre%c
                call run%finder%linearize(s)
                call run%finder%find_normal_step(s)
                call run%finder%place_trial(s)
                if (all(s%trial%x == s%centre%x)) return
                call visit(run, usable)
                if (usable) usable = s%excess(s%trial%c) < s%excess(s%centre%c)
                if (usable) call move(run)
                call end_iteration(run)
                if (usable) cycle
                if (s%resolution <= least_resolution(s)) return
                s%resolution = s%resolution/4
                call set_radius(run, s%resolution)
            end do
        end associate
    end subroutine restore

    !> The violation has a local minimum here. Begin again with shorter steps, from a feasible
    !> point or else the start; and then with long ones, from a point that has no symmetry.
    subroutine rescue(run)
        type(search), intent(inout) :: run
        integer, parameter :: max_rescues = 2
        logical :: usable
        integer :: j

        associate (s => run%s, best => run%s%eval%best)
            run%rescues = run%rescues + 1
            if (run%rescues > max_rescues) then
                call s%eval%outcome%finish(merge(status_no_progress, status_infeasible, &
                    s%eval%feasible(best)))
                return
            end if
            if (s%eval%feasible(best)) then
                s%trial%x(:) = best%x
                s%axes%scale(:) = s%axes%scale/10
            else if (run%rescues == 1) then
                s%trial%x(:) = s%check%history%start
                s%axes%scale(:) = s%axes%scale/10
            else
                s%axes%scale(:) = max(10*s%axes%scale, abs(best%x)/2)
                do j = 1, s%n
                    s%trial%x(j) = best%x(j) + (0.5_dp + modulo(j*golden, 1.0_dp))*s%axes%scale(j)
                end do
            end if
            call s%evaluate(usable)
            if (usable) call s%centre%copy_values(s%trial)
            call restart(run, given=.false.)
        end associate
    end subroutine rescue

    !> Begin again where the final check has left the run, on the scales that it measured.
    subroutine go_on(run)
        type(search), intent(inout) :: run
        logical :: usable

        associate (s => run%s, eval => run%s%eval)
            s%trial%x(:) = s%check%x
            usable = eval%evaluate_constraints(s%trial)
            s%trial%value = s%check%value
            if (usable) then
                call s%centre%copy_values(s%trial)
                call eval%consider(s%centre)
            end if
            call run%watch%adopt(s, merge(eval%measured_noise/3, 0.0_dp, s%check%noisy))
            if (allocated(eval%scale)) s%axes%scale(:) = max(eval%scale/10, eval%steps)
            call restart(run, given=.false.)
        end associate
    end subroutine go_on

end module thalweg_model_refinement
