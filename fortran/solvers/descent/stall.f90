!> How far a point at which a method has stalled is from a minimum. The model may be what is at
!> fault, so the function itself is probed downhill.
module thalweg_stall
    use thalweg_iterate, only: iterate
    use thalweg_kinds, only: dp, infinity
    use thalweg_objective_gateway, only: objective_gateway
    implicit none
    private
    public :: distance_along_axes, distance_along_gradient

contains

    !> The greatest relative distance to a minimum along an axis, and the curvature along each, 0
    !> where it is unknown. A gain within `negligible` counts as none. `probe` is scratch.
    real(dp) function distance_along_axes(gate, point, typical, negligible, probe, curvature) &
        result(distance)
        type(objective_gateway), intent(inout) :: gate
        type(iterate), intent(in) :: point
        real(dp), intent(in), contiguous :: typical(:)
        real(dp), intent(in) :: negligible
        real(dp), intent(out), contiguous :: probe(:), curvature(:)
        real(dp) :: bend
        integer :: j

        distance = 0
        do j = 1, size(probe)
            probe = point%x
            probe(j) = probe(j) - &
                reach(gate)*sign(extent(gate, point, typical, j), point%gradient(j))
            distance = max(distance, distance_towards(gate, point, negligible, probe, bend))
            curvature(j) = 0
            if (bend > 0) curvature(j) = 2*bend/(probe(j) - point%x(j))**2
        end do
    end function distance_along_axes

    !> The same along the scaled gradient alone, which takes one evaluation.
    real(dp) function distance_along_gradient(gate, point, typical, negligible, probe) &
        result(distance)
        type(objective_gateway), intent(inout) :: gate
        type(iterate), intent(in) :: point
        real(dp), intent(in), contiguous :: typical(:)
        real(dp), intent(in) :: negligible
        real(dp), intent(out), contiguous :: probe(:)
        real(dp) :: largest, bend
        integer :: j

        largest = tiny(largest)
        do j = 1, size(probe)
            probe(j) = point%gradient(j)*extent(gate, point, typical, j)
            if (gate%bounds%blocks(j, point%x(j), -probe(j))) probe(j) = 0
            largest = max(largest, abs(probe(j)))
        end do
        do j = 1, size(probe)
            probe(j) = point%x(j) - reach(gate)*(probe(j)/largest)*extent(gate, point, typical, j)
        end do
        distance = distance_towards(gate, point, negligible, probe, bend)
    end function distance_along_gradient

    !> The relative length of a probe, over which a curvature shows half the digits of f.
    pure real(dp) function reach(gate)
        type(objective_gateway), intent(in) :: gate
        reach = sqrt(sqrt(gate%problem%precision))
    end function reach

    !> The size of variable j, or up to 1 if a probe of that size would be lost in the noise.
    pure real(dp) function extent(gate, point, typical, j)
        type(objective_gateway), intent(in) :: gate
        type(iterate), intent(in) :: point
        real(dp), intent(in), contiguous :: typical(:)
        integer, intent(in) :: j
        real(dp) :: visible

        extent = max(abs(point%x(j)), typical(j))
        visible = 1.0e3_dp*gate%noise(point%value)/reach(gate)
        if (extent >= 1 .or. abs(point%gradient(j))*extent >= visible) return
        extent = visible/max(abs(point%gradient(j)), visible)
    end function extent

    !> The relative distance to the minimum of the parabola through a probe, the point and its
    !> slope: 0 if the gain there is negligible, infinity if there is no minimum. `bend` is its
    !> second-order term at the probe, or 0 if that is not known.
    real(dp) function distance_towards(gate, point, negligible, probe, bend) result(distance)
        type(objective_gateway), intent(inout) :: gate
        type(iterate), intent(in) :: point
        real(dp), intent(in) :: negligible
        real(dp), intent(inout), contiguous :: probe(:)
        real(dp), intent(out) :: bend
        ! A rise beyond this multiple of f is a wall or a failure, not the curvature.
        real(dp), parameter :: wall = 1.0e16_dp
        real(dp) :: fall, f, noise, share

        call gate%bounds%admit(probe)
        fall = sum(point%gradient*(point%x - probe))
        noise = 16*gate%noise(point%value)
        distance = 0
        bend = 0
        if (all(probe == point%x)) return
        call gate%sample(probe, f)
        bend = f - point%value + fall
        if (bend <= noise .or. bend > wall*max(abs(point%value), 1.0_dp)) bend = 0
        if (fall <= noise) return
        distance = infinity
        if (bend == 0) return
        share = fall/(2*bend)
        distance = merge(0.0_dp, reach(gate)*share, share*fall/2 <= max(noise, negligible))
    end function distance_towards

end module thalweg_stall
