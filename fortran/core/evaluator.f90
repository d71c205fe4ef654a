!> The one way to a user's function. An evaluator checks the input, counts, enforces the budget,
!> hands out scratch copies of x, keeps the best point, and turns NaN and stop requests into
!> something a solver can act on. Each kind of problem extends the base type.
module thalweg_evaluator
    use thalweg_bounds, only: box, margin
    use thalweg_kinds, only: all_finite, dp, infinity, is_finite, not_a_number
    use thalweg_observer, only: progress
    use thalweg_options, only: conventions, conventions_of, solver_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_problems, only: function_problem, objective_problem, residual_problem
    use thalweg_status, only: status_evaluation_limit, status_gradient_limit, status_not_finite, &
        status_stopped, status_value_converged
    use thalweg_text, only: text
    implicit none
    private
    public :: check_lengths

    !> The problem, options and outcome are pointed to: the solver gives them the target attribute.
    type, public :: evaluator
        class(function_problem), pointer :: base => null()
        class(solver_options), pointer :: options => null()
        class(solver_outcome), pointer :: outcome => null()
        type(conventions) :: rules
        type(box) :: bounds
        real(dp), allocatable :: scratch(:)
        !> The absolute error in the function's values, once it has been measured.
        real(dp) :: measured_noise = 0
        !> The distance over which each variable changes f, once that has been measured.
        real(dp), allocatable :: scale(:)
        !> The steps for differences, if the caller gave them or they have been measured.
        real(dp), allocatable :: steps(:)
        logical :: relative_steps = .false.
        !> Whether the function has returned minus infinity, and whether plus infinity.
        logical :: bottomless = .false., barred = .false.
        !> Whether the start had to be moved to a boundary, and has not yet been moved off it.
        logical :: start_was_moved = .false.
    contains
        procedure, non_overridable :: attach, count_call, begin_call, begin_gradient, end_call
        procedure, non_overridable :: keep_best, check_start, prefetch, noise, end_iteration, &
            finalize
        procedure, non_overridable :: size_of, has_steps, step, mark_unknown, supplies_derivatives
        procedure, non_overridable :: retry_start, check_target
        procedure :: stated_noise
    end type evaluator

contains

    !> Check the start, bounds and scales. The outcome then holds the start, moved into the bounds.
    subroutine attach(self, problem, start, options, outcome)
        class(evaluator), intent(inout) :: self
        class(function_problem), intent(inout), target :: problem
        real(dp), intent(in) :: start(:)
        class(solver_options), intent(in), target :: options
        class(solver_outcome), intent(inout), target :: outcome
        integer :: n, stat

        self%base => problem
        self%options => options
        self%outcome => outcome
        self%rules = conventions_of(options)
        problem%stop_requested = .false.
        if (associated(options%observer)) options%observer%stop_requested = .false.
        n = size(start)
        if (n == 0) call outcome%refuse("The starting point is empty.")
        if (.not. all(is_finite(start))) call outcome%refuse("The starting point is not finite.")
        if (.not. (problem%precision > 0 .and. problem%precision < 1)) then
            call outcome%refuse("precision must lie between 0 and 1.")
        end if
        if (.not. (problem%noise >= 0 .and. is_finite(problem%noise))) then
            call outcome%refuse("noise must be finite, and not negative.")
        end if
        call check_lengths("typical_x", options%typical_x, n, outcome)
        call check_lengths("difference_steps", options%difference_steps, n, outcome)
        call self%bounds%define(n, problem%lower, problem%upper, outcome)
        if (.not. outcome%running()) return

        allocate (self%scratch(n), outcome%x(n), stat=stat)
        if (stat == 0 .and. allocated(options%difference_steps)) then
            allocate (self%steps, source=options%difference_steps, stat=stat)
        end if
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        self%relative_steps = options%relative_steps
        self%bounds%single = problem%single
        outcome%x(:) = start
        if (self%bounds%bounded) self%start_was_moved = &
            any(start < self%bounds%lower .or. start > self%bounds%upper)
        call self%bounds%project(outcome%x)
    end subroutine attach

    !> Call this after evaluating at the start. If that failed at a point which the library chose,
    !> the failure is taken back, once, and the outcome's x moves inside the bounds for another try.
    subroutine retry_start(self, again)
        class(evaluator), intent(inout) :: self
        logical, intent(out) :: again
        integer :: j

        again = self%start_was_moved .and. self%outcome%status == status_not_finite .and. &
            self%rules%retry_start
        if (.not. again) return
        self%start_was_moved = .false.
        call self%outcome%reopen()
        self%outcome%value = not_a_number
        associate (x => self%outcome%x, lower => self%bounds%lower, upper => self%bounds%upper)
            do j = 1, size(x)
                x(j) = max(lower(j) + margin(lower(j), upper(j)), &
                    min(upper(j) - margin(upper(j), lower(j)), x(j)))
            end do
        end associate
    end subroutine retry_start

    !> Refuse an optional array unless it has n elements, all positive.
    pure subroutine check_lengths(name, lengths, n, outcome)
        character(len=*), intent(in) :: name
        real(dp), allocatable, intent(in) :: lengths(:)
        integer, intent(in) :: n
        class(solver_outcome), intent(inout) :: outcome

        if (.not. allocated(lengths)) return
        if (size(lengths) /= n) then
            call outcome%refuse(name//" must have "//trim(text(n))//" elements.")
        else if (.not. all(lengths > 0 .and. is_finite(lengths))) then
            call outcome%refuse(name//" must be positive and finite.")
        end if
    end subroutine check_lengths

    !> Count a call, or end the run if the budget allows no more.
    logical function count_call(self, for_difference) result(allowed)
        class(evaluator), intent(inout) :: self
        logical, intent(in) :: for_difference

        associate (outcome => self%outcome, options => self%options)
            if (outcome%calls >= options%max_calls .or. &
                (.not. for_difference .and. outcome%evaluations >= options%max_evaluations)) then
                call outcome%finish(status_evaluation_limit)
            end if
            allowed = outcome%running()
            if (.not. allowed) return
            outcome%calls = outcome%calls + 1
            if (.not. for_difference) outcome%evaluations = outcome%evaluations + 1
        end associate
    end function count_call

    !> Count a call, and if it is allowed copy x to scratch.
    logical function begin_call(self, x, for_difference) result(allowed)
        class(evaluator), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        logical, intent(in) :: for_difference

        allowed = count_call(self, for_difference)
        if (allowed) self%scratch(:) = x
    end function begin_call

    !> Count a gradient or Jacobian, or end the run if the budget allows no more.
    logical function begin_gradient(self) result(allowed)
        class(evaluator), intent(inout) :: self

        if (self%outcome%gradients >= self%options%max_gradients) then
            call self%outcome%finish(status_gradient_limit)
        end if
        allowed = self%outcome%running()
        if (allowed) self%outcome%gradients = self%outcome%gradients + 1
    end function begin_gradient

    !> Take note of what the problem said during a call. False if it asked to stop.
    logical function end_call(self) result(usable)
        class(evaluator), intent(inout) :: self

        self%bounds%single = self%base%single
        usable = .not. self%base%stop_requested
        if (.not. usable) call self%outcome%finish(status_stopped)
    end function end_call

    !> Keep x in the outcome if f is the lowest finite value so far.
    subroutine keep_best(self, x, f, kept)
        class(evaluator), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(in) :: f
        logical, intent(out), optional :: kept
        logical :: better

        better = f < infinity .and. .not. f >= self%outcome%value
        if (present(kept)) kept = better
        if (.not. better) return
        self%outcome%value = f
        self%outcome%x(:) = x
    end subroutine keep_best

    !> End the run unless `what` (say "The gradient") is finite at the start.
    subroutine check_start(self, finite, what)
        class(evaluator), intent(inout) :: self
        logical, intent(in) :: finite
        character(len=*), intent(in) :: what

        if (finite) return
        call self%outcome%finish(status_not_finite, &
            what//" is NaN or infinite at the starting point.")
    end subroutine check_start

    !> Tell a problem that looks ahead of coming difference points, if the budget covers them all.
    subroutine prefetch(self, x, moved)
        class(evaluator), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:), moved(:)

        if (.not. (self%base%looks_ahead .and. self%outcome%running())) return
        if (count(moved /= x) > self%options%max_calls - self%outcome%calls) return
        call self%base%expect(x, moved)
        if (self%base%stop_requested) call self%outcome%finish(status_stopped)
    end subroutine prefetch

    !> The absolute error to expect in a function value f.
    pure real(dp) function noise(self, f)
        class(evaluator), intent(in) :: self
        real(dp), intent(in) :: f
        noise = max(self%base%precision*abs(f), self%measured_noise)
    end function noise

    !> The bound on the error in f that the problem's own statement of its noise implies.
    pure real(dp) function stated_noise(self, f)
        class(evaluator), intent(in) :: self
        real(dp), intent(in) :: f
        stated_noise = 2*self%base%noise
    end function stated_noise

    !> The size of variable j, now at x: its scale if that has been measured, and else a guess.
    pure real(dp) function size_of(self, j, x, typical)
        class(evaluator), intent(in) :: self
        integer, intent(in) :: j
        real(dp), intent(in) :: x, typical

        size_of = max(abs(x), typical)
        if (allocated(self%scale)) size_of = self%scale(j)
    end function size_of

    !> Whether the problem has its own gradient or Jacobian.
    pure logical function supplies_derivatives(self)
        class(evaluator), intent(in) :: self

        select type (problem => self%base)
        class is (objective_problem)
            supplies_derivatives = problem%has_gradient
        class is (residual_problem)
            supplies_derivatives = problem%has_jacobian
        class default
            supplies_derivatives = .false.
        end select
    end function supplies_derivatives

    pure logical function has_steps(self)
        class(evaluator), intent(in) :: self
        has_steps = allocated(self%steps)
    end function has_steps

    !> The length of a difference in variable j: the one that was set, unless x would not feel it.
    pure real(dp) function step(self, j, x, default)
        class(evaluator), intent(in) :: self
        integer, intent(in) :: j
        real(dp), intent(in) :: x, default

        step = default
        if (.not. allocated(self%steps)) return
        step = self%steps(j)*merge(abs(x), 1.0_dp, self%relative_steps)
        if (x + step == x .and. .not. allocated(self%scale)) step = default
    end function step

    !> No difference can be taken in a fixed variable, so a derivative by it is not known.
    pure subroutine mark_unknown(self, derivatives)
        class(evaluator), intent(in) :: self
        real(dp), intent(inout) :: derivatives(:)

        if (.not. self%rules%mark_unknown .or. .not. self%bounds%bounded) return
        where (self%bounds%lower == self%bounds%upper) derivatives = not_a_number
    end subroutine mark_unknown

    !> Count an iteration that ended at x, and show it to the observer.
    subroutine end_iteration(self, x, f, gradient)
        class(evaluator), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(in) :: f
        real(dp), intent(in), contiguous, optional :: gradient(:)
        type(progress) :: state

        self%outcome%iterations = self%outcome%iterations + 1
        call self%check_target(f)
        if (.not. associated(self%options%observer)) return
        if (.not. self%options%observer%attentive) return
        state = progress(self%outcome%iterations, self%outcome%calls, f)
        if (present(gradient)) state%optimality = self%bounds%projected_norm(x, gradient)
        call self%options%report(x, state, self%outcome)
    end subroutine end_iteration

    !> End the run if the value at a feasible iterate is low enough.
    pure subroutine check_target(self, f)
        class(evaluator), intent(inout) :: self
        real(dp), intent(in) :: f

        if (f > self%options%target) return
        call self%outcome%finish(status_value_converged, "The function has reached its target.")
    end subroutine check_target

    !> Close a run whose last iterate is x. Success returns x, the point that passed the test;
    !> any other ending returns the lowest point that was seen.
    subroutine finalize(self, x, f, gradient)
        class(evaluator), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(in) :: f
        real(dp), intent(in), contiguous, optional :: gradient(:)

        if (self%outcome%succeeded()) then
            self%outcome%x(:) = x
            self%outcome%value = f
        end if
        if (.not. present(gradient)) return
        if (all_finite(gradient)) self%outcome%optimality = self%bounds%projected_norm(x, gradient)
    end subroutine finalize

end module thalweg_evaluator
