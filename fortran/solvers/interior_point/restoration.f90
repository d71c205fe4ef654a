!> When no step is acceptable, the method seeks feasibility alone: it minimizes the sum of the
!> squared residuals within the bounds, by the same barrier steps with constraints that give way.
!> They are Levenberg and Marquardt's at first, and Newton's once those have slowed.
module thalweg_barrier_restoration
    use thalweg_barrier_curvature, only: irregular
    use thalweg_barrier_newton, only: limit_step, newton_system
    use thalweg_barrier_search, only: filter_search
    use thalweg_barrier_start, only: centre_multipliers
    use thalweg_barrier_state, only: barrier_point, barrier_state
    use thalweg_kinds, only: dp, eps, not_a_number
    use thalweg_observer, only: progress
    use thalweg_status, only: status_iteration_limit
    use thalweg_vectors, only: largest_magnitude
    implicit none
    private
    public :: restore

    !> How it may end: at a point to go on from, at a minimum of the residuals, or at neither.
    integer, parameter, public :: restored = 1, least_violation = 2, stuck = 3

contains

    subroutine restore(s, system, filter, max_iterations, ending)
        type(barrier_state), intent(inout), target :: s
        type(newton_system), intent(inout), target :: system
        type(filter_search), intent(inout) :: filter
        integer, intent(in) :: max_iterations
        integer, intent(out) :: ending
        ! Predicted reductions, as fractions of the sum of squares: a slow one, and none.
        real(dp), parameter :: slow = 1.0e-2_dp, none = 1.0e-9_dp
        real(dp) :: first, mu, least_mu, slope, squares, fraction, curvature
        integer :: steps
        logical :: curved, found, at_rest

        call filter%remember(s)
        first = s%point%infeasibility
        system%softness = largest_magnitude(s%m, s%point%residual)
        mu = 1.0e-3_dp*min(max(s%mu, system%softness), &
            1.0e2_dp*sum_of_squares(s%point, system)/max(1, size(s%z)))
        system%damping = 1.0e-3_dp*sqrt(max(s%mu, system%softness))
        s%z(:) = mu/s%point%room
        curved = .false.
        steps = 0
        ending = stuck
        do while (s%outcome%running())
            if (s%outcome%iterations >= max_iterations) then
                call s%outcome%finish(status_iteration_limit)
            end if
            call find_step(s, system, mu, curved, found)
            if (.not. found) exit
            squares = sum_of_squares(s%point, system)
            least_mu = none*squares/max(1, size(s%z))
            slope = sum(system%gradient*system%step%v, mask=s%free)
            fraction = system%step%primal
            found = -slope > none*squares
            if (found) call search(s, system, system%step%v, mu, slope, fraction, found)
            at_rest = .not. found .and. mu <= 2*least_mu .and. curved
            if (found) then
                s%z(:) = s%z + system%step%dual*system%step%z
            else if (at_rest) then
                call system%find_negative_curvature(s, mu, curvature)
                found = -curvature > sqrt(none)*squares
                if (found) call search(s, system, system%correction%v, mu, curvature, &
                    system%correction%primal, found)
                if (.not. found) call probe(s, system, none*squares, found)
                if (.not. found .and. -slope <= sqrt(none)*squares) ending = least_violation
                if (.not. found) exit
            end if
            if (-slope <= slow*squares .or. .not. found) then
                mu = min(mu, max(least_mu, mu/10))
                curved = .true.
            end if
            system%damping = system%damping*merge(4.0_dp, 0.2_dp, &
                found .and. fraction < system%step%primal/3)
            if (.not. found) cycle
            steps = steps + 1
            if (steps == 10) curved = .true.
            call s%advance()
            call centre_multipliers(s, mu, 1.0e10_dp)
            s%outcome%iterations = s%outcome%iterations + 1
            call s%options%report(s%point%x, progress(s%outcome%iterations, s%outcome%calls, &
                s%point%value, not_a_number, s%point%violation()), s%outcome)
            if (s%point%infeasibility > merge(0.1_dp, 0.9_dp, steps < 3)*first) cycle
            if (.not. (filter%admits(s%point%infeasibility, s%merit(s%point)) .or. &
                s%eval%feasible(s%point%constrained_point))) cycle
            ending = restored
            exit
        end do
        system%softness = 0
        system%damping = 0
        s%z(:) = min(s%mu/s%point%room, 1.0e3_dp)
        s%y(:) = 0
    end subroutine restore

    pure real(dp) function sum_of_squares(point, system)
        type(barrier_point), intent(in) :: point
        type(newton_system), intent(in) :: system
        sum_of_squares = sum(point%residual**2)/(2*system%softness)
    end function sum_of_squares

    subroutine find_step(s, system, mu, curved, found)
        type(barrier_state), intent(inout), target :: s
        type(newton_system), intent(inout), target :: system
        real(dp), intent(in) :: mu
        logical, intent(in) :: curved
        logical, intent(out) :: found

        s%y(:) = merge(0.0_dp, s%point%residual/system%softness, s%kept)
        s%work(:) = s%row_scale*s%y
        if (curved) call s%curvature%evaluate(s%point%constrained_point, s%point%rows, s%sizes, &
            0.0_dp, s%work, pattern=.false.)
        call system%assemble(s, curved, secants=.false.)
        s%trial%residual(:) = merge(s%point%residual, 0.0_dp, s%kept)
        call system%find_step(s, 0.0_dp, mu, s%trial%residual, found)
    end subroutine find_step

    !> Where even the second derivatives vanish, as those of a product do at the origin, a move
    !> in no particular direction may yet lower the sum by more than is `negligible`.
    subroutine probe(s, system, negligible, found)
        type(barrier_state), intent(inout), target :: s
        type(newton_system), intent(inout) :: system
        real(dp), intent(in) :: negligible
        logical, intent(out) :: found
        integer :: j, side

        found = .false.
        do side = 1, merge(0, 4, any(s%kept))
            system%correction%v(:) = 0
            do j = 1, s%n
                if (s%free(j)) system%correction%v(j) = irregular(j)*s%sizes(j)*(-1)**(side + 1)/2
            end do
            if (side > 2) system%correction%v(1:s%n:3) = -system%correction%v(1:s%n:3)
            call limit_step(s, 1.0_dp, system%correction)
            call s%try(system%correction%v, system%correction%primal, found)
            if (found) found = sum_of_squares(s%trial, system) < &
                sum_of_squares(s%point, system) - 1.0e3_dp*negligible
            if (found) call s%differentiate(found)
            if (found) return
        end do
    end subroutine probe

    !> Backtrack from this `fraction` of the step dv, until the trial point is low enough.
    subroutine search(s, system, dv, mu, slope, fraction, found)
        type(barrier_state), intent(inout), target :: s
        type(newton_system), intent(in) :: system
        real(dp), intent(in), contiguous :: dv(:)
        real(dp), intent(in) :: mu, slope
        real(dp), intent(inout) :: fraction
        logical, intent(out) :: found
        real(dp), parameter :: armijo = 1.0e-4_dp
        real(dp) :: squares

        squares = sum_of_squares(s%point, system)
        found = .false.
        do while (-fraction*slope > 100*eps*squares .and. s%outcome%running())
            call s%try(dv, fraction, found)
            if (found) found = sum_of_squares(s%trial, system) - squares + &
                mu*(s%trial%barrier - s%point%barrier) <= armijo*fraction*slope
            if (found) call s%differentiate(found)
            if (found) return
            fraction = fraction/2
        end do
    end subroutine search

end module thalweg_barrier_restoration
