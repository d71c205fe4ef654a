!> When the model-based method has done what it can, and how it asks the final check.
module thalweg_model_stopping
    use thalweg_history, only: default_tolerance
    use thalweg_kinds, only: dp
    use thalweg_model_state, only: model_state
    use thalweg_reduced_space, only: reduced_space
    use thalweg_resolution, only: is_vast, least_step
    use thalweg_status, only: status_no_progress, status_running, status_step_converged
    use thalweg_vectors, only: norm
    implicit none
    private
    public :: signal, widest_radius, least_resolution, is_resolved, has_run_away, note_gradient
    public :: examine_centre

contains

    !> How much the Lagrangian's model changes within a radius, along a typical axis.
    pure real(dp) function signal(s, radius)
        type(model_state), intent(in) :: s
        real(dp), intent(in) :: radius
        signal = radius*norm(s%k, s%residual) + bending(s, radius)
    end function signal

    pure real(dp) function bending(s, radius)
        type(model_state), intent(in) :: s
        real(dp), intent(in) :: radius
        bending = radius**2*norm(s%k**2, s%curvature)/(2*sqrt(real(s%k, dp)))
    end function bending

    !> The farthest that a radius of 1 moves any variable, in the units of the caller's radii.
    pure real(dp) function widest_radius(s)
        type(model_state), intent(in) :: s
        real(dp) :: extent
        integer :: j

        widest_radius = 0
        do j = 1, s%n
            extent = s%axes%extent(j)
            if (allocated(s%options%typical_x)) extent = extent/s%options%typical_x(j)
            widest_radius = max(widest_radius, extent)
        end do
    end function widest_radius

    !> The resolution that the caller asks for, or at which rounding blurs the points.
    pure real(dp) function least_resolution(s)
        type(model_state), intent(in) :: s
        real(dp), parameter :: finest = 1.0e-14_dp
        integer :: j

        least_resolution = max(finest, s%options%final_radius/widest_radius(s))
        do j = 1, s%n
            least_resolution = max(least_resolution, &
                4*least_step(s%eval, s%centre%x(j))*norm(s%k, s%axes%inverse(:, j)))
        end do
    end function least_resolution

    !> Whether a finer resolution could gain nothing that counts.
    pure logical function is_resolved(s)
        type(model_state), intent(in) :: s
        real(dp) :: negligible

        is_resolved = s%resolution <= 1.01_dp*least_resolution(s)
        if (is_resolved) return
        if (.not. s%is_feasible()) then
            ! The constraints hold nowhere near, as seen from so close.
            is_resolved = s%resolution < 1.0e-4_dp*min(1.0_dp, s%excess(s%centre%c))
            return
        end if
        associate (f => s%centre%value)
            negligible = max(s%check%allowance(f), 100*s%merit_noise())
            ! In a narrow valley a small f can still fall by much of itself.
            if (s%options%final_radius < 0) negligible = max(negligible, &
                default_tolerance*min(10*s%check%history%level(f), &
                max(10*abs(f), s%check%history%level(f)/100)))
        end associate
        is_resolved = signal(s, s%resolution) <= negligible .and. s%resolution < 0.05_dp
    end function is_resolved

    !> Whether the centre has gone so far that no problem with a minimum would lead there.
    pure logical function has_run_away(s)
        type(model_state), intent(in) :: s
        real(dp), parameter :: far = 1.0e30_dp

        associate (x => s%centre%x, start => s%check%history%start, bounds => s%eval%bounds)
            has_run_away = any(abs(x) > far*max(abs(start), 1.0_dp) .and. &
                merge(bounds%upper, -bounds%lower, x > 0) > huge(far))
        end associate
        has_run_away = (has_run_away .or. is_vast(s%eval)) .and. s%is_feasible()
    end function has_run_away

    pure subroutine note_gradient(s)
        type(model_state), intent(inout) :: s
        integer :: j

        do j = 1, s%n
            s%work(j) = s%slope(0, j)
        end do
        call s%check%history%note(s%work, s%centre%value)
    end subroutine note_gradient

    !> Whether variable j has lost its effect, as on a plateau or where the values are rounded.
    pure logical function is_level(s, j, normals)
        type(model_state), intent(in) :: s
        integer, intent(in) :: j
        real(dp), intent(in) :: normals(:)
        real(dp), parameter :: slight = 1.0e-6_dp
        real(dp) :: span

        associate (history => s%check%history)
            span = max(abs(s%centre%x(j) - history%start(j)), s%axes%scale(j))
            is_level = span*(abs(s%slope(0, j)) + sum(abs(normals*s%multipliers(:s%m))) + &
                span*s%models%bend(0, s%axes%inverse(:, j))) <= &
                slight*history%level(s%centre%value)
        end associate
    end function is_level

    !> The status that is true of the centre, or status_running if the check has found a lower
    !> point. The models' gradient is evidence, as a difference would be, if they are `sound`.
    subroutine examine_centre(s, sound, status)
        type(model_state), intent(inout), target :: s
        logical, intent(in) :: sound
        integer, intent(out) :: status
        ! At a kink the slope changes, over the least radius, by more than this of its peak.
        real(dp), parameter :: kink = 1.0e-3_dp
        type(reduced_space), allocatable :: rows
        real(dp), allocatable :: gradient(:), residual(:), typical(:), normals(:, :)
        real(dp) :: steepest
        logical :: credible, as_asked
        integer :: i, j, stat

        status = status_running
        allocate (gradient(s%n), residual(s%n), typical(s%n), normals(s%n, s%m), stat=stat)
        if (stat == 0 .and. s%m > 0) allocate (rows, stat=stat)
        call s%eval%outcome%check_allocation(stat)
        if (stat /= 0) return
        steepest = 0
        do j = 1, s%n
            gradient(j) = s%slope(0, j)
            do i = 1, s%m
                normals(j, i) = s%slope(i, j)
            end do
            residual(j) = gradient(j) - dot_product(normals(j, :), s%multipliers(:s%m))
            typical(j) = merge(min(4*s%axes%scale(j), 1.0_dp), 1.0_dp, s%free(j))
            steepest = max(steepest, s%check%history%peak(j)*s%axes%extent(j))
        end do
        if (s%m > 0) then
            call rows%define(normals, s%eval%constrained%constraint_lower, &
                s%eval%constrained%constraint_upper, stat)
            call s%eval%outcome%check_allocation(stat)
            if (stat /= 0) return
            rows%values(:) = s%centre%c
            rows%tolerance(:) = s%eval%tolerance
        end if

        associate (x => s%centre%x, f => s%centre%value, check => s%check)
            as_asked = s%resolution*widest_radius(s) <= 1.01_dp*s%options%final_radius
            credible = sound .and. .not. s%is_noisy() .and. &
                bending(s, s%resolution) <= kink*steepest*s%resolution
            ! Beside a wall the way down may lie along it, which the check suspects only of a stall.
            status = merge(status_step_converged, status_no_progress, &
                (credible .or. as_asked .or. s%is_noisy()) .and. .not. s%met_failure)
            credible = credible .and. .not. s%met_failure
            do j = 1, s%n
                if (credible .and. s%free(j)) credible = .not. is_level(s, j, normals(j, :))
            end do
            if (credible) credible = check%history%is_credible(s%eval, x, f, residual, .false., &
                typical)
            if (s%is_noisy()) s%eval%measured_noise = 3*s%merit_noise()
            call check%examine(s%eval, x, f, status, typical, gradient, residual, credible, rows, &
                modelled=.true.)
        end associate
    end subroutine examine_centre

end module thalweg_model_stopping
