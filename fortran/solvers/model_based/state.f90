!> The state of a model-based run: its points and models, its two radii, and its merit function,
!> f + penalty |weights violations|.
module thalweg_model_state
    use thalweg_constrained_evaluator, only: constrained_evaluator, constrained_point
    use thalweg_constrained_problem, only: constrained_problem
    use thalweg_final_check, only: final_check
    use thalweg_frame, only: frame
    use thalweg_kinds, only: dp, eps, infinity, single_eps
    use thalweg_model_based_types, only: model_based_options
    use thalweg_options, only: solver_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_problems, only: objective_problem
    use thalweg_quadratic_models, only: quadratic_models
    use thalweg_status, only: status_evaluation_limit
    use thalweg_vectors, only: norm
    implicit none
    private
    public :: open_any

    !> The violation that a constraint of ordinary size may keep.
    real(dp), parameter, public :: usual_tolerance = 1.0e-9_dp
    !> How many of the models' latest errors are remembered.
    integer, parameter :: memory = 3

    type, public :: model_state
        !> The numbers of variables, of free variables, and of constraints.
        integer :: n = 0, k = 0, m = 0
        type(constrained_evaluator) :: eval
        type(model_based_options), pointer :: options => null()
        type(final_check) :: check
        type(frame) :: axes
        type(quadratic_models) :: models
        type(constrained_point) :: centre, trial
        logical, allocatable :: free(:)
        !> The trust radius, and the resolution: its lower limit, which falls only when the models
        !> are sound and can do no more. Both are 1 after a restart.
        real(dp) :: radius = 1, resolution = 1
        real(dp) :: penalty = 0
        real(dp), allocatable :: weights(:)
        !> The most that rounding may excuse in each constraint.
        real(dp), allocatable :: coarsest(:)
        !> Those of the constraints and then of the bounds.
        real(dp), allocatable :: multipliers(:)
        !> The gradient and Hessian of the Lagrangian, in the frame.
        real(dp), allocatable :: residual(:), curvature(:, :)
        !> How far each model missed the latest points, newest first, and how many those are.
        real(dp), allocatable :: errors(:, :)
        integer :: tested = 0
        !> Whether the models have been fitted since the last restart, and whether a function has
        !> failed or leapt since the resolution last fell.
        logical :: modelled = .false., met_failure = .false.
        integer :: max_calls = 0
        real(dp), allocatable :: work(:)
    contains
        procedure, non_overridable :: prepare, evaluate, note_errors, keep_trial, move_to_trial
        procedure, non_overridable :: excess, trial_gain, error_in, merit_noise, set_weights
        procedure, non_overridable :: set_tolerances, slope, is_noisy, is_feasible
    end type model_state

contains

    !> Open a constrained evaluator on a problem that may have no constraints.
    subroutine open_any(eval, problem, start, options, outcome)
        type(constrained_evaluator), intent(inout) :: eval
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: start(:)
        class(solver_options), intent(in), target :: options
        class(solver_outcome), intent(inout), target :: outcome
        integer :: stat

        select type (problem)
        class is (constrained_problem)
            call eval%open_constrained(problem, start, options, outcome)
        class default
            call eval%objective_evaluator%open(problem, start, options, outcome)
            allocate (eval%tolerance(0), stat=stat)
            call outcome%check_allocation(stat)
            call eval%best%make_room(size(start), 0, 0, outcome)
            if (outcome%running()) eval%best%x(:) = outcome%x
        end select
    end subroutine open_any

    subroutine prepare(self, stat)
        class(model_state), intent(inout) :: self
        integer, intent(out) :: stat

        self%n = size(self%eval%outcome%x)
        self%m = self%eval%m
        self%k = count(self%eval%bounds%lower < self%eval%bounds%upper)
        associate (n => self%n, k => self%k, m => self%m)
            call self%models%prepare(n, k, m, stat)
            if (stat == 0) call self%axes%prepare(n, k, stat)
            if (stat == 0) allocate (self%free(n), stat=stat)
            if (stat == 0) allocate (self%weights(m), self%multipliers(m + n), self%residual(k), &
                self%curvature(k, k), self%errors(memory, 0:m), self%work(n), self%coarsest(m), &
                source=0.0_dp, stat=stat)
            if (stat /= 0) return
            call self%centre%make_room(n, m, 0, self%eval%outcome)
            call self%trial%make_room(n, m, 0, self%eval%outcome)
        end associate
        self%free(:) = self%eval%bounds%lower < self%eval%bounds%upper
    end subroutine prepare

    !> Evaluate every function at the trial point. One simulation often gives them all, so the
    !> method spends no calls on the constraints alone.
    subroutine evaluate(self, usable)
        class(model_state), intent(inout) :: self
        logical, intent(out) :: usable

        associate (eval => self%eval, outcome => self%eval%outcome)
            if (outcome%calls >= self%max_calls) call outcome%finish(status_evaluation_limit)
            usable = eval%evaluate_constraints(self%trial)
            if (usable) usable = eval%evaluate_objective(self%trial)
            self%met_failure = self%met_failure .or. .not. usable
            if (.not. usable) return
            if (eval%feasible(self%trial)) call eval%check_target(self%trial%value)
            if (outcome%succeeded()) call self%centre%copy_values(self%trial)
        end associate
    end subroutine evaluate

    !> Record by how much the models missed the trial point.
    pure subroutine note_errors(self)
        class(model_state), intent(inout) :: self
        real(dp) :: value
        integer :: i, j

        call self%models%locate(self%axes, self%trial%x)
        value = self%trial%value
        do i = 0, self%m
            if (i > 0) value = self%trial%c(max(i, 1))
            do j = memory, 2, -1
                self%errors(j, i) = self%errors(j - 1, i)
            end do
            self%errors(1, i) = abs(value - self%models%constant(i) - &
                self%models%change(i, 1.0_dp, self%models%u))
        end do
        self%tested = self%tested + 1
    end subroutine note_errors

    subroutine keep_trial(self)
        class(model_state), intent(inout) :: self
        call self%models%add(self%axes, self%radius, self%trial%x, self%trial%value, self%trial%c)
    end subroutine keep_trial

    pure subroutine move_to_trial(self)
        class(model_state), intent(inout) :: self

        call self%centre%copy_values(self%trial)
        call self%models%recentre(self%axes, self%trial%x, self%trial%value, self%trial%c)
    end subroutine move_to_trial

    !> The weighted violation of constraints that have the values c.
    pure real(dp) function excess(self, c)
        class(model_state), intent(in) :: self
        real(dp), intent(in) :: c(:)
        integer :: i

        excess = 0
        do i = 1, self%m
            excess = hypot(excess, self%weights(i)*self%eval%violation_of(i, c(i)))
        end do
    end function excess

    !> How much lower the merit is at the trial point. Under noise the models know the centre's
    !> values better than its own evaluation does, which was chosen for its luck. No fall in
    !> f pays for ending further from the constraints than both the centre and the radius.
    pure real(dp) function trial_gain(self)
        class(model_state), intent(in) :: self
        real(dp) :: before, after

        before = self%excess(self%models%constant(1:))
        after = self%excess(self%trial%c)
        trial_gain = (self%models%constant(0) - self%trial%value) + self%penalty*(before - after)
        if (after > max(before, self%radius)) trial_gain = -infinity
    end function trial_gain

    !> The error in a value of function i near the centre, from noise or from rounding.
    pure real(dp) function error_in(self, i)
        class(model_state), intent(in) :: self
        integer, intent(in) :: i
        error_in = max(self%models%noise(i), self%eval%base%precision*abs(self%models%constant(i)))
    end function error_in

    pure real(dp) function merit_noise(self)
        class(model_state), intent(in) :: self
        integer :: i

        merit_noise = self%error_in(0)
        do i = 1, self%m
            merit_noise = merit_noise + abs(self%multipliers(i))*self%error_in(i)
        end do
    end function merit_noise

    pure logical function is_noisy(self)
        class(model_state), intent(in) :: self
        is_noisy = self%models%noise(0) > 0 .or. &
            any(self%models%noise(1:) > 0 .and. self%multipliers(:self%m) /= 0)
    end function is_noisy

    pure logical function is_feasible(self)
        class(model_state), intent(in) :: self
        is_feasible = self%eval%feasible(self%centre)
    end function is_feasible

    !> The derivative of model i by variable j.
    pure real(dp) function slope(self, i, j)
        class(model_state), intent(in) :: self
        integer, intent(in) :: i, j
        slope = dot_product(self%axes%inverse(:, j), self%models%gradient(:, i))
    end function slope

    !> Weigh each constraint so that its violation is about the distance to where it holds.
    pure subroutine set_weights(self)
        class(model_state), intent(inout) :: self
        real(dp) :: steepness
        integer :: i

        do i = 1, self%m
            steepness = self%models%variation(i, self%radius)/self%radius
            if (steepness > tiny(steepness)) self%weights(i) = 1/steepness
            if (self%weights(i) == 0) self%weights(i) = 1
        end do
        self%penalty = 0
    end subroutine set_weights

    !> The rounding of a constraint is judged from its model. So that a wild model cannot excuse a
    !> violation, the first one sets a limit.
    pure subroutine set_tolerances(self)
        class(model_state), intent(inout) :: self
        real(dp) :: terms, size_of_c, rounding
        integer :: i, j

        if (self%options%feasibility_tolerance >= 0) return
        do i = 1, self%m
            terms = abs(self%centre%c(i))
            size_of_c = 0
            do j = 1, self%n
                terms = terms + abs(self%slope(i, j)*self%centre%x(j))
                size_of_c = size_of_c + abs(self%slope(i, j))*self%axes%scale(j)
            end do
            size_of_c = max(size_of_c, terms, norm(self%k**2, self%models%hessian(:, :, i)))
            rounding = 8*merge(single_eps, eps, self%eval%bounds%single)*terms
            if (self%coarsest(i) == 0) self%coarsest(i) = max(100*rounding, 1.0e-6_dp*size_of_c)
            self%eval%tolerance(i) = max(usual_tolerance*min(1.0_dp, size_of_c), &
                3*self%models%noise(i), min(rounding, self%coarsest(i)))
        end do
    end subroutine set_tolerances

end module thalweg_model_state
