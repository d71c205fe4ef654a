!> The search along a wall, beyond which f fails or leaps to a penalty. A wall that runs across the
!> axes bars the way down on each of them, though f may fall along it.
module thalweg_walls
    use thalweg_kinds, only: dp
    use thalweg_neighbourhood, only: neighbourhood
    use thalweg_parabola, only: parabola
    implicit none
    private
    public :: probe_wall

contains

    !> Step back from the wall along all the axes that meet it, and return to it along each alone.
    !> The centre lies between the points so found, so unless it is a minimum one of them is lower.
    !> `direction` is scratch.
    subroutine probe_wall(near, axes, lines, tolerance, direction)
        type(neighbourhood), intent(inout) :: near
        integer, intent(in) :: axes(:)
        type(parabola), intent(in) :: lines(:)
        real(dp), intent(in) :: tolerance
        real(dp), intent(out), contiguous :: direction(:)
        integer, parameter :: max_trials = 40
        real(dp) :: inside, outside, t, value, rise
        integer :: k, trial

        if (count(meets_wall(lines)) < 2) return
        direction = 0
        do k = 1, size(axes)
            if (meets_wall(lines(k))) direction(axes(k)) = lines(k)%step
        end do
        rise = sum(lines%change, meets_wall(lines))
        do k = 1, size(axes)
            if (.not. meets_wall(lines(k))) cycle
            inside = 0
            outside = 0
            value = near%centre%value + rise
            do trial = 1, max_trials
                t = merge((inside + outside)/2, 1 + 2*inside, outside > 0)
                direction(axes(k)) = (1 - t)*lines(k)%step
                call near%evaluate(1.0_dp, direction)
                if (near%last%value < value) then
                    inside = t
                    value = near%last%value
                else
                    outside = t
                end if
                ! All that is left to gain on the way to the wall.
                associate (left => (outside - inside)*lines(k)%first, &
                    gain => near%centre%value - value)
                    if (outside > 0 .and. (gain + left <= tolerance .or. 100*left < gain)) exit
                end associate
            end do
            direction(axes(k)) = lines(k)%step
        end do
    end subroutine probe_wall

    elemental logical function meets_wall(line)
        type(parabola), intent(in) :: line
        meets_wall = line%walled .and. line%is_held() .and. line%first > 0
    end function meets_wall

end module thalweg_walls
