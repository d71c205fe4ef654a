!> The noise in a function, from a table of differences along a line (Hamming 1971, chapter 6; More
!> and Wild 2011; Berahas, Byrd and Nocedal 2019).
module thalweg_noise
    use thalweg_kinds, only: all_finite, dp, golden
    use thalweg_neighbourhood, only: neighbourhood
    implicit none
    private
    public :: estimate_noise, estimate_ripple, noise_level, samples

    integer, parameter :: samples = 12

contains

    !> A bound on one error in f, or 0 if f looks smooth. The points lie within a fraction of the
    !> `steps`, since noise may grow with f, and are spread out only while their values repeat.
    subroutine estimate_noise(near, steps, direction, noise)
        type(neighbourhood), intent(inout) :: near
        real(dp), intent(in), contiguous :: steps(:)
        real(dp), intent(out), contiguous :: direction(:)
        real(dp), intent(out) :: noise
        integer, parameter :: max_widenings = 10
        real(dp) :: values(samples), interval
        integer :: widening

        call skew(near, steps, direction)
        interval = max(1/32.0_dp, near%least_length(direction))
        do widening = 0, max_widenings
            call tabulate(near, direction, interval, values)
            if (.not. all_finite(values)) exit
            if (3*count(values(2:) == values(:samples - 1)) < samples) exit
            if (interval*maxval(abs(direction)/near%x_scale) > 0.1_dp) exit
            interval = 4*interval
        end do
        noise = noise_level(values)
    end subroutine estimate_noise

    !> The same for a ripple, which is smooth at close range but is noise beside the distances that
    !> the run has covered, the `spans`. It must be slight beside the change in f over those.
    subroutine estimate_ripple(near, spans, direction, noise)
        type(neighbourhood), intent(inout) :: near
        real(dp), intent(in), contiguous :: spans(:)
        real(dp), intent(out), contiguous :: direction(:)
        real(dp), intent(out) :: noise
        real(dp), parameter :: interval = 1.0e-5_dp, slight = 0.1_dp
        real(dp) :: values(samples)

        call skew(near, spans, direction)
        call tabulate(near, direction, interval, values)
        noise = noise_level(values)
        if (.not. noise > 1.0e-2_dp*(maxval(values) - minval(values))) noise = 0
        if (noise == 0) return
        call near%evaluate(1.0_dp, direction)
        if (.not. noise < slight*abs(near%last%value - values(1))) noise = 0
    end subroutine estimate_ripple

    !> A direction with no symmetry, about as long as the steps, that leads away from the bounds.
    pure subroutine skew(near, steps, direction)
        type(neighbourhood), intent(in) :: near
        real(dp), intent(in), contiguous :: steps(:)
        real(dp), intent(out), contiguous :: direction(:)
        real(dp) :: above, below
        integer :: j

        do j = 1, size(steps)
            above = near%bounds%upper(j) - near%centre%u(j)
            below = near%centre%u(j) - near%bounds%lower(j)
            direction(j) = min(abs(steps(j)), max(above, below)/2)*(0.5_dp + &
                modulo(j*golden, 1.0_dp))
            if (above < below) direction(j) = -direction(j)
        end do
    end subroutine skew

    !> The values along a direction or, if f fails that way, against it.
    subroutine tabulate(near, direction, interval, values)
        type(neighbourhood), intent(inout) :: near
        real(dp), intent(in), contiguous :: direction(:)
        real(dp), intent(in) :: interval
        real(dp), intent(out) :: values(samples)
        integer :: k, side

        do side = 1, -1, -2
            do k = 1, samples
                call near%evaluate(side*k*interval, direction)
                values(k:) = near%last%value
                if (.not. all_finite(values(k:k))) exit
            end do
            if (all_finite(values)) return
        end do
    end subroutine tabulate

    !> Three standard deviations, from the fourth differences. Those of a smooth function keep their
    !> sign, and those of a kink or a jump are few, so neither passes for noise.
    pure real(dp) function noise_level(values)
        real(dp), intent(in) :: values(samples)
        integer, parameter :: order = 4, last = samples - order
        ! The variance of a fourth difference of independent errors, over that of one.
        real(dp), parameter :: magnification = 70
        real(dp) :: table(samples), largest
        integer :: k

        noise_level = 0
        if (.not. all_finite(values)) return
        table = values
        do k = 1, order
            table(:samples - k) = table(2:samples - k + 1) - table(:samples - k)
        end do
        if (count((table(2:last) > 0) .neqv. (table(:last - 1) > 0)) < 2) return
        largest = maxval(abs(table(:last)))
        if (count(abs(table(:last)) > largest/100) <= order + 1) return
        noise_level = 3*largest*sqrt(sum((table(:last)/largest)**2)/(last*magnification))
    end function noise_level

end module thalweg_noise
