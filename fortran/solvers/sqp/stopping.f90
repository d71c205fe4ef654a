!> The test of the first-order conditions. It measures each variable by its size and the residual
!> against the gradients that should cancel, so that it needs no scales from the user.
module thalweg_sqp_stopping
    use thalweg_kinds, only: dp, infinity
    use thalweg_options, only: chosen
    use thalweg_sqp_search, only: merit_noise
    use thalweg_sqp_state, only: default_feasibility, default_function, default_gradient, sqp_state
    use thalweg_vectors, only: dot
    implicit none
    private

    !> How a point stands, by the multipliers of a regular step from it.
    type, public :: kkt_error
        !> The scaled residual, and the gradients against which it is measured.
        real(dp) :: residual = infinity, gradient_scale = 0
        !> The sum of the multipliers' products with the distances to their limits.
        real(dp) :: slack = infinity
        !> The change in the objective that is still due, and the size that it is measured against.
        real(dp) :: gap = infinity, level = 0
    contains
        procedure, non_overridable :: assess, optimal, within_rounding, forward_too_coarse
    end type kkt_error

contains

    subroutine assess(self, s)
        class(kkt_error), intent(out) :: self
        type(sqp_state), intent(inout) :: s
        real(dp) :: floor, limit
        integer :: i, j

        self%slack = 0
        do j = 1, s%n
            if (s%bound_multipliers(j) == 0) then
                self%gradient_scale = max(self%gradient_scale, &
                    abs(s%point%gradient(j))*s%x_scale(j))
            else
                self%slack = self%slack + abs(s%bound_multipliers(j)*s%step(j))
            end if
        end do
        do i = 1, s%m
            if (s%multipliers(i) == 0) cycle
            limit = merge(s%eval%constrained%constraint_lower(i), &
                s%eval%constrained%constraint_upper(i), s%multipliers(i) > 0)
            limit = limit + s%tolerated*s%point%violations(i)
            self%slack = self%slack + abs(s%multipliers(i)*(s%point%c(i) - limit))
        end do
        s%optimality = max(maxval(abs(s%residual)), self%slack)
        s%work(:) = s%residual
        if (s%options%multiplier_tolerance > 0) call forgive_signs(s)
        self%residual = s%reach(s%work)
        self%gap = self%slack + abs(dot(s%n, s%work, s%step))

        ! Where the gradient itself vanishes, the measure is 1, unless the objective is smaller.
        floor = max(1/s%options%max_objective_scaling, &
            min(1.0_dp, max(s%objective_scale, s%curvature)))
        self%level = max(floor, min(s%reach(s%point%gradient), abs(s%point%value)))
        self%gradient_scale = max(floor, self%gradient_scale)
    end subroutine assess

    !> Take from the residual in `work` what small multipliers of the wrong sign would explain.
    subroutine forgive_signs(s)
        type(sqp_state), intent(inout) :: s
        real(dp) :: allowed, amount, square
        logical :: on_lower, on_upper
        integer :: i, j

        allowed = s%options%multiplier_tolerance
        do i = 1, s%m
            on_lower = s%point%c(i) - s%eval%constrained%constraint_lower(i) <= s%eval%tolerance(i)
            on_upper = s%eval%constrained%constraint_upper(i) - s%point%c(i) <= s%eval%tolerance(i)
            if (s%multipliers(i) /= 0 .or. .not. (on_lower .or. on_upper)) cycle
            square = dot(s%n, s%point%normals(:, i), s%point%normals(:, i))
            amount = dot(s%n, s%point%normals(:, i), s%work)
            if (abs(amount) < allowed*square) then
                s%work(:) = s%work - (amount/square)*s%point%normals(:, i)
            end if
        end do
        do j = 1, s%n
            if (s%eval%bounds%blocks(j, s%point%x(j), 0.0_dp) .and. abs(s%work(j)) < allowed) then
                s%work(j) = 0
            end if
        end do
    end subroutine forgive_signs

    pure logical function optimal(self, s)
        class(kkt_error), intent(in) :: self
        type(sqp_state), intent(in) :: s

        optimal = self%residual <= s%gradient_tolerance*self%gradient_scale .and. &
            s%optimality < s%options%max_optimality
        if (.not. optimal) return
        optimal = s%eval%feasible(s%point) .and. self%gap <= merit_noise(s) + self%level* &
            chosen(s%options%function_tolerance, max(default_function, s%gradient_tolerance**2))
    end function optimal

    !> Whether the error of forward differences may be well above the tolerance.
    pure logical function forward_too_coarse(self, s)
        class(kkt_error), intent(in) :: self
        type(sqp_state), intent(in) :: s

        forward_too_coarse = s%source%is_forward()
        if (.not. forward_too_coarse) return
        forward_too_coarse = sqrt(s%eval%problem%precision)* &
            max(s%curvature, abs(s%point%value)) > 10*s%gradient_tolerance*self%gradient_scale
    end function forward_too_coarse

    !> Whether a point from which no progress can be made is a solution as nearly as the functions
    !> can tell. `curvature` is the merit's along the step that failed, or 0 if unknown.
    pure logical function within_rounding(self, s, curvature)
        class(kkt_error), intent(in) :: self
        type(sqp_state), intent(in) :: s
        real(dp), intent(in) :: curvature
        ! Rounding errors are known only roughly.
        real(dp), parameter :: margin = 100
        real(dp) :: precision, noise, tolerance

        precision = s%eval%problem%precision
        within_rounding = all(abs(s%point%violations) <= max(s%eval%tolerance, &
            margin*precision*s%row_levels, default_feasibility*min(1.0_dp, s%row_scales)))
        ! Multipliers that cancel inflate the noise until it would excuse anything.
        within_rounding = within_rounding .and. .not. s%dependent()
        if (.not. within_rounding) return
        noise = margin*merit_noise(s)
        tolerance = max(s%gradient_tolerance, default_gradient)
        within_rounding = max(self%residual, self%slack - noise) <= &
            max(10*tolerance*self%gradient_scale, sqrt(noise*curvature), margin*precision*curvature)
    end function within_rounding

end module thalweg_sqp_stopping
