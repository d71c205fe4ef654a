!> Limited-memory BFGS within bounds (Liu and Nocedal 1989), over a diagonal that it updates too.
module thalweg_limited_memory
    use thalweg_descent, only: descend, descent_outcome
    use thalweg_iterate, only: iterate
    use thalweg_kinds, only: dp
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_options, only: chosen, solver_options
    use thalweg_problems, only: objective_problem
    use thalweg_secant_model, only: default_iterations, secant_model
    use thalweg_stopping, only: stopping_test
    implicit none
    private
    public :: minimize_limited_memory

    type, extends(solver_options), public :: limited_memory_options
        !> How many steps are remembered. Each takes two vectors.
        integer :: memory = 10
        !> The most trials in one line search.
        integer :: max_trials = 60
    end type limited_memory_options

    type, extends(descent_outcome), public :: limited_memory_outcome
        !> The inverse Hessian is this diagonal, updated in turn by the pairs in these slots.
        real(dp), allocatable :: diagonal(:)
        integer, allocatable :: slots(:)
    end type limited_memory_outcome

    type, extends(secant_model) :: latest_pairs
    contains
        procedure :: update
    end type latest_pairs

contains

    !> A caller who wants the pairs gives `history`, of shape (n, memory, 2), to keep them in: a
    !> step in history(:, slot, 1), and the change in the gradient in history(:, slot, 2).
    subroutine minimize_limited_memory(problem, start, options, outcome, history)
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: start(:)
        type(limited_memory_options), intent(in), target :: options
        type(limited_memory_outcome), intent(out), target :: outcome
        real(dp), intent(inout), contiguous, target, optional :: history(:, :, :)
        real(dp), allocatable, target :: storage(:, :, :)
        type(objective_evaluator) :: eval
        type(latest_pairs) :: model
        type(stopping_test) :: stopping
        integer :: stat

        if (options%memory < 1) call outcome%refuse("memory must be at least 1.")
        if (options%max_trials < 1) call outcome%refuse("max_trials must be at least 1.")
        if (present(history)) then
            if (any(shape(history) /= [size(start), options%memory, 2])) then
                call outcome%refuse("history must have the shape (size(start), memory, 2).")
            end if
        end if
        call eval%open(problem, start, options, outcome)
        if (.not. outcome%running()) return
        if (present(history)) then
            call model%pairs%prepare(history, eval%bounds%bounded, outcome)
        else
            allocate (storage(size(start), options%memory, 2), stat=stat)
            call outcome%check_allocation(stat)
            if (stat == 0) call model%pairs%prepare(storage, eval%bounds%bounded, outcome)
        end if
        model%search%max_trials = options%max_trials

        call descend(eval, model, stopping, chosen(options%max_iterations, default_iterations), &
            outcome)

        if (.not. allocated(outcome%gradient)) return
        call move_alloc(model%pairs%diagonal, outcome%diagonal)
        outcome%diagonal(:) = model%pairs%level*outcome%diagonal
        allocate (outcome%slots(model%pairs%count), source=model%pairs%order(:model%pairs%count), &
            stat=stat)
    end subroutine minimize_limited_memory

    subroutine update(self, point, trial)
        class(latest_pairs), intent(inout) :: self
        type(iterate), intent(in) :: point, trial
        if (self%learn(point, trial, victim=1)) call self%pairs%refine_diagonal()
    end subroutine update

end module thalweg_limited_memory
