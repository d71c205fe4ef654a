!> Products with a block of whole columns of a matrix, which is all that an iteration needs.
module thalweg_qp_products
    use thalweg_blas, only: dgemv, dger
    use thalweg_kinds, only: dp
    implicit none
    private
    public :: combine_columns, dot_columns, add_to_columns

contains

    !> y = A x
    pure subroutine combine_columns(n, columns, a, x, y)
        integer, value :: n, columns
        real(dp), intent(in) :: a(n, columns), x(columns)
        real(dp), intent(out) :: y(n)

        y = 0
        if (columns > 0) call dgemv("N", n, columns, 1.0_dp, a, n, x, 1, 1.0_dp, y, 1)
    end subroutine combine_columns

    !> y = A'x
    pure subroutine dot_columns(n, columns, a, x, y)
        integer, value :: n, columns
        real(dp), intent(in) :: a(n, columns), x(n)
        real(dp), intent(out) :: y(columns)

        y = 0
        if (columns > 0) call dgemv("T", n, columns, 1.0_dp, a, n, x, 1, 1.0_dp, y, 1)
    end subroutine dot_columns

    !> A = A + x y'
    pure subroutine add_to_columns(n, columns, a, x, y)
        integer, value :: n, columns
        real(dp), intent(inout) :: a(n, columns)
        real(dp), intent(in) :: x(n), y(columns)

        if (columns > 0) call dger(n, columns, 1.0_dp, x, 1, y, 1, a, n)
    end subroutine add_to_columns

end module thalweg_qp_products
