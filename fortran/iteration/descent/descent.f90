!> The loop that line-search methods share. A method is a model that turns gradients into steps.
module thalweg_descent
    use thalweg_descent_state, only: descent_outcome, descent_state
    use thalweg_iterate, only: iterate
    use thalweg_kinds, only: dp
    use thalweg_line_search, only: line_search
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_options, only: chosen
    use thalweg_status, only: status_iteration_limit, status_no_progress, status_running
    use thalweg_stopping, only: scaled_norm, stopping_test
    implicit none
    private
    public :: descend, descent_outcome

    type, abstract, public :: descent_model
        !> The model may tighten the search's conditions.
        type(line_search) :: search
        !> For a reset after a stall: the curvature along each axis, 0 where it is unknown.
        real(dp), allocatable :: axis_curvature(:)
        !> The last step, where the model keeps it. A copy would cost a pass through memory.
        real(dp), pointer, contiguous :: step(:) => null()
    contains
        procedure(model_reset), deferred :: reset
        procedure(model_propose), deferred :: propose
        procedure(model_update), deferred :: update
    end type descent_model

    abstract interface
        !> Forget all that has been learnt. This is also called before the first step.
        subroutine model_reset(self, eval, point)
            import :: descent_model, iterate, objective_evaluator
            implicit none
            class(descent_model), intent(inout) :: self
            type(objective_evaluator), intent(in) :: eval
            type(iterate), intent(in) :: point
        end subroutine model_reset

        !> A downhill step, of the length to try first. It may be asked for twice at one point.
        subroutine model_propose(self, eval, point, step)
            import :: descent_model, dp, iterate, objective_evaluator
            implicit none
            class(descent_model), intent(inout) :: self
            type(objective_evaluator), intent(in) :: eval
            type(iterate), intent(in) :: point
            real(dp), intent(out), contiguous :: step(:)
        end subroutine model_propose

        !> Learn from the step that leads from `point` to `trial`, and leave it in `step`.
        subroutine model_update(self, point, trial)
            import :: descent_model, iterate
            implicit none
            class(descent_model), intent(inout) :: self
            type(iterate), intent(in) :: point, trial
        end subroutine model_update
    end interface

contains

    !> Minimize through an open evaluator, whose outcome is `outcome`.
    subroutine descend(eval, model, stopping, max_iterations, outcome)
        type(objective_evaluator), intent(inout) :: eval
        class(descent_model), intent(inout) :: model
        class(stopping_test), intent(inout) :: stopping
        integer, intent(in) :: max_iterations
        class(descent_outcome), intent(inout), target :: outcome
        type(descent_state) :: run
        integer :: status
        logical :: stepped

        if (.not. outcome%running()) return
        stepped = .false.
        ! The classical tests are loose: they also pass on a plateau, and wherever f is very large.
        stopping%doubts_start = .not. eval%rules%confirm_solution
        associate (search => model%search, options => eval%options)
            search%sufficient = chosen(options%sufficient_decrease, search%sufficient)
            search%flattening = chosen(options%curvature_condition, search%flattening)
            search%strong = search%strong .or. options%curvature_condition >= 0
            if (.not. (0 < search%sufficient .and. search%sufficient < search%flattening .and. &
                search%flattening < 1)) call outcome%refuse( &
                "0 < sufficient_decrease < curvature_condition < 1 must hold.")
        end associate
        call model%search%prepare(size(outcome%x), outcome)
        run%max_iterations = max_iterations
        call run%begin(eval, stopping, .false., outcome)
        if (.not. outcome%running()) return
        call model%reset(eval, run%point)
        do while (outcome%running())
            call model%propose(eval, run%point, outcome%model_step)
            call run%test_convergence(eval, stopping, outcome%model_step, status)
            if (status /= status_running) then
                call conclude_or_recover(run, eval, model, stopping, status)
            else if (outcome%iterations >= max_iterations) then
                call outcome%finish(status_iteration_limit)
            else
                call take_step(run, eval, model, stopping, outcome%model_step)
                stepped = stepped .or. model%search%found
            end if
        end do
        call run%close(eval, stopping, .false., outcome)
        call move_alloc(run%trial%x, outcome%last_step)
        outcome%last_step(:) = 0
        if (stepped) outcome%last_step(:) = model%step
    end subroutine descend

    pure real(dp) function longest_step(eval, stopping)
        type(objective_evaluator), intent(in) :: eval
        class(stopping_test), intent(in) :: stopping

        longest_step = stopping%max_step
        if (eval%outcome%iterations > 0 .or. .not. eval%options%initial_radius > 0) return
        longest_step = min(longest_step, eval%options%initial_radius)
    end function longest_step

    !> Search along the model's direction, and move to the point that is found.
    subroutine take_step(run, eval, model, stopping, direction)
        type(descent_state), intent(inout) :: run
        type(objective_evaluator), intent(inout) :: eval
        class(descent_model), intent(inout) :: model
        class(stopping_test), intent(inout) :: stopping
        real(dp), intent(in), contiguous :: direction(:)
        ! Forward differences mislead once the steps are within this multiple of their own.
        real(dp), parameter :: close = 16
        real(dp) :: length

        length = scaled_norm(eval, direction)
        call model%search%run(eval, run%source, run%point, direction, 1.0_dp, &
            longest_step(eval, stopping)/length, run%trial)
        if (.not. model%search%found) then
            call conclude_or_recover(run, eval, model, stopping, status_no_progress)
            return
        end if
        call model%update(run%point, run%trial)
        call run%advance(eval, stopping, model%search%landed, model%step, &
            intended=model%search%length*length)
        if (run%source%forward .and. stopping%last_step < close*sqrt(eval%problem%precision)) then
            call run%source%use_central(eval, run%point%x, run%point%value, run%point%gradient)
        end if
    end subroutine take_step

    subroutine conclude_or_recover(run, eval, model, stopping, status)
        type(descent_state), intent(inout) :: run
        type(objective_evaluator), intent(inout) :: eval
        class(descent_model), intent(inout) :: model
        class(stopping_test), intent(inout) :: stopping
        integer, intent(in) :: status
        logical :: restarts

        call run%recover(eval, stopping, status, restarts)
        if (.not. restarts) return
        call move_alloc(run%check%curvature, model%axis_curvature)
        call model%reset(eval, run%point)
    end subroutine conclude_or_recover

end module thalweg_descent
