!> Well-dispersed points in a box, as starts for local searches: a grid of exactly k points.
!> An axis has J short levels, m/(J + 1), or J + 1 long ones, (m - 1/2)/(J + 1). The grid's lines
!> all run along one axis, and are visited along wrapped diagonals so that early points spread too.
module thalweg_starting_points
    use thalweg_kinds, only: dp, int64
    implicit none
    private
    public :: starting_points, next_starting_point

    !> How far a sequence has come. The default is its beginning.
    type, public :: grid_cursor
        integer :: issued = 0, pass = 0, line = 0
    end type grid_cursor

    type :: grid
        !> J, and the number of lines, of which the first `long_lines` have long levels.
        integer(int64) :: levels, lines, long_lines
        !> The axis of the lines. Those before it have short levels, and those after it long ones.
        integer :: axis
    end type grid

contains

    !> Fill each column with a point of the box that has opposite corners a and b.
    pure subroutine starting_points(a, b, points)
        real(dp), intent(in) :: a(:), b(:)
        real(dp), intent(out) :: points(:, :)
        type(grid) :: layout
        type(grid_cursor) :: cursor
        integer :: i

        if (size(points, kind=int64) == 0) return
        layout = grid_for(size(a), size(points, 2))
        do i = 1, size(points, 2)
            call advance(layout, a, b, cursor, points(:, i))
        end do
    end subroutine starting_points

    !> The next of the same k points, for a caller who wants one at a time.
    pure subroutine next_starting_point(a, b, k, cursor, point)
        real(dp), intent(in) :: a(:), b(:)
        integer, intent(in) :: k
        type(grid_cursor), intent(inout) :: cursor
        real(dp), intent(out) :: point(:)
        call advance(grid_for(size(a), k), a, b, cursor, point)
    end subroutine next_starting_point

    pure type(grid) function grid_for(n, k) result(layout)
        integer, intent(in) :: n, k
        integer(int64) :: j, points

        ! The rounded root is J or J + 1. Powers are exact as reals wherever they are near k.
        j = nint(real(k, dp)**(1/real(n, dp)), int64)
        if (real(j, dp)**n > k) j = j - 1
        points = j**n
        layout%axis = n
        do while (points/j*(j + 1) <= k)
            points = points/j*(j + 1)
            layout%axis = layout%axis - 1
        end do
        layout%levels = j
        layout%lines = points/j
        layout%long_lines = k - points
    end function grid_for

    pure subroutine advance(layout, a, b, cursor, point)
        type(grid), intent(in) :: layout
        real(dp), intent(in) :: a(:), b(:)
        type(grid_cursor), intent(inout) :: cursor
        real(dp), intent(out) :: point(:)
        integer(int64) :: line, rest, level, choices, own_level
        real(dp) :: fraction
        logical :: long
        integer :: i

        do
            line = cursor%line
            own_level = 1 + modulo(cursor%pass + line, layout%levels + 1)
            cursor%line = int(modulo(line + 1, layout%lines))
            if (cursor%line == 0) cursor%pass = cursor%pass + 1
            if (line < layout%long_lines .or. own_level <= layout%levels) exit
        end do
        cursor%issued = cursor%issued + 1

        ! The digits of the line's number are its levels on the other axes.
        rest = line
        do i = 1, size(a)
            if (i == layout%axis) then
                long = line < layout%long_lines
                level = own_level
            else
                long = i > layout%axis
                choices = layout%levels + merge(1, 0, long)
                level = 1 + modulo(rest, choices)
                rest = rest/choices
            end if
            fraction = (real(level, dp) - merge(0.5_dp, 0.0_dp, long))/real(layout%levels + 1, dp)
            point(i) = (1 - fraction)*a(i) + fraction*b(i)
            point(i) = max(min(a(i), b(i)), min(max(a(i), b(i)), point(i)))
        end do
    end subroutine advance

end module thalweg_starting_points
