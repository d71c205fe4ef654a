!> Products with a block of whole columns of a matrix, which is all that an iteration needs.
module thalweg_qp_products
    use thalweg_blas, only: daxpy, dgemv, dger
    use thalweg_kinds, only: dp
    implicit none
    private
    public :: combine_columns, dot_columns, add_to_columns

    !> Below this many rows a call of the BLAS costs more than its wider vectors save (measured).
    integer, parameter :: few_rows = 16

contains

    !> y = A x
    pure subroutine combine_columns(n, columns, a, x, y)
        integer, value :: n, columns
        real(dp), intent(in) :: a(n, columns), x(columns)
        real(dp), intent(out) :: y(n)
        integer :: j

        y = 0
        if (n < few_rows) then
            do j = 1, columns - 1, 2
                y = y + (x(j)*a(:, j) + x(j + 1)*a(:, j + 1))
            end do
            if (modulo(columns, 2) == 1) y = y + x(columns)*a(:, columns)
        else if (mostly_zero(columns, x)) then
            do j = 1, columns
                if (x(j) /= 0) call daxpy(n, x(j), a(:, j), 1, y, 1)
            end do
        else
            call dgemv("N", n, columns, 1.0_dp, a, n, x, 1, 1.0_dp, y, 1)
        end if
    end subroutine combine_columns

    !> y = A'x
    pure subroutine dot_columns(n, columns, a, x, y)
        integer, value :: n, columns
        real(dp), intent(in) :: a(n, columns), x(n)
        real(dp), intent(out) :: y(columns)
        real(dp) :: sums(4)
        integer :: i, j

        if (n >= few_rows) then
            y = 0
            call dgemv("T", n, columns, 1.0_dp, a, n, x, 1, 1.0_dp, y, 1)
            return
        end if
        ! Four sums at a time hide the latency of an addition.
        do j = 1, columns - 3, 4
            sums = 0
            do i = 1, n
                sums = sums + x(i)*a(i, j:j + 3)
            end do
            y(j:j + 3) = sums
        end do
        do j = columns - modulo(columns, 4) + 1, columns
            y(j) = dot_product(x, a(:, j))
        end do
    end subroutine dot_columns

    !> A = A + x y'
    pure subroutine add_to_columns(n, columns, a, x, y)
        integer, value :: n, columns
        real(dp), intent(inout) :: a(n, columns)
        real(dp), intent(in) :: x(n), y(columns)
        integer :: j

        if (n < few_rows) then
            do j = 1, columns
                a(:, j) = a(:, j) + y(j)*x
            end do
        else if (mostly_zero(columns, y)) then
            do j = 1, columns
                if (y(j) /= 0) call daxpy(n, y(j), x, 1, a(:, j), 1)
            end do
        else
            call dger(n, columns, 1.0_dp, x, 1, y, 1, a, n)
        end if
    end subroutine add_to_columns

    pure logical function mostly_zero(n, x)
        integer, value :: n
        real(dp), intent(in) :: x(n)
        mostly_zero = 2*count(x /= 0) <= n
    end function mostly_zero

end module thalweg_qp_products
