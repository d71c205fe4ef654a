!> Feasibility restoration: the objective is set aside, and the sum of squared violations falls by
!> Gauss-Newton steps with a quasi-Newton model of the constraints' curvature (Spellucci 1998).
module thalweg_sqp_restoration
    use thalweg_kinds, only: dp, infinity, not_a_number
    use thalweg_sqp_elastic, only: elastic_subproblem
    use thalweg_sqp_report, only: report
    use thalweg_sqp_search, only: merit_search
    use thalweg_sqp_state, only: restoring, sqp_state
    use thalweg_status, only: status_iteration_limit
    use thalweg_vectors, only: norm
    implicit none
    private
    public :: restore, weigh_rows

contains

    !> Cut the violation to a fraction of what it is, and at least to where the objective is safe.
    !> False if the run has ended or no nearby point violates the constraints less.
    logical function restore(s, subproblem, fraction) result(restored)
        type(sqp_state), intent(inout) :: s
        type(elastic_subproblem), intent(inout) :: subproblem
        real(dp), intent(in) :: fraction
        ! How far to look for a way out, in units of the variables' sizes.
        real(dp), parameter :: radii(*) = [0.1_dp, 1.0_dp, 3.0_dp]
        real(dp) :: target
        integer :: attempt
        logical :: moved

        target = fraction*norm(s%m, s%point%violations)
        call minimize_violation(s, subproblem, target, restored)
        if (.not. restored .and. s%outcome%iterations >= s%max_iterations) then
            call s%outcome%finish(status_iteration_limit)
        end if
        do attempt = 1, size(radii)
            if (restored .or. .not. s%outcome%running()) return
            call displace(s, attempt, radii(attempt), moved)
            if (moved) call minimize_violation(s, subproblem, target, restored)
        end do
    end function restore

    !> Rows of equal weight converge best, but the violation to be least is the user's own.
    subroutine minimize_violation(s, subproblem, target, reached)
        type(sqp_state), intent(inout) :: s
        type(elastic_subproblem), intent(inout) :: subproblem
        real(dp), intent(in) :: target
        logical, intent(out) :: reached
        real(dp), parameter :: rough = 1.0e-5_dp, fine = 1.0e-13_dp

        call weigh_rows(s, 1.0_dp)
        call descend(s, subproblem, target, rough, reached)
        if (reached .or. s%point%violation() == 0) return
        s%penalty_parameter(:) = 1/max(maxval(s%row_slopes, mask=s%point%violations /= 0), &
            s%point%violation())**2
        call descend(s, subproblem, target, fine, reached)
    end subroutine minimize_violation

    !> Give each constraint the same penalty parameter when it is measured by its own scale.
    pure subroutine weigh_rows(s, penalty_parameter)
        type(sqp_state), intent(inout) :: s
        real(dp), intent(in) :: penalty_parameter
        ! A constraint that is all but flat must not outweigh those that can be helped.
        real(dp), parameter :: least_slope = 1.0e-2_dp
        real(dp) :: scale
        integer :: i

        do i = 1, s%m
            scale = max(s%row_slopes(i), least_slope*abs(s%point%violations(i)))
            if (scale == 0) scale = merge(s%row_scales(i), 1.0_dp, s%row_scales(i) > 0)
            s%penalty_parameter(i) = penalty_parameter/scale**2
        end do
    end subroutine weigh_rows

    !> Iterate with the present weights, while a step promises more than a fraction
    !> `least_reduction` of the merit. The violation may have `reached` the target.
    subroutine descend(s, subproblem, target, least_reduction, reached)
        type(sqp_state), intent(inout) :: s
        type(elastic_subproblem), intent(inout) :: subproblem
        real(dp), intent(in) :: target, least_reduction
        logical, intent(out) :: reached
        real(dp), parameter :: first_damping = 1.0e-3_dp
        type(merit_search) :: search
        real(dp) :: distance, before

        reached = .false.
        distance = sqrt(sum(s%penalty_parameter*s%point%violations**2))
        call s%hessian%reset(first_damping*distance, s%x_scale)
        s%optimality = not_a_number
        do while (s%outcome%running() .and. s%outcome%iterations < s%max_iterations)
            if (.not. subproblem%solve(s, restoring)) return
            if (.not. search%run(s)) return
            call s%advance()
            reached = s%eval%feasible(s%point) .or. &
                (norm(s%m, s%point%violations) <= target .and. s%is_safe(s%point))
            if (s%is_safe(s%point)) then
                if (.not. s%eval%evaluate_objective(s%point)) reached = .false.
            else
                call s%eval%consider(s%point)
            end if
            call report(s, restoring)
            if (reached) reached = s%refresh()
            if (reached .or. search%idle .or. -search%slope <= least_reduction*search%merit) return
            ! The curvature is in proportion to the violations.
            before = distance
            distance = sqrt(sum(s%penalty_parameter*s%point%violations**2))
            if (distance == 0) return
            call s%hessian%rescale(distance/before)
        end do
    end subroutine descend

    !> Leave a point where the violation is stationary, since it may be a saddle or a peak, for the
    !> least violating of a few around it. This gains 4 of 1,242 runs.
    subroutine displace(s, attempt, radius, moved)
        type(sqp_state), intent(inout) :: s
        integer, intent(in) :: attempt
        real(dp), intent(in) :: radius
        logical, intent(out) :: moved
        integer, parameter :: directions = 4
        real(dp) :: least
        integer :: k

        least = infinity
        do k = 1, 2*directions
            call s%perturb((k + 1)/2 + directions*attempt, radius*(-1)**k)
            s%trial%x(:) = s%point%x + s%step
            if (.not. s%eval%evaluate_constraints(s%trial)) cycle
            if (.not. norm(s%m, s%trial%violations) < least) cycle
            least = norm(s%m, s%trial%violations)
            s%work(:) = s%trial%x
        end do
        s%trial%x(:) = s%work
        moved = least < infinity
        if (moved) moved = s%eval%evaluate_constraints(s%trial)
        if (moved) moved = s%jump()
    end subroutine displace

end module thalweg_sqp_restoration
