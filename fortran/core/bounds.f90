!> Simple bounds: checking them, and keeping points within them.
module thalweg_bounds
    use thalweg_kinds, only: dp, eps, infinity, sp
    use thalweg_outcome, only: solver_outcome
    use thalweg_text, only: text
    use thalweg_vectors, only: dot
    implicit none
    private
    public :: check_bounds, free_part, margin

    !> The points at which a function may be evaluated.
    type, public :: box
        real(dp), allocatable :: lower(:), upper(:)
        !> Whether any bound is finite.
        logical :: bounded = .false.
        !> Whether the box holds only numbers of single precision.
        logical :: single = .false.
    contains
        procedure, non_overridable :: define, project, projected, blocks, projected_norm
        procedure, non_overridable :: move, path_slope, first_breakpoint
    end type box

contains

    !> Refuse bounds that no number satisfies. `what` names an element, as "variable" or "row",
    !> and `arguments` what the caller knows the bounds as, if not as lower and upper.
    pure subroutine check_bounds(lower, upper, what, outcome, arguments)
        real(dp), intent(in) :: lower(:), upper(:)
        character(len=*), intent(in) :: what
        class(solver_outcome), intent(inout) :: outcome
        character(len=*), intent(in), optional :: arguments
        character(len=40) :: subject
        integer :: j

        do j = 1, size(lower)
            if (lower(j) <= upper(j) .and. lower(j) < infinity .and. upper(j) > -infinity) cycle
            subject = "The bounds"
            if (present(arguments)) subject = arguments
            call outcome%refuse(trim(subject)//" leave no value for "//what//" "//trim(text(j))// &
                ": the lower is "//trim(text(lower(j)))//" and the upper "// &
                trim(text(upper(j)))//".")
            return
        end do
    end subroutine check_bounds

    !> Set up and check the bounds of n variables. An unallocated array means no bound.
    pure subroutine define(self, n, lower, upper, outcome)
        class(box), intent(inout) :: self
        integer, intent(in) :: n
        real(dp), allocatable, intent(in) :: lower(:), upper(:)
        class(solver_outcome), intent(inout) :: outcome
        integer :: stat

        allocate (self%lower(n), self%upper(n), stat=stat)
        call outcome%check_allocation(stat)
        if (stat /= 0) return
        call copy_side(lower, "lower", -infinity, self%lower, outcome)
        call copy_side(upper, "upper", infinity, self%upper, outcome)
        self%bounded = any(self%lower /= -infinity) .or. any(self%upper /= infinity)
        if (self%bounded) call check_bounds(self%lower, self%upper, "variable", outcome)
    end subroutine define

    pure subroutine copy_side(given, name, default, side, outcome)
        real(dp), allocatable, intent(in) :: given(:)
        character(len=*), intent(in) :: name
        real(dp), intent(in) :: default
        real(dp), intent(out) :: side(:)
        class(solver_outcome), intent(inout) :: outcome

        side = default
        if (.not. allocated(given)) return
        if (size(given) == size(side)) then
            side = given
        else
            call outcome%refuse(name//" has "//trim(text(size(given)))//" elements, but x has "// &
                trim(text(size(side)))//".")
        end if
    end subroutine copy_side

    !> Move x to the nearest point of the box.
    pure subroutine project(self, x)
        class(box), intent(in) :: self
        real(dp), intent(inout), contiguous :: x(:)

        if (self%single) x = rounded(x)
        if (self%bounded) x = max(self%lower, min(self%upper, x))
    end subroutine project

    !> The nearest value that variable j may take.
    pure real(dp) function projected(self, j, x)
        class(box), intent(in) :: self
        integer, intent(in) :: j
        real(dp), intent(in) :: x

        projected = x
        if (self%single) projected = rounded(x)
        projected = max(self%lower(j), min(self%upper(j), projected))
    end function projected

    !> Whether variable j, now at x, lies on a bound that bars a move of the given sign.
    pure logical function blocks(self, j, x, move)
        class(box), intent(in) :: self
        integer, intent(in) :: j
        real(dp), intent(in) :: x, move
        blocks = (x <= self%lower(j) .and. move <= 0) .or. (x >= self%upper(j) .and. move >= 0)
    end function blocks

    !> The largest element of the gradient that no bound accounts for.
    pure real(dp) function projected_norm(self, x, gradient)
        class(box), intent(in) :: self
        real(dp), intent(in), contiguous :: x(:), gradient(:)
        integer :: j

        projected_norm = 0
        if (self%bounded) then
            do j = 1, size(x)
                projected_norm = max(projected_norm, &
                    abs(free_part(-gradient(j), x(j), self%lower(j), self%upper(j))))
            end do
        else
            do j = 1, size(x)
                projected_norm = max(projected_norm, abs(gradient(j)))
            end do
        end if
    end function projected_norm

    !> A move from x, or 0 if x lies on a bound that bars it. With no branch, its loops vectorize.
    elemental real(dp) function free_part(move, x, lower, upper)
        real(dp), value :: move, x, lower, upper
        free_part = max(merge(move, 0.0_dp, x < upper), 0.0_dp) + &
            min(merge(move, 0.0_dp, x > lower), 0.0_dp)
    end function free_part

    !> The point of the box that is nearest to x + t*direction, and the change in f that a gradient
    !> predicts there. That is not finite if the point is not.
    pure subroutine move(self, x, t, direction, gradient, moved, change)
        class(box), intent(in) :: self
        real(dp), intent(in), contiguous :: x(:), direction(:), gradient(:)
        real(dp), value :: t
        real(dp), intent(out), contiguous :: moved(:)
        real(dp), intent(out) :: change
        real(dp) :: place
        integer :: j

        change = 0
        do j = 1, size(x)
            place = x(j) + t*direction(j)
            if (self%single) place = rounded(place)
            if (self%bounded) place = max(self%lower(j), min(self%upper(j), place))
            moved(j) = place
            change = change + gradient(j)*(place - x(j))
        end do
    end subroutine move

    !> The slope of that path as it leaves x, where variables that a bound holds no longer move. It
    !> is not finite if the gradient is not.
    pure real(dp) function path_slope(self, x, direction, gradient) result(slope)
        class(box), intent(in) :: self
        real(dp), intent(in), contiguous :: x(:), direction(:), gradient(:)
        ! A short strip lets free_part vectorize, where a scalar loop would branch unpredictably.
        integer, parameter :: strip = 256
        real(dp) :: part(strip)
        integer :: first, last, m

        if (.not. self%bounded) then
            slope = dot(size(x), gradient, direction)
            return
        end if
        slope = 0
        do first = 1, size(x), strip
            m = min(strip, size(x) - first + 1)
            last = first + m - 1
            part(:m) = free_part(direction(first:last), x(first:last), self%lower(first:last), &
                self%upper(first:last))
            slope = slope + dot(m, gradient(first:last), part)
        end do
    end function path_slope

    !> The t at which that path first meets a bound, rounded up so that it lands on it.
    pure real(dp) function first_breakpoint(self, x, direction) result(breakpoint)
        class(box), intent(in) :: self
        real(dp), intent(in), contiguous :: x(:), direction(:)
        real(dp) :: room
        integer :: j

        breakpoint = infinity
        if (.not. self%bounded) return
        do j = 1, size(x)
            room = merge(self%upper(j) - x(j), x(j) - self%lower(j), direction(j) > 0)
            if (room > 0 .and. direction(j) /= 0) then
                breakpoint = min(breakpoint, room/abs(direction(j)))
            end if
        end do
        breakpoint = breakpoint*(1 + 4*eps)
    end function first_breakpoint

    !> How far to keep from a limit at which a function may fail, given the opposite limit.
    elemental real(dp) function margin(limit, opposite)
        real(dp), intent(in) :: limit, opposite
        real(dp), parameter :: fraction = 0.01_dp

        margin = 0
        if (abs(limit) < infinity) margin = fraction*min(max(abs(limit), 1.0_dp), &
            abs(opposite - limit))
    end function margin

    elemental real(dp) function rounded(x)
        real(dp), intent(in) :: x
        real(dp), parameter :: largest = real(huge(1.0_sp), dp)
        rounded = real(real(max(-largest, min(largest, x)), sp), dp)
    end function rounded

end module thalweg_bounds
