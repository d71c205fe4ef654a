!> Products with a block of whole columns of a matrix, which is all that an iteration needs.
module thalweg_qp_products
    use thalweg_blas, only: daxpy, dgemv, dger
    use thalweg_kinds, only: dp
    use thalweg_vectors, only: dot
    implicit none
    private
    public :: combine_columns, dot_columns, add_to_columns

    !> With fewer rows than these, plain loops beat the BLAS at a product and an update (measured).
    integer, parameter :: few_for_product = 20, few_for_update = 64
    !> The columns that dot_block takes, whose sums fill most of the vector registers.
    integer, parameter :: block = 5

contains

    !> y = A x
    pure subroutine combine_columns(n, columns, a, x, y)
        integer, value :: n, columns
        real(dp), intent(in) :: a(n, columns), x(columns)
        real(dp), intent(out) :: y(n)
        integer :: j

        if (n < few_for_product .and. columns > 0) then
            y = x(columns)*a(:, columns)
            do j = 1, columns - 4, 4
                y = y + ((x(j)*a(:, j) + x(j + 1)*a(:, j + 1)) + &
                    (x(j + 2)*a(:, j + 2) + x(j + 3)*a(:, j + 3)))
            end do
            do j = columns - modulo(columns - 1, 4), columns - 1
                y = y + x(j)*a(:, j)
            end do
            return
        end if
        y = 0
        if (mostly_zero(columns, x)) then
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
        integer :: j

        if (n >= few_for_product .or. real(n, dp)*columns >= few_for_product**2) then
            y = 0
            call dgemv("T", n, columns, 1.0_dp, a, n, x, 1, 1.0_dp, y, 1)
            return
        end if
        do j = 1, columns - block + 1, block
            call dot_block(n, a(1, j), x, y(j))
        end do
        ! A block that overlaps the last is quicker than three single columns.
        if (columns > block .and. modulo(columns, block) >= 3) then
            call dot_block(n, a(1, columns - block + 1), x, y(columns - block + 1))
        else
            do j = columns - modulo(columns, block) + 1, columns
                y(j) = dot(n, a(:, j), x)
            end do
        end if
    end subroutine dot_columns

    !> Ten sums at a time hide the latency of an addition.
    pure subroutine dot_block(n, a, x, y)
        integer, value :: n
        real(dp), intent(in) :: a(n, block), x(n)
        real(dp), intent(out) :: y(block)
        real(dp), dimension(2) :: first, second, third, fourth, fifth
        integer :: i

        first = 0
        second = 0
        third = 0
        fourth = 0
        fifth = 0
        !GCC$ novector
        do i = 1, n - 1, 2
            first = first + x(i:i + 1)*a(i:i + 1, 1)
            second = second + x(i:i + 1)*a(i:i + 1, 2)
            third = third + x(i:i + 1)*a(i:i + 1, 3)
            fourth = fourth + x(i:i + 1)*a(i:i + 1, 4)
            fifth = fifth + x(i:i + 1)*a(i:i + 1, 5)
        end do
        y = [sum(first), sum(second), sum(third), sum(fourth), sum(fifth)]
        if (modulo(n, 2) == 1) y = y + x(n)*a(n, :)
    end subroutine dot_block

    !> A = A + x y'
    pure subroutine add_to_columns(n, columns, a, x, y)
        integer, value :: n, columns
        real(dp), intent(inout) :: a(n, columns)
        real(dp), intent(in) :: x(n), y(columns)
        integer :: i, j

        if (n < few_for_update) then
            do j = 1, columns - 1, 2
                !GCC$ ivdep
                do i = 1, n
                    a(i, j) = a(i, j) + y(j)*x(i)
                    a(i, j + 1) = a(i, j + 1) + y(j + 1)*x(i)
                end do
            end do
            if (modulo(columns, 2) == 1) a(:, columns) = a(:, columns) + y(columns)*x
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
