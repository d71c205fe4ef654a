!> The steps of the model-based method. The trust-region step is a composite one, as in COBYQA
!> (Ragonneau 2022): a normal step settles how nearly the linearized constraints can be met, and the
!> Lagrangian is then minimized among the steps that do as well. Second-order corrections follow the
!> curvature of the constraints' models, which costs no call. Steps are in units of the radius.
module thalweg_model_step
    use thalweg_ball_program, only: ball_program
    use thalweg_cholesky, only: factor_cholesky
    use thalweg_kinds, only: dp, infinity
    use thalweg_model_state, only: model_state
    use thalweg_qp_solver, only: at_lower, at_upper, inactive
    use thalweg_triangular, only: solve_lower, solve_lower_transposed
    use thalweg_vectors, only: dot, norm
    implicit none
    private

    !> The normal step's share of the radius, and how far corrections may go beyond the radius.
    real(dp), parameter :: normal_share = 0.8_dp, overreach = 1.25_dp

    !> The program's rows are the constraints and then the bounds, with normals of unit length.
    type, public :: step_finder
        real(dp), allocatable :: step(:)
        !> The step's length, and the reductions in merit and violation that the models predict.
        real(dp) :: length = 0, gain = 0, restored = 0
        type(ball_program), private :: program
        !> Each row's change over a unit step, its limits, and its side in the last trust step.
        real(dp), allocatable, private :: sizes(:), lower(:), upper(:)
        integer, allocatable, private :: sides(:), active(:)
        real(dp), allocatable, private :: normal(:), c(:), gram(:, :), solution(:)
    contains
        procedure, non_overridable :: prepare, forget, linearize, find_trust_step
        procedure, non_overridable :: find_normal_step, find_step_along, place_trial
    end type step_finder

contains

    subroutine prepare(self, s, stat)
        class(step_finder), intent(inout) :: self
        type(model_state), intent(in) :: s
        integer, intent(out) :: stat
        integer :: rows

        rows = s%m + merge(s%n, 0, s%eval%bounds%bounded)
        call self%program%prepare(s%k, rows, stat)
        if (stat == 0) allocate (self%step(s%k), self%sizes(rows), self%lower(rows), &
            self%upper(rows), self%normal(s%k), self%c(s%m), self%gram(s%k, s%k), &
            self%solution(s%k), source=0.0_dp, stat=stat)
        if (stat == 0) allocate (self%sides(rows), self%active(s%k), source=inactive, stat=stat)
    end subroutine prepare

    pure subroutine forget(self)
        class(step_finder), intent(inout) :: self
        self%sides(:) = inactive
    end subroutine forget

    !> Set up the rows, the multipliers and the Lagrangian from the models.
    subroutine linearize(self, s)
        class(step_finder), intent(inout) :: self
        type(model_state), intent(inout) :: s
        real(dp) :: value, lower, upper, length
        integer :: i

        do i = 1, self%program%rows
            associate (normal => self%program%normals(:, i))
                if (i <= s%m) then
                    normal = s%models%gradient(:, i)
                    value = s%models%constant(i)
                    lower = s%eval%constrained%constraint_lower(i)
                    upper = s%eval%constrained%constraint_upper(i)
                else
                    normal = s%axes%axes(i - s%m, :)
                    value = s%centre%x(i - s%m)
                    lower = s%eval%bounds%lower(i - s%m)
                    upper = s%eval%bounds%upper(i - s%m)
                end if
                length = norm(s%k, normal)
                self%sizes(i) = s%radius*length
                self%lower(i) = -infinity
                self%upper(i) = infinity
                if (.not. self%sizes(i) > tiny(length)) then
                    self%sizes(i) = 1
                    self%sides(i) = inactive
                    cycle
                end if
                normal = normal/length
                self%lower(i) = (lower - value)/self%sizes(i)
                self%upper(i) = (upper - value)/self%sizes(i)
            end associate
        end do
        call estimate_multipliers(self, s)
        s%curvature(:, :) = s%models%hessian(:, :, 0)
        do i = 1, s%m
            if (s%multipliers(i) == 0) cycle
            s%curvature(:, :) = s%curvature - s%multipliers(i)*s%models%hessian(:, :, i)
        end do
    end subroutine linearize

    !> By least squares, on the rows that held the last step and are still near. One whose
    !> multiplier has the wrong sign is let go.
    subroutine estimate_multipliers(self, s)
        type(step_finder), intent(inout) :: self
        type(model_state), intent(inout) :: s
        real(dp), parameter :: ridge = 1.0e-10_dp
        real(dp) :: wrong, worst
        integer :: i, j, held, failed, dropped

        held = 0
        do i = 1, self%program%rows
            if (self%sides(i) == inactive .or. held == s%k) cycle
            if (merge(-self%lower(i), self%upper(i), self%sides(i) == at_lower) > 1) cycle
            held = held + 1
            self%active(held) = i
        end do
        associate (a => self%program%normals, active => self%active, y => self%solution)
            do while (held > 0)
                do j = 1, held
                    y(j) = dot(s%k, a(:, active(j)), s%models%gradient(:, 0))
                    do i = j, held
                        self%gram(i, j) = dot(s%k, a(:, active(i)), a(:, active(j)))
                    end do
                    self%gram(j, j) = self%gram(j, j) + ridge
                end do
                call factor_cholesky(held, self%gram, failed)
                if (failed /= 0) held = 0
                call solve_lower(held, self%gram, y)
                call solve_lower_transposed(held, self%gram, y)
                dropped = 0
                worst = 0
                do j = 1, held
                    wrong = merge(-y(j), y(j), self%sides(active(j)) == at_lower)
                    if (self%lower(active(j)) == self%upper(active(j)) .or. wrong <= worst) cycle
                    dropped = j
                    worst = wrong
                end do
                if (dropped == 0) exit
                active(dropped) = active(held)
                held = held - 1
            end do
            s%multipliers(:) = 0
            s%residual(:) = s%models%gradient(:, 0)
            do j = 1, held
                s%residual(:) = s%residual - y(j)*a(:, active(j))
                s%multipliers(active(j)) = y(j)*(s%radius/self%sizes(active(j)))
            end do
        end associate
    end subroutine estimate_multipliers

    !> The step that the models favour. This raises the penalty until the step reduces the merit.
    subroutine find_trust_step(self, s)
        class(step_finder), intent(inout) :: self
        type(model_state), intent(inout) :: s
        integer, parameter :: max_halvings = 5
        real(dp) :: restorable
        logical :: failed
        integer :: halving

        call self%find_normal_step(s)
        call predict(self, s)
        restorable = self%restored
        call relax_limits(self, s)
        call load_lagrangian(self, s)
        call self%program%solve(1.0_dp, failed)
        if (.not. failed) then
            self%step(:) = self%program%step
            self%sides(:) = self%program%sides
            call correct(self, s)
        end if
        call predict(self, s)
        ! Far from the constraints, moving along them must not undo the move towards them.
        do halving = 1, max_halvings
            if (restorable < s%radius/10 .or. self%restored > restorable/4) exit
            self%step(:) = (self%step + self%normal)/2
            call predict(self, s)
        end do
        call update_penalty(self, s)
    end subroutine find_trust_step

    !> Let each constraint be violated as much as the normal step leaves it. A little more keeps the
    !> rounding errors of redundant constraints from barring the way.
    pure subroutine relax_limits(self, s)
        type(step_finder), intent(inout) :: self
        type(model_state), intent(in) :: s
        real(dp), parameter :: play = 1.0e-11_dp
        real(dp) :: reached
        integer :: i

        do i = 1, s%m
            reached = dot(s%k, self%program%normals(:, i), self%normal)
            if (self%lower(i) == self%upper(i)) then
                self%lower(i) = reached
                self%upper(i) = reached
            end if
            self%lower(i) = min(self%lower(i), reached - play)
            self%upper(i) = max(self%upper(i), reached + play)
        end do
        self%program%lower(:) = self%lower
        self%program%upper(:) = self%upper
    end subroutine relax_limits

    !> The Hessian need be convex only along the active rows. A penalty for leaving them, which is
    !> zero at the solution, makes it so across them too, where a shift would shorten the step.
    subroutine load_lagrangian(self, s)
        type(step_finder), intent(inout) :: self
        type(model_state), intent(in) :: s
        real(dp), parameter :: near = 0.1_dp, stiff = 30
        real(dp) :: stiffness, limit
        integer :: i, j

        associate (h => self%program%hessian, g => self%program%gradient, a => self%program%normals)
            h = s%radius*s%curvature
            g = s%models%gradient(:, 0)
            stiffness = stiff*norm(s%k**2, h)
            do i = 1, self%program%rows
                if (s%multipliers(i) == 0) cycle
                limit = merge(self%lower(i), self%upper(i), s%multipliers(i) > 0)
                if (abs(limit - dot(s%k, a(:, i), self%normal)) > near) cycle
                g = g - stiffness*limit*a(:, i)
                do j = 1, s%k
                    h(:, j) = h(:, j) + stiffness*a(j, i)*a(:, i)
                end do
            end do
        end associate
    end subroutine load_lagrangian

    !> Move the limits by the constraints' curvature along the step, and solve again, for as long as
    !> that brings the models nearer to their limits.
    subroutine correct(self, s)
        type(step_finder), intent(inout) :: self
        type(model_state), intent(in) :: s
        integer, parameter :: max_corrections = 4
        real(dp) :: miss, least
        logical :: failed
        integer :: correction

        if (s%m == 0) return
        least = infinity
        do correction = 0, max_corrections
            call bend_limits(self, s, miss)
            if (.not. miss < least) return
            least = miss
            self%step(:) = self%program%step
            self%sides(:) = self%program%sides
            if (miss < 1.0e-9_dp .or. correction == max_corrections) return
            call self%program%solve_again(failed)
            if (failed .or. norm(s%k, self%program%step) > overreach) return
        end do
    end subroutine correct

    pure subroutine bend_limits(self, s, miss)
        type(step_finder), intent(inout) :: self
        type(model_state), intent(in) :: s
        real(dp), intent(out) :: miss
        real(dp) :: bend, value
        integer :: i

        miss = 0
        associate (program => self%program)
            do i = 1, s%m
                bend = s%radius**2*s%models%bend(i, program%step)/self%sizes(i)
                program%lower(i) = self%lower(i) - bend
                program%upper(i) = self%upper(i) - bend
                value = dot(s%k, program%normals(:, i), program%step)
                miss = max(miss, program%lower(i) - value, value - program%upper(i))
                if (program%sides(i) == at_lower) miss = max(miss, value - program%lower(i))
                if (program%sides(i) == at_upper) miss = max(miss, program%upper(i) - value)
            end do
        end associate
    end subroutine bend_limits

    !> `gain` is left as that in the objective alone.
    pure subroutine predict(self, s)
        type(step_finder), intent(inout) :: self
        type(model_state), intent(in) :: s
        integer :: i

        do i = 1, s%m
            self%c(i) = s%models%constant(i) + s%models%change(i, s%radius, self%step)
        end do
        self%length = s%radius*norm(s%k, self%step)
        self%gain = -s%models%change(0, s%radius, self%step)
        self%restored = s%excess(s%models%constant(1:)) - s%excess(self%c)
    end subroutine predict

    !> The penalty must exceed the multipliers, and outweigh what a restoring step adds to f. It
    !> falls back when it is far more than that.
    subroutine update_penalty(self, s)
        type(step_finder), intent(inout) :: self
        type(model_state), intent(inout) :: s
        real(dp), parameter :: slight = 1.0e-4_dp
        real(dp) :: needed
        integer :: i

        if (s%m == 0) return
        needed = 0
        do i = 1, s%m
            needed = hypot(needed, s%multipliers(i)/s%weights(i))
        end do
        if (self%restored > 0 .and. .not. s%is_feasible()) then
            needed = max(needed, -self%gain/self%restored)
        end if
        ! A step towards the constraints must show in the merit, beside f's changes and its noise.
        needed = max(needed, &
            (10*s%models%noise(0) + slight*s%models%variation(0, s%radius))/s%radius)
        if (s%penalty < 1.5_dp*needed) s%penalty = 2*needed
        if (s%penalty > 10*needed .and. needed > 0) s%penalty = s%penalty/2
        if (s%penalty == 0) s%penalty = 1
        self%gain = self%gain + s%penalty*self%restored
    end subroutine update_penalty

    !> The shortest step that meets the linearized constraints or, if that is too long, the one that
    !> violates them least.
    subroutine find_normal_step(self, s)
        class(step_finder), intent(inout) :: self
        type(model_state), intent(in) :: s
        logical :: failed

        self%normal(:) = 0
        if (any(self%lower(:s%m) > 0 .or. self%upper(:s%m) < 0)) then
            self%program%lower(:) = self%lower
            self%program%upper(:) = self%upper
            call self%program%find_nearest(failed)
            if (failed .or. norm(s%k, self%program%step) > normal_share) then
                call reduce_violation(self, s)
            else
                self%normal(:) = self%program%step
            end if
        end if
        self%step(:) = self%normal
        self%length = s%radius*norm(s%k, self%step)
    end subroutine find_normal_step

    !> Newton's method on the weighted squares of the violations, which are piecewise quadratic.
    subroutine reduce_violation(self, s)
        type(step_finder), intent(inout) :: self
        type(model_state), intent(in) :: s
        integer, parameter :: max_iterations = 4, max_halvings = 8
        real(dp) :: before, after, value, limit, weight
        logical :: failed
        integer :: iteration, halving, i, j

        call keep_only_bounds(self, s)
        before = linear_excess(self, s, self%normal)
        associate (h => self%program%hessian, g => self%program%gradient, &
            a => self%program%normals, step => self%program%step)
            do iteration = 1, max_iterations
                h = 0
                g = 0
                do i = 1, s%m
                    value = dot(s%k, a(:, i), self%normal)
                    if (value > self%lower(i) .and. value < self%upper(i)) cycle
                    limit = max(self%lower(i), min(self%upper(i), value))
                    weight = (s%weights(i)*self%sizes(i)/s%radius)**2
                    g = g - weight*limit*a(:, i)
                    do j = 1, s%k
                        h(:, j) = h(:, j) + weight*a(j, i)*a(:, i)
                    end do
                end do
                call self%program%solve(normal_share, failed)
                if (failed) return
                do halving = 0, max_halvings
                    after = linear_excess(self, s, step)
                    if (after < before) exit
                    step = (step + self%normal)/2
                end do
                if (.not. after < before) return
                self%normal(:) = step
                if (halving == 0 .and. all(self%lower(:s%m) == self%upper(:s%m))) return
                if (iteration > 1 .and. after > 0.99_dp*before) return
                before = after
            end do
        end associate
    end subroutine reduce_violation

    pure real(dp) function linear_excess(self, s, step)
        type(step_finder), intent(in) :: self
        type(model_state), intent(in) :: s
        real(dp), intent(in), contiguous :: step(:)
        real(dp) :: value
        integer :: i

        linear_excess = 0
        do i = 1, s%m
            value = dot(s%k, self%program%normals(:, i), step)
            linear_excess = hypot(linear_excess, s%weights(i)*self%sizes(i)* &
                max(0.0_dp, self%lower(i) - value, value - self%upper(i)))
        end do
    end function linear_excess

    pure subroutine keep_only_bounds(self, s)
        type(step_finder), intent(inout) :: self
        type(model_state), intent(in) :: s

        self%program%lower(:) = self%lower
        self%program%upper(:) = self%upper
        self%program%lower(:s%m) = -infinity
        self%program%upper(:s%m) = infinity
    end subroutine keep_only_bounds

    !> The step within the bounds that goes farthest along a unit direction. `along` is how far.
    subroutine find_step_along(self, s, direction, along)
        class(step_finder), intent(inout) :: self
        type(model_state), intent(in) :: s
        real(dp), intent(in), contiguous :: direction(:)
        real(dp), intent(out) :: along
        logical :: failed

        call keep_only_bounds(self, s)
        self%program%hessian(:, :) = 0
        self%program%gradient(:) = -direction
        call self%program%solve(1.0_dp, failed)
        self%step(:) = merge(0.0_dp, self%program%step, failed)
        along = dot(s%k, direction, self%step)
        call predict(self, s)
        self%gain = self%gain + s%penalty*self%restored
    end subroutine find_step_along

    !> Put the trial point at the end of the step, and exactly on any bound that it all but reaches.
    pure subroutine place_trial(self, s)
        class(step_finder), intent(in) :: self
        type(model_state), intent(inout) :: s
        real(dp), parameter :: near = 1.0e-7_dp
        integer :: j

        s%trial%x(:) = s%centre%x
        call s%axes%displace(s%radius, self%step, s%trial%x)
        associate (x => s%trial%x, lower => s%eval%bounds%lower, upper => s%eval%bounds%upper)
            do j = 1, self%program%rows - s%m
                if (self%program%sides(s%m + j) == inactive) cycle
                if (x(j) - lower(j) < near*self%sizes(s%m + j)) x(j) = lower(j)
                if (upper(j) - x(j) < near*self%sizes(s%m + j)) x(j) = upper(j)
            end do
        end associate
        call s%eval%bounds%project(s%trial%x)
    end subroutine place_trial

end module thalweg_model_step
