!> The noise in a function, from a table of differences along a line (Hamming 1971, chapter 6;
!> More and Wild 2011). The caller evaluates at noise_point 1 to noise_samples.
module thalweg_noise
    use thalweg_bounds, only: box
    use thalweg_kinds, only: all_finite, dp
    implicit none
    private
    public :: noise_point, noise_level

    integer, parameter, public :: noise_samples = 12

contains

    !> The k-th of equally spaced points that lead away from x and from its nearer bounds.
    pure subroutine noise_point(bounds, x, typical, k, point)
        type(box), intent(in) :: bounds
        real(dp), intent(in), contiguous :: x(:), typical(:)
        integer, intent(in) :: k
        real(dp), intent(out), contiguous :: point(:)
        ! Wide enough to meet single-precision rounding, and too narrow for smooth variation.
        real(dp), parameter :: spacing = 1.0e-6_dp, golden = 0.6180339887498949_dp
        real(dp) :: h
        integer :: j

        do j = 1, size(x)
            h = spacing*(0.5_dp + modulo(j*golden, 1.0_dp))*max(abs(x(j)), typical(j))
            if (bounds%upper(j) - x(j) < x(j) - bounds%lower(j)) h = -h
            point(j) = bounds%admitted(j, x(j) + k*h)
        end do
    end subroutine noise_point

    !> The size of the errors in those values, or 0 if they look smooth. The median of the third
    !> differences is taken, so that one kink or jump on the line does not pass for noise.
    pure real(dp) function noise_level(values)
        real(dp), intent(in) :: values(noise_samples)
        integer, parameter :: last = noise_samples - 3
        real(dp) :: third(last)
        integer :: k

        noise_level = 0
        if (.not. all_finite(values)) return
        third = (values(4:) - values(:last)) - 3*(values(3:last + 2) - values(2:last + 1))
        if (count((third(2:) > 0) .neqv. (third(:last - 1) > 0)) < 2) return
        do k = 1, last
            if (2*count(abs(third) < abs(third(k))) > last) cycle
            noise_level = max(noise_level, abs(third(k)))
        end do
        ! That median is about three standard deviations, which is a fair bound on one error.
    end function noise_level

end module thalweg_noise
