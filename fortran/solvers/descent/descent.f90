!> The loop that line-search methods share. A method is a model that turns gradients into steps.
module thalweg_descent
    use thalweg_gradient_source, only: gradient_source
    use thalweg_iterate, only: iterate, swap
    use thalweg_kinds, only: all_finite, dp, infinity
    use thalweg_line_search, only: line_search
    use thalweg_objective_gateway, only: objective_gateway
    use thalweg_outcome, only: solver_outcome
    use thalweg_status, only: is_success, status_iteration_limit, status_no_progress, &
        status_optimal, status_rounding_limit, status_running, status_stopped, status_unbounded
    use thalweg_stopping, only: scaled_norm, stopping_test
    implicit none
    private
    public :: descend

    type, extends(solver_outcome), public :: descent_outcome
        !> The gradient at the last iterate, the step that led there, and the model's last step.
        real(dp), allocatable :: gradient(:), last_step(:), model_step(:)
    end type descent_outcome

    type, abstract, public :: descent_model
        !> The model may tighten the search's conditions.
        type(line_search) :: search
        !> For a reset after a stall: the curvature along each axis, 0 where it is unknown.
        !> It is unallocated at the start, and if the variables are many.
        real(dp), allocatable :: axis_curvature(:)
    contains
        procedure(model_reset), deferred :: reset
        procedure(model_propose), deferred :: propose
        procedure(model_update), deferred :: update
    end type descent_model

    abstract interface
        !> Forget all that has been learnt. This is also called before the first step.
        subroutine model_reset(self, gate, point)
            import :: descent_model, iterate, objective_gateway
            implicit none
            class(descent_model), intent(inout) :: self
            type(objective_gateway), intent(in) :: gate
            type(iterate), intent(in) :: point
        end subroutine model_reset

        !> A downhill step, of the length to try first. It may be asked for twice at one point.
        subroutine model_propose(self, gate, point, step)
            import :: descent_model, dp, iterate, objective_gateway
            implicit none
            class(descent_model), intent(inout) :: self
            type(objective_gateway), intent(in) :: gate
            type(iterate), intent(in) :: point
            real(dp), intent(out), contiguous :: step(:)
        end subroutine model_propose

        !> Learn from the step that led from `point` to `trial`.
        subroutine model_update(self, point, trial, step)
            import :: descent_model, dp, iterate
            implicit none
            class(descent_model), intent(inout) :: self
            type(iterate), intent(in) :: point, trial
            real(dp), intent(in), contiguous :: step(:)
        end subroutine model_update
    end interface

    !> The state of a run.
    type :: walk
        type(gradient_source) :: source
        type(iterate) :: point, trial
        !> The value at which the model was last reset.
        real(dp) :: reset_value = infinity
        integer :: noise_checks = 0
    end type walk

contains

    !> Minimize through an open gateway, whose outcome is `outcome`.
    subroutine descend(gate, model, stopping, max_iterations, outcome)
        type(objective_gateway), intent(inout) :: gate
        class(descent_model), intent(inout) :: model
        class(stopping_test), intent(inout) :: stopping
        integer, intent(in) :: max_iterations
        class(descent_outcome), intent(inout), target :: outcome
        type(walk) :: run
        integer :: verdict

        call begin(run, gate, model, stopping, outcome)
        if (.not. outcome%running()) return
        do while (outcome%running())
            call model%propose(gate, run%point, outcome%model_step)
            verdict = stopping%verdict(gate, run%source, run%point, outcome%model_step)
            if (verdict /= status_running) then
                call conclude_or_recover(run, gate, model, stopping, verdict)
            else if (outcome%iterations >= max_iterations) then
                call outcome%finish(status_iteration_limit)
            else
                call model%search%run(gate, run%source, run%point, outcome%model_step, 1.0_dp, &
                    longest_step(gate, stopping)/scaled_norm(gate, outcome%model_step), run%trial)
                if (model%search%found) then
                    call advance(run, gate, model, stopping, outcome%last_step)
                else
                    call conclude_or_recover(run, gate, model, stopping, status_no_progress)
                end if
            end if
        end do

        ! A limit that only cut the polishing short does not spoil a point that passed the test.
        if (outcome%status /= status_stopped .and. .not. run%source%forward) then
            if (all_finite(run%point%gradient) .and. stopping%is_stationary(gate, run%point)) then
                outcome%status = status_optimal
            end if
        end if
        call gate%settle(run%point%x, run%point%value, run%point%gradient)
        call move_alloc(run%point%gradient, outcome%gradient)
    end subroutine descend

    subroutine begin(run, gate, model, stopping, outcome)
        type(walk), intent(inout) :: run
        type(objective_gateway), intent(inout) :: gate
        class(descent_model), intent(inout) :: model
        class(stopping_test), intent(inout) :: stopping
        class(descent_outcome), intent(inout), target :: outcome
        integer :: n, stat

        if (.not. outcome%running()) return
        n = size(outcome%x)
        allocate (outcome%last_step(n), outcome%model_step(n), source=0.0_dp, stat=stat)
        call outcome%check_allocation(stat)
        call run%point%prepare(n, outcome)
        call run%trial%prepare(n, outcome)
        call model%search%spare%prepare(n, outcome)
        if (.not. outcome%running()) return
        associate (point => run%point)
            call gate%first_value(point%x, point%value)
            call run%source%prepare(gate, point%x, point%value)
            if (.not. outcome%running()) return
            call run%source%evaluate(gate, point%x, point%value, point%gradient)
            call gate%check_start(all_finite(point%gradient), "The gradient")
            if (.not. outcome%running()) return
            call stopping%prepare(gate, point)
            call model%reset(gate, point)
        end associate
    end subroutine begin

    pure real(dp) function longest_step(gate, stopping)
        type(objective_gateway), intent(in) :: gate
        class(stopping_test), intent(in) :: stopping

        longest_step = stopping%max_step
        if (gate%outcome%iterations > 0 .or. .not. gate%options%initial_radius > 0) return
        longest_step = min(longest_step, gate%options%initial_radius)
    end function longest_step

    !> Move to the point that the search found.
    subroutine advance(run, gate, model, stopping, step)
        type(walk), intent(inout) :: run
        type(objective_gateway), intent(inout) :: gate
        class(descent_model), intent(inout) :: model
        class(stopping_test), intent(inout) :: stopping
        real(dp), intent(out), contiguous :: step(:)
        ! Forward differences mislead once the steps are within this multiple of their own.
        real(dp), parameter :: close = 16

        step = run%trial%x - run%point%x
        call stopping%note_step(gate, run%source, run%point, run%trial, step, model%search%landed)
        call model%update(run%point, run%trial, step)
        call swap(run%point, run%trial)
        call gate%end_iteration(run%point%x, run%point%value, run%point%gradient)
        if (run%source%forward .and. stopping%last_step < close*sqrt(gate%problem%precision)) then
            call run%source%sharpen(gate, run%point%x, run%point%value, run%point%gradient)
        end if
    end subroutine advance

    !> End the run, unless a better gradient, a fresh model or a true measure of the noise may help.
    subroutine conclude_or_recover(run, gate, model, stopping, verdict)
        type(walk), intent(inout) :: run
        type(objective_gateway), intent(inout) :: gate
        class(descent_model), intent(inout) :: model
        class(stopping_test), intent(inout) :: stopping
        integer, intent(in) :: verdict
        integer, parameter :: max_noise_checks = 3
        integer :: status

        call stopping%forget_steps()
        associate (x => run%point%x, f => run%point%value, g => run%point%gradient)
            if (verdict == status_unbounded .or. .not. all_finite(g)) then
                call gate%outcome%finish(verdict)
            else if (run%source%forward) then
                call run%source%sharpen(gate, x, f, g)
            else if (stopping%is_stationary(gate, run%point)) then
                call gate%outcome%finish(status_optimal)
            else
                status = stopping%examine(gate, run%source, run%point, verdict, run%trial%x)
                if (.not. is_success(status) .and. run%noise_checks < max_noise_checks) then
                    run%noise_checks = run%noise_checks + 1
                    if (run%source%measure_noise(gate, x, f, run%trial%x)) then
                        if (.not. gate%problem%has_gradient) call run%source%sharpen(gate, x, f, g)
                        run%reset_value = infinity
                    end if
                end if
                if (is_success(status)) then
                    call gate%outcome%finish(status)
                else if (f < run%reset_value - 16*gate%noise(f)) then
                    run%reset_value = f - sqrt(gate%problem%precision)*abs(f)
                    ! The classical tests on steps are orders to stop, so they get one second try.
                    if (gate%options%classical .and. verdict /= status_no_progress) then
                        run%reset_value = -infinity
                    end if
                    if (allocated(stopping%curvature)) model%axis_curvature = stopping%curvature
                    call model%reset(gate, run%point)
                else
                    if (stopping%nearly_minimum) status = status_rounding_limit
                    call gate%outcome%finish(status)
                end if
            end if
        end associate
    end subroutine conclude_or_recover

end module thalweg_descent
