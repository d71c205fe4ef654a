!> Ways down from a point that passes the first-order test, for problems of any size.
module thalweg_barrier_escape
    use thalweg_barrier_newton, only: limit_step, newton_system
    use thalweg_barrier_state, only: barrier_state
    use thalweg_kinds, only: dp
    implicit none
    private
    public :: leave_saddle, leave_plateau

contains

    !> Follow negative curvature, if the Lagrangian then falls by more than is `negligible`.
    subroutine leave_saddle(s, system, negligible, moved)
        type(barrier_state), intent(inout), target :: s
        type(newton_system), intent(inout) :: system
        real(dp), intent(in) :: negligible
        logical, intent(out) :: moved
        real(dp) :: curvature, fraction, fall

        moved = .false.
        call system%find_negative_curvature(s, s%mu, curvature)
        fraction = system%correction%primal
        do while (-curvature*fraction**2/2 > negligible .and. s%outcome%running())
            call s%try(system%correction%v, fraction, moved)
            if (moved) then
                fall = s%merit(s%point) - s%merit(s%trial) + &
                    sum(s%y*(s%point%residual - s%trial%residual))
                moved = fall > -curvature*fraction**2/4
            end if
            if (moved) call s%differentiate(moved)
            if (moved) exit
            fraction = fraction/2
        end do
        if (moved) call s%advance()
    end subroutine leave_saddle

    !> The derivatives miss a way down at an inflection, or if the Hessian is far too large. So ask
    !> the values: both ways along the least curvature, which leave_saddle has found, and then
    !> along Newton's step.
    subroutine leave_plateau(s, system, negligible, moved)
        type(barrier_state), intent(inout), target :: s
        type(newton_system), intent(inout) :: system
        real(dp), intent(in) :: negligible
        logical, intent(out) :: moved
        real(dp) :: length, fraction, fall
        integer :: turn

        moved = .false.
        associate (way => system%correction)
            do turn = 1, 3
                if (turn == 2) way%v(:) = -way%v
                if (turn == 3) way%v(:) = system%step%v
                length = maxval(abs(way%v(:s%n))/s%sizes)
                if (.not. length > 0) cycle
                way%v(:) = way%v/length
                call limit_step(s, 1.0_dp, way)
                fraction = min(1.0e-3_dp, way%primal/2)
                do while (fraction < way%primal)
                    call s%try(way%v, fraction, moved)
                    if (.not. moved) exit
                    ! An exact penalty, so that nothing is gained by leaving the constraints.
                    fall = s%merit(s%point) - s%merit(s%trial) - &
                        sum((1 + 2*abs(s%y))*abs(s%trial%residual - s%point%residual))
                    moved = fall > negligible
                    if (moved) call s%differentiate(moved)
                    if (moved .or. fall < -negligible) exit
                    fraction = 8*fraction
                end do
                if (moved) exit
            end do
        end associate
        if (moved) call s%advance()
    end subroutine leave_plateau

end module thalweg_barrier_escape
