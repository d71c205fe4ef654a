!> Feasibility restoration: the objective is set aside, and the sum of squared violations falls by
!> Gauss-Newton steps with a quasi-Newton model of the constraints' curvature.
module thalweg_sqp_restoration
    use thalweg_kinds, only: dp, infinity, not_a_number
    use thalweg_sqp_account, only: report
    use thalweg_sqp_elastic, only: elastic_subproblem
    use thalweg_sqp_search, only: merit_search
    use thalweg_sqp_state, only: restoring, sqp_state
    use thalweg_status, only: status_iteration_limit
    use thalweg_vectors, only: norm
    implicit none
    private
    public :: restore, weigh_rows

contains

    !> Cut the violation to a share of what it is, and at least to where the objective is safe.
    !> False if the run has ended or no nearby point violates the constraints less.
    logical function restore(s, subproblem, share) result(restored)
        type(sqp_state), intent(inout) :: s
        type(elastic_subproblem), intent(inout) :: subproblem
        real(dp), intent(in) :: share
        ! How far to look for a way out, in units of the variables' sizes.
        real(dp), parameter :: radii(*) = [0.1_dp, 1.0_dp, 3.0_dp]
        real(dp) :: target
        integer :: attempt

        target = share*norm(s%m, s%point%excess)
        restored = minimized(s, subproblem, target)
        if (.not. restored .and. s%outcome%iterations >= s%max_iterations) then
            call s%outcome%finish(status_iteration_limit)
        end if
        do attempt = 1, size(radii)
            if (restored .or. .not. s%outcome%running()) return
            if (displaced(s, attempt, radii(attempt))) restored = minimized(s, subproblem, target)
        end do
    end function restore

    !> Rows of equal weight converge best, but the violation to be least is the user's own.
    logical function minimized(s, subproblem, target) result(reached)
        type(sqp_state), intent(inout) :: s
        type(elastic_subproblem), intent(inout) :: subproblem
        real(dp), intent(in) :: target
        real(dp), parameter :: rough = 1.0e-5_dp, fine = 1.0e-13_dp

        call weigh_rows(s, 1.0_dp)
        reached = descended(s, subproblem, target, rough)
        if (reached .or. s%point%violation() == 0) return
        s%stiffness(:) = 1/max(maxval(s%row_slopes, mask=s%point%excess /= 0), &
            s%point%violation())**2
        reached = descended(s, subproblem, target, fine)
    end function minimized

    !> Give each constraint the same stiffness when it is measured by its own scale.
    pure subroutine weigh_rows(s, stiffness)
        type(sqp_state), intent(inout) :: s
        real(dp), intent(in) :: stiffness
        ! A constraint that is all but flat must not outweigh those that can be helped.
        real(dp), parameter :: least_slope = 1.0e-2_dp
        real(dp) :: scale
        integer :: i

        do i = 1, s%m
            scale = max(s%row_slopes(i), least_slope*abs(s%point%excess(i)))
            if (scale == 0) scale = merge(s%row_scales(i), 1.0_dp, s%row_scales(i) > 0)
            s%stiffness(i) = stiffness/scale**2
        end do
    end subroutine weigh_rows

    !> Iterate with the present weights, while a step promises more than a share `least_gain` of
    !> the merit. True once the violation is within the target.
    logical function descended(s, subproblem, target, least_gain) result(reached)
        type(sqp_state), intent(inout) :: s
        type(elastic_subproblem), intent(inout) :: subproblem
        real(dp), intent(in) :: target, least_gain
        real(dp), parameter :: first_damping = 1.0e-3_dp
        type(merit_search) :: search
        real(dp) :: distance, before

        reached = .false.
        distance = sqrt(sum(s%stiffness*s%point%excess**2))
        call s%hessian%reset(first_damping*distance, s%sizes)
        s%optimality = not_a_number
        do while (s%outcome%running() .and. s%outcome%iterations < s%max_iterations)
            if (.not. subproblem%solve(s, restoring)) return
            if (.not. search%run(s)) return
            call s%advance()
            reached = s%gate%feasible(s%point) .or. &
                (norm(s%m, s%point%excess) <= target .and. s%is_safe(s%point))
            if (s%is_safe(s%point)) then
                if (.not. s%gate%evaluate_objective(s%point)) reached = .false.
            else
                call s%gate%consider(s%point)
            end if
            call report(s, restoring)
            if (reached) reached = s%refresh()
            if (reached .or. search%idle .or. -search%slope <= least_gain*search%merit) return
            ! The curvature is in proportion to the violations.
            before = distance
            distance = sqrt(sum(s%stiffness*s%point%excess**2))
            if (distance == 0) return
            call s%hessian%rescale(distance/before)
        end do
    end function descended

    !> Leave a point where the violation is stationary, since it may be a saddle or a peak, for the
    !> least violating of a few around it.
    logical function displaced(s, attempt, radius)
        type(sqp_state), intent(inout) :: s
        integer, intent(in) :: attempt
        real(dp), intent(in) :: radius
        integer, parameter :: directions = 4
        real(dp) :: least
        integer :: k

        least = infinity
        do k = 1, 2*directions
            call s%scatter((k + 1)/2 + directions*attempt, radius*(-1)**k)
            s%trial%x(:) = s%point%x + s%step
            if (.not. s%gate%evaluate_constraints(s%trial)) cycle
            if (.not. norm(s%m, s%trial%excess) < least) cycle
            least = norm(s%m, s%trial%excess)
            s%work(:) = s%trial%x
        end do
        s%trial%x(:) = s%work
        displaced = least < infinity
        if (displaced) displaced = s%gate%evaluate_constraints(s%trial)
        if (displaced) displaced = s%jump()
    end function displaced

end module thalweg_sqp_restoration
