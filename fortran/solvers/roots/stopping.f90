!> Whether a point is a root. A short step proves nothing by itself, since it may come of a poor
!> model or a small region, so every test also asks that the residuals be small: beside their first
!> values and beside 1, or beside their own rounding errors or noise.
module thalweg_root_stopping
    use thalweg_kinds, only: dp, golden, infinity
    use thalweg_noise, only: noise_level, samples
    use thalweg_root_state, only: root_state
    use thalweg_status, only: status_rounding_limit, status_step_converged, status_value_converged
    use thalweg_stencils, only: first_typical
    use thalweg_vectors, only: norm
    implicit none
    private
    public :: test_convergence, examine_stall

    character(len=*), parameter :: as_near = "The point is a root as nearly as "
    !> Noise is believed to hide a root only once the residuals have fallen by this factor.
    real(dp), parameter :: telling = 1.0e-2_dp

contains

    !> The tests that cost no call. The model must be centred on the point.
    subroutine test_convergence(state)
        type(root_state), intent(inout) :: state

        associate (outcome => state%eval%outcome, point => state%point)
            if (maxval(abs(point%f)) <= state%options%absolute_tolerance) then
                call outcome%finish(status_value_converged, &
                    "The residuals are zero, or within the absolute tolerance.")
            else if (.not. state%has_model) then
                return
            else if (point%norm <= state%tolerance*min(1.0_dp, state%first_norm)) then
                if (.not. state%exceeds(state%model%newton, state%tolerance)) then
                    call outcome%finish(status_step_converged, &
                        "The distance to the root is within the tolerance.")
                end if
            end if
            if (state%is_fresh .and. outcome%running()) call test_rounding(state, 2.0_dp, .false.)
        end associate
    end subroutine test_convergence

    !> End the run if so many roundings of x explain each residual (Oettli and Prager 1964). Terms
    !> that cancel at a root near zero may be `hidden` from the Jacobian, and are allowed for.
    subroutine test_rounding(state, roundings, hidden)
        type(root_state), intent(inout) :: state
        real(dp), intent(in) :: roundings
        logical, intent(in) :: hidden
        real(dp) :: magnitude
        integer :: j

        associate (terms => state%trial%f, point => state%point)
            terms(:) = 0
            do j = 1, size(terms)
                magnitude = abs(point%x(j))
                if (hidden) magnitude = max(state%size_of(j), first_typical(state%start(j)))
                terms(:) = terms + abs(state%jacobian(:, j))*magnitude
            end do
            if (hidden) terms(:) = max(terms, min(1.0_dp, state%first_norm))
            if (any(abs(point%f) > roundings*state%source%precision*terms + state%noise)) return
        end associate
        if (any(state%noise > 0)) then
            state%eval%outcome%noise = maxval(state%noise)/3
            call state%eval%outcome%finish(status_rounding_limit, &
                as_near//"the noise in the function can tell.")
        else
            call state%eval%outcome%finish(status_rounding_limit, &
                as_near//"the precision of the function can tell.")
        end if
    end subroutine test_rounding

    !> No step helps at the point, whose Jacobian is fresh. End the run if rounding or noise hides a
    !> root there. Otherwise say whether noise spoiled the differences, which are then `lengthened`.
    subroutine examine_stall(state, lengthened)
        type(root_state), intent(inout) :: state
        logical, intent(out) :: lengthened
        real(dp) :: error

        lengthened = .false.
        call test_rounding(state, 32.0_dp, .true.)
        if (.not. state%eval%outcome%running()) return
        if (state%eval%problem%noise == 0) call measure_noise(state)
        error = norm(size(state%noise), state%noise)
        if (state%point%norm <= max(telling*state%first_norm, sqrt(state%source%precision))) then
            call test_rounding(state, 32.0_dp, .true.)
        end if
        ! Noise may be quite another elsewhere.
        state%noise(:) = 3*state%eval%problem%noise
        if (state%eval%problem%has_jacobian .or. state%eval%has_steps()) return
        lengthened = error > 1.0e-6_dp*sqrt(state%source%precision)*state%source%level .and. &
            error > 1.0e3_dp*state%source%residual_noise()
        if (lengthened) call lengthen_differences(state, error)
    end subroutine examine_stall

    !> Steps that balance the noise against truncation, were the first residuals typical terms.
    subroutine lengthen_differences(state, error)
        type(root_state), intent(inout) :: state
        real(dp), intent(in) :: error
        real(dp), parameter :: longest = 0.1_dp
        integer :: stat

        allocate (state%eval%steps(size(state%start)), stat=stat)
        call state%eval%outcome%check_allocation(stat)
        if (stat /= 0) return
        state%eval%steps(:) = max(abs(state%point%x), first_typical(state%start))* &
            max(sqrt(state%source%precision), min(longest, sqrt(error/state%first_norm)))
        state%eval%relative_steps = .false.
    end subroutine lengthen_differences

    !> The noise in each residual, from its values along a line (More and Wild 2011). The points are
    !> spread out only while the values repeat, as they do if they have been rounded.
    subroutine measure_noise(state)
        type(root_state), intent(inout) :: state
        real(dp), parameter :: widest = 1.0e-3_dp
        real(dp), allocatable :: values(:, :)
        real(dp) :: interval, cost
        integer :: i, k, n, stat

        n = size(state%start)
        allocate (values(samples, n), stat=stat)
        call state%eval%outcome%check_allocation(stat)
        if (stat /= 0) return
        interval = sqrt(state%source%precision)
        do
            do k = 1, samples
                do i = 1, n
                    state%trial%x(i) = state%point%x(i) + k*interval*(0.5_dp + &
                        modulo(i*golden, 1.0_dp))* &
                        max(abs(state%point%x(i)), first_typical(state%start(i)))
                end do
                call state%eval%bounds%project(state%trial%x)
                call state%eval%sample(state%trial%x, state%trial%f, cost)
                if (cost == infinity) return
                values(k, :) = state%trial%f
            end do
            interval = 16*interval
            if (interval > widest) exit
            if (all(3*count(values(2:, :) == values(:samples - 1, :), dim=1) < samples)) exit
        end do
        do i = 1, n
            state%noise(i) = noise_level(values(:, i))
        end do
    end subroutine measure_noise

end module thalweg_root_stopping
