!> Where to evaluate for a difference, without leaving the bounds, and what to make of the values.
!> Offsets are always recomputed from the projected points, so they are exact.
module thalweg_stencils
    use thalweg_bounds, only: box
    use thalweg_kinds, only: dp, eps, single_eps
    implicit none
    private
    public :: forward_point, central_points, parabola_slope, parabola_curvature, first_typical
    public :: cube_root, opposite_point

contains

    !> Variable j moved by h, or by -h if that fits better. It is x itself if there is no room.
    pure real(dp) function forward_point(bounds, j, x, h) result(moved)
        type(box), intent(in) :: bounds
        integer, intent(in) :: j
        real(dp), intent(in) :: x, h
        real(dp) :: step, other

        step = resolvable(bounds, x, h)
        moved = bounds%projected(j, x + step)
        if (abs(moved - x) >= abs(step)/2) return
        other = bounds%projected(j, x - step)
        if (abs(other - x) > abs(moved - x)) moved = other
    end function forward_point

    !> Where to try if the function fails at `moved`: as far to the other side of x as there is
    !> room.
    pure real(dp) function opposite_point(bounds, j, x, moved)
        type(box), intent(in) :: bounds
        integer, intent(in) :: j
        real(dp), intent(in) :: x, moved
        opposite_point = bounds%projected(j, 2*x - moved)
    end function opposite_point

    !> Two points for a second-order difference: x + h and x - h, or near a bound both on one side.
    !> If there is room for only one, `second` is x itself.
    pure subroutine central_points(bounds, j, x, h, first, second)
        type(box), intent(in) :: bounds
        integer, intent(in) :: j
        real(dp), intent(in) :: x, h
        real(dp), intent(out) :: first, second
        real(dp) :: step

        step = resolvable(bounds, x, h)
        first = bounds%projected(j, x + step)
        second = bounds%projected(j, x - step)
        if (min(first - x, x - second) >= step/2) return
        first = bounds%projected(j, x + merge(2*step, -2*step, first - x >= x - second))
        second = bounds%projected(j, (x + first)/2)
        if (second == first) second = x
    end subroutine central_points

    !> The step h, lengthened if need be so that x feels it.
    pure real(dp) function resolvable(bounds, x, h)
        type(box), intent(in) :: bounds
        real(dp), intent(in) :: x, h
        resolvable = sign(max(abs(h), merge(single_eps, eps, bounds%single)*abs(x)), h)
    end function resolvable

    !> The slope at 0 of the parabola that rises by delta_a at offset a and by delta_b at offset b.
    elemental real(dp) function parabola_slope(a, delta_a, b, delta_b)
        real(dp), intent(in) :: a, delta_a, b, delta_b
        parabola_slope = delta_a*(b/(b - a)/a) - delta_b*(a/(b - a)/b)
    end function parabola_slope

    !> The second derivative of that parabola.
    elemental real(dp) function parabola_curvature(a, delta_a, b, delta_b)
        real(dp), intent(in) :: a, delta_a, b, delta_b
        parabola_curvature = 2*(delta_a/a - delta_b/b)/(a - b)
    end function parabola_curvature

    !> The relative step of a central difference. The usual one is a constant, as a power is slow.
    pure real(dp) function cube_root(precision)
        real(dp), intent(in) :: precision

        cube_root = eps**(1/3.0_dp)
        if (precision /= eps) cube_root = precision**(1/3.0_dp)
    end function cube_root

    !> A first guess at the size of a variable, below which its steps do not shrink with it.
    elemental real(dp) function first_typical(start)
        real(dp), intent(in) :: start
        first_typical = merge(min(abs(start), 1.0_dp), 1.0_dp, abs(start) > sqrt(tiny(start)))
    end function first_typical

end module thalweg_stencils
