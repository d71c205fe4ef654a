!> Solves and products with the leading n-by-n part of a triangular matrix, in place.
module thalweg_triangular
    use thalweg_kinds, only: dp
    use thalweg_lapack, only: dpotri
    use thalweg_vectors, only: dot
    implicit none
    private
    public :: solve_lower, solve_lower_transposed, solve_upper, solve_upper_transposed
    public :: multiply_lower, multiply_lower_transposed, multiply_upper, square_lower

contains

    pure subroutine solve_lower(n, l, x)
        integer, intent(in) :: n
        real(dp), intent(in), contiguous :: l(:, :)
        real(dp), intent(inout) :: x(n)
        integer :: j

        do j = 1, n
            x(j) = x(j)/l(j, j)
            x(j + 1:) = x(j + 1:) - x(j)*l(j + 1:n, j)
        end do
    end subroutine solve_lower

    pure subroutine solve_lower_transposed(n, l, x)
        integer, intent(in) :: n
        real(dp), intent(in), contiguous :: l(:, :)
        real(dp), intent(inout) :: x(n)
        integer :: j

        do j = n, 1, -1
            x(j) = (x(j) - dot(n - j, l(j + 1:n, j), x(j + 1:)))/l(j, j)
        end do
    end subroutine solve_lower_transposed

    pure subroutine solve_upper(n, r, x)
        integer, intent(in) :: n
        real(dp), intent(in), contiguous :: r(:, :)
        real(dp), intent(inout) :: x(n)
        integer :: j

        do j = n, 1, -1
            x(j) = x(j)/r(j, j)
            x(:j - 1) = x(:j - 1) - x(j)*r(:j - 1, j)
        end do
    end subroutine solve_upper

    pure subroutine solve_upper_transposed(n, r, x)
        integer, intent(in) :: n
        real(dp), intent(in), contiguous :: r(:, :)
        real(dp), intent(inout) :: x(n)
        integer :: j

        do j = 1, n
            x(j) = (x(j) - dot(j - 1, r(:, j), x))/r(j, j)
        end do
    end subroutine solve_upper_transposed

    pure subroutine multiply_lower(n, l, x)
        integer, intent(in) :: n
        real(dp), intent(in), contiguous :: l(:, :)
        real(dp), intent(inout) :: x(n)
        integer :: j

        do j = n, 1, -1
            x(j + 1:) = x(j + 1:) + x(j)*l(j + 1:n, j)
            x(j) = x(j)*l(j, j)
        end do
    end subroutine multiply_lower

    pure subroutine multiply_lower_transposed(n, l, x)
        integer, intent(in) :: n
        real(dp), intent(in), contiguous :: l(:, :)
        real(dp), intent(inout) :: x(n)
        integer :: j

        do j = 1, n
            x(j) = dot(n - j + 1, l(j:n, j), x(j:))
        end do
    end subroutine multiply_lower_transposed

    !> y = R x, which is not in place.
    pure subroutine multiply_upper(n, ldr, r, x, y)
        integer, value :: n, ldr
        real(dp), intent(in) :: r(ldr, n), x(n)
        real(dp), intent(out) :: y(n)
        integer :: i, j

        do j = 1, n
            !GCC$ novector
            do i = 1, j - 1
                y(i) = y(i) + x(j)*r(i, j)
            end do
            y(j) = x(j)*r(j, j)
        end do
    end subroutine multiply_upper

    !> Replace the lower factor L by the whole of L L', or of its inverse.
    pure subroutine square_lower(l, inverse)
        real(dp), intent(inout), contiguous :: l(:, :)
        logical, intent(in) :: inverse
        ! Beyond this order LAPACK's blocks repay their overhead.
        integer, parameter :: blocked = 64
        integer :: i, j, k, n

        n = size(l, 1)
        if (inverse .and. n > blocked) then
            call dpotri("L", n, l, n, k)
        else if (inverse) then
            ! The inverse of L, column by column from the last, and then its square.
            do j = n, 1, -1
                l(j, j) = 1/l(j, j)
                do k = n, j + 1, -1
                    l(k + 1:, j) = l(k + 1:, j) + l(k, j)*l(k + 1:, k)
                    l(k, j) = l(k, j)*l(k, k)
                end do
                l(j + 1:, j) = -l(j, j)*l(j + 1:, j)
            end do
            do j = 1, n
                do i = j, n
                    l(i, j) = dot(n - i + 1, l(i:, i), l(i:, j))
                end do
            end do
        else
            do j = n, 1, -1
                l(j:, j) = l(j, j)*l(j:, j)
                do k = 1, j - 1
                    l(j:, j) = l(j:, j) + l(j, k)*l(j:, k)
                end do
            end do
        end if
        do j = 2, n
            l(:j - 1, j) = l(j, :j - 1)
        end do
    end subroutine square_lower

end module thalweg_triangular
