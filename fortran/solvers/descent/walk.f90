!> The course of a run that has gradients, however it finds its steps: how it begins, moves on,
!> recovers from a stall, and ends.
module thalweg_walk
    use thalweg_ending, only: end_or_go_on, is_proved
    use thalweg_final_check, only: final_check
    use thalweg_gradient_source, only: gradient_source
    use thalweg_iterate, only: iterate, swap
    use thalweg_kinds, only: all_finite, dp
    use thalweg_objective_gateway, only: objective_gateway
    use thalweg_outcome, only: solver_outcome
    use thalweg_status, only: is_limit, status_no_progress, status_optimal, status_running, &
        status_stopped, status_unbounded
    use thalweg_stopping, only: stopping_test
    implicit none
    private

    type, extends(solver_outcome), public :: descent_outcome
        !> The gradient at the last iterate, the step that led there, and the model's last step.
        real(dp), allocatable :: gradient(:), last_step(:), model_step(:)
    end type descent_outcome

    type, public :: walk
        type(gradient_source) :: source
        !> The iterate, and the point to move to. To save a copy at every step, the gateway may not
        !> know of the iterate as its best point until the walk goes uphill from it, or ends.
        type(iterate) :: point, trial
        type(final_check) :: check
        integer :: max_iterations = 0
        !> Whether the method has a Hessian by differences, and whether the check has stopped it.
        logical :: differences_hessian = .false., interrupted = .false.
    contains
        procedure, non_overridable :: begin, advance, judge, reconsider, close
    end type walk

contains

    !> Evaluate at the start, through an open gateway whose outcome is `outcome`. With `central`,
    !> no gradient is a forward difference.
    subroutine begin(self, gate, stopping, central, outcome)
        class(walk), intent(inout) :: self
        type(objective_gateway), intent(inout) :: gate
        class(stopping_test), intent(inout) :: stopping
        logical, intent(in) :: central
        class(descent_outcome), intent(inout), target :: outcome
        integer :: n, stat
        logical :: again

        if (.not. outcome%running()) return
        n = size(outcome%x)
        allocate (outcome%model_step(n), source=0.0_dp, stat=stat)
        call outcome%check_allocation(stat)
        call self%point%prepare(n, outcome)
        call self%trial%prepare(n, outcome)
        if (.not. outcome%running()) return
        associate (point => self%point)
            again = .true.
            do while (again)
                call gate%first_value(point%x, point%value)
                call self%source%prepare(gate, point%x, point%value)
                if (central) self%source%forward = .false.
                call self%source%evaluate(gate, point%x, point%value, point%gradient)
                call gate%check_start(all_finite(point%gradient), "The gradient")
                call gate%reconsider_start(again)
            end do
            if (.not. outcome%running()) return
            call stopping%prepare(gate, point)
            call self%check%begin(gate, point%x, point%value, point%gradient)
            if (outcome%running()) call self%check%history%explore(point%gradient)
        end associate
    end subroutine begin

    !> Move to the trial point, by a step that stopping_test%note_step is told of.
    subroutine advance(self, gate, stopping, cut_short, step, intended)
        class(walk), intent(inout) :: self
        type(objective_gateway), intent(inout) :: gate
        class(stopping_test), intent(inout) :: stopping
        logical, intent(in) :: cut_short
        real(dp), intent(in), contiguous :: step(:)
        real(dp), intent(in), optional :: intended

        call stopping%note_step(gate, self%source, self%point, self%trial, step, cut_short, &
            intended)
        if (self%trial%value > self%point%value) call gate%keep_best(self%point%x, self%point%value)
        call swap(self%point, self%trial)
        call self%check%history%note(self%point%gradient)
        call self%check%history%explore(self%point%gradient)
        call gate%end_iteration(self%point%x, self%point%value, self%point%gradient)
    end subroutine advance

    !> The status that the point suggests, given the model's step from it: status_running to go on.
    subroutine judge(self, gate, stopping, step, verdict)
        class(walk), intent(inout) :: self
        type(objective_gateway), intent(inout) :: gate
        class(stopping_test), intent(inout) :: stopping
        real(dp), intent(in), contiguous :: step(:)
        integer, intent(out) :: verdict

        verdict = stopping%verdict(gate, self%source, self%point, step)
        self%interrupted = .false.
        if (verdict /= status_running) return
        if (gate%problem%has_gradient .and. .not. self%differences_hessian) return
        call self%check%interrupt(gate, self%point%x, self%point%value, self%source%typical, &
            self%differences_hessian, self%interrupted)
        if (.not. self%interrupted) return
        verdict = status_no_progress
        self%source%forward = .false.
    end subroutine judge

    !> End the run, unless a better gradient may help or the final check finds a lower point.
    !> `afresh` tells the method to forget what it has learnt.
    subroutine reconsider(self, gate, stopping, verdict, afresh)
        class(walk), intent(inout) :: self
        type(objective_gateway), intent(inout) :: gate
        class(stopping_test), intent(inout) :: stopping
        integer, intent(in) :: verdict
        logical, intent(out) :: afresh

        afresh = .false.
        call stopping%forget_steps()
        if (verdict == status_unbounded .or. .not. all_finite(self%point%gradient)) then
            call gate%outcome%finish(verdict)
        else if (self%source%forward) then
            call self%source%sharpen(gate, self%point%x, self%point%value, self%point%gradient)
        else
            call gate%keep_best(self%point%x, self%point%value)
            call end_or_go_on(self%check, gate, self%source, stopping, verdict, &
                self%max_iterations, self%point, self%point, self%trial, active_bounds(self, gate))
            afresh = gate%outcome%running()
            if (.not. afresh) return
            call swap(self%point, self%trial)
            if (.not. self%check%moved) return
            call gate%end_iteration(self%point%x, self%point%value, self%point%gradient)
        end if
    end subroutine reconsider

    !> Fill in the outcome of a run that has ended. A `saddle` is no minimum, however flat.
    subroutine close(self, gate, stopping, saddle, outcome)
        class(walk), intent(inout) :: self
        type(objective_gateway), intent(inout) :: gate
        class(stopping_test), intent(in) :: stopping
        logical, intent(in) :: saddle
        class(descent_outcome), intent(inout), target :: outcome

        ! A limit that only cut the polishing short does not spoil a point that passed the test.
        if (is_limit(outcome%status) .and. .not. (self%source%forward .or. saddle)) then
            if (stopping%is_stationary(gate, self%point) .and. all_finite(self%point%gradient)) then
                if (is_proved(self%check, gate, self%source, self%point, &
                    active_bounds(self, gate))) then
                    call outcome%revise(status_optimal)
                end if
            end if
        end if
        if (.not. outcome%succeeded()) then
            call gate%keep_best(self%point%x, self%point%value)
            call move_to_best(self, gate, outcome)
        end if
        call gate%settle(self%point%x, self%point%value, self%point%gradient)
        if (.not. gate%problem%has_gradient) call gate%mark_unknown(self%point%gradient)
        call move_alloc(self%point%gradient, outcome%gradient)
    end subroutine close

    !> A run that is cut short returns the lowest point seen, which may lie beyond the last iterate.
    !> If the user's gradient may still be called, the gradient returned is that point's.
    subroutine move_to_best(self, gate, outcome)
        type(walk), intent(inout) :: self
        type(objective_gateway), intent(inout) :: gate
        class(descent_outcome), intent(inout), target :: outcome
        integer :: status

        if (.not. (gate%problem%has_gradient .and. outcome%value < self%point%value)) return
        status = outcome%status
        if (status == status_stopped .or. outcome%gradients >= gate%options%max_gradients) return
        call outcome%reopen()
        self%trial%x(:) = outcome%x
        self%trial%value = outcome%value
        call self%source%evaluate(gate, self%trial%x, self%trial%value, self%trial%gradient)
        if (all_finite(self%trial%gradient)) call swap(self%point, self%trial)
        call outcome%finish(status)
    end subroutine move_to_best

    pure integer function active_bounds(self, gate)
        type(walk), intent(in) :: self
        type(objective_gateway), intent(in) :: gate

        active_bounds = 0
        if (.not. gate%bounds%bounded) return
        active_bounds = count(self%point%x <= gate%bounds%lower .or. &
            self%point%x >= gate%bounds%upper)
    end function active_bounds

end module thalweg_walk
