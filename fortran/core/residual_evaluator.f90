!> The evaluator to the residuals of a least-squares problem.
module thalweg_residual_evaluator
    use thalweg_evaluator, only: evaluator
    use thalweg_kinds, only: all_finite, dp, infinity, not_a_number
    use thalweg_options, only: solver_options
    use thalweg_outcome, only: solver_outcome
    use thalweg_problems, only: residual_problem
    use thalweg_vectors, only: dot
    implicit none
    private

    type, extends(evaluator), public :: residual_evaluator
        class(residual_problem), pointer :: problem => null()
        !> The residuals at the best point.
        real(dp), allocatable :: best(:)
    contains
        procedure, non_overridable :: open, first_residuals, residuals, sample, supplied_jacobian
        procedure :: stated_noise
    end type residual_evaluator

contains

    subroutine open(self, problem, start, options, outcome)
        class(residual_evaluator), intent(out) :: self
        class(residual_problem), intent(inout), target :: problem
        real(dp), intent(in) :: start(:)
        class(solver_options), intent(in), target :: options
        class(solver_outcome), intent(inout), target :: outcome
        integer :: stat

        self%problem => problem
        if (problem%m < 1) call outcome%refuse("m, the number of residuals, must be positive.")
        call self%attach(problem, start, options, outcome)
        if (.not. outcome%running()) return
        allocate (self%best(problem%m), source=not_a_number, stat=stat)
        call outcome%check_allocation(stat)
    end subroutine open

    !> The projected start and the residuals there, which must be finite.
    subroutine first_residuals(self, x, r, cost)
        class(residual_evaluator), intent(inout) :: self
        real(dp), intent(out), contiguous :: x(:), r(:)
        real(dp), intent(out) :: cost
        logical :: again

        again = .true.
        do while (again)
            x = self%outcome%x
            call self%residuals(x, r, cost)
            ! The call may have revealed that the function rounds x.
            call self%bounds%project(x)
            call self%check_start(cost < infinity, "A residual, or the sum of squares,")
            call self%retry_start(again)
        end do
    end subroutine first_residuals

    !> Move x into the bounds and evaluate there. The cost is half the sum of squares. It is
    !> +infinity, and r is not to be used, if a residual is not finite or the run has ended.
    subroutine residuals(self, x, r, cost)
        class(residual_evaluator), intent(inout) :: self
        real(dp), intent(inout), contiguous :: x(:)
        real(dp), intent(out), contiguous :: r(:)
        real(dp), intent(out) :: cost

        cost = infinity
        if (.not. all_finite(x)) return
        call self%bounds%project(x)
        call evaluate(self, x, .false., r, cost)
    end subroutine residuals

    !> As residuals, for a difference: x is already projected, and only max_calls limits the call.
    subroutine sample(self, x, r, cost)
        class(residual_evaluator), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: r(:)
        real(dp), intent(out) :: cost
        call evaluate(self, x, .true., r, cost)
    end subroutine sample

    subroutine evaluate(self, x, for_difference, r, cost)
        type(residual_evaluator), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        logical, intent(in) :: for_difference
        real(dp), intent(out), contiguous :: r(:)
        real(dp), intent(out) :: cost
        logical :: kept

        cost = infinity
        if (.not. self%begin_call(x, for_difference)) return
        call self%problem%residuals(self%scratch, r)
        if (.not. self%end_call()) return
        cost = dot(size(r), r, r)/2
        if (.not. cost < infinity) cost = infinity
        call self%keep_best(x, cost, kept)
        if (kept) self%best(:) = r
    end subroutine evaluate

    !> The user's Jacobian, or NaN if the run has ended. The caller counts it (begin_gradient).
    subroutine supplied_jacobian(self, x, j)
        class(residual_evaluator), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(out), contiguous :: j(:, :)

        if (self%outcome%running()) then
            self%scratch(:) = x
            call self%problem%jacobian(self%scratch, j)
            if (self%end_call()) return
        end if
        j = not_a_number
    end subroutine supplied_jacobian

    !> The errors in the residuals meet the residuals, and one another, with random signs.
    pure real(dp) function stated_noise(self, f)
        class(residual_evaluator), intent(in) :: self
        real(dp), intent(in) :: f

        associate (noise => self%problem%noise)
            stated_noise = 2*noise*sqrt(2*f + self%problem%m*noise**2/2)
        end associate
    end function stated_noise

end module thalweg_residual_evaluator
