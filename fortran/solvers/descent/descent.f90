!> The loop that line-search methods share. A method is a model that turns gradients into steps.
module thalweg_descent
    use thalweg_iterate, only: iterate
    use thalweg_kinds, only: dp
    use thalweg_line_search, only: line_search
    use thalweg_objective_gateway, only: objective_gateway
    use thalweg_options, only: chosen
    use thalweg_status, only: status_iteration_limit, status_no_progress, status_running
    use thalweg_stopping, only: scaled_norm, stopping_test
    use thalweg_walk, only: descent_outcome, walk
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

        !> Learn from the step that leads from `point` to `trial`, and leave it in `step`.
        subroutine model_update(self, point, trial)
            import :: descent_model, iterate
            implicit none
            class(descent_model), intent(inout) :: self
            type(iterate), intent(in) :: point, trial
        end subroutine model_update
    end interface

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
        logical :: stepped

        if (.not. outcome%running()) return
        stepped = .false.
        ! The classical tests are loose: they also pass on a plateau, and wherever f is very large.
        stopping%doubts_start = .not. gate%rules%confirm_solution
        associate (search => model%search, options => gate%options)
            search%sufficient = chosen(options%sufficient_decrease, search%sufficient)
            search%flattening = chosen(options%curvature_condition, search%flattening)
            search%strong = search%strong .or. options%curvature_condition >= 0
            if (.not. (0 < search%sufficient .and. search%sufficient < search%flattening .and. &
                search%flattening < 1)) call outcome%refuse( &
                "0 < sufficient_decrease < curvature_condition < 1 must hold.")
        end associate
        call model%search%prepare(size(outcome%x), outcome)
        run%max_iterations = max_iterations
        call run%begin(gate, stopping, .false., outcome)
        if (.not. outcome%running()) return
        call model%reset(gate, run%point)
        do while (outcome%running())
            call model%propose(gate, run%point, outcome%model_step)
            call run%judge(gate, stopping, outcome%model_step, verdict)
            if (verdict /= status_running) then
                call conclude_or_recover(run, gate, model, stopping, verdict)
            else if (outcome%iterations >= max_iterations) then
                call outcome%finish(status_iteration_limit)
            else
                call take_step(run, gate, model, stopping, outcome%model_step)
                stepped = stepped .or. model%search%found
            end if
        end do
        call run%close(gate, stopping, .false., outcome)
        call move_alloc(run%trial%x, outcome%last_step)
        outcome%last_step(:) = 0
        if (stepped) outcome%last_step(:) = model%step
    end subroutine descend

    pure real(dp) function longest_step(gate, stopping)
        type(objective_gateway), intent(in) :: gate
        class(stopping_test), intent(in) :: stopping

        longest_step = stopping%max_step
        if (gate%outcome%iterations > 0 .or. .not. gate%options%initial_radius > 0) return
        longest_step = min(longest_step, gate%options%initial_radius)
    end function longest_step

    !> Search along the model's direction, and move to the point that is found.
    subroutine take_step(run, gate, model, stopping, direction)
        type(walk), intent(inout) :: run
        type(objective_gateway), intent(inout) :: gate
        class(descent_model), intent(inout) :: model
        class(stopping_test), intent(inout) :: stopping
        real(dp), intent(in), contiguous :: direction(:)
        ! Forward differences mislead once the steps are within this multiple of their own.
        real(dp), parameter :: close = 16
        real(dp) :: length

        length = scaled_norm(gate, direction)
        call model%search%run(gate, run%source, run%point, direction, 1.0_dp, &
            longest_step(gate, stopping)/length, run%trial)
        if (.not. model%search%found) then
            call conclude_or_recover(run, gate, model, stopping, status_no_progress)
            return
        end if
        call model%update(run%point, run%trial)
        call run%advance(gate, stopping, model%search%landed, model%step, &
            intended=model%search%length*length)
        if (run%source%forward .and. stopping%last_step < close*sqrt(gate%problem%precision)) then
            call run%source%sharpen(gate, run%point%x, run%point%value, run%point%gradient)
        end if
    end subroutine take_step

    subroutine conclude_or_recover(run, gate, model, stopping, verdict)
        type(walk), intent(inout) :: run
        type(objective_gateway), intent(inout) :: gate
        class(descent_model), intent(inout) :: model
        class(stopping_test), intent(inout) :: stopping
        integer, intent(in) :: verdict
        logical :: afresh

        call run%reconsider(gate, stopping, verdict, afresh)
        if (.not. afresh) return
        call move_alloc(run%check%curvature, model%axis_curvature)
        call model%reset(gate, run%point)
    end subroutine conclude_or_recover

end module thalweg_descent
