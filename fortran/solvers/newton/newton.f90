!> Newton's method within bounds, in a trust region (Dennis and Schnabel 1983, section 6.4). It
!> ends only where the Hessian shows no way down, so it leaves saddles and maxima.
module thalweg_newton
    use thalweg_descent, only: descent_outcome
    use thalweg_gradient_source, only: gradient_source
    use thalweg_iterate, only: iterate, swap
    use thalweg_kinds, only: all_finite, dp, eps, infinity
    use thalweg_objective_gateway, only: objective_gateway
    use thalweg_options, only: automatic, chosen, solver_options
    use thalweg_problems, only: objective_problem
    use thalweg_region_search, only: region_search
    use thalweg_status, only: is_success, status_iteration_limit, status_no_progress, &
        status_optimal, status_running, status_stopped, status_unbounded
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

    !> The state of a run.
    type :: walk
        type(gradient_source) :: gradients
        type(region_search) :: search
        type(stopping_test) :: stopping
        type(iterate) :: point, trial
        real(dp) :: reset_value = infinity
        integer :: noise_checks = 0
    end type walk

contains

    subroutine minimize_newton(problem, start, options, outcome)
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: start(:)
        type(newton_options), intent(in), target :: options
        type(newton_outcome), intent(out), target :: outcome
        type(objective_gateway) :: gate
        type(walk) :: run
        integer :: verdict, max_iterations
        logical :: saddle, found

        call gate%open(problem, start, options, outcome)
        call begin(run, gate, options, outcome)
        if (.not. outcome%running()) return
        max_iterations = chosen(options%max_iterations, 2000 + 200*size(start))
        saddle = .false.
        do while (outcome%running())
            call run%search%model%minimize(gate, run%point, run%search%radius, outcome%model_step)
            verdict = run%stopping%verdict(gate, run%gradients, run%point, outcome%model_step)
            saddle = verdict /= status_running .and. verdict /= status_unbounded .and. &
                run%search%model%indefinite .and. -run%search%model%change > 16*gate%noise(run%point%value)
            if (verdict /= status_running .and. .not. saddle) then
                call conclude_or_recover(run, gate, verdict)
            else if (outcome%iterations >= max_iterations) then
                call outcome%finish(status_iteration_limit)
            else
                call run%search%run(gate, run%gradients, run%point, saddle, outcome%model_step, run%trial, found)
                if (found) then
                    outcome%last_step(:) = run%trial%x - run%point%x
                    call run%stopping%note_step(gate, run%gradients, run%point, run%trial, outcome%last_step, .false.)
                    call swap(run%point, run%trial)
                    call gate%end_iteration(run%point%x, run%point%value, run%point%gradient)
                else
                    call conclude_or_recover(run, gate, merge(verdict, status_no_progress, saddle))
                end if
            end if
        end do

        if (outcome%status /= status_stopped .and. .not. saddle) then
            if (run%stopping%is_stationary(gate, run%point)) outcome%status = status_optimal
        end if
        call gate%settle(run%point%x, run%point%value, run%point%gradient)
        call move_alloc(run%point%gradient, outcome%gradient)
        call move_alloc(run%search%model%hessian, outcome%hessian)
        outcome%difference_gradients = run%search%hessians%gradient_calls
    end subroutine minimize_newton

    subroutine begin(run, gate, options, outcome)
        type(walk), intent(inout) :: run
        type(objective_gateway), intent(inout) :: gate
        type(newton_options), intent(in) :: options
        type(newton_outcome), intent(inout), target :: outcome
        integer :: n, stat

        if (.not. outcome%running()) return
        n = size(outcome%x)
        allocate (outcome%last_step(n), outcome%model_step(n), source=0.0_dp, stat=stat)
        call outcome%check_allocation(stat)
        call run%point%prepare(n, outcome)
        call run%trial%prepare(n, outcome)
        if (.not. outcome%running()) return
        associate (point => run%point)
            call gate%first_value(point%x, point%value)
            call run%gradients%prepare(gate, point%x, point%value)
            if (.not. outcome%running()) return
            run%gradients%forward = .false.
            call run%gradients%evaluate(gate, point%x, point%value, point%gradient)
            call gate%check_start(all_finite(point%gradient), "The gradient")
            if (.not. outcome%running()) return
            call run%stopping%prepare(gate, point)
        end associate
        call run%search%begin(gate, run%gradients, run%point, run%stopping%max_step, options%max_radius)
    end subroutine begin

    subroutine conclude_or_recover(run, gate, verdict)
        type(walk), intent(inout) :: run
        type(objective_gateway), intent(inout) :: gate
        integer, intent(in) :: verdict
        integer :: status

        call run%stopping%forget_steps()
        associate (x => run%point%x, f => run%point%value, g => run%point%gradient)
            if (verdict == status_unbounded .or. .not. all_finite(g)) then
                call gate%outcome%finish(verdict)
            else if (run%stopping%is_stationary(gate, run%point)) then
                call gate%outcome%finish(status_optimal)
            else
                status = run%stopping%examine(gate, run%gradients, run%point, verdict, run%trial%x)
                if (.not. is_success(status) .and. run%noise_checks < 3) then
                    run%noise_checks = run%noise_checks + 1
                    if (run%gradients%measure_noise(gate, x, f, run%trial%x)) then
                        if (.not. gate%problem%has_gradient) call run%gradients%sharpen(gate, x, f, g)
                        run%reset_value = infinity
                    end if
                end if
                if (is_success(status) .or. .not. f < run%reset_value - 16*gate%noise(f)) then
                    call gate%outcome%finish(status)
                else
                    run%reset_value = f - sqrt(gate%problem%precision)*abs(f)
                    call run%search%reset(run%point)
                end if
            end if
        end associate
    end subroutine conclude_or_recover

end module thalweg_newton
