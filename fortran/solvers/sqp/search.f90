!> The search along a step for a point of lower merit. A regular step is judged by the exact penalty
!> function of Han and Powell, with second-order corrections where the constraints bend away from
!> it (Nocedal and Wright 2006, sections 15.6 and 18.3); the others by the penalty that they model.
module thalweg_sqp_search
    use thalweg_constrained_evaluator, only: constrained_point
    use thalweg_kinds, only: dp, infinity
    use thalweg_sqp_journal, only: detailed
    use thalweg_sqp_state, only: regular, restoring, sqp_state
    use thalweg_sqp_subproblem, only: correct_trial
    use thalweg_vectors, only: dot, norm
    implicit none
    private
    public :: merit_noise

    ! A trial must gain this fraction of what the slope promises.
    real(dp), parameter :: sufficient_fraction = 1.0e-4_dp
    ! No step is at first longer than this, in units of the variables' sizes.
    real(dp), parameter :: first_radius = 2
    ! Corrections of one trial point: to lower its merit, and to make it admissible.
    integer, parameter :: max_merit_corrections = 3, max_corrections = 8

    type, public :: merit_search
        !> The merit at the point, its slope along the step, and its rounding error.
        real(dp) :: merit = 0, slope = 0, noise = 0
        !> The least second derivative that a rejected trial showed, in units of the sizes.
        real(dp) :: curvature = infinity
        !> The longest step allowed, in those units.
        real(dp) :: radius = first_radius
        !> Whether the last step gained nothing that rounding could not explain.
        logical :: idle = .false.
    contains
        procedure, non_overridable :: run
    end type merit_search

contains

    !> True if the state's trial point is now acceptable, and has its derivatives.
    logical function run(self, s) result(found)
        class(merit_search), intent(inout) :: self
        type(sqp_state), intent(inout) :: s
        real(dp) :: whole, length, reached, second_difference
        integer, parameter :: max_trials = 60
        integer :: trial

        call begin(self, s)
        found = .false.
        whole = s%relative(s%step)
        if (.not. (whole > 0 .and. self%slope < self%noise)) return
        length = min(1.0_dp, self%radius/whole)
        do trial = 1, max_trials
            call place(s, length)
            if (all(s%trial%x == s%point%x)) return
            reached = merit_at(self, s, length)
            if (associated(s%options%journal)) then
                if (s%options%journal%level >= detailed) then
                    call s%options%journal%numbers("trial length, merit", [length, reached])
                end if
            end if
            if (reached <= goal(self, length)) then
                found = s%source%evaluate(s%eval, s%trial)
                if (found) exit
                reached = infinity
            end if
            if (.not. s%outcome%running()) return
            second_difference = 2*(reached - self%merit - length*self%slope)/length**2
            self%curvature = min(self%curvature, second_difference/whole**2)
            if (reached < infinity) then
                length = max(length/10, min(length/2, -self%slope/second_difference))
            else
                length = length/3
            end if
            if (-length*self%slope <= self%noise/10 .and. trial > 1) return
        end do
        if (.not. found) return
        s%step_fraction = length
        self%idle = self%merit - reached <= self%noise .and. &
            (-length*self%slope <= 10*self%noise .or. trial > 1)
        if (trial == 1 .and. length < 1) self%radius = 2*self%radius
        if (trial > 1) self%radius = max(first_radius, length*whole)
    end function run

    !> Weigh the violations so that the step leads downhill, and find the slope.
    subroutine begin(self, s)
        type(merit_search), intent(inout) :: self
        type(sqp_state), intent(inout) :: s
        ! A weight equal to its multiplier would give no credit for meeting the constraint.
        real(dp), parameter :: margin = 1.1_dp
        integer :: i

        self%slope = 0
        if (s%kind /= restoring) self%slope = dot(s%n, s%point%gradient, s%step)
        if (s%kind == regular) then
            s%penalties(:) = max(margin*abs(s%multipliers), (s%penalties + abs(s%multipliers))/2)
            self%slope = self%slope - (1 - s%tolerated)*sum(s%penalties*abs(s%point%violations))
            do i = 1, merge(s%m, 0, s%spread > 0)
                self%slope = self%slope + s%penalties(i)*abs(s%eval%violation_of(i, &
                    s%point%c(i) + dot(s%n, s%point%normals(:, i), s%step)))
            end do
        else
            do i = 1, s%m
                if (s%point%violations(i) == 0) cycle
                self%slope = self%slope + s%penalty_parameter(i)*s%point%violations(i)*dot(s%n, &
                    s%point%normals(:, i), s%step)
            end do
        end if
        self%merit = penalty(s, s%point)
        if (s%kind /= restoring) self%merit = self%merit + s%point%value
        self%noise = merit_noise(s)
        if (s%kind == regular .and. s%relaxation > 0) then
            self%noise = 2*self%noise + s%relaxation*sum(s%penalties*s%row_slopes)
        end if
        self%curvature = infinity
    end subroutine begin

    !> The rounding error to expect in the merit.
    pure real(dp) function merit_noise(s) result(noise)
        type(sqp_state), intent(in) :: s

        if (s%kind == regular) then
            noise = sum(s%penalties*s%row_levels, mask=s%multipliers /= 0)
        else
            noise = sum(s%penalty_parameter*abs(s%point%violations)*s%row_levels) + &
                penalty(s, s%point)
        end if
        noise = s%eval%problem%precision*noise
        if (s%kind == restoring) return
        noise = noise + 2*s%eval%noise(s%point%value) + &
            s%eval%problem%precision*sum(abs(s%point%gradient*s%point%x))
    end function merit_noise

    pure real(dp) function penalty(s, point)
        type(sqp_state), intent(in) :: s
        type(constrained_point), intent(in) :: point

        if (s%kind == regular) then
            penalty = sum(s%penalties*abs(point%violations))
        else
            penalty = sum(s%penalty_parameter*point%violations**2)/2
        end if
    end function penalty

    !> The merit that a trial must reach.
    pure real(dp) function goal(self, length)
        type(merit_search), intent(in) :: self
        real(dp), intent(in) :: length
        goal = self%merit + sufficient_fraction*length*self%slope + self%noise
    end function goal

    !> Put the trial point along the step. A whole step to a bound lands on it exactly.
    subroutine place(s, length)
        type(sqp_state), intent(inout) :: s
        real(dp), intent(in) :: length

        s%trial%x(:) = s%point%x + length*s%step
        if (length == 1 .and. s%eval%bounds%bounded) then
            where (s%step <= s%eval%bounds%lower - s%point%x) s%trial%x = s%eval%bounds%lower
            where (s%step >= s%eval%bounds%upper - s%point%x) s%trial%x = s%eval%bounds%upper
        end if
        call s%eval%bounds%project(s%trial%x)
    end subroutine place

    !> The merit at the trial point, which is first corrected if the constraints alone would make
    !> it fail. It is infinite where a function fails or may not be evaluated.
    real(dp) function merit_at(self, s, length) result(reached)
        type(merit_search), intent(in) :: self
        type(sqp_state), intent(inout) :: s
        real(dp), intent(in) :: length
        real(dp) :: longest
        integer :: corrections
        logical :: moved

        reached = infinity
        if (.not. s%eval%evaluate_constraints(s%trial)) return
        if (s%kind == restoring) then
            reached = penalty(s, s%trial)
            return
        end if
        longest = length*s%relative(s%step)
        do corrections = 1, merge(max_corrections, 0, s%kind == regular)
            if (is_allowed(s)) then
                if (corrections > max_merit_corrections) exit
                if (predicted(s, length) <= goal(self, length)) exit
            end if
            call correct_trial(s, length, longest, moved)
            if (.not. moved) exit
            ! Corrections that do not shrink quickly lead nowhere.
            longest = s%relative(s%qp%x)/2
            if (.not. s%eval%evaluate_constraints(s%trial)) return
        end do
        if (.not. is_allowed(s)) return
        if (s%eval%evaluate_objective(s%trial)) reached = s%trial%value + penalty(s, s%trial)
    end function merit_at

    !> Whether the trial point is near enough to the constraints. The limit does not bar a
    !> violation that is slight for their slopes, which may have grown since it was set.
    pure logical function is_allowed(s)
        type(sqp_state), intent(in) :: s
        real(dp), parameter :: slight = 1.0e-4_dp

        is_allowed = s%is_safe(s%trial)
        if (.not. is_allowed .or. norm(s%m, s%trial%violations) <= s%violation_limit) return
        is_allowed = all(abs(s%trial%violations) <= slight*s%row_slopes)
    end function is_allowed

    !> The merit to expect at the trial point, if the model of the Lagrangian is right.
    pure real(dp) function predicted(s, length)
        type(sqp_state), intent(in) :: s
        real(dp), intent(in) :: length

        predicted = s%point%value + (length*(1 - length/2)*dot(s%n, s%residual, s%step) + &
            sum(s%multipliers*(s%trial%c - s%point%c)) + &
            sum(s%bound_multipliers*(s%trial%x - s%point%x)) + penalty(s, s%trial))
    end function predicted

end module thalweg_sqp_search
