!> The course of a run that has gradients, however it finds its steps: how it begins, moves on,
!> recovers from a stall, and ends.
module thalweg_descent_state
    use thalweg_final_check, only: final_check
    use thalweg_gradient_source, only: gradient_source
    use thalweg_iterate, only: iterate, swap
    use thalweg_kinds, only: all_finite, dp
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_outcome, only: solver_outcome
    use thalweg_recovery, only: end_or_go_on, is_proved
    use thalweg_status, only: is_limit, status_no_progress, status_optimal, status_running, &
        status_stopped, status_unbounded
    use thalweg_stopping, only: stopping_test
    implicit none
    private

    type, extends(solver_outcome), public :: descent_outcome
        !> The gradient at the last iterate, the step that led there, and the model's last step.
        real(dp), allocatable :: gradient(:), last_step(:), model_step(:)
    end type descent_outcome

    type, public :: descent_state
        type(gradient_source) :: source
        !> The iterate, and the point to move to. To save a copy at every step, the evaluator may
        !> not know of the iterate as its best point until the run goes uphill from it, or ends.
        type(iterate) :: point, trial
        type(final_check) :: check
        integer :: max_iterations = 0
        !> Whether the method has a Hessian by differences, and whether the check has stopped it.
        logical :: differences_hessian = .false., interrupted = .false.
    contains
        procedure, non_overridable :: begin, advance, test_convergence, recover, close
    end type descent_state

contains

    !> Evaluate at the start, through an open evaluator whose outcome is `outcome`. With `central`,
    !> no gradient is a forward difference.
    subroutine begin(self, eval, stopping, central, outcome)
        class(descent_state), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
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
                call eval%first_value(point%x, point%value)
                call self%source%prepare(eval, point%x, point%value)
                if (central) self%source%forward = .false.
                call self%source%evaluate(eval, point%x, point%value, point%gradient)
                call eval%check_start(all_finite(point%gradient), "The gradient")
                call eval%retry_start(again)
            end do
            if (.not. outcome%running()) return
            call stopping%prepare(eval, point)
            call self%check%begin(eval, point%x, point%value, point%gradient)
            if (outcome%running()) call self%check%history%explore(point%gradient)
        end associate
    end subroutine begin

    !> Move to the trial point, by a step that stopping_test%note_step is told of.
    subroutine advance(self, eval, stopping, cut_short, step, intended)
        class(descent_state), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        class(stopping_test), intent(inout) :: stopping
        logical, intent(in) :: cut_short
        real(dp), intent(in), contiguous :: step(:)
        real(dp), intent(in), optional :: intended

        call stopping%note_step(eval, self%source, self%point, self%trial, step, cut_short, &
            intended)
        if (self%trial%value > self%point%value) call eval%keep_best(self%point%x, self%point%value)
        call swap(self%point, self%trial)
        call self%check%history%note(self%point%gradient)
        call self%check%history%explore(self%point%gradient)
        call eval%end_iteration(self%point%x, self%point%value, self%point%gradient)
    end subroutine advance

    !> The status that the point suggests, given the model's step from it: status_running to go on.
    subroutine test_convergence(self, eval, stopping, step, proposed)
        class(descent_state), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        class(stopping_test), intent(inout) :: stopping
        real(dp), intent(in), contiguous :: step(:)
        integer, intent(out) :: proposed

        proposed = stopping%convergence_status(eval, self%source, self%point, step)
        self%interrupted = .false.
        if (proposed /= status_running) return
        if (eval%problem%has_gradient .and. .not. self%differences_hessian) return
        call self%check%interrupt(eval, self%point%x, self%point%value, self%source%typical, &
            self%differences_hessian, self%interrupted)
        if (.not. self%interrupted) return
        proposed = status_no_progress
        self%source%forward = .false.
    end subroutine test_convergence

    !> End the run, unless a better gradient may help or the final check finds a lower point.
    !> `restarts` tells the method to forget what it has learnt.
    subroutine recover(self, eval, stopping, proposed, restarts)
        class(descent_state), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        class(stopping_test), intent(inout) :: stopping
        integer, intent(in) :: proposed
        logical, intent(out) :: restarts

        restarts = .false.
        call stopping%forget_steps()
        if (proposed == status_unbounded .or. .not. all_finite(self%point%gradient)) then
            call eval%outcome%finish(proposed)
        else if (self%source%forward) then
            call self%source%use_central(eval, self%point%x, self%point%value, self%point%gradient)
        else
            call eval%keep_best(self%point%x, self%point%value)
            call end_or_go_on(self%check, eval, self%source, stopping, proposed, &
                self%max_iterations, self%point, self%point, self%trial, active_bounds(self, eval))
            restarts = eval%outcome%running()
            if (.not. restarts) return
            call swap(self%point, self%trial)
            if (.not. self%check%moved) return
            call eval%end_iteration(self%point%x, self%point%value, self%point%gradient)
        end if
    end subroutine recover

    !> Fill in the outcome of a run that has ended. A `saddle` is no minimum, however flat.
    subroutine close(self, eval, stopping, saddle, outcome)
        class(descent_state), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        class(stopping_test), intent(in) :: stopping
        logical, intent(in) :: saddle
        class(descent_outcome), intent(inout), target :: outcome

        ! A limit that only cut the polishing short does not spoil a point that passed the test.
        if (is_limit(outcome%status) .and. .not. (self%source%forward .or. saddle)) then
            if (stopping%is_stationary(eval, self%point) .and. all_finite(self%point%gradient)) then
                if (is_proved(self%check, eval, self%source, self%point, &
                    active_bounds(self, eval))) then
                    call outcome%revise(status_optimal)
                end if
            end if
        end if
        if (.not. outcome%succeeded()) then
            call eval%keep_best(self%point%x, self%point%value)
            call move_to_best(self, eval, outcome)
        end if
        call eval%finalize(self%point%x, self%point%value, self%point%gradient)
        if (.not. eval%problem%has_gradient) call eval%mark_unknown(self%point%gradient)
        call move_alloc(self%point%gradient, outcome%gradient)
    end subroutine close

    !> A run that is cut short returns the lowest point seen, which may lie beyond the last iterate.
    !> If the user's gradient may still be called, the gradient returned is that point's.
    subroutine move_to_best(self, eval, outcome)
        type(descent_state), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        class(descent_outcome), intent(inout), target :: outcome
        integer :: status

        if (.not. (eval%problem%has_gradient .and. outcome%value < self%point%value)) return
        status = outcome%status
        if (status == status_stopped .or. outcome%gradients >= eval%options%max_gradients) return
        call outcome%reopen()
        self%trial%x(:) = outcome%x
        self%trial%value = outcome%value
        call self%source%evaluate(eval, self%trial%x, self%trial%value, self%trial%gradient)
        if (all_finite(self%trial%gradient)) call swap(self%point, self%trial)
        call outcome%finish(status)
    end subroutine move_to_best

    pure integer function active_bounds(self, eval)
        type(descent_state), intent(in) :: self
        type(objective_evaluator), intent(in) :: eval

        active_bounds = 0
        if (.not. eval%bounds%bounded) return
        active_bounds = count(self%point%x <= eval%bounds%lower .or. &
            self%point%x >= eval%bounds%upper)
    end function active_bounds

end module thalweg_descent_state
