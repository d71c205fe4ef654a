!> What the searches in one variable share: their options and outcome, and the way to the function.
module thalweg_line
    use thalweg_final_check, only: final_check
    use thalweg_kinds, only: dp, infinity, is_finite, is_nan, not_a_number
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_options, only: automatic, chosen, solver_options, unlimited
    use thalweg_outcome, only: solver_outcome
    use thalweg_problems, only: objective_problem
    use thalweg_resolution, only: come_to_rest, least_step
    use thalweg_status, only: status_iteration_limit, status_not_finite, status_running
    implicit none
    private

    real(dp), parameter, public :: golden_ratio = (1 + sqrt(5.0_dp))/2
    !> The shorter part of a golden section.
    real(dp), parameter, public :: golden_part = 2 - golden_ratio

    !> A move this small a part of the reach would not improve the answer noticeably.
    real(dp), parameter, public :: negligible = 0.05_dp

    !> The value is infinite where it is undefined, and NaN where it has not been asked for.
    type, public :: sample
        real(dp) :: x = 0, f = not_a_number
    end type sample

    !> A search ends when a minimum is known to lie within absolute_tolerance + step_tolerance*|x|
    !> of x. With `classical` it is the larger of the two, and golden sections apply it to the
    !> length of the interval and insist that the function is unimodal.
    type, extends(solver_options), public :: univariate_options
        real(dp) :: absolute_tolerance = automatic
        !> The first stride from the guess, and the factors by which a stride may exceed the last.
        real(dp) :: first_step = 1, least_growth = golden_ratio, most_growth = 100
        !> Three points in order, the middle one lowest, to take the place of the guess and strides.
        real(dp), allocatable :: bracket(:)
        !> Golden sections alone, for a function that is not smooth.
        logical :: golden = .false.
    end type univariate_options

    type, extends(solver_outcome), public :: univariate_outcome
        !> The last interval, which on success holds a minimum.
        real(dp) :: lower = -infinity, upper = infinity
        !> The derivative at x, if the problem supplies it.
        real(dp) :: slope = not_a_number
        !> -1 or 1 if the function falls towards the lower or the upper bound, and x is on it.
        integer :: at_bound = 0
        !> With status_nonconvex, a point that is higher than both ends of the interval.
        type(sample) :: peak
    end type univariate_outcome

    type, public :: line
        type(objective_evaluator) :: eval
        real(dp) :: lower = -infinity, upper = infinity
        real(dp), private :: absolute = 0, relative = 0, typical = 1
        !> The absolute tolerance, if it is the caller's own.
        real(dp), private :: asked = 0
        type(univariate_outcome), pointer, private :: outcome => null()
        !> For the final check: the first point, the second value, and the latest points.
        type(sample), private :: first, recent(16)
        real(dp), private :: second_value = -infinity
    contains
        procedure, non_overridable :: open, open_interval, at, first_of, tolerance, reach
        procedure, non_overridable :: may_iterate, end_iteration, conclude
    end type line

contains

    subroutine open(self, problem, guess, options, outcome)
        class(line), intent(inout) :: self
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: guess
        type(univariate_options), intent(in), target :: options
        type(univariate_outcome), intent(inout), target :: outcome
        ! Values place a smooth minimum to about the root of the machine epsilon. The absolute
        ! tolerance only serves a minimum at zero.
        real(dp), parameter :: default_relative = 1.5e-8_dp, default_absolute = 1.0e-11_dp

        call self%eval%open(problem, [guess], options, outcome)
        if (.not. outcome%running()) return
        self%lower = self%eval%bounds%lower(1)
        self%upper = self%eval%bounds%upper(1)
        self%outcome => outcome
        self%asked = max(options%absolute_tolerance, 0.0_dp)
        self%typical = min(1.0_dp, self%upper - self%lower)
        if (.not. self%typical > 0) self%typical = 1
        self%relative = chosen(options%step_tolerance, default_relative)
        self%absolute = chosen(options%absolute_tolerance, default_absolute* &
            min(1.0_dp, abs(options%first_step), self%upper - self%lower))
    end subroutine open

    !> As open, for a search that needs both bounds.
    subroutine open_interval(self, problem, guess, options, outcome)
        class(line), intent(inout) :: self
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: guess
        type(univariate_options), intent(in), target :: options
        type(univariate_outcome), intent(inout), target :: outcome

        call self%open(problem, guess, options, outcome)
        if (is_finite(self%lower) .and. is_finite(self%upper)) return
        call outcome%refuse("The bounds must be finite.")
    end subroutine open_interval

    !> The function at the nearest point to x at which it may be evaluated.
    type(sample) function at(self, x)
        class(line), intent(inout) :: self
        real(dp), intent(in) :: x
        real(dp) :: point(1)

        point = x
        call self%eval%value(point, at%f)
        ! The call may have revealed that the function rounds x.
        at%x = self%eval%bounds%projected(1, point(1))
        self%recent(1 + modulo(self%eval%outcome%calls, size(self%recent))) = at
        if (at%f == infinity) return
        if (is_nan(self%first%f)) then
            self%first = at
        else if (self%second_value == -infinity) then
            self%second_value = at%f
        end if
    end function at

    !> The first of some possible starts at which the function is finite. One must be.
    type(sample) function first_of(self, starts) result(first)
        class(line), intent(inout) :: self
        real(dp), intent(in) :: starts(:)
        integer :: i

        do i = 1, size(starts)
            first = self%at(starts(i))
            if (first%f < infinity) return
        end do
        call self%eval%outcome%finish(status_not_finite)
    end function first_of

    pure real(dp) function tolerance(self, x)
        class(line), intent(in) :: self
        real(dp), intent(in) :: x

        if (self%eval%rules%classical_test) then
            tolerance = max(self%absolute, self%relative*abs(x))
        else
            tolerance = self%absolute + self%relative*abs(x)
        end if
    end function tolerance

    !> The move from x that settles one side: short enough of the tolerance to survive rounding.
    pure real(dp) function reach(self, x)
        class(line), intent(in) :: self
        real(dp), intent(in) :: x
        reach = max(0.9_dp*self%tolerance(x), least_step(self%eval, x))
    end function reach

    logical function may_iterate(self)
        class(line), intent(inout) :: self

        associate (outcome => self%eval%outcome)
            if (outcome%iterations >= chosen(self%eval%options%max_iterations, unlimited)) then
                call outcome%finish(status_iteration_limit)
            end if
            may_iterate = outcome%running()
        end associate
    end function may_iterate

    subroutine end_iteration(self, best)
        class(line), intent(inout) :: self
        type(sample), intent(in) :: best
        if (self%eval%outcome%running()) call self%eval%end_iteration([best%x], best%f)
    end subroutine end_iteration

    !> End the run at `best` with the given success, unless it has ended already or the final check
    !> finds otherwise. In one variable the check's own steps serve to go on from a lower point.
    subroutine conclude(self, best, status)
        class(line), intent(inout) :: self
        type(sample), intent(inout) :: best
        integer, intent(in) :: status
        type(final_check) :: check
        type(univariate_outcome), pointer :: outcome
        integer :: proposed

        outcome => self%outcome
        if (outcome%running() .and. .not. (.not. self%eval%rules%confirm_solution .or. &
            is_proved(self, best))) then
            call check%begin(self%eval, [self%first%x], max(self%first%f, self%second_value))
            check%x_absolute = self%asked
            do
                proposed = status
                call check%examine(self%eval, [best%x], best%f, proposed, [self%typical])
                if (proposed /= status_running) exit
                if (.not. self%may_iterate()) exit
                best = sample(check%x(1), check%value)
                outcome%lower = max(self%lower, best%x - self%eval%steps(1))
                outcome%upper = min(self%upper, best%x + self%eval%steps(1))
                call self%end_iteration(best)
            end do
            if (proposed /= status_running) call check%conclude(self%eval, proposed)
        end if
        call come_to_rest(self%eval, status)
        call self%eval%finalize([best%x], best%f)
    end subroutine conclude

    !> Whether f is known to rise on each side of the best point, or to meet a bound, by so little
    !> beside its changes on the way that neither noise nor a coarse tolerance can be the cause.
    pure logical function is_proved(self, best)
        type(line), intent(in) :: self
        type(sample), intent(in) :: best
        real(dp), parameter :: slight = 1.0e-7_dp, beside_bound = 1.0e-4_dp
        real(dp) :: limit
        logical :: bounded(2)

        bounded = [best%x - self%lower, self%upper - best%x] <= &
            min(self%tolerance(best%x), beside_bound*(self%upper - self%lower))
        limit = merge(beside_bound, slight, any(bounded))* &
            min(1.0_dp, max(self%first%f, self%second_value) - best%f)
        associate (near => self%recent%f > best%f .and. self%recent%f <= best%f + limit)
            is_proved = (bounded(1) .or. any(near .and. self%recent%x < best%x)) .and. &
                (bounded(2) .or. any(near .and. self%recent%x > best%x)) .and. .not. all(bounded)
        end associate
    end function is_proved

end module thalweg_line
