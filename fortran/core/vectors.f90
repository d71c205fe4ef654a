!> Sums over vectors, written so that they vectorize without leave to reorder the arithmetic.
module thalweg_vectors
    use thalweg_kinds, only: dp
    implicit none
    private
    public :: dot, norm, largest_magnitude, multiply_transposed
    ! A private procedure with one caller is merged into it, which would make dot large again.
    public :: long_dot

contains

    !> The inner product of the first n elements. It is small, so that a short one is inlined.
    pure real(dp) function dot(n, x, y)
        integer, value :: n
        real(dp), intent(in) :: x(n), y(n)
        integer, parameter :: long = 16
        integer :: i

        if (n >= long) then
            dot = long_dot(n, x, y)
        else
            dot = 0
            !GCC$ novector
            do i = 1, n
                dot = dot + x(i)*y(i)
            end do
        end if
    end function dot

    !> Independent partial sums hide the latency of an addition, which is what bounds dot_product.
    pure real(dp) function long_dot(n, x, y) result(total)
        integer, value :: n
        real(dp), intent(in) :: x(n), y(n)
        integer, parameter :: lanes = 4
        real(dp) :: even(lanes), odd(lanes)
        integer :: i, whole

        whole = n - modulo(n, 2*lanes)
        even = 0
        odd = 0
        !GCC$ novector
        do i = 1, whole, 2*lanes
            even = even + x(i:i + lanes - 1)*y(i:i + lanes - 1)
            odd = odd + x(i + lanes:i + 2*lanes - 1)*y(i + lanes:i + 2*lanes - 1)
        end do
        total = sum(even + odd)
        !GCC$ novector
        do i = whole + 1, n
            total = total + x(i)*y(i)
        end do
    end function long_dot

    !> The Euclidean norm of the first n elements. It scales only when the squares leave the range.
    pure real(dp) function norm(n, x)
        integer, value :: n
        real(dp), intent(in) :: x(n)
        real(dp), parameter :: least_safe = tiny(1.0_dp)/epsilon(1.0_dp)
        real(dp) :: largest

        norm = dot(n, x, x)
        if (norm < least_safe .or. norm > huge(norm)) then
            largest = maxval(abs(x))
            if (largest > 0 .and. largest <= huge(norm)) then
                norm = largest*sqrt(sum((x/largest)**2))
                return
            end if
        end if
        norm = sqrt(norm)
    end function norm

    !> The maximum norm of the first n elements, or NaN if one is not finite.
    pure real(dp) function largest_magnitude(n, x) result(largest)
        integer, value :: n
        real(dp), intent(in) :: x(n)
        real(dp) :: poison
        integer :: i

        largest = 0
        do i = 1, n
            largest = max(largest, abs(x(i)))
        end do
        ! max() may pass over a NaN, which a sum does not.
        poison = dot(n, x, x)
        if (poison /= poison .or. largest > huge(largest)) largest = 0*poison
    end function largest_magnitude

    !> y = A'x.
    pure subroutine multiply_transposed(a, x, y)
        real(dp), intent(in), contiguous :: a(:, :), x(:)
        real(dp), intent(out), contiguous :: y(:)
        integer :: j

        do j = 1, size(y)
            y(j) = dot(size(x), a(:, j), x)
        end do
    end subroutine multiply_transposed

end module thalweg_vectors
