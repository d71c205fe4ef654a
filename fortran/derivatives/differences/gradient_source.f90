!> The gradient for a solver: the user's, or differences that start forward, turn central when the
!> solver asks, and fit their steps to the function (after Gill, Murray and Wright 1981, 8.6).
module thalweg_gradient_source
    use thalweg_kinds, only: dp, eps, infinity, not_a_number, single_eps
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_stencils, only: central_points, cube_root, first_typical, forward_point, &
        opposite_point, parabola_curvature, parabola_slope
    implicit none
    private

    ! How often a step may be revised within one gradient.
    integer, parameter :: max_revisions = 4
    ! A long central step, and the longest, relative to the variable.
    real(dp), parameter :: long = 0.01_dp, widest = 0.05_dp

    type, public :: gradient_source
        !> Whether gradients are forward differences now, and so could be made central.
        logical :: forward = .false.
        !> The size of each variable, below which its steps do not shrink with it.
        real(dp), allocatable :: typical(:)
        !> Whose central difference has been lost in rounding, or has needed a long step.
        logical, allocatable :: lost(:)
        logical, private :: calibrated = .false.
        real(dp), private :: start_value = 0
        real(dp), allocatable, private :: relative_step(:), point(:), first(:), second(:)
    contains
        procedure, non_overridable :: prepare, evaluate, use_central
    end type gradient_source

contains

    !> Call this after the first evaluation, which may reveal the function's precision.
    subroutine prepare(self, eval, x, f)
        class(gradient_source), intent(out) :: self
        type(objective_evaluator), intent(inout) :: eval
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(in) :: f
        integer :: n, stat

        n = merge(0, size(x), eval%problem%has_gradient)
        allocate (self%typical(size(x)), self%relative_step(n), self%point(n), self%first(n), &
            self%second(n), stat=stat)
        if (stat == 0 .and. n > 0) allocate (self%lost(n), source=.false., stat=stat)
        call eval%outcome%check_allocation(stat)
        if (stat /= 0) return
        self%forward = .not. (eval%problem%has_gradient .or. eval%options%central_differences)
        self%start_value = f
        self%calibrated = eval%has_steps()
        self%relative_step(:) = cube_root(eval%problem%precision)
        if (allocated(eval%options%typical_x)) then
            self%typical(:) = eval%options%typical_x
        else
            self%typical(:) = merge(1.0_dp, first_typical(x), eval%rules%unit_scales)
        end if
    end subroutine prepare

    !> The gradient at x, where the value is f. It holds a NaN if it cannot be had.
    subroutine evaluate(self, eval, x, f, g)
        class(gradient_source), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(in) :: f
        real(dp), intent(out), contiguous :: g(:)

        if (.not. eval%begin_gradient()) then
            g = not_a_number
        else if (eval%problem%has_gradient) then
            call eval%supplied_gradient(x, g)
        else
            self%point(:) = x
            if (self%forward) call forward_gradient(self, eval, x, f, g)
            if (.not. self%forward) call central_gradient(self, eval, x, f, g)
            if (.not. eval%outcome%running()) g = not_a_number
            self%calibrated = .true.
        end if
    end subroutine evaluate

    !> Turn to central differences, and replace g.
    subroutine use_central(self, eval, x, f, g)
        class(gradient_source), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(in) :: f
        real(dp), intent(inout), contiguous :: g(:)

        self%forward = .false.
        if (.not. eval%begin_gradient()) return
        self%point(:) = x
        call central_gradient(self, eval, x, f, g)
    end subroutine use_central

    !> If every difference drowns in the noise, the source turns central instead.
    subroutine forward_gradient(self, eval, x, f, g)
        type(gradient_source), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(in) :: f
        real(dp), intent(out), contiguous :: g(:)
        real(dp) :: relative, noise_floor, delta, largest, moved, h
        integer :: j

        relative = sqrt(eval%problem%precision)
        noise_floor = 30*eval%noise(f)
        do j = 1, size(x)
            h = sign(eval%step(j, x(j), relative*max(abs(x(j)), self%typical(j))), x(j))
            ! As in SciPy, an absolute step that was given leads upwards.
            if (eval%has_steps() .and. .not. eval%relative_steps) h = abs(h)
            self%first(j) = forward_point(eval%bounds, j, x(j), h)
        end do
        call eval%prefetch(x, self%first)
        largest = 0
        do j = 1, size(x)
            moved = self%first(j)
            delta = first_difference(self, eval, j, moved, f)
            ! A start near zero says nothing of the variable's size.
            do while (.not. self%calibrated .and. abs(delta) <= noise_floor .and. &
                max(abs(x(j)), self%typical(j)) < 1)
                self%typical(j) = merge(1.0_dp, min(1.0_dp, growth(eval)*self%typical(j)), &
                    delta == 0 .and. .not. eval%bounds%single)
                moved = forward_point(eval%bounds, j, x(j), relative*self%typical(j))
                delta = first_difference(self, eval, j, moved, f)
            end do
            call finish_one_sided(self, eval, j, moved, f, delta, g(j))
            largest = max(largest, abs(delta))
        end do
        self%forward = largest > noise_floor
    end subroutine forward_gradient

    !> The slope from a rise at `moved`, or from the other side if the function failed there.
    subroutine finish_one_sided(self, eval, j, moved, f, delta, slope)
        type(gradient_source), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        integer, intent(in) :: j
        real(dp), value :: moved
        real(dp), intent(in) :: f
        real(dp), intent(inout) :: delta
        real(dp), intent(out) :: slope

        slope = 0
        if (moved == self%point(j)) return
        if (delta == infinity) then
            slope = delta/(moved - self%point(j))
            moved = opposite_point(eval%bounds, j, self%point(j), moved)
            if (moved == self%point(j)) return
            delta = first_difference(self, eval, j, moved, f)
        end if
        slope = delta/(moved - self%point(j))
    end subroutine finish_one_sided

    subroutine central_gradient(self, eval, x, f, g)
        type(gradient_source), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(in) :: f
        real(dp), intent(inout), contiguous :: g(:)
        real(dp) :: slope
        integer :: j

        do j = 1, size(x)
            call place_pair(self, eval, j)
        end do
        call eval%prefetch(x, self%first)
        call eval%prefetch(x, self%second)
        do j = 1, size(x)
            slope = central_slope(self, eval, j, f)
            if (.not. eval%outcome%running()) return
            g(j) = slope
        end do
    end subroutine central_gradient

    subroutine place_pair(self, eval, j)
        type(gradient_source), intent(inout) :: self
        type(objective_evaluator), intent(in) :: eval
        integer, intent(in) :: j

        call central_points(eval%bounds, j, self%point(j), eval%step(j, self%point(j), &
            self%relative_step(j)*max(abs(self%point(j)), self%typical(j))), &
            self%first(j), self%second(j))
    end subroutine place_pair

    real(dp) function central_slope(self, eval, j, f) result(slope)
        type(gradient_source), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        integer, intent(in) :: j
        real(dp), intent(in) :: f
        real(dp) :: a, b, delta_a, delta_b, curvature
        integer :: revision
        logical :: again

        slope = not_a_number
        do revision = 0, max_revisions
            a = self%first(j) - self%point(j)
            b = self%second(j) - self%point(j)
            delta_a = first_difference(self, eval, j, self%first(j), f)
            delta_b = first_difference(self, eval, j, self%second(j), f)
            if (b /= 0 .and. max(delta_a, delta_b) < infinity) then
                slope = parabola_slope(a, delta_a, b, delta_b)
                curvature = parabola_curvature(a, delta_a, b, delta_b)
                if (eval%has_steps()) return
                if ((delta_a == 0 .and. delta_b == 0) .or. self%relative_step(j) > long) then
                    self%lost(j) = .true.
                end if
                call revise_step(self, eval, j, f, slope, curvature, again)
                if (.not. again) return
            else if (revision == 0 .or. b == 0) then
                ! A short step may still fit on one side.
                a = forward_point(eval%bounds, j, self%point(j), &
                    sqrt(eval%problem%precision)*eval%size_of(j, self%point(j), self%typical(j)))
                delta_a = first_difference(self, eval, j, a, f)
                call finish_one_sided(self, eval, j, a, f, delta_a, slope)
                return
            else
                self%relative_step(j) = cube_root(eval%problem%precision)
                return
            end if
            call place_pair(self, eval, j)
        end do
    end function central_slope

    !> Set the step that balances noise against truncation, supposing that the third derivative is
    !> of the size of the first two. Try `again` if that is far from the step just used.
    subroutine revise_step(self, eval, j, f, slope, curvature, again)
        type(gradient_source), intent(inout) :: self
        type(objective_evaluator), intent(in) :: eval
        integer, intent(in) :: j
        real(dp), intent(in) :: f, slope, curvature
        logical, intent(out) :: again
        real(dp) :: length, used, variation, natural, wanted, narrowest

        length = max(abs(self%point(j)), self%typical(j))
        used = self%relative_step(j)*length
        variation = abs(slope)*length + max(abs(curvature), eval%noise(f)/used**2)*length**2
        narrowest = max(1.0e-6_dp, sqrt(merge(single_eps, eps, eval%bounds%single)))
        wanted = widest
        if (variation > 0) wanted = (eval%noise(f)/variation)**(1/3.0_dp)
        self%relative_step(j) = max(narrowest, min(widest, wanted))

        if (curvature > 0) then
            ! The distance over which f changes by its own size shows a variable on a small scale.
            natural = max(sqrt(max(abs(f), abs(self%start_value))/curvature), abs(slope)/curvature)
            if (natural > 0 .and. natural < 1.0e-4_dp*self%typical(j)) self%typical(j) = natural
        end if
        if (eval%noise(f) > 1.0e-3_dp*variation) then
            self%typical(j) = max(self%typical(j), &
                merge(min(growth(eval)*length, 1.0_dp), 1.0_dp, eval%bounds%single))
        end if
        wanted = self%relative_step(j)*max(abs(self%point(j)), self%typical(j))
        again = wanted > 8*used .or. wanted < used/8
    end subroutine revise_step

    !> The factor by which a size that proves too small is raised. Single precision has so few
    !> digits that a large factor would pass from a step lost in noise to one as long as x.
    pure real(dp) function growth(eval)
        type(objective_evaluator), intent(in) :: eval
        growth = merge(10.0_dp, 1.0e3_dp, eval%bounds%single)
    end function growth

    !> The change in f when variable j alone moves: infinite on failure, and free if it stays.
    real(dp) function first_difference(self, eval, j, moved, f) result(delta)
        type(gradient_source), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        integer, intent(in) :: j
        real(dp), intent(in) :: moved, f
        real(dp) :: held

        delta = 0
        held = self%point(j)
        if (moved == held) return
        self%point(j) = moved
        call eval%sample(self%point, delta)
        self%point(j) = held
        delta = delta - f
    end function first_difference

end module thalweg_gradient_source
