!> The quadratic model of a function, and its minimum within a trust region and the bounds: from
!> the Cauchy point, projected searches towards the minima of faces (after Lin and More 1999).
module thalweg_newton_model
    use thalweg_iterate, only: iterate, swap
    use thalweg_kinds, only: dp, eps, infinity
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_outcome, only: solver_outcome
    use thalweg_trust_region_subproblem, only: trust_region_subproblem
    use thalweg_vectors, only: dot, norm
    implicit none
    private

    ! Each face costs a factorization, and any of them gives a step that is good enough.
    integer, parameter :: max_faces = 20

    type, public :: newton_model
        real(dp), allocatable :: hessian(:, :)
        !> The region is a ball when each variable is measured in its unit.
        real(dp), allocatable :: x_scale(:)
        !> The change in f that the last step predicts, and that step's length in those units.
        real(dp) :: change = 0, length = 0
        !> Whether that step stops short of the region's edge, and met negative curvature.
        logical :: interior = .false., indefinite = .false.
        type(trust_region_subproblem) :: subproblem
        !> The bounds on the step, and the variables that it holds on them.
        real(dp), allocatable, private :: lower(:), upper(:)
        logical, allocatable, private :: held(:)
        integer, allocatable, private :: free(:)
        real(dp), allocatable, private :: goal(:), candidate(:), slopes(:)
    contains
        procedure, non_overridable :: prepare, adopt_scratch, balance_scale, minimize, predict
    end type newton_model

contains

    subroutine prepare(self, n, outcome)
        class(newton_model), intent(inout) :: self
        integer, intent(in) :: n
        class(solver_outcome), intent(inout) :: outcome
        integer :: stat

        allocate (self%hessian(n, n), self%x_scale(n), self%lower(n), self%upper(n), self%held(n), &
            self%free(n), self%goal(n), self%candidate(n), self%slopes(n), stat=stat)
        call outcome%check_allocation(stat)
        if (stat == 0) call self%subproblem%prepare(n, outcome)
    end subroutine prepare

    !> Take as the Hessian what has been put in subproblem%factor, without copying it.
    pure subroutine adopt_scratch(self)
        class(newton_model), intent(inout) :: self
        real(dp), allocatable :: held(:, :)

        call move_alloc(self%hessian, held)
        call move_alloc(self%subproblem%factor, self%hessian)
        call move_alloc(held, self%subproblem%factor)
    end subroutine adopt_scratch

    !> Choose units of 1, but longer ones for variables whose curvature is far below the greatest,
    !> which would otherwise creep. No unit strays far beyond its variable's size. Gains 5 of 350
    !> runs.
    pure subroutine balance_scale(self, x)
        class(newton_model), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:)
        real(dp), parameter :: tolerated = 100, stretch = 100
        real(dp) :: steepest
        integer :: j

        do j = 1, size(x)
            self%x_scale(j) = sqrt(abs(self%hessian(j, j)))
        end do
        steepest = max(maxval(self%x_scale), tiny(steepest))
        self%x_scale(:) = max(1.0_dp, &
            1/max(tolerated*(self%x_scale/steepest), 1/(stretch*max(abs(x), 1.0_dp))))
    end subroutine balance_scale

    !> The step from a point that lowers the model most, or nearly so.
    subroutine minimize(self, eval, point, radius, step)
        class(newton_model), intent(inout) :: self
        type(objective_evaluator), intent(in) :: eval
        type(iterate), intent(in) :: point
        real(dp), intent(in) :: radius
        real(dp), intent(out), contiguous :: step(:)
        logical :: changed
        integer :: face

        step = 0
        self%change = 0
        self%indefinite = .false.
        self%held(:) = .false.
        if (eval%bounds%bounded) then
            self%lower(:) = eval%bounds%lower - point%x
            self%upper(:) = eval%bounds%upper - point%x
            call cauchy_point(self, point%gradient, radius, step)
            do face = 1, max_faces
                call minimize_on_face(self, eval, point%gradient, radius, step)
                call approach_goal(self, point%gradient, step, changed)
                if (.not. changed) call release(self, point%gradient, step, changed)
                if (.not. (changed .and. eval%outcome%running())) exit
            end do
        else
            call minimize_on_face(self, eval, point%gradient, radius, step)
            step = self%goal
            self%change = self%predict(point%gradient, step)
        end if
        self%candidate(:) = step/self%x_scale
        self%length = norm(size(step), self%candidate)
        self%interior = self%subproblem%interior .or. self%length < radius/2
    end subroutine minimize

    !> The change in the model over a step.
    pure real(dp) function predict(self, gradient, step) result(change)
        class(newton_model), intent(in) :: self
        real(dp), intent(in), contiguous :: gradient(:), step(:)
        integer :: j

        change = 0
        do j = 1, size(step)
            if (step(j) == 0) cycle
            change = change + step(j)*(gradient(j) + dot(size(step), self%hessian(:, j), step)/2)
        end do
    end function predict

    !> A step down the projected gradient that lowers the model enough for the method to converge.
    !> The variables that the gradient presses on a bound there are held.
    subroutine cauchy_point(self, gradient, radius, step)
        type(newton_model), intent(inout) :: self
        real(dp), intent(in), contiguous :: gradient(:)
        real(dp), intent(in) :: radius
        real(dp), intent(inout), contiguous :: step(:)
        real(dp), parameter :: sufficient = 0.1_dp
        ! A slope that negative curvature undoes within this fraction of the radius holds nothing.
        real(dp), parameter :: slight = 1.0e-3_dp
        integer, parameter :: max_cuts = 40
        real(dp) :: steepness, reduction, change
        integer :: cut, j

        self%goal(:) = merge(0.0_dp, -gradient*self%x_scale, &
            merge(self%lower, self%upper, gradient > 0) == 0)
        steepness = norm(size(step), self%goal)
        if (steepness > 0) then
            self%goal(:) = (self%goal/steepness)*radius*self%x_scale
            do cut = 1, max_cuts
                self%candidate(:) = max(self%lower, min(self%upper, self%goal))
                reduction = -dot(size(step), gradient, self%candidate)
                change = self%predict(gradient, self%candidate)
                if (change <= -sufficient*reduction) then
                    step = self%candidate
                    self%change = change
                    exit
                end if
                self%goal(:) = self%goal*min(0.25_dp, reduction/(2*(change + reduction)))
            end do
        end if
        do j = 1, size(step)
            self%held(j) = step(j) == merge(self%lower(j), self%upper(j), gradient(j) > 0) .and. &
                abs(gradient(j)) > max(0.0_dp, -self%hessian(j, j)*slight*radius*self%x_scale(j))
            if (self%lower(j) == self%upper(j)) self%held(j) = .true.
        end do
    end subroutine cauchy_point

    !> Set the goal: the best step in the region, bounds aside, that keeps the held variables.
    subroutine minimize_on_face(self, eval, gradient, radius, step)
        type(newton_model), intent(inout) :: self
        type(objective_evaluator), intent(in) :: eval
        real(dp), intent(in), contiguous :: gradient(:), step(:)
        real(dp), intent(in) :: radius
        real(dp) :: spent
        integer :: i, j, k, m

        m = 0
        spent = 0
        self%slopes(:) = gradient
        do j = 1, size(step)
            if (.not. self%held(j)) then
                m = m + 1
                self%free(m) = j
            else if (step(j) /= 0) then
                self%slopes(:) = self%slopes + step(j)*self%hessian(:, j)
                spent = spent + (step(j)/self%x_scale(j)/radius)**2
            end if
        end do
        self%goal(:) = step
        self%subproblem%interior = .false.
        if (m == 0 .or. spent >= 1) return

        associate (subproblem => self%subproblem, free => self%free, x_scale => self%candidate)
            subproblem%order = m
            do k = 1, m
                x_scale(k) = self%x_scale(free(k))
            end do
            do k = 1, m
                subproblem%gradient(k) = self%slopes(free(k))*x_scale(k)
                do i = k, m
                    subproblem%matrix(i, k) = self%hessian(free(i), free(k))*x_scale(i)*x_scale(k)
                end do
            end do
            call subproblem%solve(radius*sqrt(1 - spent), eval%options, eval%outcome)
            do k = 1, m
                self%goal(free(k)) = subproblem%step(k)*x_scale(k)
            end do
            self%indefinite = self%indefinite .or. subproblem%indefinite
        end associate
    end subroutine minimize_on_face

    !> Move the step along the projected path to the goal, and hold the variables that meet bounds.
    subroutine approach_goal(self, gradient, step, blocked)
        type(newton_model), intent(inout) :: self
        real(dp), intent(in), contiguous :: gradient(:)
        real(dp), intent(inout), contiguous :: step(:)
        logical, intent(out) :: blocked
        ! A bent path is tried down to this fraction of its length, and then only to its first
        ! breakpoint.
        real(dp), parameter :: shortest = 1.0e-3_dp
        real(dp) :: t, breakpoint, change
        integer :: j

        breakpoint = first_breakpoint(self, step)
        if (breakpoint < 1 .and. self%subproblem%indefinite) then
            call turn_if_lower(self, gradient)
            breakpoint = first_breakpoint(self, step)
        end if
        t = 1
        do
            self%candidate(:) = max(self%lower, min(self%upper, step + t*(self%goal - step)))
            if (t == 1) self%candidate(:) = max(self%lower, min(self%upper, self%goal))
            change = self%predict(gradient, self%candidate)
            if (change < self%change .or. t <= breakpoint) exit
            t = merge(t/2, breakpoint, t/2 > max(breakpoint, shortest))
        end do
        if (change <= self%change) then
            step = self%candidate
            self%change = change
        end if

        blocked = .false.
        do j = 1, size(step)
            if ((step(j) > self%lower(j) .or. self%goal(j) >= self%lower(j)) .and. &
                (step(j) < self%upper(j) .or. self%goal(j) <= self%upper(j))) cycle
            self%held(j) = .true.
            blocked = .true.
        end do
    end subroutine approach_goal

    !> The fraction of the way to the goal at which a bound is met, rounded up so as to land on it.
    pure real(dp) function first_breakpoint(self, step) result(breakpoint)
        type(newton_model), intent(in) :: self
        real(dp), intent(in), contiguous :: step(:)
        real(dp) :: bound
        integer :: j

        breakpoint = infinity
        do j = 1, size(step)
            bound = max(self%lower(j), min(self%upper(j), self%goal(j)))
            if (bound == self%goal(j)) cycle
            breakpoint = min(breakpoint, (bound - step(j))/(self%goal(j) - step(j))*(1 + 16*eps))
        end do
    end function first_breakpoint

    !> Negative curvature leads down both ways, and the bounds may leave more room the other way.
    subroutine turn_if_lower(self, gradient)
        type(newton_model), intent(inout) :: self
        real(dp), intent(in), contiguous :: gradient(:)
        real(dp) :: ahead

        self%candidate(:) = max(self%lower, min(self%upper, self%goal))
        ahead = self%predict(gradient, self%candidate)
        self%slopes(:) = merge(self%goal, -self%goal, self%held)
        self%candidate(:) = max(self%lower, min(self%upper, self%slopes))
        if (self%predict(gradient, self%candidate) < min(ahead, self%change)) then
            call swap(self%goal, self%slopes)
        end if
    end subroutine turn_if_lower

    !> Free the held variables that the model, at the end of the step, draws off their bounds.
    subroutine release(self, gradient, step, released)
        type(newton_model), intent(inout) :: self
        real(dp), intent(in), contiguous :: gradient(:), step(:)
        logical, intent(out) :: released
        real(dp) :: slope
        integer :: j

        released = .false.
        if (.not. self%subproblem%interior) return
        do j = 1, size(step)
            if (.not. self%held(j)) cycle
            slope = gradient(j) + dot(size(step), self%hessian(:, j), step)
            if (slope == 0 .or. step(j) == merge(self%lower(j), self%upper(j), slope > 0)) cycle
            self%held(j) = .false.
            released = .true.
        end do
    end subroutine release

end module thalweg_newton_model
