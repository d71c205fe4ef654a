!> Ways out of a local minimum of the residuals' norm. The Jacobian is singular there, so no
!> descent can leave it; but a root is known when it is seen, so going uphill risks nothing.
module thalweg_root_escape
    use thalweg_kinds, only: dp, golden, infinity
    use thalweg_root_state, only: root_state
    use thalweg_stencils, only: first_typical
    implicit none
    private
    public :: follow_trajectory, restart

contains

    !> Follow Branin's (1972) trajectory one way from the lowest point, until it is well below that.
    !> Its steps are Newton's, reversed with the sign of the determinant, so they run on through a
    !> singular Jacobian: up to the nearest pass, and down its other side. Of 180 runs on problems
    !> that it was not made for, it solves 8 that the restarts alone do not.
    subroutine follow_trajectory(state, orientation, escaped)
        type(root_state), intent(inout) :: state
        integer, intent(in) :: orientation
        logical, intent(out) :: escaped
        integer, parameter :: max_steps = 12
        real(dp) :: reach, stalled_norm
        integer :: k, j

        escaped = .false.
        call state%return_to_best()
        stalled_norm = state%point%norm
        do k = 1, max_steps
            if (.not. state%is_fresh) call state%linearize()
            if (.not. state%is_fresh) return
            reach = 0
            do j = 1, size(state%step)
                reach = max(reach, abs(state%model%newton(j))/extent(state, j))
            end do
            state%step(:) = state%model%newton* &
                (orientation*state%model%orientation/max(1.0_dp, reach))
            call go(state)
            if (state%is_fresh) return
            escaped = state%point%norm < stalled_norm/2
            if (escaped) return
        end do
    end subroutine follow_trajectory

    pure real(dp) function extent(state, j)
        type(root_state), intent(in) :: state
        integer, intent(in) :: j
        extent = max(abs(state%point%x(j)), first_typical(state%start(j)))
    end function extent

    !> Move to the next of a sequence of starts, which scatter about the first on several scales.
    subroutine restart(state, attempt)
        type(root_state), intent(inout) :: state
        integer, intent(in) :: attempt
        real(dp), parameter :: factors(0:3) = [1.0_dp, 0.1_dp, 0.01_dp, 3.0_dp]
        real(dp) :: scatter
        integer :: j

        do j = 1, size(state%step)
            scatter = 2*modulo((attempt*size(state%step) + j)*golden, 1.0_dp) - 1
            state%step(j) = factors(modulo(attempt, size(factors)))*state%start(j)* &
                (1 + scatter*merge(0.1_dp, 1.0_dp, attempt < 3)) - state%point%x(j)
            if (state%start(j) == 0 .and. attempt >= 3) state%step(j) = state%step(j) + scatter
        end do
        call go(state)
    end subroutine restart

    !> Take the step, or as much of it as keeps the function finite.
    subroutine go(state)
        type(root_state), intent(inout) :: state
        integer, parameter :: max_cuts = 4
        integer :: cut

        do cut = 0, max_cuts
            call state%check_limit()
            call state%try()
            if (state%trial%norm < infinity) then
                call state%move()
                return
            end if
            state%step(:) = state%step/4
        end do
    end subroutine go

end module thalweg_root_escape
