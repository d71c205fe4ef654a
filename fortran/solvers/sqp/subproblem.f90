!> The quadratic programs that give a step and its second-order corrections.
module thalweg_sqp_subproblem
    use thalweg_kinds, only: dp
    use thalweg_qp_solver, only: at_lower, at_upper
    use thalweg_sqp_state, only: regular, sqp_state
    use thalweg_status, only: status_optimal, status_stopped
    use thalweg_vectors, only: norm
    implicit none
    private
    public :: guess_working_set, regular_step, correct_trial, solve_program

contains

    !> Start with the inequalities that are violated, or within the binding distance.
    subroutine guess_working_set(s)
        type(sqp_state), intent(inout) :: s
        real(dp) :: near
        integer :: i

        do i = 1, s%m
            near = s%options%binding_distance*max(1.0_dp, norm(s%n, s%point%normals(:, i)))
            associate (c => s%point%c(i), problem => s%eval%constrained)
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
        s%relaxation = 0
        s%spread = 0
        s%tolerated = 0
        do attempt = 1, 3
            call set_limits(s, s%point%c, 0.0_dp)
            call solve_program(s, s%point%x, s%point%gradient, found)
            if (found) call take_solution(s)
            if (found .and. .not. s%dependent()) return
            ! The caller has a better remedy for forward differences.
            if (found .and. s%source%is_forward()) return
            if (attempt == 3) exit
            ! Errors in the gradients make dependent constraints seem to disagree, or to cross at
            ! a shallow angle. Each gets the relaxation that they explain over a short or a long
            ! step.
            s%relaxation = margin*s%source%accuracy(s%eval)* &
                merge(max(short, s%last_length), long, attempt == 1)
            s%spread = second_order_conflict(s)
        end do
        if (.not. s%eval%feasible(s%point)) then
            ! Away from the constraints, a step that needs such multipliers is of no use.
            found = .false.
        else if (.not. found) then
            ! The constraints conflict by less than the tolerance, so it is enough to do no harm.
            s%spread = 0
            s%tolerated = 1
            call set_limits(s, s%point%c, 1.0_dp)
            call solve_program(s, s%point%x, s%point%gradient, found)
            if (found) call take_solution(s)
        end if
    end function regular_step

    !> Constraints that are dependent where they hold have linearizations that disagree, at a small
    !> distance from there, by about its square. Allowing for that gains 4 of 1,242 runs.
    pure real(dp) function second_order_conflict(s) result(conflict)
        type(sqp_state), intent(in) :: s
        real(dp), parameter :: nearby = 0.1_dp, margin = 10, greatest_fraction = 0.2_dp
        real(dp) :: distance

        conflict = 0
        if (any(abs(s%point%violations) > nearby*s%row_slopes)) return
        distance = max(0.0_dp, maxval(abs(s%point%violations)/max(s%row_slopes, tiny(distance))))
        conflict = distance*min(margin*distance, greatest_fraction)
    end function second_order_conflict

    subroutine take_solution(s)
        type(sqp_state), intent(inout) :: s

        s%kind = regular
        s%step(:) = s%qp%x
        s%multipliers(:) = s%qp%row_multipliers(:s%m)
        s%bound_multipliers(:) = s%qp%bound_multipliers
        call s%combine()
    end subroutine take_solution

    !> The limits on a step from where the constraints are c, if it may leave a fraction of the
    !> point's violations.
    subroutine set_limits(s, c, fraction)
        type(sqp_state), intent(inout) :: s
        real(dp), intent(in), contiguous :: c(:)
        real(dp), intent(in) :: fraction
        real(dp) :: shift, room
        integer :: i

        do i = 1, s%m
            shift = fraction*s%point%violations(i)
            room = s%room(i)
            s%row_low(i) = (s%eval%constrained%constraint_lower(i) - c(i)) + shift - room
            s%row_high(i) = (s%eval%constrained%constraint_upper(i) - c(i)) + shift + room
        end do
        call s%qp%set_row_limits(s%row_low, s%row_high)
    end subroutine set_limits

    !> Move the trial point, which lies a fraction `length` of the way along a regular step, back to
    !> where the linearization put the constraints, unless that takes more than `longest`.
    subroutine correct_trial(s, length, longest, moved)
        type(sqp_state), intent(inout) :: s
        real(dp), intent(in) :: length, longest
        logical, intent(out) :: moved

        call set_limits(s, s%trial%c, max(1 - length, s%tolerated))
        ! After a whole step, the model's gradient keeps the working set on its limits.
        s%work(:) = 0
        if (length == 1) s%work(:) = s%point%gradient - s%residual
        call solve_program(s, s%trial%x, s%work, moved)
        if (moved) moved = s%relative(s%qp%x) <= longest .and. any(s%qp%x /= 0)
        if (moved) s%trial%x(:) = s%trial%x + s%qp%x
    end subroutine correct_trial

    !> Solve the program as it has been set up, for a step from x that keeps the bounds.
    subroutine solve_program(s, x, gradient, found)
        type(sqp_state), intent(inout) :: s
        real(dp), intent(in), contiguous :: x(:), gradient(:)
        logical, intent(out) :: found

        if (s%eval%bounds%bounded) then
            s%low(:) = s%eval%bounds%lower - x
            s%high(:) = s%eval%bounds%upper - x
            call s%qp%set_bounds(s%low, s%high)
        end if
        call s%qp%solve(gradient, warm=.true., options=s%polling)
        if (s%qp%status == status_stopped) call s%outcome%finish(status_stopped)
        found = s%qp%status == status_optimal
    end subroutine solve_program

end module thalweg_sqp_subproblem
