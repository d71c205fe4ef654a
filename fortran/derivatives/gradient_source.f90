!> The gradient for a solver: the user's, or differences that start forward, turn central when the
!> solver asks, and fit their steps to the function (after Gill, Murray and Wright 1981, 8.6).
module thalweg_gradient_source
    use thalweg_kinds, only: dp, eps, infinity, not_a_number, single_eps
    use thalweg_objective_gateway, only: objective_gateway
    use thalweg_stencils, only: central_points, cube_root, first_typical, forward_point, &
        opposite_point, parabola_curvature, parabola_slope
    implicit none
    private

    ! How often a step may be revised within one gradient.
    integer, parameter :: max_revisions = 4
    ! A long central step, and the longest, relative to the variable.
    real(dp), parameter :: long = 0.01_dp, widest = 0.05_dp

    type, public :: gradient_source
        !> Whether gradients are forward differences now, and so could be sharpened.
        logical :: forward = .false.
        !> The size of each variable, below which its steps do not shrink with it.
        real(dp), allocatable :: typical(:)
        !> Whose central difference has been lost in rounding, or has needed a long step.
        logical, allocatable :: lost(:)
        logical, private :: calibrated = .false.
        real(dp), private :: start_value = 0
        real(dp), allocatable, private :: relative_step(:), point(:), first(:), second(:)
    contains
        procedure, non_overridable :: prepare, evaluate, sharpen
    end type gradient_source

contains

    !> Call this after the first evaluation, which may reveal the function's precision.
    subroutine prepare(self, gate, x, f)
        class(gradient_source), intent(out) :: self
        type(objective_gateway), intent(inout) :: gate
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(in) :: f
        integer :: n, stat

        n = merge(0, size(x), gate%problem%has_gradient)
        allocate (self%typical(size(x)), self%relative_step(n), self%point(n), self%first(n), &
            self%second(n), stat=stat)
        if (stat == 0 .and. n > 0) allocate (self%lost(n), source=.false., stat=stat)
        call gate%outcome%check_allocation(stat)
        if (stat /= 0) return
        self%forward = .not. (gate%problem%has_gradient .or. gate%options%central_differences)
        self%start_value = f
        self%calibrated = gate%has_steps()
        self%relative_step(:) = cube_root(gate%problem%precision)
        if (allocated(gate%options%typical_x)) then
            self%typical(:) = gate%options%typical_x
        else
            self%typical(:) = merge(1.0_dp, first_typical(x), gate%rules%unit_scales)
        end if
    end subroutine prepare

    !> The gradient at x, where the value is f. It holds a NaN if it cannot be had.
    subroutine evaluate(self, gate, x, f, g)
        class(gradient_source), intent(inout) :: self
        type(objective_gateway), intent(inout) :: gate
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(in) :: f
        real(dp), intent(out), contiguous :: g(:)

        if (.not. gate%begin_gradient()) then
            g = not_a_number
        else if (gate%problem%has_gradient) then
            call gate%supplied_gradient(x, g)
        else
            self%point(:) = x
            if (self%forward) call forward_gradient(self, gate, x, f, g)
            if (.not. self%forward) call central_gradient(self, gate, x, f, g)
            if (.not. gate%outcome%running()) g = not_a_number
            self%calibrated = .true.
        end if
    end subroutine evaluate

    !> Turn to central differences, and replace g.
    subroutine sharpen(self, gate, x, f, g)
        class(gradient_source), intent(inout) :: self
        type(objective_gateway), intent(inout) :: gate
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(in) :: f
        real(dp), intent(inout), contiguous :: g(:)

        self%forward = .false.
        if (.not. gate%begin_gradient()) return
        self%point(:) = x
        call central_gradient(self, gate, x, f, g)
    end subroutine sharpen

    !> If every difference drowns in the noise, the source turns central instead.
    subroutine forward_gradient(self, gate, x, f, g)
        type(gradient_source), intent(inout) :: self
        type(objective_gateway), intent(inout) :: gate
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(in) :: f
        real(dp), intent(out), contiguous :: g(:)
        real(dp) :: relative, faint, rise, largest, moved, h
        integer :: j

        relative = sqrt(gate%problem%precision)
        faint = 30*gate%noise(f)
        do j = 1, size(x)
            h = sign(gate%step(j, x(j), relative*max(abs(x(j)), self%typical(j))), x(j))
            ! As in SciPy, an absolute step that was given leads upwards.
            if (gate%has_steps() .and. .not. gate%relative_steps) h = abs(h)
            self%first(j) = forward_point(gate%bounds, j, x(j), h)
        end do
        call gate%announce(x, self%first)
        largest = 0
        do j = 1, size(x)
            moved = self%first(j)
            rise = rise_at(self, gate, j, moved, f)
            ! A start near zero says nothing of the variable's size.
            do while (.not. self%calibrated .and. abs(rise) <= faint .and. &
                max(abs(x(j)), self%typical(j)) < 1)
                self%typical(j) = merge(1.0_dp, min(1.0_dp, growth(gate)*self%typical(j)), &
                    rise == 0 .and. .not. gate%bounds%single)
                moved = forward_point(gate%bounds, j, x(j), relative*self%typical(j))
                rise = rise_at(self, gate, j, moved, f)
            end do
            call finish_one_sided(self, gate, j, moved, f, rise, g(j))
            largest = max(largest, abs(rise))
        end do
        self%forward = largest > faint
    end subroutine forward_gradient

    !> The slope from a rise at `moved`, or from the other side if the function failed there.
    subroutine finish_one_sided(self, gate, j, moved, f, rise, slope)
        type(gradient_source), intent(inout) :: self
        type(objective_gateway), intent(inout) :: gate
        integer, intent(in) :: j
        real(dp), value :: moved
        real(dp), intent(in) :: f
        real(dp), intent(inout) :: rise
        real(dp), intent(out) :: slope

        slope = 0
        if (moved == self%point(j)) return
        if (rise == infinity) then
            slope = rise/(moved - self%point(j))
            moved = opposite_point(gate%bounds, j, self%point(j), moved)
            if (moved == self%point(j)) return
            rise = rise_at(self, gate, j, moved, f)
        end if
        slope = rise/(moved - self%point(j))
    end subroutine finish_one_sided

    subroutine central_gradient(self, gate, x, f, g)
        type(gradient_source), intent(inout) :: self
        type(objective_gateway), intent(inout) :: gate
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(in) :: f
        real(dp), intent(inout), contiguous :: g(:)
        real(dp) :: slope
        integer :: j

        do j = 1, size(x)
            call place_pair(self, gate, j)
        end do
        call gate%announce(x, self%first)
        call gate%announce(x, self%second)
        do j = 1, size(x)
            slope = central_slope(self, gate, j, f)
            if (.not. gate%outcome%running()) return
            g(j) = slope
        end do
    end subroutine central_gradient

    subroutine place_pair(self, gate, j)
        type(gradient_source), intent(inout) :: self
        type(objective_gateway), intent(in) :: gate
        integer, intent(in) :: j

        call central_points(gate%bounds, j, self%point(j), gate%step(j, self%point(j), &
            self%relative_step(j)*max(abs(self%point(j)), self%typical(j))), &
            self%first(j), self%second(j))
    end subroutine place_pair

    real(dp) function central_slope(self, gate, j, f) result(slope)
        type(gradient_source), intent(inout) :: self
        type(objective_gateway), intent(inout) :: gate
        integer, intent(in) :: j
        real(dp), intent(in) :: f
        real(dp) :: a, b, rise_a, rise_b, curvature
        integer :: revision

        slope = not_a_number
        do revision = 0, max_revisions
            a = self%first(j) - self%point(j)
            b = self%second(j) - self%point(j)
            rise_a = rise_at(self, gate, j, self%first(j), f)
            rise_b = rise_at(self, gate, j, self%second(j), f)
            if (b /= 0 .and. max(rise_a, rise_b) < infinity) then
                slope = parabola_slope(a, rise_a, b, rise_b)
                curvature = parabola_curvature(a, rise_a, b, rise_b)
                if (gate%has_steps()) return
                if ((rise_a == 0 .and. rise_b == 0) .or. self%relative_step(j) > long) then
                    self%lost(j) = .true.
                end if
                if (.not. revised(self, gate, j, f, slope, curvature)) return
            else if (revision == 0 .or. b == 0) then
                ! A short step may still fit on one side.
                a = forward_point(gate%bounds, j, self%point(j), &
                    sqrt(gate%problem%precision)*gate%size_of(j, self%point(j), self%typical(j)))
                rise_a = rise_at(self, gate, j, a, f)
                call finish_one_sided(self, gate, j, a, f, rise_a, slope)
                return
            else
                self%relative_step(j) = cube_root(gate%problem%precision)
                return
            end if
            call place_pair(self, gate, j)
        end do
    end function central_slope

    !> Set the step that balances noise against truncation, supposing that the third derivative is
    !> of the size of the first two. True if it is so far from the step just used as to try again.
    logical function revised(self, gate, j, f, slope, curvature)
        type(gradient_source), intent(inout) :: self
        type(objective_gateway), intent(in) :: gate
        integer, intent(in) :: j
        real(dp), intent(in) :: f, slope, curvature
        real(dp) :: length, used, variation, natural, wanted, narrowest

        length = max(abs(self%point(j)), self%typical(j))
        used = self%relative_step(j)*length
        variation = abs(slope)*length + max(abs(curvature), gate%noise(f)/used**2)*length**2
        narrowest = max(1.0e-6_dp, sqrt(merge(single_eps, eps, gate%bounds%single)))
        wanted = widest
        if (variation > 0) wanted = (gate%noise(f)/variation)**(1/3.0_dp)
        self%relative_step(j) = max(narrowest, min(widest, wanted))

        if (curvature > 0) then
            ! The distance over which f changes by its own size shows a variable on a small scale.
            natural = max(sqrt(max(abs(f), abs(self%start_value))/curvature), abs(slope)/curvature)
            if (natural > 0 .and. natural < 1.0e-4_dp*self%typical(j)) self%typical(j) = natural
        end if
        if (gate%noise(f) > 1.0e-3_dp*variation) then
            self%typical(j) = max(self%typical(j), &
                merge(min(growth(gate)*length, 1.0_dp), 1.0_dp, gate%bounds%single))
        end if
        wanted = self%relative_step(j)*max(abs(self%point(j)), self%typical(j))
        revised = wanted > 8*used .or. wanted < used/8
    end function revised

    !> The factor by which a size that proves too small is raised. Single precision has so few
    !> digits that a large factor would pass from a step lost in noise to one as long as x.
    pure real(dp) function growth(gate)
        type(objective_gateway), intent(in) :: gate
        growth = merge(10.0_dp, 1.0e3_dp, gate%bounds%single)
    end function growth

    !> The change in f when variable j alone moves: infinite on failure, and free if it stays.
    real(dp) function rise_at(self, gate, j, moved, f) result(rise)
        type(gradient_source), intent(inout) :: self
        type(objective_gateway), intent(inout) :: gate
        integer, intent(in) :: j
        real(dp), intent(in) :: moved, f
        real(dp) :: held

        rise = 0
        held = self%point(j)
        if (moved == held) return
        self%point(j) = moved
        call gate%sample(self%point, rise)
        self%point(j) = held
        rise = rise - f
    end function rise_at

end module thalweg_gradient_source
