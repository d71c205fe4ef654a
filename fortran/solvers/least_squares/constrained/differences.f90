!> A Jacobian by differences for a driver that cannot call the function, and so must ask for one
!> point at a time.
module thalweg_resumable_differences
    use thalweg_bounds, only: box
    use thalweg_jacobian_source, only: jacobian_source
    use thalweg_kinds, only: all_finite, dp, not_a_number
    use thalweg_stencils, only: central_points, cube_root, forward_point, opposite_point, &
        parabola_slope
    use thalweg_workspace, only: workspace
    implicit none
    private

    type, public :: resumable_differences
        private
        !> The columns that are complete, and the points of the next that have been asked for.
        integer :: done = 0, asked = 0
        !> The offset last asked for, and that of the value which the column holds, or 0 for none.
        real(dp) :: offset = 0, held = 0
    contains
        procedure, non_overridable, public :: next_point, take, keep_in
    end type resumable_differences

contains

    !> True if `point` is to be evaluated and given to take(). False once the Jacobian at x is
    !> complete, after which the next call starts another. A failed column holds NaN.
    logical function next_point(self, bounds, source, x, point, jacobian) result(wanted)
        class(resumable_differences), intent(inout) :: self
        type(box), intent(in) :: bounds
        type(jacobian_source), intent(in) :: source
        real(dp), intent(in), contiguous :: x(:)
        real(dp), intent(inout), contiguous :: point(:), jacobian(:, :)
        real(dp) :: moved(2), h
        integer :: j

        wanted = .true.
        do j = self%done + 1, size(x)
            h = max(abs(x(j)), source%typical(j))
            if (source%forward) then
                moved(1) = forward_point(bounds, j, x(j), sign(sqrt(source%precision)*h, x(j)))
                ! The other side serves only if the function fails on this one.
                moved(2) = merge(opposite_point(bounds, j, x(j), moved(1)), x(j), self%held == 0)
            else
                call central_points(bounds, j, x(j), cube_root(source%precision)*h, moved(1), &
                    moved(2))
            end if
            do while (self%asked < 2)
                self%asked = self%asked + 1
                self%offset = moved(self%asked) - x(j)
                if (self%offset == 0) cycle
                point = x
                point(j) = moved(self%asked)
                return
            end do
            if (self%held == 0) jacobian(:, j) = merge(0.0_dp, not_a_number, moved(1) == x(j))
            self%done = j
            self%asked = 0
            self%held = 0
        end do
        self%done = 0
        wanted = .false.
    end function next_point

    !> Take the residuals at the point asked for. `base` holds those at x.
    pure subroutine take(self, base, r, jacobian)
        class(resumable_differences), intent(inout) :: self
        real(dp), intent(in), contiguous :: base(:), r(:)
        real(dp), intent(inout), contiguous :: jacobian(:, :)

        if (.not. all_finite(r)) return
        associate (column => jacobian(:, self%done + 1))
            if (self%held == 0) then
                column = (r - base)/self%offset
            else
                column = parabola_slope(self%held, self%held*column, self%offset, r - base)
            end if
        end associate
        self%held = self%offset
    end subroutine take

    pure subroutine keep_in(self, saved)
        class(resumable_differences), intent(inout) :: self
        type(workspace), intent(inout) :: saved

        call saved%keep(self%done)
        call saved%keep(self%asked)
        call saved%keep(self%offset)
        call saved%keep(self%held)
    end subroutine keep_in

end module thalweg_resumable_differences
