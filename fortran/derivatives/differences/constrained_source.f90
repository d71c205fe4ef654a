!> The gradients of an objective and its constraints: the user's, differences, or some of each.
!> Differences start forward and turn central when the solver asks.
module thalweg_constrained_source
    use thalweg_bounds, only: box
    use thalweg_constrained_evaluator, only: constrained_evaluator, constrained_point
    use thalweg_gradient_source, only: gradient_source
    use thalweg_kinds, only: all_finite, dp, is_finite, not_a_number, sp
    use thalweg_stencils, only: central_points, cube_root, first_typical, forward_point, &
        opposite_point, parabola_slope
    implicit none
    private

    !> With fitted_steps, steps adapt to the functions. The other rules are Spellucci's: a step is
    !> a fixed multiple of a root of the precision, and of the size of its variable.
    integer, parameter, public :: fitted_steps = 0, forward_rule = 1, central_rule = 2, &
        sixth_order_rule = 3

    type, public :: constrained_source
        private
        type(gradient_source), public :: objective
        integer :: rule = fitted_steps, formula = forward_rule
        logical :: objective_started = .false., any_supplied = .false., any_differenced = .false.
        !> How far a central difference may reach across a bound on which its variable lies.
        real(dp) :: overstep = 0
        !> Element 0 stands for the objective. `differenced` marks the functions treated here.
        logical, allocatable :: differenced(:)
        real(dp), allocatable :: base(:), delta_a(:), delta_b(:), slopes(:), quotient(:), sum(:)
        real(dp), allocatable :: levels(:), typical(:), x(:), first(:), second(:)
    contains
        procedure, non_overridable :: prepare, evaluate, exact, accuracy, is_forward, use_central
    end type constrained_source

contains

    subroutine prepare(self, eval, start, rule, overstep)
        class(constrained_source), intent(inout) :: self
        type(constrained_evaluator), intent(inout) :: eval
        real(dp), intent(in), contiguous :: start(:)
        integer, intent(in) :: rule
        real(dp), intent(in) :: overstep
        integer :: n, m, stat

        n = size(start)
        m = eval%m
        allocate (self%differenced(0:m), source=.true., stat=stat)
        call eval%outcome%check_allocation(stat)
        if (stat /= 0) return
        self%differenced(0) = rule /= fitted_steps .and. .not. eval%problem%has_gradient
        if (allocated(eval%constrained%has_constraint_gradient)) then
            self%differenced(1:) = .not. eval%constrained%has_constraint_gradient
        end if
        self%any_supplied = .not. all(self%differenced(1:))
        self%any_differenced = any(self%differenced(1:))
        if (.not. any(self%differenced)) return

        allocate (self%base(0:m), self%delta_a(0:m), self%delta_b(0:m), self%slopes(0:m), &
            self%quotient(0:m), self%sum(0:m), self%levels(m), self%typical(n), self%x(n), &
            self%first(n), self%second(n), source=1.0_dp, stat=stat)
        call eval%outcome%check_allocation(stat)
        if (stat /= 0) return
        self%rule = rule
        self%formula = max(rule, forward_rule)
        if (eval%options%central_differences) self%formula = max(rule, central_rule)
        self%overstep = overstep
        if (rule == fitted_steps) self%typical(:) = first_typical(start)
        if (allocated(eval%options%typical_x)) self%typical(:) = eval%options%typical_x
    end subroutine prepare

    !> Fill in the point's normals and, if the objective is known there, its gradient. False if
    !> one of them is not finite or the run has ended.
    logical function evaluate(self, eval, point) result(usable)
        class(constrained_source), intent(inout) :: self
        type(constrained_evaluator), intent(inout) :: eval
        type(constrained_point), intent(inout) :: point
        logical :: with_objective
        integer :: i

        with_objective = is_finite(point%value)
        point%gradient(:) = 0
        if (with_objective .and. self%differenced(0)) then
            with_objective = eval%begin_gradient()
        else if (with_objective) then
            if (.not. self%objective_started) then
                call self%objective%prepare(eval%objective_evaluator, point%x, point%value)
                self%objective_started = eval%outcome%running()
            end if
            if (self%objective_started) then
                call self%objective%evaluate(eval%objective_evaluator, point%x, point%value, &
                    point%gradient)
            end if
            with_objective = .false.
        end if
        if (self%any_supplied) call eval%supplied_normals(point)
        if (self%any_differenced .or. with_objective) then
            call difference(self, eval, point, with_objective)
        end if
        usable = eval%outcome%running() .and. all_finite(point%gradient)
        do i = 1, eval%m
            usable = usable .and. all_finite(point%normals(:, i))
        end do
    end function evaluate

    !> Whether the user supplies every gradient.
    pure logical function exact(self, eval)
        class(constrained_source), intent(in) :: self
        type(constrained_evaluator), intent(in) :: eval
        exact = eval%problem%has_gradient .and. .not. self%any_differenced
    end function exact

    !> The relative error to expect in the gradient of a constraint.
    pure real(dp) function accuracy(self, eval)
        class(constrained_source), intent(in) :: self
        type(constrained_evaluator), intent(in) :: eval

        accuracy = eval%problem%precision
        if (.not. self%any_differenced) return
        accuracy = accuracy/relative_step(self%rule, self%formula, accuracy)
    end function accuracy

    !> Whether some gradients are forward differences now, and so could be made central.
    pure logical function is_forward(self)
        class(constrained_source), intent(in) :: self
        is_forward = self%objective%forward .or. &
            (self%formula == forward_rule .and. allocated(self%base))
    end function is_forward

    !> Use central differences from now on.
    pure subroutine use_central(self)
        class(constrained_source), intent(inout) :: self

        self%objective%forward = .false.
        self%formula = max(self%formula, central_rule)
    end subroutine use_central

    subroutine difference(self, eval, point, with_objective)
        type(constrained_source), intent(inout) :: self
        type(constrained_evaluator), intent(inout) :: eval
        type(constrained_point), intent(inout) :: point
        logical, intent(in) :: with_objective
        ! A step this much too short is taken again.
        real(dp), parameter :: far_too_short = 100
        real(dp) :: used
        integer :: j

        self%x(:) = point%x
        self%base(0) = merge(point%value, not_a_number, with_objective)
        self%base(1:) = point%c
        do j = 1, size(self%x)
            call place(self, eval, j, self%formula)
        end do
        if (with_objective) then
            call eval%prefetch(self%x, self%first)
            if (self%formula /= forward_rule) call eval%prefetch(self%x, self%second)
        end if
        do j = 1, size(self%x)
            call fill_variable(self, eval, j, point)
        end do
        if (self%rule /= fitted_steps .or. allocated(eval%options%typical_x)) return

        do j = 1, eval%m
            self%levels(j) = max(abs(point%c(j)), maxval(abs(point%normals(:, j)*point%x)))
        end do
        do j = 1, size(self%x)
            used = max(abs(self%x(j)), self%typical(j))
            self%typical(j) = natural_size(point%normals(j, :), self%levels)
            if (self%typical(j) <= far_too_short*used) cycle
            call place(self, eval, j, self%formula)
            call fill_variable(self, eval, j, point)
        end do
    end subroutine difference

    !> The distance, up to 1, over which a variable changes constraints by the size of their terms.
    !> The shortest suits the most sensitive constraint, but must not drown the others in rounding.
    pure real(dp) function natural_size(slopes, levels)
        real(dp), intent(in) :: slopes(:), levels(:)
        real(dp), parameter :: widest_range = 100
        real(dp) :: distance, longest
        integer :: i

        natural_size = 1
        longest = 0
        do i = 1, size(slopes)
            if (slopes(i) == 0 .or. .not. levels(i) > 0) cycle
            distance = min(1.0_dp, levels(i)/abs(slopes(i)))
            natural_size = min(natural_size, distance)
            longest = max(longest, distance)
        end do
        natural_size = max(natural_size, longest/widest_range)
    end function natural_size

    !> Choose the first two points for variable j. The second is x itself if one is enough.
    subroutine place(self, eval, j, formula)
        type(constrained_source), intent(inout) :: self
        type(constrained_evaluator), intent(in) :: eval
        integer, intent(in) :: j, formula
        real(dp) :: h

        associate (x => self%x(j), bounds => eval%bounds)
            h = step_for(self, eval, j, formula)
            self%second(j) = x
            if (formula == forward_rule) then
                self%first(j) = forward_point(bounds, j, x, sign(h, x))
            else if (fits(self, bounds, j, merge(4*h, h, formula == sixth_order_rule))) then
                self%first(j) = held(bounds, x + h)
                self%second(j) = held(bounds, x - h)
            else
                call central_points(bounds, j, x, step_for(self, eval, j, central_rule), &
                    self%first(j), self%second(j))
            end if
        end associate
    end subroutine place

    !> Steps that were measured suit the objective's noise, so the constraints take only its scale.
    pure real(dp) function step_for(self, eval, j, formula) result(h)
        type(constrained_source), intent(in) :: self
        type(constrained_evaluator), intent(in) :: eval
        integer, intent(in) :: j, formula
        real(dp) :: relative, magnitude

        relative = relative_step(self%rule, formula, eval%problem%precision)
        magnitude = max(abs(self%x(j)), self%typical(j))
        if (allocated(eval%scale)) then
            h = max(relative*min(magnitude, eval%scale(j)), &
                64*eval%problem%precision*abs(self%x(j)))
        else
            h = eval%step(j, self%x(j), relative*magnitude)
        end if
    end function step_for

    pure real(dp) function relative_step(rule, formula, precision)
        integer, intent(in) :: rule, formula
        real(dp), intent(in) :: precision

        select case (formula)
        case (forward_rule)
            relative_step = 0.1_dp*sqrt(precision)
        case (central_rule)
            relative_step = 0.1_dp*cube_root(precision)
        case default
            relative_step = 0.01_dp*precision**(1/7.0_dp)
        end select
        if (rule == fitted_steps) relative_step = 10*relative_step
    end function relative_step

    !> Whether variable j may be moved by h both ways.
    pure logical function fits(self, bounds, j, h)
        type(constrained_source), intent(in) :: self
        type(box), intent(in) :: bounds
        integer, intent(in) :: j
        real(dp), intent(in) :: h

        associate (x => self%x(j), lower => bounds%lower(j), upper => bounds%upper(j))
            fits = lower < upper .and. &
                held(bounds, x - h) >= lower - merge(self%overstep, 0.0_dp, x <= lower) .and. &
                held(bounds, x + h) <= upper + merge(self%overstep, 0.0_dp, x >= upper)
        end associate
    end function fits

    !> A number as the functions will hold it, whether or not it lies within the bounds.
    pure real(dp) function held(bounds, x)
        type(box), intent(in) :: bounds
        real(dp), intent(in) :: x

        held = x
        if (bounds%single .and. abs(x) < huge(1.0_sp)) held = real(x, sp)
    end function held

    !> Store the derivatives by variable j.
    subroutine fill_variable(self, eval, j, point)
        type(constrained_source), intent(inout) :: self
        type(constrained_evaluator), intent(inout) :: eval
        integer, intent(in) :: j
        type(constrained_point), intent(inout) :: point
        real(dp) :: h
        logical :: found

        h = self%first(j) - self%x(j)
        found = quotient(self, eval, j, self%first(j), self%second(j))
        self%slopes(:) = self%quotient
        if (found .and. self%formula == sixth_order_rule .and. self%second(j) < self%x(j)) then
            if (h > 0 .and. fits(self, eval%bounds, j, 4*h)) call extrapolate(self, eval, j, h)
        end if
        if (.not. found) then
            ! The functions may be defined on one side only, and only nearby.
            call place(self, eval, j, forward_rule)
            if (self%formula /= forward_rule) then
                found = quotient(self, eval, j, self%first(j), self%x(j))
            end if
            h = opposite_point(eval%bounds, j, self%x(j), self%first(j))
            if (.not. found .and. h /= self%x(j)) found = quotient(self, eval, j, h, self%x(j))
            self%slopes(:) = merge(self%quotient, not_a_number, found)
        end if
        if (is_finite(self%base(0))) point%gradient(j) = self%slopes(0)
        where (self%differenced(1:)) point%normals(j, :) = self%slopes(1:)
    end subroutine fill_variable

    !> Richardson's extrapolation from the central quotients for h, which is at hand, 2h and 4h.
    subroutine extrapolate(self, eval, j, h)
        type(constrained_source), intent(inout) :: self
        type(constrained_evaluator), intent(inout) :: eval
        integer, intent(in) :: j
        real(dp), intent(in) :: h
        real(dp), parameter :: weights(2) = [-20, 1]/45.0_dp
        real(dp) :: reach
        integer :: k

        self%sum(:) = (1 - sum(weights))*self%slopes
        do k = 1, 2
            reach = h*2**k
            if (.not. quotient(self, eval, j, held(eval%bounds, self%x(j) + reach), &
                held(eval%bounds, self%x(j) - reach))) return
            self%sum(:) = self%sum + weights(k)*self%quotient
        end do
        self%slopes(:) = self%sum
    end subroutine extrapolate

    !> The slopes of the parabolas through x and two values of variable j, or of the lines if the
    !> second is x itself. False if a function fails.
    logical function quotient(self, eval, j, first, second) result(found)
        type(constrained_source), intent(inout) :: self
        type(constrained_evaluator), intent(inout) :: eval
        integer, intent(in) :: j
        real(dp), value :: first, second
        real(dp) :: a, b

        a = first - self%x(j)
        b = second - self%x(j)
        self%quotient(:) = 0
        found = .true.
        if (a == 0) return
        found = deltas(self%x, j, first, self%base, self%differenced, eval, self%delta_a)
        if (found .and. b /= 0) then
            found = deltas(self%x, j, second, self%base, self%differenced, eval, self%delta_b)
            self%quotient(:) = parabola_slope(a, self%delta_a, b, self%delta_b)
        else
            self%quotient(:) = self%delta_a*(1/a)
        end if
    end function quotient

    !> The changes in the differenced functions when variable j alone moves.
    logical function deltas(x, j, moved, base, differenced, eval, delta) result(finite)
        real(dp), intent(inout), contiguous :: x(:)
        integer, intent(in) :: j
        real(dp), intent(in) :: moved
        real(dp), intent(in), contiguous :: base(0:)
        logical, intent(in), contiguous :: differenced(0:)
        type(constrained_evaluator), intent(inout) :: eval
        real(dp), intent(out), contiguous :: delta(0:)
        real(dp) :: before

        before = x(j)
        x(j) = moved
        delta = 0
        if (any(differenced(1:))) then
            call eval%constraint_values(x, delta(1:), difference=.true.)
            delta(1:) = merge(delta(1:) - base(1:), 0.0_dp, differenced(1:))
        end if
        if (is_finite(base(0)) .and. all_finite(delta)) then
            call eval%sample(x, delta(0))
            delta(0) = delta(0) - base(0)
        end if
        x(j) = before
        finite = all_finite(delta)
    end function deltas

end module thalweg_constrained_source
