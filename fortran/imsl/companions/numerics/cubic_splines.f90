!> Piecewise cubics through data: their slopes at the breaks (de Boor 1978, chapter 4; Akima 1970).
!> Each procedure takes the widths h of the pieces and the slopes d of their chords.
module thalweg_imsl_cubic_splines
    use thalweg_kinds, only: dp
    implicit none
    private
    public :: spline_slopes, periodic_slopes, akima_slopes

    integer, parameter, public :: not_a_knot = 0, given_slope = 1, given_curvature = 2

    type, public :: end_condition
        integer :: kind = not_a_knot
        real(dp) :: value = 0
    end type end_condition

    !> The columns of a tridiagonal system: its three diagonals, and then its right sides.
    integer, parameter :: below = 1, main = 2, above = 3, side = 4, second_side = 5

    interface
        pure subroutine dgtsv(n, nrhs, dl, d, du, b, ldb, info)
            import :: dp
            implicit none
            integer, intent(in) :: n, nrhs, ldb
            real(dp), intent(inout) :: dl(*), d(*), du(*), b(ldb, *)
            integer, intent(out) :: info
        end subroutine dgtsv
    end interface

contains

    pure subroutine spline_slopes(h, d, left, right, slopes, stat)
        real(dp), intent(in) :: h(:), d(:)
        type(end_condition), intent(in) :: left, right
        real(dp), intent(out) :: slopes(:)
        integer, intent(out) :: stat
        real(dp), allocatable :: system(:, :)
        integer :: i, n, info
        logical :: both_free

        n = size(slopes)
        allocate (system(n, side), stat=stat)
        if (stat /= 0) return
        do i = 2, n - 1
            system(i, :) = joint(h(i - 1:i), d(i - 1:i))
        end do
        both_free = left%kind == not_a_knot .and. right%kind == not_a_knot
        system(1, [main, above, side]) = end_row(left, -1, h, d, both_free)
        system(n, [main, below, side]) = end_row(right, 1, h(n - 1:1:-1), d(n - 1:1:-1), both_free)
        call dgtsv(n, 1, system(2:, below), system(:, main), system(:, above), system(:, side:), &
            n, info)
        slopes = system(:, side)
    end subroutine spline_slopes

    !> The row that makes the second derivative continuous between two pieces.
    pure function joint(h, d) result(row)
        real(dp), intent(in) :: h(2), d(2)
        real(dp) :: row(side)
        row = [h(2), 2*sum(h), h(1), 3*(h(2)*d(1) + h(1)*d(2))]/sum(h)
    end function joint

    !> The factors of the slopes at an end and beside it, and the right side. The pieces are counted
    !> from that end. Where they are too few to drop a knot, the degree is lowered instead.
    pure function end_row(condition, outward, h, d, both_free) result(row)
        type(end_condition), intent(in) :: condition
        integer, intent(in) :: outward
        real(dp), intent(in) :: h(:), d(:)
        logical, intent(in) :: both_free
        real(dp) :: row(3), share

        if (condition%kind == given_slope) then
            row = [1.0_dp, 0.0_dp, condition%value]
        else if (condition%kind == given_curvature) then
            row = [2.0_dp, 1.0_dp, 3*d(1) + outward*h(1)*condition%value/2]
        else if (size(h) == 1 .and. both_free) then
            row = [1.0_dp, 0.0_dp, d(1)]
        else if (size(h) == 1 .or. (size(h) == 2 .and. both_free)) then
            row = [1.0_dp, 1.0_dp, 2*d(1)]
        else
            share = h(1)/(h(1) + h(2))
            row = [h(2)/(h(1) + h(2)), 1.0_dp, (2 + share)*h(2)/(h(1) + h(2))*d(1) + share**2*d(2)]
        end if
    end function end_row

    !> The inner slopes are found as linear functions of the one at both ends, and then that one.
    pure subroutine periodic_slopes(h, d, slopes, stat)
        real(dp), intent(in) :: h(:), d(:)
        real(dp), intent(out) :: slopes(:)
        integer, intent(out) :: stat
        real(dp), allocatable :: system(:, :)
        real(dp) :: seam(side)
        integer :: i, m, info

        m = size(h) - 1
        allocate (system(m, second_side), source=0.0_dp, stat=stat)
        if (stat /= 0) return
        do i = 1, m
            system(i, :side) = joint(h(i:i + 1), d(i:i + 1))
        end do
        system(1, second_side) = -system(1, below)
        system(m, second_side) = -system(m, above)
        call dgtsv(m, 2, system(2:, below), system(:, main), system(:, above), system(:, side:), &
            m, info)
        seam = joint(h([m + 1, 1]), d([m + 1, 1]))
        slopes = (seam(side) - seam(below)*system(m, side) - seam(above)*system(1, side))/ &
            (seam(main) + seam(below)*system(m, second_side) + seam(above)*system(1, second_side))
        slopes(2:m + 1) = system(:, side) + slopes(1)*system(:, second_side)
    end subroutine periodic_slopes

    pure subroutine akima_slopes(d, slopes)
        real(dp), intent(in) :: d(:)
        real(dp), intent(out) :: slopes(:)
        real(dp) :: near(4), before, after
        integer :: i, k

        do i = 1, size(slopes)
            near = [(chord(d, k), k=i - 2, i + 1)]
            before = abs(near(2) - near(1))
            after = abs(near(4) - near(3))
            slopes(i) = (near(2) + near(3))/2
            if (before + after > 0) slopes(i) = (after*near(2) + before*near(3))/(before + after)
        end do
    end subroutine akima_slopes

    !> Beyond the data, the slopes of the chords go on in a straight line.
    pure real(dp) function chord(d, k)
        real(dp), intent(in) :: d(:)
        integer, intent(in) :: k
        integer :: nearest, inner

        nearest = max(1, min(k, size(d)))
        inner = max(1, min(nearest - sign(1, k - nearest), size(d)))
        chord = d(nearest) + abs(k - nearest)*(d(nearest) - d(inner))
    end function chord

end module thalweg_imsl_cubic_splines
