!> The Jacobian for a solver: the user's, or differences that start forward, turn central when the
!> solver asks, and fit their steps to the effect that each variable has.
module thalweg_jacobian_source
    use thalweg_kinds, only: dp, infinity, not_a_number
    use thalweg_residual_evaluator, only: residual_evaluator
    use thalweg_stencils, only: central_points, cube_root, first_typical, forward_point, &
        opposite_point, parabola_slope
    use thalweg_vectors, only: norm
    implicit none
    private

    ! How often a step may be revised within one Jacobian.
    integer, parameter :: max_revisions = 3
    ! The longest step, relative to the variable or to 1.
    real(dp), parameter :: widest = 0.01_dp

    type, public :: jacobian_source
        !> Whether Jacobians are forward differences now, and so could be made central.
        logical :: forward = .false.
        !> The size of each variable, below which its steps do not shrink with it.
        real(dp), allocatable :: typical(:)
        !> The size of the terms that make up the residuals, to which their errors are proportional.
        real(dp) :: level = 0
        !> The relative accuracy of those terms.
        real(dp) :: precision = 0
        !> What the final check has measured: the error in the cost, and the variables' scales.
        real(dp) :: cost_noise = 0
        real(dp), allocatable :: scale(:)
        !> Whose difference, in the last Jacobian, was lost in rounding.
        logical, allocatable :: lost(:)
        !> Shortens the central step of a variable in which the residuals bend sharply.
        real(dp), allocatable, private :: narrowing(:)
        real(dp), allocatable, private :: point(:), first(:), second(:), other(:)
    contains
        procedure, non_overridable :: prepare, evaluate, calibrate, accuracy, residual_noise
        procedure, non_overridable :: noise_in
    end type jacobian_source

contains

    !> Call this after the first evaluation, which may reveal the function's precision.
    subroutine prepare(self, eval, x)
        class(jacobian_source), intent(inout) :: self
        type(residual_evaluator), intent(inout) :: eval
        real(dp), intent(in), contiguous :: x(:)
        integer :: n, stat

        n = size(x)
        allocate (self%typical(n), self%point(n), self%other(eval%problem%m), stat=stat)
        if (stat == 0 .and. .not. eval%problem%has_jacobian) then
            allocate (self%narrowing(n), self%first(n), self%second(n), source=1.0_dp, stat=stat)
            if (stat == 0) allocate (self%lost(n), stat=stat)
        end if
        call eval%outcome%check_allocation(stat)
        if (stat /= 0) return
        self%forward = .not. (eval%problem%has_jacobian .or. eval%options%central_differences)
        self%precision = eval%problem%precision
        self%typical(:) = first_typical(x)
    end subroutine prepare

    !> The Jacobian at x, where the residuals are r. It holds a NaN or an infinity if it cannot be
    !> had, and is not to be used if the run ends meanwhile.
    subroutine evaluate(self, eval, x, r, jacobian)
        class(jacobian_source), intent(inout) :: self
        type(residual_evaluator), intent(inout) :: eval
        real(dp), intent(in), contiguous :: x(:), r(:)
        real(dp), intent(inout), contiguous :: jacobian(:, :)
        real(dp) :: relative, noise_floor
        integer :: j, stat

        if (.not. eval%begin_gradient()) return
        self%cost_noise = eval%measured_noise
        if (allocated(eval%scale)) then
            if (allocated(self%scale)) deallocate (self%scale)
            allocate (self%scale, source=eval%scale, stat=stat)
            call eval%outcome%check_allocation(stat)
        end if
        if (eval%problem%has_jacobian) then
            call eval%supplied_jacobian(x, jacobian)
            return
        end if
        self%point(:) = x
        self%lost(:) = .false.
        relative = sqrt(self%precision)
        ! A change this small has too few good digits to give a slope.
        noise_floor = relative*sqrt(relative*sqrt(relative))*8*norm(size(r), r)
        if (.not. self%forward) relative = cube_root(self%precision)
        do j = 1, size(x)
            call place(self, eval, j, &
                eval%step(j, x(j), relative*self%narrowing(j)*max(abs(x(j)), self%typical(j))))
        end do
        call eval%prefetch(x, self%first)
        if (.not. self%forward) call eval%prefetch(x, self%second)
        do j = 1, size(x)
            call fill_column(self, eval, j, r, noise_floor, jacobian(:, j))
            if (.not. eval%outcome%running()) return
        end do
        if (eval%outcome%gradients == 1) call search_widely(self, eval, r, jacobian)
    end subroutine evaluate

    !> If nothing moved the residuals at the start, they may only be too large to feel the steps,
    !> as when data of 1e20 meet parameters of 1. Lengthen the steps until something does.
    subroutine search_widely(self, eval, r, jacobian)
        type(jacobian_source), intent(inout) :: self
        type(residual_evaluator), intent(inout) :: eval
        real(dp), intent(in), contiguous :: r(:)
        real(dp), intent(inout), contiguous :: jacobian(:, :)
        real(dp), parameter :: stretches(0:4) = [widest, 1.0e4_dp, 1.0e12_dp, 1.0e20_dp, 1.0e28_dp]
        real(dp) :: second_difference
        integer :: j, k
        logical :: found

        do k = 1, ubound(stretches, 1)
            if (any(jacobian /= 0)) return
            if (stretches(k - 1) > sqrt(self%precision)*maxval(abs(r))) return
            do j = 1, size(jacobian, 2)
                call place(self, eval, j, stretches(k)*max(abs(self%point(j)), 1.0_dp))
                call difference_column(self, eval, j, r, jacobian(:, j), second_difference, found)
                if (.not. found) jacobian(:, j) = 0
            end do
        end do
    end subroutine search_widely

    !> Learn the scales from the norms of the residuals and of the Jacobian's columns at x.
    pure subroutine calibrate(self, x, residual_norm, column_norms)
        class(jacobian_source), intent(inout) :: self
        real(dp), intent(in), contiguous :: x(:), column_norms(:)
        real(dp), intent(in) :: residual_norm
        ! A variable whose term is under this fraction of the largest counts as being near zero.
        real(dp), parameter :: least_fraction = 0.1_dp
        integer :: j

        self%level = max(residual_norm, maxval(column_norms*abs(x)))
        if (self%level == 0) return
        do j = 1, size(x)
            if (column_norms(j) == 0) cycle
            self%typical(j) = max(tiny(x), min(1.0_dp, least_fraction*self%level/column_norms(j)))
        end do
    end subroutine calibrate

    !> The norm of the errors to expect in the residuals.
    pure real(dp) function residual_noise(self)
        class(jacobian_source), intent(in) :: self
        residual_noise = self%precision*self%level
    end function residual_noise

    !> The error to expect in a cost.
    pure real(dp) function noise_in(self, cost, eval)
        class(jacobian_source), intent(in) :: self
        real(dp), intent(in) :: cost
        type(residual_evaluator), intent(in) :: eval

        noise_in = max(self%residual_noise()*(sqrt(2*cost) + self%residual_noise()), &
            eval%measured_noise)
    end function noise_in

    !> The relative error to expect in a column.
    pure real(dp) function accuracy(self, eval)
        class(jacobian_source), intent(in) :: self
        type(residual_evaluator), intent(in) :: eval

        if (eval%problem%has_jacobian) then
            accuracy = eval%problem%precision
        else if (self%forward) then
            accuracy = sqrt(self%precision)
        else
            accuracy = cube_root(self%precision)**2
        end if
    end function accuracy

    subroutine place(self, eval, j, h)
        type(jacobian_source), intent(inout) :: self
        type(residual_evaluator), intent(in) :: eval
        integer, intent(in) :: j
        real(dp), intent(in) :: h

        if (self%forward) then
            self%first(j) = forward_point(eval%bounds, j, self%point(j), sign(h, self%point(j)))
            self%second(j) = self%point(j)
        else
            call central_points(eval%bounds, j, self%point(j), h, self%first(j), self%second(j))
        end if
    end subroutine place

    !> Difference one column, again with a longer step if it is faint, or a shorter if it bends.
    subroutine fill_column(self, eval, j, r, noise_floor, column)
        type(jacobian_source), intent(inout) :: self
        type(residual_evaluator), intent(inout) :: eval
        integer, intent(in) :: j
        real(dp), intent(in), contiguous :: r(:)
        real(dp), intent(in) :: noise_floor
        real(dp), intent(out), contiguous :: column(:)
        ! The slope's relative error is about the square of this ratio of bend to change.
        real(dp), parameter :: sharp = 1.0e-3_dp
        real(dp) :: h, change, second_difference, longest, factor
        integer :: revision
        logical :: found

        longest = widest*max(abs(self%point(j)), 1.0_dp)
        do revision = 0, max_revisions
            h = abs(self%first(j) - self%point(j))
            call difference_column(self, eval, j, r, column, second_difference, found)
            if (.not. found) then
                ! A longer step that was tried in hope has only confirmed a faint column.
                column = merge(0.0_dp, not_a_number, revision > 0 .or. h == 0)
                return
            end if
            if (eval%has_steps()) return
            ! One element that is not faint settles a forward difference, sooner than the norm.
            if (self%forward .and. any(h*abs(column) > noise_floor)) return
            change = h*norm(size(r), column)
            if (change == 0) self%lost(j) = .true.
            if (second_difference > sharp*change .and. &
                second_difference > 1.0e4_dp*self%precision*self%level) then
                factor = max(1.0e-3_dp, 0.1_dp*sharp*change/second_difference)
                if (h*factor < 1.0e3_dp*self%precision*abs(self%point(j))) return
                self%narrowing(j) = factor*self%narrowing(j)
            else if (change <= noise_floor .and. h < longest/2) then
                factor = 1/sqrt(sqrt(self%precision))
                if (change == 0) factor = max(factor, sqrt(self%precision)/h)
                factor = min(factor, longest/h)
                self%narrowing(j) = 1
            else
                return
            end if
            call place(self, eval, j, factor*h)
        end do
    end subroutine fill_column

    !> The slopes from the points placed for variable j, and the norm of the second difference.
    !> If the function fails at one point the other side serves alone.
    subroutine difference_column(self, eval, j, r, column, second_difference, found)
        type(jacobian_source), intent(inout) :: self
        type(residual_evaluator), intent(inout) :: eval
        integer, intent(in) :: j
        real(dp), intent(in), contiguous :: r(:)
        real(dp), intent(out), contiguous :: column(:)
        real(dp), intent(out) :: second_difference
        logical, intent(out) :: found
        real(dp) :: a, b, slope, ceiling
        logical :: has_second
        integer :: i

        second_difference = 0
        ! A cost above this is a jump to a penalty, and no guide to the slope.
        ceiling = 1.0e12_dp*max(eval%outcome%value, self%level**2, 1.0_dp)
        call sample(self, eval, j, self%first(j), ceiling, column, found)
        a = self%first(j) - self%point(j)
        if (self%forward .and. found) then
            column = (column - r)*(1/a)
            return
        else if (self%forward) then
            self%second(j) = opposite_point(eval%bounds, j, self%point(j), self%first(j))
            ceiling = infinity
        end if
        call sample(self, eval, j, self%second(j), ceiling, self%other, has_second)
        b = self%second(j) - self%point(j)
        if (found .and. has_second) then
            do i = 1, size(r)
                slope = parabola_slope(a, column(i) - r(i), b, self%other(i) - r(i))
                self%other(i) = column(i) - r(i) - a*slope
                column(i) = slope
            end do
            second_difference = norm(size(r), self%other)
        else if (found) then
            column = (column - r)*(1/a)
        else if (has_second) then
            column = (self%other - r)*(1/b)
            found = .true.
        end if
    end subroutine difference_column

    !> The residuals when variable j alone moves. They are `usable` if the cost is below the
    !> ceiling.
    subroutine sample(self, eval, j, moved, ceiling, r, usable)
        type(jacobian_source), intent(inout) :: self
        type(residual_evaluator), intent(inout) :: eval
        integer, intent(in) :: j
        real(dp), intent(in) :: moved, ceiling
        real(dp), intent(out), contiguous :: r(:)
        logical, intent(out) :: usable
        real(dp) :: held, cost

        held = self%point(j)
        usable = moved /= held
        if (.not. usable) return
        self%point(j) = moved
        call eval%sample(self%point, r, cost)
        self%point(j) = held
        usable = cost < ceiling
    end subroutine sample

end module thalweg_jacobian_source
