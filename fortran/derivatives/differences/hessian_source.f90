!> The Hessian for a solver: the user's, or differences of gradients, or of values if there is no
!> gradient (Dennis and Schnabel 1983, section 5.6). No difference leaves the bounds.
module thalweg_hessian_source
    use thalweg_iterate, only: iterate
    use thalweg_kinds, only: all_finite, dp, infinity, is_finite
    use thalweg_objective_evaluator, only: objective_evaluator
    use thalweg_stencils, only: central_points, cube_root, forward_point, parabola_curvature
    use thalweg_symmetric, only: symmetrize
    implicit none
    private

    type, public :: hessian_source
        !> The calls of the user's gradient that were spent on differences.
        integer :: gradient_calls = 0
        real(dp), allocatable, private :: x(:), moved(:), delta(:)
    contains
        procedure, non_overridable :: prepare, evaluate
    end type hessian_source

contains

    subroutine prepare(self, eval, n)
        class(hessian_source), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        integer, intent(in) :: n
        integer :: stat

        if (eval%problem%has_hessian) return
        allocate (self%x(n), self%moved(n), self%delta(n), stat=stat)
        call eval%outcome%check_allocation(stat)
    end subroutine prepare

    !> Both triangles of the Hessian at a point. False if it is not finite, or the run has ended.
    !> `typical` holds the sizes below which the variables' steps do not shrink.
    logical function evaluate(self, eval, point, typical, h) result(usable)
        class(hessian_source), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        type(iterate), intent(in) :: point
        real(dp), intent(in), contiguous :: typical(:)
        real(dp), intent(inout), contiguous :: h(:, :)
        integer :: i, j

        usable = eval%begin_hessian()
        if (.not. usable) return
        h = 0
        if (eval%problem%has_hessian) then
            call eval%supplied_hessian(point%x, h)
        else if (eval%problem%has_gradient) then
            call from_gradients(self, eval, point, typical, h)
        else
            call from_values(self, eval, point, typical, h)
        end if
        usable = eval%outcome%running()
        if (.not. usable) return
        call symmetrize(h, either_triangle=eval%problem%has_hessian)

        ! A minimum may well lie on a bound where the curvature is infinite, as that of x**1.5 is.
        do j = 1, size(h, 2)
            if (.not. eval%bounds%blocks(j, point%x(j), 0.0_dp) .or. all_finite(h(:, j))) cycle
            h(:, j) = merge(h(:, j), 0.0_dp, is_finite(h(:, j)))
            do i = 1, size(h, 1)
                h(j, i) = h(i, j)
            end do
        end do
        do j = 1, size(h, 2)
            usable = usable .and. all_finite(h(j:, j))
        end do
    end function evaluate

    !> Forward differences, or backward ones where the gradient fails ahead.
    subroutine from_gradients(self, eval, point, typical, h)
        type(hessian_source), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        type(iterate), intent(in) :: point
        real(dp), intent(in), contiguous :: typical(:)
        real(dp), intent(inout), contiguous :: h(:, :)
        real(dp) :: length, step
        integer :: j

        self%x(:) = point%x
        do j = 1, size(h, 2)
            length = eval%size_of(j, point%x(j), typical(j))
            step = sign(sqrt(eval%problem%precision), point%x(j))
            call gradient_column(self, eval, point, j, step*length, h(:, j))
            ! A start near zero says nothing of the variable's size, and its step may be lost.
            if (length < 1 .and. .not. allocated(eval%scale) .and. abs(h(j, j)*step*length) <= &
                100*eval%problem%precision*abs(point%gradient(j))) then
                length = 1
                call gradient_column(self, eval, point, j, step, h(:, j))
            end if
            if (all_finite(h(:, j))) cycle
            call gradient_column(self, eval, point, j, -step*length, h(:, j))
        end do
    end subroutine from_gradients

    !> The change in the gradient for a unit of variable j. It is left alone if there is no room.
    subroutine gradient_column(self, eval, point, j, step, column)
        type(hessian_source), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        type(iterate), intent(in) :: point
        integer, intent(in) :: j
        real(dp), intent(in) :: step
        real(dp), intent(inout), contiguous :: column(:)

        self%x(j) = forward_point(eval%bounds, j, point%x(j), step)
        if (self%x(j) /= point%x(j) .and. eval%outcome%running()) then
            self%gradient_calls = self%gradient_calls + 1
            call eval%supplied_gradient(self%x, column)
            column = (column - point%gradient)/(self%x(j) - point%x(j))
        end if
        self%x(j) = point%x(j)
    end subroutine gradient_column

    !> Two values for each element of the diagonal, and one more for each below it.
    subroutine from_values(self, eval, point, typical, h)
        type(hessian_source), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        type(iterate), intent(in) :: point
        real(dp), intent(in), contiguous :: typical(:)
        real(dp), intent(inout), contiguous :: h(:, :)
        real(dp) :: f
        integer :: i, j

        self%x(:) = point%x
        do j = 1, size(h, 2)
            h(j, j) = axis_curvature(self, eval, point, j, eval%size_of(j, point%x(j), typical(j)))
            if (self%moved(j) == point%x(j)) cycle
            self%x(j) = self%moved(j)
            do i = 1, j - 1
                if (self%moved(i) == point%x(i)) cycle
                self%x(i) = self%moved(i)
                call eval%sample(self%x, f)
                self%x(i) = point%x(i)
                if (f == infinity) cycle
                h(i, j) = ((f - point%value) - self%delta(i) - self%delta(j))/ &
                    (self%moved(i) - point%x(i))/(self%moved(j) - point%x(j))
                h(j, i) = h(i, j)
            end do
            self%x(j) = point%x(j)
        end do
    end subroutine from_values

    !> The second derivative by variable j, from a step that grows until it shows above the noise.
    !> One of the points is kept for the mixed derivatives. The result is 0 if none can be had.
    real(dp) function axis_curvature(self, eval, point, j, length) result(curvature)
        type(hessian_source), intent(inout) :: self
        type(objective_evaluator), intent(inout) :: eval
        type(iterate), intent(in) :: point
        integer, intent(in) :: j
        real(dp), intent(in) :: length
        ! The longest step, relative to the variable, and the factor by which a step grows.
        real(dp), parameter :: widest = 0.1_dp, growth = 8
        real(dp) :: step, clear, ends(2), deltas(2)
        integer :: k

        curvature = 0
        self%moved(j) = point%x(j)
        step = eval%step(j, point%x(j), cube_root(eval%problem%precision)*length)
        clear = eval%noise(point%value)/eval%problem%precision**0.25_dp
        do
            call central_points(eval%bounds, j, point%x(j), step, ends(1), ends(2))
            if (any(ends == point%x(j))) exit
            do k = 1, 2
                self%x(j) = ends(k)
                call eval%sample(self%x, deltas(k))
            end do
            if (any(deltas == infinity)) exit
            deltas = deltas - point%value
            curvature = parabola_curvature(ends(1) - point%x(j), deltas(1), ends(2) - point%x(j), &
                deltas(2))
            self%moved(j) = ends(1)
            self%delta(j) = deltas(1)
            if (abs(curvature)*step**2 >= clear .or. growth*step > widest*length) exit
            if (eval%has_steps()) exit
            step = growth*step
        end do
        self%x(j) = point%x(j)
    end function axis_curvature

end module thalweg_hessian_source
