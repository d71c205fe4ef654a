!> The course of a run that has gradients, however it finds its steps: how it begins, moves on,
!> recovers from a stall, and ends.
module thalweg_walk
    use thalweg_gradient_source, only: gradient_source
    use thalweg_iterate, only: iterate, swap
    use thalweg_kinds, only: all_finite, dp, infinity
    use thalweg_objective_gateway, only: objective_gateway
    use thalweg_outcome, only: solver_outcome
    use thalweg_status, only: is_success, status_no_progress, status_optimal, &
        status_rounding_limit, status_running, status_stopped, status_unbounded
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
        !> A fresh model is worth trying only below this value.
        real(dp), private :: reset_value = infinity
        integer, private :: noise_checks = 0
    contains
        procedure, non_overridable :: begin, advance, reconsider, close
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

        if (.not. outcome%running()) return
        n = size(outcome%x)
        allocate (outcome%model_step(n), source=0.0_dp, stat=stat)
        call outcome%check_allocation(stat)
        call self%point%prepare(n, outcome)
        call self%trial%prepare(n, outcome)
        if (.not. outcome%running()) return
        associate (point => self%point)
            call gate%first_value(point%x, point%value)
            call self%source%prepare(gate, point%x, point%value)
            if (.not. outcome%running()) return
            if (central) self%source%forward = .false.
            call self%source%evaluate(gate, point%x, point%value, point%gradient)
            call gate%check_start(all_finite(point%gradient), "The gradient")
            if (outcome%running()) call stopping%prepare(gate, point)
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
        call gate%end_iteration(self%point%x, self%point%value, self%point%gradient)
    end subroutine advance

    !> End the run, unless a better gradient, a true measure of the noise or a fresh model may help.
    !> `afresh` tells the method to forget what it has learnt.
    subroutine reconsider(self, gate, stopping, verdict, afresh)
        class(walk), intent(inout) :: self
        type(objective_gateway), intent(inout) :: gate
        class(stopping_test), intent(inout) :: stopping
        integer, intent(in) :: verdict
        logical, intent(out) :: afresh
        integer, parameter :: max_noise_checks = 3
        integer :: status

        afresh = .false.
        call stopping%forget_steps()
        associate (x => self%point%x, f => self%point%value, g => self%point%gradient)
            if (verdict == status_unbounded .or. .not. all_finite(g)) then
                call gate%outcome%finish(verdict)
            else if (self%source%forward) then
                call self%source%sharpen(gate, x, f, g)
            else if (stopping%is_stationary(gate, self%point)) then
                call gate%outcome%finish(status_optimal)
            else
                status = stopping%examine(gate, self%source, self%point, verdict, self%trial%x)
                if (.not. is_success(status) .and. self%noise_checks < max_noise_checks) then
                    self%noise_checks = self%noise_checks + 1
                    if (self%source%measure_noise(gate, x, f, self%trial%x)) then
                        if (.not. gate%problem%has_gradient) call self%source%sharpen(gate, x, f, g)
                        self%reset_value = infinity
                    end if
                end if
                if (is_success(status)) then
                    call gate%outcome%finish(status)
                else if (f < self%reset_value - 16*gate%noise(f)) then
                    afresh = .true.
                    self%reset_value = f - sqrt(gate%problem%precision)*abs(f)
                    ! The classical tests on steps are orders to stop, so they get one second try.
                    if (gate%options%classical .and. verdict /= status_no_progress) then
                        self%reset_value = -infinity
                    end if
                else
                    if (stopping%nearly_minimum) status = status_rounding_limit
                    call gate%outcome%finish(status)
                end if
            end if
        end associate
    end subroutine reconsider

    !> Fill in the outcome of a run that has ended. A `saddle` is no minimum, however flat.
    subroutine close(self, gate, stopping, saddle, outcome)
        class(walk), intent(inout) :: self
        type(objective_gateway), intent(inout) :: gate
        class(stopping_test), intent(in) :: stopping
        logical, intent(in) :: saddle
        class(descent_outcome), intent(inout), target :: outcome

        ! A limit that only cut the polishing short does not spoil a point that passed the test.
        if (.not. (outcome%status == status_stopped .or. self%source%forward .or. saddle)) then
            if (stopping%is_stationary(gate, self%point)) then
                if (all_finite(self%point%gradient)) outcome%status = status_optimal
            end if
        end if
        if (.not. outcome%succeeded()) then
            call gate%keep_best(self%point%x, self%point%value)
            call move_to_best(self, gate, outcome)
        end if
        call gate%settle(self%point%x, self%point%value, self%point%gradient)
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
        outcome%status = status_running
        self%trial%x(:) = outcome%x
        self%trial%value = outcome%value
        call self%source%evaluate(gate, self%trial%x, self%trial%value, self%trial%gradient)
        if (all_finite(self%trial%gradient)) call swap(self%point, self%trial)
        call outcome%finish(status)
    end subroutine move_to_best

end module thalweg_walk
