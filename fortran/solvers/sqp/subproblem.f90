!> The quadratic programs that give a step and its second-order corrections.
module thalweg_sqp_subproblem
    use thalweg_kinds, only: dp
    use thalweg_qp_solver, only: at_lower, at_upper
    use thalweg_sqp_state, only: regular, sqp_state
    use thalweg_status, only: status_optimal, status_stopped
    use thalweg_vectors, only: norm
    implicit none
    private
    public :: guess_working_set, regular_step, corrected, solved

contains

    !> Start with the inequalities that are violated, or within the binding distance.
    subroutine guess_working_set(s)
        type(sqp_state), intent(inout) :: s
        real(dp) :: near
        integer :: i

        do i = 1, s%m
            near = s%options%binding_distance*max(1.0_dp, norm(s%n, s%point%normals(:, i)))
            associate (c => s%point%c(i), problem => s%gate%constrained)
                if (problem%constraint_upper(i) - c <= near) s%qp%row_sides(i) = at_upper
                if (c - problem%constraint_lower(i) <= near) s%qp%row_sides(i) = at_lower
            end associate
        end do
    end subroutine guess_working_set

    !> Minimize the quadratic model subject to the linearized constraints. The solver starts from
    !> the last working set, so that once this has settled, it solves only equations. False if the
    !> linearized constraints are inconsistent.
    logical function regular_step(s) result(found)
        type(sqp_state), intent(inout) :: s
        ! The gradients' errors are known only roughly. The lengths are in units of the sizes.
        real(dp), parameter :: margin = 30, short = 1.0e-3_dp, long = 3
        integer :: attempt

        call s%qp%set_factor(s%hessian%l)
        call s%qp%set_normals(s%point%normals, s%row_low, s%row_high)
        s%leeway = 0
        s%spread = 0
        s%tolerated = 0
        do attempt = 1, 3
            call set_limits(s, s%point%c, 0.0_dp)
            found = solved(s, s%point%x, s%point%gradient)
            if (found) call take_solution(s)
            if (found .and. .not. s%dependent()) return
            ! The caller has a better remedy for forward differences.
            if (found .and. s%source%is_forward()) return
            if (attempt == 3) exit
            ! Errors in the gradients make dependent constraints seem to disagree, or to cross at
            ! a shallow angle. Each gets the leeway that they explain over a short or a long step.
            s%leeway = margin*s%source%accuracy(s%gate)* &
                merge(max(short, s%last_length), long, attempt == 1)
            s%spread = second_order_conflict(s)
        end do
        if (.not. s%gate%feasible(s%point)) then
            ! Away from the constraints, a step that needs such multipliers is of no use.
            found = .false.
        else if (.not. found) then
            ! The constraints conflict by less than the tolerance, so it is enough to do no harm.
            s%spread = 0
            s%tolerated = 1
            call set_limits(s, s%point%c, 1.0_dp)
            found = solved(s, s%point%x, s%point%gradient)
            if (found) call take_solution(s)
        end if
    end function regular_step

    !> Constraints that are dependent where they hold have linearizations that disagree, at a small
    !> distance from there, by about its square.
    pure real(dp) function second_order_conflict(s) result(conflict)
        type(sqp_state), intent(in) :: s
        real(dp), parameter :: nearby = 0.1_dp, margin = 10, greatest_share = 0.2_dp
        real(dp) :: distance

        conflict = 0
        if (any(abs(s%point%excess) > nearby*s%row_slopes)) return
        distance = max(0.0_dp, maxval(abs(s%point%excess)/max(s%row_slopes, tiny(distance))))
        conflict = distance*min(margin*distance, greatest_share)
    end function second_order_conflict

    subroutine take_solution(s)
        type(sqp_state), intent(inout) :: s

        s%kind = regular
        s%step(:) = s%qp%x
        s%multipliers(:) = s%qp%row_multipliers(:s%m)
        s%bound_multipliers(:) = s%qp%bound_multipliers
        call s%combine()
    end subroutine take_solution

    !> The limits on a step from where the constraints are c, if it may leave a share of the
    !> point's violations.
    subroutine set_limits(s, c, share)
        type(sqp_state), intent(inout) :: s
        real(dp), intent(in), contiguous :: c(:)
        real(dp), intent(in) :: share
        real(dp) :: shift, room
        integer :: i

        do i = 1, s%m
            shift = share*s%point%excess(i)
            room = s%room(i)
            s%row_low(i) = (s%gate%constrained%constraint_lower(i) - c(i)) + shift - room
            s%row_high(i) = (s%gate%constrained%constraint_upper(i) - c(i)) + shift + room
        end do
        call s%qp%set_row_limits(s%row_low, s%row_high)
    end subroutine set_limits

    !> Move the trial point, which lies a share `length` of the way along a regular step, back to
    !> where the linearization put the constraints. False if that takes more than `longest`.
    logical function corrected(s, length, longest)
        type(sqp_state), intent(inout) :: s
        real(dp), intent(in) :: length, longest

        call set_limits(s, s%trial%c, max(1 - length, s%tolerated))
        ! After a whole step, the model's gradient keeps the working set on its limits.
        s%work(:) = 0
        if (length == 1) s%work(:) = s%point%gradient - s%residual
        corrected = solved(s, s%trial%x, s%work)
        if (corrected) corrected = s%relative(s%qp%x) <= longest .and. any(s%qp%x /= 0)
        if (corrected) s%trial%x(:) = s%trial%x + s%qp%x
    end function corrected

    !> Solve the program as it has been set up, for a step from x that keeps the bounds.
    logical function solved(s, x, gradient)
        type(sqp_state), intent(inout) :: s
        real(dp), intent(in), contiguous :: x(:), gradient(:)

        if (s%gate%bounds%bounded) then
            s%low(:) = s%gate%bounds%lower - x
            s%high(:) = s%gate%bounds%upper - x
            call s%qp%set_bounds(s%low, s%high)
        end if
        call s%qp%solve(gradient, warm=.true., options=s%polling)
        if (s%qp%status == status_stopped) call s%outcome%finish(status_stopped)
        solved = s%qp%status == status_optimal
    end function solved

end module thalweg_sqp_subproblem
