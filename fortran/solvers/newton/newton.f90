!> Newton's method within bounds, in a trust region (Dennis and Schnabel 1983, section 6.4). It
!> ends only where the Hessian shows no way down, so it leaves saddles and maxima.
module thalweg_newton
    use thalweg_descent_state, only: descent_outcome, descent_state
    use thalweg_kinds, only: dp
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_options, only: automatic, chosen, solver_options
    use thalweg_problems, only: objective_problem
    use thalweg_region_search, only: region_search
    use thalweg_status, only: status_hessian_limit, status_iteration_limit, status_no_progress, &
        status_running, status_unbounded
    use thalweg_stopping, only: stopping_test
    implicit none
    private
    public :: minimize_newton

    type, extends(solver_options), public :: newton_options
        !> A limit on the trust radius. Unlike max_step, it is no sign of divergence to stay at it.
        real(dp) :: max_radius = automatic
    end type newton_options

    type, extends(descent_outcome), public :: newton_outcome
        !> The Hessian at the last iterate.
        real(dp), allocatable :: hessian(:, :)
        !> The calls of the user's gradient, beyond `gradients`, that were spent on Hessians.
        integer :: difference_gradients = 0
    end type newton_outcome

contains

    subroutine minimize_newton(problem, start, options, outcome)
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: start(:)
        type(newton_options), intent(in), target :: options
        type(newton_outcome), intent(out), target :: outcome
        type(objective_evaluator) :: eval
        type(descent_state) :: run
        type(region_search) :: search
        type(stopping_test) :: stopping
        integer :: status, max_iterations, stat
        logical :: curves_down, saddle, found, restarts

        stopping%doubts_start = .true.
        call eval%open(problem, start, options, outcome)
        allocate (outcome%last_step(size(start)), source=0.0_dp, stat=stat)
        call outcome%check_allocation(stat)
        call run%begin(eval, stopping, .true., outcome)
        call search%begin(eval, run%source, run%point, stopping%max_step, options%max_radius)
        if (.not. outcome%running()) return
        max_iterations = chosen(options%max_iterations, 2000 + 200*size(start))
        run%max_iterations = max_iterations
        run%check%history%knows_curvature = problem%has_gradient
        run%differences_hessian = .not. problem%has_hessian
        curves_down = .false.
        do while (outcome%running())
            call search%model%minimize(eval, run%point, search%radius, outcome%model_step)
            call run%test_convergence(eval, stopping, outcome%model_step, status)
            curves_down = search%model%indefinite .and. &
                -search%model%change > 16*eval%noise(run%point%value)
            saddle = curves_down .and. status /= status_running .and. status /= status_unbounded &
                .and. .not. run%interrupted
            found = .false.
            if (status == status_running .or. saddle) then
                if (outcome%iterations >= max_iterations) exit
                call search%run(eval, run%source, run%point, saddle, outcome%model_step, &
                    run%trial, found)
                if (.not. saddle) status = status_no_progress
            end if
            if (found) then
                outcome%last_step(:) = run%trial%x - run%point%x
                call run%advance(eval, stopping, .false., outcome%last_step)
            else
                call run%recover(eval, stopping, status, restarts)
                if (restarts) call search%restart(eval, run%source, run%point)
            end if
        end do

        ! The last iterate's Hessian would only have served another iteration.
        if (any(outcome%status == [status_running, status_hessian_limit]) .and. &
            outcome%iterations >= max_iterations) call outcome%revise(status_iteration_limit)
        call run%close(eval, stopping, curves_down, outcome)
        call move_alloc(search%model%hessian, outcome%hessian)
        outcome%difference_gradients = search%hessians%gradient_calls
    end subroutine minimize_newton

end module thalweg_newton
