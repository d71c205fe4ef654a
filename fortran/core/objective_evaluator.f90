!> The evaluator to a function that is to be minimized.
module thalweg_objective_evaluator
    use thalweg_evaluator, only: evaluator
    use thalweg_kinds, only: all_finite, dp, infinity, is_finite, not_a_number
    use thalweg_options, only: solver_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_problems, only: objective_problem
    use thalweg_status, only: status_hessian_limit
    implicit none
    private

    type, extends(evaluator), public :: objective_evaluator
        class(objective_problem), pointer :: problem => null()
    contains
        procedure, non_overridable :: open, first_value, value, unkept_value, sample
        procedure, non_overridable :: supplied_gradient, begin_hessian, supplied_hessian
    end type objective_evaluator

contains

    subroutine open(self, problem, start, options, outcome)
        class(objective_evaluator), intent(out) :: self
        class(objective_problem), intent(inout), target :: problem
        real(dp), intent(in) :: start(:)
        class(solver_options), intent(in), target :: options
        class(solver_outcome), intent(inout), target :: outcome

        self%problem => problem
        call self%attach(problem, start, options, outcome)
        self%measured_noise = self%stated_noise(0.0_dp)
    end subroutine open

    !> The projected start and the value there, which must be finite.
    subroutine first_value(self, x, f)
        class(objective_evaluator), intent(inout) :: self
        real(dp), intent(out), contiguous :: x(:)
        real(dp), intent(out) :: f

        x = self%outcome%x
        call self%value(x, f)
        ! The call may have revealed that the function rounds x.
        call self%bounds%project(x)
        call self%check_start(is_finite(f), "The function")
    end subroutine first_value

    !> Move x into the bounds and evaluate there. f is +infinity if the function is not finite
    !> or the run has ended, so that any comparison rejects the point.
    subroutine value(self, x, f)
        class(objective_evaluator), intent(inout) :: self
        real(dp), intent(inout), contiguous :: x(:)
        real(dp), intent(out) :: f

        f = infinity
        if (.not. all_finite(x)) return
        call self%bounds%project(x)
        call evaluate(self, x, .false., f)
        call self%keep_best(x, f)
    end subroutine value

    !> As value, for a point that is known to be finite and projected. The caller must see
    !> to keep_best, which it can often put off until it has a lower point still.
    subroutine unkept_value(self, x, f)
        class(objective_evaluator), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out) :: f
        call evaluate(self, x, .false., f)
    end subroutine unkept_value

    !> As value, for a difference: x is already projected, and only max_calls limits the call.
    subroutine sample(self, x, f)
        class(objective_evaluator), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out) :: f

        call evaluate(self, x, .true., f)
        call self%keep_best(x, f)
    end subroutine sample

    subroutine evaluate(self, x, for_difference, f)
        type(objective_evaluator), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        logical, intent(in) :: for_difference
        real(dp), intent(out) :: f

        f = infinity
        if (.not. self%count_call(for_difference)) return
        if (self%problem%protects_x) then
            call self%problem%value(x, f)
        else
            self%scratch(:) = x
            call self%problem%value(self%scratch, f)
        end if
        if (self%end_call()) then
            if (abs(f) < infinity) return
            if (f < 0) self%bottomless = .true.
            if (f > 0) self%barred = .true.
        end if
        f = infinity
    end subroutine evaluate

    !> The user's gradient, or NaN if the run has ended. The caller counts it (begin_gradient).
    subroutine supplied_gradient(self, x, g)
        class(objective_evaluator), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: g(:)

        if (self%outcome%running()) then
            if (self%problem%protects_x) then
                call self%problem%gradient(x, g)
            else
                self%scratch(:) = x
                call self%problem%gradient(self%scratch, g)
            end if
            if (self%end_call()) return
        end if
        g = not_a_number
    end subroutine supplied_gradient

    !> Count a Hessian, or end the run if the budget allows no more.
    logical function begin_hessian(self) result(allowed)
        class(objective_evaluator), intent(inout) :: self

        if (self%outcome%hessians >= self%options%max_hessians) then
            call self%outcome%finish(status_hessian_limit)
        end if
        allowed = self%outcome%running()
        if (allowed) self%outcome%hessians = self%outcome%hessians + 1
    end function begin_hessian

    !> The user's Hessian, or NaN if the run has ended. The caller counts it (begin_hessian).
    subroutine supplied_hessian(self, x, h)
        class(objective_evaluator), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: h(:, :)

        if (self%outcome%running()) then
            self%scratch(:) = x
            call self%problem%hessian(self%scratch, h)
            if (self%end_call()) return
        end if
        h = not_a_number
    end subroutine supplied_hessian

end module thalweg_objective_evaluator
